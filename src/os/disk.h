/* The file system, at the level of system calls, so that tests can put a simulated one under it.
 *
 * Each call fails as the system's does, with -1 and errno. Any may fail with EINTR, and read and
 * write may be short. Descriptors mean something only to the disk that gave them. Only write can
 * raise SIGXFSZ: its caller keeps it inside the file size limit.
 */
#ifndef OS_DISK_H
#define OS_DISK_H

#include "os/permissions.h"

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <sys/types.h>

struct disk_stat {
    uint64_t size_bytes;
    uint64_t allocated_bytes; /* less than the size in a sparse file */
    uint64_t device, inode;
    struct permissions permissions;
    bool is_regular;
};

typedef bool (*disk_visitor)(const char *name, void *context); /* false ends the list */

struct disk {
    /* openat, with flags from O_RDONLY, O_RDWR, O_CREAT, O_EXCL, O_NOFOLLOW and O_DIRECTORY. A file
     * that O_EXCL makes is private, and any other follows the umask. A directory is opened by its
     * path from AT_FDCWD, and its parent as "..". Waits for a lease, but never for a FIFO. */
    int (*open)(int dir_fd, const char *name, int flags);
    int (*close)(int fd);
    ssize_t (*read)(int fd, void *to, size_t size_bytes, uint64_t offset);
    ssize_t (*write)(int fd, const void *from, size_t size_bytes, uint64_t offset);
    int (*sync)(int fd);                                             /* fdatasync */
    int (*start_sync)(int fd, uint64_t offset, uint64_t size_bytes); /* promises nothing */
    int (*truncate)(int fd, uint64_t size_bytes);
    int (*reserve)(int fd, uint64_t offset, uint64_t size_bytes); /* fallocate, keeping the size */
    int (*stat)(int fd, struct disk_stat *result);
    int (*set_owner)(int fd, uid_t owner, gid_t group); /* fchown */
    int (*set_mode)(int fd, mode_t mode);

    int (*make_dir)(const char *path, mode_t mode);
    int (*stat_name)(int dir_fd, const char *name, struct disk_stat *result); /* follows a link */
    int (*sync_dir)(int dir_fd);
    int (*list)(int dir_fd, disk_visitor visit, void *context); /* visit may remove its name */
    int (*remove)(int dir_fd, const char *name);
    int (*rename)(int dir_fd, const char *from, const char *to);
    int (*free_bytes)(int dir_fd, uint64_t *free_bytes);

    /* EWOULDBLOCK if it is held, and then *holder is that process, if it is known. */
    int (*lock)(int dir_fd, pid_t *holder);
    void (*unlock)(int dir_fd); /* one that is not locked is fine */
};

extern const struct disk real_disk;

/* The lock and unlock of real_disk, which are in disk_lock.c. */
int real_disk_lock(int dir_fd, pid_t *holder);
void real_disk_unlock(int dir_fd);

const struct disk *disk_current(void);

/* Replaces the disk, which is not copied. NULL restores the real one. Calls on files that are
 * already open also go to the new disk, so it must know their descriptors, as one that wraps
 * real_disk does. */
void disk_install(const struct disk *disk);

#endif
