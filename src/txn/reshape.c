/* Rewrites a shared object in the shape that the program writes it in.
 *
 * The object gets a stable body with the same id, and its old body becomes a stub, as CELL of
 * heap/object.h says.
 *
 * SHORT_STUBS  A chain of stubs does not grow with the changes of shape. A writer points the first
 *              stub at the committed body, and a transaction adds at most two bodies: one for its
 *              first sh_store, and one for its private copy, which takes every later change of
 *              shape.
 */
#include "txn/resolve.h"

bool location_was_reshaped(const struct txn *txn, const struct location *where)
{
    return table_find(&txn->workspace.reshaped_ids, where->object.cell) != NULL;
}

sh_status location_shorten_stubs(struct txn *txn, sh_ref ref, struct location *where)
{
    if (location_was_reshaped(txn, where))
        return SH_OK;
    txn_enter_gate(txn);
    sh_status status = resolve(txn, ref, where);
    if (status == SH_OK && where->has_shortcut)
        status = stub_redirect(txn->heap, txn->log_state.id, where->first_stub, where->object.ref);
    txn_leave_gate(txn);
    return status;
}

sh_status location_make_stable(struct txn *txn, struct location *where)
{
    assert_held(LATCH_GATE);
    sh_ref ref = where->object.ref;
    if (!where->space)
        TRY(tracker_promote_shared(&txn->tracker, &ref));
    return resolve(txn, ref, where);
}

/* The old body becomes a stub by an ordinary update of its cell, so an abort brings it back. */
sh_status location_replace_body(struct txn *txn, struct location *where, const struct type *type,
                                const uint8_t *elements)
{
    assert_held(LATCH_GATE);
    assert(where->space);
    struct object body = {SH_NULL, type, where->object.count, where->object.cell};
    uint64_t size_bytes = payload_bytes(type, body.count);
    txn->reshaped = true;
    TRY(promote_create(txn->heap, txn->log_state.id, &body, elements));
    txn->tracker.promoted_bytes += object_bytes(&body);
    for (uint64_t at = 0; at < size_bytes; at += PIECE_BYTES)
        TRY(location_add_links(
            txn, &body, (struct patch){at, elements + at, min_u64(PIECE_BYTES, size_bytes - at)}));
    TRY(update_apply(txn->heap, &txn->log_state, &where->object,
                     &(struct patch){CELL_OFFSET, &body.ref, sizeof body.ref}, 1));
    where->object = body;
    return SH_OK;
}

static sh_status convert_and_replace(struct txn *txn, struct location *where,
                                     const struct type *type, uint8_t *elements)
{
    TRY(table_put(&txn->workspace.reshaped_ids, where->object.cell, true));
    TRY(location_make_stable(txn, where));
    TRY(location_load_as(txn, where, type, 0, where->object.count, elements));
    return location_replace_body(txn, where, type, elements);
}

sh_status location_reshape(struct txn *txn, struct location *where, const struct type *type)
{
    uint8_t *elements = alloc_zeroed(payload_bytes(type, where->object.count));
    if (!elements)
        return SH_NO_MEMORY;
    txn_enter_gate(txn);
    sh_status status = convert_and_replace(txn, where, type, elements);
    txn_leave_gate(txn);
    alloc_free(elements);
    return status;
}
