/* Finding, locking, loading and storing, for new, volatile and stable objects alike.
 *
 * RESOLVE_AGAIN  An object can move, be promoted or change shape while a transaction waits for its
 *                lock, so it is resolved again afterwards. Locks are on ids, and an id never
 *                changes.
 * LINKS          Whenever a reference to a new or volatile object goes into a stable slot, the slot
 *                is added to the transaction's links, so that the pre-commit promotes that object.
 */
#include "txn/resolve.h"

#include "heap/convert.h"
#include "txn/rollback.h"

#include <inttypes.h>

struct stub_search {
    struct reader reader;
    struct location *where;
    bool passed_stub;
};

static sh_status pass_stub(void *context, struct object *stub)
{
    struct stub_search *search = context;
    struct location *where = search->where;
    sh_ref next = {stub->cell};
    if (ref_has_tag(next, heap_space(search->reader.heap)->tag)) {
        if (!search->passed_stub)
            where->first_stub = stub->ref;
        where->has_shortcut = search->passed_stub;
        search->passed_stub = true;
    } else {
        /* A stub that is not yet scanned names from-space, which may close at any moment. So have
         * it scanned, and read it again. */
        next = stub->ref;
        TRY(heap_reveal(search->reader, where->space, extent_of(ref_offset(next), HEADER_BYTES),
                        false));
    }
    return heap_locate(search->reader, next, &where->space, stub);
}

static sh_status find_stable(struct txn *txn, sh_ref ref, struct location *where)
{
    where->view = NULL;
    where->newborn = NULL;
    where->has_shortcut = false;
    TRY(heap_locate(txn->tracker.reader, ref, &where->space, &where->object));
    if (LIKELY(!cell_is_ref(where->object.cell)))
        return SH_OK;
    struct stub_search search = {txn->tracker.reader, where, false};
    return stub_follow(&where->object, 0, pass_stub, &search);
}

static sh_status find_volatile(struct txn *txn, sh_ref ref, struct location *where)
{
    struct volatile_area *area = txn->heap->volatiles;
    struct entry *entry;
    enum entry_state state = ENTRY_FREE;
    volatile_lock(area);
    sh_status status = volatile_use(area, &txn->volatile_state, ref, &entry);
    if (status == SH_OK) {
        state = entry->state;
        *where = (struct location){.object = {ref, entry->type, entry->count, entry->id},
                                   .view = entry->view};
        if (state == ENTRY_LOGGED)
            ref = entry->stable;
    }
    volatile_unlock(area);
    if (state == ENTRY_ACCESSIBLE) {
        txn_enter_gate(txn);
        status = tracker_promote_shared(&txn->tracker, &ref);
        txn_leave_gate(txn);
    }
    return status == SH_OK && state >= ENTRY_ACCESSIBLE ? find_stable(txn, ref, where) : status;
}

sh_status resolve(struct txn *txn, sh_ref ref, struct location *where)
{
    if (LIKELY(ref_kind(ref) == REF_STABLE))
        return find_stable(txn, ref, where);
    if (ref_kind(ref) == REF_VOLATILE)
        return find_volatile(txn, ref, where);
    struct newborn *newborn = nursery_find(&txn->nursery, ref);
    if (!newborn)
        return ref_is_invalid(ref);
    *where = (struct location){.object = {ref, newborn->value.type, newborn->value.count, 0},
                               .view = newborn->value.bytes,
                               .newborn = newborn};
    return SH_OK;
}

sh_status resolve_and_lock(struct txn *txn, sh_ref ref, enum lock_mode mode, struct location *where)
{
    assert_not_held(LATCH_GATE);
    txn_stress(txn);
    TRY(resolve(txn, ref, where));
    if (where->newborn || where->object.type->immutable || !txn->locks_objects)
        return SH_OK;
    TRY(mode == LOCK_WRITE ? lock_write(txn->locker, where->object.cell)
                           : lock_read(txn->locker, where->object.cell));
    return resolve(txn, ref, where);
}

sh_status resolve_again(struct txn *txn, struct location *where)
{
    if (LIKELY(where->space == heap_space(txn->heap)))
        return SH_OK;
    return resolve(txn, where->object.ref, where);
}

