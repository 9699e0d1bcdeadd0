/* The verifier behind sh_verify. It walks every reachable object, stable or volatile and in either
 * space, and changes nothing. The collector also uses the walk to measure the live data when the
 * disk is nearly full.
 *
 * A failure names the invariant that does not hold. SEAL and CELL are defined in heap/object.h,
 * TOSPACE in heap/heap.h, BLACK in heap/barrier.c, FROZEN and PIECES in gc/copy.c, REFRESH and
 * TOUCH in heap/volatile.h, AS and LS in tracker/shared.c, and CLOSED in tracker/tracker.h.
 */
#include "gc/state.h"
#include "heap/walk.h"

#include <inttypes.h>

struct walk {
    struct heap *heap;
    bool has_writers; /* so a stable slot may hold an uncommitted reference to any object */
    const struct entry *holder; /* the volatile object whose slots are being checked */
    struct ref_walk refs;
    uint64_t live_bytes;
};

static sh_status broken(const char *invariant, const char *what, uint64_t where)
{
    return FAIL(SH_CORRUPT, "invariant %s does not hold: %s, at %#" PRIx64, invariant, what, where);
}

static sh_status check_volatile_slot(uint8_t *slot, void *context)
{
    struct walk *walk = context;
    const struct entry *holder = walk->holder;
    sh_ref ref = load_ref(slot);
    if (ref.bits == 0 || (ref_kind(ref) == REF_NEW && holder->latest))
        return SH_OK;
    if (ref_kind(ref) != REF_STABLE)
        return volatile_find(walk->heap->volatiles, ref)
                   ? SH_OK
                   : broken("TOUCH", "a volatile object has a dangling reference", ref.bits);
    if (holder->space == heap_space(walk->heap)->number &&
        !ref_has_tag(ref, space_tag(holder->space)))
        return broken("REFRESH", "a refreshed volatile object names an old space", ref.bits);
    return ref_walk_add(&walk->refs, ref);
}

static sh_status check_entry(struct walk *walk, struct entry *entry)
{
    if ((entry->state >= ENTRY_PLACED) != (ref_kind(entry->stable) == REF_STABLE))
        return broken("AS", "an object's place does not agree with its state", entry->id);
    if (entry->state == ENTRY_LOGGED && entry->children)
        return broken("LS", "a logged object still has children to track", entry->id);
    for (size_t i = 0; entry->children && i < entry->children->count; i++) {
        const struct entry *child = volatile_find(walk->heap->volatiles, entry->children->items[i]);
        if (!child || child->state < ENTRY_PLACED)
            return broken("AS", "an accessible object has a child without a place", entry->id);
    }
    walk->holder = entry;
    TRY(check_volatile_slot((uint8_t *)&entry->stable, walk));
    return entry_visit_slots(entry, check_volatile_slot, walk);
}

static sh_status check_volatiles(struct walk *walk)
{
    assert_held(LATCH_VOLATILE);
    struct volatile_area *area = walk->heap->volatiles;
    for (size_t i = 0; i < area->entries.count; i++)
        if (area->entries.items[i].state != ENTRY_FREE)
            TRY(check_entry(walk, &area->entries.items[i]));
    for (size_t i = 0; i < area->handles.count; i++) {
        sh_ref ref = area->handles.items[i].ref;
        if (ref_kind(ref) == REF_STABLE)
            TRY(ref_walk_add(&walk->refs, ref));
        if (ref_kind(ref) == REF_VOLATILE && !volatile_find(area, ref))
            return broken("TOUCH", "a handle dangles", ref.bits);
    }
    return SH_OK;
}

static sh_status check_stable_slot(struct walk *walk, const struct space *space, bool gray,
                                   sh_ref ref, uint64_t where)
{
    const struct space *from = walk->heap->from;
    if (ref.bits == 0 || (ref_kind(ref) >= REF_VOLATILE && walk->has_writers))
        return SH_OK;
    if (ref_kind(ref) != REF_STABLE)
        return broken("CLOSED", "a committed stable slot names no stable object", where);
    if (ref_has_tag(ref, space->tag) || (gray && from && ref_has_tag(ref, from->tag)))
        return ref_walk_add(&walk->refs, ref);
    if (space == from)
        return broken("FROZEN", "from-space names another space", where);
    return broken("TOSPACE", "a scanned page names another space", where);
}

/* Checks the references in the part of an object that lies in one page. A gray page is one that the
 * collector has not scanned yet: it may still refer to from-space, and if it is an inner page of a
 * large object, its bytes may still be there. */
