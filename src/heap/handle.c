/* The table of handles: references that both collectors treat as roots. A handle is a generation
 * and an index, so one that has been released names nothing. */
#include "base/alloc.h"
#include "heap/volatile.h"

sh_status handle_new(struct volatile_area *area, sh_ref ref, sh_handle *handle)
{
    assert_held(LATCH_VOLATILE);
    if (area->free_handle == 0) {
        if (area->handles.count == UINT32_MAX - 1)
            return FAIL(SH_NO_MEMORY, "the heap has reached its limit of 2^32 handles");
        TRY(ARRAY_RESERVE(&area->handles, 1));
        area->handles.items[area->handles.count++] =
            (struct handle){.generation = 2 * area->first_generation};
        area->free_handle = (uint32_t)area->handles.count;
    }
    uint32_t index = area->free_handle - 1;
    struct handle *slot = &area->handles.items[index];
    area->free_handle = slot->next_free;
    slot->ref = ref;
    handle->bits = (uint64_t)++slot->generation << 32 | index;
    return SH_OK;
}

struct handle *handle_find(const struct volatile_area *area, sh_handle handle)
{
    assert_held(LATCH_VOLATILE);
    uint32_t index = (uint32_t)handle.bits;
    if (index >= area->handles.count)
        return NULL;
    struct handle *slot = &area->handles.items[index];
    return slot->generation % 2 == 1 && slot->generation == handle.bits >> 32 ? slot : NULL;
}

void handle_free(struct volatile_area *area, struct handle *handle)
{
    *handle = (struct handle){.generation = handle->generation + 1, .next_free = area->free_handle};
    area->free_handle = (uint32_t)(handle - area->handles.items) + 1;
}
