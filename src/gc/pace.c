/* When the collectors run by themselves.
 *
 * Each byte that becomes stable during a collection pays for WORK_PER_BYTE bytes of copying or
 * scanning, by the thread that committed it. A live byte is copied once and scanned at most once,
 * so a collection ends before the heap has grown by a third of what is live, at any rate of
 * allocation. The maintenance thread does the rest, and the checkpoint that ends it.
 */
#include "gc/disk_reserve.h"
#include "gc/state.h"
#include "heap/volatile.h"

enum {
    WORK_PER_BYTE = 8,
    STEP_MIN_BYTES = 8 * KIB,   /* what the cheapest step is counted as */
    DEBT_DUE_BYTES = 32 * KIB,  /* less than this waits for a later commit */
    DEBT_MAX_BYTES = 16 * MIB,  /* with more, a commit waits for its turn to pay */
    BEHIND_MIN_BYTES = 4 * MIB, /* a smaller heap is not worth that wait, however overdue */
    TRIGGER_MIN_BYTES = 32 * MIB,
    VOLATILE_TRIGGER_MIN_BYTES = 4 * MIB,
    BUSY_STEPS = 1,
    IDLE_STEPS = 8
};

#define BUSY_PAUSE (2 * MILLISECOND)

/* The growth since the last collection, in multiples of the trigger. At 1 a flip is due. */
static uint64_t times_due(const struct collector *collector)
{
    const struct heap *heap = collector->heap;
    uint64_t live_bytes = heap->live_bytes;
    uint64_t top = heap_top(heap);
    uint64_t trigger_bytes = collector->options->gc_trigger_bytes;
    if (trigger_bytes == 0)
        trigger_bytes = max_u64(TRIGGER_MIN_BYTES, live_bytes);
    return (top - min_u64(top, live_bytes + FIRST_OFFSET)) / trigger_bytes;
}

static bool flip_is_due(const struct collector *collector)
{
    return collector->changed && collector->flip_holds == 0 &&
           (collector->options->gc_stress || times_due(collector) > 0);
}

static bool may_retry(struct collector *collector)
{
    if (collector->retry_at != 0 && clock_now() >= collector->retry_at)
        collector->retry_at = 0;
    return collector->retry_at == 0;
}

/* Does one flip, step or release. A failure postpones the next try. */
static enum progress run_one_step(struct collector *collector, bool may_release)
{
    assert_held(LATCH_COLLECTOR);
    enum progress progress = PROGRESS_NONE;
    sh_status status = SH_OK;
    nanos_t start = clock_now();
    if (collector->collecting) {
        status = wait_advance(collector, &progress);
    } else if (flip_is_due(collector) &&
               (collector->heap->gate.state == 0 || times_due(collector) > 1)) {
        /* Closing the gate behind one large commit would hold up every other thread. So flip only
         * when nobody is inside, unless the flip is long overdue. */
        status = flip(collector);
        if (status == SH_OK) /* the first step may be a long way off */
            disk_reserve_keep_promise(collector->heap);
        progress = PROGRESS_WORKED;
    }
    if (status == SH_OK && progress == PROGRESS_RELEASABLE) {
        if (may_release)
            status = collection_release(collector);
        else
            collector->wake(collector->wake_context);
    }
    if (status == SH_OK)
        return progress;
    nanos_t now = clock_now();
    collector->retry_at = now + max_u64(SECOND, 10 * (now - start));
    return PROGRESS_NONE;
}

static bool volatiles_are_due(const struct collector *collector)
{
    const struct volatile_area *area = collector->heap->volatiles;
    uint64_t live_bytes = area->live_bytes;
    uint64_t trigger_bytes = collector->options->gc_stress
                                 ? live_bytes / 8 + 1
                                 : max_u64(VOLATILE_TRIGGER_MIN_BYTES, live_bytes);
    return area->allocated_bytes >= live_bytes + trigger_bytes;
}

static void collect_volatiles_if_due(struct collector *collector)
{
    struct volatile_area *area = collector->heap->volatiles;
    if (!volatiles_are_due(collector))
        return;
    volatile_lock(area);
    /* Another thread may have come first. After a failure, the next try waits for more growth. */
    if (volatiles_are_due(collector) && volatile_collect(collector) != SH_OK)
        area->live_bytes = area->allocated_bytes;
    volatile_unlock(area);
}

/* Does one step, and takes its work off the debt. A thread waits for the mutex only if the
 * collector is far behind. Returns true if there may be more to do. */
static bool pay_debt(struct collector *collector)
{
    bool behind = (collector->debt_bytes > DEBT_MAX_BYTES && !collector->releasing) ||
                  (times_due(collector) > 1 && heap_top(collector->heap) > BEHIND_MIN_BYTES);
    if (behind)
        mutex_lock(&collector->mutex);
    else if (!mutex_try_lock(&collector->mutex))
        return false;
    uint64_t before = pager_stats(collector->heap->pager).moved_bytes;
    enum progress progress = run_one_step(collector, behind || !collector->options->background);
    if (progress == PROGRESS_WORKED)
        collector->debt_bytes -= (int64_t)max_u64(
            pager_stats(collector->heap->pager).moved_bytes - before, STEP_MIN_BYTES);
    else
        collector->debt_bytes = 0;
    mutex_unlock(&collector->mutex);
    return progress == PROGRESS_WORKED;
}

void collector_pace(struct collector *collector, uint64_t promoted_bytes)
{
    assert_not_held(LATCH_GATE);
    if (collector->options->gc == GC_MANUAL)
        return;
    collect_volatiles_if_due(collector);
    if (collector->options->read_only || !may_retry(collector))
        return;
    if (promoted_bytes > 0 && !collector->changed)
        collector->changed = true;

    bool collecting = collector->collecting;
    if (collecting && promoted_bytes > 0)
        collector->debt_bytes += (int64_t)promoted_bytes * WORK_PER_BYTE;
    bool wanted = collecting
                      ? collector->options->gc_stress || collector->debt_bytes > DEBT_DUE_BYTES
                      : flip_is_due(collector);
    while (wanted && pay_debt(collector))
        wanted = collector->debt_bytes > DEBT_DUE_BYTES;
}

nanos_t collector_idle(struct collector *collector, bool busy)
{
    if (collector->options->gc == GC_MANUAL)
        return NEVER;
    if (!may_retry(collector))
        return collector->retry_at;
    if (!mutex_try_lock(&collector->mutex))
        return clock_now() + BUSY_PAUSE;
    enum progress progress = PROGRESS_WORKED;
    for (unsigned i = 0; i < (busy ? BUSY_STEPS : IDLE_STEPS) && progress == PROGRESS_WORKED; i++)
        progress = run_one_step(collector, true);
    bool more = collector->collecting || flip_is_due(collector);
    mutex_unlock(&collector->mutex);
    if (!more || progress == PROGRESS_HELD)
        return NEVER;
    return clock_now() + (busy || progress == PROGRESS_NONE ? BUSY_PAUSE : 0);
}

bool collector_is_postponed(const struct collector *collector)
{
    return collector->retry_at != 0;
}
