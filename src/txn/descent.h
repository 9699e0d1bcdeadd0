/* A descent from the top of a collection, which keeps locks only on the parts that it stops at.
 *
 * It calls descent_begin, and descent_visit before it reads each further part. Until the
 * descent ends, access_read_part takes no lock, and nobody else changes a part that has been
 * visited. Afterwards, that holds only for the parts that were locked.
 */
#ifndef TXN_DESCENT_H
#define TXN_DESCENT_H

#include "txn/lock/lock.h"

enum visit_mode {
    VISIT_PASS,       /* takes no lock; the part is changed only after VISIT_RESTRUCTURE */
    VISIT_READ,       /* a read lock */
    VISIT_WRITE,      /* a write lock, on a part that no descent passes */
    VISIT_RESTRUCTURE /* a write lock; the part may be changed once this descent has ended */
};

/* The handle is usable, here and below. These two give SH_BUSY, with no message, where they would
 * have to wait. The first passes the collection's own object. The second may also be called outside
 * a descent, to try for a read or write lock. */
sh_status descent_begin(sh_txn *handle, const sh_type *type, sh_ref collection);
sh_status descent_visit(sh_txn *handle, const sh_type *type, sh_ref part, enum visit_mode mode);

/* Ends the descent, and waits for what gave SH_BUSY. Unless that fails, the descent must begin
 * again. */
sh_status descent_wait(sh_txn *handle);
void descent_end(sh_txn *handle); /* whether or not one has begun */

/* Gives up the locks of the visits since a mark. Their parts must not have been changed, and
 * nothing that the program can tell may depend on them. */
struct lock_mark descent_mark(const sh_txn *handle);
void descent_retract(sh_txn *handle, struct lock_mark mark);

/* The rest are for use outside a descent. */

/* VISIT_RESTRUCTURE for the collection's own object, but it waits. */
sh_status descent_lock_collection(sh_txn *handle, const sh_type *type, sh_ref collection);

/* What is locked for an object, even an immutable one. It is 0 if no lock is needed: the object is
 * new, or the whole heap is locked. Null gives 0 too, and is left for the read that follows to
 * report. */
sh_status descent_key(sh_txn *handle, const sh_type *type, sh_ref ref, lock_key_t *key);

/* Whether the transaction can read the object without taking another lock. */
sh_status descent_is_locked(sh_txn *handle, const sh_type *type, sh_ref part, bool *locked);

/* Whether a prepared transaction is what keeps this one from writing the object. */
sh_status descent_is_in_doubt(sh_txn *handle, const sh_type *type, sh_ref part, bool *in_doubt);

#endif
