/* How children begin, and how all transactions end. The calls mean what their sh_ namesakes do. */
#ifndef TXN_COMMIT_H
#define TXN_COMMIT_H

#include "txn/txn.h"

/* These two take a handle of any level. */
sh_status txn_commit(sh_txn *handle);
sh_status txn_abort(sh_txn *handle);

sh_status txn_begin_child(sh_txn *parent, sh_txn **child);

/* For the innermost handle. If this fails, the child is still open and must be aborted. */
sh_status txn_commit_child(sh_txn *child);
sh_status txn_abort_child(sh_txn *child);

/* Ends the handles of all that are nested in an ancestor. */
void txn_end_descendants(sh_txn *ancestor);

sh_status txn_prepare(sh_txn *handle, const char *name);
sh_status txn_resume(struct txn_table *table, const char *name, sh_txn **handle);

/* Adds the names of the prepared transactions to a list. */
sh_status txn_list_prepared(struct txn_table *table, struct name_list *names);

/* Gives a prepared transaction that recovery has adopted its name and its locks again. */
sh_status txn_restore_prepared(struct txn *txn);

#endif
