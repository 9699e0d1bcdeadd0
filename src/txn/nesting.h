/* Children. A child is a savepoint in its top-level transaction, with a handle of its own. */
#ifndef TXN_NESTING_H
#define TXN_NESTING_H

#include "txn/txn.h"

sh_status txn_begin_child(sh_txn *parent, sh_txn **child);

/* For the innermost handle. If this fails, the child is still open and must be aborted. */
sh_status txn_commit_child(sh_txn *child);
sh_status txn_abort_child(sh_txn *child);

/* Ends the handles of all that are nested in an ancestor. */
void txn_end_descendants(sh_txn *ancestor);

#endif
