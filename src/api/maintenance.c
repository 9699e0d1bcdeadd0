/* Maintenance, the work that the program does not ask for: checkpoints and collection, on a thread
 * of their own and after commits, and the last sync of a heap that is never closed.
 *
 * NO_POLLING  The thread sets a timer only for work that it knows of. Whatever makes more calls
 *             maintenance_wake.
 */
#include "api/engine.h"
#include "log/background.h"

/* The heap counts as idle once no transaction has begun for this long. */
#define IDLE_AFTER (5 * MILLISECOND)

void maintenance_init(struct maintenance *maintenance)
{
    mutex_init(&maintenance->mutex, LATCH_LEAF);
    condition_init(&maintenance->wake);
}

void maintenance_destroy(struct maintenance *maintenance)
{
    condition_destroy(&maintenance->wake);
    mutex_destroy(&maintenance->mutex);
}

/* Sleeps until the deadline or a wakeup. Returns false when the thread should stop. */
static bool sleep_until(struct maintenance *maintenance, nanos_t deadline)
{
    mutex_lock(&maintenance->mutex);
    while (!maintenance->wanted && !maintenance->stopping && deadline > clock_now())
        condition_wait(&maintenance->wake, &maintenance->mutex, deadline);
    maintenance->wanted = false;
    bool goes_on = !maintenance->stopping;
    mutex_unlock(&maintenance->mutex);
    return goes_on;
}

/* When to run a job that asks to run at next. One that keeps failing, as on a full disk, is tried
 * less and less often while nothing else happens. */
static nanos_t back_off(nanos_t next, bool failed, nanos_t *failing_since)
{
    *failing_since = failed ? min_u64(*failing_since, clock_now()) : NEVER;
    return failed ? max_u64(next, clock_now() + back_off_delay(*failing_since)) : next;
}

static void *run(void *context)
{
    sh_heap *heap = context;
    txn_id_t last_txn = 0;
    nanos_t busy_at = 0;
    nanos_t checkpoint_failing_since = NEVER;
    nanos_t collector_failing_since = NEVER;
    for (nanos_t next = 0; sleep_until(&heap->maintenance, next);) {
        if (sticky_check(&heap->failure) != SH_OK)
            break;
        next = checkpoint_if_due(&heap->checkpointer);
        next = back_off(next, heap->checkpointer.retry_at != 0, &checkpoint_failing_since);
        nanos_t now = clock_now();
        if (last_txn != heap->txns->next_id)
            busy_at = now;
        last_txn = heap->txns->next_id;
        nanos_t turn = collector_idle(heap->collector, now < busy_at + IDLE_AFTER);
        bool failed = collector_is_postponed(heap->collector);
        next = min_u64(next, back_off(turn, failed, &collector_failing_since));
    }
    return NULL;
}

/* Forces the log at exit. A failure is kept in the heap, where any later call finds it. */
void maintenance_flush(void *context)
{
    sh_heap *heap = context;
    if (!heap->options.read_only && heap->failure.status == SH_OK)
        (void)log_force(heap->log, log_end(heap->log));
}

static void stop_threads(void *context)
{
    sh_heap *heap = context;
    struct maintenance *maintenance = &heap->maintenance;
    thread_stop(&maintenance->thread, &maintenance->mutex, &maintenance->wake,
                &maintenance->stopping);
    log_stop_threads(heap->log);
}

static sh_status restart_threads(void *context)
{
    sh_heap *heap = context;
    TRY(log_restart_threads(heap->log));
    return thread_restart(&heap->maintenance.thread);
}

sh_status maintenance_start(sh_heap *heap)
{
    struct maintenance *maintenance = &heap->maintenance;
    if (heap->options.read_only)
        return SH_OK;
    if (heap->options.background)
        TRY(thread_start(&maintenance->thread, "sh-chores", run, heap));
    maintenance->exit_watcher = (struct exit_watcher){.context = heap,
                                                      .flush = maintenance_flush,
                                                      .stop_threads = stop_threads,
                                                      .restart_threads = restart_threads};
    return exit_watch(&maintenance->exit_watcher);
}

void maintenance_stop(struct maintenance *maintenance)
{
    exit_unwatch(&maintenance->exit_watcher);
    thread_stop(&maintenance->thread, &maintenance->mutex, &maintenance->wake,
                &maintenance->stopping);
}

void maintenance_wake(void *context)
{
    struct maintenance *maintenance = &((sh_heap *)context)->maintenance;
    mutex_lock(&maintenance->mutex);
    maintenance->wanted = true;
    condition_signal(&maintenance->wake);
    mutex_unlock(&maintenance->mutex);
}

void maintenance_after_commit(void *heap, uint64_t promoted_bytes)
{
    collector_pace(((sh_heap *)heap)->collector, promoted_bytes);
    checkpoint_bound_redo(&((sh_heap *)heap)->checkpointer);
}
