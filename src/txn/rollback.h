/* Undoing a transaction's work, and reading its undo information back from the log. */
#ifndef TXN_ROLLBACK_H
#define TXN_ROLLBACK_H

#include "txn/txn.h"

/* Before the first change, allocates what a rollback will need, so that it cannot fail for that. */
sh_status txn_ready_rollback(struct txn *txn);

/* Inside the gate: undoes the work of a handle and of all that are nested in it. If that fails, the
 * heap has failed. */
sh_status txn_roll_back(sh_txn *handle);

/* Reads a record of the transaction. SH_CORRUPT unless it is of the given type. */
sh_status txn_read_record(struct txn *txn, lsn_t lsn, enum record_type type, struct record *record);

/* Makes a reference from undo information name the current space. */
sh_status txn_translate(struct txn *txn, sh_ref *ref, enum action action);

/* Reads the transaction's update at lsn, and leaves the old value in txn->piece. Calls translate on
 * the reference to the object, and on each reference in that value. */
sh_status txn_read_undo(struct txn *txn, lsn_t lsn, sh_status (*translate)(struct txn *, sh_ref *),
                        struct update_body *update, sh_ref *object);

/* For an adopted transaction: reads its undo translation table from its utr records. */
sh_status txn_load_translations(struct txn *txn);

#endif
