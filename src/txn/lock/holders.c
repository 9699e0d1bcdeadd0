/* Records which locker holds which lock, and finds a holder that conflicts with a request. It keeps
 * LOCK_HOLDERS and LOCK_INDEX of state.h. */
#include "txn/lock/state.h"

#include <assert.h>

static void unlink_all(struct locker *locker)
{
    while (locker->observer_count > 0)
        lock_link_remove(&locker->observers[--locker->observer_count]);
    for (size_t i = 0; i < locker->set.changed_count; i++)
        lock_link_remove(&locker->changers[i]);
}

static void leave_index(struct locker *locker)
{
    unlink_all(locker);
    lock_link_add(&locker->table->unindexed, &locker->among_unindexed, locker);
    locker->table->unindexed_count++;
    locker->unindexed = true;
}

static void add_holder(struct locker *locker)
{
    struct lock_table *table = locker->table;
    assert(locker->set.count == 0);
    lock_link_add(&table->holders, &locker->among_holders, locker);
    table->holder_count++;
    if (table->unindexed_count < UNINDEXED_HOLDERS)
        leave_index(locker);
}

static void remove_holder(struct locker *locker)
{
    lock_link_remove(&locker->among_holders);
    locker->table->holder_count--;
    if (!locker->unindexed) {
        unlink_all(locker);
        return;
    }
    lock_link_remove(&locker->among_unindexed);
    locker->table->unindexed_count--;
    locker->unindexed = false;
}

void lock_holder_set_modes(struct locker *locker, unsigned heap_modes)
{
    assert_held(LATCH_LEAF);
    struct lock_table *table = locker->table;
    if (heap_modes && !locker->heap_modes)
        add_holder(locker);
    else if (!heap_modes && locker->heap_modes)
        remove_holder(locker);
    table->whole_heap_holders -= (locker->heap_modes & MODE_WHOLE_HEAP) != 0;
    table->whole_heap_holders += (heap_modes & MODE_WHOLE_HEAP) != 0;
    locker->heap_modes = heap_modes;
}

void lock_holder_grant(struct locker *locker, lock_key_t key, lock_rights_t rights)
{
    assert_held(LATCH_LEAF);
    if (!locker->unindexed && locker->set.count == INDEXED_KEYS_MAX)
        leave_index(locker);
    if (!locker->unindexed) {
        struct lock_bucket *bucket = lock_bucket(locker->table, key);
        lock_rights_t gained = rights & ~lock_set_rights(&locker->set, key);
        if (gained & RIGHT_OBSERVE)
            lock_link_add(&bucket->observers, &locker->observers[locker->observer_count++], locker);
        if (gained & RIGHT_CHANGE)
            lock_link_add(&bucket->changers, &locker->changers[locker->set.changed_count], locker);
    }
    lock_set_grant(&locker->set, key, rights);
}

void lock_holder_pop_change(struct locker *locker)
{
    assert_held(LATCH_LEAF);
    lock_set_pop_change(&locker->set);
    if (!locker->unindexed)
        lock_link_remove(&locker->changers[locker->set.changed_count]);
}

void lock_holder_pop(struct locker *locker)
{
    assert_held(LATCH_LEAF);
    assert(lock_set_rights(&locker->set, locker->set.keys[locker->set.count - 1]) == RIGHT_OBSERVE);
    lock_set_pop(&locker->set);
    if (!locker->unindexed)
        lock_link_remove(&locker->observers[--locker->observer_count]);
}

unsigned lock_conflicting_modes(enum request_mode mode)
{
    switch (mode) {
    case MODE_IS:
        return MODE_X;
    case MODE_IX:
        return MODE_WHOLE_HEAP;
    case MODE_S:
        return MODE_IX | MODE_X;
    default:
        return MODE_IS | MODE_IX | MODE_WHOLE_HEAP;
    }
}

/* One locker's right to observe conflicts with another's right to change. */
static lock_rights_t conflicting_rights(enum request_mode mode)
{
    lock_rights_t rights = lock_rights_of(mode);
    return (rights & RIGHT_OBSERVE ? RIGHT_CHANGE : 0) |
           (rights & RIGHT_CHANGE ? RIGHT_OBSERVE : 0);
}

bool lock_holder_conflicts(const struct locker *holder, struct lock_request request)
{
    assert_held(LATCH_LEAF);
    holder->table->stats.probes++;
    if (request.key == LOCK_KEY_HEAP)
        return (holder->heap_modes & lock_conflicting_modes(request.mode)) != 0;
    return (holder->heap_modes & MODE_IS) && holder->set.capacity > 0 &&
           (lock_set_rights(&holder->set, request.key) & conflicting_rights(request.mode));
}

struct search {
    const struct locker *asker;
    struct lock_request request;
    bool only_waiting;
};

static struct locker *find_in(const struct lock_link *list, const struct search *search)
{
    for (; list; list = list->next) {
        struct locker *holder = list->locker;
        if (holder != search->asker && (!search->only_waiting || holder->wait.queued) &&
            lock_holder_conflicts(holder, search->request))
            return holder;
    }
    return NULL;
}

static struct locker *find_holder(const struct search *search)
{
    assert_held(LATCH_LEAF);
    struct lock_table *table = search->asker->table;
    if (search->request.key == LOCK_KEY_HEAP)
        return (search->request.mode & MODE_WHOLE_HEAP) || table->whole_heap_holders > 0
                   ? find_in(table->holders, search)
                   : NULL;

    struct locker *holder = find_in(table->unindexed, search);
    if (table->unindexed_count == table->holder_count)
        return holder;
    const struct lock_bucket *bucket = lock_bucket(table, search->request.key);
    lock_rights_t rights = conflicting_rights(search->request.mode);
    if (!holder && (rights & RIGHT_CHANGE))
        holder = find_in(bucket->changers, search);
    if (!holder && (rights & RIGHT_OBSERVE))
        holder = find_in(bucket->observers, search);
    return holder;
}

struct locker *lock_find_holder(const struct locker *asker, struct lock_request request)
{
    return find_holder(&(struct search){asker, request, false});
}

struct locker *lock_find_waiting_holder(const struct locker *asker, struct lock_request request)
{
    return find_holder(&(struct search){asker, request, true});
}
