/* Chooses where to crash and what to fail, and plays the part of other threads.
 *
 * A crash only copies the disk. The copy is checked after the workload's call has returned.
 *
 * Most phases do no I/O of their own, and are cut short on disk only if another thread forces the
 * log meanwhile. So between two actions the log may be forced or a checkpoint taken, and a crash in
 * that I/O counts for the phase that it interrupted.
 */
#include "base/alloc.h"
#include "crashtest/run.h"

#include <assert.h>
#include <stdlib.h>

enum { MAX_CRASH_DEPTH = 3 };

/* The weights even out how many crash points each place has. */
static const struct {
    const char *name;
    unsigned weight_percent;
} places[PLACE_LIMIT] = {
    [PHASE_COMMIT] = {"commit", 150},
    [PHASE_ABORT] = {"abort", 300},
    [PHASE_TRACKING] = {"tracking", 200},
    [PHASE_CHECKPOINT] = {"checkpoint", 50},
    [PHASE_WRITE_BACK] = {"write-back", 70},
    [PHASE_FLIP] = {"flip", 300},
    [PHASE_COPY] = {"copy", 200},
    [PHASE_SCAN] = {"scan", 200},
    [PHASE_RELEASE] = {"freeing from-space", 40},
    [PHASE_ANALYSIS] = {"analysis", 4},
    [PHASE_REDO] = {"redo", 5},
    [PHASE_UNDO] = {"undo", 40},
    [PLACE_CREATION] = {"creation", 6},
    [PLACE_ARCHIVE] = {"archiving", 60},
    [PLACE_BACKUP] = {"backup", 60},
    [PLACE_RESTORE] = {"restore", 10},
    [PLACE_ELSEWHERE] = {"elsewhere", 25},
};

/* The engine's hooks take no context. */
static struct run *running;

const char *place_name(unsigned place)
{
    return places[place].name;
}

static bool permille(struct chance *chance, uint64_t odds)
{
    return chance_below(chance, 1000) < odds;
}

static bool heap_exists(const struct run *run)
{
    return run->checking ? run->checking->heap_exists : run->heap_exists;
}

/* The place that a crash now would count for. That is the innermost phase, unless an outer one is
 * recovery or the freeing of from-space. */
static unsigned current_place(const struct run *run)
{
    if (run->task == PLACE_RESTORE)
        return PLACE_RESTORE;
    if (run->is_archiving)
        return PLACE_ARCHIVE;
    for (size_t i = 0; i < run->phase_depth; i++)
        if (run->phases[i] >= PHASE_RELEASE)
            return run->phases[i];
    if (run->is_opening)
        return heap_exists(run) ? PHASE_ANALYSIS : PLACE_CREATION;
    return run->phase_depth > 0 ? run->phases[run->phase_depth - 1] : run->task;
}

struct crash crash_now(struct run *run, const struct sim *disk)
{
    static const enum sim_crash kinds[] = {SIM_POWER_CUT, SIM_POWER_CUT, SIM_POWER_CUT,
                                           SIM_POWER_CUT, SIM_POWER_CUT, SIM_POWER_CUT,
                                           SIM_LOSE_ALL,  SIM_KILL,      SIM_KILL_EVICT};
    const struct crash *outer = run->checking;
    struct crash crash = {.path = outer ? outer->path : run->path,
                          .is = outer ? outer->is : LIVE_HEAP,
                          .restore_source = outer ? outer->restore_source : run->restore_source,
                          .outcomes = outer ? outer->outcomes : run->model.outcomes,
                          .kind = kinds[chance_below(&run->crash_chance, COUNT_OF(kinds))],
                          .place = current_place(run),
                          .depth = outer ? outer->depth + 1 : 0,
                          .heap_exists = heap_exists(run),
                          .when = "between calls"};
    if (!outer)
        crash.restore_source.newest = run->model.outcomes.newest;
    crash.disk = sim_crash(disk, crash.kind, chance_next(&run->crash_chance));
    return crash;
}

static bool should_crash(struct run *run, unsigned percent)
{
    if (run->checking && (!run->is_opening || run->checking->depth + 1 >= MAX_CRASH_DEPTH))
        return false;
    if (run->plan->crashes_at_every_call)
        return !run->checking;
    uint64_t odds = (uint64_t)run->plan->crash_permille * places[current_place(run)].weight_percent;
    return chance_below(&run->crash_chance, 1000 * 100 * 100) < odds * percent;
}

void crashes_offer(struct run *run)
{
    if (should_crash(run, 100))
        SIM_PUSH(&run->crashes, crash_now(run, run->disk));
}

