/* Reads the command line, and works out the sizes that follow from it. */
#include "plan.h"

#include <getopt.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define LINE_TEXT(constant, name, title, unit, more_is_better) {name, title, unit, more_is_better},
const struct line_text line_texts[LINE_COUNT] = {LINES(LINE_TEXT)};

const struct engine bare_engine = {.name = "bare", .title = "bare sync"};

static const struct engine *const built_engines[] = {
    &stableheap_engine,
#ifdef HAVE_SQLITE
    &sqlite_engine,
#endif
    &lmdb_engine,
#ifdef HAVE_BDB
    &bdb_engine,
#endif
#ifdef HAVE_WIREDTIGER
    &wiredtiger_engine,
#endif
#ifdef HAVE_PMEMOBJ
    &pmemobj_engine,
#endif
    &malloc_engine,     &bare_engine,
};

static void print_help(void)
{
    puts("usage: bench [--option=value ...]\n"
         "Measures stableheap beside its peers, checks every answer, and prints Markdown.\n\n"
         "  --lines=A,B        only these lines (default all)\n"
         "  --engines=A,B      only these engines (default all)\n"
         "  --repetitions=N    default 3\n"
         "  --seconds=S        length of a timed phase, default 0.4\n"
         "  --kill-after=S     unsynced work before the kill, default 2\n"
         "  --scale=X          times the data, 0.005 to 100, default 1\n"
         "  --cache=MIB|tenth  each engine's cache, default 512 times the scale;\n"
         "                     tenth: of the data, for stableheap, sqlite and bdb\n"
         "  --dir=DIR          where the stores go for the time of the run, default .\n"
         "  --chart=FILE       also draw the results as SVG\n"
         "  --smoke            tiny and quick: checks the answers, and prints no figures\n");
    printf("engines:");
    for (size_t i = 0; i < COUNT_OF(built_engines); i++)
        printf(" %s", built_engines[i]->name);
    puts("\nlines:");
    for (size_t i = 0; i < LINE_COUNT; i++)
        printf("  %-12s %s\n", line_texts[i].name, line_texts[i].title);
}

static _Noreturn void refuse(const char *option, const char *value)
{
    fprintf(stderr, "bench: %s cannot be \"%s\"; see --help\n", option, value);
    exit(2);
}

static double read_number(const char *option, const char *text, double least, double most)
{
    char *end;
    double number = strtod(text, &end);
    if (*end != '\0' || !(number >= least && number <= most))
        refuse(option, text);
    return number;
}

static unsigned read_count(const char *option, const char *text, unsigned most)
{
    double number = read_number(option, text, 1, most);
    if (number != (unsigned)number)
        refuse(option, text);
    return (unsigned)number;
}

static bool list_has(const char *list, const char *name)
{
    for (const char *at = list;; at++) {
        size_t length = strcspn(at, ",");
        if (length == strlen(name) && strncmp(at, name, length) == 0)
            return true;
        at += length;
        if (*at == '\0')
            return false;
    }
}

static size_t list_count(const char *list)
{
    size_t count = 1;
    for (; *list; list++)
        count += *list == ',';
    return count;
}

static void choose_lines(struct plan *plan, const char *list)
{
    size_t name_count = 0;
    plan->lines = 0;
    for (unsigned i = 0; i < LINE_COUNT; i++) {
        if (!list_has(list, line_texts[i].name))
            continue;
        plan->lines |= 1U << i;
        name_count += i == 0 || strcmp(line_texts[i].name, line_texts[i - 1].name) != 0;
    }
    if (name_count != list_count(list))
        refuse("--lines", list);
}

static void choose_engines(struct plan *plan, const char *list)
{
    const char *usual = plan->small_cache ? "stableheap,sqlite,bdb,bare" : NULL;
    const char *wanted = list ? list : usual;
    for (size_t i = 0; i < COUNT_OF(built_engines); i++)
        if (!wanted || list_has(wanted, built_engines[i]->name))
            plan->engines[plan->engine_count++] = built_engines[i];
    if (list && plan->engine_count != list_count(list))
        refuse("--engines", list);
}

static void choose_cache(struct plan *plan, const char *text)
{
    plan->small_cache = strcmp(text, "tenth") == 0;
    plan->cache_bytes =
        plan->small_cache ? 0 : (uint64_t)(read_number("--cache", text, 1, 1e6) * (double)MIB);
}

static void choose_smoke(struct plan *plan)
{
    plan->smoke = true;
    plan->repetitions = 1;
    plan->seconds = 0.01;
    plan->kill_seconds = 0.05;
    plan->scale = 0.025;
}

void plan_read(int argc, char **argv, struct plan *plan)
{
    static const struct option options[] = {
        {"lines", required_argument, NULL, 'l'},
        {"engines", required_argument, NULL, 'e'},
        {"repetitions", required_argument, NULL, 'r'},
        {"seconds", required_argument, NULL, 's'},
        {"kill-after", required_argument, NULL, 'k'},
        {"scale", required_argument, NULL, 'x'},
        {"cache", required_argument, NULL, 'c'},
        {"dir", required_argument, NULL, 'd'},
        {"chart", required_argument, NULL, 'g'},
        {"smoke", no_argument, NULL, 'q'},
        {"help", no_argument, NULL, 'h'},
        {0},
    };
    *plan = (struct plan){.arguments = argv,
                          .lines = (1U << LINE_COUNT) - 1,
                          .repetitions = 3,
                          .seconds = 0.4,
                          .kill_seconds = 2,
                          .scale = 1,
                          .dir = "."};
    const char *engines = NULL;
    for (int option; (option = getopt_long(argc, argv, "", options, NULL)) != -1;) {
        switch (option) {
        case 'l':
            choose_lines(plan, optarg);
            break;
        case 'e':
            engines = optarg;
            break;
        case 'r':
            plan->repetitions = read_count("--repetitions", optarg, MAX_REPETITIONS);
            break;
        case 's':
            plan->seconds = read_number("--seconds", optarg, 0.001, 120);
            break;
        case 'k':
            plan->kill_seconds = read_number("--kill-after", optarg, 0.001, 120);
            break;
        case 'x':
            plan->scale = read_number("--scale", optarg, 0.005, 100);
            break;
        case 'c':
            choose_cache(plan, optarg);
            break;
        case 'd':
            plan->dir = optarg;
            break;
        case 'g':
            plan->chart_path = optarg;
            break;
        case 'q':
            choose_smoke(plan);
            break;
        case 'h':
            print_help();
            exit(0);
        default:
            exit(2);
        }
    }
    if (optind < argc)
        refuse("an argument", argv[optind]);
    choose_engines(plan, engines);
}

uint32_t plan_count(const struct plan *plan, enum workload workload)
{
    static const double counts[WORKLOAD_COUNT] = {400000, 200000, 1000000};
    return (uint32_t)(counts[workload] * plan->scale);
}

uint64_t plan_cache_bytes(const struct plan *plan, enum workload workload)
{
    static const uint64_t record_bytes[WORKLOAD_COUNT] = {BALANCE_BYTES, sizeof(struct part),
                                                          sizeof(struct entry)};
    if (plan->cache_bytes > 0)
        return plan->cache_bytes;
    if (!plan->small_cache)
        return (uint64_t)(512 * (plan->scale < 1 ? 1 : plan->scale)) * MIB;
    uint64_t tenth_bytes = plan_count(plan, workload) * record_bytes[workload] / 10;
    return tenth_bytes < MIB ? MIB : tenth_bytes;
}
