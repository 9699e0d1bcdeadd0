/* The copy step, and its redo. It copies an object to the top of to-space, and overwrites the
 * original's cell with a forwarding reference to the copy. The log gets the addresses, not the
 * bytes.
 *
 * FROZEN  After the flip, only forwarding references are written to from-space. A copy record has
 *         the cell that one overwrote, so the copy can be repeated from from-space alone.
 * LOGGED  A forwarding reference and its copy are in the log before the action ends, so neither
 *         reaches the disk, or another record, without it.
 * PIECES  Only the ends of a large object are copied at once. Each inner page is copied when it is
 *         first needed, and the Last Object Table says from where.
 */
#include "gc/state.h"

/* A copy's inner pages: the whole pages that hold no part of its header. If it has none, the result
 * is an empty extent at its end. */
static struct extent inner_pages(uint64_t to, uint64_t size_bytes)
{
    struct extent inner = {round_up(to + LONG_HEADER_BYTES, PAGE_BYTES),
                           round_down(to + size_bytes, PAGE_BYTES)};
    return inner.start < inner.end ? inner : extent_of(to + size_bytes, 0);
}

static sh_status fetch_both(struct heap *heap, uint64_t from, struct extent to)
{
    if (to.start == to.end)
        return SH_OK;
    TRY(pager_fetch(heap->from->pages, extent_of(from, to.end - to.start), FETCH_WRITTEN));
    return pager_fetch(heap_space(heap)->pages, to, FETCH_ANY);
}

static sh_status copy_fetch(struct heap *heap, const struct copied_object *copy, uint64_t to)
{
    struct extent inner = inner_pages(to, copy->size_bytes);
    struct extent whole = extent_of(to, copy->size_bytes);
    TRY(fetch_both(heap, copy->from, (struct extent){to, inner.start}));
    TRY(fetch_both(heap, copy->from + (inner.end - to), (struct extent){inner.end, whole.end}));
    if (copy->needs_scan || inner.start < inner.end)
        TRY(lot_fetch(heap_space(heap), whole, true));
    return SH_OK;
}

/* Enters in the Last Object Table the work that a copy leaves on each of its pages. */
static void make_gray(struct space *space, const struct copied_object *copy, uint64_t to)
{
    struct extent inner = inner_pages(to, copy->size_bytes);
    for (page_t page = page_of(to); page * PAGE_BYTES < to + copy->size_bytes; page++) {
        uint64_t start = page * PAGE_BYTES;
        bool is_inner = start >= inner.start && start < inner.end;
        if (!is_inner && !copy->needs_scan)
            continue;
        struct table_entry entry = lot_get(space, page);
        if (is_inner)
            entry = (struct table_entry){0, copy->from + (start - to)};
        if (entry.scan_from == 0 && copy->needs_scan)
            entry.scan_from = to;
        lot_set(space, page, entry);
    }
}

static sh_ref copy_put(struct heap *heap, const struct copied_object *copy, uint64_t to)
{
    struct space *space = heap_space(heap);
    const uint8_t *original = heap->from->pages->mirror.engine + copy->from;
    struct extent inner = inner_pages(to, copy->size_bytes);
    sh_ref ref = {space->tag + to};

    make_gray(space, copy, to);
    uint64_t word = load_u64(original);
    uint64_t header[2] = {header_stamp(heap->seal_key, ref, header_word_type(word)) |
                              (word & COUNT_LONG),
                          copy->cell};
    pager_put(space->pages, to, header, sizeof header);
    pager_put(space->pages, to + HEADER_BYTES, original + HEADER_BYTES,
              inner.start - to - HEADER_BYTES);
    pager_put(space->pages, inner.end, original + (inner.end - to),
              to + copy->size_bytes - inner.end);
    space_raise_top(space, to + copy->size_bytes);
    atomic_store_explicit(&heap->live_bytes, heap->live_bytes + copy->size_bytes,
                          memory_order_relaxed);

    /* The forwarding reference is stored last, since a reader that raced with the flip may follow
     * it without the latch. */
    uint64_t cell = copy->from + CELL_OFFSET;
    if (pager_change(heap->from->pages, page_of(cell)))
        atomic_store_explicit((_Atomic uint64_t *)(heap->from->pages->mirror.engine + cell),
                              ref.bits, memory_order_release);
    if (heap->anchor == heap->from->tag + copy->from)
        heap->anchor = ref.bits;
    return ref;
}

static sh_status read_body(void *from_space, struct object *stub)
{
    return space_object(from_space, (sh_ref){stub->cell}, stub);
}

sh_status copy_follow(struct heap *heap, sh_ref *ref, struct object *object)
{
    uint64_t to_tag = heap_space(heap)->tag;
    TRY(space_object(heap->from, *ref, object));
    if (heap->drops_stubs)
        TRY(stub_follow(object, to_tag, read_body, heap->from));
    if (ref_has_tag((sh_ref){object->cell}, to_tag))
        ref->bits = object->cell;
    return SH_OK;
}

