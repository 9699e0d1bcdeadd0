/* The heap's spaces: mapping them, allocating in them, and finding an object's header. */
#include "base/alloc.h"
#include "heap/heap.h"
#include "os/trap.h"

#include <inttypes.h>

#define RESERVATION_MIN_BYTES (32 * GIB)

/* Asks for room to grow, and settles for what the address space can give. */
static sh_status attach_pages(struct space *space, uint64_t expected_bytes,
                              const struct checkpoint_file *file)
{
    uint64_t least = round_up(min_u64(expected_bytes + 4 * MIB, SPACE_MAX_BYTES), MIB);
    uint64_t wanted = min_u64(max_u64(8 * least, RESERVATION_MIN_BYTES), SPACE_MAX_BYTES);
    wanted = min_u64(wanted, memory_address_limit() / 16);
    for (unsigned tries = 0;; tries++) {
        space->limit_bytes = max_u64(round_down(wanted, MIB), least);
        sh_status status = pager_attach(space->heap->pager, space_file_number(space->number),
                                        space->limit_bytes, file, &space->pages);
        if (status != SH_NO_MEMORY || space->limit_bytes == least)
            return status;
        wanted /= tries < 2 ? 2 : 8;
    }
}

sh_status space_open(struct heap *heap, uint64_t number, uint64_t expected_bytes,
                     const struct checkpoint_file *file, struct space **space)
{
    struct space *made = alloc_zeroed(sizeof *made);
    if (!made)
        return SH_NO_MEMORY;
    made->heap = heap;
    made->number = number;
    made->tag = space_tag(number);
    made->top = FIRST_OFFSET;
    sh_status status = attach_pages(made, expected_bytes, file);
    if (status == SH_OK) {
        /* The last page is never used, so a reader may look one page past any object's start. */
        made->limit_bytes -= PAGE_BYTES;
        made->flags = made->pages->flags;
        if (made->pages->guarded)
            status = trap_watch(made->pages->mirror.program, made->limit_bytes, heap_trap, made);
    }
    if (status != SH_OK) {
        space_close(made, false);
        return status;
    }
    made->view = made->pages->mirror.program;
    *space = made;
    return SH_OK;
}

sh_status space_open_table(struct space *space, const struct checkpoint_file *file)
{
    return pager_attach(space->heap->pager, lot_file_number(space->number),
                        space->pages->page_limit * sizeof(struct table_entry), file, &space->table);
}

void space_close(struct space *space, bool remove)
{
    if (!space)
        return;
    if (space->view && space->pages->guarded)
        trap_unwatch(space->view);
    pager_detach(space->table, remove);
    pager_detach(space->pages, remove);
    alloc_free(space);
}

uint64_t space_headroom_bytes(uint64_t top)
{
    return min_u64(max_u64(top / 16, 128 * KIB), 64 * MIB);
}

void space_take_headroom(struct space *space, uint64_t end_bytes)
{
    pager_reserve_what_fits(space->pages, end_bytes + space_headroom_bytes(end_bytes));
}

sh_status space_reserve_table(struct space *space, uint64_t end_bytes)
{
    return pager_reserve(space->table, (page_of(end_bytes) + 1) * sizeof(struct table_entry));
}

/* A promotion must leave room for all that the collection has yet to copy, and the headroom too. A
 * copy may use both. */
sh_status space_make_room(struct space *space, uint64_t size_bytes, bool for_copy)
{
    assert_held(LATCH_PAGER);
    const struct heap *heap = space->heap;
    uint64_t end = space->top + size_bytes;
    uint64_t owed_bytes = 0;
    if (!for_copy && heap->from)
        owed_bytes = heap->from->top - min_u64(heap->from->top, heap->live_bytes);
    if (end + owed_bytes > space->limit_bytes)
        return FAIL(SH_NO_MEMORY,
                    "the heap has outgrown its %" PRIu64 " MiB of address space; collect it or "
                    "reopen it, within ulimit -v and the limit of 1 TiB",
                    space->limit_bytes / MIB);
    if (!for_copy)
        end += space_headroom_bytes(end) + heap->promised_bytes -
               min_u64(heap->promised_bytes, heap->live_bytes);
    if (!for_copy && space->table)
        TRY(space_reserve_table(space, end));
    return pager_reserve(space->pages, end);
}

/* An inner page of a large object is blank until it is copied, and no object starts in it. A
 * reference into one is therefore stale, and no sign of damage. */
static sh_status fetch_header(struct space *space, sh_ref ref)
{
    struct extent header = extent_of(ref_offset(ref), HEADER_BYTES);
    sh_status status = pager_fetch(space->pages, header, FETCH_WRITTEN);
    if (status == SH_CORRUPT && space->table && lot_fetch(space, header, false) == SH_OK &&
        lot_get(space, page_of(header.end - 1)).source != 0)
        return ref_is_invalid(ref);
    return status;
}

sh_status space_object(struct space *space, sh_ref ref, struct object *object)
{
    assert_held(LATCH_PAGER);
    uint64_t offset = ref_offset(ref);
    if (!ref_has_tag(ref, space->tag) || offset % 8 != 0 || offset + HEADER_BYTES > space->top)
        return ref_is_invalid(ref);
    const uint8_t *header = space->pages->mirror.engine + offset;
    TRY(fetch_header(space, ref));
    uint64_t size_bytes = header_word_bytes(load_u64(header));
    if (offset + size_bytes > space->top)
        return ref_is_invalid(ref);
    TRY(pager_fetch(space->pages, extent_of(offset, size_bytes), FETCH_WRITTEN));
    if (!header_decode(space->heap->seal_key, &space->heap->types, ref, header, object) ||
        offset + object_bytes(object) > space->top)
        return ref_is_invalid(ref);
    return SH_OK;
}
