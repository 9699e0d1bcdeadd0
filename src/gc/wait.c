/* A collection's wait for old transactions, without polling.
 *
 * NO_LOST_WAKEUP  The collector sets held and then looks at the transactions, while a transaction
 *                 ends and then looks at held. So at least one of them sees the other.
 */
#include "gc/state.h"

sh_status wait_advance(struct collector *collector, enum progress *progress)
{
    bool was_held = collector->held;
    sh_status status = collection_advance(collector, progress);
    if (*progress == PROGRESS_HELD &&
        !txn_table_has_before(collector->txns, heap_space(collector->heap)->number))
        *progress = PROGRESS_WORKED;
    /* This thread may have cleared held before the transaction that ended could see it. */
    if (was_held && !collector->held) {
        condition_broadcast(&collector->pause);
        collector->wake(collector->wake_context);
    }
    return status;
}

/* The mark is the count of flips, so a transaction has become old if the count has moved on by its
 * end. The count is read before the space, since a flip changes them in the other order. */
uint64_t collector_mark_txn(const struct collector *collector, uint64_t began_in_space)
{
    uint64_t flips = collector->flips;
    return began_in_space < heap_space(collector->heap)->number ? TXN_IS_OLD : flips;
}

void collector_txn_ended(struct collector *collector, uint64_t mark)
{
    if (LIKELY(!collector->held || mark == collector->flips))
        return;
    mutex_lock(&collector->mutex);
    condition_broadcast(&collector->pause);
    mutex_unlock(&collector->mutex);
    collector->wake(collector->wake_context);
}
