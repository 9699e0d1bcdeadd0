/* A restore is a copy of the backup with a longer log, and then an ordinary recovery of that. The
 * target stays marked as unfinished until a checkpoint has followed the recovery.
 */
#include "api/backup.h"
#include "api/engine.h"
#include "backup/page_copy.h"
#include "backup/destination.h"

struct restore {
    const struct goal *goal;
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

static sh_status copy_log(struct restore *restore, const struct snapshot *snapshot)
{
    struct log *log = restore->backup->log;
    const struct dir *archive = restore->archive.path ? &restore->archive : NULL;
    struct replica replica;

    sh_status status = replica_open(&replica, &restore->target, log, snapshot->first, log_end(log));
    if (status == SH_OK)
        status = roll_forward(&replica, archive, restore->goal, &restore->report->reached_goal);
    if (status == SH_OK)
        status = replica_finish(&replica, snapshot->checkpoint);
    restore->report->log = copy_report_of(&replica);
    replica_close(&replica);
    return status;
}

/* The log goes first, since most refusals come from there. */
static sh_status copy_files(struct restore *restore)
{
    struct snapshot snapshot;

    sh_status status = snapshot_open(&snapshot, restore->backup->pager);
    if (status == SH_OK)
        status = copy_log(restore, &snapshot);
    if (status == SH_OK)
        status = snapshot_copy_pages(&snapshot, &restore->target);
    snapshot_close(&snapshot);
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
        status = target_publish(&heap->dir);
    if (status == SH_OK)
        return sh_close(heap);
    engine_free(heap);
    return status;
}

static sh_status build(struct restore *restore, const char *dir, const struct options *options)
{
    TRY(target_claim(&restore->target, dir, &restore->backup->dir));
    sh_status status = copy_files(restore);
    if (status == SH_OK)
        status = recover(dir, options, restore->report);
    return status == SH_OK ? SH_OK : target_abandon(&restore->target, status);
}

sh_status engine_restore(const char *backup, const char *dir, const struct options *options,
                         const struct goal *goal, struct restore_report *report)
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
