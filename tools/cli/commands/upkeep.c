/* stableheap recover, checkpoint and collect: each opens the heap, does its job, closes it, and
 * only then says what it did. */
#include "api/engine.h"
#include "cli/existing.h"
#include "cli/text/json_writer.h"
#include "cli/text/output.h"

#include <inttypes.h>

struct outcome {
    nanos_t open_time, job_time;
    bool had_work, is_collecting;
    uint64_t log_bytes, undone, prepared; /* of the recovery */
    uint64_t bytes_before, bytes_after;   /* of what the job shrinks */
    lsn_t checkpoint;
};

typedef sh_status (*job)(sh_heap *heap, struct outcome *outcome);

static uint64_t counter(sh_heap *heap, const char *name)
{
    uint64_t value;
    (void)sh_stat(heap, name, &value);
    return value;
}

static sh_status run_job(const struct invocation *call, job work, struct outcome *outcome)
{
    sh_heap *heap;
    /* A maintenance thread could take a checkpoint before this has read what recovery found. */
    struct invocation quiet = *call;
    quiet.options.background = false;
    nanos_t start = clock_now();
    TRY(existing_heap_open(&quiet, call->operands[0], TO_WRITE, &heap));
    *outcome = (struct outcome){.open_time = clock_now() - start,
                                .had_work = heap->checkpointer.quiet_at == LSN_NONE,
                                .is_collecting = counter(heap, "gc.active") != 0,
                                .log_bytes = counter(heap, "recovery.log_bytes"),
                                .undone = counter(heap, "recovery.undone"),
                                .prepared = counter(heap, "txn.prepared")};
    sh_status status = work(heap, outcome);
    outcome->job_time = clock_now() - start - outcome->open_time;
    outcome->checkpoint = log_checkpoint(heap->log);
    return existing_heap_close(heap, status);
}

static void print_recovery(const struct outcome *outcome)
{
    if (outcome->had_work)
        print("recovered in %s: read %s of log, and rolled back %s transaction%s\n",
              human_duration(outcome->open_time).text, human_size(outcome->log_bytes).text,
              human_count(outcome->undone).text, plural(outcome->undone));
    if (outcome->prepared > 0)
        print("%s prepared transaction%s still in doubt: see \"stableheap prepared\"\n",
              human_count(outcome->prepared).text, plural(outcome->prepared));
}

static void begin_json(const struct outcome *outcome)
{
    json_write_begin();
    json_write_bool("recovered", outcome->had_work);
    json_write_real("recovery_ms", (double)outcome->open_time / MILLISECOND);
    json_write_u64("recovery_log_bytes", outcome->log_bytes);
    json_write_u64("recovery_undone", outcome->undone);
    json_write_u64("prepared", outcome->prepared);
}

/* The close would take a checkpoint too, but it ignores a failure for lack of disk space, and this
 * command has to report that. */
static sh_status checkpoint_recovery(sh_heap *heap, struct outcome *outcome)
{
    return outcome->had_work ? sh_checkpoint(heap) : SH_OK;
}

static enum exit_code run_recover(const struct invocation *call)
{
    struct outcome outcome;
    sh_status status = run_job(call, checkpoint_recovery, &outcome);
    if (status != SH_OK)
        return report_status(status);
    if (call->json) {
        begin_json(&outcome);
        json_write_bool("collecting", outcome.is_collecting);
        json_write_end();
        return EXIT_OK;
    }
    if (!outcome.had_work)
        print("nothing to recover\n");
    print_recovery(&outcome);
    if (outcome.is_collecting)
        print("a collection is under way, and goes on when a program opens the heap\n");
    return EXIT_OK;
}

static sh_status take_checkpoint(sh_heap *heap, struct outcome *outcome)
{
    outcome->bytes_before = outcome->log_bytes;
    TRY(sh_checkpoint(heap));
    outcome->bytes_after = log_end(heap->log) - log_checkpoint(heap->log);
    return SH_OK;
}

static enum exit_code run_checkpoint(const struct invocation *call)
{
    struct outcome outcome;
    sh_status status = run_job(call, take_checkpoint, &outcome);
    if (status != SH_OK)
        return report_status(status);
    if (call->json) {
        begin_json(&outcome);
        json_write_u64("checkpoint_lsn", outcome.checkpoint);
        json_write_real("checkpoint_ms", (double)outcome.job_time / MILLISECOND);
        json_write_u64("log_bytes_after", outcome.bytes_after);
        json_write_end();
        return EXIT_OK;
    }
    print_recovery(&outcome);
    print("checkpoint at LSN %" PRIu64 " in %s: a recovery now reads %s of log, in place of %s\n",
          outcome.checkpoint, human_duration(outcome.job_time).text,
          human_size(outcome.bytes_after).text, human_size(outcome.bytes_before).text);
    return EXIT_OK;
}

static sh_status collect(sh_heap *heap, struct outcome *outcome)
{
    outcome->bytes_before = counter(heap, "stable.bytes");
    TRY(sh_collect(heap));
    outcome->bytes_after = counter(heap, "stable.bytes");
    return SH_OK;
}

static enum exit_code run_collect(const struct invocation *call)
{
    struct outcome outcome;
    sh_status status = run_job(call, collect, &outcome);
    if (status != SH_OK)
        return report_status(status);
    uint64_t freed_bytes =
        outcome.bytes_before - min_u64(outcome.bytes_before, outcome.bytes_after);
    if (call->json) {
        begin_json(&outcome);
        json_write_real("collect_ms", (double)outcome.job_time / MILLISECOND);
        json_write_u64("kept_bytes", outcome.bytes_after);
        json_write_u64("freed_bytes", freed_bytes);
        json_write_end();
        return EXIT_OK;
    }
    print_recovery(&outcome);
    print("collected in %s: kept %s, and freed %s\n", human_duration(outcome.job_time).text,
          human_size(outcome.bytes_after).text, human_size(freed_bytes).text);
    return EXIT_OK;
}

const struct command recover_command = {
    .name = "recover",
    .summary = "recover after a crash now, so that the next open is quick",
    .operands = "DIR",
    .help = "Repeats the log, rolls back what had not committed, and takes a checkpoint.\n"
            "Any open does the first two; this does them without the program.\n",
    .example = "  stableheap recover bank.heap\n",
    .options = WRITER_OPTIONS,
    .run = run_recover,
};

const struct command checkpoint_command = {
    .name = "checkpoint",
    .summary = "take a checkpoint, and free the log before it",
    .operands = "DIR",
    .help = "Writes out every changed page, so that the next open has nothing to redo.\n"
            "Log that a prepared transaction needs is kept.\n",
    .example = "  stableheap checkpoint bank.heap\n",
    .options = WRITER_OPTIONS,
    .run = run_checkpoint,
};

const struct command collect_command = {
    .name = "collect",
    .summary = "collect garbage, and give its disk back",
    .operands = "DIR",
    .help = "Finishes any collection that is under way, and then runs a whole one.\n"
            "While it runs, the disk needs room for a copy of the live objects.\n",
    .example = "  stableheap collect bank.heap\n",
    .options = WRITER_OPTIONS,
    .run = run_collect,
};
