/* Appends to a file through libpmemlog, and guards against the ways in which that can go wrong.
 *
 * The library can only append or rewind to the very start, while a log has to go on from its last
 * whole record. So the write offset is stored into the pool's header before the pool is opened.
 *
 * POOL_IN_PLACE  The library stores into a mapping of the file, and a store that needs a new block
 *                on a full disk raises SIGBUS. So a file becomes a pool only if no store can need a
 *                new block.
 */
#include "os/pmemlog_pool.h"

#include <pthread.h>
#include <stdlib.h>
#include <string.h>

/* On POWER the library's header is 128 KiB. */
#if defined(HAVE_PMEMLOG) && !defined(__powerpc64__)

#include "os/descriptor.h"
#include "os/pmemlog.h"

#include <errno.h>
#include <fcntl.h>
#include <linux/magic.h>
#include <stdio.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <sys/vfs.h>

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
                pmemlog.errormsg());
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

/* Ensures POOL_IN_PLACE, or gives false. It fills the holes that a copy of the file may have, and
 * accepts only file systems that overwrite in place. Btrfs and its like never do. XFS does until cp
 * shares the file's blocks, which can happen at any moment, so there a pool is worth the risk only
 * on persistent memory. */
static bool reserve_in_place(const struct file *file, uint64_t size_bytes)
{
    struct statfs about;
    int mode = FALLOC_FL_KEEP_SIZE, result;

    if (fstatfs(file->fd, &about) != 0)
        return false;
    if (about.f_type == XFS_SUPER_MAGIC && library_is_persistent(file))
        mode |= FALLOC_FL_UNSHARE_RANGE;
    else if (about.f_type != EXT4_SUPER_MAGIC && about.f_type != TMPFS_MAGIC)
        return false;

    do
        result = fallocate(file->fd, mode, 0, (off_t)size_bytes);
    while (result != 0 && errno == EINTR);
    return result == 0;
}

static sh_status make_header(const struct file *file, const char *path)
{
    static uint8_t zeros[POOL_HEADER_BYTES];
    struct stat about;

    /* The library sets the mode that it is given, so it gets the one that the umask has made. */
    if (fstat(file->fd, &about) != 0)
        return FAIL(SH_IO, "%s/%s: cannot read its mode", file->dir->path, file->name);
    TRY(file_write(file, 0, zeros, sizeof zeros));

    PMEMlogpool *pool = pmemlog.create(path, 0, about.st_mode & 07777);
    if (!pool)
        return failure(file, "make a pool of");
    pmemlog.close(pool);
    return SH_OK;
}

static sh_status open_at(const struct file *file, const char *path, uint64_t size_bytes,
                         uint64_t offset, void **handle)
{
    TRY(file_write(file, WRITE_OFFSET_AT, &offset, sizeof offset));

    PMEMlogpool *pool = pmemlog.open(path);
    if (!pool)
        return failure(file, "open");
    if (pmemlog.nbyte(pool) != size_bytes - POOL_HEADER_BYTES ||
        pmemlog.tell(pool) != (long long)(offset - POOL_HEADER_BYTES)) {
        pmemlog.close(pool);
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

    if (!reserve_in_place(file, size_bytes))
        return FAIL(SH_NO_SPACE, "%s/%s: cannot set disk aside for stores into a mapping of it",
                    file->dir->path, file->name);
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
    return pmemlog.append(handle, from, size_bytes) == 0 ? SH_OK : failure(file, "append to");
}

static void library_close(void *handle)
{
    pmemlog.close(handle);
}

static const struct pool_driver library = {.load = pmemlog_load,
                                           .is_persistent = library_is_persistent,
                                           .open = library_open,
                                           .append = library_append,
                                           .close = library_close};

const struct pool_driver *pool_driver = &library;

#else

const struct pool_driver *pool_driver = NULL;

#endif

static bool appends_need_sync; /* even on persistent memory */

static bool is_set_but_not_to(const char *variable, const char *safe_value)
{
    const char *value = getenv(variable);
    return value && strcmp(value, safe_value) != 0;
}

/* With the first of these, libpmem leaves stores in the processor's cache. With the second, it
 * flushes them by an msync whose failure is ignored. A sync of the file makes up for both. */
static void read_environment(void)
{
    appends_need_sync =
        is_set_but_not_to("PMEM_NO_FLUSH", "0") || is_set_but_not_to("PMEM_IS_PMEM_FORCE", "1");
}

bool pool_is_available(void)
{
    return pool_driver != NULL;
}

sh_status pool_load(void)
{
    static pthread_once_t once = PTHREAD_ONCE_INIT;

    if (!pool_is_available())
        return FAIL(SH_INVALID,
                    "log-backend=pmemlog: this build has no libpmemlog; use log-backend=file");
    pthread_once(&once, read_environment);
    return pool_driver->load ? pool_driver->load() : SH_OK;
}

bool pool_is_persistent(const struct file *file)
{
    return pool_is_available() && pool_driver->is_persistent(file) && pool_load() == SH_OK;
}

sh_status pool_open(struct pool *pool, const struct file *file, uint64_t size_bytes,
                    uint64_t offset)
{
    void *handle = NULL;

    TRY(pool_driver->open(file, size_bytes, offset, &handle));
    *pool = (struct pool){.file = file,
                          .handle = handle,
                          .needs_sync = appends_need_sync || !pool_driver->is_persistent(file)};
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
    return pool->needs_sync ? file_sync(pool->file) : SH_OK;
}
