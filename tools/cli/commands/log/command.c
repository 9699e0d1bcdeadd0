/* stableheap log: its flags, and how it ends. */
#include "cli/command.h"

#include "base/text.h"
#include "cli/commands/log/chart.h"
#include "cli/commands/log/explain.h"
#include "inspect/log/select.h"

#include <errno.h>
#include <inttypes.h>
#include <stdlib.h>

enum { TYPE_WORD_BYTES = 64 };

_Static_assert(RECORD_TYPE_LIMIT <= 32, "a filter has a bit for each record type");

static const struct flag FLAGS[] = {
    {"from", "LSN", "only records at or after this position"},
    {"to", "LSN", "only records at or before this position"},
    {"since", "TIME", "only records from this time on"},
    {"until", "TIME", "only records up to this time"},
    {"type", "NAME,...", "only these types, such as update or copy/page"},
    {"txn", "NUMBER", "only this transaction"},
    {"object", "ID", "only this object, through all its moves"},
    {"summary", NULL, "count records and bytes by type"},
    {"explain", NULL, "say what recovery would do"},
    {"html", NULL, "print a web page with a timeline"},
    {"full", NULL, "cut no long list or value short"},
    {"history", "PREFIX", "in an archive, the files whose names start so"},
    {"no-index", NULL, "scan the log, and write nothing"},
    {NULL, NULL, NULL}};

static const char *type_name_at(size_t index)
{
    return index + 1 < RECORD_TYPE_LIMIT ? record_name((enum record_type)(index + 1)) : NULL;
}

static sh_status add_type(struct text typed, uint32_t *types)
{
    uint32_t matches = 0;
    char word[TYPE_WORD_BYTES];
    for (enum record_type type = 1; type < RECORD_TYPE_LIMIT; type++) {
        const char *part = record_part(type);
        snprintf(word, sizeof word, "%s|%s/%s", record_name(type), record_name(type),
                 part ? part : "");
        matches |= (uint32_t)text_is(typed, word) << type;
    }
    *types |= matches;
    if (matches != 0)
        return SH_OK;

    snprintf(word, sizeof word, "%.*s", (int)min_u64(typed.length, sizeof word), typed.start);
    const char *nearest = nearest_name(word, type_name_at);
    if (nearest)
        return FAIL(SH_INVALID, "--type: no record is a \"%s\"; did you mean %s?", word, nearest);
    return FAIL(SH_INVALID, "--type: no record is a \"%s\"", word);
}

static sh_status read_types(const struct invocation *call, uint32_t *types)
{
    const char *list;
    *types = flag_given(call, "type") ? 0 : UINT32_MAX;
    for (size_t i = 0; (list = flag_value_at(call, "type", i)); i++) {
        do {
            size_t length = strcspn(list, ",");
            TRY(add_type(text_trimmed(list, length), types));
            list += length;
        } while (*list++ == ',');
    }
    return SH_OK;
}

/* Also takes an object as a line shows it, such as account#812. */
static sh_status read_id(const struct invocation *call, const char *name, uint64_t *id)
{
    const char *text = flag_value(call, name);
    if (!text)
        return SH_OK;
    const char *digits = strrchr(text, '#') ? strrchr(text, '#') + 1 : text;
    errno = 0;
    *id = strtoull(digits, NULL, 10);
    if (*id == 0 || errno != 0 || digits[strspn(digits, "0123456789")] != '\0')
        return FAIL(SH_INVALID, "--%s: \"%.80s\" is not a number from 1 up", name, text);
    if (flag_value_at(call, name, 1))
        return FAIL(SH_INVALID, "--%s may be given only once", name);
    return SH_OK;
}

static sh_status read_times(const struct invocation *call, struct filter *filter)
{
    struct period since = {.first_micros = 0}, until = {.last_micros = UINT64_MAX};
    TRY(flag_timestamp(call, "since", &since));
    TRY(flag_timestamp(call, "until", &until));
    filter->since_micros = since.first_micros;
    filter->until_micros = until.last_micros;
    return SH_OK;
}

static sh_status read_filter(const struct invocation *call, struct filter *filter)
{
    *filter = (struct filter){.to = UINT64_MAX};
    filter->may_index = !flag_given(call, "no-index") && !call->options.read_only;
    TRY(flag_number(call, "from", &filter->from));
    TRY(flag_number(call, "to", &filter->to));
    TRY(read_times(call, filter));
    TRY(read_types(call, &filter->types));
    TRY(read_id(call, "txn", &filter->txn));
    TRY(read_id(call, "object", &filter->object));
    if (filter->from > filter->to)
        return FAIL(SH_INVALID, "--from is after --to");
    if (filter->since_micros > filter->until_micros)
        return FAIL(SH_INVALID, "--since is after --until");
    return SH_OK;
}