sh_status copy_object(struct collector *collector, const struct object *object, sh_ref *ref)
{
    assert_held(LATCH_PAGER);
    assert(collector->copies.count < BATCH_OBJECTS_MAX);
    assert(ref_has_tag(object->ref, collector->heap->from->tag));
    struct heap *heap = collector->heap;
    struct space *space = heap_space(heap);
    struct copies *copies = &collector->copies;
    struct copied_object copy = {.from = ref_offset(object->ref),
                                 .cell = object->cell,
                                 .size_bytes = (uint32_t)object_bytes(object),
                                 .needs_scan = (object->type->run_count > 0 && object->count > 0) ||
                                               cell_is_ref(object->cell)};
    uint64_t to = space->top;
    TRY(space_make_room(space, copy.size_bytes, true));
    TRY(copy_fetch(heap, &copy, to));

    *ref = copy_put(heap, &copy, to);
    if (copies->count == 0)
        copies->to = to;
    copies->objects[copies->count++] = copy;
    struct extent inner = inner_pages(to, copy.size_bytes);
    copies->size_bytes += copy.size_bytes - (inner.end - inner.start);
    return SH_OK;
}

void copy_log(struct collector *collector)
{
    assert_held(LATCH_PAGER);
    struct heap *heap = collector->heap;
    struct copies *copies = &collector->copies;
    if (copies->count == 0)
        return;
    size_t list_bytes = copies->count * sizeof copies->objects[0];
    struct copy_body *body =
        action_log(heap->pager, RECORD_COPY, 0, sizeof *body + list_bytes, NULL);
    body->to.bits = heap_space(heap)->tag + copies->to;
    memcpy(body + 1, copies->objects, list_bytes);
    pager_count_moved(heap->pager, copies->size_bytes);
    copies->count = copies->size_bytes = 0;
}

static sh_status forward_in_action(struct collector *collector, sh_ref *ref, bool may_copy,
                                   bool *done)
{
    struct heap *heap = collector->heap;
    struct object object;
    *done = true;
    if (ref_has_tag(*ref, heap_space(heap)->tag))
        return SH_OK;
    if (!heap->from)
        return ref_is_invalid(*ref);
    TRY(copy_follow(heap, ref, &object));
    if (ref_has_tag(*ref, heap_space(heap)->tag))
        return SH_OK;
    *done = may_copy;
    if (may_copy)
        TRY(copy_object(collector, &object, ref));
    copy_log(collector);
    return SH_OK;
}

sh_status copy_forward(void *context, sh_ref *ref, enum action action)
{
    IN_PHASE(PHASE_COPY);
    struct collector *collector = context;
    struct pager *pager = collector->heap->pager;
    bool done = false;
    /* Try first in an action that may not log. If the object has been copied already, that is
     * enough, and a full log does not refuse it. */
    for (enum action kind = ACTION_UNLOGGED; !done; kind = action) {
        TRY(action_begin(pager, kind));
        sh_status status = forward_in_action(collector, ref, kind != ACTION_UNLOGGED, &done);
        assert(collector->copies.count == 0); /* LOGGED */
        action_end(pager);
        TRY(status);
    }
    return SH_OK;
}

static sh_status fill_page(struct heap *heap, const struct copy_page_body *body)
{
    struct space *space = heap_space(heap);
    struct extent extent = extent_of(ref_offset(body->to), PAGE_BYTES);
    TRY(fetch_both(heap, body->from, extent));
    TRY(lot_fetch(space, extent, true));
    pager_put(space->pages, extent.start, heap->from->pages->mirror.engine + body->from,
              PAGE_BYTES);
    lot_set(space, page_of(extent.start), (struct table_entry){body->scan_from, 0});
    pager_count_moved(heap->pager, PAGE_BYTES);
    return SH_OK;
}

sh_status copy_page(struct heap *heap, page_t page)
{
    assert_held(LATCH_PAGER);
    struct space *space = heap_space(heap);
    struct table_entry entry = lot_get(space, page);
    struct copy_page_body body = {{space->tag + page * PAGE_BYTES}, entry.source, entry.scan_from};
    if (!lies_in_from_space(heap, entry.source, PAGE_BYTES))
        return lot_is_damaged(page);
    TRY(fill_page(heap, &body));
    memcpy(action_log(heap->pager, RECORD_COPY_PAGE, 0, sizeof body, NULL), &body, sizeof body);
    return SH_OK;
}

static sh_status check_copy(const struct heap *heap, uint64_t from, sh_ref to, uint64_t size_bytes)
{
    const struct space *space = heap_space(heap);
    if (lies_in_from_space(heap, from, size_bytes) && ref_has_tag(to, space->tag) &&
        size_bytes >= HEADER_BYTES && (ref_offset(to) | size_bytes) % 8 == 0 &&
        ref_offset(to) + size_bytes <= space->limit_bytes)
        return SH_OK;
    return FAIL(SH_CORRUPT, "it copies outside the spaces");
}

sh_status copy_redo(struct heap *heap, const struct record *record)
{
    assert_held(LATCH_PAGER);
    const struct copy_body *body = record->body;
    const struct copied_object *copies = RECORD_TAIL(body);
    sh_ref to = body->to;
    for (size_t i = 0; i < RECORD_ITEMS(record, body, copies); i++) {
        TRY(check_copy(heap, copies[i].from, to, copies[i].size_bytes));
        TRY(copy_fetch(heap, &copies[i], ref_offset(to)));
        copy_put(heap, &copies[i], ref_offset(to));
        pager_count_moved(heap->pager, min_u64(copies[i].size_bytes, 2 * (uint64_t)PAGE_BYTES));
        to.bits += copies[i].size_bytes;
    }
    return SH_OK;
}

sh_status copy_page_redo(struct heap *heap, const struct record *record)
{
    assert_held(LATCH_PAGER);
    const struct copy_page_body *body = record->body;
    TRY(check_copy(heap, body->from, body->to, PAGE_BYTES));
    return fill_page(heap, body);
}
