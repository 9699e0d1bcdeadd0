/* Runs the passes in order, both for an open and for the tools that inspect a heap. */
#include "recovery/recovery.h"

static sh_status end_step(struct recovery_observer observer, enum recovery_step step,
                          sh_status status)
{
    assert_not_held(LATCH_PAGER);
    return observer.after_step ? observer.after_step(observer.context, step, status) : status;
}

sh_status recovery_run(struct txn_table *txns, struct collector *collector,
                       struct recovery_observer observer, struct analysis *analysis)
{
    struct heap *heap = txns->heap;
    TRY(end_step(observer, RECOVERY_ANALYSIS,
                 recovery_analyse(heap->pager->log, &heap->types, analysis)));
    TRY(end_step(observer, RECOVERY_REDO, recovery_redo(heap, analysis)));
    TRY(end_step(observer, RECOVERY_STRAYS, pager_remove_strays(heap->pager)));
    /* Undo reaches objects through the read barrier, so the collector must be running first. */
    collector_reset_state(collector);
    return end_step(observer, RECOVERY_UNDO, recovery_undo(txns, analysis));
}
