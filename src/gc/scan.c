/* The scan step, and its redo. It replaces each from-space reference in a range of to-space with a
 * reference to the object's copy, and makes that copy if there is none.
 *
 * A scan changes only from-space references, and every object that they name has been copied by an
 * earlier record. So repeating it needs no page image, copies nothing, and is harmless on a page
 * that is torn or already has later changes.
 *
 * SCAN_NO_HOLE  The range in a scan record holds only objects that were logged before it. A hole
 *               (see heap/object.h) ends the range, since redo might find it half filled.
 * OUT_OF_TURN   The read barrier may scan part of a page ahead of the rest, which leaves the page's
 *               entry in the Last Object Table as it was. The scan of the whole page, in turn,
 *               passes over that part later, and finds nothing to translate.
 */
#include "gc/state.h"

#include <inttypes.h>

enum { STEP_COPY_BYTES = 32 * KIB, STEP_FETCHES = 16 };

struct scan {
    struct heap *heap;
    struct collector *collector; /* NULL in redo */
    struct extent range;         /* its end is drawn back to where the scan stops */
    uint64_t resident_before;
    bool stopped;
};

static bool step_is_full(const struct scan *scan)
{
    const struct copies *copies = &scan->collector->copies;
    return copies->count == BATCH_OBJECTS_MAX || copies->size_bytes >= STEP_COPY_BYTES ||
           pager_resident_pages(scan->heap->pager) >= scan->resident_before + STEP_FETCHES;
}

static sh_status translate(struct scan *scan, sh_ref *ref)
{
    struct object object;
    sh_status status = copy_follow(scan->heap, ref, &object);
    /* The slot names no object. That happens only if a stale reference led the collector to the
     * remains of an unfinished promotion. */
    if (status == SH_INVALID) {
        *ref = REF_DEAD;
        return SH_OK;
    }
    if (status != SH_OK || ref_has_tag(*ref, heap_space(scan->heap)->tag))
        return status;
    if (!scan->collector)
        return FAIL(SH_CORRUPT, "it scans a reference to %#" PRIx64 ", which was never copied",
                    ref->bits);
    return copy_object(scan->collector, &object, ref);
}

static sh_status scan_slot(struct scan *scan, uint64_t offset)
{
    struct paged_file *pages = heap_space(scan->heap)->pages;
    sh_ref ref = load_ref(pages->mirror.engine + offset);
    if (!ref_has_tag(ref, scan->heap->from->tag))
        return SH_OK;
    scan->stopped = scan->collector && step_is_full(scan);
    sh_status status = scan->stopped ? SH_OK : translate(scan, &ref);
    if (scan->stopped || status != SH_OK) {
        scan->stopped = true;
        scan->range.end = offset;
    } else if (pager_change(pages, page_of(offset))) {
        store_ref(pages->mirror.engine + offset, ref);
    }
    return status;
}

static sh_status scan_object(struct scan *scan, const struct object *object)
{
    uint64_t cell = ref_offset(object->ref) + CELL_OFFSET;
    if (cell >= scan->range.start && cell < scan->range.end)
        TRY(scan_slot(scan, cell));

    uint64_t payload = object_payload(object);
    uint64_t end = min_u64(scan->range.end, payload + object->type->size_bytes * object->count);
    if (end <= payload)
        return SH_OK;
    uint64_t offset;
    for (struct slots slots =
             slots_in(object->type, max_u64(scan->range.start, payload) - payload, end - payload);
         !scan->stopped && slots_next(&slots, &offset);)
        TRY(scan_slot(scan, payload + offset));
    return SH_OK;
}

static sh_status object_at(struct space *space, uint64_t offset, struct object *object)
{
    sh_status status = space_object(space, (sh_ref){space->tag + offset}, object);
    if (status == SH_INVALID)
        return FAIL(SH_CORRUPT, "space %" PRIu64 " has no object at offset %" PRIu64, space->number,
                    offset);
    return status;
}

/* Scans objects from *at until the range ends, a hole begins or the step is full. */
static sh_status scan_objects(struct scan *scan, uint64_t *at)
{
    struct space *space = heap_space(scan->heap);
    TRY(pager_fetch(space->pages, scan->range, FETCH_WRITTEN));
    while (*at < min_u64(scan->range.end, space->top)) {
        if (*at >= scan->range.start && load_u64(space->pages->mirror.engine + *at) == 0)
            break;
        struct object object;
        TRY(object_at(space, *at, &object));
        TRY(scan_object(scan, &object));
        if (scan->stopped)
            break;
        *at += object_bytes(&object);
    }
    return SH_OK;
}

/* Where the next scan of the page starts, if the last ended before the object at `at`. */
static uint64_t resume_at(const struct space *space, page_t page, uint64_t at)
{
    struct extent extent = page_extent(page);
    uint64_t end = min_u64(extent.end, space->top);
    while (at >= extent.start && at < end && page_has(space->pages, page, PAGE_RESIDENT) &&
           load_u64(space->pages->mirror.engine + at) == 0)
        at += 8;
    return at < end ? at : 0;
}

