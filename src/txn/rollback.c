/* Undoing a transaction, or a child, from memory for what was never logged and from the log for
 * the rest.
 *
 * ORDER  Volatile changes are undone first, so no base-update can join the chain once its undo has
 *        begun. A child's parent may still have changes, so a child holds the volatile latch
 *        throughout, and chains again any base-update of its parent that it had to undo.
 */
#include "txn/txn.h"

sh_status txn_ready_rollback(struct txn *txn)
{
    return LIKELY(txn->log_reader) ? SH_OK
                                   : log_reader_new(txn->heap->pager->log, &txn->log_reader);
}

static sh_status translate_for_undo(struct txn *txn, sh_ref *ref)
{
    return txn_translate(txn, ref, ACTION_FINISH);
}

static sh_status undo_logged(struct txn *txn, lsn_t until)
{
    while (txn->chain.undo_next > until) {
        struct update_body update;
        sh_ref object;
        TRY(txn_read_undo(txn, txn->chain.undo_next, translate_for_undo, &update, &object));
        TRY(update_undo(txn->heap, &txn->chain, &update, object, txn->piece));
    }
    return SH_OK;
}

/* Each one's count then says how many dead ones start there, so that an ancestor's abort does not
 * go through them again. */
static void drop_newborns(struct nursery *nursery, size_t first)
{
    for (size_t i = first, run; i < nursery->objects.count; i += run) {
        struct newborn *newborn = &nursery->objects.items[i];
        run = newborn->type ? 1 : newborn->count;
        newborn->type = NULL;
        newborn->count = (uint32_t)min_u64(nursery->objects.count - i, UINT32_MAX);
    }
}

static void undo_private(struct txn *txn, const struct savepoint *savepoint)
{
    while (txn->rewrites.count > savepoint->rewrites) {
        const struct rewrite *rewrite = &txn->rewrites.items[--txn->rewrites.count];
        struct newborn *newborn = nursery_find(&txn->nursery, rewrite->ref);
        newborn->type = rewrite->type;
        newborn->bytes = rewrite->bytes;
        newborn->saved_by = 0;
        memcpy(rewrite->bytes + rewrite->extent.start, rewrite->old_bytes,
               rewrite->extent.end - rewrite->extent.start);
    }
    drop_newborns(&txn->nursery, savepoint->newborns);
    txn->links.count = min_u64(txn->links.count, savepoint->links);
    txn->copies.count = 0;
    table_clear(&txn->copy_index);
    table_clear(&txn->views);
}

static sh_status chain_again(struct txn *txn, lsn_t undone_after)
{
    struct volatile_area *area = txn->heap->volatiles;
    for (size_t i = 0; i < txn->visit.changes.count; i++) {
        struct change *change = txn->visit.changes.items[i];
        struct entry *entry = &area->entries.items[change->entry];
        if (change->base_update <= undone_after || entry->state < ENTRY_ACCESSIBLE)
            continue;
        TRY(volatile_refresh(area, entry, ACTION_FINISH));
        TRY(tracker_chain_change(&txn->tracker, change));
    }
    return SH_OK;
}

static sh_status undo_shared(struct txn *txn, const struct savepoint *savepoint)
{
    struct volatile_area *area = txn->heap->volatiles;
    if (txn->visit.changes.count == 0 && txn->handles.count == savepoint->handles)
        return undo_logged(txn, savepoint->undo_next);

    volatile_lock(area);
    volatile_end_changes(area, &txn->visit, savepoint->changes, true);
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
    /* The heap is sound even so, but the parent has lost some of its work. */
    if (status == SH_OK && txn->visit.promotions != savepoint->promotions) {
        sh_status chained = chain_again(txn, savepoint->undo_next);
        for (sh_txn *handle = txn->innermost; handle; handle = handle->parent)
            access_doom(handle, chained);
    }
    volatile_unlock(area);
    return status;
}

sh_status txn_roll_back(struct txn *txn, const struct savepoint *savepoint)
{
    undo_private(txn, savepoint);
    return sticky_keep(txn->heap->pager->failure, undo_shared(txn, savepoint));
}
