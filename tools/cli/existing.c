/* Opening an existing heap. */
#include "cli/existing.h"

#include "api/engine.h"
#include "cli/text/output.h"
#include "log/control.h"

sh_status existing_log_open(struct existing_log *opened, const struct dir *dir)
{
    *opened = (struct existing_log){0};
    options_default(&opened->options);
    opened->options.read_only = true;
    return log_open(&(struct log_config){.dir = dir,
                                         .options = &opened->options,
                                         .failure = &opened->failure,
                                         .is_heap_file = pager_is_file_name},
                    &opened->log);
}

/* The log tells a heap that has lost that file, or an unfinished copy, from no heap at all. */
static sh_status fail_without_control(const struct dir *dir)
{
    struct existing_log opened;
    sh_status status = existing_log_open(&opened, dir);
    log_close(opened.log);
    if (status == SH_CORRUPT)
        return status;
    return FAIL(SH_NOT_FOUND, "there is no heap at %s: it has no file named " CONTROL_NAME,
                dir->path);
}

sh_status existing_dir_open(struct dir *dir, const char *path)
{
    sh_status status = dir_open(dir, path, false);
    if (status == SH_NOT_FOUND)
        return FAIL(status, "there is no heap at %s: no such directory", path);
    TRY(status);
    struct file control = {0};
    status = dir_lock(dir);
    if (status == SH_OK)
        status = file_open(&control, dir, CONTROL_NAME, FILE_READ);
    if (status == SH_NOT_FOUND)
        status = fail_without_control(dir);
    file_close(&control);
    if (status != SH_OK)
        dir_close(dir);
    return status;
}

struct heap_role existing_role(const struct dir *dir)
{
    struct control control = {0};
    sh_status status = control_open(&control, dir, true);
    control_close(&control);
    if (status != SH_OK)
        return (struct heap_role){0};
    return (struct heap_role){.is_backup = control.state.will_fork,
                              .has_archive = control.state.archived.lsn >= control.state.first};
}

/* Keeps a write from parting a backup and its archive. */
static sh_status guard_archive(const struct invocation *call, const struct dir *dir)
{
    struct heap_role role = existing_role(dir);
    if (role.has_archive && role.is_backup)
        return FAIL(SH_INVALID,
                    "%s is a backup, and after a change its archive could no longer roll it "
                    "forward; \"stableheap restore\" makes a heap from it",
                    dir->path);
    if (role.has_archive && !call->options.archive[0])
        complain("note: %s has an archive; without --archive, a long job leaves a gap in it",
                 dir->path);
    return SH_OK;
}

sh_status existing_heap_open(const struct invocation *call, const char *path, enum heap_use use,
                             sh_heap **heap)
{
    *heap = NULL;
    if (use == TO_WRITE && call->options.read_only)
        return FAIL(SH_INVALID, "%s changes the heap, and read-only is on", call->command->name);
    struct dir dir;
    TRY(existing_dir_open(&dir, path));
    sh_status status = use == TO_WRITE ? guard_archive(call, &dir) : SH_OK;
    dir_close(&dir);
    TRY(status);

    struct options options = call->options;
    options.create = false;
    options.read_only = use == TO_READ;
    options.gc = GC_MANUAL;
    return engine_open(path, &options, false, heap);
}

sh_status existing_heap_close(sh_heap *heap, sh_status status)
{
    struct sticky first = {0};
    sticky_keep(&first, status);
    sticky_keep(&first, sh_close(heap));
    return sticky_check(&first);
}
