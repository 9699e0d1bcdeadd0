/* The flip, which starts a collection. It maps an empty to-space and logs one record. Even the
 * roots are copied later, so its time does not depend on the size of the heap. The exception is a
 * disk too full for a whole copy, on which disk_reserve.c first measures the live objects. */
#include "gc/disk_reserve.h"
#include "gc/state.h"

void flip_apply(struct heap *heap, struct space *to, const struct flip_body *flip, lsn_t lsn)
{
    heap->from = heap_space(heap);
    heap->from->top = flip->from_top;
    heap->flip = lsn;
    heap->drops_stubs = flip->drops_stubs != 0;
    heap->scan_page = 0;
    heap->live_bytes = 0;
    heap->space = to;
    space_raise_top(to, FIRST_OFFSET);
}

static sh_status flip_to(struct collector *collector, struct space *to, enum disk_room room)
{
    assert_held(LATCH_GATE);
    struct heap *heap = collector->heap;
    uint64_t promised_bytes;
    TRY(disk_reserve_promise(to, room, &promised_bytes));
    struct flip_body body = {clock_wall(), to->number, heap_space(heap)->top,
                             !txn_table_has_reshaped(collector->txns)};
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

sh_status flip(struct collector *collector)
{
    IN_PHASE(PHASE_FLIP);
    assert_held(LATCH_COLLECTOR);
    assert(!collector->collecting && collector->flip_holds == 0);
    struct heap *heap = collector->heap;
    const struct space *from = heap_space(heap);
    struct space *to;
    TRY(space_open(heap, from->number + 1, from->top + from->top / 4, NULL, &to));
    enum disk_room room = ROOM_AMPLE;
    sh_status status = space_open_table(to, NULL);
    if (status == SH_OK)
        status = disk_reserve_before_flip(to, &room);
    if (status == SH_OK) {
        gate_close(&heap->gate);
        status = flip_to(collector, to, room);
        gate_open(&heap->gate);
    }
    if (status != SH_OK)
        space_close(to, true);
    disk_reserve_after_flip(heap, room);
    TRY(status);
    collector->flips++;
    collector->changed = false;
    collector_reset_state(collector);
    collector->wake(collector->wake_context);
    return SH_OK;
}
