/* The life of a heap's handle, from sh_open to sh_close. */
#include "api/engine.h"

#include <inttypes.h>

sh_heap *engine_allocate(void)
{
    process_watch_forks();
    sh_heap *heap = alloc_zeroed(sizeof *heap);
    if (!heap)
        return NULL;
    heap->fork_count = process_fork_count;
    chores_init(&heap->chores);
    return heap;
}

void engine_deallocate(sh_heap *heap)
{
    chores_destroy(&heap->chores);
    alloc_free(heap);
}

sh_status sh_open(const char *dir, const char *options, sh_heap **heap)
{
    if (!heap)
        return FAIL(SH_INVALID, "sh_open needs a place for the heap, not NULL");
    *heap = NULL;
    if (!dir || !dir[0])
        return FAIL(SH_INVALID, "sh_open needs the name of a directory");
    struct options parsed;
    TRY(options_read(&parsed, options));
    return engine_open(dir, &parsed, false, heap);
}

sh_status engine_check(const sh_heap *heap)
{
    if (UNLIKELY(!heap))
        return FAIL(SH_INVALID, "the heap is NULL");
    if (UNLIKELY(heap->fork_count != process_fork_count))
        return FAIL(SH_INVALID, "the heap belongs to the process that forked this one");
    return SH_OK;
}

sh_status engine_check_writable(const sh_heap *heap)
{
    TRY(engine_check(heap));
    TRY(sticky_check(&heap->failure));
    return heap_check_writable(heap->heap);
}

sh_status sh_close(sh_heap *heap)
{
    TRY(engine_check(heap));
    uint64_t open = txn_table_stats(heap->txns).open;
    if (open > 0)
        return FAIL(SH_BUSY, "cannot close %s: %" PRIu64 " %s open", heap->dir.path, open,
                    open == 1 ? "transaction is" : "transactions are");
    return engine_close(heap);
}
