/* Claims, publishes and abandons the directory of a backup, a restore or a load. */
#include "backup/destination.h"

#include "log/control.h"
#include "log/segment.h"
#include "pager/pager.h"

struct contents {
    const struct dir *dir;
    bool is_marked, has_control, has_new_control;
    char heap_file[FILE_NAME_BYTES]; /* one of them, or empty */
};

static bool is_heap_file(const char *name)
{
    lsn_t start;
    return strcmp(name, CONTROL_NAME) == 0 || strcmp(name, CONTROL_NEW_NAME) == 0 ||
           segment_parse_name(name, &start) || pager_is_file_name(name);
}

static sh_status refuse(const struct dir *dir, const char *name)
{
    return FAIL(SH_INVALID, "%s is not empty: it holds %s; name a new or an empty directory",
                dir->path, name);
}

static sh_status classify_name(const char *name, void *context)
{
    struct contents *contents = context;

    contents->has_control |= strcmp(name, CONTROL_NAME) == 0;
    contents->has_new_control |= strcmp(name, CONTROL_NEW_NAME) == 0;
    if (strcmp(name, UNFINISHED_NAME) == 0)
        contents->is_marked = true;
    else if (is_heap_file(name))
        (void)snprintf(contents->heap_file, sizeof contents->heap_file, "%s", name);
    else if (!log_ignores_name(name))
        return refuse(contents->dir, name);
    return SH_OK;
}

static sh_status check_is_free(const struct dir *dir)
{
    struct contents contents = {.dir = dir};

    TRY(dir_list(dir, classify_name, &contents));
    if (contents.is_marked || !contents.heap_file[0])
        return SH_OK;
    if (contents.has_new_control && !contents.has_control)
        return control_check_new(dir);
    return refuse(dir, contents.heap_file);
}

static sh_status remove_heap_file(const char *name, void *dir)
{
    return is_heap_file(name) ? dir_remove(dir, name) : SH_OK;
}

static sh_status mark(const struct dir *dir)
{
    struct file file;

    TRY(dir->model ? log_create_file(&file, dir, UNFINISHED_NAME)
                   : file_open(&file, dir, UNFINISHED_NAME, FILE_CREATE));
    file_close(&file);
    return dir_sync(dir);
}

static sh_status mark_and_empty(const struct dir *dir)
{
    TRY(check_is_free(dir));
    TRY(mark(dir));
    return dir_list(dir, remove_heap_file, (void *)dir);
}

static sh_status take_over(struct dir *dir)
{
    TRY(check_is_free(dir)); /* so that an open heap is refused as full, and not as busy */
    TRY(dir_lock(dir));
    return mark_and_empty(dir);
}

sh_status destination_claim(struct dir *dir, const char *path, const struct dir *source)
{
    TRY(dir_open_like(dir, path, true, source));
    sh_status status = take_over(dir);
    if (status != SH_OK)
        dir_close(dir);
    return status;
}

sh_status destination_publish(const struct dir *dir)
{
    TRY(dir_sync(dir));
    TRY(dir_remove(dir, UNFINISHED_NAME));
    return dir_sync(dir);
}

sh_status destination_abandon(const struct dir *dir, sh_status status)
{
    struct sticky failure = {0};

    sticky_keep(&failure, status);
    (void)mark_and_empty(dir);
    return sticky_recall(&failure);
}

sh_status destination_discard(const struct dir *dir, sh_status status)
{
    struct sticky failure = {0};

    sticky_keep(&failure, status);
    if (mark_and_empty(dir) == SH_OK)
        (void)destination_publish(dir); /* as the empty directory that it now is */
    return sticky_recall(&failure);
}
