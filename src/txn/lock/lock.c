/* Takes and releases locks. The invariants are in state.h. */
#include "txn/lock/state.h"

#include "base/alloc.h"

#include <assert.h>

sh_status lock_table_new(nanos_t timeout, struct lock_table **table)
{
    *table = alloc_zeroed(sizeof **table);
    if (!*table)
        return SH_NO_MEMORY;
    mutex_init(&(*table)->mutex, LATCH_LEAF);
    condition_init(&(*table)->descents_ended);
    (*table)->timeout = timeout;
    return SH_OK;
}

void lock_table_free(struct lock_table *table)
{
    if (!table)
        return;
    mutex_destroy(&table->mutex);
    condition_destroy(&table->descents_ended);
    alloc_free(table);
}

struct lock_stats lock_table_stats(struct lock_table *table)
{
    mutex_lock(&table->mutex);
    struct lock_stats stats = table->stats;
    mutex_unlock(&table->mutex);
    return stats;
}

sh_status locker_new(struct lock_table *table, struct locker **locker)
{
    *locker = alloc_zeroed(sizeof **locker);
    if (!*locker)
        return SH_NO_MEMORY;
    (*locker)->table = table;
    condition_init(&(*locker)->wakeup);
    return SH_OK;
}

void locker_free(struct locker *locker)
{
    if (!locker)
        return;
    locker_end(locker, 0);
    mutex_lock(&locker->table->mutex);
    lock_descent_unlist(locker);
    mutex_unlock(&locker->table->mutex);
    while (atomic_load(&locker->signallers) > 0)
        thread_yield();
    condition_destroy(&locker->wakeup);
    lock_set_free(&locker->set);
    alloc_free(locker);
}

void locker_begin(struct locker *locker, txn_id_t txn, uint64_t start_order, nanos_t began)
{
    assert(locker->heap_modes == 0);
    locker->txn = txn;
    locker->start_order = start_order;
    locker->began = began;
    locker->thread = thread_id();
    locker->name = NULL;
    locker->depends_on = 0;
}

void locker_set_name(struct locker *locker, const char *name)
{
    mutex_lock(&locker->table->mutex);
    locker->name = name;
    mutex_unlock(&locker->table->mutex);
}

void locker_depend_on(struct locker *locker, lsn_t commit_end)
{
    locker->depends_on = max_u64(locker->depends_on, commit_end);
}

/* A request for a stronger mode on the heap joins the back of the queue, unlike an upgrade on a
 * key. Otherwise a stream of transactions that read and then write would starve a waiter for the
 * shared lock on the heap. */
static sh_status request_heap_lock(struct locker *locker, enum request_mode mode,
                                   enum lock_waiting waiting)
{
    assert_held(LATCH_LEAF);
    if (locker->heap_modes & mode)
        return SH_OK;
    struct lock_table *table = locker->table;
    sh_status status =
        lock_queue_await(locker, (struct lock_request){LOCK_KEY_HEAP, mode}, waiting);
    if (status == SH_OK) {
        unsigned implied = mode == MODE_IX ? MODE_IS : 0;
        lock_holder_set_modes(locker, locker->heap_modes | mode | implied);
        locker_depend_on(locker, mode & MODE_WHOLE_HEAP ? table->last_commit
                                                        : table->last_exclusive_commit);
    }
    lock_queue_wake(locker);
    return status;
}

/* The locker does not hold this lock yet. */
static sh_status request_key_lock(struct locker *locker, struct lock_request request,
                                  enum lock_waiting waiting)
{
    assert_held(LATCH_LEAF);
    assert(locker->set.count < locker->set.capacity);
    lock_rights_t held = lock_set_rights(&locker->set, request.key);
    lock_rights_t rights = held | lock_rights_of(request.mode);
    TRY(request_heap_lock(locker, rights & RIGHT_CHANGE ? MODE_IX : MODE_IS, waiting));

