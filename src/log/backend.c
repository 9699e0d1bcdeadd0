/* Appends to the current segment through either back end. */
#include "log/backend.h"

#include "base/bits.h"

/* Early write-out stops at a multiple of this, short of the page-cache folio that is being filled.
 * Otherwise the next append to that folio would wait for the disk. */
enum { WRITE_OUT_UNIT_BYTES = 64 * 1024 };

/* Plain writes produce the same bytes as libpmemlog does. So if its pool cannot be opened, for want
 * of size, memory, descriptors or reserved disk, the segment is written plainly. */
static sh_status open_pool(struct backend *backend)
{
    TRY(pool_load()); /* again, since the program may have changed the library's settings */

    uint64_t file_bytes = segment_file_bytes(backend->segment);
    if (file_bytes < POOL_MIN_BYTES)
        return SH_OK;

    sh_status status = pool_open(&backend->pool, &backend->file, file_bytes,
                                 segment_offset(backend->segment, backend->next));
    return status == SH_NO_MEMORY || status == SH_NO_SPACE || status == SH_BUSY ? SH_OK : status;
}

sh_status backend_enter(struct backend *backend, const struct dir *dir, struct segment segment,
                        lsn_t next, bool wants_pool)
{
    backend_leave(backend);
    TRY(segment_open(&backend->file, dir, segment.start, FILE_WRITE));
    file_remember_size_limit(&backend->file); /* so a commit only writes and syncs */
    backend->segment = segment;
    backend->next = backend->started = next;
    return wants_pool ? open_pool(backend) : SH_OK;
}

void backend_leave(struct backend *backend)
{
    pool_close(&backend->pool);
    file_close(&backend->file);
    *backend = (struct backend){0};
}

sh_status backend_append(struct backend *backend, const void *bytes, size_t size_bytes)
{
    uint64_t offset = segment_offset(backend->segment, backend->next);

    backend->unsynced = true;
    backend->next += size_bytes;
    if (pool_is_open(&backend->pool))
        return pool_append(&backend->pool, bytes, size_bytes);
    return file_write(&backend->file, offset, bytes, size_bytes);
}

void backend_start_sync(struct backend *backend)
{
    if (!backend->unsynced || pool_is_open(&backend->pool))
        return;

    uint64_t from =
        round_down(segment_offset(backend->segment, backend->started), WRITE_OUT_UNIT_BYTES);
    uint64_t to = round_down(segment_offset(backend->segment, backend->next), WRITE_OUT_UNIT_BYTES);
    if (from < to)
        file_start_sync(&backend->file, from, to - from);
    backend->started = backend->next;
}

sh_status backend_sync(struct backend *backend)
{
    if (!backend->unsynced)
        return SH_OK;

    TRY(pool_is_open(&backend->pool) ? pool_sync(&backend->pool) : file_sync(&backend->file));
    backend->unsynced = false;
    backend->started = backend->next;
    return SH_OK;
}
