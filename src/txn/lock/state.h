/* The state that the files of the lock manager share, and its invariants.
 *
 * There is no central table of held locks. Each locker keeps its locks in a hash set of its own,
 * and a request looks for conflicts by probing the sets of the other lockers. So a read lock
 * usually writes only its owner's memory. All else happens under the lock table's one mutex, "the
 * mutex".
 *
 * LOCK_FILTER   The filter is an array of counters, indexed by a hash of the key. Each counts the
 *               write and increment locks, held or requested, and the waiters on its keys. A reader
 *               adds the key to its set and then reads the counter; unless that is 0, it asks again
 *               under the mutex. A writer raises the counter and then probes the sets. All four
 *               steps are sequentially consistent, so at least one of the two sees the other.
 * LOCK_HOLDERS  A locker is on the list of holders exactly while it has a lock on the heap, in any
 *               mode. Its set is probed only then, and only under the mutex.
 * LOCK_INDEX    Probing every holder would make a write lock cost more with each open transaction.
 *               So only the first few holders, and those with many locks, are probed for every key.
 *               The others are indexed: they take each lock under the mutex, and link it into the
 *               bucket of its key, where a request finds it.
 * LOCK_BLOCKER  Each waiter records one locker that is in its way, its blocker, or NULL once it has
 *               been woken. A locker that gives up a lock or leaves a queue calls lock_queue_wake,
 *               which finds those waiters another blocker or wakes them.
 * NO_DEADLOCK   Whenever the mutex is free, the waits-for graph has no cycle.
 */
#ifndef TXN_LOCK_STATE_H
#define TXN_LOCK_STATE_H

#include "txn/lock/lock.h"
#include "txn/lock/set.h"

enum {
    LOCK_HASH_BITS = 12,
    UNINDEXED_HOLDERS = 16, /* a new holder is indexed if this many are not */
    INDEXED_KEYS_MAX = 64   /* a holder with more keys leaves the index */
};

#define LOCK_KEY_HEAP ((lock_key_t)0)

/* The usual modes of multiple-granularity locking: intention shared, intention exclusive, shared
 * and exclusive. They are bits, since a locker may hold several on the heap. On any other key,
 * MODE_IX stands for an increment lock, which has the same conflicts, and MODE_IS is not used. */
enum request_mode {
    MODE_IS = 1,
    MODE_IX = 2,
    MODE_S = 4,
    MODE_X = 8,
    MODE_WHOLE_HEAP = MODE_S | MODE_X
};

struct lock_request {
    lock_key_t key;
    enum request_mode mode;
};

/* A node of an unordered, doubly linked list of lockers. The list is a pointer to its first
 * node. */
struct lock_link {
    struct lock_link *next, **pointer_to_this;
    struct locker *locker;
};

/* A locker's place in the queue of a bucket. Guarded by the mutex. */
struct lock_wait {
    struct lock_request request;
    uint64_t ticket; /* lower goes first */
    struct locker *ahead, *behind;
    struct locker *blocker;
    struct lock_link among_waiters, among_blocked;
    bool queued;
    bool skips_queue; /* set to break a cycle: it then waits only for holders */
    bool victim;
    unsigned overtakes_left; /* how many more new readers may overtake it */

    /* For cycle.c: the last searches that found it and that walked past it in its queue, the modes
     * for which that one did, the locker that it was found to wait for, and the next one found. */
    uint64_t found_in_search, passed_in_search;
    unsigned passed_for_modes;
    struct locker *waits_for, *next_found;
};

/* A locker's part in the protocol of descent.c. Other threads use only the first two members. */
struct lock_descent {
    _Atomic uint64_t state;
    struct lock_link among_descenders; /* under the mutex */
    lock_key_t collection;             /* 0 outside a descent */
    bool owes_grace;                   /* it must wait out a grace period when it ends */
    struct lock_request refused;       /* the last request that gave SH_BUSY */

    /* The lock that the descent waited for before it started again, or 0. It is the locker's
     * newest, and is released if the descent turns out not to need it. */
    lock_key_t awaited_key;
    struct lock_mark before_awaited;
};

struct locker {
    struct lock_wait wait;
    struct condition wakeup;
    _Atomic unsigned signallers; /* threads that are about to signal turn, without the mutex */
    struct lock_link *blocked;   /* the waiters whose blocker it is */

    /* Others read these under the mutex, while it is a holder or a waiter. */
    unsigned heap_modes;
    bool unindexed;
    struct lock_link among_holders, among_unindexed;
    struct lock_table *table;
    struct lock_set set;

    struct lock_descent descent;
    lsn_t depends_on;

    /* For choosing victims, and for messages. */
    txn_id_t txn;
    uint64_t start_order;
    nanos_t began;
    uint32_t thread;
    const char *name;

    /* While it is indexed: a link for each right in its set, in the order in which they came. */
    size_t observer_count;
    struct lock_link observers[INDEXED_KEYS_MAX], changers[INDEXED_KEYS_MAX];
};

/* Changed only under the mutex. */
struct lock_filter_slot {
    _Atomic uint64_t count;
    _Atomic lsn_t last_commit; /* the end of the last commit that changed one of its keys */
};

/* For the keys of one hash value. Guarded by the mutex. */
struct lock_bucket {
    struct lock_link *observers, *changers;
    struct locker *first, *last; /* the waiters, in the order of their tickets */
    uint32_t waiter_count;
    uint32_t awaited_descents; /* those that a grace period is waiting for */
};