/* Scans from the object at first, and logs it. Only a scan in turn moves the page's entry on. */
static sh_status scan_and_log(struct scan *scan, uint64_t first, bool in_turn)
{
    assert_held(LATCH_PAGER);
    struct heap *heap = scan->heap;
    struct space *space = heap_space(heap);
    page_t page = page_of(scan->range.start);
    scan->range.start = max_u64(first, scan->range.start);
    scan->resident_before = pager_resident_pages(heap->pager);
    uint64_t at = first;
    sh_status status = scan_objects(scan, &at);
    uint64_t end = scan->stopped ? scan->range.end : min_u64(at, scan->range.end);
    copy_log(scan->collector);
    if (status != SH_OK && end <= scan->range.start)
        return status;

    struct scan_body body = {{space->tag + first},
                             scan->range.start,
                             max_u64(end, scan->range.start),
                             in_turn ? resume_at(space, page, at) : lot_get(space, page).scan_from,
                             heap->scan_page};
    lot_set(space, page, (struct table_entry){body.scan_from, 0});
    memcpy(action_log(heap->pager, RECORD_SCAN, 0, sizeof body, NULL), &body, sizeof body);
    pager_count_moved(heap->pager, body.end - body.start);
    return status;
}

/* Moves *at on to the object that holds an offset, or to the next one. 0 if the page has none. */
static sh_status skip_to(struct space *space, uint64_t offset, uint64_t *at)
{
    while (*at != 0 && *at < offset) {
        struct object object;
        TRY(object_at(space, *at, &object));
        if (*at + object_bytes(&object) > offset)
            break;
        *at = resume_at(space, page_of(offset), *at + object_bytes(&object));
    }
    return SH_OK;
}

/* One action's work on a range of a page. done says that the range needs no more. */
static sh_status scan_or_fill_range(struct collector *collector, struct extent range, bool *done)
{
    struct heap *heap = collector->heap;
    struct space *space = heap_space(heap);
    page_t page = page_of(range.start);
    bool gray;
    TRY(lot_is_gray(space, page, &gray));
    *done = !gray;
    if (!gray)
        return SH_OK;
    if (lot_get(space, page).source)
        return copy_page(heap, page);

    uint64_t first = lot_get(space, page).scan_from;
    if (first >= page_extent(page).end || first % 8 != 0)
        return lot_is_damaged(page);
    TRY(lot_fetch(space, range, true));
    TRY(pager_fetch(space->pages, range, FETCH_WRITTEN));
    bool in_turn = range.end - range.start == PAGE_BYTES;
    if (!in_turn)
        TRY(skip_to(space, range.start, &first));
    *done = first == 0 || first >= range.end;
    if (*done)
        return SH_OK;
    struct scan scan = {.heap = heap, .collector = collector, .range = range};
    TRY(scan_and_log(&scan, first, in_turn));
    *done = !in_turn && !scan.stopped;
    return SH_OK;
}

static sh_status scan_in_action(struct collector *collector, struct extent range,
                                enum action action, bool *done)
{
    IN_PHASE(PHASE_SCAN);
    TRY(action_begin(collector->heap->pager, action));
    sh_status status = scan_or_fill_range(collector, range, done);
    assert(collector->copies.count == 0); /* LOGGED, in copy.c */
    action_end(collector->heap->pager);
    return status;
}

sh_status scan_step(void *context, page_t page, enum action action)
{
    bool done;
    return scan_in_action(context, page_extent(page), action, &done);
}

sh_status scan_range(void *context, struct extent range, enum action action)
{
    range = (struct extent){round_down(range.start, 8), round_up(range.end, 8)};
    for (bool done = false; !done;)
        TRY(scan_in_action(context, range, action, &done));
    return SH_OK;
}

sh_status scan_redo(struct heap *heap, const struct record *record)
{
    assert_held(LATCH_PAGER);
    const struct scan_body *body = record->body;
    struct space *space = heap_space(heap);
    page_t page = page_of(body->start);
    uint64_t at = ref_offset(body->object);
    if (!heap->from || !ref_has_tag(body->object, space->tag) || at % 8 != 0 || at > body->start ||
        body->start > body->end || body->start >= space->top || body->end > page_extent(page).end)
        return FAIL(SH_CORRUPT, "it scans outside to-space");

    struct scan scan = {heap, NULL, {body->start, body->end}, 0, false};
    TRY(scan_objects(&scan, &at));
    TRY(lot_fetch(space, page_extent(page), true));
    heap->scan_page = body->scan_page;
    lot_set(space, page, (struct table_entry){body->scan_from, 0});
    pager_count_moved(heap->pager, body->end - body->start);
    return SH_OK;
}
