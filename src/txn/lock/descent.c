/* Lets a transaction read the upper parts of a collection without keeping locks on them.
 *
 * A descent passes an object once it has seen that nobody else has a write lock on it. Whoever
 * write-locks such an object then waits out a grace period, as in read-copy-update: until the
 * descents into that collection that were under way have ended.
 *
 * GRACE    A descent announces itself and then reads the filter. A writer raises the filter and
 *          then reads the announcements. So the descent sees the lock, or the writer waits for it.
 * NO_WAIT  A descent never waits for a lock. It ends, waits, and starts again from the top. So a
 *          grace period is short, and cannot be part of a deadlock.
 */
#include "txn/lock/state.h"

#include <assert.h>

/* The state of a locker's descent is one of the first two, or else its collection's key. A grace
 * period takes idle lockers off the list of descenders, so that the next has fewer to look at. */
#define UNLISTED UINT64_C(0)
#define AWAITED (UINT64_C(1) << 63) /* added to the key */
#define IDLE AWAITED

sh_status locker_begin_descent(struct locker *locker, lock_key_t collection)
{
    struct lock_descent *descent = &locker->descent;
    assert(descent->collection == 0 && collection != 0 && !(collection & AWAITED));
    if (UNLIKELY(!locker->heap_modes))
        TRY(lock_intend_to_read(locker));
    descent->collection = collection;
    if (UNLIKELY(atomic_exchange(&descent->state, collection) == UNLISTED)) {
        mutex_lock(&locker->table->mutex);
        lock_link_add(&locker->table->descenders, &descent->among_descenders, locker);
        mutex_unlock(&locker->table->mutex);
    }
    return SH_OK;
}

void lock_descent_forget(struct locker *locker)
{
    if (locker->descent.state != UNLISTED)
        lock_link_remove(&locker->descent.among_descenders);
}

/* Under the mutex. True if the descent must now report its end. */
static bool mark_awaited(struct lock_descent *descent, lock_key_t collection)
{
    uint64_t state = atomic_load(&descent->state);
    if (state == IDLE && atomic_compare_exchange_strong(&descent->state, &state, UNLISTED))
        lock_link_remove(&descent->among_descenders);
    return state == collection &&
           atomic_compare_exchange_strong(&descent->state, &state, collection | AWAITED);
}

static void await_grace(const struct locker *locker, lock_key_t collection)
{
    struct lock_table *table = locker->table;
    struct lock_bucket *bucket = lock_bucket(table, collection);
    mutex_lock(&table->mutex);
    for (const struct lock_link *link = table->descenders, *next; link; link = next) {
        next = link->next;
        if (link->locker != locker) {
            table->stats.probes++;
            bucket->awaited_descents += mark_awaited(&link->locker->descent, collection);
        }
    }
    while (bucket->awaited_descents > 0)
        condition_wait(&table->descents_ended, &table->mutex, NEVER);
    mutex_unlock(&table->mutex);
}

static void report_end(struct lock_table *table, lock_key_t collection)
{
    mutex_lock(&table->mutex);
    if (--lock_bucket(table, collection)->awaited_descents == 0)
        condition_broadcast(&table->descents_ended);
    mutex_unlock(&table->mutex);
}

static void drop_awaited_lock(struct locker *locker)
{
    if (UNLIKELY(locker->descent.awaited_key != 0)) {
        locker->descent.awaited_key = 0;
        locker_retract_to(locker, locker->descent.before_awaited);
    }
}

void locker_end_descent(struct locker *locker)
{
    struct lock_descent *descent = &locker->descent;
    lock_key_t collection = descent->collection;
    drop_awaited_lock(locker);
    if (collection == 0)
        return;
    descent->collection = 0;
    if (UNLIKELY(atomic_exchange(&descent->state, IDLE) & AWAITED))
        report_end(locker->table, collection);
    if (UNLIKELY(descent->owes_grace))
        await_grace(locker, collection);
    descent->owes_grace = false;
}

/* The lock is held while the descent starts again, or a stream of writers could starve it. */
sh_status locker_await_refused(struct locker *locker)
{
    struct lock_descent *descent = &locker->descent;
    locker_end_descent(locker);
    descent->before_awaited = locker_mark(locker);
    TRY(lock_acquire(locker, descent->refused, LOCK_WAITS));
    descent->awaited_key = descent->refused.key;
    return SH_OK;
}

/* Only a holder is in the way. A writer that is still waiting will grant this descent its grace. */
sh_status lock_pass(struct locker *locker, lock_key_t key)
{
    struct lock_request request = {key, CLAIM_SHARED};
    const struct lock_filter_slot *slot = lock_filter_slot(locker->table, key);
    if (UNLIKELY(atomic_load(&slot->count) != 0) && !locker_has(locker, request)) {
        mutex_lock(&locker->table->mutex);
        bool is_held = lock_find_holder(locker, request) != NULL;
        mutex_unlock(&locker->table->mutex);
        if (is_held) {
            locker->descent.refused = request;
            return SH_BUSY;
        }
    }
    locker_depend_on_slot(locker, slot);
    return SH_OK;
}

sh_status lock_try(struct locker *locker, lock_key_t key, enum lock_mode mode)
{
    struct lock_descent *descent = &locker->descent;
    struct lock_request request = {key, mode == LOCK_WRITE ? CLAIM_EXCLUSIVE : CLAIM_SHARED};
    if (UNLIKELY(descent->awaited_key != 0) && !locker_has(locker, request))
        drop_awaited_lock(locker); /* while it is still the newest */
    else if (descent->awaited_key == key)
        descent->awaited_key = 0;
    descent->refused = request;
    return lock_acquire(locker, request, LOCK_REFUSES);
}

sh_status lock_try_to_restructure(struct locker *locker, lock_key_t key)
{
    struct lock_descent *descent = &locker->descent;
    bool is_new = descent->awaited_key == key ||
                  !locker_has(locker, (struct lock_request){key, CLAIM_EXCLUSIVE});
    TRY(lock_try(locker, key, LOCK_WRITE));
    descent->owes_grace |= is_new;
    return SH_OK;
}

sh_status lock_to_restructure(struct locker *locker, lock_key_t collection)
{
    struct lock_request request = {collection, CLAIM_EXCLUSIVE};
    assert(locker->descent.collection == 0);
    if (locker_has(locker, request))
        return SH_OK;
    TRY(lock_acquire(locker, request, LOCK_WAITS));
    await_grace(locker, collection);
    return SH_OK;
}
