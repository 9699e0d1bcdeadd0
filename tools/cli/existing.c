/* Opens an existing heap with the options that suit a command. */
#include "cli/existing.h"

#include "api/engine.h"
#include "cli/text/output.h"

/* Writing to a backup starts a new timeline, after which its archive can no longer roll it forward,
 * so that is refused. Writing to a heap without naming its archive only earns a warning. */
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
