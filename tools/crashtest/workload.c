/* The life of a workload's heap: opened, stepped, closed, crashed for good, and opened again. */
#include "crashtest/run.h"

#include <stdlib.h>

#define MODEL_LIMIT_BYTES (64 * MIB)

enum { MAX_FAILED_OPENS = 50, WRAP_RECORDS = 256, WRAP_RECORD_BYTES = 4096, WRAP_STRIDE = 48 };

bool run_heap_has_failed(const struct run *run)
{
    return run->heap && run->heap->failure.status != SH_OK;
}

bool run_excuses(struct run *run, sh_status status)
{
    bool disk_may_fail = run->disk_has_failed || run->plan->capacity_bytes > 0;
    switch (status) {
    case SH_OK:
        return true;
    case SH_IO: /* also what a commit makes of a failure to force the log */
        return run->disk_has_failed || (disk_may_fail && run_heap_has_failed(run));
    case SH_NO_SPACE:
        return disk_may_fail;
    case SH_NO_MEMORY:
        run->tally->refusals += run->memory_has_failed;
        return run->memory_has_failed;
    case SH_CORRUPT: /* a trap that failed has shown zeros */
        return run_heap_has_failed(run) && run->heap->failure.status != SH_CORRUPT &&
               (disk_may_fail || run->memory_has_failed);
    default:
        return false;
    }
}

static sh_status excused(struct run *run, sh_status status)
{
    return run_excuses(run, status) ? SH_OK : status;
}

static void forget_heap(struct run *run)
{
    run->heap = NULL;
    for (size_t i = 0; i < MAX_TXNS; i++)
        actor_forget(run, &run->actors[i]);
    memset(run->handles, 0, sizeof run->handles);
}

/* If an injected fault fails the open, this returns SH_OK with no heap, and the model is as it was.
 */
static sh_status open_heap(struct run *run, const struct state *expected)
{
    /* An open without the archive must leave no gap in it. */
    bool archives = run->plan->archives && !(run->heap_exists && run_percent(run, 15));
    options_draw(&run->options, &run->chance, archives);
    run->options.create = !run->heap_exists;
    run->must_restart = run->disk_has_failed = run->memory_has_failed = false;
    crashes_watch(run, run->disk);
    run->is_opening = true;
    sh_status status = engine_open(run->path.text, &run->options, false, &run->heap);
    run->is_opening = false;
    if (status == SH_OK) {
        run->heap_exists = true;
        model_restart(&run->model, expected);
        lsn_t tail = min_u64(run->restore_source.tail, recovered_tail(run->heap));
        model_set_span(&run->model, (struct span){tail, tail});
        run->restore_source.tail = LSN_UNKNOWN;
    }
    return excused(run, status);
}

static void replace_disk(struct run *run, struct sim *disk)
{
    if (run->disk)
        run->tally->faults += sim_fault_count(run->disk);
    sim_free(run->disk);
    run->disk = disk;
    sim_install(disk);
}

/* Crashes the heap, and goes on with the workload from what is recovered. A copy of the crashed
 * disk is checked first, to learn which of the model's states survived. */
static sh_status restart(struct run *run)
{
    struct crash crash = crash_now(run, run->disk);
    if (run->heap)
        engine_free(run->heap);
    else
        sim_set_capacity(crash.disk, 0); /* or it might never open */
    forget_heap(run);
    replace_disk(run, sim_crash(crash.disk, SIM_KILL, chance_next(&run->chance)));

    struct recovered found = {0};
    sh_status status = run->is_over ? SH_OK : crash_check(run, &crash, &found);
    sim_free(crash.disk);
    run->is_over |= !found.state;
    if (status != SH_OK || run->is_over)
        return status;
    run->tally->restarts++;
    run->restore_source.tail = min_u64(run->restore_source.tail, found.tail);
    return open_heap(run, found.state);
}

static bool needs_restart(const struct run *run)
{
    return !run->heap || run->must_restart || run_heap_has_failed(run);
}

