/* Copies heap files between disks, and applies recorded events to a simulated one. */
#include "cli/crashtest/replay.h"

#include "api/engine.h"
#include "log/control.h"
#include "log/segment.h"

#include <errno.h>

#define HEAP_MAX_BYTES (2 * GIB)
#define EVENT_MAX_BYTES GIB

enum { CHUNK_BYTES = 256 * KIB };

struct copying {
    struct sim *from, *to;
    struct dir source, target;
    bool syncs;
    uint64_t total_bytes;
};

static bool is_heap_file(const char *name)
{
    lsn_t start;
    return strcmp(name, CONTROL_NAME) == 0 || strcmp(name, CONTROL_NEW_NAME) == 0 ||
           segment_parse_name(name, &start) || pager_is_file_name(name);
}

static sh_status remove_file(const char *name, void *dir)
{
    return is_heap_file(name) ? dir_remove(dir, name) : SH_OK;
}

static sh_status copy_bytes(struct copying *copying, const struct file *source,
                            const struct file *target)
{
    static uint8_t chunk[CHUNK_BYTES];
    size_t got_bytes = CHUNK_BYTES;
    for (uint64_t offset = 0; got_bytes == CHUNK_BYTES; offset += got_bytes) {
        sim_install(copying->from);
        TRY(file_read(source, offset, chunk, CHUNK_BYTES, &got_bytes));
        sim_install(copying->to);
        TRY(file_write(target, offset, chunk, got_bytes));
    }
    return copying->syncs ? file_sync(target) : SH_OK;
}

static sh_status count_file(struct copying *copying, const struct file *file)
{
    uint64_t size_bytes;
    TRY(file_size(file, &size_bytes));
    copying->total_bytes += size_bytes;
    if (copying->from || copying->total_bytes <= HEAP_MAX_BYTES)
        return SH_OK;
    return FAIL(SH_INVALID, "%s is too large: a crash test keeps it in memory, up to 2 GiB",
                file->dir->path);
}

static sh_status copy_file(const char *name, void *context)
{
    struct copying *copying = context;
    struct file source, target = {0};
    if (!is_heap_file(name))
        return SH_OK;
    TRY(file_open(&source, &copying->source, name, FILE_READ));
    sh_status status = count_file(copying, &source);
    sim_install(copying->to);
    if (status == SH_OK)
        status = file_open(&target, &copying->target, name, FILE_CREATE);
    if (status == SH_OK)
        status = copy_bytes(copying, &source, &target);
    sim_install(copying->to);
    file_close(&target);
    sim_install(copying->from);
    file_close(&source);
    return status;
}

static sh_status copy_files(struct copying *copying, const char *path)
{
    sim_install(copying->from);
    TRY(dir_open(&copying->source, path, false));
    TRY(dir_lock(&copying->source));
    sim_install(copying->to);
    TRY(dir_open(&copying->target, path, copying->to != NULL));
    TRY(dir_lock(&copying->target));
    TRY(dir_list(&copying->target, remove_file, &copying->target));
    sim_install(copying->from);
    TRY(dir_list(&copying->source, copy_file, copying));
    sim_install(copying->to);
    return copying->syncs ? dir_sync(&copying->target) : SH_OK;
}

sh_status heap_files_copy(const char *path, struct sim *from, struct sim *to, bool syncs)
{
    struct copying copying = {.from = from, .to = to, .syncs = syncs};
    sh_status status = copy_files(&copying, path);
    sim_install(from);
    dir_close(&copying.source);
    sim_install(to);
    dir_close(&copying.target);
    sim_install(NULL);
    return status;
}

static sh_status stop_at_first(const char *name, void *arg)
{
    (void)name, (void)arg;
    return SH_BUSY;
}

static sh_status list_roots(sh_txn *txn, void *arg)
{
    return sh_list_roots(txn, SH_STABLE, stop_at_first, arg);
}

bool heap_has_data(const char *path, struct sim *disk)
{
    struct options options;
    sh_heap *heap;
    options_default(&options);
    options.read_only = true;
    sim_install(disk);
    sh_status status = engine_open(path, &options, false, &heap);
    bool has_data = status != SH_NOT_FOUND;
    if (status == SH_OK) {
        has_data = sh_list_prepared(heap, stop_at_first, NULL) != SH_OK ||
                   sh_transact(heap, SH_READ_ONLY | SH_LOCK_HEAP, list_roots, NULL) != SH_OK;
        engine_free(heap);
    }
    sim_install(NULL);
    return has_data;
}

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
    if (!is_heap_file(event->name))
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
