/* Turns the disk's calls into whole operations, and its errors into statuses and messages. */
#include "os/file.h"

#include "base/alloc.h"
#include "os/descriptor.h"
#include "os/disk.h"
#include "os/recorder.h"
#include "os/thread.h"

#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <string.h>
#include <unistd.h>

enum { SMALL_WRITE_BYTES = 16 * 1024 };

/* Sets result from a call of the disk, which is made again if a signal interrupts it. */
#define CALL_DISK(result, call)                                                                    \
    do                                                                                             \
        (result) = disk_current()->call;                                                           \
    while ((result) < 0 && errno == EINTR)

static sh_status status_of(int error)
{
    switch (error) {
    case ENOSPC:
    case EDQUOT:
    case EFBIG:
        return SH_NO_SPACE;
    case EMFILE:
    case ENFILE:
    case ENOMEM:
        return SH_NO_MEMORY;
    case ENOTDIR:
    case ENAMETOOLONG:
        return SH_INVALID;
    default:
        return SH_IO;
    }
}

static const char *advice_for(int error)
{
    switch (error) {
    case ENOSPC:
    case EDQUOT:
        return "; free some space";
    case EFBIG:
        return "; check ulimit -f";
    case EMFILE:
        return "; raise ulimit -n";
    case EACCES:
    case EROFS:
        return "; a heap that may only be read needs read-only=on";
    default:
        return "";
    }
}

/* Describes errno. name is NULL for the directory itself. */
static sh_status fail(const char *path, const char *name, const char *action)
{
    return FAIL(status_of(errno), "%s%s%s: cannot %s: %s%s", path, name ? "/" : "",
                name ? name : "", action, errno_text(errno), advice_for(errno));
}

/* For a call that looks a name up, where ENOENT means SH_NOT_FOUND. From any other call it means
 * that the directory itself is gone, which is an error. */
static sh_status fail_lookup(const char *path, const char *name, const char *action)
{
    sh_status status = fail(path, name, action);
    return errno == ENOENT ? SH_NOT_FOUND : status;
}

static sh_status fail_at(const struct file *file, const char *action, uint64_t size_bytes,
                         uint64_t offset)
{
    return FAIL(status_of(errno), "%s/%s: cannot %s %" PRIu64 " bytes at offset %" PRIu64 ": %s%s",
                file->dir->path, file->name, action, size_bytes, offset, errno_text(errno),
                advice_for(errno));
}

static sh_status sync_directory(int fd, const char *path, const char *action)
{
    int result;
    CALL_DISK(result, sync_dir(fd));
    /* EINVAL means that the file system has nothing to sync in a directory. The manual says the
     * same of EROFS, but ext4 gives that once an error has aborted its journal. */
    if (result == 0 || errno == EINVAL)
        return SH_OK;
    fail(path, NULL, action);
    return SH_IO;
}

/* Makes the name of a directory durable. An existing one needs this too, since the process that
 * made it may have crashed before syncing it. */
static sh_status sync_parent(const struct dir *dir)
{
    int parent;
    CALL_DISK(parent, open(dir->fd, "..", O_RDONLY | O_DIRECTORY));
    if (parent < 0) /* one that we may not read cannot be synced, and is no reason to refuse */
        return errno == EACCES ? SH_OK : fail(dir->path, NULL, "open its parent");
    sh_status status = sync_directory(parent, dir->path, "sync its parent");
    disk_current()->close(parent);
    return status;
}

static sh_status stat_dir(const struct dir *dir, struct disk_stat *facts)
{
    int result;
    CALL_DISK(result, stat(dir->fd, facts));
    return result == 0 ? SH_OK : fail(dir->path, NULL, "examine");
}

static sh_status set_permissions(int fd, struct permissions permissions, const char *path,
                                 const char *name)
{
    while (permissions_give(fd, permissions) != 0)
        if (errno != EINTR)
            return fail(path, name, "set the owner and mode");
    return SH_OK;
}

/* With O_NOFOLLOW, since a symbolic link may have replaced the new directory, and its target must
 * not get these permissions. */
