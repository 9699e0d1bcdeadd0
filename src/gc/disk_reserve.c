/* The disk reserve: keeps the disk that collections need.
 *
 * COPY_FITS  A collection cannot be called off, and no object can be read until it is copied. Any
 *            other file may fill the disk meanwhile, so a flip first sets aside room for all that
 *            may be copied, or is refused. Setting aside takes time that grows with the heap, so
 *            while disk is ample the flip only records the amount, as a promise, and the first step
 *            sets it aside.
 * HEADROOM   Between collections, the current space holds some disk beyond its top. A flip that is
 *            short of disk lends it to to-space, so that a full disk can still be emptied.
 * HANDOVER   While disk passes from one space's file to another's, the log is told not to take it.
 */
#include "gc/disk_reserve.h"

#include "gc/state.h"

#include <inttypes.h>

enum { COPY_SLACK_BYTES = 32 * KIB, AMPLE_BYTES = GIB };

/* Sets disk aside for size_bytes of copies. Once other threads can use to-space, the caller must be
 * in an action. */
static sh_status set_aside(struct space *to, uint64_t size_bytes)
{
    size_bytes += COPY_SLACK_BYTES;
    TRY(space_reserve_table(to, size_bytes));
    return pager_reserve(to->pages, size_bytes);
}

static uint64_t top_with_headroom(const struct space *space)
{
    return space->top + space_headroom_bytes(space->top);
}

/* ---- A flip ---- */

static sh_status set_aside_ahead(struct space *to, uint64_t size_bytes, enum disk_room *room)
{
    uint64_t free_bytes;
    TRY(dir_free_bytes(to->heap->pager->dir, &free_bytes));
    *room = free_bytes < size_bytes + size_bytes / 8 + MIB ? ROOM_SHORT : ROOM_AMPLE;
    if (*room == ROOM_SHORT || free_bytes >= 2 * size_bytes + AMPLE_BYTES)
        return SH_OK;
    sh_status status = set_aside(to, size_bytes);
    *room = status == SH_NO_SPACE ? ROOM_SHORT : ROOM_ENOUGH;
    return *room == ROOM_SHORT ? SH_OK : status;
}

sh_status disk_reserve_before_flip(struct space *to, enum disk_room *room)
{
    assert_held(LATCH_COLLECTOR);
    const struct space *from = heap_space(to->heap);
    TRY(set_aside_ahead(to, from->top, room));
    if (*room == ROOM_SHORT)
        log_leave_disk(to->heap->pager->log, top_with_headroom(from));
    return SH_OK;
}

sh_status disk_reserve_promise(struct space *to, enum disk_room room, uint64_t *promised_bytes)
{
    assert_held(LATCH_GATE);
    struct space *from = heap_space(to->heap);
    *promised_bytes = from->top;
    if (room == ROOM_AMPLE)
        return SH_OK;
    if (room == ROOM_SHORT) {
        TRY(graph_walk(to->heap, true, promised_bytes));
        TRY(pager_trim(from->pages, from->top));
    }
    sh_status status = set_aside(to, *promised_bytes);
    if (status == SH_NO_SPACE)
        return FAIL(status,
                    "a collection needs room for a copy of the %" PRIu64
                    " live bytes; drop more data or free some disk (%s)",
                    *promised_bytes, status_message());
    return status;
}

/* Takes back what disk_reserve_promise gave up and to-space did not use, before another file takes
 * it. */
void disk_reserve_after_flip(struct heap *heap, enum disk_room room)
{
    if (room != ROOM_SHORT)
        return;
    char message[MESSAGE_BYTES];
    (void)snprintf(message, sizeof message, "%s", status_message());
    space_take_headroom(heap_space(heap), max_u64(heap_top(heap), heap->promised_bytes));
    log_leave_disk(heap->pager->log, 0);
    status_describe("%s", message);
}

void disk_reserve_keep_promise(struct heap *heap)
{
    action_begin_bare(heap->pager);
    /* A failure is ignored: the promise counts garbage too, so the live objects may still fit. */
    (void)set_aside(heap_space(heap), heap->promised_bytes);
    action_end_bare(heap->pager);
}

/* ---- The end of a collection ---- */

void disk_reserve_trim(struct heap *heap)
{
    if (heap->from)
        return;
    struct space *space = heap_space(heap);
    uint64_t kept_bytes = top_with_headroom(space);
    log_leave_disk(heap->pager->log, kept_bytes);
    (void)pager_trim(space->pages, kept_bytes);
    space_take_headroom(space, space->top); /* a commit may have raised the top meanwhile */
    log_leave_disk(heap->pager->log, 0);
}

void disk_reserve_before_removal(struct heap *heap)
{
    log_leave_disk(heap->pager->log, space_headroom_bytes(heap_top(heap)));
}

void disk_reserve_after_removal(struct heap *heap)
{
    space_take_headroom(heap_space(heap), heap_top(heap));
    log_leave_disk(heap->pager->log, 0);
}

/* ---- An open ---- */

/* Neither the promise nor the headroom is logged, so an open takes them again. The headroom may be
 * missing because a crash undid a flip that had borrowed it, or because the heap is a copy. A
 * sparse copy also lacks disk for pages that it has written, and a collection writes to those of
 * from-space too. */
void disk_reserve_reclaim(struct heap *heap)
{
    struct space *space = heap_space(heap);
    if (!heap->from) {
        space_take_headroom(space, space->top);
        return;
    }
    pager_reserve_what_fits(heap->from->pages, heap->from->top);
    pager_reserve_what_fits(space->pages, space->top);
    heap->promised_bytes = heap->from->top; /* no other thread uses the heap yet */
    disk_reserve_keep_promise(heap);
}
