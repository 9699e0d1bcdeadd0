/* Reads recorded events, checks them, and applies those that touch a heap's files. */
#include "crashtest/replay.h"

#include "base/bits.h"
#include "crashtest/heap_files.h"

#include <errno.h>

#define EVENT_MAX_BYTES GIB

const char *event_name(enum event_kind kind)
{
    static const char *const names[] = {
        [EVENT_CREATE] = "creation", [EVENT_WRITE] = "write",    [EVENT_TRUNCATE] = "truncation",
        [EVENT_SYNC] = "sync",       [EVENT_REMOVE] = "removal", [EVENT_RENAME] = "renaming",
        [EVENT_SYNC_DIR] = "sync"};
    return names[kind];
}

/* A program that was killed may leave part of an event at the end. */
static sh_status read_bytes(FILE *events, void *to, size_t size_bytes)
{
    if (fread(to, 1, size_bytes, events) == size_bytes)
        return SH_OK;
    return ferror(events) ? FAIL(SH_IO, "cannot read the recording: %s", errno_text(errno))
                          : SH_NOT_FOUND;
}

sh_status replay_read(struct replay *replay)
{
    struct event *event = &replay->event;
    TRY(read_bytes(replay->events, event, sizeof *event));
    if (event->magic != EVENT_MAGIC || event->kind >= EVENT_KIND_LIMIT ||
        event->data_bytes > EVENT_MAX_BYTES || event->name[sizeof event->name - 1] != '\0')
        return FAIL(SH_CORRUPT, "the recording is damaged, or made by another release");
    sim_grow(&replay->data.items, &replay->data.capacity, event->data_bytes + 1, 1);
    replay->data.items[event->data_bytes] = '\0';
    return read_bytes(replay->events, replay->data.items, event->data_bytes);
}

static sh_status apply_to_file(const struct event *event, const void *data, const struct dir *dir)
{
    struct file file;
    sh_status status = SH_OK;
    TRY(file_open(&file, dir, event->name, event->kind == EVENT_CREATE ? FILE_CREATE : FILE_WRITE));
    if (event->kind == EVENT_WRITE)
        status = file_write(&file, event->offset, data, event->data_bytes);
    else if (event->kind == EVENT_TRUNCATE)
        status = file_truncate(&file, event->offset);
    else if (event->kind == EVENT_SYNC)
        status = file_sync(&file);
    file_close(&file);
    return status;
}

static sh_status apply(const struct event *event, const void *data, const struct dir *dir)
{
    if (event->kind == EVENT_SYNC_DIR)
        return dir_sync(dir);
    if (!heap_files_include(event->name))
        return SH_OK;
    if (event->kind == EVENT_REMOVE)
        return dir_remove(dir, event->name);
    if (event->kind == EVENT_RENAME)
        return dir_rename(dir, event->name, data);
    return apply_to_file(event, data, dir);
}

sh_status replay_apply(const struct replay *replay, const char *path, struct sim *disk)
{
    struct dir dir;
    sim_install(disk);
    sh_status status = dir_open(&dir, path, false);
    if (status == SH_OK)
        status = apply(&replay->event, replay->data.items, &dir);
    dir_close(&dir);
    sim_install(NULL);
    if (status != SH_NOT_FOUND)
        return status;
    return FAIL(SH_INVALID,
                "%s/%s was made by something other than the library, which cannot be "
                "recorded",
                path, replay->event.name);
}
