/* The read barrier: nothing of to-space is shown to the program before it is fetched and scanned.
 * So the program never sees a reference to from-space. This is Baker's rule, kept a page at a time
 * by page protection, as Ellis, Li and Appel do.
 *
 * BLACK       A page is PAGE_READY only when the collector has no work on it. Every call that would
 *             return bytes of any other page comes through here first.
 * TRAP_EARLY  With barrier=mprotect, a read touches each protected gray page of its object, and the
 *             trap scans and opens it. So what a call returns is open, and can go straight to a
 *             system call, which would fail rather than trap.
 * ONE_STEP    A read pays for one scan step on a page, which finishes most pages. If it does not,
 *             as when the page is full of references, only the bytes that are read are scanned
 *             besides. The page is then open and gray, as the top page is when more has been copied
 *             into it.
 */
#include "heap/heap.h"
#include "os/trap.h"

enum open_outcome { OUTCOME_OPENED, OUTCOME_GRAY, OUTCOME_GRAY_AND_PROTECTED };

static sh_status open_page(struct space *space, page_t page, bool even_if_gray,
                           enum open_outcome *outcome)
{
    bool gray;
    TRY(lot_is_gray(space, page, &gray));
    if (gray && !even_if_gray) {
        bool traps = space->pages->guarded && !page_has(space->pages, page, PAGE_OPEN);
        *outcome = traps ? OUTCOME_GRAY_AND_PROTECTED : OUTCOME_GRAY;
        return SH_OK;
    }
    *outcome = OUTCOME_OPENED;
    TRY(pager_fetch(space->pages, page_extent(page), FETCH_WRITTEN));
    return pager_open_page(space->pages, page, !gray);
}

static sh_status try_to_open(struct space *space, page_t page, bool even_if_gray,
                             enum open_outcome *outcome)
{
    TRY(action_begin(space->heap->pager, ACTION_UNLOGGED));
    sh_status status = open_page(space, page, even_if_gray, outcome);
    action_end(space->heap->pager);
    return status;
}

/* Opens one page, with the wanted part of it scanned. */
static sh_status reveal_page(struct space *space, struct extent wanted, enum action action,
                             bool by_trap)
{
    const struct collector_hooks *collector = &space->heap->collector;
    page_t page = page_of(wanted.start);
    enum open_outcome outcome;
    TRY(try_to_open(space, page, false, &outcome));
    if (outcome == OUTCOME_OPENED)
        return SH_OK;
    if (by_trap && outcome == OUTCOME_GRAY_AND_PROTECTED)
        TRY(trap_probe(space->view + page * PAGE_BYTES));
    else
        TRY(collector->scan(collector->context, page, action));
    if (wanted.start < wanted.end)
        TRY(collector->scan_range(collector->context, wanted, action));
    return try_to_open(space, page, true, &outcome);
}

sh_status heap_reveal(struct reader reader, struct space *space, struct extent extent, bool by_trap)
{
    assert_not_held(LATCH_PAGER);
    for (page_t page = page_of(extent.start); page * PAGE_BYTES < extent.end; page++)
        if (UNLIKELY(!page_has(space->pages, page, PAGE_READY)))
            TRY(reveal_page(space, extent_in_page(extent, page), reader.action, by_trap));
    return SH_OK;
}

sh_status heap_trap(void *owner, uint64_t offset, bool probing)
{
    struct space *space = owner;
    if (offset >= round_up(space->top, PAGE_BYTES))
        return SH_NOT_FOUND;
    space->heap->traps++;
    /* A probe is the library's own touch, and its caller goes on to scan the bytes that it wants.
     * Any other trap may be for any byte of the page. */
    struct extent wanted = extent_of(round_down(offset, PAGE_BYTES), probing ? 0 : PAGE_BYTES);
    sh_status status = reveal_page(space, wanted, ACTION_WORK, false);
    if (status == SH_OK || probing)
        return status;
    /* The program's load cannot return an error. So show it a page of zeros, and fail the heap, so
     * that no transaction that saw them can commit. */
    sticky_keep(space->heap->pager->failure, status);
    status = mirror_blank(&space->pages->mirror, round_down(offset, PAGE_BYTES), PAGE_BYTES);
    return status == SH_OK ? SH_OK : SH_NOT_FOUND;
}

sh_status heap_forward(struct heap *heap, sh_ref *ref, enum action action)
{
    if (LIKELY(ref_has_tag(*ref, heap_space(heap)->tag)))
        return SH_OK;
    return heap->collector.forward(heap->collector.context, ref, action);
}

/* The fast path of heap_locate: reads the header without the latch if its pages are PAGE_READY. */
static bool decode_if_ready(struct reader reader, const struct space *space, sh_ref ref,
                            struct object *object)
{
    uint64_t offset = ref.bits - space->tag;
    if (!reader.pins || offset >= space->limit_bytes || offset % 8 != 0)
        return false;
    const uint8_t *header = space->view + offset;
    pin_span(reader.pins, PIN_SCRATCH, header, 0);
    return space_is_ready(space, offset) &&
           space_is_ready(space, offset + header_word_bytes(load_u64(header)) - 1) &&
           header_decode(reader.heap->seal_key, &reader.heap->types, ref, header, object);
}

sh_status heap_locate(struct reader reader, sh_ref ref, struct space **space, struct object *object)
{
    assert_not_held(LATCH_PAGER);
    struct heap *heap = reader.heap;
    do {
        TRY(heap_forward(heap, &ref, reader.action));
        *space = heap_space(heap);
    } while (UNLIKELY(!ref_has_tag(ref, (*space)->tag)));
    if (LIKELY(decode_if_ready(reader, *space, ref, object)))
        return SH_OK;
    TRY(action_begin(heap->pager, ACTION_UNLOGGED));
    sh_status status = space_object(*space, ref, object);
    action_end(heap->pager);
    return status;
}

sh_status heap_copy_out(struct reader reader, struct space *space, struct extent extent, void *to)
{
    assert_not_held(LATCH_PAGER);
    for (uint8_t *next = to; extent.start < extent.end;) {
        struct extent part = {extent.start, min_u64(extent.end, extent.start + PAGE_BYTES)};
        pin_span(reader.pins, PIN_SCRATCH, space->view + part.start, 0);
        if (UNLIKELY(!space_is_ready(space, part.start) || !space_is_ready(space, part.end - 1)))
            TRY(heap_reveal(reader, space, part, true));
        memmove(next, space->view + part.start, part.end - part.start);
        next += part.end - part.start;
        extent.start = part.end;
    }
    return SH_OK;
}
