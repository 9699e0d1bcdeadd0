/* What the files of the lock manager share.
 *
 * Each locker keeps its locks in a set of its own, and whoever has to know probes the sets of the
 * others. So a reader writes only its own memory.
 *
 * FILTER   A filter slot counts the rights to change, held or wanted, and the waiters of the keys
 *          that hash to it. A reader pushes its key and then finds the count 0, or else asks under
 *          the mutex. A writer raises the count and then probes. All four steps are sequentially
 *          consistent, so at least one of the two sees the other.
 * HOLDERS  A locker is among the holders exactly while it has a mode on the heap. Only then are
 *          its locks probed, and only under the mutex.
 * INDEX    Probing every holder would cost each write as much as there are transactions. So only
 *          the first few holders, and any with many locks, are probed for every key. The others
 *          are indexed: they take each lock under the mutex, and link it into its key's bucket.
 * BLOCKER  A waiter's blocker is one locker that is in its way, or NULL once it has been woken.
 *          Whoever gives up a lock or a place in a queue calls lock_queue_wake.
 * ACYCLIC  Whenever the mutex is free, no waiter waits for itself through others.
 */
#ifndef TXN_LOCK_STATE_H
#define TXN_LOCK_STATE_H

#include "txn/lock/lock.h"
#include "txn/lock/set.h"

enum {
    LOCK_HASH_BITS = 12,
    UNINDEXED_HOLDERS = 16, /* the first few, of INDEX */
    INDEXED_KEYS_MAX = 64   /* and what counts as many locks */
};

#define LOCK_KEY_HEAP ((lock_key_t)0)

/* Bits, since a locker may have several on the heap. On any other key, CLAIM_INTEND_WRITE is an
 * increment lock, and CLAIM_INTEND_READ is not used. */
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

/* A locker's place in a list that has no order. The list is a pointer to its first link. */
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
    bool jumps; /* waits for holders only, since its turn could never come */
    bool victim;
    unsigned patience; /* how many more readers may pass it */

    /* For the search for cycles. */
    uint64_t found_in_search, passed_in_search;
    unsigned passed_for_modes;
    struct locker *found_behind, *next_found;
};

/* What lock_descent.c knows of a locker. Others use only the first two members. */
struct lock_descent {
    _Atomic uint64_t state;
    struct lock_link among_descenders; /* under the mutex */
    lock_key_t collection;             /* 0 outside a descent */
    bool owes_grace;
    struct lock_request refused;
    lock_key_t
        awaited_key; /* its newest lock, unless 0, which the descent may turn out not to need */
    struct lock_mark before_awaited;
};

struct locker {
    struct lock_wait wait;
    struct condition turn;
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
    uint64_t age;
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
    _Atomic lsn_t last_commit;
};

/* For the keys of one hash value. Guarded by the mutex. */
struct lock_bucket {
    struct lock_link *observers, *changers;
    struct locker *first, *last; /* the waiters, in the order of their tickets */
    uint32_t waiter_count;
    uint32_t awaited_descents;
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

static inline lock_rights_t lock_rights_of(enum claim_mode mode)
{
    return (mode == CLAIM_INTEND_WRITE ? 0 : RIGHT_OBSERVE) |
           (mode == CLAIM_SHARED ? 0 : RIGHT_CHANGE);
}

/* For the locker's own thread. */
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

enum lock_waiting { LOCK_WAITS, LOCK_REFUSES /* with SH_BUSY, and no message */ };

/* Takes a lock on an object or a root, unless the locker has it. */
sh_status lock_acquire(struct locker *locker, struct lock_request request,
                       enum lock_waiting waiting);

/* Makes the locker a holder, if it is not. */
sh_status lock_intend_to_read(struct locker *locker);

/* The rest is called with the mutex held. */

static inline void lock_link_add(struct lock_link **list, struct lock_link *link,
                                 struct locker *locker)
{
    *link = (struct lock_link){*list, list, locker};
    if (*list)
        (*list)->pointer_to_this = &link->next;
    *list = link;
}

static inline void lock_link_remove(const struct lock_link *link)
{
    *link->pointer_to_this = link->next;
    if (link->next)
        link->next->pointer_to_this = link->pointer_to_this;
}

static inline void lock_filter_raise(const struct locker *locker, struct lock_filter_slot *slot)
{
    /* Only a holder reads without the mutex, so the only holder needs no fence. */
    uint64_t count = atomic_load_explicit(&slot->count, memory_order_relaxed);
    if (locker->heap_modes && locker->table->holder_count == 1)
        atomic_store_explicit(&slot->count, count + 1, memory_order_release);
    else
        atomic_store(&slot->count, count + 1);
}

static inline void lock_filter_lower(struct lock_filter_slot *slot)
{
    uint64_t count = atomic_load_explicit(&slot->count, memory_order_relaxed);
    atomic_store_explicit(&slot->count, count - 1, memory_order_release);
}

/* ---- lock_holders.c ---- */

/* These keep HOLDERS and INDEX. The last two undo lock_holder_grant as the set's own calls do. */
void lock_holder_set_modes(struct locker *locker, unsigned heap_modes);
void lock_holder_grant(struct locker *locker, lock_key_t key, lock_rights_t rights);
void lock_holder_pop_change(struct locker *locker);
void lock_holder_pop(struct locker *locker);

/* The modes that conflict with mode. */
unsigned lock_modes_against(enum claim_mode mode);
bool lock_holds_against(const struct locker *holder, struct lock_request request);

/* Some locker other than asker whose locks conflict with request, or NULL. */
struct locker *lock_find_holder(const struct locker *asker, struct lock_request request);

/* The same, among those that are themselves waiting. */
struct locker *lock_find_waiting_holder(const struct locker *asker, struct lock_request request);

/* ---- lock_queue.c ---- */

/* Returns SH_OK once request may be granted. Before it lets go of the mutex, the caller grants it
 * and then, whatever the result, calls lock_queue_wake. */
sh_status lock_queue_await(struct locker *locker, struct lock_request request,
                           enum lock_waiting waiting);

/* Looks again at the waiters whose blocker is locker. */
void lock_queue_wake(struct locker *locker);

/* Lets go of the mutex, after any call of the two above. */
void lock_table_leave(struct lock_table *table);

/* Whether second must let first have its turn. */
bool lock_goes_before(const struct lock_wait *first, const struct lock_wait *second);

/* ---- lock_cycle.c ---- */

/* Whether a waiter waits for itself. If so, found_behind leads from it round a shortest cycle. */
bool lock_find_cycle(struct locker *start);

/* ---- lock_descent.c ---- */

/* For a locker that is being freed. */
void lock_descent_forget(struct locker *locker);

/* ---- lock_message.c ---- */

/* Each sets the message for a failure of waiter's request. */
void lock_describe_timeout(const struct locker *waiter, const struct locker *blocker)
    __attribute__((cold));
void lock_describe_deadlock(const struct locker *waiter) __attribute__((cold));

#endif
