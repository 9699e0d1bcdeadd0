/* Rewrites an object in the shape that the program writes it in.
 *
 * A new object gets other bytes. A shared one gets a stable body with the same id, and becomes a
 * stub, as CELL of heap/object.h says. Either way the bytes that the program had are superseded.
 */
#include "heap/convert.h"
#include "txn/place.h"

static void supersede(struct copy *copy)
{
    copy->superseded = true;
    copy->superseded_crc = crc_extend(0, copy->bytes, copy->size_bytes);
}

static sh_status reshape_new(sh_txn *handle, struct place *place, const struct type *type)
{
    struct newborn *newborn = place->newborn;
    struct txn *txn = handle->txn;
    TRY(ARRAY_RESERVE(&txn->copies, 1));
    TRY(place_save(handle, place, extent_of(0, 0)));
    uint8_t *bytes = arena_take(&txn->nursery.arena, max_u64(type->size_bytes * newborn->count, 1));
    if (!bytes)
        return SH_NO_MEMORY;
    convert_elements(newborn->type, newborn->bytes, type, bytes, newborn->count);
    struct copy *old = &txn->copies.items[txn->copies.count++];
    *old = (struct copy){.object = place->object,
                         .bytes = newborn->bytes,
                         .size_bytes = payload_bytes(newborn->type, newborn->count)};
    supersede(old);
    newborn->type = place->object.type = type;
    place->view = newborn->bytes = bytes;
    return SH_OK;
}

/* The old object becomes a stub by an ordinary update of its cell, so an abort brings it back. */
static sh_status replace_body(struct txn *txn, struct place *place, struct object *body,
                              uint8_t *bytes)
{
    const struct object *old = &place->object;
    uint64_t size_bytes = payload_bytes(body->type, body->count);
    TRY(place_load(txn, place, extent_of(0, old->type->size_bytes * old->count),
                   bytes + size_bytes));
    convert_elements(old->type, bytes + size_bytes, body->type, bytes, old->count);

    txn->reshaped = true;
    TRY(base_place(txn->heap, txn->chain.id, body));
    TRY(base_fill(txn->heap, txn->chain.id, body, extent_of(0, size_bytes), bytes));
    txn->tracker.promoted_bytes += object_bytes(body);
    for (uint64_t at = 0; at < size_bytes; at += PIECE_BYTES)
        TRY(place_note_links(
            txn, body, (struct patch){at, bytes + at, min_u64(PIECE_BYTES, size_bytes - at)}));
    return update_apply(txn->heap, &txn->chain, old,
                        &(struct patch){CELL_OFFSET, &body->ref, sizeof body->ref}, 1);
}

static sh_status reshape_shared(struct txn *txn, struct place *place, const struct type *type)
{
    /* Only a stable object has a cell, so a volatile one is promoted first. */
    sh_ref ref = place->object.ref;
    TRY(heap_check_writable(txn->heap));
    if (!place->space)
        TRY(tracker_promote_shared(&txn->tracker, &ref));
    TRY(place_find(txn, ref, place));

    struct object body = {SH_NULL, type, place->object.count, place->object.cell};
    uint8_t *bytes = alloc_zeroed(payload_bytes(type, body.count) +
                                  payload_bytes(place->object.type, body.count));
    if (!bytes)
        return SH_NO_MEMORY;
    sh_status status = replace_body(txn, place, &body, bytes);
    alloc_free(bytes);
    place->object = body;
    return status;
}

sh_status place_reshape(sh_txn *handle, struct place *place, const struct type *type)
{
    struct txn *txn = handle->txn;
    TRY(convert_check(place->object.type, type));
    TRY(convert_check_count(type, place->object.count));
    if (place->newborn)
        return reshape_new(handle, place, type);

    txn_enter_gate(txn);
    struct copy *copy = txn_copy_of(txn, place->object.cell);
    sh_status status = copy ? txn_flush_copy(txn, copy, false) : SH_OK;
    if (copy) {
        supersede(copy);
        table_remove(&txn->copy_index, place->object.cell);
    }
    if (status == SH_OK)
        status = reshape_shared(txn, place, type);
    txn_leave_gate(txn);
    return status;
}
