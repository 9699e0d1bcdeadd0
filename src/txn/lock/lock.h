/* Read, write and increment locks on 64-bit keys, under one lock on the whole heap.
 *
 * A locker is a top-level transaction with its children. One thread uses it at a time.
 */
#ifndef TXN_LOCK_LOCK_H
#define TXN_LOCK_LOCK_H

#include "log/record.h"
#include "os/thread.h"

typedef uint64_t lock_key_t; /* not 0: an object's id, or LOCK_KEY_ROOTS plus a bucket of roots */

#define LOCK_KEY_ROOTS ((lock_key_t)1 << 62)

/* These numbers are stored in prepare records. The key of a heap lock is 0. */
enum lock_mode { LOCK_READ = 1, LOCK_WRITE, LOCK_HEAP_SHARED, LOCK_HEAP_EXCLUSIVE };

struct lock_table;
struct locker;

/* The locks that a locker held at some moment. */
struct lock_mark {
    size_t keys, writes;
};

typedef sh_status (*lock_visitor)(lock_key_t key, enum lock_mode mode, void *context);

sh_status lock_table_new(nanos_t timeout, struct lock_table **table);
void lock_table_free(struct lock_table *table);

/* A locker serves one transaction after another, and keeps its memory between them. */
sh_status locker_new(struct lock_table *table, struct locker **locker);
void locker_free(struct locker *locker); /* releases its locks; NULL is fine */

/* In a deadlock, the waiter of the greatest age number, the youngest, is the victim. txn, the
 * calling thread and began appear in the message of whoever times out behind this locker. */
void locker_begin(struct locker *locker, txn_id_t txn, uint64_t age, nanos_t began);

/* Messages then name it as a prepared transaction. name lasts until locker_end. */
void locker_set_name(struct locker *locker, const char *name);

/* Each waits in turn, and fails with SH_DEADLOCK, SH_TIMEOUT or SH_NO_MEMORY. The first two take
 * the intention lock on the heap that they need. A lock that is already held costs little. */
sh_status lock_read(struct locker *locker, lock_key_t key);
sh_status lock_write(struct locker *locker, lock_key_t key);
sh_status lock_heap(struct locker *locker, bool exclusive);

/* For adding to a count. Increment locks conflict with read and write locks, but not with each
 * other. With a read lock on the same key, it is a write lock. */
sh_status lock_increment(struct locker *locker, lock_key_t key);

bool locker_can_read(const struct locker *locker, lock_key_t key);

/* Whether a prepared transaction is in the way of a write lock. */
bool lock_is_held_by_prepared(struct locker *asker, lock_key_t key);

/* For a child's abort: the write locks taken since mark become read locks, and its increment locks
 * go. No read lock goes, since the parent may act on what its child saw. */
struct lock_mark locker_mark(const struct locker *locker);
void locker_release_to(struct locker *locker, struct lock_mark mark);

/* Gives up the read and write locks taken since mark, which turned out not to be needed. */
void locker_retract_to(struct locker *locker, struct lock_mark mark);

/* The locks of a descent into a collection, as descent.h describes it. During one, lock_read takes
 * no lock. The next three give SH_BUSY where they would wait, and locker_await_refused then waits.
 */
sh_status locker_begin_descent(struct locker *locker, lock_key_t collection);
sh_status lock_pass(struct locker *locker, lock_key_t key);
sh_status lock_try(struct locker *locker, lock_key_t key, enum lock_mode mode);
sh_status lock_try_to_restructure(struct locker *locker, lock_key_t key);
sh_status locker_await_refused(struct locker *locker);
void locker_end_descent(struct locker *locker);

/* Outside a descent: a write lock on a collection's own object, which descents pass. */
sh_status lock_to_restructure(struct locker *locker, lock_key_t collection);

/* Every lock held, but for intention and increment locks. */
sh_status locker_visit(const struct locker *locker, lock_visitor visit, void *context);

/* Locks are released before their commit is durable. So locker_end leaves the end of that commit
 * on what it wrote, and locker_depends_on is at least the greatest such LSN that was left on
 * anything that this locker has locked. locker_depend_on adds one that came by another way. */
lsn_t locker_depends_on(const struct locker *locker);
void locker_depend_on(struct locker *locker, lsn_t commit_end);
void locker_end(struct locker *locker, lsn_t commit_end);

struct lock_stats {
    uint64_t waits, deadlocks, timeouts;
    uint64_t probes; /* times that one locker was looked at on behalf of another */
};

struct lock_stats lock_table_stats(struct lock_table *table);

#endif
