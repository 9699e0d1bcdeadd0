/* Lets a transaction read the upper parts of a collection without keeping locks on them.
 *
 * A descent is one walk from the top of a map or vector down to the part that a call needs. It
 * passes an object, which is to read it with no lock, once it has seen that no other transaction
 * has a write lock on it. A transaction that write-locks such an object must therefore wait out a
 * grace period before changing it, as in read-copy-update: it waits until the descents into that
 * collection that were already running have ended.
 *
 * GRACE_PERIOD     A descent announces itself and then reads the filter. A writer raises the filter
 *                  and then reads the announcements. So either the descent sees the lock, or the
 *                  writer waits for the descent.
 * DESCENT_NO_WAIT  A descent never waits for a lock. It ends, waits, and starts again from the top.
 *                  So a grace period is short, and cannot be part of a deadlock.
 */
#include "txn/lock/state.h"

#include <assert.h>

/* A descent's state is UNLISTED, IDLE, or the key of the collection that it is in. A grace period
 * takes idle lockers off the list of descenders, so that the next one has fewer to examine. */
#define UNLISTED UINT64_C(0)
#define AWAITED (UINT64_C(1) << 63) /* added to the key when a grace period is waiting */
#define IDLE AWAITED

sh_status locker_begin_descent(struct locker *locker, lock_key_t collection)
{
    struct lock_descent *descent = &locker->descent;
    assert(descent->collection == 0 && collection != 0 && !(collection & AWAITED));
    if (UNLIKELY(!locker->heap_modes))
        TRY(lock_heap_in_mode(locker, MODE_IS));
    descent->collection = collection;
    if (UNLIKELY(atomic_exchange(&descent->state, collection) == UNLISTED)) {
        mutex_lock(&locker->table->mutex);
        lock_link_add(&locker->table->descenders, &descent->among_descenders, locker);
        mutex_unlock(&locker->table->mutex);
    }
    return SH_OK;
}

void lock_descent_unlist(struct locker *locker)
{
    if (locker->descent.state != UNLISTED)
        lock_link_remove(&locker->descent.among_descenders);
}

/* Marks a descent that is in collection as awaited, so that it will report its end. False if it is
 * elsewhere, or is marked already. */
static bool mark_awaited(struct lock_descent *descent, lock_key_t collection)
{
    assert_held(LATCH_LEAF);
    uint64_t state = atomic_load(&descent->state);
    if (state == IDLE && atomic_compare_exchange_strong(&descent->state, &state, UNLISTED))
        lock_link_remove(&descent->among_descenders);
    return state == collection &&
           atomic_compare_exchange_strong(&descent->state, &state, collection | AWAITED);
}

static void await_grace(const struct locker *locker, lock_key_t collection)
{
    assert(locker->descent.collection == 0);
    assert_not_held(LATCH_GATE);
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

/* The lock is kept while the descent starts again. Otherwise a stream of writers could starve
 * it. */
sh_status locker_await_refused(struct locker *locker)
{
    struct lock_descent *descent = &locker->descent;
    locker_end_descent(locker);
    descent->before_awaited = locker_mark(locker);
    TRY(lock_acquire(locker, descent->refused, LOCK_WAIT));
    descent->awaited_key = descent->refused.key;
    return SH_OK;
}

/* Only a holder of a write lock stops a descent. A writer that is still queued does not, because it
 * will wait out a grace period once it has the lock. */
sh_status lock_pass(struct locker *locker, lock_key_t key)
{
    assert(locker->descent.collection != 0);
    struct lock_request request = {key, MODE_S};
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
    struct lock_request request = {key, mode == LOCK_WRITE ? MODE_X : MODE_S};
    if (UNLIKELY(descent->awaited_key != 0) && !locker_has(locker, request))
        drop_awaited_lock(locker); /* now, since only the newest lock can be released */
    else if (descent->awaited_key == key)
        descent->awaited_key = 0; /* it is needed after all, and stays */
    descent->refused = request;
    return lock_acquire(locker, request, LOCK_NO_WAIT);
}

sh_status lock_try_to_restructure(struct locker *locker, lock_key_t key)
{
    assert(locker->descent.collection != 0);
    struct lock_descent *descent = &locker->descent;
    bool is_new =
        descent->awaited_key == key || !locker_has(locker, (struct lock_request){key, MODE_X});
    TRY(lock_try(locker, key, LOCK_WRITE));
    descent->owes_grace |= is_new;
    return SH_OK;
}

sh_status lock_to_restructure(struct locker *locker, lock_key_t collection)
{
    struct lock_request request = {collection, MODE_X};
    assert(locker->descent.collection == 0);
    if (locker_has(locker, request))
        return SH_OK;
    TRY(lock_acquire(locker, request, LOCK_WAIT));
    await_grace(locker, collection);
    return SH_OK;
}
