/* Work that nobody asked for: checkpoints and collection, in the background and after commits. */
#include "api/engine.h"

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

/* False when the heap is closing. */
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

static void *run(void *context)
{
    sh_heap *heap = context;
    txn_id_t last_txn = 0;
    nanos_t busy_at = 0;
    for (nanos_t next = 0; rest_until(&heap->chores, next);) {
        if (sticky_check(&heap->failure) != SH_OK)
            break;
        next = checkpoint_if_due(&heap->checkpointer);
        nanos_t now = clock_now();
        if (last_txn != heap->txns->next_id)
            busy_at = now;
        last_txn = heap->txns->next_id;
        next = min_u64(next, collector_idle(heap->collector, now < busy_at + IDLE_AFTER));
    }
    return NULL;
}

sh_status chores_start(sh_heap *heap)
{
    if (!heap->options.background || heap->options.read_only)
        return SH_OK;
    return thread_start(&heap->chores.thread, "sh-chores", run, heap);
}

void chores_stop(struct chores *chores)
{
    mutex_lock(&chores->mutex);
    chores->stopping = true;
    condition_signal(&chores->wake);
    mutex_unlock(&chores->mutex);
    thread_join(&chores->thread);
    chores->thread.started = false;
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
