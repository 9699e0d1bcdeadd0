/* stableheap prepared: lists the transactions in doubt, or settles one. */
#include "cli/commands/prepared.h"

#include "cli/existing.h"
#include "cli/text/escape.h"
#include "cli/text/json_writer.h"
#include "cli/text/output.h"

void prepared_print(const struct prepared *prepared, bool json)
{
    if (json) {
        json_write_string("name", prepared->name);
        json_write_string("time", human_time(prepared->wall).text);
        json_write_u64("held_log_bytes", prepared->held_log_bytes);
        return;
    }
    print("%s  holds %9s of log  ", human_time(prepared->wall).text,
          human_size(prepared->held_log_bytes).text);
    print_string(output, prepared->name);
    putc('\n', output);
}

static sh_status list(const struct invocation *call)
{
    struct inspection inspection = {0};
    sh_status status = inspection_open(&inspection, call->operands[0], call->options);
    for (size_t i = 0; status == SH_OK && i < inspection.prepared.count; i++) {
        if (call->json)
            json_write_begin();
        prepared_print(&inspection.prepared.items[i], call->json);
        if (call->json)
            json_write_end();
    }
    if (status == SH_OK && inspection.prepared.count == 0 && !call->json)
        print("no transaction is in doubt\n");
    inspection_close(&inspection);
    return status;
}

struct search {
    const char *typed;
    unsigned matches;
    char name[NAME_MAX_BYTES + 1];
};

static sh_status match_as_listed(const char *name, void *context)
{
    struct search *search = context;
    if (is_shown_as(name, search->typed) && search->matches++ == 0)
        snprintf(search->name, sizeof search->name, "%s", name);
    return SH_OK;
}

/* A name with escapes may be given the way that the list shows it. */
static sh_status resume(sh_heap *heap, const char *typed, sh_txn **txn)
{
    struct search search = {.typed = typed};
    TRY(sh_list_prepared(heap, match_as_listed, &search));
    return sh_resume_prepared(heap, search.matches == 1 ? search.name : typed, txn);
}

static sh_status decide(const struct invocation *call, const char *name, bool commits)
{
    sh_heap *heap;
    sh_txn *txn;
    TRY(existing_heap_open(call, call->operands[0], TO_WRITE, &heap));
    sh_status status = resume(heap, name, &txn);
    if (status == SH_OK)
        status = commits ? sh_commit(txn) : sh_abort(txn);
    TRY(existing_heap_close(heap, status));

    const char *outcome = commits ? "committed" : "aborted";
    if (call->json) {
        json_write_begin();
        json_write_string("name", name);
        json_write_string("outcome", outcome);
        json_write_end();
    } else {
        print("%s ", outcome);
        print_string(output, name);
        putc('\n', output);
    }
    return SH_OK;
}

static enum exit_code run(const struct invocation *call)
{
    if (call->given_count > 1)
        return USAGE(call, "settle one transaction at a time, with --commit or with --abort");
    if (call->given_count == 0)
        return report_status(list(call));
    return report_status(decide(call, call->given[0].value, flag_given(call, "commit")));
}

static const struct flag flags[] = {
    {"commit", "NAME", "commit the transaction of that name"},
    {"abort", "NAME", "roll it back"},
    {0},
};

const struct command prepared_command = {
    .name = "prepared",
    .summary = "list the prepared transactions in doubt, or settle one",
    .operands = "DIR",
    .help = "A prepared transaction keeps its locks and its log until it is settled. Without\n"
            "a flag, this lists those in doubt and changes no file. Settle one only as its\n"
            "coordinator decided: the choice cannot be taken back.\n",
    .example = "  stableheap prepared bank.heap\n"
               "  stableheap prepared --commit=transfer-17 bank.heap\n",
    .flags = flags,
    .options = WRITER_OPTIONS,
    .run = run,
};
