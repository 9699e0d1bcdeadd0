/* Measures the collector against its targets. docs/collector.md describes each measurement. */
#include "measure.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

static const struct measurement {
    const char *name;
    bool (*run)(const struct setup *setup);
    const char *help;
} measurements[] = {
    {"shrink", measure_shrink, "disk returned when 95% of 1 GiB is dropped"},
    {"churn", measure_churn, "disk and memory as 10 GiB pass through 20 MiB"},
    {"churn-volatile", measure_churn_volatile, "the same in the volatile area"},
    {"pause", measure_pause, "flips and transactions in a collection of 100 MiB and 1 GiB"},
    {"recovery", measure_recovery, "first commit after a kill halfway through those"},
    {"maps", measure_maps, "mappings under random reads of 4 GiB in mid-collection"},
    {"cache", measure_cache, "memory to collect 1 GiB with a cache of 64 MiB"},
};

enum { MEASUREMENTS = sizeof measurements / sizeof *measurements };

static int usage(FILE *to, int exit_status)
{
    fputs("usage: collector [--percent=N] [--option=value ...] MEASUREMENT|all DIR\n\n", to);
    for (size_t i = 0; i < MEASUREMENTS; i++)
        fprintf(to, "  %-16s%s\n", measurements[i].name, measurements[i].help);
    fputs("\nHeaps are made in a new folder under DIR, and removed. --percent scales the sizes,\n"
          "from 1 to 100. Exits with 1 if a target is missed. Heap options:\n",
          to);
    sh_options_help(to);
    return exit_status;
}

static bool run(const struct measurement *measurement, struct setup setup, const char *parent)
{
    char *dir;
    if (asprintf(&dir, "%s/collector-XXXXXX", parent) < 0 || !mkdtemp(dir))
        die(parent, strerror(errno));
    setup.dir = dir;
    printf("== %s, at %u%% of full size\n", measurement->name, (unsigned)setup.percent);
    bool holds = measurement->run(&setup);
    empty_dir(dir);
    rmdir(dir);
    free(dir);
    return holds;
}

int main(int argc, char **argv)
{
    static const char percent_flag[] = "--percent=";
    char options[SH_OPTIONS_BYTES];
    struct setup setup = {.options = options, .percent = 100};
    setvbuf(stdout, NULL, _IOLBF, 0);
    if (argc == 2 && strcmp(argv[1], "--help") == 0)
        return usage(stdout, 0);
    if (sh_options_take(&argc, argv, options, sizeof options) != SH_OK) {
        fprintf(stderr, "collector: %s\n", sh_last_error());
        return 2;
    }
    if (argc > 1 && strncmp(argv[1], percent_flag, strlen(percent_flag)) == 0) {
        char *end;
        setup.percent = strtoull(argv[1] + strlen(percent_flag), &end, 10);
        if (*end || setup.percent < 1 || setup.percent > 100)
            return usage(stderr, 2);
        argc--;
        argv++;
    }

    bool found = false;
    bool holds = true;
    for (size_t i = 0; argc == 3 && i < MEASUREMENTS; i++) {
        if (strcmp(argv[1], "all") != 0 && strcmp(argv[1], measurements[i].name) != 0)
            continue;
        found = true;
        holds &= run(&measurements[i], setup, argv[2]);
    }
    return found ? !holds : usage(stderr, 2);
}