    struct lock_filter_slot *slot = lock_filter_slot(locker->table, request.key);
    bool raises = (rights & ~held & RIGHT_CHANGE) != 0;
    if (raises)
        lock_filter_raise(locker, slot);
    bool is_alone = locker->table->holder_count == 1 && locker->table->waiter_count == 0;
    sh_status status = is_alone ? SH_OK : lock_queue_await(locker, request, waiting);
    if (status == SH_OK) {
        lock_holder_grant(locker, request.key, rights);
        locker_depend_on_slot(locker, slot);
    } else if (raises) {
        lock_filter_lower(slot);
    }
    lock_queue_wake(locker);
    return status;
}

static sh_status grow_set(struct locker *locker)
{
    struct lock_set old = locker->set;
    struct lock_set larger;
    TRY(lock_set_copy_larger(&old, &larger));
    mutex_lock(&locker->table->mutex);
    locker->set = larger;
    mutex_unlock(&locker->table->mutex);
    lock_set_free(&old);
    return SH_OK;
}

static sh_status lock_under_mutex(struct locker *locker, struct lock_request request,
                                  enum lock_waiting waiting)
{
    assert(request.key != LOCK_KEY_HEAP && !(request.key & RIGHT_CHANGE));
    assert(waiting == LOCK_NO_WAIT || locker->descent.collection == 0); /* DESCENT_NO_WAIT */
    if (UNLIKELY(locker->set.count == locker->set.capacity))
        TRY(grow_set(locker));
    mutex_lock(&locker->table->mutex);
    sh_status status = request_key_lock(locker, request, waiting);
    lock_table_unlock(locker->table);
    return status;
}

/* Undoes a read lock that raced with a writer, and asks for it again under the mutex. The writer
 * may have seen the lock already and be waiting for it, so it is woken. */
static sh_status retract_and_read(struct locker *locker, lock_key_t key, enum lock_waiting waiting)
{
    mutex_lock(&locker->table->mutex);
    lock_holder_pop(locker);
    lock_queue_wake(locker);
    sh_status status = request_key_lock(locker, (struct lock_request){key, MODE_S}, waiting);
    lock_table_unlock(locker->table);
    return status;
}

/* The reader's side of LOCK_FILTER, which takes no mutex unless a writer may be involved. */
static ALWAYS_INLINE sh_status acquire_to_read(struct locker *locker, lock_key_t key,
                                               enum lock_waiting waiting)
{
    struct lock_request request = {key, MODE_S};
    struct lock_set *set = &locker->set;
    if (UNLIKELY(set->capacity == 0))
        return lock_under_mutex(locker, request, waiting);

    uint64_t entry;
    lock_slot_t *free_slot = lock_set_find(set, key, &entry);
    if (entry & RIGHT_OBSERVE)
        return SH_OK;
    struct lock_filter_slot *slot = lock_filter_slot(locker->table, key);
    if (UNLIKELY(entry != 0 || !locker->unindexed || set->count == set->capacity ||
                 atomic_load_explicit(&slot->count, memory_order_relaxed) != 0))
        return lock_under_mutex(locker, request, waiting);

    lock_set_push(set, free_slot, key);
    if (UNLIKELY(atomic_load(&slot->count) != 0))
        return retract_and_read(locker, key, waiting);
    locker_depend_on_slot(locker, slot);
    return SH_OK;
}

sh_status lock_acquire(struct locker *locker, struct lock_request request,
                       enum lock_waiting waiting)
{
    if (request.mode == MODE_S)
        return acquire_to_read(locker, request.key, waiting);
    return locker_has(locker, request) ? SH_OK : lock_under_mutex(locker, request, waiting);
}

sh_status lock_read(struct locker *locker, lock_key_t key)
{
    if ((locker->heap_modes & MODE_WHOLE_HEAP) || locker->descent.collection != 0)
        return SH_OK;
    return acquire_to_read(locker, key, LOCK_WAIT);
}

static sh_status lock_to_change(struct locker *locker, struct lock_request request)
{
    return locker->heap_modes & MODE_X ? SH_OK : lock_acquire(locker, request, LOCK_WAIT);
}

sh_status lock_write(struct locker *locker, lock_key_t key)
{
    return lock_to_change(locker, (struct lock_request){key, MODE_X});
}

sh_status lock_increment(struct locker *locker, lock_key_t key)
{
    return lock_to_change(locker, (struct lock_request){key, MODE_IX});
}

