/* The undo pass. Losers held their locks to the end, so each can be rolled back on its own, by the
 * same code as an abort, on top of the read barrier. */
#include "recovery/recovery.h"

sh_status recovery_undo(struct txn_table *txns, const struct analysis *analysis, uint64_t *undone)
{
    IN_PHASE(PHASE_UNDO);
    txns->next_id = max_u64(analysis->next_txn, 1);
    for (size_t i = 0; i < analysis->txns.count; i++) {
        struct txn *txn;
        TRY(txn_adopt(txns, &analysis->txns.items[i], &txn));
        if (txn->log_state.prepare != LSN_NONE) {
            TRY(txn_restore_prepared(txn));
            continue;
        }
        access_open(txn->top);
        TRY(txn_abort(txn->top));
        ++*undone;
    }
    txns->aborts = 0;
    return SH_OK;
}
