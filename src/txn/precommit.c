/* The pre-commit: what a transaction does before its commit or prepare record.
 *
 *   1. It applies its write set.
 *   2. It promotes the new and volatile objects that it has linked into stable ones.
 *   3. It publishes the new objects that it has linked into volatile ones, or given handles to.
 *
 * OUTCOME_LAST  Until that record is logged, another transaction's tracker may promote a volatile
 *               object that this one has changed. Its changed slots are then stable slots, and step
 *               2 must be repeated for them. So the record is logged under the volatile latch, once
 *               no such object is left.
 */
#include "txn/precommit.h"

#include "txn/resolve.h"

static sh_status promote_link(struct txn *txn, struct link link)
{
    /* Stubs are not followed. The collector scans a stub's slots too, so they must be stable. */
    struct location where = {0};
    struct extent extent = extent_of(link.offset, link.size_bytes);
    TRY(heap_locate(txn->tracker.reader, link.object, &where.space, &where.object));
    TRY(location_load(txn, &where, extent, txn->piece));
    TRY(txn_gather_new(txn, where.object.type, extent, txn->piece));

    struct extent changed = {extent.end, 0};
    uint64_t offset;
    for (struct slots slots = slots_in(where.object.type, extent.start, extent.end);
         slots_next(&slots, &offset);) {
        sh_ref ref = load_ref(txn->piece + (offset - extent.start));
        if (ref_kind(ref) < REF_VOLATILE)
            continue;
        TRY(tracker_blame(tracker_promote(&txn->tracker, &ref), where.object.type, offset));
        store_ref(txn->piece + (offset - extent.start), ref);
        changed = (struct extent){min_u64(changed.start, offset), offset + sizeof ref};
    }
    if (changed.end == 0)
        return SH_OK;
    return location_store(txn, &where,
                          &(struct patch){changed.start,
                                          txn->piece + (changed.start - extent.start),
                                          changed.end - changed.start},
                          1);
}

static sh_status promote_links(struct txn *txn)
{
    for (size_t i = 0; i < txn->links.count; i++)
        TRY(promote_link(txn, txn->links.items[i]));
    txn->links.count = 0;
    return SH_OK;
}

static sh_status publish_change(struct txn *txn, const struct change *change)
{
    struct volatile_area *area = txn->heap->volatiles;
    struct entry *entry = &area->entries.items[change->entry];
    struct extent extent = extent_of(change->offset, change->size_bytes);
    TRY(volatile_refresh(area, entry, ACTION_WORK));
    if (entry->state >= ENTRY_ACCESSIBLE)
        return entry->type->run_count > 0 ? txn_add_link(txn, entry->stable, extent) : SH_OK;

    const struct type *type = entry->type;
    uint8_t *bytes = entry->bytes;
    uint64_t offset;
    for (struct slots slots = slots_in(type, extent.start, extent.end);
         slots_next(&slots, &offset);) {
        sh_ref ref = load_ref(bytes + offset);
        if (ref_kind(ref) != REF_NEW)
            continue;
        TRY(tracker_blame(tracker_publish(&txn->tracker, &ref), type, offset));
        store_ref(bytes + offset, ref);
    }
    return SH_OK;
}

static sh_status publish_changes(struct txn *txn)
{
    assert_held(LATCH_VOLATILE);
    for (size_t i = 0; i < txn->volatile_state.changes.count; i++)
        TRY(publish_change(txn, txn->volatile_state.changes.items[i]));
    for (size_t i = 0; i < txn->handles.count; i++) {
        struct handle *handle = handle_find(txn->heap->volatiles, txn->handles.items[i]);
        if (handle && ref_kind(handle->ref) == REF_NEW)
            TRY(tracker_publish(&txn->tracker, &handle->ref));
    }
    return SH_OK;
}

/* Promoting the target of a link may promote another object that this transaction has changed, and
 * so on down a list. The volatile latch is let go of while links are promoted. */
static sh_status promote_until_done(struct txn *txn)
{
    assert_held(LATCH_VOLATILE);
    struct volatile_area *area = txn->heap->volatiles;
    for (size_t next = txn->volatile_state.promoted.count; txn->links.count > 0;) {
        volatile_unlock(area);
        sh_status status = promote_links(txn);
        volatile_lock(area);
        TRY(status);
        for (; next < txn->volatile_state.promoted.count; next++) {
            const struct entry *entry =
                &area->entries.items[txn->volatile_state.promoted.items[next]];
            for (const struct change *change = entry->latest; change; change = change->earlier)
                TRY(publish_change(txn, change));
        }
    }
    return SH_OK;
}

static sh_status precommit_in_gate(struct txn *txn, outcome_logger log_outcome, lsn_t *end)
{
    TRY(workspace_check_retired(&txn->workspace));
    TRY(txn_apply_write_set(txn));
    TRY(promote_links(txn));
    if (txn->volatile_state.changes.count == 0 && txn->handles.count == 0)
        return log_outcome(txn, end);

    struct volatile_area *area = txn->heap->volatiles;
    volatile_lock(area);
    sh_status status = publish_changes(txn);
    if (status == SH_OK)
        status = promote_until_done(txn);
    if (status == SH_OK)
        status = log_outcome(txn, end);
    volatile_unlock(area);
    return status;
}

sh_status txn_precommit(struct txn *txn, outcome_logger log_outcome, lsn_t *end)
{
    txn_enter_gate(txn);
    sh_status status = precommit_in_gate(txn, log_outcome, end);
    txn_leave_gate(txn);
    return status;
}
