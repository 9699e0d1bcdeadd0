/* Opening an existing heap. */
#include "cli/existing.h"

#include "api/engine.h"
#include "log/control.h"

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
        status_describe("there is no heap at %s: it has no file named " CONTROL_NAME, path);
    file_close(&control);
    if (status != SH_OK)
        dir_close(dir);
    return status;
}

sh_status existing_heap_open(const struct invocation *call, const char *path, enum heap_use use,
                             sh_heap **heap)
{
    *heap = NULL;
    if (use == TO_WRITE && call->options.read_only)
        return FAIL(SH_INVALID, "%s changes the heap, and read-only is on", call->command->name);
    struct dir dir;
    TRY(existing_dir_open(&dir, path));
    dir_close(&dir);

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
