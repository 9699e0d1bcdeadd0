/* The read barrier: nothing of to-space is shown before it is fetched and scanned.
 *
 * BLACK  A page is opened only when the collector has no work on it. The top page can turn gray
 *        again while open, as more is copied into it; it then loses PAGE_READY, and every call
 *        that would return one of the new copies comes through here first.
 * TRAP   With barrier=mprotect, a read touches each gray page of its object and the trap scans it.
 *        So what a call returns is open, and can go straight to a system call.
 */
#include "base/trap.h"
#include "heap/heap.h"

enum sight { SIGHT_OPENED, SIGHT_GRAY, SIGHT_GRAY_AND_PROTECTED };

static sh_status open_if_black(struct space *space, page_t page, enum sight *sight,
                               struct extent *gap)
{
    bool gray;
    TRY(lot_is_gray(space, page, &gray));
    if (gray) {
        bool traps = space->pages->guarded && !page_has(space->pages, page, PAGE_OPEN);
        *sight = traps ? SIGHT_GRAY_AND_PROTECTED : SIGHT_GRAY;
        return SH_OK;
    }
    *sight = SIGHT_OPENED;
    TRY(pager_fetch(space->pages, page_extent(page), FETCH_WRITTEN));
    if (!page_has(space->pages, page, PAGE_OPEN))
        *gap = pager_gap_beside(space->pages, page);
    return pager_open_page(space->pages, page);
}

static sh_status reveal_page(struct space *space, page_t page, enum action action, bool by_trap,
                             struct extent *gap)
{
    struct heap *heap = space->heap;
    for (;;) {
        enum sight sight = SIGHT_OPENED;
        TRY(action_begin(heap->pager, ACTION_READ));
        sh_status status = open_if_black(space, page, &sight, gap);
        action_end(heap->pager);
        if (status != SH_OK || sight == SIGHT_OPENED)
            return status;
        if (by_trap && sight == SIGHT_GRAY_AND_PROTECTED)
            TRY(trap_probe(space->view + page * PAGE_BYTES));
        else
            TRY(heap->collector.scan(heap->collector.context, page, action));
    }
}

static sh_status reveal_with_gap(struct space *space, page_t page, enum action action, bool by_trap)
{
    struct extent gap = {0, 0};
    struct extent ignored;
    TRY(reveal_page(space, page, action, by_trap, &gap));
    /* Nobody asked for these, so their failures are nobody's. */
    for (uint64_t at = gap.start; at < gap.end; at += PAGE_BYTES)
        if (reveal_page(space, page_of(at), action, false, &ignored) != SH_OK)
            break;
    return SH_OK;
}

sh_status heap_reveal(struct reader reader, struct space *space, struct extent extent, bool by_trap)
{
    for (page_t page = page_of(extent.start); page * PAGE_BYTES < extent.end; page++)
        if (UNLIKELY(!page_has(space->pages, page, PAGE_READY)))
            TRY(reveal_with_gap(space, page, reader.action, by_trap));
    return SH_OK;
}

sh_status heap_trap(void *owner, uint64_t offset, bool probing)
{
    struct space *space = owner;
    if (offset >= round_up(space->top, PAGE_BYTES))
        return SH_NOT_FOUND;
    space->heap->traps++;
    sh_status status = reveal_with_gap(space, page_of(offset), ACTION_WORK, false);
    if (status == SH_OK || probing)
        return status;
    /* The read cannot fail, so it sees zeros, and nothing that saw them may commit. */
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
    struct heap *heap = reader.heap;
    do {
        TRY(heap_forward(heap, &ref, reader.action));
        *space = heap_space(heap);
    } while (UNLIKELY(!ref_has_tag(ref, (*space)->tag)));
    if (LIKELY(decode_if_ready(reader, *space, ref, object)))
        return SH_OK;
    TRY(action_begin(heap->pager, ACTION_READ));
    sh_status status = space_object(*space, ref, object);
    action_end(heap->pager);
    return status;
}

sh_status heap_copy_out(struct reader reader, struct space *space, struct extent extent, void *to)
{
    for (uint8_t *next = to; extent.start < extent.end;) {
        struct extent part = {extent.start, min_u64(extent.end, extent.start + PAGE_BYTES)};
        pin_span(reader.pins, PIN_SCRATCH, space->view + part.start, 0);
        TRY(heap_reveal(reader, space, part, true));
        memmove(next, space->view + part.start, part.end - part.start);
        next += part.end - part.start;
        extent.start = part.end;
    }
    return SH_OK;
}