static sh_status check_combination(const struct invocation *call)
{
    static const struct {
        const char *flag, *excluded;
    } rules[] = {{"explain", "from|to|since|until|type|txn|object|summary|html|history"},
                 {"html", "type|object|summary"}};
    for (size_t rule = 0; rule < COUNT_OF(rules); rule++) {
        for (size_t i = 0; i < call->given_count && flag_given(call, rules[rule].flag); i++) {
            const char *name = call->given[i].flag->name;
            if (text_is(text_of_string(name), rules[rule].excluded))
                return FAIL(SH_INVALID, "--%s does not go with --%s", rules[rule].flag, name);
        }
    }
    if (call->json && flag_given(call, "html"))
        return FAIL(SH_INVALID, "--html does not go with --json");
    return SH_OK;
}

/* How the reading ended, for the person. The notice is empty if there is nothing to say. */
struct ending {
    sh_status status;
    char notice[MESSAGE_BYTES + 128];
};

static struct ending read_selection(struct selection *selection, record_visitor visit,
                                    void *context)
{
    struct offline *log = &selection->source->log;
    struct ending ending = {.status = select_records(selection, visit, context)};
    lsn_t lsn = selection->stopped_at;
    if (ending.status != SH_OK) {
        output_set_fault_status();
        snprintf(ending.notice, MESSAGE_BYTES, "%s", status_message());
    } else if (selection->reached_end && log->end.torn) {
        snprintf(ending.notice, sizeof ending.notice,
                 "the log ends at LSN %" PRIu64 " with a torn tail, which is normal after a crash",
                 log->end.lsn);
    }
    if (ending.status == SH_CORRUPT) {
        char *rest = ending.notice + strlen(ending.notice);
        rest += sprintf(rest, ". Reading stopped at LSN %" PRIu64, lsn);
        if (offline_skip(log, CURSOR_MAIN, &lsn) == SH_OK)
            sprintf(rest, "; --from=%" PRIu64 " reads on", lsn);
    }
    return ending;
}

static sh_status print_record(void *describer, const struct record *record)
{
    describe_record(describer, record);
    return SH_OK;
}

static struct ending show_records(struct selection *selection, struct formatter out)
{
    struct describer describer = {out, selection->source, &selection->focus, true};
    return read_selection(selection, print_record, &describer);
}

static struct ending show_summary(struct selection *selection, bool json)
{
    struct summary summary = {0};
    struct ending ending = read_selection(selection, summary_add, &summary);
    summary_print(&summary, json);
    return ending;
}

static struct ending show_chart(struct selection *selection)
{
    struct chart chart = {0};
    struct ending ending = read_selection(selection, chart_add, &chart);
    sh_status status = chart_finish(&chart);
    if (status == SH_OK)
        status = chart_print(&chart, selection->source, ending.notice[0] ? ending.notice : NULL);
    if (status != SH_OK && ending.status == SH_OK) {
        ending.status = status;
        snprintf(ending.notice, sizeof ending.notice, "%s", status_message());
    }
    chart_free(&chart);
    return ending;
}

static enum exit_code run(const struct invocation *call)
{
    struct source source;
    struct selection selection = {.source = &source};
    struct formatter out = {output, call->json, flag_given(call, "full")};
    if (check_combination(call) != SH_OK || read_filter(call, &selection.filter) != SH_OK)
        return report_usage(call);
    if (flag_given(call, "explain"))
        return report_status(explain_recovery(&out, call->operands[0]));

    sh_status status = source_open(&source, call->operands[0], flag_value(call, "history"));
    if (status != SH_OK)
        return report_status(status);
    struct ending ending = flag_given(call, "html")      ? show_chart(&selection)
                           : flag_given(call, "summary") ? show_summary(&selection, call->json)
                                                         : show_records(&selection, out);
    source_close(&source);
    fflush(output);
    if (ending.notice[0])
        complain("%s", ending.notice);
    return ending.status == SH_OK ? EXIT_OK : EXIT_FAULT;
}

const struct command log_command = {
    .name = "log",
    .summary = "print the log's records, or say what recovery would do",
    .operands = "DIR",
    .help = "Reads the log of a heap that is not in use, crashed or not, without recovering\n"
            "it. Prints a line for each record: its LSN, type, transaction and contents.\n"
            "At damage it says where that is, and exits with status 1. DIR may also be an\n"
            "archive.\n"
            "\n"
            "Types: update, clr, commit, abort, prepare, base-commit, base-update,\n"
            "page-fetch, end-write, checkpoint, flip, copy, scan, utr.\n"
            "\n" TIMESTAMP_HELP "\n"
            "--txn, --object, --since and --until keep an index in DIR/index.lmdb, which may\n"
            "be deleted at any time. Nothing else is written.\n",
    .example = "  stableheap log --object=812 bank.heap\n"
               "  stableheap log --since=10min --html bank.heap >timeline.html\n",
    .flags = FLAGS,
    .run = run};