static sh_status check_page(struct walk *walk, struct space *space, const struct object *object,
                            page_t page)
{
    assert_held(LATCH_PAGER);
    bool gray;
    TRY(lot_is_gray(space, page, &gray));
    if (gray && page_has(space->pages, page, PAGE_READY))
        return broken("BLACK", "a gray page is ready to read", space->tag + page * PAGE_BYTES);
    uint64_t source = gray ? lot_get(space, page).source : 0;
    const struct space *holder = source ? walk->heap->from : space;
    struct extent extent = page_extent(page);
    if (source && !lies_in_from_space(walk->heap, source, PAGE_BYTES))
        return broken("PIECES", "a page's source is outside from-space", object->ref.bits);
    TRY(pager_fetch(holder->pages, source ? extent_of(source, PAGE_BYTES) : extent, FETCH_WRITTEN));
    const uint8_t *bytes = holder->pages->mirror.engine + (source ? source : extent.start);

    uint64_t cell = ref_offset(object->ref) + CELL_OFFSET;
    if (page_of(cell) == page && cell_is_ref(object->cell))
        TRY(check_stable_slot(walk, space, gray, load_ref(bytes + cell % PAGE_BYTES),
                              space->tag + cell));
    uint64_t payload = object_payload(object);
    uint64_t end = min_u64(extent.end, payload + object->type->size_bytes * object->count);
    uint64_t offset;
    for (struct slots slots = slots_in(object->type, max_u64(extent.start, payload) - payload,
                                       max_u64(end, payload) - payload);
         slots_next(&slots, &offset);)
        TRY(check_stable_slot(walk, space, gray, load_ref(bytes + (payload + offset) % PAGE_BYTES),
                              space->tag + payload + offset));
    return SH_OK;
}

static sh_status check_header(struct walk *walk, struct space *space, sh_ref ref,
                              struct object *object)
{
    sh_status status = space_object(space, ref, object);
    if (status == SH_INVALID)
        return broken("SEAL", "a reference names no object", ref.bits);
    TRY(status);
    if (!cell_is_ref(object->cell) && object->cell >= walk->heap->next_id)
        return broken("CELL", "an object has an id that was never given out", ref.bits);
    return object->type->logged ? SH_OK
                                : broken("SEAL", "an object's type is not logged", ref.bits);
}

static sh_status check_forwarding(struct walk *walk, const struct object *original)
{
    struct object copy;
    TRY(check_header(walk, heap_space(walk->heap), (sh_ref){original->cell}, &copy));
    if (copy.type != original->type || copy.count != original->count)
        return broken("CELL", "an object is forwarded to another", original->ref.bits);
    return ref_walk_add(&walk->refs, copy.ref);
}

/* Each page of the object is checked in an action of its own, so that the cache can evict between
 * them and an object may be larger than the cache. */
static sh_status check_object(struct walk *walk, sh_ref ref)
{
    struct heap *heap = walk->heap;
    struct space *to = heap_space(heap);
    struct space *space = heap->from && ref_has_tag(ref, heap->from->tag) ? heap->from : to;
    struct object object;
    bool forwarded = false;
    page_t page = page_of(ref_offset(ref));
    do {
        TRY(action_begin(heap->pager, ACTION_UNLOGGED));
        sh_status status = check_header(walk, space, ref, &object);
        forwarded = status == SH_OK && space != to && ref_has_tag((sh_ref){object.cell}, to->tag);
        if (status == SH_OK)
            status = forwarded ? check_forwarding(walk, &object)
                               : check_page(walk, space, &object, page++);
        action_end(heap->pager);
        TRY(status);
    } while (!forwarded && page * PAGE_BYTES < ref_offset(ref) + object_bytes(&object));
    walk->live_bytes += forwarded ? 0 : object_bytes(&object);
    return SH_OK;
}

sh_status graph_walk(struct heap *heap, bool has_writers, uint64_t *live_bytes)
{
    assert_held(LATCH_GATE);
    struct walk walk = {.heap = heap, .has_writers = has_writers};
    volatile_lock(heap->volatiles);
    sh_status status = check_volatiles(&walk);
    volatile_unlock(heap->volatiles);
    if (status == SH_OK)
        status = ref_walk_add(&walk.refs, (sh_ref){heap->anchor});
    while (status == SH_OK && walk.refs.pending.count > 0)
        status = check_object(&walk, walk.refs.pending.items[--walk.refs.pending.count]);
    *live_bytes = walk.live_bytes;
    ref_walk_free(&walk.refs);
    return status;
}