sh_status lock_heap_in_mode(struct locker *locker, enum request_mode mode)
{
    mutex_lock(&locker->table->mutex);
    sh_status status = request_heap_lock(locker, mode, LOCK_WAIT);
    lock_table_unlock(locker->table);
    return status;
}

sh_status lock_heap(struct locker *locker, bool exclusive)
{
    return lock_heap_in_mode(locker, exclusive ? MODE_X : MODE_S);
}

bool locker_can_read(const struct locker *locker, lock_key_t key)
{
    return locker_has(locker, (struct lock_request){key, MODE_S});
}

bool lock_is_held_by_prepared(struct locker *asker, lock_key_t key)
{
    mutex_lock(&asker->table->mutex);
    const struct locker *holder = lock_find_holder(asker, (struct lock_request){key, MODE_X});
    bool is_prepared = holder && holder->name;
    mutex_unlock(&asker->table->mutex);
    return is_prepared;
}

struct lock_mark locker_mark(const struct locker *locker)
{
    return (struct lock_mark){locker->set.count, locker->set.changed_count};
}

/* Gives up all but the oldest kept rights to change, and stamps their keys with a commit's end. */
static void release_writes(struct locker *locker, size_t kept, lsn_t stamp)
{
    assert_held(LATCH_LEAF);
    const struct lock_set *set = &locker->set;
    while (set->changed_count > kept) {
        struct lock_filter_slot *slot =
            lock_filter_slot(locker->table, set->changed_keys[set->changed_count - 1]);
        if (stamp > atomic_load_explicit(&slot->last_commit, memory_order_relaxed))
            atomic_store_explicit(&slot->last_commit, stamp, memory_order_relaxed);
        lock_filter_lower(slot);
        lock_holder_pop_change(locker);
    }
}

void locker_retract_to(struct locker *locker, struct lock_mark mark)
{
    if (locker->set.count == mark.keys && locker->set.changed_count == mark.writes)
        return;
    mutex_lock(&locker->table->mutex);
    release_writes(locker, mark.writes, 0);
    while (locker->set.count > mark.keys)
        lock_holder_pop(locker);
    if (mark.writes == 0)
        lock_holder_set_modes(locker, locker->heap_modes & ~(unsigned)MODE_IX);
    lock_queue_wake(locker);
    lock_table_unlock(locker->table);
}

void locker_release_to(struct locker *locker, struct lock_mark mark)
{
    locker_retract_to(locker, (struct lock_mark){locker->set.count, mark.writes});
}

sh_status locker_visit(const struct locker *locker, lock_visitor visit, void *context)
{
    if (locker->heap_modes & MODE_X)
        return visit(LOCK_KEY_HEAP, LOCK_HEAP_EXCLUSIVE, context);
    if (locker->heap_modes & MODE_S)
        TRY(visit(LOCK_KEY_HEAP, LOCK_HEAP_SHARED, context));
    for (size_t i = 0; i < locker->set.count; i++) {
        lock_key_t key = locker->set.keys[i];
        lock_rights_t rights = lock_set_rights(&locker->set, key);
        if (rights & RIGHT_OBSERVE)
            TRY(visit(key, rights == RIGHTS_ALL ? LOCK_WRITE : LOCK_READ, context));
    }
    return SH_OK;
}

lsn_t locker_depends_on(const struct locker *locker)
{
    return locker->depends_on;
}

void locker_end(struct locker *locker, lsn_t commit_end)
{
    assert(locker->descent.collection == 0 && !locker->wait.queued);
    struct lock_table *table = locker->table;
    if (locker->heap_modes || commit_end) {
        lsn_t stamp = max_u64(commit_end, locker->depends_on);
        mutex_lock(&table->mutex);
        table->last_commit = max_u64(table->last_commit, stamp);
        if (locker->heap_modes & MODE_X)
            table->last_exclusive_commit = table->last_commit;
        release_writes(locker, 0, stamp);
        lock_holder_set_modes(locker, 0);
        lock_queue_wake(locker);
        lock_table_unlock(table);
    }
    /* The locker is no longer a holder, so by LOCK_HOLDERS no other thread probes its set. */
    lock_set_clear(&locker->set);
}