static sh_status set_dir_permissions(const char *path, struct permissions permissions)
{
    int fd;
    CALL_DISK(fd, open(AT_FDCWD, path, O_RDONLY | O_DIRECTORY | O_NOFOLLOW));
    if (fd < 0)
        return fail_lookup(path, NULL, "open the directory");
    sh_status status = set_permissions(fd, permissions, path, NULL);
    disk_current()->close(fd);
    return status;
}

static sh_status make_directory(const char *path, const struct dir *model)
{
    struct disk_stat facts = {0};
    int result;
    if (model)
        TRY(stat_dir(model, &facts));
    CALL_DISK(result, make_dir(path, model ? 0700 : 0777));
    if (result != 0)
        return errno == EEXIST ? SH_OK : fail_lookup(path, NULL, "create the directory");
    return model ? set_dir_permissions(path, permissions_of_new_dir(facts.permissions)) : SH_OK;
}

static sh_status open_directory(const char *path, bool create, const struct dir *model, int *fd)
{
    CALL_DISK(*fd, open(AT_FDCWD, path, O_RDONLY | O_DIRECTORY));
    if (*fd < 0 && errno == ENOENT && create) {
        TRY(make_directory(path, model));
        CALL_DISK(*fd, open(AT_FDCWD, path, O_RDONLY | O_DIRECTORY));
    }
    return *fd < 0 ? fail_lookup(path, NULL, "open the directory") : SH_OK;
}

sh_status dir_open(struct dir *dir, const char *path, bool create)
{
    return dir_open_like(dir, path, create, NULL);
}

sh_status dir_open_like(struct dir *dir, const char *path, bool create, const struct dir *model)
{
    *dir = (struct dir){0};
    TRY(process_check_forks());
    TRY(recorder_start_if_asked());
    size_t path_bytes = strlen(path) + 1;
    if (path_bytes == 1)
        return FAIL(SH_INVALID, "the directory's name is empty");
    char *copy = alloc_bytes(path_bytes);
    if (!copy)
        return SH_NO_MEMORY;
    memcpy(copy, path, path_bytes);

    int fd;
    sh_status status = open_directory(path, create, model, &fd);
    if (status != SH_OK) {
        alloc_free(copy);
        return status;
    }
    *dir = (struct dir){.fd = fd, .path = copy, .model = model};
    status = create ? sync_parent(dir) : SH_OK;
    if (status != SH_OK)
        dir_close(dir);
    return status;
}

sh_status dir_lock(struct dir *dir)
{
    pid_t holder = 0;
    int result;
    CALL_DISK(result, lock(dir->fd, &holder));
    if (result == 0)
        return SH_OK;
    if (errno != EWOULDBLOCK)
        return fail(dir->path, NULL, "lock the directory");
    if (holder <= 0)
        return FAIL(SH_BUSY, "%s is in use: another process, or this one, has it open", dir->path);
    if (holder == getpid())
        return FAIL(SH_BUSY, "%s is in use by this process (%d); share its handle", dir->path,
                    holder);
    return FAIL(SH_BUSY, "%s is in use by process %d", dir->path, holder);
}

void dir_close(struct dir *dir)
{
    if (!dir->path)
        return;
    disk_current()->unlock(dir->fd);
    disk_current()->close(dir->fd);
    alloc_free(dir->path);
    *dir = (struct dir){0};
}

sh_status dir_sync(const struct dir *dir)
{
    return sync_directory(dir->fd, dir->path, "sync the directory");
}

struct listing {
    dir_visitor visit;
    void *context;
    sh_status status;
    bool begun;
};

static bool visit_name(const char *name, void *context)
{
    struct listing *listing = context;
    listing->begun = true;
    listing->status = listing->visit(name, listing->context);
    return listing->status == SH_OK;
}

sh_status dir_list(const struct dir *dir, dir_visitor visit, void *context)
{
    struct listing listing = {.visit = visit, .context = context};
    while (disk_current()->list(dir->fd, visit_name, &listing) != 0)
        if (errno != EINTR || listing.begun) /* starting again would repeat names */
            return fail(dir->path, NULL, "list the directory");
    return listing.status;
}

sh_status dir_remove(const struct dir *dir, const char *name)
{
    int result;
    CALL_DISK(result, remove(dir->fd, name));
    return result == 0 ? SH_OK : fail_lookup(dir->path, name, "remove");
}

