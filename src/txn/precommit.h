/* What a transaction does before its commit or prepare record. Its write set is the private
 * copies that sh_write handed out. */
#ifndef TXN_PRECOMMIT_H
#define TXN_PRECOMMIT_H

#include "txn/txn.h"

/* Logs the commit or prepare record, and gives its end. */
typedef sh_status (*outcome_logger)(struct txn *txn, lsn_t *end);

/* Applies the write set, moves what has become reachable out of the nursery, and then calls
 * log_outcome at a moment when no other transaction's tracker can add to this one's work. */
sh_status txn_precommit(struct txn *txn, outcome_logger log_outcome, lsn_t *end);

/* Inside the gate: stores the private copies into their shared objects. */
sh_status txn_apply_write_set(struct txn *txn);

/* Checks what was assigned through the pointers handed out since a child last began or ended. */
sh_status txn_check_assigned(struct txn *txn);

/* Calls tracker_gather for each new reference in bytes, which are that extent of an object. */
sh_status txn_gather_new(struct txn *txn, const struct type *type, struct extent extent,
                         const uint8_t *bytes);

#endif