static sh_status finish_actors(struct run *run)
{
    for (size_t i = 0; i < MAX_TXNS; i++)
        TRY(actor_finish(run, &run->actors[i]));
    return SH_OK;
}

static sh_status reopen(struct run *run)
{
    TRY(finish_actors(run));
    if (needs_restart(run))
        return SH_OK;
    lsn_t end = log_end(run->heap->log);
    sh_status status = sh_close(run->heap);
    if (status != SH_BUSY)
        forget_heap(run);
    if (status != SH_OK)
        return excused(run, status);
    model_acknowledge(&run->model);
    archive_expect(run, end);
    crashes_offer(run);
    return open_heap(run, run->model.outcomes.newest);
}

static sh_status sync_heap(struct run *run)
{
    TRY(sh_sync(run->heap));
    model_acknowledge(&run->model);
    return SH_OK;
}

static sh_status checkpoint(struct run *run)
{
    lsn_t end = log_end(run->heap->log);
    TRY(sh_checkpoint(run->heap));
    archive_expect(run, end);
    return SH_OK;
}

/* Few workloads log enough to reuse a segment, so this pads the log with records of no page. */
static sh_status wrap_log(struct run *run)
{
    struct pager *pager = run->heap->pager;
    TRY(finish_actors(run));
    for (unsigned i = 1; i <= WRAP_RECORDS && !needs_restart(run); i++) {
        TRY(action_begin(pager, ACTION_WORK));
        memset(action_log(pager, RECORD_PAGE_FETCH, 0, WRAP_RECORD_BYTES, NULL), 0,
               WRAP_RECORD_BYTES);
        action_end(pager);
        if (i % WRAP_STRIDE == 0)
            TRY(checkpoint(run));
    }
    return SH_OK;
}

/* Abandons the heap after a power cut, and restores it from its backup and archive. If the restore
 * fails, the workload goes back to the old heap. */
static sh_status lose_heap(struct run *run)
{
    if (!copies_can_replace_heap(run))
        return SH_OK;
    struct sim *disk = sim_crash(run->disk, SIM_POWER_CUT, chance_next(&run->chance));
    engine_free(run->heap);
    forget_heap(run);
    replace_disk(run, disk);
    crashes_watch(run, disk);
    return excused(run, copies_replace_heap(run));
}

static sh_status verify(struct run *run)
{
    TRY(sh_verify(run->heap));
    if (!actors_are_idle(run, NULL))
        return SH_OK;
    sh_txn *txn;
    TRY(sh_begin(run->heap, SH_READ_ONLY, &txn));
    sh_status status =
        objects_compare(txn, run->model.outcomes.newest, 0, FIRST_OBJECT - 1, &run->chance);
    sh_status ended = sh_commit(txn);
    return status == SH_OK ? ended : status;
}

/* A flip waits for the transactions that began before the previous flip, so a timeout is expected
 * while an actor is open. */
static sh_status unless_blocked(const struct run *run, sh_status status)
{
    return status == SH_TIMEOUT && !actors_are_idle(run, NULL) ? SH_OK : status;
}

static sh_status take_step(struct run *run, enum step step)
{
    bool done;
    switch (step) {
    case STEP_FLIP:
        return excused(run, unless_blocked(run, sh_collect_start(run->heap)));
    case STEP_COLLECT_STEP:
        return excused(run, sh_collect_step(run->heap, &done));
    case STEP_COLLECT:
        return excused(run, unless_blocked(run, sh_collect(run->heap)));
    case STEP_CHECKPOINT:
        return excused(run, checkpoint(run));
    case STEP_SYNC:
        return excused(run, sync_heap(run));
    case STEP_WAIT:
        sim_world_advance(run_below(run, 3 * SECOND));
        return SH_OK;
    case STEP_VERIFY:
        return excused(run, verify(run));
    case STEP_BACKUP:
        return excused(run, copies_back_up(run));
    case STEP_RESTORE:
        return lose_heap(run);
    case STEP_WRAP:
        return excused(run, wrap_log(run));
    case STEP_REOPEN:
        return reopen(run);
    case STEP_CRASH:
        return restart(run);
    default:
        return actor_step(run, &run->actors[run_below(run, run->plan->txns)], step);
    }
}

