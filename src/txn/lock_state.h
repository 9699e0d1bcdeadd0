/* What the files of the lock manager share.
 *
 * No shared table lists the locks: each locker keeps its own set, and whoever has to know probes
 * the sets of the others. So a reader writes only its own memory.
 *
 * FILTER   A filter slot counts the write locks, held or wanted, and the waiting readers of the
 *          keys that hash to it. A reader pushes its key and then finds the count 0, or else asks
 *          under the mutex. A writer raises the count and then probes. All four steps are
 *          sequentially consistent, so at least one of the two sees the other.
 * HOLDERS  A locker is among the holders exactly while it has a mode on the heap. Only then are
 *          its locks probed, and only under the mutex.
 * BLOCKER  A waiter's blocker is one locker that is in its way, or NULL once it has been woken.
 *          Whoever gives up a lock or a place in the queue calls lock_queue_wake.
 * ACYCLIC  Whenever the mutex is free, no waiter waits for itself through others.
 */
#ifndef TXN_LOCK_STATE_H
#define TXN_LOCK_STATE_H

#include "txn/lock.h"
#include "txn/lock_set.h"

enum { LOCK_FILTER_BITS = 12 };

#define LOCK_KEY_HEAP ((lock_key_t)0)

/* Bits, since a locker may have several on the heap. Other keys take only the last two. */
enum claim_mode {
    CLAIM_INTEND_READ = 1,
    CLAIM_INTEND_WRITE = 2,
    CLAIM_SHARED = 4,
    CLAIM_EXCLUSIVE = 8,
    CLAIM_WHOLE = CLAIM_SHARED | CLAIM_EXCLUSIVE
};

struct lock_request {
    lock_key_t key;
    enum claim_mode mode;
};

/* A locker's place in the queue. Guarded by the mutex. */
struct lock_wait {
    struct lock_request request;
    uint64_t ticket; /* lower goes first */
    struct locker *blocker;
    bool queued;
    bool jumps; /* waits for holders only, since its turn could never come */
    bool victim;
    unsigned patience; /* how many more readers may pass it */

    /* For the search for cycles. */
    uint64_t found_in_search;
    struct locker *found_behind, *next_found;
};

struct locker {
    struct lock_wait wait;
    struct condition turn;
    _Atomic unsigned signallers; /* threads that are about to signal turn, without the mutex */

    /* Others read these under the mutex, while it is a holder or a waiter. */
    unsigned heap_modes;
    size_t holder_index;
    struct lock_table *table;
    struct lock_set set;

    lsn_t depends_on;

    /* For choosing victims, and for messages. */
    txn_id_t txn;
    uint64_t age;
    nanos_t began;
    uint32_t thread;
    const char *name;
    char padding[CACHE_LINE_BYTES];
};

/* Has room for every locker of the table, so that adding one cannot fail. */
struct locker_list {
    struct locker **items;
    size_t count, capacity;
};

/* Changed only under the mutex. */
struct lock_filter_slot {
    _Atomic uint64_t count;
    _Atomic lsn_t last_commit;
};

struct lock_table {
    struct mutex mutex;
    struct locker_list holders;
    struct locker_list waiters; /* in the order of their tickets */
    struct locker *to_signal;   /* NULL whenever the mutex is free */
    size_t whole_heap_holders;
    lsn_t last_commit, last_exclusive_commit;
    size_t locker_count;
    uint64_t last_ticket, last_search;
    nanos_t timeout;
    struct lock_stats stats;
    char padding[CACHE_LINE_BYTES];
    struct lock_filter_slot filter[1 << LOCK_FILTER_BITS];
};

static inline struct lock_filter_slot *lock_filter_slot(struct lock_table *table, lock_key_t key)
{
    return &table->filter[scatter(key) >> (64 - LOCK_FILTER_BITS)];
}

/* The rest is called with the mutex held. */

static inline void lock_filter_raise(const struct locker *locker, struct lock_filter_slot *slot)
{
    /* Only a holder reads without the mutex, so the only holder needs no fence. */
    uint64_t count = atomic_load_explicit(&slot->count, memory_order_relaxed);
    if (locker->heap_modes && locker->table->holders.count == 1)
        atomic_store_explicit(&slot->count, count + 1, memory_order_release);
    else
        atomic_store(&slot->count, count + 1);
}

static inline void lock_filter_lower(struct lock_filter_slot *slot)
{
    uint64_t count = atomic_load_explicit(&slot->count, memory_order_relaxed);
    atomic_store_explicit(&slot->count, count - 1, memory_order_release);
}

/* Returns SH_OK once request may be granted. Before it lets go of the mutex, the caller grants it
 * and then, whatever the result, calls lock_queue_wake. */
sh_status lock_queue_await(struct locker *locker, struct lock_request request, bool upgrade);

/* Looks again at the waiters whose blocker is locker. */
void lock_queue_wake(const struct locker *locker);

/* Lets go of the mutex, after any call of the two above. */
void lock_table_leave(struct lock_table *table);

/* Some locker other than asker whose locks conflict with request, or NULL. */
struct locker *lock_find_holder(const struct locker *asker, struct lock_request request);

/* Each sets the message for a failure of waiter's request. */
void lock_describe_timeout(const struct locker *waiter) __attribute__((cold));
void lock_describe_deadlock(const struct locker *waiter) __attribute__((cold));

#endif
