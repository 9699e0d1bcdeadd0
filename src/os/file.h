/* Directories and files. Every call goes through the disk of os/disk.h.
 *
 * Calls retry after a signal and after a short transfer, allocate nothing (dir_open and dir_list
 * aside), and fail with a message that names the file. A full disk, quota or file size limit is
 * SH_NO_SPACE, and running out of descriptors is SH_NO_MEMORY. Only a name that is to be opened or
 * removed can be SH_NOT_FOUND. Descriptors are close-on-exec and never 0, 1 or 2.
 */
#ifndef OS_FILE_H
#define OS_FILE_H

#include "base/status.h"
#include "os/permissions.h"

enum { FILE_NAME_BYTES = 96, SECTOR_BYTES = 512 };

struct dir {
    int fd;                  /* names are opened relative to it, so chdir and renames do no harm */
    char *path;              /* as given, for messages */
    const struct dir *model; /* see dir_open_like; may be NULL */
};

/* All zero is closed. */
struct file {
    const struct dir *dir;
    int fd;
    char name[FILE_NAME_BYTES];
    uint64_t known_limit_bytes; /* see file_remember_size_limit */
};

enum file_mode {
    FILE_READ,
    FILE_WRITE, /* read and write a file that exists */
    FILE_CREATE /* the same, but creates a missing file; never truncates */
};

typedef sh_status (*dir_visitor)(const char *name, void *context);

/* With create, makes the last part of path if it is missing, and syncs its parent. */
sh_status dir_open(struct dir *dir, const char *path, bool create);

/* The same for a directory that gets copies of what is in model, which outlives it. If it is made,
 * it takes the permissions of model. */
sh_status dir_open_like(struct dir *dir, const char *path, bool create, const struct dir *model);

/* The permissions for a new file in dir. They come from the file called name in dir's model, or in
 * dir itself if it has no model. */
sh_status dir_inherit(const struct dir *dir, const char *name, struct permissions *permissions);

/* Locks the directory until dir_close, even against this process, and writes nothing. The message
 * of SH_BUSY names the holder if that is known. A forked child does not keep the lock. */
sh_status dir_lock(struct dir *dir);
void dir_close(struct dir *dir);
sh_status dir_sync(const struct dir *dir);
sh_status dir_list(const struct dir *dir, dir_visitor visit, void *context); /* no . or .. */
sh_status dir_remove(const struct dir *dir, const char *name);
sh_status dir_rename(const struct dir *dir, const char *from, const char *to);
sh_status dir_free_bytes(const struct dir *dir, uint64_t *free_bytes);

sh_status file_open(struct file *file, const struct dir *dir, const char *name,
                    enum file_mode mode);

/* FILE_CREATE, but a file that is made gets these permissions. One that exists keeps its own. */
sh_status file_create(struct file *file, const struct dir *dir, const char *name,
                      struct permissions permissions);
void file_close(struct file *file); /* a closed file is fine */

/* SH_IO unless the file's name still leads to it. Writes and syncs of a file that has been removed
 * or replaced go on succeeding, and nothing else shows that they are lost. */
sh_status file_check_linked(const struct file *file);

static inline bool file_is_open(const struct file *file)
{
    return file->dir != NULL;
}

/* Bytes past the end of the file read as zero. got_bytes, if not NULL, says how many were there. */
sh_status file_read(const struct file *file, uint64_t offset, void *to, size_t size_bytes,
                    size_t *got_bytes);
sh_status file_write(const struct file *file, uint64_t offset, const void *from, size_t size_bytes);

/* Caches ulimit -f, so that a small write need not make a system call to check it. If the limit is
 * lowered afterwards, such a write can raise SIGXFSZ. */
void file_remember_size_limit(struct file *file);

/* Makes the data and size durable. Any failure is SH_IO and must not be retried: the kernel may
 * have dropped the dirty pages, and a second sync would then succeed. */
sh_status file_sync(const struct file *file);

/* A hint to start writing a range out, so that a later sync is short. Promises nothing. */
void file_start_sync(const struct file *file, uint64_t offset, uint64_t size_bytes);
sh_status file_size(const struct file *file, uint64_t *size_bytes);

/* Whether it takes less disk than its size, as a copy made by cp or tar may. */
sh_status file_is_sparse(const struct file *file, bool *is_sparse);

/* Also gives back what file_reserve set aside past size_bytes. */
sh_status file_truncate(const struct file *file, uint64_t size_bytes);

/* Sets disk aside for a range without changing the file's size, where the file system can. */
sh_status file_reserve(const struct file *file, uint64_t offset, uint64_t size_bytes);

#endif
