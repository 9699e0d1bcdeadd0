/* stableheap restore */
#include "api/backup.h"
#include "cli/command.h"
#include "cli/text/escape.h"
#include "cli/text/json_writer.h"
#include "cli/text/output.h"

#include <inttypes.h>
#include <stdlib.h>

enum { TIMELINE_DIGITS = 8, NANOS_PER_MICRO = 1000 };

static sh_status read_position(const struct invocation *call, const char *name, uint64_t *value)
{
    TRY(flag_number(call, name, value));
    return flag_given(call, name) && *value == 0 ? FAIL(SH_INVALID, "--%s cannot be 0", name)
                                                 : SH_OK;
}

static sh_status read_timeline(const char *text, struct recovery_target *target)
{
    size_t digits = strspn(text, "0123456789abcdefABCDEF");

    if (digits == 0 || digits > TIMELINE_DIGITS || text[digits] != '\0')
        return FAIL(SH_INVALID, "--history: \"%.80s\" is not 1 to %d hexadecimal digits", text,
                    TIMELINE_DIGITS);
    target->names_timeline = true;
    target->timeline = (timeline_id_t)strtoul(text, NULL, 16);
    return SH_OK;
}

static sh_status read_until(const struct invocation *call, struct recovery_target *target)
{
    struct period until = {0};
    TRY(flag_timestamp(call, "until", &until));
    /* The log command prints times to the microsecond. So go to the end of the microsecond, and a
     * commit whose printed time is given is included. */
    uint64_t end_micros = min_u64(until.last_micros + 1, UINT64_MAX / NANOS_PER_MICRO);
    target->until_wall = end_micros * NANOS_PER_MICRO - 1;
    return SH_OK;
}

static sh_status read_target(const struct invocation *call, struct recovery_target *target)
{
    const char *timeline = flag_value(call, "history");
    bool has_until = flag_given(call, "until");

    if (flag_given(call, "before-lsn") + flag_given(call, "before-txn") + has_until > 1)
        return FAIL(SH_INVALID, "--before-lsn, --before-txn and --until exclude each other");
    if (timeline && !call->options.archive[0])
        return FAIL(SH_INVALID, "--history needs --archive");
    TRY(read_position(call, "before-lsn", &target->before_lsn));
    TRY(read_position(call, "before-txn", &target->before_txn));
    if (has_until)
        TRY(read_until(call, target));
    return timeline ? read_timeline(timeline, target) : SH_OK;
}

static void print_json(const char *dir, const struct restore_report *report)
{
    nanos_t last_commit = report->log.last_commit_wall;
    char timeline[TIMELINE_DIGITS + 1];

    (void)snprintf(timeline, sizeof timeline, "%08" PRIx32, report->log.timeline);
    json_write_begin();
    json_write_string("heap", dir);
    json_write_u64("end_lsn", report->log.end);
    json_write_string("history", timeline);
    json_write_string("last_commit", last_commit ? human_time(last_commit).text : NULL);
    json_write_bool("stopped_at_goal", report->reached_target);
    json_write_u64("undone", report->undone);
    json_write_u64("prepared", report->prepared);
    json_write_end();
}

static void print_plain(const char *dir, const struct restore_report *report)
{
    print_string(output, dir);
    print(": restored up to LSN %" PRIu64 " of history %08" PRIx32 ", %s\n", report->log.end,
          report->log.timeline, report->reached_target ? "as asked" : "where the log ends");
    if (report->log.last_commit_wall)
        print("the last commit was at %s\n", human_time(report->log.last_commit_wall).text);
    print("%" PRIu64 " unfinished transaction%s rolled back, %" PRIu64 " prepared and in doubt\n",
          report->undone, plural(report->undone), report->prepared);
}

static enum exit_code run(const struct invocation *call)
{
    const char *dir = call->operands[1];
    struct restore_report report;
    struct recovery_target target = {0};

    if (read_target(call, &target) != SH_OK)
        return report_usage(call);
    sh_status status = engine_restore(call->operands[0], dir, &call->options, &target, &report);
    if (status != SH_OK)
        return report_status(status);
    (call->json ? print_json : print_plain)(dir, &report);
    if (!call->json && !call->options.archive[0])
        print("no --archive was given, so it holds nothing later than the backup\n");
    return EXIT_OK;
}

static const struct flag flags[] = {
    {"before-lsn", "LSN", "leave out the record at this LSN, and all later ones"},
    {"before-txn", "NUMBER", "leave out this transaction's commit, and all later ones"},
    {"until", "TIME", "leave out what was committed after this time"},
    {"history", "ID", "the history to follow where the archive forks"},
    {NULL, NULL, NULL},
};

static const struct option_use options[] = {
    {"archive", "the archived log to roll forward from"},
    {"cache-size", NULL},
    {"log-backend", NULL},
    {0},
};

const struct command restore_command = {
    .name = "restore",
    .summary = "rebuild a heap from a backup and the archived log",
    .operands = "BACKUP DIR",
    .help = "Builds a heap in the new or empty directory DIR from BACKUP, and then repeats\n"
            "what the directory given as --archive holds from there on. Neither is changed.\n"
            "Transactions that had not committed by the end are rolled back.\n"
            "\n" TIMESTAMP_HELP,
    .example = "  stableheap restore --archive=/archive /backups/monday bank.heap\n"
               "  stableheap restore --archive=/archive --before-txn=4711 /backups/monday fixed\n",
    .flags = flags,
    .options = options,
    .run = run,
};
