/* The calls that make and change objects.
 *
 * The program never writes to a shared object. sh_store changes it in place, a logged piece at a
 * time. sh_write hands out a private copy, whose changes take the same path at the commit.
 */
#include "heap/convert.h"
#include "txn/resolve.h"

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
    *pointer = nursery_new(&txn->nursery, type, count, txn->nesting.innermost->serial, ref);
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

/* resolve_and_lock, which for the usual object finds it only once. */
static sh_status lock_to_write(struct txn *txn, const sh_type *given, const struct type *type,
                               sh_ref ref, struct location *where)
{
    struct space *space = heap_space(txn->heap);
    size_t count;
    heap_prefetch_for_change(txn->heap, ref);
    const uint8_t *header = resolve_cached(txn, space, given, ref, PIN_SCRATCH, &count);
    object_id_t id = header ? header_cell(header) : 0;
    if (!cell_is_id(id) || type->immutable)
        return resolve_and_lock(txn, ref, LOCK_WRITE, where);
    if (txn->locks_objects)
        TRY(lock_write(txn->locker, id));
    txn_stress(txn);
    if (UNLIKELY(heap_space(txn->heap) != space || header_cell(header) != id))
        return resolve(txn, ref, where);
    *where = (struct location){.object = {ref, type, count, id}, .space = space};
    return SH_OK;
}

/* An object that is locked for writing, and the shape that the program writes it in. */
struct target {
    struct location where;
    const struct type *type;
    struct private_value *value; /* NULL if it is shared and has no private copy */
};

static sh_status check_shared_is_writable(struct txn *txn, const struct target *target)
{
    const struct type *stored = target->where.object.type;
    if (stored->immutable && type_same_name(stored, target->type))
        return FAIL(SH_INVALID,
                    "type %s is immutable: only the transaction that made an object writes it",
                    stored->description.name);
    return location_check_writable(txn, &target->where);
}

static sh_status open_to_write(struct txn *txn, const sh_type *given, sh_ref ref,
                               struct target *target)
{
    struct location *where = &target->where;
    TRY(txn_bind(txn, given, &target->type));
    TRY(lock_to_write(txn, given, target->type, ref, where));
    txn->epoch++;
    if (UNLIKELY(txn->workspace.views.count > 0))
        workspace_outdate_views(&txn->workspace, location_key(txn, where));
    if (!where->newborn)
        TRY(check_shared_is_writable(txn, target));
    if (UNLIKELY(where->has_shortcut))
        TRY(location_shorten_stubs(txn, ref, where));

    target->value = location_private(txn, where);
    const struct type *present = target->value ? target->value->type : where->object.type;
    if (LIKELY(present == target->type))
        return SH_OK;
    TRY(convert_check(present, target->type));
    TRY(convert_check_count(target->type, where->object.count));
    /* Even a volatile object gets a stable body when it changes shape. */
    return where->newborn ? SH_OK : heap_check_writable(txn->heap);
}

/* Copies are compared and logged in whole words. */
static void clear_padding(const struct private_value *value)
{
    uint64_t used_bytes = value->type->size_bytes * value->count;
    if (UNLIKELY(used_bytes % 8 != 0))
        memset(value->bytes + used_bytes, 0, private_bytes(value) - used_bytes);
}

static sh_status make_copy(sh_txn *handle, struct target *target)
{
    struct txn *txn = handle->txn;
    struct workspace *workspace = &txn->workspace;
    const struct location *where = &target->where;
    struct copy copy = {{target->type, NULL, (uint32_t)where->object.count,
                         handle->serial & CHILD_SERIAL_MAX, true},
                        where->object,
                        where->space};
    TRY(workspace_take_bytes(workspace, location_key(txn, where), &copy.value));
    TRY(location_load_as(txn, where, target->type, 0, where->object.count, copy.value.bytes));
    clear_padding(&copy.value);
    TRY(workspace_add_copy(workspace, &copy));
    target->value = &workspace->copies.items[workspace->copies.count - 1].value;
    txn->reads.is_simple = false;
    return SH_OK;
}

/* Before a change to a range of a private value: keeps what a child's abort must put back. */
static sh_status save_for_abort(sh_txn *handle, const struct target *target, struct extent extent)
{
    if (LIKELY(!before_image_is_needed(target->value, handle->serial)))
        return SH_OK;
    if (target->value->type->immutable)
        return FAIL(SH_INVALID, "a child may not write its parent's immutable object of type %s",
                    target->value->type->description.name);
    return before_image_save(&handle->before_images, handle->serial,
                             location_key(handle->txn, &target->where), target->value, extent);
}

