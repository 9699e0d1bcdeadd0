/* Assembles the modules of a heap and recovers it, and shuts it down again. */
#include "api/engine.h"
#include "gc/disk_reserve.h"
#include "recovery/recovery.h"
#include "txn/roots.h"

/* Less than this is redone in about the time that a checkpoint's syncs take. */
enum { MUCH_REDO_BYTES = 4 * MIB };

static void log_is_full(void *heap)
{
    checkpoint_for_room(&((sh_heap *)heap)->checkpointer);
}

static sh_status assemble(sh_heap *heap, const char *dir, struct damage_listener damage,
                          bool is_destination)
{
    const struct options *options = &heap->options;
    TRY(dir_open(&heap->dir, dir, options->create && !options->read_only));
    if (!is_destination) /* a backup or a restore already holds its destination's lock */
        TRY(dir_lock(&heap->dir));
    struct log_config log = {.dir = &heap->dir,
                             .options = options,
                             .failure = &heap->failure,
                             .is_heap_file = pager_is_file_name,
                             .is_destination = is_destination,
                             .turnover_bytes = LOG_TURNOVER_BYTES,
                             .damage = damage};
    TRY(log_open(&log, &heap->log));
    TRY(pager_new(&(struct pager_config){&heap->dir, options, heap->log, &heap->failure},
                  &heap->pager));
    TRY(heap_new(heap->pager, &heap->heap));
    TRY(txn_table_new(heap->heap, options, (struct txn_owner){heap, maintenance_after_commit},
                      &heap->txns));
    checkpointer_init(&heap->checkpointer, heap->txns);
    return collector_new(&heap->checkpointer, maintenance_wake, heap, &heap->collector);
}

/* The directory becomes a heap only with the first checkpoint, so a crash leaves no half of one. */
static sh_status create(sh_heap *heap)
{
    struct space *space;
    TRY(space_open(heap->heap, 1, 0, NULL, &space));
    heap->heap->space = space;
    TRY(roots_create(heap->heap));
    return checkpoint_take(&heap->checkpointer);
}

/* is_quiet says that the last checkpoint still describes the heap. */
static sh_status recover(sh_heap *heap, bool *is_quiet)
{
    struct analysis analysis;
    sh_status status =
        recovery_run(heap->txns, heap->collector, (struct recovery_observer){0}, &analysis);
    heap->recovery_undone = analysis.losers;
    heap->recovery_log_bytes = analysis.end - analysis.undo_start;
    *is_quiet = !analysis.has_work && analysis.losers == 0;
    analysis_free(&analysis);
    return status;
}

/* A short program that never closes its heap does not live to see a checkpoint, and the collector's
 * work after its last commit is lost with it. Each open would have more to redo, and more garbage,
 * than the one before. So an open that had much to redo does a bounded share of the collector's
 * work, and takes a checkpoint. A full disk may refuse both. */
static sh_status catch_up(sh_heap *heap)
{
    uint64_t much_bytes = min_u64(heap->options.checkpoint_bytes, MUCH_REDO_BYTES);
    if (heap->options.read_only || checkpoint_work_since(&heap->checkpointer) < much_bytes)
        return SH_OK;
    collector_pace(heap->collector, much_bytes);
    (void)checkpoint_if_needed(&heap->checkpointer);
    return sticky_check(&heap->failure);
}

static sh_status start(sh_heap *heap)
{
    bool is_quiet = true;
    TRY(log_checkpoint(heap->log) == LSN_NONE ? create(heap) : recover(heap, &is_quiet));
    disk_reserve_reclaim(heap->heap);
    pager_set_hooks(heap->pager, (struct pager_hooks){heap, maintenance_wake, log_is_full});
    checkpointer_start(&heap->checkpointer, is_quiet);
    TRY(catch_up(heap));
    return maintenance_start(heap);
}

static sh_status engine_new(const char *dir, const struct options *options,
                            struct damage_listener damage, bool is_destination, sh_heap **heap)
{
    sh_heap *made = engine_allocate();
    if (!made)
        return SH_NO_MEMORY;
    made->options = *options;
    sh_status status = assemble(made, dir, damage, is_destination);
    if (status == SH_OK)
        *heap = made;
    else
        engine_free(made);
    return status;
}

sh_status engine_assemble(const char *dir, const struct options *options,
                          struct damage_listener damage, sh_heap **heap)
{
    return engine_new(dir, options, damage, false, heap);
}

sh_status engine_open(const char *dir, const struct options *options, bool is_destination,
                      sh_heap **heap)
{
    sh_heap *made;
    TRY(engine_new(dir, options, (struct damage_listener){0}, is_destination, &made));
    sh_status status = start(made);
    if (status == SH_OK)
        *heap = made;
    else
        engine_free(made);
    return status;
}

void engine_free(sh_heap *heap)
{
    maintenance_stop(&heap->maintenance);
    checkpointer_destroy(&heap->checkpointer);
    txn_table_free(heap->txns);
    collector_free(heap->collector);
    heap_free(heap->heap);
    pager_free(heap->pager);
    if (heap->log)
        log_close(heap->log);
    dir_close(&heap->dir);
    engine_deallocate(heap);
}

/* Only the force of the log must succeed. The other steps make the next open quick, the files small
 * and dropped data unreadable, and it is no failure if a full disk refuses some of them. */
static sh_status shut_down(sh_heap *heap)
{
    TRY(sticky_check(&heap->failure));
    if (heap->options.read_only)
        return SH_OK;
    TRY(log_force(heap->log, log_end(heap->log)));
    collector_wind_up(heap->collector);
    sh_status checkpointed = checkpoint_at_close(&heap->checkpointer);
    (void)log_archive(heap->log); /* if it fails, the log is kept for the next open */
    if (checkpointed == SH_OK && heap->checkpointer.count > 0) {
        disk_reserve_trim(heap->heap);
        (void)log_shrink(heap->log);
    }
    /* The garbage that a collection dropped can still be read in the log before its flip. */
    if (heap->heap->flip != LSN_NONE)
        (void)log_erase_before(heap->log, heap->heap->flip);
    return sticky_check(&heap->failure);
}

sh_status engine_close(sh_heap *heap)
{
    maintenance_stop(&heap->maintenance);
    sh_status status = shut_down(heap);
    engine_free(heap);
    return status;
}