sh_status location_check_range(const struct location *where, size_t first, size_t count,
                               const void *buffer)
{
    if (first > where->object.count || count > where->object.count - first)
        return FAIL(SH_INVALID, "%zu elements from index %zu are out of range: the %s has %" PRIu64,
                    count, first, where->object.type->description.name, where->object.count);
    return buffer || count == 0 ? SH_OK : FAIL(SH_INVALID, "the buffer is NULL");
}

sh_status location_load(struct txn *txn, const struct location *where, struct extent extent,
                        void *to)
{
    if (!where->space) {
        memmove(to, where->view + extent.start, extent.end - extent.start);
        return SH_OK;
    }
    struct extent bytes =
        extent_of(object_payload(&where->object) + extent.start, extent.end - extent.start);
    return heap_copy_out(txn->tracker.reader, where->space, bytes, to);
}

sh_status location_load_as(struct txn *txn, const struct location *where, const struct type *type,
                           size_t first, size_t count, void *to)
{
    const struct type *stored = where->object.type;
    struct extent extent = extent_of(first * stored->size_bytes, count * stored->size_bytes);
    if (LIKELY(stored == type))
        return location_load(txn, where, extent, to);
    uint8_t *bytes = alloc_bytes(extent.end - extent.start);
    if (!bytes)
        return SH_NO_MEMORY;
    sh_status status = location_load(txn, where, extent, bytes);
    if (status == SH_OK)
        convert_elements(stored, bytes, type, to, count);
    alloc_free(bytes);
    return status;
}

sh_status location_admit(struct txn *txn, const struct type *type, struct extent extent,
                         uint8_t *bytes)
{
    uint64_t offset;
    for (struct slots slots = slots_in(type, extent.start, extent.end);
         slots_next(&slots, &offset);) {
        sh_ref ref = load_ref(bytes + (offset - extent.start));
        if (ref.bits == 0)
            continue;
        TRY(tracker_blame(tracker_admit(&txn->tracker, &ref), type, offset));
        store_ref(bytes + (offset - extent.start), ref);
    }
    return SH_OK;
}

sh_status location_add_links(struct txn *txn, const struct object *object, struct patch patch)
{
    const uint8_t *bytes = patch.bytes;
    uint64_t offset;
    for (struct slots slots = slots_in(object->type, patch.offset, patch.offset + patch.size_bytes);
         slots_next(&slots, &offset);)
        if (ref_kind(load_ref(bytes + (offset - patch.offset))) >= REF_VOLATILE)
            return txn_add_link(txn, object->ref,
                                (struct extent){offset, patch.offset + patch.size_bytes});
    return SH_OK;
}

/* Stores nothing, and leaves stored false, if a tracker has promoted the object meanwhile. */
static sh_status store_volatile(struct txn *txn, sh_ref ref, struct patch patch, bool *stored)
{
    struct volatile_area *area = txn->heap->volatiles;
    struct entry *entry;
    volatile_lock(area);
    sh_status status = volatile_use(area, &txn->volatile_state, ref, &entry);
    *stored = status == SH_OK && entry->state < ENTRY_ACCESSIBLE;
    if (*stored)
        status = volatile_store(area, &txn->volatile_state, entry, patch);
    volatile_unlock(area);
    return status;
}

sh_status location_check_writable(struct txn *txn, const struct location *where)
{
    if (where->space)
        TRY(heap_check_writable(txn->heap));
    return txn_ready_rollback(txn);
}

sh_status location_store(struct txn *txn, struct location *where, struct patch patches[],
                         size_t count)
{
    assert_held(LATCH_GATE);
    assert(!where->newborn && count <= PATCHES_MAX);
    while (count > 0 && !where->space) {
        bool stored;
        TRY(store_volatile(txn, where->object.ref, *patches, &stored));
        if (!stored)
            TRY(resolve(txn, where->object.ref, where));
        patches += stored;
        count -= stored;
    }
    for (size_t i = 0; i < count; i++) {
        TRY(location_add_links(txn, &where->object, patches[i]));
        patches[i].offset += header_bytes(where->object.count);
    }
    return count > 0 ? update_apply(txn->heap, &txn->log_state, &where->object, patches, count)
                     : SH_OK;
}
