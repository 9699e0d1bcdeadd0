/* Keeps the old contents of each overwritten sector until its file is synced. */
#include "faults.h"

#include "base/alloc.h"
#include "os/disk.h"
#include "os/file.h"

#include <errno.h>
#include <fcntl.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

enum { MAX_FILES = 64 };

struct sector {
    bool unsynced, dropped;
    uint8_t old[SECTOR_BYTES];
};

/* The descriptor keeps the inode's number from being reused. */
static struct tracked {
    ino_t inode;
    int fd;
    struct sector *items;
    size_t count, capacity;
} files[MAX_FILES];

static size_t file_count;
struct faults faults;

static struct stat about(int fd)
{
    struct stat result;
    CHECK(fstat(fd, &result) == 0);
    return result;
}

static struct tracked *track(int fd)
{
    ino_t inode = about(fd).st_ino;

    for (size_t i = 0; i < file_count; i++)
        if (files[i].inode == inode)
            return &files[i];
    CHECK(file_count < MAX_FILES);
    files[file_count] = (struct tracked){.inode = inode, .fd = dup(fd)};
    return &files[file_count++];
}

static void remember(struct tracked *file, size_t number)
{
    while (file->count <= number) {
        CHECK_OK(ARRAY_RESERVE(file, 1));
        file->items[file->count++] = (struct sector){0};
    }

    struct sector *sector = &file->items[number];
    if (!sector->unsynced)
        CHECK(pread(file->fd, sector->old, SECTOR_BYTES, (off_t)(number * SECTOR_BYTES)) > 0);
    sector->unsynced = true;
    sector->dropped = false;
}

static bool fails(void)
{
    faults.calls++;
    errno = EIO;
    return faults.failing_call != 0 &&
           (faults.calls == faults.failing_call ||
            (faults.stays_broken && faults.calls > faults.failing_call));
}

static ssize_t faulty_write(int fd, const void *from, size_t size_bytes, uint64_t offset)
{
    if (fails())
        return -1;

    uint64_t old_end = (uint64_t)about(fd).st_size, end = offset + size_bytes;
    uint64_t growth_bytes = end > old_end ? end - old_end : 0;
    if (growth_bytes > faults.free_bytes) {
        errno = ENOSPC;
        return -1;
    }
    faults.free_bytes -= growth_bytes;
    if (growth_bytes == 0)
        for (size_t number = offset / SECTOR_BYTES; number * SECTOR_BYTES < end; number++)
            remember(track(fd), number);
    return real_disk.write(fd, from, size_bytes, offset);
}

/* The real disk is not asked, since only this one ever loses anything. */
static int faulty_sync(int fd)
{
    struct tracked *file = track(fd);
    bool failed = fails();

    for (size_t i = 0; i < file->count; i++) {
        struct sector *sector = &file->items[i];
        sector->dropped |= failed && sector->unsynced;
        sector->unsynced = sector->dropped;
    }
    return failed ? -1 : 0;
}

static int faulty_sync_dir(int dir_fd)
{
    (void)dir_fd;
    return fails() ? -1 : 0;
}

static int faulty_remove(int dir_fd, const char *name)
{
    struct stat result;

    if (fails() || fstatat(dir_fd, name, &result, 0) != 0)
        return -1;
    faults.free_bytes += (uint64_t)result.st_size;
    return real_disk.remove(dir_fd, name);
}

static int faulty_rename(int dir_fd, const char *from, const char *to)
{
    return fails() ? -1 : real_disk.rename(dir_fd, from, to);
}

static int faulty_free_bytes(int dir_fd, uint64_t *free_bytes)
{
    (void)dir_fd;
    *free_bytes = faults.free_bytes;
    return 0;
}

static void forget_files(void)
{
    while (file_count > 0) {
        close(files[--file_count].fd);
        alloc_free(files[file_count].items);
    }
}

void faults_install(void)
{
    static struct disk disk;

    disk = real_disk;
    disk.write = faulty_write;
    disk.sync = faulty_sync;
    disk.sync_dir = faulty_sync_dir;
    disk.remove = faulty_remove;
    disk.rename = faulty_rename;
    disk.free_bytes = faulty_free_bytes;
    disk_install(&disk);
    faults = (struct faults){.free_bytes = UINT64_MAX / 2};
    forget_files();
}

void faults_cut_power(struct prng *prng)
{
    for (struct tracked *file = files; file < files + file_count; file++) {
        uint64_t odds = 1U << prng_below(prng, 8);
        for (size_t i = 0; i < file->count; i++) {
            const struct sector *sector = &file->items[i];
            if (sector->dropped || (sector->unsynced && prng_below(prng, odds) == 0))
                CHECK(pwrite(file->fd, sector->old, SECTOR_BYTES, (off_t)(i * SECTOR_BYTES)) > 0);
        }
    }
    forget_files();
}
