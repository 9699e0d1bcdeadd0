/* The scan step, and its redo.
 *
 * A scan changes only from-space references, and every object that they name has been copied by an
 * earlier record. So repeating it needs no page image, copies nothing, and is harmless on a page
 * that is torn or already has later changes.
 *
 * NOHOLE  The range in a scan record holds only objects that were logged before it. A hole ends the
 *         range, since redo might find it half filled.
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
           scan->heap->pager->resident_pages >= scan->resident_before + STEP_FETCHES;
}

static sh_status translate(struct scan *scan, sh_ref *ref)
{
    struct object object;
    sh_status status = copy_follow(scan->heap, ref, &object);
    /* Only a stale reference to the remains of an unfinished promotion can lead here. */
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

/* Scans objects from *at until the range ends, a hole begins or the step is full. */
static sh_status scan_objects(struct scan *scan, uint64_t *at)
{
    struct space *space = heap_space(scan->heap);
    TRY(pager_fetch(space->pages, scan->range, FETCH_WRITTEN));
    while (*at < min_u64(scan->range.end, space->top)) {
        if (*at >= scan->range.start && load_u64(space->pages->mirror.engine + *at) == 0)
            break;
        struct object object;
        sh_status status = space_object(space, (sh_ref){space->tag + *at}, &object);
        if (status == SH_INVALID)
            return FAIL(SH_CORRUPT, "space %" PRIu64 " has no object at offset %" PRIu64,
                        space->number, *at);
        TRY(status);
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

static sh_status scan_page(struct collector *collector, page_t page)
{
    struct heap *heap = collector->heap;
    struct space *space = heap_space(heap);
    uint64_t first = lot_get(space, page).scan_from;
    struct extent extent = page_extent(page);
    if (first >= extent.end || first % 8 != 0)
        return FAIL(SH_CORRUPT, "the Last Object Table's entry for page %" PRIu64 " is wrong",
                    page);
    TRY(lot_fetch(space, extent, true));

    struct scan scan = {heap,
                        collector,
                        {max_u64(first, extent.start), extent.end},
                        heap->pager->resident_pages,
                        false};
    uint64_t at = first;
    sh_status status = scan_objects(&scan, &at);
    uint64_t end = scan.stopped ? scan.range.end : min_u64(at, extent.end);
    copy_log(collector);
    if (status != SH_OK && end <= scan.range.start)
        return status;

    struct scan_body body = {{space->tag + first},
                             scan.range.start,
                             max_u64(end, scan.range.start),
                             resume_at(space, page, at),
                             heap->sweep_page};
    lot_set(space, page, (struct table_entry){body.scan_from, 0});
    memcpy(action_log(heap->pager, RECORD_SCAN, 0, sizeof body, NULL), &body, sizeof body);
    heap->pager->moved_bytes += body.end - body.start;
    return status;
}

sh_status scan_step(void *context, page_t page, enum action action)
{
    IN_PHASE(PHASE_SCAN);
    struct collector *collector = context;
    struct heap *heap = collector->heap;
    TRY(action_begin(heap->pager, action));
    struct space *space = heap_space(heap);
    bool gray;
    sh_status status = lot_is_gray(space, page, &gray);
    if (status == SH_OK && gray)
        status = lot_get(space, page).source ? copy_page(heap, page) : scan_page(collector, page);
    action_end(heap->pager);
    return status;
}

sh_status scan_redo(struct heap *heap, const struct record *record)
{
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
    heap->sweep_page = body->sweep_page;
    lot_set(space, page, (struct table_entry){body->scan_from, 0});
    heap->pager->moved_bytes += body->end - body->start;
    return SH_OK;
}
