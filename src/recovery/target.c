/* Claims, publishes and abandons the directory of a backup or a restore. */
#include "recovery/target.h"

#include "log/control.h"
#include "log/segment.h"
#include "pager/pager.h"

struct contents {
    struct dir *dir;
    bool is_marked;
    char heap_file[FILE_NAME_BYTES]; /* one of them, or empty */
};

static bool is_heap_file(const char *name)
{
    lsn_t start;
    return strcmp(name, CONTROL_NAME) == 0 || segment_parse_name(name, &start) ||
           pager_is_file_name(name);
}

static sh_status refuse(const struct dir *dir, const char *name)
{
    return FAIL(SH_INVALID, "%s is not empty: it holds %s; name a new or an empty directory",
                dir->path, name);
}

static sh_status note_name(const char *name, void *context)
{
    struct contents *contents = context;

    if (strcmp(name, UNFINISHED_NAME) == 0)
        contents->is_marked = true;
    else if (is_heap_file(name))
        (void)snprintf(contents->heap_file, sizeof contents->heap_file, "%s", name);
    else if (!log_ignores_name(name))
        return refuse(contents->dir, name);
    return SH_OK;
}

static sh_status check_is_free(struct dir *dir)
{
    struct contents contents = {.dir = dir};

    TRY(dir_list(dir, note_name, &contents));
    return contents.heap_file[0] && !contents.is_marked ? refuse(dir, contents.heap_file) : SH_OK;
}

static sh_status remove_heap_file(const char *name, void *dir)
{
    return is_heap_file(name) ? dir_remove(dir, name) : SH_OK;
}

static sh_status mark(const struct dir *dir)
{
    struct file file;

    TRY(file_open(&file, dir, UNFINISHED_NAME, FILE_CREATE));
    file_close(&file);
    return dir_sync(dir);
}

static sh_status take_over(struct dir *dir)
{
    TRY(check_is_free(dir)); /* so that an open heap is refused as full, and not as busy */
    TRY(dir_lock(dir));
    TRY(check_is_free(dir));
    TRY(mark(dir));
    return dir_list(dir, remove_heap_file, dir);
}

sh_status target_claim(struct dir *dir, const char *path)
{
    TRY(dir_open(dir, path, true));
    sh_status status = take_over(dir);
    if (status != SH_OK)
        dir_close(dir);
    return status;
}

sh_status target_publish(const struct dir *dir)
{
    TRY(dir_sync(dir));
    TRY(dir_remove(dir, UNFINISHED_NAME));
    return dir_sync(dir);
}

sh_status target_abandon(const char *path, sh_status status)
{
    struct sticky failure = {0};
    struct dir dir;

    sticky_keep(&failure, status);
    if (target_claim(&dir, path) == SH_OK)
        dir_close(&dir);
    return sticky_recall(&failure);
}