/* Scales the odds of a crash before a call. Crashing before a call that changes nothing is the same
 * as crashing before the next that does. A run of writes is mostly a segment being filled, and such
 * crashes differ little. */
static unsigned interest_percent(const struct run *run, enum sim_call call)
{
    switch (call) {
    case SIM_READ:
    case SIM_STAT:
    case SIM_OPEN:
    case SIM_LIST:
    case SIM_FREE_BYTES:
    case SIM_LOCK:
        return run->is_opening ? 50 : 5;
    case SIM_WRITE:
        return run->last_call == SIM_WRITE ? 20 : 60;
    default:
        return 100;
    }
}

static enum sim_fault choose_fault(struct run *run)
{
    const struct plan *plan = run->plan;
    enum sim_fault fault = ++run->calls == plan->failing_call ? plan->fault : SIM_NO_FAULT;
    if (permille(&run->chance, plan->fault_permille))
        fault = (enum sim_fault)(SIM_EIO + run_below(run, SIM_SHORT));
    run->disk_has_failed |= fault == SIM_EIO || fault == SIM_ENOSPC;
    run->tally->calls++;
    return fault;
}

static enum sim_fault before_call(void *disk, enum sim_call call, const char *name)
{
    struct run *run = running;
    run->is_archiving = strcmp(name, ARCHIVE_PATH) == 0 || strstr(name, ".shlog");
    if (should_crash(run, interest_percent(run, call))) {
        struct crash crash = crash_now(run, disk);
        snprintf(crash.when, sizeof crash.when, "before the %s of %s", sim_call_name(call), name);
        SIM_PUSH(&run->crashes, crash);
    }
    run->is_archiving = false;
    run->last_call = call;
    return run->checking ? SIM_NO_FAULT : choose_fault(run);
}

static bool before_allocation(void)
{
    struct run *run = running;
    if (run->checking)
        return false;
    bool fails = ++run->allocations == run->plan->failing_allocation;
    run->memory_has_failed |= fails;
    return fails;
}

static void enter_phase(enum phase phase)
{
    assert(running->phase_depth < MAX_PHASE_DEPTH);
    running->phases[running->phase_depth++] = phase;
}

static void leave_phase(void)
{
    running->phase_depth--;
}

/* The workload has one thread, so a checkpoint that had to wait for a latch would wait for ever. */
static bool could_checkpoint(const struct run *run)
{
    if (run->checking || run->is_opening || !mutex_try_lock(&run->heap->checkpointer.mutex))
        return false;
    bool is_paused = pager_pause_writes(run->heap->pager, false);
    if (is_paused)
        pager_resume_writes(run->heap->pager);
    mutex_unlock(&run->heap->checkpointer.mutex);
    return is_paused;
}

/* Forces the log or takes a checkpoint, as another thread might. That thread's failure would be its
 * own, so the status is dropped and this thread's message is put back. */
static void between_actions(struct log *log)
{
    struct run *run = running;
    if (run->is_interrupting || (run->checking && !run->is_opening))
        return;
    struct chance *chance = run->checking ? &run->crash_chance : &run->chance;
    bool forces = log_durable(log) < log_end(log) && permille(chance, run->plan->force_permille);
    if (!forces && !(permille(chance, run->plan->checkpoint_permille) && could_checkpoint(run)))
        return;

    char message[MESSAGE_BYTES];
    snprintf(message, sizeof message, "%s", status_message());
    run->is_interrupting = true;
    (void)(forces ? log_force(log, log_end(log)) : sh_checkpoint(run->heap));
    run->is_interrupting = false;
    status_describe("%s", message);
}

void crashes_watch(struct run *run, struct sim *disk)
{
    run->last_call = SIM_OPEN;
    sim_watch(disk, before_call, disk);
    sim_install(disk);
}

void crashes_start(struct run *run)
{
    static const struct phase_watcher watcher = {enter_phase, leave_phase, between_actions};
    running = run;
    phase_watcher = &watcher;
    alloc_should_fail = before_allocation;
}

void crashes_stop(struct run *run)
{
    while (run->crashes.count > 0)
        sim_free(run->crashes.items[--run->crashes.count].disk);
    free(run->crashes.items);
    alloc_should_fail = NULL;
    phase_watcher = NULL;
    running = NULL;
}

sh_status crashes_check(struct run *run)
{
    while (run->crashes.count > 0 && !run->is_over) {
        struct crash crash = run->crashes.items[--run->crashes.count];
        sh_status status = crash_check(run, &crash, NULL);
        sim_free(crash.disk);
        TRY(status);
    }
    return SH_OK;
}
