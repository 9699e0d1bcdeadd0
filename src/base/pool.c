/* Every call of libpmemlog, and what it takes to make that library a good guest.
 *
 * The library can only append or rewind to the very start, while a log has to go on from its last
 * whole record. So the write offset is stored into the pool's header before the pool is opened.
 */
#include "base/pool.h"

/* On POWER the library's header is 128 KiB. */
#if defined(HAVE_PMEMLOG) && !defined(__powerpc64__)

#include "base/descriptor.h"

#include <errno.h>
#include <libpmemlog.h>
#include <stdio.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/stat.h>

#define SIGNATURE "PMEMLOG"

enum {
    WRITE_OFFSET_AT = 4096 + 16, /* after the common header, the start offset and the end offset */
    PATH_BYTES = 32 + FILE_NAME_BYTES
};

_Static_assert(POOL_MIN_BYTES >= PMEMLOG_MIN_POOL, "the library takes a pool of POOL_MIN_BYTES");

static sh_status failure(const struct file *file, const char *action)
{
    sh_status status = SH_IO;

    if (errno == ENOMEM || errno == EMFILE || errno == ENFILE)
        status = SH_NO_MEMORY;
    else if (errno == ENOSPC || errno == EDQUOT)
        status = SH_NO_SPACE;
    else if (errno == EWOULDBLOCK)
        status = SH_BUSY;
    return FAIL(status, "%s/%s: libpmemlog cannot %s it: %s", file->dir->path, file->name, action,
                pmemlog_errormsg());
}

static bool library_is_persistent(const struct file *file)
{
    void *map =
        mmap(NULL, POOL_HEADER_BYTES, PROT_READ, MAP_SHARED_VALIDATE | MAP_SYNC, file->fd, 0);
    if (map == MAP_FAILED)
        return false;
    munmap(map, POOL_HEADER_BYTES);
    return true;
}

static sh_status make_header(const struct file *file, const char *path)
{
    static uint8_t zeros[POOL_HEADER_BYTES];
    struct stat about;

    /* The library sets the mode that it is given, so it gets the one that the umask has made. */
    if (fstat(file->fd, &about) != 0)
        return FAIL(SH_IO, "%s/%s: cannot read its mode", file->dir->path, file->name);
    TRY(file_write(file, 0, zeros, sizeof zeros));

    PMEMlogpool *pool = pmemlog_create(path, 0, about.st_mode & ALLPERMS);
    if (!pool)
        return failure(file, "make a pool of");
    pmemlog_close(pool);
    return SH_OK;
}

static sh_status open_at(const struct file *file, const char *path, uint64_t size_bytes,
                         uint64_t offset, void **handle)
{
    TRY(file_write(file, WRITE_OFFSET_AT, &offset, sizeof offset));

    PMEMlogpool *pool = pmemlog_open(path);
    if (!pool)
        return failure(file, "open");
    if (pmemlog_nbyte(pool) != size_bytes - POOL_HEADER_BYTES ||
        pmemlog_tell(pool) != (long long)(offset - POOL_HEADER_BYTES)) {
        pmemlog_close(pool);
        return FAIL(SH_IO,
                    "%s/%s: this libpmemlog lays pools out differently; use log-backend=file",
                    file->dir->path, file->name);
    }

    /* The handle is the mapping, and the mapping holds the library's lock on the file. */
    (void)madvise(pool, size_bytes, MADV_DONTFORK);
    *handle = pool;
    return SH_OK;
}

static sh_status open_or_make(const struct file *file, uint64_t size_bytes, uint64_t offset,
                              void **handle)
{
    char path[PATH_BYTES], signature[sizeof SIGNATURE];
    (void)snprintf(path, sizeof path, "/proc/self/fd/%d/%s", file->dir->fd, file->name);

    /* A copy of the file may have holes, and a store into one on a full disk would be SIGBUS. */
    TRY(file_reserve(file, 0, size_bytes));
    TRY(file_read(file, 0, signature, sizeof signature, NULL));
    if (memcmp(signature, SIGNATURE, sizeof signature) == 0) {
        sh_status status = open_at(file, path, size_bytes, offset, handle);
        if (status != SH_IO)
            return status;
    }
    TRY(make_header(file, path));
    return open_at(file, path, size_bytes, offset, handle);
}

/* The library opens the file for a moment, as the lowest free descriptor. */
static sh_status library_open(const struct file *file, uint64_t size_bytes, uint64_t offset,
                              void **handle)
{
    descriptor_guard_begin();
    sh_status status = open_or_make(file, size_bytes, offset, handle);
    descriptor_guard_end();
    return status;
}

static sh_status library_append(const struct file *file, void *handle, const void *from,
                                size_t size_bytes)
{
    return pmemlog_append(handle, from, size_bytes) == 0 ? SH_OK : failure(file, "append to");
}

static void library_close(void *handle)
{
    pmemlog_close(handle);
}

static const struct pool_driver library = {.is_persistent = library_is_persistent,
                                           .open = library_open,
                                           .append = library_append,
                                           .close = library_close};

const struct pool_driver *pool_driver = &library;

#else

const struct pool_driver *pool_driver = NULL;

#endif

bool pool_is_available(void)
{
    return pool_driver != NULL;
}

bool pool_is_persistent(const struct file *file)
{
    return pool_is_available() && pool_driver->is_persistent(file);
}

sh_status pool_open(struct pool *pool, const struct file *file, uint64_t size_bytes,
                    uint64_t offset)
{
    void *handle = NULL;

    TRY(pool_driver->open(file, size_bytes, offset, &handle));
    *pool = (struct pool){.file = file, .handle = handle, .persistent = pool_is_persistent(file)};
    return SH_OK;
}

void pool_close(struct pool *pool)
{
    if (pool_is_open(pool))
        pool_driver->close(pool->handle);
    *pool = (struct pool){0};
}

sh_status pool_append(struct pool *pool, const void *from, size_t size_bytes)
{
    return pool_driver->append(pool->file, pool->handle, from, size_bytes);
}

/* The library ignores what msync returns. Linux reports a failed write-back once to each open of
 * the file, so this sync sees it too. */
sh_status pool_sync(struct pool *pool)
{
    return pool->persistent ? SH_OK : file_sync(pool->file);
}
