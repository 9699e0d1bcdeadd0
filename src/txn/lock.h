/* Read and write locks on 64-bit keys, under one lock on the whole heap.
 *
 * A locker is a top-level transaction with its children. One thread uses it at a time.
 */
#ifndef TXN_LOCK_H
#define TXN_LOCK_H

#include "base/thread.h"
#include "log/record.h"

typedef uint64_t lock_key_t; /* not 0: an object's id, or LOCK_KEY_ROOTS plus a bucket of roots */

#define LOCK_KEY_ROOTS ((lock_key_t)1 << 62)

/* These numbers are stored in prepare records. The key of a heap lock is 0. */
enum lock_mode { LOCK_READ = 1, LOCK_WRITE, LOCK_HEAP_SHARED, LOCK_HEAP_EXCLUSIVE };

struct lock_table;
struct locker;

/* The write locks that a locker held at some moment. */
struct lock_mark {
    size_t writes;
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

/* For a child's abort: the write locks taken since mark become read locks. No read lock goes, since
 * the parent may act on what its child saw. */
struct lock_mark locker_mark(const struct locker *locker);
void locker_release_to(struct locker *locker, struct lock_mark mark);

/* Every lock held, intention locks aside. */
sh_status locker_visit(const struct locker *locker, lock_visitor visit, void *context);

/* Locks are released before their commit is durable. So locker_end leaves the end of that commit
 * on what it wrote, and locker_depends_on is at least the greatest such LSN that was left on
 * anything that this locker has locked. locker_depend_on adds one that came by another way. */
lsn_t locker_depends_on(const struct locker *locker);
void locker_depend_on(struct locker *locker, lsn_t commit_end);
void locker_end(struct locker *locker, lsn_t commit_end);

struct lock_stats {
    uint64_t waits, deadlocks, timeouts;
};

struct lock_stats lock_table_stats(struct lock_table *table);

#endif
