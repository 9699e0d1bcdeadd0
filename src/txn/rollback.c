/* Rolls back a transaction or a child. Changes to stable objects are undone from the log, newest
 * first, and each undo is logged in a compensation record. All else is undone from memory.
 *
 * VOLATILE_FIRST  Volatile changes are undone before logged ones. A tracker then has nothing for
 *                 which to log a base-update in this transaction's name while its log is being
 *                 undone.
 *
 * A child's parent may still have volatile changes, so a child holds the volatile latch throughout.
 * If an object was promoted during the child, the parent's base-updates for it lie after the
 * savepoint, and are undone with the child's. They are logged again afterwards.
 */
#include "txn/rollback.h"

sh_status txn_ready_rollback(struct txn *txn)
{
    return LIKELY(txn->undo.reader) ? SH_OK
                                    : log_reader_new(txn->heap->pager->log, &txn->undo.reader);
}

static sh_status translate_for_undo(struct txn *txn, sh_ref *ref)
{
    return txn_translate(txn, ref, ACTION_FINISH);
}

static sh_status undo_logged(struct txn *txn, lsn_t until)
{
    while (txn->log_state.undo_next > until) {
        struct update_body update;
        sh_ref object;
        TRY(txn_read_undo(txn, txn->log_state.undo_next, translate_for_undo, &update, &object));
        TRY(update_undo(txn->heap, &txn->log_state, &update, object, txn->piece));
    }
    return SH_OK;
}

/* A failure here leaves the heap sound, but the ancestors have lost some of their work. */
static void undo_private(sh_txn *child)
{
    struct txn *txn = child->txn;
    const struct savepoint *savepoint = &child->savepoint;
    workspace_forgive_lately_retired(&txn->workspace);
    for (sh_txn *handle = txn->nesting.innermost; handle != child->parent; handle = handle->parent)
        access_doom_all(txn, before_images_restore(&handle->before_images, &txn->workspace));
    access_doom_all(txn,
                    workspace_roll_back(&txn->workspace, savepoint->newborns, savepoint->copies));
    txn->links.count = min_u64(txn->links.count, savepoint->links);
}

static sh_status log_base_updates_again(struct txn *txn, const struct savepoint *savepoint)
{
    assert_held(LATCH_VOLATILE);
    struct volatile_area *area = txn->heap->volatiles;
    for (size_t i = savepoint->promoted; i < txn->volatile_state.promoted.count; i++) {
        struct entry *entry = &area->entries.items[txn->volatile_state.promoted.items[i]];
        TRY(volatile_refresh(area, entry, ACTION_FINISH));
        for (struct change *change = entry->latest; change; change = change->earlier)
            TRY(tracker_log_change(&txn->tracker, change));
    }
    return SH_OK;
}

static sh_status undo_shared(struct txn *txn, const struct savepoint *savepoint)
{
    struct volatile_area *area = txn->heap->volatiles;
    if (txn->volatile_state.changes.count == 0 && txn->handles.count == savepoint->handles)
        return undo_logged(txn, savepoint->undo_next);

    volatile_lock(area);
    volatile_end_changes(area, &txn->volatile_state, savepoint->changes, true);
    while (txn->handles.count > savepoint->handles) {
        struct handle *handle = handle_find(area, txn->handles.items[--txn->handles.count]);
        if (handle)
            handle->ref = REF_DEAD;
    }
    if (savepoint->changes == 0) {
        volatile_unlock(area);
        return undo_logged(txn, savepoint->undo_next);
    }
    sh_status status = undo_logged(txn, savepoint->undo_next);
    if (status == SH_OK)
        access_doom_all(txn, log_base_updates_again(txn, savepoint));
    volatile_unlock(area);
    return status;
}

sh_status txn_roll_back(sh_txn *handle)
{
    assert_held(LATCH_GATE);
    struct txn *txn = handle->txn;
    root_removals_undo(&txn->root_removals, handle->serial);
    if (handle->parent)
        undo_private(handle);
    return sticky_keep(txn->heap->pager->failure, undo_shared(txn, &handle->savepoint));
}