struct lock_table {
    struct mutex mutex;
    struct lock_link *holders, *unindexed, *waiters, *descenders;
    size_t holder_count, unindexed_count, waiter_count;
    struct locker *to_signal; /* NULL whenever the mutex is free */
    size_t whole_heap_holders;
    lsn_t last_commit, last_exclusive_commit;
    uint64_t last_ticket, last_search;
    nanos_t timeout;
    struct lock_stats stats;
    struct condition descents_ended;
    char padding[CACHE_LINE_BYTES];
    struct lock_filter_slot filter[1 << LOCK_HASH_BITS];
    struct lock_bucket buckets[1 << LOCK_HASH_BITS];
};

static inline struct lock_filter_slot *lock_filter_slot(struct lock_table *table, lock_key_t key)
{
    return &table->filter[scatter(key) >> (64 - LOCK_HASH_BITS)];
}

static inline struct lock_bucket *lock_bucket(struct lock_table *table, lock_key_t key)
{
    return &table->buckets[scatter(key) >> (64 - LOCK_HASH_BITS)];
}

static inline lock_rights_t lock_rights_of(enum request_mode mode)
{
    return (mode == MODE_IX ? 0 : RIGHT_OBSERVE) | (mode == MODE_S ? 0 : RIGHT_CHANGE);
}

/* Whether the locker already holds the lock. Only its own thread may ask. */
static inline bool locker_has(const struct locker *locker, struct lock_request request)
{
    lock_rights_t rights = lock_rights_of(request.mode);
    return locker->set.count > 0 && (lock_set_rights(&locker->set, request.key) & rights) == rights;
}

static inline void locker_depend_on_slot(struct locker *locker, const struct lock_filter_slot *slot)
{
    locker->depends_on =
        max_u64(locker->depends_on, atomic_load_explicit(&slot->last_commit, memory_order_relaxed));
}

enum lock_waiting { LOCK_WAIT, LOCK_NO_WAIT /* with SH_BUSY, and no message */ };

/* Takes a lock on an object or a root, unless the locker has it. */
sh_status lock_acquire(struct locker *locker, struct lock_request request,
                       enum lock_waiting waiting);

/* Takes a lock on the heap in any mode, which makes the locker a holder. */
sh_status lock_heap_in_mode(struct locker *locker, enum request_mode mode);

/* The rest is called with the mutex held. */

static inline void lock_link_add(struct lock_link **list, struct lock_link *link,
                                 struct locker *locker)
{
    assert_held(LATCH_LEAF);
    *link = (struct lock_link){*list, list, locker};
    if (*list)
        (*list)->pointer_to_this = &link->next;
    *list = link;
}

static inline void lock_link_remove(const struct lock_link *link)
{
    assert_held(LATCH_LEAF);
    *link->pointer_to_this = link->next;
    if (link->next)
        link->next->pointer_to_this = link->pointer_to_this;
}

static inline void lock_filter_raise(const struct locker *locker, struct lock_filter_slot *slot)
{
    assert_held(LATCH_LEAF);
    /* Only a holder reads without the mutex, so the only holder needs no fence. */
    uint64_t count = atomic_load_explicit(&slot->count, memory_order_relaxed);
    if (locker->heap_modes && locker->table->holder_count == 1)
        atomic_store_explicit(&slot->count, count + 1, memory_order_release);
    else
        atomic_store(&slot->count, count + 1);
}

static inline void lock_filter_lower(struct lock_filter_slot *slot)
{
    assert_held(LATCH_LEAF);
    assert(atomic_load_explicit(&slot->count, memory_order_relaxed) > 0);
    uint64_t count = atomic_load_explicit(&slot->count, memory_order_relaxed);
    atomic_store_explicit(&slot->count, count - 1, memory_order_release);
}

/* ---- holders.c ---- */

/* These keep LOCK_HOLDERS and LOCK_INDEX. The last two undo lock_holder_grant, as
 * lock_set_pop_change and lock_set_pop undo lock_set_grant. */
void lock_holder_set_modes(struct locker *locker, unsigned heap_modes);
void lock_holder_grant(struct locker *locker, lock_key_t key, lock_rights_t rights);
void lock_holder_pop_change(struct locker *locker);
void lock_holder_pop(struct locker *locker);

/* The modes that conflict with mode. */
unsigned lock_conflicting_modes(enum request_mode mode);
bool lock_holder_conflicts(const struct locker *holder, struct lock_request request);

/* Some locker other than asker whose locks conflict with request, or NULL. */
struct locker *lock_find_holder(const struct locker *asker, struct lock_request request);

/* The same, among those that are themselves waiting. */
struct locker *lock_find_waiting_holder(const struct locker *asker, struct lock_request request);

/* ---- queue.c ---- */

/* Returns SH_OK once request may be granted, and the caller then grants it. Whatever the result,
 * the caller calls lock_queue_wake before it releases the mutex. */
sh_status lock_queue_await(struct locker *locker, struct lock_request request,
                           enum lock_waiting waiting);

/* Finds a new blocker for each waiter whose blocker is locker, or wakes it if there is none. */
void lock_queue_wake(struct locker *locker);

/* Releases the mutex and sends any pending wakeup. It must follow either of the two calls above. */
void lock_table_unlock(struct lock_table *table);

/* Whether the order of the queue makes second wait for first. */
bool lock_goes_before(const struct lock_wait *first, const struct lock_wait *second);

/* ---- cycle.c ---- */

/* Whether start is on a cycle of waits. If so, following waits_for from it traces a shortest
 * one. */
bool lock_find_cycle(struct locker *start);

/* ---- descent.c ---- */

/* Takes a locker that is being freed off the list of descenders. */
void lock_descent_unlist(struct locker *locker);

/* ---- message.c ---- */

/* Each sets the message for a failure of waiter's request. */
void lock_describe_timeout(const struct locker *waiter, const struct locker *blocker)
    __attribute__((cold));
void lock_describe_deadlock(const struct locker *waiter) __attribute__((cold));

#endif
