/* Copies a heap's files a chunk at a time, installing each disk for its own calls. */
#include "crashtest/heap_files.h"

#include "api/engine.h"
#include "log/control.h"
#include "log/segment.h"

#define HEAP_MAX_BYTES (2 * GIB)

enum { CHUNK_BYTES = 256 * KIB };

struct copying {
    struct sim *from, *to;
    struct dir source, target;
    bool syncs;
    uint64_t total_bytes;
    bool has_permissions; /* those of the files that are being replaced, if there were any */
    struct permissions permissions;
};

bool heap_files_include(const char *name)
{
    lsn_t start;
    return strcmp(name, CONTROL_NAME) == 0 || strcmp(name, CONTROL_NEW_NAME) == 0 ||
           strcmp(name, UNFINISHED_NAME) == 0 || segment_parse_name(name, &start) ||
           pager_is_file_name(name);
}

static sh_status remove_file(const char *name, void *context)
{
    struct copying *copying = context;
    if (!heap_files_include(name))
        return SH_OK;
    if (!copying->has_permissions || strcmp(name, CONTROL_NAME) == 0)
        TRY(dir_inherit(&copying->target, name, &copying->permissions));
    copying->has_permissions = true;
    return dir_remove(&copying->target, name);
}

static sh_status create_file(const struct copying *copying, const char *name, struct file *file)
{
    if (copying->has_permissions)
        return file_create(file, &copying->target, name, copying->permissions);
    return file_open(file, &copying->target, name, FILE_CREATE);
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
    if (!heap_files_include(name))
        return SH_OK;
    TRY(file_open(&source, &copying->source, name, FILE_READ));
    sh_status status = count_file(copying, &source);
    sim_install(copying->to);
    if (status == SH_OK)
        status = create_file(copying, name, &target);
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
    TRY(dir_list(&copying->target, remove_file, copying));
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