/* Checks the crashes that a step took, and makes sure of a sound heap for the next. */
static sh_status check_and_restart(struct run *run)
{
    for (unsigned tries = 0; needs_restart(run) && !run->is_over; tries++) {
        if (run_heap_has_failed(run))
            TRY(excused(run, sticky_check(&run->heap->failure)));
        if (tries == MAX_FAILED_OPENS)
            return FAIL(SH_IO, "the heap does not open: %s", status_message());
        TRY(restart(run));
    }
    return crashes_check(run);
}

static sh_status step_and_check(struct run *run, enum step step)
{
    if (run->is_over)
        return SH_OK;
    uint64_t calls = run->calls;
    const struct state *acknowledged = run->model.outcomes.oldest;
    TRY(take_step(run, step));
    archive_read_progress(run);
    if (run->calls != calls || run->model.outcomes.oldest != acknowledged)
        crashes_offer(run);
    return check_and_restart(run);
}

static enum step draw_step(struct run *run)
{
    uint64_t total = 0;
    for (size_t step = 0; step < STEP_LIMIT; step++)
        total += run->plan->weights[step];
    size_t step = 0;
    for (uint64_t left = run_below(run, total); left >= run->plan->weights[step]; step++)
        left -= run->plan->weights[step];
    return (enum step)step;
}

static sh_status run_steps(struct run *run)
{
    static const enum step last[] = {STEP_REOPEN, STEP_COLLECT, STEP_VERIFY, STEP_CRASH};
    uint64_t backup_at = run->plan->archives ? run_below(run, run->plan->steps / 2) : UINT64_MAX;
    uint64_t wrap_at = run->plan->wraps_log ? run_below(run, run->plan->steps / 2) : UINT64_MAX;
    TRY(open_heap(run, run->model.outcomes.newest));
    TRY(check_and_restart(run));
    for (unsigned i = 0; i < run->plan->steps && run->model.allocated_bytes < MODEL_LIMIT_BYTES;
         i++)
        TRY(step_and_check(run, i == backup_at ? STEP_BACKUP
                                : i == wrap_at ? STEP_WRAP
                                               : draw_step(run)));
    for (size_t i = 0; i < COUNT_OF(last); i++)
        TRY(step_and_check(run, last[i]));
    return SH_OK;
}

sh_status workload_run(const struct plan *plan, struct tally *tally)
{
    struct run *run = sim_allocate(sizeof *run);
    run->plan = plan;
    run->tally = tally;
    run->path = (struct path){"heap"};
    run->restore_source.tail = LSN_UNKNOWN;
    run->task = PLACE_ELSEWHERE;
    run->chance.state = plan->seed;
    run->crash_chance.state = chance_next(&run->chance);
    for (unsigned i = 0; i < MAX_TXNS; i++)
        run->actors[i].index = i;
    model_init(&run->model);
    replace_disk(run, sim_new());
    sim_set_capacity(run->disk, plan->capacity_bytes);
    sim_set_persistent(run->disk, run_percent(run, 10));
    sim_world_install(plan->seed);
    crashes_start(run);
    recycler_set(plan->recycling);
    tally->workloads++;

    sh_status status = run_steps(run);

    if (run->heap)
        engine_free(run->heap);
    tally->allocations += run->allocations;
    crashes_stop(run);
    recycler_drain();
    world_install(NULL);
    replace_disk(run, NULL);
    model_free(&run->model);
    for (size_t i = 0; i < MAX_TXNS; i++)
        free(run->actors[i].writes.items);
    free(run);
    return status;
}
