/* The calls that make and change objects.
 *
 * The program never writes to a shared object. sh_store changes it in place, a logged piece at a
 * time. sh_write hands out a private copy, whose changes take the same path later.
 *
 * ONECOPY  An object has at most one private copy in a transaction, and every call uses it.
 */
#include "txn/place.h"

static sh_status make_object(struct txn *txn, const sh_type *given, size_t count, sh_ref *ref,
                             void **pointer)
{
    const struct type *type;
    TRY(txn_bind(txn, given, &type));
    if (!ref)
        return FAIL(SH_INVALID, "sh_new needs a place for the reference, not NULL");
    if (count > type->count_max)
        return FAIL(SH_INVALID,
                    "%zu elements of type %s would pass the limit of 2 GiB for an object", count,
                    type->description.name);
    *pointer = nursery_new(&txn->nursery, type, count, ref);
    return *pointer ? SH_OK : SH_NO_MEMORY;
}

void *access_new(sh_txn *handle, const sh_type *type, size_t count, sh_ref *ref)
{
    void *pointer = NULL;
    if (ref)
        *ref = SH_NULL;
    if (access_check_writable(handle) == SH_OK)
        access_doom(handle, make_object(handle->txn, type, count, ref, &pointer));
    return pointer;
}

/* place_lock, which for the usual object finds it only once. */
static sh_status lock_to_write(struct txn *txn, const sh_type *given, const struct type *type,
                               sh_ref ref, struct place *place)
{
    struct space *space = heap_space(txn->heap);
    size_t count;
    heap_prefetch_for_change(txn->heap, ref);
    const uint8_t *header = place_find_quickly(txn, space, given, ref, PIN_SCRATCH, &count);
    object_id_t id = header ? header_cell(header) : 0;
    if (!cell_is_id(id) || type->immutable)
        return place_lock(txn, ref, LOCK_WRITE, place);
    if (txn->locks_objects)
        TRY(lock_write(txn->locker, id));
    txn_stress(txn);
    if (UNLIKELY(heap_space(txn->heap) != space || header_cell(header) != id))
        return place_find(txn, ref, place);
    *place = (struct place){.object = {ref, type, count, id}, .space = space};
    return SH_OK;
}

/* Finds and locks an object, and gives it the program's shape. */
static sh_status open_to_write(sh_txn *handle, const sh_type *given, sh_ref ref,
                               struct place *place)
{
    struct txn *txn = handle->txn;
    const struct type *type;
    TRY(txn_bind(txn, given, &type));
    TRY(lock_to_write(txn, given, type, ref, place));
    txn->epoch++;
    table_clear(&txn->views);
    if (!place->newborn) {
        if (place->object.type->immutable && type_same_name(place->object.type, type))
            return FAIL(SH_INVALID,
                        "type %s is immutable: only the transaction that made an object writes it",
                        type->description.name);
        TRY(place_check_writable(txn, place));
    }
    return LIKELY(place->object.type == type) ? SH_OK : place_reshape(handle, place, type);
}

static sh_status make_copy(struct txn *txn, const struct place *place, void **pointer)
{
    uint64_t size_bytes = payload_bytes(place->object.type, place->object.count);
    TRY(ARRAY_RESERVE(&txn->copies, 1));
    uint8_t *bytes = arena_take_dirty(&txn->nursery.arena, max_u64(size_bytes, 1));
    if (!bytes)
        return SH_NO_MEMORY;
    TRY(place_load(txn, place, extent_of(0, size_bytes), bytes));
    TRY(table_put(&txn->copy_index, place->object.cell, txn->copies.count));
    txn->copies.items[txn->copies.count++] = (struct copy){
        .object = place->object, .space = place->space, .bytes = bytes, .size_bytes = size_bytes};
    txn->reads_plainly = false;
    *pointer = bytes;
    return SH_OK;
}

static sh_status write_object(sh_txn *handle, const sh_type *given, sh_ref ref, void **pointer)
{
    struct place place;
    if (ref.bits == 0)
        return txn_bind(handle->txn, given, &place.object.type);
    TRY(open_to_write(handle, given, ref, &place));
    if (place.newborn) {
        TRY(place_save(handle, &place,
                       extent_of(0, place.object.type->size_bytes * place.object.count)));
        *pointer = place.newborn->bytes;
        return SH_OK;
    }
    const struct copy *copy = txn_copy_of(handle->txn, place.object.cell);
    if (!copy)
        return make_copy(handle->txn, &place, pointer);
    *pointer = copy->bytes;
    return SH_OK;
}

void *access_write(sh_txn *handle, const sh_type *type, sh_ref ref)
{
    void *pointer = NULL;
    if ((ref.bits == 0 ? access_check(handle) : access_check_writable(handle)) == SH_OK)
        access_doom(handle, write_object(handle, type, ref, &pointer));
    return pointer;
}

static sh_status store_piece(struct txn *txn, struct place *place, struct extent part)
{
    TRY(place_admit(txn, place->object.type, part, txn->piece));
    TRY(place_refind(txn, place));
    return place_store(txn, place, &(struct patch){part.start, txn->piece, part.end - part.start},
                       1);
}

sh_status place_store_range(struct txn *txn, struct place *place, struct extent extent,
                            const void *from)
{
    /* The source may be an sh_read pointer into this very object. */
    const uint8_t *view =
        place->space ? place->space->view + object_payload(&place->object) : place->view;
    uint64_t size_bytes = extent.end - extent.start;
    bool backwards = (uintptr_t)(view + extent.start) - (uintptr_t)from < size_bytes;

    uint64_t pieces = (size_bytes + PIECE_BYTES - 1) / PIECE_BYTES;
    for (uint64_t i = 0; i < pieces; i++) {
        uint64_t at = (backwards ? pieces - 1 - i : i) * PIECE_BYTES;
        struct extent part = extent_of(extent.start + at, min_u64(PIECE_BYTES, size_bytes - at));
        /* It may also trap, so it is copied before any latch is taken. */
        memcpy(txn->piece, (const uint8_t *)from + at, part.end - part.start);
        txn_enter_gate(txn);
        sh_status status = store_piece(txn, place, part);
        txn_leave_gate(txn);
        TRY(status);
    }
    return SH_OK;
}

static sh_status store(sh_txn *handle, const sh_type *given, sh_ref ref, size_t first, size_t count,
                       const void *from)
{
    struct txn *txn = handle->txn;
    struct place place;
    if (ref.bits == 0)
        return FAIL(SH_INVALID, "cannot store to a null reference");
    TRY(open_to_write(handle, given, ref, &place));
    TRY(place_check_range(&place, first, count, from));
    const struct type *type = place.object.type;
    struct extent extent = extent_of(first * type->size_bytes, count * type->size_bytes);
    const struct copy *copy = place.newborn ? NULL : txn_copy_of(txn, place.object.cell);
    if (!place.newborn && !copy)
        return place_store_range(txn, &place, extent, from);

    if (place.newborn)
        TRY(place_save(handle, &place, extent));
    uint8_t *to = (copy ? copy->bytes : place.newborn->bytes) + extent.start;
    if (count > 0)
        memmove(to, from, extent.end - extent.start);
    return place_admit(txn, type, extent, to);
}

sh_status access_store(sh_txn *handle, const sh_type *type, sh_ref ref, size_t first, size_t count,
                       const void *from)
{
    TRY(access_check_writable(handle));
    return access_doom(handle, store(handle, type, ref, first, count, from));
}
