/* The real disk. Each call that POSIX makes a cancellation point defers cancellation. */
#include "os/disk.h"

#include "os/descriptor.h"
#include "os/thread.h"

#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <stdatomic.h>
#include <stdio.h>
#include <string.h>
#include <sys/stat.h>
#include <sys/statvfs.h>
#include <unistd.h>

enum { STAT_BLOCK_BYTES = 512 };

/* O_NONBLOCK keeps the open from hanging on a FIFO. It also makes the open fail if another process
 * has a lease on the file, as a file server may. Then the open is repeated without it, and waits no
 * longer than /proc/sys/fs/lease-break-time. */
static int real_open(int dir_fd, const char *name, int flags)
{
    DEFER_CANCEL;
    mode_t mode = flags & O_EXCL ? 0600 : 0666;
    flags = flags | O_CLOEXEC | O_NOCTTY;
    descriptor_guard_begin();
    int fd = openat(dir_fd, name, flags | O_NONBLOCK, mode);
    if (fd < 0 && errno == EWOULDBLOCK)
        fd = openat(dir_fd, name, flags, mode);
    fd = descriptor_raise(fd);
    descriptor_guard_end();
    return fd;
}

static int real_close(int fd)
{
    DEFER_CANCEL;
    return close(fd);
}

static ssize_t real_read(int fd, void *to, size_t size_bytes, uint64_t offset)
{
    DEFER_CANCEL;
    return pread(fd, to, size_bytes, (off_t)offset);
}

static ssize_t real_write(int fd, const void *from, size_t size_bytes, uint64_t offset)
{
    DEFER_CANCEL;
    return pwrite(fd, from, size_bytes, (off_t)offset);
}

static int real_sync(int fd)
{
    DEFER_CANCEL;
    return fdatasync(fd);
}

static int real_sync_dir(int fd)
{
    DEFER_CANCEL;
    return fsync(fd);
}

/* It only starts the writes. Waiting for them would consume an error that the next sync has to
 * report. */
static int real_start_sync(int fd, uint64_t offset, uint64_t size_bytes)
{
    DEFER_CANCEL;
    return sync_file_range(fd, (off_t)offset, (off_t)size_bytes, SYNC_FILE_RANGE_WRITE);
}

static int convert_stat(const struct stat *facts, struct disk_stat *result)
{
    *result = (struct disk_stat){
        .size_bytes = (uint64_t)facts->st_size,
        .allocated_bytes = (uint64_t)facts->st_blocks * STAT_BLOCK_BYTES,
        .device = facts->st_dev,
        .inode = facts->st_ino,
        .permissions = {facts->st_uid, facts->st_gid, facts->st_mode & ~(mode_t)S_IFMT},
        .is_regular = S_ISREG(facts->st_mode)};
    return 0;
}

static int real_stat(int fd, struct disk_stat *result)
{
    struct stat facts;
    return fstat(fd, &facts) == 0 ? convert_stat(&facts, result) : -1;
}

static int real_stat_name(int dir_fd, const char *name, struct disk_stat *result)
{
    struct stat facts;
    return fstatat(dir_fd, name, &facts, 0) == 0 ? convert_stat(&facts, result) : -1;
}

/* A file that is past the size limit already may still shrink. */
static int real_truncate(int fd, uint64_t size_bytes)
{
    struct disk_stat now;
    if (real_stat(fd, &now) != 0 || (size_bytes > now.size_bytes && !size_limit_allows(size_bytes)))
        return -1;
    return ftruncate(fd, (off_t)size_bytes);
}

static int real_reserve(int fd, uint64_t offset, uint64_t size_bytes)
{
    DEFER_CANCEL;
    if (!size_limit_allows(offset + size_bytes))
        return -1;
    return fallocate(fd, FALLOC_FL_KEEP_SIZE, (off_t)offset, (off_t)size_bytes);
}

/* Gives 0 or an errno. */
static int visit_entries(DIR *stream, disk_visitor visit, void *context)
{
    for (;;) {
        errno = 0;
        const struct dirent *entry = readdir(stream);
        if (!entry)
            return errno;
        bool is_dots = strcmp(entry->d_name, ".") == 0 || strcmp(entry->d_name, "..") == 0;
        if (!is_dots && !visit(entry->d_name, context))
            return 0;
    }
}

/* A descriptor of its own gives each list its own position. */
static int real_list(int dir_fd, disk_visitor visit, void *context)
{
    DEFER_CANCEL;
    int fd = real_open(dir_fd, ".", O_RDONLY | O_DIRECTORY);
    if (fd < 0)
        return -1;
    DIR *stream = fdopendir(fd);
    int error = stream ? visit_entries(stream, visit, context) : errno;
    if (stream)
        closedir(stream);
    else
        close(fd);
    errno = error;
    return error == 0 ? 0 : -1;
}

static int real_remove(int dir_fd, const char *name)
{
    return unlinkat(dir_fd, name, 0);
}

static int real_rename(int dir_fd, const char *from, const char *to)
{
    return renameat(dir_fd, from, dir_fd, to);
}

static int real_free_bytes(int dir_fd, uint64_t *free_bytes)
{
    struct statvfs facts;
    if (fstatvfs(dir_fd, &facts) != 0)
        return -1;
    /* A file system with no fixed size reports no blocks at all. */
    *free_bytes = facts.f_blocks == 0 ? INT64_MAX : facts.f_bavail * facts.f_frsize;
    return 0;
}

const struct disk real_disk = {
    .open = real_open,
    .close = real_close,
    .read = real_read,
    .write = real_write,
    .sync = real_sync,
    .start_sync = real_start_sync,
    .truncate = real_truncate,
    .reserve = real_reserve,
    .stat = real_stat,
    .set_owner = fchown,
    .set_mode = fchmod,
    .make_dir = mkdir,
    .stat_name = real_stat_name,
    .sync_dir = real_sync_dir,
    .list = real_list,
    .remove = real_remove,
    .rename = real_rename,
    .free_bytes = real_free_bytes,
    .lock = real_disk_lock,
    .unlock = real_disk_unlock,
};

static const struct disk *_Atomic installed = &real_disk;

const struct disk *disk_current(void)
{
    return installed;
}

void disk_install(const struct disk *disk)
{
    installed = disk ? disk : &real_disk;
}
