/* sh_backup: checks the call, and hands it to src/backup. */
#include "api/backup.h"

#include "api/engine.h"
#include "log/background.h"

sh_status engine_backup(sh_heap *heap, const char *dir, struct copy_report *report)
{
    IN_CALL(heap);
    if (!dir || !dir[0])
        return FAIL(SH_INVALID, "sh_backup needs the name of a directory");
    log_sync_if_owed(heap->log);
    return backup_run(heap->pager, &heap->checkpointer, heap->collector, dir, report);
}

sh_status sh_backup(sh_heap *heap, const char *dir)
{
    struct copy_report report;
    return engine_backup(heap, dir, &report);
}
