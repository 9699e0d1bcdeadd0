/* A tally is a count that transactions can change without waiting for each other.
 *
 * The count is the sum of several objects, its shares, each with its own lock. A transaction puts
 * its change off until it commits, and then adds it to a share that nobody else has locked.
 * Meanwhile it holds an increment lock on the tally, which conflicts only with readers of the
 * count.
 */
#ifndef COLLECTIONS_TALLY_H
#define COLLECTIONS_TALLY_H

#include "collections/object.h"

sh_status tally_new(sh_txn *txn, size_t count, sh_ref *tally);
sh_status tally_add(sh_txn *txn, sh_ref tally, int change);

/* Tries for the read lock that tally_sum needs, as a step of a descent. */
sh_status tally_visit(sh_txn *txn, sh_ref tally);
sh_status tally_sum(sh_txn *txn, sh_ref tally, size_t *count);

#endif
