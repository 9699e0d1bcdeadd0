/* The lock manager: two-phase locks on 64-bit keys, with deadlock detection.
 *
 * Locking has two levels of granularity. A transaction either locks the whole heap, or takes an
 * intention lock on the heap and then read, write or increment locks on single keys.
 *
 * A locker is the owner of locks: a top-level transaction together with its children. One thread
 * uses it at a time. The invariants are in state.h.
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

/* start_order grows with each new transaction. The victim of a deadlock is the waiter with the
 * greatest one, which is the youngest. txn, began and the calling thread appear in the message of
 * any transaction that times out behind this locker. */
void locker_begin(struct locker *locker, txn_id_t txn, uint64_t start_order, nanos_t began);

/* Marks the locker as a prepared transaction, which messages call by name. The string must last
 * until locker_end. */
void locker_set_name(struct locker *locker, const char *name);

/* Each waits in a queue if it must, and can fail with SH_DEADLOCK, SH_TIMEOUT or SH_NO_MEMORY. The
 * first two also take the intention lock on the heap. Asking again for a held lock is cheap. */
sh_status lock_read(struct locker *locker, lock_key_t key);
sh_status lock_write(struct locker *locker, lock_key_t key);
sh_status lock_heap(struct locker *locker, bool exclusive);

/* For adding to a count. Additions commute, so increment locks conflict with read and write locks
 * but not with each other. A read lock and an increment lock on one key make a write lock. */
sh_status lock_increment(struct locker *locker, lock_key_t key);

/* Whether the locker holds a read or write lock on key. */
bool locker_can_read(const struct locker *locker, lock_key_t key);

/* Whether the holder that would block a write lock on key is a prepared transaction. */
bool lock_is_held_by_prepared(struct locker *asker, lock_key_t key);

/* For a child's abort: the write locks taken since mark become read locks, and the increment locks
 * are released. Read locks stay, since the parent may act on what its child saw. */
struct lock_mark locker_mark(const struct locker *locker);
void locker_release_to(struct locker *locker, struct lock_mark mark);

/* Gives up the read and write locks taken since mark, which turned out not to be needed. */
void locker_retract_to(struct locker *locker, struct lock_mark mark);

/* The locks of a descent into a collection; descent.c explains the protocol. During a descent,
 * lock_read takes no lock. lock_pass and the two lock_try calls never wait: they give SH_BUSY.
 * locker_await_refused then ends the descent and waits for the lock that was refused. */
sh_status locker_begin_descent(struct locker *locker, lock_key_t collection);
sh_status lock_pass(struct locker *locker, lock_key_t key);
sh_status lock_try(struct locker *locker, lock_key_t key, enum lock_mode mode);
sh_status lock_try_to_restructure(struct locker *locker, lock_key_t key);
sh_status locker_await_refused(struct locker *locker);
void locker_end_descent(struct locker *locker);

/* Write-locks a collection's own object, and waits until no descent that has passed it is still
 * running. The caller is not in a descent. */
sh_status lock_to_restructure(struct locker *locker, lock_key_t collection);

/* Visits the locks that a prepare record stores: all but intention and increment locks. */
sh_status locker_visit(const struct locker *locker, lock_visitor visit, void *context);

/* Commit dependencies. A commit releases its locks before its record is durable, so a transaction
 * that then takes one of them must not finish until the log is durable that far.
 *
 * locker_end releases all locks, and stamps each key that the locker could change with commit_end,
 * the LSN just past its commit record, or 0 if it has none. locker_depends_on is at least the
 * greatest stamp on any key that this locker has locked. locker_depend_on adds a dependency that
 * did not come through a lock.
 */
lsn_t locker_depends_on(const struct locker *locker);
void locker_depend_on(struct locker *locker, lsn_t commit_end);
void locker_end(struct locker *locker, lsn_t commit_end);

struct lock_stats {
    uint64_t waits, deadlocks, timeouts;
    uint64_t probes; /* how often one locker was examined for another's request */
};

struct lock_stats lock_table_stats(struct lock_table *table);

#endif
