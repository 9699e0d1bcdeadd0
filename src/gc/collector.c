/* The collections and steps that a program asks for. pace.c runs those that it does not ask for. */
#include "base/alloc.h"
#include "gc/state.h"
#include "log/background.h"

#include <inttypes.h>

sh_status collector_new(struct checkpointer *checkpointer, void (*wake)(void *context),
                        void *context, struct collector **collector)
{
    struct collector *made = *collector = alloc_zeroed(sizeof *made);
    if (!made)
        return SH_NO_MEMORY;
    made->heap = checkpointer->heap;
    made->options = checkpointer->options;
    made->txns = checkpointer->txns;
    made->checkpointer = checkpointer;
    made->wake = wake;
    made->wake_context = context;
    mutex_init(&made->mutex, LATCH_COLLECTOR);
    condition_init(&made->pause);
    made->heap->collector = (struct collector_hooks){made, copy_forward, scan_step, scan_range};
    return SH_OK;
}

void collector_free(struct collector *collector)
{
    if (!collector)
        return;
    pager_detach(collector->closed_table, false);
    space_close(collector->closed, false);
    condition_destroy(&collector->pause);
    mutex_destroy(&collector->mutex);
    alloc_free(collector);
}

static sh_status step_or_release(struct collector *collector, enum progress *progress)
{
    TRY(wait_advance(collector, progress));
    if (*progress == PROGRESS_WORKED)
        checkpoint_bound_redo(collector->checkpointer);
    if (*progress != PROGRESS_RELEASABLE)
        return SH_OK;
    *progress = PROGRESS_NONE;
    return collection_release(collector);
}

/* Finishes the collection into a space, as far as old transactions allow. It lets go of the mutex
 * between steps, so that other threads get a turn. */
static sh_status run_until_stopped(struct collector *collector, uint64_t space,
                                   enum progress *progress)
{
    assert_held(LATCH_COLLECTOR);
    *progress = PROGRESS_WORKED;
    while (heap_space(collector->heap)->number == space) {
        TRY(step_or_release(collector, progress));
        if (*progress != PROGRESS_WORKED)
            break; /* with the mutex still held, so that a wait that follows misses no wakeup */
        mutex_unlock(&collector->mutex);
        mutex_lock(&collector->mutex);
    }
    return SH_OK;
}

/* Finishes any collection that is under way, waits until flips are allowed, and starts another. */
static sh_status finish_and_flip(struct collector *collector)
{
    assert_held(LATCH_COLLECTOR);
    nanos_t waited = 0;
    while (collector->collecting || collector->flip_holds > 0) {
        if (!collector->collecting) {
            condition_wait(&collector->pause, &collector->mutex, NEVER);
            continue;
        }
        enum progress progress;
        TRY(run_until_stopped(collector, heap_space(collector->heap)->number, &progress));
        if (progress != PROGRESS_HELD)
            continue;
        if (waited >= collector->options->lock_timeout)
            return FAIL(SH_TIMEOUT,
                        "waited %" PRIu64 " ms for a transaction that began before the last flip; "
                        "end it, and the next collection can start",
                        waited / MILLISECOND);
        log_sync_if_owed(collector->heap->pager->log);
        nanos_t start = clock_now();
        nanos_t left = min_u64(collector->options->lock_timeout - waited, NEVER - start);
        condition_wait(&collector->pause, &collector->mutex, start + left);
        waited += clock_now() - start;
    }
    return flip(collector);
}

sh_status collector_start(struct collector *collector)
{
    mutex_lock(&collector->mutex);
    sh_status status = finish_and_flip(collector);
    mutex_unlock(&collector->mutex);
    return status;
}

sh_status collector_collect(struct collector *collector)
{
    enum progress progress;
    mutex_lock(&collector->mutex);
    sh_status status = finish_and_flip(collector);
    if (status == SH_OK)
        status = run_until_stopped(collector, heap_space(collector->heap)->number, &progress);
    mutex_unlock(&collector->mutex);
    return status;
}

sh_status collector_step(struct collector *collector, bool *done)
{
    enum progress progress;
    mutex_lock(&collector->mutex);
    sh_status status = step_or_release(collector, &progress);
    mutex_unlock(&collector->mutex);
    *done = status == SH_OK && progress != PROGRESS_WORKED;
    return status;
}

void collector_hold_flips(struct collector *collector)
{
    mutex_lock(&collector->mutex);
    collector->flip_holds++;
    mutex_unlock(&collector->mutex);
}

void collector_allow_flips(struct collector *collector)
{
    mutex_lock(&collector->mutex);
    assert(collector->flip_holds > 0);
    collector->flip_holds--;
    condition_broadcast(&collector->pause);
    mutex_unlock(&collector->mutex);
    collector->wake(collector->wake_context);
}

void collector_wind_up(struct collector *collector)
{
    enum progress progress;
    mutex_lock(&collector->mutex);
    bool quick = collector->options->gc == GC_AUTO && collector->from_bytes <= 256 * MIB;
    if (collector->collecting && (quick || collector->traced))
        (void)run_until_stopped(collector, heap_space(collector->heap)->number, &progress);
    mutex_unlock(&collector->mutex);
}

sh_status collector_verify(struct collector *collector)
{
    struct heap *heap = collector->heap;
    uint64_t live_bytes;
    mutex_lock(&collector->mutex);
    gate_close(&heap->gate);
    sh_status status = graph_walk(heap, txn_table_has_writers(collector->txns), &live_bytes);
    gate_open(&heap->gate);
    mutex_unlock(&collector->mutex);
    return status;
}

struct collector_stats collector_stats(struct collector *collector)
{
    bool held = collector->held;
    uint64_t from_bytes = collector->from_bytes;
    return (struct collector_stats){.active = collector->collecting && !held,
                                    .flips = collector->flips,
                                    .volatile_collections = collector->volatile_collections,
                                    .from_bytes = held ? 0 : from_bytes,
                                    .held_bytes = held ? from_bytes : 0};
}
