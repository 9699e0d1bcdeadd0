/* The two parts of a restore that open a heap: reading the backup, and recovering the copy.
 * src/backup does the rest. The copy stays marked as unfinished until a checkpoint has followed its
 * recovery. */
#include "api/backup.h"
#include "api/engine.h"
#include "backup/destination.h"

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

sh_status engine_restore(const char *backup, const char *dir, const struct options *options,
                         const struct recovery_target *target, struct restore_report *report)
{
    struct options read_only = *options;
    sh_heap *source;

    *report = (struct restore_report){0};
    read_only.read_only = true;
    TRY(engine_assemble(backup, &read_only, (struct damage_listener){0}, &source));
    sh_status status = restore_run(source->pager, dir, options, target, recover, report);
    engine_free(source);
    return status;
}
