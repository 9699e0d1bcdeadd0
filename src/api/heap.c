/* The public calls that act on a whole heap, and those that need no heap. */
#include "api/engine.h"
#include "log/background.h"

const char *sh_strerror(sh_status status)
{
    static const char *const texts[] = {[SH_OK] = "success",
                                        [SH_NOT_FOUND] = "not found",
                                        [SH_DEADLOCK] = "deadlock",
                                        [SH_TIMEOUT] = "timed out",
                                        [SH_BUSY] = "busy",
                                        [SH_INVALID] = "invalid argument or use",
                                        [SH_TYPE_MISMATCH] = "type mismatch",
                                        [SH_NO_MEMORY] = "out of memory",
                                        [SH_NO_SPACE] = "no space left on the disk",
                                        [SH_IO] = "input/output error",
                                        [SH_CORRUPT] = "the heap is damaged",
                                        [SH_VERSION] = "written by a newer release"};
    return (size_t)status < COUNT_OF(texts) ? texts[status] : "unknown status";
}

const char *sh_last_error(void)
{
    return status_message();
}

const char *sh_version(void)
{
    return PACKAGE_VERSION;
}

static sh_status check_writable(const sh_heap *heap)
{
    TRY(sticky_check(&heap->failure));
    return heap_check_writable(heap->heap);
}

sh_status sh_sync(sh_heap *heap)
{
    IN_CALL(heap);
    TRY(sticky_check(&heap->failure));
    return heap->options.read_only ? SH_OK : log_force(heap->log, log_end(heap->log));
}

sh_status sh_checkpoint(sh_heap *heap)
{
    IN_CALL(heap);
    TRY(check_writable(heap));
    TRY(checkpoint_take(&heap->checkpointer));
    (void)log_archive(heap->log); /* archive.failures counts a failure, and the log is kept */
    return sticky_check(&heap->failure);
}

sh_status sh_collect(sh_heap *heap)
{
    IN_CALL(heap);
    TRY(check_writable(heap));
    return collector_collect(heap->collector);
}

sh_status sh_collect_start(sh_heap *heap)
{
    IN_CALL(heap);
    TRY(check_writable(heap));
    return collector_start(heap->collector);
}

sh_status sh_collect_step(sh_heap *heap, bool *done)
{
    bool ignored;
    done = done ? done : &ignored;
    *done = false;
    IN_CALL(heap);
    TRY(check_writable(heap));
    return collector_step(heap->collector, done);
}

sh_status sh_verify(sh_heap *heap)
{
    IN_CALL(heap);
    log_sync_if_owed(heap->log);
    TRY(sticky_check(&heap->failure));
    return collector_verify(heap->collector);
}

sh_status sh_handle_release(sh_heap *heap, sh_handle handle)
{
    IN_CALL(heap);
    return handles_release(heap->heap, handle);
}
