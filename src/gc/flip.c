/* The flip. It maps an empty to-space and logs one record; even the roots are copied later, so its
 * time does not depend on the heap.
 *
 * FITS  A collection cannot be called off, and nothing can be read without it. So when disk is
 *       short, a flip first sets aside room for all that may be copied, or is refused.
 */
#include "gc/state.h"

#include <inttypes.h>

enum { DISK_MARGIN_BYTES = 256 * MIB, COPY_SLACK_BYTES = 32 * KIB };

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

static sh_status set_aside(struct space *to, uint64_t size_bytes)
{
    struct pager *pager = to->heap->pager;
    size_bytes += COPY_SLACK_BYTES;
    mutex_lock(&pager->latch);
    sh_status status =
        pager_reserve(to->table, (page_of(size_bytes) + 1) * sizeof(struct table_entry));
    if (status == SH_OK)
        status = pager_reserve(to->pages, size_bytes);
    mutex_unlock(&pager->latch);
    return status;
}

static sh_status promise_disk(struct collector *collector, struct space *to, uint64_t *promised)
{
    struct heap *heap = collector->heap;
    struct space *from = heap_space(heap);
    uint64_t free_bytes;
    TRY(dir_free_bytes(heap->pager->dir, &free_bytes));
    *promised = free_bytes < 4 * from->top + DISK_MARGIN_BYTES ? from->top : 0;
    if (*promised == 0)
        return SH_OK;
    if (free_bytes < *promised + *promised / 8 + MIB) {
        TRY(graph_walk(heap, true, promised));
        TRY(pager_trim(from->pages, from->top));
    }
    sh_status status = set_aside(to, *promised);
    if (status == SH_NO_SPACE)
        return FAIL(status,
                    "a collection needs room for a copy of the %" PRIu64
                    " live bytes; drop more data or free some disk (%s)",
                    *promised, status_message());
    return status;
}

static sh_status flip_to(struct collector *collector, struct space *to)
{
    struct heap *heap = collector->heap;
    uint64_t promised_bytes;
    TRY(promise_disk(collector, to, &promised_bytes));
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

sh_status flip(struct collector *collector)
{
    IN_PHASE(PHASE_FLIP);
    struct heap *heap = collector->heap;
    const struct space *from = heap_space(heap);
    struct space *to;
    TRY(space_open(heap, from->number + 1, from->top + from->top / 4, NULL, &to));
    sh_status status = space_open_table(to, NULL);
    if (status == SH_OK) {
        gate_close(&heap->gate, true);
        status = flip_to(collector, to);
        gate_open(&heap->gate);
    }
    if (status != SH_OK) {
        space_close(to, true);
        return status;
    }
    collector->flips++;
    collector->changed = false;
    collector_resume(collector);
    collector->owner.wake(collector->owner.context);
    return SH_OK;
}
