/* Makes and frees a heap: its catalog, its gate and its two areas. */
#include "heap/heap.h"

#include "heap/volatile.h"

sh_status heap_new(struct pager *pager, struct heap **heap)
{
    struct heap *made = *heap = alloc_zeroed(sizeof *made);
    if (!made)
        return SH_NO_MEMORY;
    made->pager = pager;
    made->seal_key = load_u64(log_identity(pager->log)->bytes) | 1;
    made->next_id = 1;
    gate_init(&made->gate);
    TRY(catalog_init(&made->types));
    return volatile_area_new(made, &made->volatiles);
}

void heap_free(struct heap *heap)
{
    if (!heap)
        return;
    space_close(heap->space, false);
    space_close(heap->from, false);
    volatile_area_free(heap->volatiles);
    catalog_destroy(&heap->types);
    gate_destroy(&heap->gate);
    alloc_free(heap);
}
