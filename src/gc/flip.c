/* The flip. It maps an empty to-space and logs one record; even the roots are copied later, so its
 * time does not depend on the heap.
 *
 * FITS  A collection cannot be called off, and nothing can be read without it. Any other file may
 *       fill the disk meanwhile, so a flip first sets aside room for all that may be copied, or is
 *       refused. Setting aside takes time that grows with the heap, so while disk is ample it is
 *       left to the first step.
 */
#include "gc/state.h"

#include <inttypes.h>

enum { COPY_SLACK_BYTES = 32 * KIB, AMPLE_BYTES = GIB };

enum disk_room { ROOM_AMPLE, ROOM_ENOUGH, ROOM_SHORT };

void flip_apply(struct heap *heap, struct space *to, const struct flip_body *flip, lsn_t lsn)
{
    heap->from = heap_space(heap);
    heap->from->top = flip->from_top;
    heap->flip = lsn;
    heap->drops_stubs = flip->drops_stubs != 0;
    heap->sweep_page = 0;
    heap->live_bytes = 0;
    heap->space = to;
    space_raise_top(to, FIRST_OFFSET);
}

sh_status flip_set_aside(struct space *to, uint64_t size_bytes)
{
    size_bytes += COPY_SLACK_BYTES;
    TRY(space_reserve_table(to, size_bytes));
    return pager_reserve(to->pages, size_bytes);
}

static sh_status set_aside_ahead(struct space *to, uint64_t size_bytes, enum disk_room *room)
{
    uint64_t free_bytes;
    TRY(dir_free_bytes(to->heap->pager->dir, &free_bytes));
    *room = free_bytes < size_bytes + size_bytes / 8 + MIB ? ROOM_SHORT : ROOM_AMPLE;
    if (*room == ROOM_SHORT || free_bytes >= 2 * size_bytes + AMPLE_BYTES)
        return SH_OK;
    sh_status status = flip_set_aside(to, size_bytes);
    *room = status == SH_NO_SPACE ? ROOM_SHORT : ROOM_ENOUGH;
    return *room == ROOM_SHORT ? SH_OK : status;
}

static sh_status promise_disk(struct heap *heap, struct space *to, enum disk_room room,
                              uint64_t *promised)
{
    struct space *from = heap_space(heap);
    *promised = from->top;
    if (room == ROOM_AMPLE)
        return SH_OK;
    if (room == ROOM_SHORT) {
        TRY(graph_walk(heap, true, promised));
        TRY(pager_trim(from->pages, from->top));
    }
    sh_status status = flip_set_aside(to, *promised);
    if (status == SH_NO_SPACE)
        return FAIL(status,
                    "a collection needs room for a copy of the %" PRIu64
                    " live bytes; drop more data or free some disk (%s)",
                    *promised, status_message());
    return status;
}

static sh_status flip_to(struct collector *collector, struct space *to, enum disk_room room)
{
    struct heap *heap = collector->heap;
    uint64_t promised_bytes;
    TRY(promise_disk(heap, to, room, &promised_bytes));
    struct flip_body body = {clock_wall(), to->number, heap_space(heap)->top,
                             !collector->owner.has_reshaped(collector->owner.context)};
    if (body.from_top > to->limit_bytes)
        return FAIL(SH_NO_MEMORY, "the heap grew past its next space during a flip; try again");

    lsn_t lsn;
    TRY(action_begin(heap->pager, ACTION_WORK));
    memcpy(action_log(heap->pager, RECORD_FLIP, 0, sizeof body, &lsn), &body, sizeof body);
    flip_apply(heap, to, &body, lsn);
    heap->promised_bytes = promised_bytes;
    action_end(heap->pager);
    return SH_OK;
}

/* What promise_disk gave up and to-space did not use, before another file takes it. */
static void take_back_headroom(struct heap *heap)
{
    char message[MESSAGE_BYTES];
    (void)snprintf(message, sizeof message, "%s", status_message());
    space_take_headroom(heap_space(heap), max_u64(heap_top(heap), heap->promised_bytes));
    status_describe("%s", message);
}

sh_status flip(struct collector *collector)
{
    IN_PHASE(PHASE_FLIP);
    struct heap *heap = collector->heap;
    const struct space *from = heap_space(heap);
    struct space *to;
    TRY(space_open(heap, from->number + 1, from->top + from->top / 4, NULL, &to));
    enum disk_room room = ROOM_AMPLE;
    sh_status status = space_open_table(to, NULL);
    if (status == SH_OK)
        status = set_aside_ahead(to, from->top, &room);
    if (room == ROOM_SHORT)
        log_leave_disk(heap->pager->log, space_headroom_bytes(from->top) + from->top);
    if (status == SH_OK) {
        gate_close(&heap->gate, true);
        status = flip_to(collector, to, room);
        gate_open(&heap->gate);
    }
    if (status != SH_OK)
        space_close(to, true);
    if (room == ROOM_SHORT)
        take_back_headroom(heap);
    log_leave_disk(heap->pager->log, 0);
    TRY(status);
    collector->flips++;
    collector->changed = false;
    collector_resume(collector);
    collector->owner.wake(collector->owner.context);
    return SH_OK;
}
