/* A restore is a copy of the backup with a longer log, and then an ordinary recovery of that. The
 * target stays marked as unfinished until a checkpoint has followed the recovery.
 */
#include "api/backup.h"
#include "api/engine.h"
#include "backup/destination.h"
#include "backup/page_copy.h"

struct restore {
    const struct recovery_target *goal;
    struct restore_report *report;
    sh_heap *backup; /* assembled, and never recovered */
    struct dir archive, target;
};

static sh_status open_sources(struct restore *restore, const char *backup,
                              const struct options *given)
{
    struct options options = *given;

    options.read_only = true;
    TRY(engine_assemble(backup, &options, (struct damage_listener){0}, &restore->backup));
    return options.archive[0] ? dir_open(&restore->archive, options.archive, false) : SH_OK;
}

static sh_status copy_log(struct restore *restore, const struct page_copy *page_copy)
{
    struct log *log = restore->backup->log;
    const struct dir *archive = restore->archive.path ? &restore->archive : NULL;
    struct log_copy log_copy;

    sh_status status =
        log_copy_open(&log_copy, &restore->target, log, page_copy->first, log_end(log));
    if (status == SH_OK)
        status = roll_forward(&log_copy, archive, restore->goal, &restore->report->reached_goal);
    if (status == SH_OK)
        status = log_copy_finish(&log_copy, page_copy->checkpoint);
    restore->report->log = copy_report_of(&log_copy);
    log_copy_close(&log_copy);
    return status;
}

/* The log goes first, since most refusals come from there. */
static sh_status copy_files(struct restore *restore)
{
    struct page_copy page_copy;

    sh_status status = page_copy_open(&page_copy, restore->backup->pager);
    if (status == SH_OK)
        status = copy_log(restore, &page_copy);
    if (status == SH_OK)
        status = page_copy_run(&page_copy, &restore->target);
    page_copy_close(&page_copy);
    return status;
}

static sh_status recover(const char *dir, const struct options *given,
                         struct restore_report *report)
{
    struct options options = *given;
    sh_heap *heap;

    options.create = options.read_only = false;
    options.gc = GC_MANUAL;
    options.archive[0] = '\0';
    TRY(engine_open(dir, &options, true, &heap));
    report->undone = heap->recovery_undone;
    report->prepared = txn_table_stats(heap->txns).prepared;

    sh_status status = checkpoint_take(&heap->checkpointer);
    if (status == SH_OK)
        status = destination_publish(&heap->dir);
    if (status == SH_OK)
        return sh_close(heap);
    engine_free(heap);
    return status;
}

static sh_status build(struct restore *restore, const char *dir, const struct options *options)
{
    TRY(destination_claim(&restore->target, dir, &restore->backup->dir));
    sh_status status = copy_files(restore);
    if (status == SH_OK)
        status = recover(dir, options, restore->report);
    return status == SH_OK ? SH_OK : destination_abandon(&restore->target, status);
}

sh_status engine_restore(const char *backup, const char *dir, const struct options *options,
                         const struct recovery_target *goal, struct restore_report *report)
{
    struct restore restore = {.goal = goal, .report = report};

    *report = (struct restore_report){0};
    sh_status status = open_sources(&restore, backup, options);
    if (status == SH_OK)
        status = build(&restore, dir, options);
    dir_close(&restore.target);
    dir_close(&restore.archive);
    if (restore.backup)
        engine_free(restore.backup);
    return status;
}