sh_status dir_rename(const struct dir *dir, const char *from, const char *to)
{
    int result;
    CALL_DISK(result, rename(dir->fd, from, to));
    if (result == 0)
        return SH_OK;
    return FAIL(status_of(errno), "%s/%s: cannot rename to %s: %s%s", dir->path, from, to,
                errno_text(errno), advice_for(errno));
}

sh_status dir_free_bytes(const struct dir *dir, uint64_t *free_bytes)
{
    *free_bytes = 0;
    int result;
    CALL_DISK(result, free_bytes(dir->fd, free_bytes));
    return result == 0 ? SH_OK : fail(dir->path, NULL, "measure free space");
}

static sh_status stat_name(const struct dir *dir, const char *name, struct disk_stat *facts)
{
    int result;
    CALL_DISK(result, stat_name(dir->fd, name, facts));
    return result == 0 ? SH_OK : fail_lookup(dir->path, name, "examine");
}

sh_status dir_inherit(const struct dir *dir, const char *name, struct permissions *permissions)
{
    struct disk_stat model = {0}, model_dir = {0}, target_dir = {0};
    TRY(stat_name(dir->model ? dir->model : dir, name, &model));
    if (dir->model) {
        TRY(stat_dir(dir->model, &model_dir));
        TRY(stat_dir(dir, &target_dir));
    }
    *permissions =
        permissions_of_new_file(model.permissions, model_dir.permissions, target_dir.permissions);
    return SH_OK;
}

static sh_status fail_irregular(const struct dir *dir, const char *name)
{
    return FAIL(SH_CORRUPT, "%s/%s: is not a regular file", dir->path, name);
}

static sh_status stat_file(const struct file *file, struct disk_stat *facts)
{
    int result;
    CALL_DISK(result, stat(file->fd, facts));
    return result == 0 ? SH_OK : fail(file->dir->path, file->name, "examine");
}

/* With O_EXCL, SH_BUSY says that the name is taken. */
static sh_status open_file(struct file *file, const struct dir *dir, const char *name, int flags)
{
    struct file opened = {.dir = dir};
    size_t length = strlen(name);
    if (length < sizeof opened.name)
        memcpy(opened.name, name, length); /* first, since name may lie in *file */
    *file = (struct file){0};
    if (length >= sizeof opened.name)
        return FAIL(SH_INVALID, "%s/%s: the name is too long", dir->path, name);

    CALL_DISK(opened.fd, open(dir->fd, opened.name, flags));
    if (opened.fd < 0 && errno == EEXIST)
        return SH_BUSY;
    if (opened.fd < 0 && (errno == EISDIR || errno == ENXIO))
        return fail_irregular(dir, opened.name);
    if (opened.fd < 0)
        return flags & O_CREAT ? fail(dir->path, opened.name, "create")
                               : fail_lookup(dir->path, opened.name, "open");
    struct disk_stat facts = {0};
    sh_status status = stat_file(&opened, &facts);
    if (status == SH_OK && !facts.is_regular)
        status = fail_irregular(dir, opened.name);
    if (status != SH_OK)
        file_close(&opened);
    *file = opened;
    return status;
}

sh_status file_open(struct file *file, const struct dir *dir, const char *name, enum file_mode mode)
{
    static const int flags[] = {
        [FILE_READ] = O_RDONLY, [FILE_WRITE] = O_RDWR, [FILE_CREATE] = O_RDWR | O_CREAT};
    return open_file(file, dir, name, flags[mode]);
}

/* The owner and mode are set only on a file that O_EXCL has just made. Otherwise a user could plant
 * a link in their directory, and make root give them the file that it leads to. */
sh_status file_create(struct file *file, const struct dir *dir, const char *name,
                      struct permissions permissions)
{
    sh_status status = open_file(file, dir, name, O_RDWR | O_CREAT | O_EXCL);
    if (status == SH_BUSY) {
        status = open_file(file, dir, name, O_RDWR | O_NOFOLLOW);
        return status == SH_NOT_FOUND ? SH_IO : status; /* it was removed meanwhile */
    }
    TRY(status);
    status = set_permissions(file->fd, permissions, dir->path, file->name);
    if (status != SH_OK) {
        (void)disk_current()->remove(dir->fd, file->name);
        file_close(file);
    }
    return status;
}

