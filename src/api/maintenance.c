/* Work that nobody asked for: checkpoints and collection, in the background and after commits, and
 * the last sync of a heap that is never closed.
 *
 * ASLEEP  The thread sets a timer only for work that it knows of. Whatever makes more calls
 *         chores_wake.
 */
#include "api/engine.h"
#include "log/background.h"

/* The heap counts as idle once no transaction has begun for this long. */
#define IDLE_AFTER (5 * MILLISECOND)

void chores_init(struct chores *chores)
{
    mutex_init(&chores->mutex);
    condition_init(&chores->wake);
}

void chores_destroy(struct chores *chores)
{
    condition_destroy(&chores->wake);
    mutex_destroy(&chores->mutex);
}

/* False when it is time to stop. */
static bool rest_until(struct chores *chores, nanos_t deadline)
{
    mutex_lock(&chores->mutex);
    while (!chores->wanted && !chores->stopping && deadline > clock_now())
        condition_wait(&chores->wake, &chores->mutex, deadline);
    chores->wanted = false;
    bool goes_on = !chores->stopping;
    mutex_unlock(&chores->mutex);
    return goes_on;
}

/* When to wake for a job that asks for next. One that keeps failing, as on a full disk, is tried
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
    for (nanos_t next = 0; rest_until(&heap->chores, next);) {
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

/* A failure is kept in the heap, for whoever is still there to ask. */
void chores_flush(void *context)
{
    sh_heap *heap = context;
    if (!heap->options.read_only && heap->failure.status == SH_OK)
        (void)log_force(heap->log, log_end(heap->log));
}

static void stop_threads(void *context)
{
    sh_heap *heap = context;
    struct chores *chores = &heap->chores;
    thread_stop(&chores->thread, &chores->mutex, &chores->wake, &chores->stopping);
    log_stop_threads(heap->log);
}

static sh_status restart_threads(void *context)
{
    sh_heap *heap = context;
    TRY(log_restart_threads(heap->log));
    return thread_restart(&heap->chores.thread);
}

sh_status chores_start(sh_heap *heap)
{
    struct chores *chores = &heap->chores;
    if (heap->options.read_only)
        return SH_OK;
    if (heap->options.background)
        TRY(thread_start(&chores->thread, "sh-chores", run, heap));
    chores->exit_watcher = (struct exit_watcher){.context = heap,
                                                 .flush = chores_flush,
                                                 .stop_threads = stop_threads,
                                                 .restart_threads = restart_threads};
    return exit_watch(&chores->exit_watcher);
}

void chores_stop(struct chores *chores)
{
    exit_unwatch(&chores->exit_watcher);
    thread_stop(&chores->thread, &chores->mutex, &chores->wake, &chores->stopping);
}

void chores_wake(void *context)
{
    struct chores *chores = &((sh_heap *)context)->chores;
    mutex_lock(&chores->mutex);
    chores->wanted = true;
    condition_signal(&chores->wake);
    mutex_unlock(&chores->mutex);
}

void chores_bound_redo(void *context)
{
    sh_heap *heap = context;
    if (heap->options.read_only)
        return;
    if (heap->options.background) {
        checkpoint_throttle(&heap->checkpointer);
        return;
    }
    (void)log_tend(heap->log);
    checkpoint_if_due(&heap->checkpointer);
}

void chores_tend(void *heap, uint64_t promoted_bytes)
{
    collector_pace(((sh_heap *)heap)->collector, promoted_bytes);
    chores_bound_redo(heap);
}
