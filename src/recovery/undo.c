/* The undo pass. Each loser held its locks until the crash, so no two have changed the same object,
 * and they can be rolled back one at a time. That is done by the code of an ordinary abort, whose
 * read barrier finds the objects that a collection has moved. */
#include "recovery/recovery.h"
#include "txn/commit.h"

sh_status recovery_undo(struct txn_table *txns, const struct analysis *analysis)
{
    IN_PHASE(PHASE_UNDO);
    assert(heap_space(txns->heap));
    txns->next_id = max_u64(analysis->next_txn, 1);
    for (size_t i = 0; i < analysis->txns.count; i++) {
        struct txn *txn;
        assert(analysis->txns.items[i].id != 0);
        TRY(txn_adopt(txns, &analysis->txns.items[i], &txn));
        if (txn->log_state.prepare != LSN_NONE) {
            TRY(txn_restore_prepared(txn));
            continue;
        }
        access_open(txn->nesting.top);
        TRY(txn_abort(txn->nesting.top));
    }
    txns->aborts = 0; /* the counter is for the program's own aborts */
    return SH_OK;
}
