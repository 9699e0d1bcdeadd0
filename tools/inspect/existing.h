/* Opens the directory or the log of a heap that already exists. A mistyped path is an error, and
 * never becomes a new heap.
 */
#ifndef INSPECT_EXISTING_H
#define INSPECT_EXISTING_H

#include "base/options.h"
#include "log/control.h"
#include "log/log.h"
#include "pager/pager.h"

struct heap_role {
    bool is_backup; /* it is a backup that has never been opened for writing */
    bool has_archive;
};

/* A log that is open read-only, with what must outlive it. */
struct existing_log {
    struct log *log; /* for log_close; NULL after a failure */
    struct options options;
    struct sticky failure;
};

static inline sh_status existing_log_open(struct existing_log *opened, const struct dir *dir)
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

/* Explains a missing control file. Opening the log tells a heap that has lost the file, or an
 * unfinished backup, from a directory that never held a heap. */
static inline sh_status fail_without_control(const struct dir *dir)
{
    struct existing_log opened;
    sh_status status = existing_log_open(&opened, dir);
    log_close(opened.log);
    if (status == SH_CORRUPT)
        return status;
    return FAIL(SH_NOT_FOUND, "there is no heap at %s: it has no file named " CONTROL_NAME,
                dir->path);
}

/* Opens and locks the directory alone, for a caller that reads the files itself. Fails with
 * SH_NOT_FOUND if it holds no heap, SH_CORRUPT if it holds one without a control file, and SH_BUSY
 * if the heap is in use. The directory is closed again on failure. */
static inline sh_status existing_dir_open(struct dir *dir, const char *path)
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

/* Reads the role from the control file. If that cannot be read, both flags are false, and the open
 * that follows reports why. */
static inline struct heap_role existing_role(const struct dir *dir)
{
    struct control control = {0};
    sh_status status = control_open(&control, dir, true);
    control_close(&control);
    if (status != SH_OK)
        return (struct heap_role){0};
    return (struct heap_role){.is_backup = control.state.will_fork,
                              .has_archive = control.state.archived.lsn >= control.state.first};
}

#endif
