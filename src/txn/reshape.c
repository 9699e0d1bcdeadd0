/* Rewrites a shared object in the shape that the program writes it in.
 *
 * The object gets a stable body with the same id, and its old body becomes a stub, as CELL of
 * heap/object.h says.
 *
 * SHORT  A chain of stubs does not grow with the changes of shape. A writer points the first stub
 * at the committed body, and a transaction adds at most two bodies: one for its first sh_store, and
 * one for its private copy, which takes every later change of shape.
 */
#include "txn/resolve.h"

bool place_was_reshaped(const struct txn *txn, const struct place *place)
{
    return table_find(&txn->reshaped_ids, place->object.cell) != NULL;
}

sh_status place_shorten_stubs(struct txn *txn, sh_ref ref, struct place *place)
{
    if (place_was_reshaped(txn, place))
        return SH_OK;
    txn_enter_gate(txn);
    sh_status status = place_find(txn, ref, place);
    if (status == SH_OK && place->has_shortcut)
        status = base_redirect(txn->heap, txn->chain.id, place->first_stub, place->object.ref);
    txn_leave_gate(txn);
    return status;
}

sh_status place_make_stable(struct txn *txn, struct place *place)
{
    sh_ref ref = place->object.ref;
    if (!place->space)
        TRY(tracker_promote_shared(&txn->tracker, &ref));
    return place_find(txn, ref, place);
}

/* The old body becomes a stub by an ordinary update of its cell, so an abort brings it back. */
sh_status place_replace_body(struct txn *txn, struct place *place, const struct type *type,
                             const uint8_t *elements)
{
    struct object body = {SH_NULL, type, place->object.count, place->object.cell};
    uint64_t size_bytes = payload_bytes(type, body.count);
    txn->reshaped = true;
    TRY(base_create(txn->heap, txn->chain.id, &body, elements));
    txn->tracker.promoted_bytes += object_bytes(&body);
    for (uint64_t at = 0; at < size_bytes; at += PIECE_BYTES)
        TRY(place_note_links(
            txn, &body, (struct patch){at, elements + at, min_u64(PIECE_BYTES, size_bytes - at)}));
    TRY(update_apply(txn->heap, &txn->chain, &place->object,
                     &(struct patch){CELL_OFFSET, &body.ref, sizeof body.ref}, 1));
    place->object = body;
    return SH_OK;
}

static sh_status convert_and_replace(struct txn *txn, struct place *place, const struct type *type,
                                     uint8_t *elements)
{
    TRY(table_put(&txn->reshaped_ids, place->object.cell, true));
    TRY(place_make_stable(txn, place));
    TRY(place_load_as(txn, place, type, 0, place->object.count, elements));
    return place_replace_body(txn, place, type, elements);
}

sh_status place_reshape(struct txn *txn, struct place *place, const struct type *type)
{
    uint8_t *elements = alloc_zeroed(payload_bytes(type, place->object.count));
    if (!elements)
        return SH_NO_MEMORY;
    txn_enter_gate(txn);
    sh_status status = convert_and_replace(txn, place, type, elements);
    txn_leave_gate(txn);
    alloc_free(elements);
    return status;
}
