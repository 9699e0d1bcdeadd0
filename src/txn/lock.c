/* Takes and releases locks. The invariants are in lock_state.h. */
#include "txn/lock_state.h"

#include "base/alloc.h"

#include <assert.h>

sh_status lock_table_new(nanos_t timeout, struct lock_table **table)
{
    *table = alloc_zeroed(sizeof **table);
    if (!*table)
        return SH_NO_MEMORY;
    mutex_init(&(*table)->mutex);
    (*table)->timeout = timeout;
    return SH_OK;
}

void lock_table_free(struct lock_table *table)
{
    if (!table)
        return;
    mutex_destroy(&table->mutex);
    alloc_free((void *)table->holders.items);
    alloc_free((void *)table->waiters.items);
    alloc_free(table);
}

struct lock_stats lock_table_stats(struct lock_table *table)
{
    mutex_lock(&table->mutex);
    struct lock_stats stats = table->stats;
    mutex_unlock(&table->mutex);
    return stats;
}

static sh_status reserve_list(struct locker_list *list, size_t needed)
{
    if (needed <= list->capacity)
        return SH_OK;
    return array_grow((void *)&list->items, &list->capacity, needed, sizeof(struct locker *));
}

static sh_status count_locker(struct lock_table *table)
{
    TRY(reserve_list(&table->holders, table->locker_count + 1));
    TRY(reserve_list(&table->waiters, table->locker_count + 1));
    table->locker_count++;
    return SH_OK;
}

sh_status locker_new(struct lock_table *table, struct locker **locker)
{
    *locker = NULL;
    struct locker *fresh = alloc_zeroed(sizeof *fresh);
    if (!fresh)
        return SH_NO_MEMORY;

    mutex_lock(&table->mutex);
    sh_status status = count_locker(table);
    mutex_unlock(&table->mutex);
    if (status != SH_OK) {
        alloc_free(fresh);
        return status;
    }
    fresh->table = table;
    condition_init(&fresh->turn);
    *locker = fresh;
    return SH_OK;
}