/* Gives the object a private value in the program's shape. */
static sh_status make_private(sh_txn *handle, struct target *target)
{
    if (!target->value)
        return make_copy(handle, target);
    if (LIKELY(target->value->type == target->type))
        return SH_OK;
    struct txn *txn = handle->txn;
    struct private_value old = *target->value;
    TRY(save_for_abort(handle, target, extent_of(0, private_bytes(&old))));
    TRY(workspace_change_bytes(&txn->workspace, location_key(txn, &target->where), target->type,
                               false));
    convert_elements(old.type, old.bytes, target->type, target->value->bytes, old.count);
    clear_padding(target->value);
    return SH_OK;
}

static sh_status write_object(sh_txn *handle, const sh_type *given, sh_ref ref, void **pointer)
{
    struct txn *txn = handle->txn;
    struct target target;
    if (ref.bits == 0)
        return txn_bind(txn, given, &target.type);
    TRY(open_to_write(txn, given, ref, &target));
    TRY(make_private(handle, &target));
    TRY(save_for_abort(handle, &target, extent_of(0, private_bytes(target.value))));
    TRY(workspace_mark_unchecked(&txn->workspace, location_key(txn, &target.where), target.value));
    *pointer = target.value->bytes;
    return SH_OK;
}

void *access_write(sh_txn *handle, const sh_type *type, sh_ref ref)
{
    void *pointer = NULL;
    if ((ref.bits == 0 ? access_check(handle) : access_check_writable(handle)) == SH_OK)
        access_doom(handle, write_object(handle, type, ref, &pointer));
    return pointer;
}

static sh_status store_piece(struct txn *txn, struct location *where, struct extent part)
{
    TRY(location_admit(txn, where->object.type, part, txn->piece));
    TRY(resolve_again(txn, where));
    return location_store(txn, where,
                          &(struct patch){part.start, txn->piece, part.end - part.start}, 1);
}

sh_status location_store_range(struct txn *txn, struct location *where, struct extent extent,
                               const void *from)
{
    assert_not_held(LATCH_GATE);
    /* The source may be an sh_read pointer into this very object, so this works as memmove does. */
    const uint8_t *view =
        where->space ? where->space->view + object_payload(&where->object) : where->view;
    uint64_t size_bytes = extent.end - extent.start;
    bool backwards = (uintptr_t)(view + extent.start) - (uintptr_t)from < size_bytes;

    uint64_t pieces = (size_bytes + PIECE_BYTES - 1) / PIECE_BYTES;
    for (uint64_t i = 0; i < pieces; i++) {
        uint64_t at = (backwards ? pieces - 1 - i : i) * PIECE_BYTES;
        struct extent part = extent_of(extent.start + at, min_u64(PIECE_BYTES, size_bytes - at));
        /* Reading such a pointer may trap, and the trap takes latches. So it is copied first. */
        memcpy(txn->piece, (const uint8_t *)from + at, part.end - part.start);
        txn_enter_gate(txn);
        sh_status status = store_piece(txn, where, part);
        txn_leave_gate(txn);
        TRY(status);
    }
    return SH_OK;
}

static sh_status store_privately(sh_txn *handle, struct target *target, struct extent extent,
                                 const void *from)
{
    TRY(make_private(handle, target));
    TRY(save_for_abort(handle, target, extent));
    uint8_t *to = target->value->bytes + extent.start;
    if (extent.end > extent.start)
        memmove(to, from, extent.end - extent.start);
    return location_admit(handle->txn, target->type, extent, to);
}

/* The source may lie in retired bytes that are about to be used again for the object's value. */
static sh_status store_from_a_copy(sh_txn *handle, struct target *target, struct extent extent,
                                   const void *from)
{
    void *copy = alloc_bytes(extent.end - extent.start);
    if (!copy)
        return SH_NO_MEMORY;
    sh_status status =
        store_privately(handle, target, extent, memcpy(copy, from, extent.end - extent.start));
    alloc_free(copy);
    return status;
}

static sh_status store(sh_txn *handle, const sh_type *given, sh_ref ref, size_t first, size_t count,
                       const void *from)
{
    struct txn *txn = handle->txn;
    struct target target;
    struct location *where = &target.where;
    if (ref.bits == 0)
        return FAIL(SH_INVALID, "cannot store to a null reference");
    TRY(open_to_write(txn, given, ref, &target));
    TRY(location_check_range(where, first, count, from));
    const struct type *type = target.type;
    struct extent extent = extent_of(first * type->size_bytes, count * type->size_bytes);
    if (UNLIKELY(!target.value && where->object.type != type) && !location_was_reshaped(txn, where))
        TRY(location_reshape(txn, where, type));
    if (!target.value && where->object.type == type)
        return location_store_range(txn, where, extent, from);

    bool keeps_bytes = target.value && target.value->type == type;
    return keeps_bytes || count == 0 ? store_privately(handle, &target, extent, from)
                                     : store_from_a_copy(handle, &target, extent, from);
}

sh_status access_store(sh_txn *handle, const sh_type *type, sh_ref ref, size_t first, size_t count,
                       const void *from)
{
    TRY(access_check_writable(handle));
    return access_doom(handle, store(handle, type, ref, first, count, from));
}