sh_status file_check_linked(const struct file *file)
{
    struct disk_stat held = {0}, named = {0};
    sh_status status = stat_name(file->dir, file->name, &named);
    if (status != SH_NOT_FOUND) {
        TRY(status);
        TRY(stat_file(file, &held));
        if (held.device == named.device && held.inode == named.inode)
            return SH_OK;
    }
    return FAIL(SH_IO, "%s/%s was %s while the heap was open; restore from a backup",
                file->dir->path, file->name, status == SH_OK ? "replaced" : "removed");
}

void file_close(struct file *file)
{
    if (file_is_open(file))
        disk_current()->close(file->fd);
    *file = (struct file){0};
}

sh_status file_read(const struct file *file, uint64_t offset, void *to, size_t size_bytes,
                    size_t *got_bytes)
{
    uint8_t *bytes = to;
    size_t done = 0;
    if (got_bytes)
        *got_bytes = 0;
    while (done < size_bytes) {
        ssize_t moved;
        CALL_DISK(moved, read(file->fd, bytes + done, size_bytes - done, offset + done));
        if (moved < 0)
            return fail_at(file, "read", size_bytes, offset);
        if (moved == 0) {
            memset(bytes + done, 0, size_bytes - done);
            break;
        }
        done += (size_t)moved;
    }
    if (got_bytes)
        *got_bytes = done;
    return SH_OK;
}

void file_remember_size_limit(struct file *file)
{
    file->known_limit_bytes = size_limit_bytes();
}

static bool may_write(const struct file *file, uint64_t offset, size_t size_bytes)
{
    uint64_t end = offset + size_bytes;
    return size_bytes == 0 || (size_bytes <= SMALL_WRITE_BYTES && end <= file->known_limit_bytes) ||
           size_limit_allows(end);
}

sh_status file_write(const struct file *file, uint64_t offset, const void *from, size_t size_bytes)
{
    if (!may_write(file, offset, size_bytes))
        return fail_at(file, "write", size_bytes, offset);
    const uint8_t *bytes = from;
    for (size_t done = 0; done < size_bytes;) {
        ssize_t moved;
        CALL_DISK(moved, write(file->fd, bytes + done, size_bytes - done, offset + done));
        if (moved == 0)
            errno = ENOSPC;
        if (moved <= 0)
            return fail_at(file, "write", size_bytes, offset);
        done += (size_t)moved;
    }
    return SH_OK;
}

sh_status file_sync(const struct file *file)
{
    int result;
    CALL_DISK(result, sync(file->fd));
    if (result == 0)
        return SH_OK;
    fail(file->dir->path, file->name, "sync");
    return SH_IO;
}

void file_start_sync(const struct file *file, uint64_t offset, uint64_t size_bytes)
{
    if (size_bytes > 0)
        disk_current()->start_sync(file->fd, offset, size_bytes);
}

sh_status file_size(const struct file *file, uint64_t *size_bytes)
{
    struct disk_stat facts = {0};
    sh_status status = stat_file(file, &facts);
    *size_bytes = facts.size_bytes;
    return status;
}

sh_status file_is_sparse(const struct file *file, bool *is_sparse)
{
    struct disk_stat facts = {0};
    sh_status status = stat_file(file, &facts);
    *is_sparse = facts.allocated_bytes < facts.size_bytes;
    return status;
}

sh_status file_truncate(const struct file *file, uint64_t size_bytes)
{
    int result;
    CALL_DISK(result, truncate(file->fd, size_bytes));
    return result == 0 ? SH_OK : fail(file->dir->path, file->name, "set the size");
}

sh_status file_reserve(const struct file *file, uint64_t offset, uint64_t size_bytes)
{
    if (size_bytes == 0)
        return SH_OK;
    int result;
    CALL_DISK(result, reserve(file->fd, offset, size_bytes));
    if (result == 0 || errno == EOPNOTSUPP || errno == ENOSYS)
        return SH_OK;
    return fail_at(file, "reserve", size_bytes, offset);
}