void locker_free(struct locker *locker)
{
    if (!locker)
        return;
    locker_end(locker, 0);
    mutex_lock(&locker->table->mutex);
    locker->table->locker_count--;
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

/* Under the mutex. Keeps HOLDERS. */
static void set_heap_modes(struct locker *locker, unsigned modes)
{
    struct lock_table *table = locker->table;
    struct locker_list *holders = &table->holders;
    if (modes && !locker->heap_modes) {
        locker->holder_index = holders->count;
        holders->items[holders->count++] = locker;
    } else if (!modes && locker->heap_modes) {
        struct locker *last = holders->items[--holders->count];
        last->holder_index = locker->holder_index;
        holders->items[last->holder_index] = last;
    }
    table->whole_heap_holders -= (locker->heap_modes & CLAIM_WHOLE) != 0;
    table->whole_heap_holders += (modes & CLAIM_WHOLE) != 0;
    locker->heap_modes = modes;
}

void locker_depend_on(struct locker *locker, lsn_t commit_end)
{
    locker->depends_on = max_u64(locker->depends_on, commit_end);
}

static void depend_on_slot(struct locker *locker, const struct lock_filter_slot *slot)
{
    locker_depend_on(locker, atomic_load_explicit(&slot->last_commit, memory_order_relaxed));
}

/* Under the mutex. A stronger mode on the heap does not go first as an upgrade does: a stream of
 * transactions that read and then write would starve a waiter for the shared lock. */
static sh_status claim_heap(struct locker *locker, enum claim_mode mode)
{
    if (locker->heap_modes & mode)
        return SH_OK;
    struct lock_table *table = locker->table;
    sh_status status = lock_queue_await(locker, (struct lock_request){LOCK_KEY_HEAP, mode}, false);
    if (status == SH_OK) {
        unsigned implied = mode == CLAIM_INTEND_WRITE ? CLAIM_INTEND_READ : 0;
        set_heap_modes(locker, locker->heap_modes | mode | implied);
        locker_depend_on(locker,
                         mode & CLAIM_WHOLE ? table->last_commit : table->last_exclusive_commit);
    }
    lock_queue_wake(locker);
    return status;
}

/* Under the mutex. The locker lacks this lock, and has room for it. */
static sh_status claim_key(struct locker *locker, lock_key_t key, bool write)
{
    TRY(claim_heap(locker, write ? CLAIM_INTEND_WRITE : CLAIM_INTEND_READ));

    struct lock_filter_slot *slot = lock_filter_slot(locker->table, key);
    struct lock_request request = {key, write ? CLAIM_EXCLUSIVE : CLAIM_SHARED};
    if (write)
        lock_filter_raise(locker, slot);
    bool is_alone = locker->table->holders.count == 1 && locker->table->waiters.count == 0;
    sh_status status =
        is_alone ? SH_OK
                 : lock_queue_await(locker, request, lock_set_rights(&locker->set, key) != 0);
    if (status == SH_OK) {
        lock_set_grant(&locker->set, key, write ? RIGHTS_ALL : RIGHT_OBSERVE);
        depend_on_slot(locker, slot);
    } else if (write) {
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

static sh_status lock_key(struct locker *locker, lock_key_t key, bool write)
{
    assert(key != LOCK_KEY_HEAP && !(key & RIGHT_CHANGE));
    if (UNLIKELY(locker->set.count == locker->set.capacity))
        TRY(grow_set(locker));
    mutex_lock(&locker->table->mutex);
    sh_status status = claim_key(locker, key, write);
    lock_table_leave(locker->table);
    return status;
}

/* A writer may have seen the entry, and be waiting for it. */
static sh_status retract_and_read(struct locker *locker, lock_key_t key)
{
    mutex_lock(&locker->table->mutex);
    lock_set_pop(&locker->set);
    lock_queue_wake(locker);
    sh_status status = claim_key(locker, key, false);
    lock_table_leave(locker->table);
    return status;
}

sh_status lock_read(struct locker *locker, lock_key_t key)
{
    struct lock_set *set = &locker->set;
    if (locker->heap_modes & CLAIM_WHOLE)
        return SH_OK;
    if (UNLIKELY(!locker->heap_modes))
        return lock_key(locker, key, false);

    uint64_t entry;
    lock_slot_t *free_slot = lock_set_find(set, key, &entry);
    if (entry != 0)
        return SH_OK;
    struct lock_filter_slot *slot = lock_filter_slot(locker->table, key);
    if (UNLIKELY(set->count == set->capacity ||
                 atomic_load_explicit(&slot->count, memory_order_relaxed) != 0))
        return lock_key(locker, key, false);

    lock_set_push(set, free_slot, key);
    if (UNLIKELY(atomic_load(&slot->count) != 0))
        return retract_and_read(locker, key);
    depend_on_slot(locker, slot);
    return SH_OK;
}

sh_status lock_write(struct locker *locker, lock_key_t key)
{
    if (locker->heap_modes & CLAIM_EXCLUSIVE)
        return SH_OK;
    if (locker->set.changed_count > 0 && lock_set_rights(&locker->set, key) == RIGHTS_ALL)
        return SH_OK;
    return lock_key(locker, key, true);
}

sh_status lock_heap(struct locker *locker, bool exclusive)
{
    mutex_lock(&locker->table->mutex);
    sh_status status = claim_heap(locker, exclusive ? CLAIM_EXCLUSIVE : CLAIM_SHARED);
    lock_table_leave(locker->table);
    return status;
}

struct lock_mark locker_mark(const struct locker *locker)
{
    return (struct lock_mark){locker->set.changed_count};
}

/* Under the mutex. Makes read locks of the newest write locks, and leaves stamp on their keys. */
static void release_writes(struct locker *locker, size_t kept, lsn_t stamp)
{
    struct lock_set *set = &locker->set;
    while (set->changed_count > kept) {
        struct lock_filter_slot *slot =
            lock_filter_slot(locker->table, set->changed_keys[set->changed_count - 1]);
        if (stamp > atomic_load_explicit(&slot->last_commit, memory_order_relaxed))
            atomic_store_explicit(&slot->last_commit, stamp, memory_order_relaxed);
        lock_filter_lower(slot);
        lock_set_pop_change(set);
    }
}

void locker_release_to(struct locker *locker, struct lock_mark mark)
{
    mutex_lock(&locker->table->mutex);
    release_writes(locker, mark.writes, 0);
    if (mark.writes == 0)
        set_heap_modes(locker, locker->heap_modes & ~(unsigned)CLAIM_INTEND_WRITE);
    lock_queue_wake(locker);
    lock_table_leave(locker->table);
}

sh_status locker_visit(const struct locker *locker, lock_visitor visit, void *context)
{
    if (locker->heap_modes & CLAIM_EXCLUSIVE)
        return visit(LOCK_KEY_HEAP, LOCK_HEAP_EXCLUSIVE, context);
    if (locker->heap_modes & CLAIM_SHARED)
        TRY(visit(LOCK_KEY_HEAP, LOCK_HEAP_SHARED, context));
    for (size_t i = 0; i < locker->set.count; i++) {
        lock_key_t key = locker->set.keys[i];
        bool writes = lock_set_rights(&locker->set, key) == RIGHTS_ALL;
        TRY(visit(key, writes ? LOCK_WRITE : LOCK_READ, context));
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
        set_heap_modes(locker, 0);
        lock_queue_wake(locker);
        lock_table_leave(table);
    }
    /* By HOLDERS, nobody probes the set now. */
    lock_set_clear(&locker->set);
}
