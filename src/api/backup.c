/* sh_backup: the pages first, and then the log that makes them consistent. See snapshot.h.
 *
 * Commits, checkpoints and a collection that is under way all go on. Only the next flip waits.
 */
#include "api/backup.h"

#include "api/engine.h"
#include "backup/destination.h"
#include "backup/page_copy.h"
#include "log/background.h"

static sh_status copy_pages(sh_heap *heap, struct page_copy *page_copy, const struct dir *target)
{
    /* It only makes the copied log shorter, so a full disk may refuse it. */
    if (!heap->options.read_only)
        (void)checkpoint_if_needed(&heap->checkpointer);

    mutex_lock(&heap->checkpointer.mutex);
    sh_status status = page_copy_open(page_copy, heap->pager);
    mutex_unlock(&heap->checkpointer.mutex);
    TRY(status);
    return page_copy_run(page_copy, target);
}

static sh_status copy_log(sh_heap *heap, const struct page_copy *page_copy, lsn_t end,
                          const struct dir *target, struct copy_report *report)
{
    struct log_copy log_copy;

    TRY(log_force(heap->log, end));
    TRY(sticky_check(&heap->failure));
    sh_status status = log_copy_open(&log_copy, target, heap->log, page_copy->first, end);
    if (status == SH_OK)
        status = log_copy_finish(&log_copy, page_copy->checkpoint);
    *report = copy_report_of(&log_copy);
    log_copy_close(&log_copy);
    return status;
}

static sh_status fill(sh_heap *heap, const struct dir *target, struct copy_report *report)
{
    struct page_copy page_copy;

    collector_hold_flips(heap->collector);
    sh_status status = copy_pages(heap, &page_copy, target);
    lsn_t end = log_end(heap->log);
    collector_allow_flips(heap->collector);

    if (status == SH_OK)
        status = copy_log(heap, &page_copy, end, target, report);
    page_copy_close(&page_copy);
    TRY(status);
    return destination_publish(target);
}

sh_status engine_backup(sh_heap *heap, const char *dir, struct copy_report *report)
{
    struct dir target;

    IN_CALL(heap);
    if (!dir || !dir[0])
        return FAIL(SH_INVALID, "sh_backup needs the name of a directory");
    log_sync_if_owed(heap->log);
    TRY(sticky_check(&heap->failure));
    TRY(destination_claim(&target, dir, &heap->dir));
    sh_status status = fill(heap, &target, report);
    if (status != SH_OK)
        status = destination_abandon(&target, status);
    dir_close(&target);
    TRY(status);

    /* So that the archive has the place where this backup ends. A failure is counted. */
    (void)log_archive(heap->log);
    return SH_OK;
}

sh_status sh_backup(sh_heap *heap, const char *dir)
{
    struct copy_report report;
    return engine_backup(heap, dir, &report);
}
