/* A count that transactions change without waiting for each other: the sum of several objects,
 * each locked by itself, of which a transaction changes one that is free, as it commits. Increment
 * locks on the tally keep those who change it apart from those who read it.
 */
#ifndef COLLECTIONS_TALLY_H
#define COLLECTIONS_TALLY_H

#include "collections/object.h"

sh_status tally_new(sh_txn *txn, size_t count, sh_ref *tally);
sh_status tally_add(sh_txn *txn, sh_ref tally, int change);

/* The read lock for tally_sum, as descent_visit takes it. */
sh_status tally_visit(sh_txn *txn, sh_ref tally);
sh_status tally_sum(sh_txn *txn, sh_ref tally, size_t *count);

#endif
