/* Takes and releases locks. The invariants are in lock_state.h. */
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
    condition_init(&(*locker)->turn);
    return SH_OK;
}

void locker_free(struct locker *locker)
{
    if (!locker)
        return;
    locker_end(locker, 0);
    mutex_lock(&locker->table->mutex);
    lock_descent_forget(locker);
    mutex_unlock(&locker->table->mutex);
    while (atomic_load(&locker->signallers) > 0)
        thread_yield();
    condition_destroy(&locker->turn);
    lock_set_free(&locker->set);
    alloc_free(locker);
}

void locker_begin(struct locker *locker, txn_id_t txn, uint64_t age, nanos_t began)
{
    assert(locker->heap_modes == 0);
    locker->txn = txn;
    locker->age = age;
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

/* Under the mutex. A stronger mode on the heap does not go first as an upgrade does: a stream of
 * transactions that read and then write would starve a waiter for the shared lock. */
static sh_status claim_heap(struct locker *locker, enum claim_mode mode, enum lock_waiting waiting)
{
    if (locker->heap_modes & mode)
        return SH_OK;
    struct lock_table *table = locker->table;
    sh_status status =
        lock_queue_await(locker, (struct lock_request){LOCK_KEY_HEAP, mode}, waiting);
    if (status == SH_OK) {
        unsigned implied = mode == CLAIM_INTEND_WRITE ? CLAIM_INTEND_READ : 0;
        lock_holder_set_modes(locker, locker->heap_modes | mode | implied);
        locker_depend_on(locker,
                         mode & CLAIM_WHOLE ? table->last_commit : table->last_exclusive_commit);
    }
    lock_queue_wake(locker);
    return status;
}

/* Under the mutex. The locker lacks this lock, and has room for it. */
static sh_status claim_key(struct locker *locker, struct lock_request request,
                           enum lock_waiting waiting)
{
    lock_rights_t held = lock_set_rights(&locker->set, request.key);
    lock_rights_t rights = held | lock_rights_of(request.mode);
    TRY(claim_heap(locker, rights & RIGHT_CHANGE ? CLAIM_INTEND_WRITE : CLAIM_INTEND_READ,
                   waiting));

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
    assert(waiting == LOCK_REFUSES || locker->descent.collection == 0); /* NO_WAIT */
    if (UNLIKELY(locker->set.count == locker->set.capacity))
        TRY(grow_set(locker));
    mutex_lock(&locker->table->mutex);
    sh_status status = claim_key(locker, request, waiting);
    lock_table_leave(locker->table);
    return status;
}

/* A writer may have seen the entry, and be waiting for it. */
static sh_status retract_and_read(struct locker *locker, lock_key_t key, enum lock_waiting waiting)
{
    mutex_lock(&locker->table->mutex);
    lock_holder_pop(locker);
    lock_queue_wake(locker);
    sh_status status = claim_key(locker, (struct lock_request){key, CLAIM_SHARED}, waiting);
    lock_table_leave(locker->table);
    return status;
}

static ALWAYS_INLINE sh_status acquire_to_read(struct locker *locker, lock_key_t key,
                                               enum lock_waiting waiting)
{
    struct lock_request request = {key, CLAIM_SHARED};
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
    if (request.mode == CLAIM_SHARED)
        return acquire_to_read(locker, request.key, waiting);
    return locker_has(locker, request) ? SH_OK : lock_under_mutex(locker, request, waiting);
}

sh_status lock_read(struct locker *locker, lock_key_t key)
{
    if ((locker->heap_modes & CLAIM_WHOLE) || locker->descent.collection != 0)
        return SH_OK;
    return acquire_to_read(locker, key, LOCK_WAITS);
}

static sh_status lock_to_change(struct locker *locker, struct lock_request request)
{
    return locker->heap_modes & CLAIM_EXCLUSIVE ? SH_OK : lock_acquire(locker, request, LOCK_WAITS);
}

sh_status lock_write(struct locker *locker, lock_key_t key)
{
    return lock_to_change(locker, (struct lock_request){key, CLAIM_EXCLUSIVE});
}

sh_status lock_increment(struct locker *locker, lock_key_t key)
{
    return lock_to_change(locker, (struct lock_request){key, CLAIM_INTEND_WRITE});
}

static sh_status lock_heap_in_mode(struct locker *locker, enum claim_mode mode)
{
    mutex_lock(&locker->table->mutex);
    sh_status status = claim_heap(locker, mode, LOCK_WAITS);
    lock_table_leave(locker->table);
    return status;
}

sh_status lock_heap(struct locker *locker, bool exclusive)
{
    return lock_heap_in_mode(locker, exclusive ? CLAIM_EXCLUSIVE : CLAIM_SHARED);
}

sh_status lock_intend_to_read(struct locker *locker)
{
    return lock_heap_in_mode(locker, CLAIM_INTEND_READ);
}

bool locker_can_read(const struct locker *locker, lock_key_t key)
{
    return locker_has(locker, (struct lock_request){key, CLAIM_SHARED});
}

bool lock_is_held_by_prepared(struct locker *asker, lock_key_t key)
{
    mutex_lock(&asker->table->mutex);
    const struct locker *holder =
        lock_find_holder(asker, (struct lock_request){key, CLAIM_EXCLUSIVE});
    bool is_prepared = holder && holder->name;
    mutex_unlock(&asker->table->mutex);
    return is_prepared;
}

struct lock_mark locker_mark(const struct locker *locker)
{
    return (struct lock_mark){locker->set.count, locker->set.changed_count};
}

/* Under the mutex. Gives up the newest rights to change, and leaves stamp on their keys. */
static void release_writes(struct locker *locker, size_t kept, lsn_t stamp)
{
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
        lock_holder_set_modes(locker, locker->heap_modes & ~(unsigned)CLAIM_INTEND_WRITE);
    lock_queue_wake(locker);
    lock_table_leave(locker->table);
}

void locker_release_to(struct locker *locker, struct lock_mark mark)
{
    locker_retract_to(locker, (struct lock_mark){locker->set.count, mark.writes});
}

sh_status locker_visit(const struct locker *locker, lock_visitor visit, void *context)
{
    if (locker->heap_modes & CLAIM_EXCLUSIVE)
        return visit(LOCK_KEY_HEAP, LOCK_HEAP_EXCLUSIVE, context);
    if (locker->heap_modes & CLAIM_SHARED)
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
    struct lock_table *table = locker->table;
    if (locker->heap_modes || commit_end) {
        lsn_t stamp = max_u64(commit_end, locker->depends_on);
        mutex_lock(&table->mutex);
        table->last_commit = max_u64(table->last_commit, stamp);
        if (locker->heap_modes & CLAIM_EXCLUSIVE)
            table->last_exclusive_commit = table->last_commit;
        release_writes(locker, 0, stamp);
        lock_holder_set_modes(locker, 0);
        lock_queue_wake(locker);
        lock_table_leave(table);
    }
    /* By HOLDERS, nobody probes the set now. */
    lock_set_clear(&locker->set);
}
