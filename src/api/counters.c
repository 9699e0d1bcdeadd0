/* Counters, which count from the open, and gauges. Each is listed once, here. */
#include "api/engine.h"

#define COUNTERS(X)                                                                                \
    X("txn.commits", txn_table_stats(heap->txns).commits)                                          \
    X("txn.aborts", txn_table_stats(heap->txns).aborts)                                            \
    X("txn.open", txn_table_stats(heap->txns).open)                                                \
    X("txn.prepared", txn_table_stats(heap->txns).prepared)                                        \
    X("txn.oldest_ms", txn_table_stats(heap->txns).oldest_age / MILLISECOND)                       \
    X("lock.waits", lock_table_stats(heap->txns->locks).waits)                                     \
    X("lock.deadlocks", lock_table_stats(heap->txns->locks).deadlocks)                             \
    X("lock.timeouts", lock_table_stats(heap->txns->locks).timeouts)                               \
    X("log.bytes", log_stats(heap->log).appended_bytes)                                            \
    X("log.syncs", log_stats(heap->log).syncs)                                                     \
    X("log.disk_bytes", log_stats(heap->log).disk_bytes)                                           \
    X("log.held_bytes", txn_table_stats(heap->txns).log_held_bytes)                                \
    X("archive.files", log_stats(heap->log).archive_files)                                         \
    X("archive.bytes", log_stats(heap->log).archive_bytes)                                         \
    X("archive.failures", log_stats(heap->log).archive_failures)                                   \
    X("archive.pending_bytes", log_stats(heap->log).unarchived_bytes)                              \
    X("checkpoint.count", heap->checkpointer.count)                                                \
    X("pager.fetches", pager_stats(heap->pager).fetches)                                           \
    X("pager.writes", pager_stats(heap->pager).writes)                                             \
    X("pager.evictions", pager_stats(heap->pager).evictions)                                       \
    X("pager.resident_bytes", pager_stats(heap->pager).resident_bytes)                             \
    X("gc.flips", collector_stats(heap->collector).flips)                                          \
    X("gc.traps", heap->heap->traps)                                                               \
    X("gc.active", collector_stats(heap->collector).active)                                        \
    X("gc.held_bytes", collector_stats(heap->collector).held_bytes)                                \
    X("gc.volatile_collections", collector_stats(heap->collector).volatile_collections)            \
    X("recovery.log_bytes", heap->recovery_log_bytes)                                              \
    X("recovery.undone", heap->recovery_undone)                                                    \
    X("stable.bytes", heap_top(heap->heap) + collector_stats(heap->collector).from_bytes)          \
    X("volatile.bytes", heap->heap->volatiles->allocated_bytes)

const char *sh_stat_name(size_t index)
{
#define NAME(name, value) name,
    static const char *const names[] = {COUNTERS(NAME)};
    return index < COUNT_OF(names) ? names[index] : NULL;
}

sh_status sh_stat(sh_heap *heap, const char *name, uint64_t *value)
{
    if (value)
        *value = 0;
    IN_CALL(heap);
    if (!name || !value)
        return FAIL(SH_INVALID, "sh_stat needs a name and a place for the value, not NULL");
#define READ(counter, expression)                                                                  \
    if (strcmp(name, counter) == 0)                                                                \
        return *value = (expression), SH_OK;
    COUNTERS(READ)
    return FAIL(SH_NOT_FOUND, "no counter is named \"%.100s\"", name);
}
