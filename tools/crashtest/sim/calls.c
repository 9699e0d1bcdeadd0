/* The simulated disk's system calls and its libpmemlog, with their faults.
 *
 * Each call starts with enter, which takes the mutex, and ends with leave.
 */
#include "crashtest/sim/state.h"

#include <assert.h>
#include <errno.h>
#include <fcntl.h>
#include <stdlib.h>

/* Far from real descriptors, so that one which strays to the kernel is an error there. */
enum { FIRST_FD = 1 << 28, MAX_DESCRIPTORS = 1024 };

struct descriptor {
    struct sim *sim;       /* NULL in a free one */
    struct sim_dir *dir;   /* NULL for the parent of all directories */
    struct sim_file *file; /* NULL for a directory */
    bool is_writable, holds_lock;
    char name[FILE_NAME_BYTES];
};

#define ONLY(fault) (1U << (fault))
#define MAY_FAIL (ONLY(SIM_EIO) | ONLY(SIM_EINTR))
#define TAKES_ROOM (MAY_FAIL | ONLY(SIM_ENOSPC))

static const struct {
    const char *name;
    unsigned faults;
} calls[] = {
    [SIM_OPEN] = {"open", TAKES_ROOM},
    [SIM_READ] = {"read", MAY_FAIL | ONLY(SIM_SHORT)},
    [SIM_WRITE] = {"write", TAKES_ROOM | ONLY(SIM_SHORT)},
    [SIM_SYNC] = {"sync", TAKES_ROOM},
    [SIM_TRUNCATE] = {"truncate", MAY_FAIL},
    [SIM_RESERVE] = {"reserve", TAKES_ROOM},
    [SIM_STAT] = {"stat", MAY_FAIL},
    [SIM_MAKE_DIR] = {"mkdir", TAKES_ROOM},
    [SIM_SYNC_DIR] = {"directory sync", MAY_FAIL},
    [SIM_LIST] = {"list", MAY_FAIL},
    [SIM_REMOVE] = {"remove", MAY_FAIL},
    [SIM_RENAME] = {"rename", TAKES_ROOM},
    [SIM_FREE_BYTES] = {"statvfs", MAY_FAIL},
    [SIM_LOCK] = {"lock", MAY_FAIL},
    [SIM_POOL_STORE] = {"pool store", 0},
    [SIM_POOL_FLUSH] = {"pool flush", 0},
};

static struct descriptor descriptors[MAX_DESCRIPTORS];
static struct sim *_Atomic installed;

const char *sim_call_name(enum sim_call call)
{
    return calls[call].name;
}

static struct descriptor *descriptor_of(int fd)
{
    assert(fd >= FIRST_FD && fd < FIRST_FD + MAX_DESCRIPTORS && descriptors[fd - FIRST_FD].sim);
    return &descriptors[fd - FIRST_FD];
}

static enum sim_fault enter(struct sim *sim, enum sim_call call, const char *name)
{
    enum sim_fault fault = SIM_NO_FAULT;
    pthread_mutex_lock(&sim_mutex);
    sim_watcher watcher = sim->watcher;
    void *context = sim->context;
    if (watcher) {
        pthread_mutex_unlock(&sim_mutex);
        fault = watcher(context, call, name);
        pthread_mutex_lock(&sim_mutex);
    }
    if (++sim->call_count == sim->failing_call)
        fault = sim->planned_fault;
    if (!(calls[call].faults & ONLY(fault)))
        return SIM_NO_FAULT;
    sim->fault_count++;
    return fault;
}

static int error_of(enum sim_fault fault)
{
    static const int errors[] = {
        [SIM_EIO] = EIO, [SIM_ENOSPC] = ENOSPC, [SIM_EINTR] = EINTR, [SIM_SHORT] = 0};
    return errors[fault];
}

/* Gives 0 or an errno. */
static int enter_at(const struct descriptor *at, enum sim_call call)
{
    return error_of(enter(at->sim, call, at->name));
}

static int leave(int error)
{
    pthread_mutex_unlock(&sim_mutex);
    if (error == 0)
        return 0;
    errno = error;
    return -1;
}

static struct sim_dir *find_dir(const struct sim *sim, const char *path)
{
    struct sim_dir *dir = sim->dirs;
    while (dir && strcmp(dir->path, path) != 0)
        dir = dir->next;
    return dir;
}

static int find_target(int dir_fd, const char *name, int flags, struct descriptor *opened)
{
    if (dir_fd == AT_FDCWD) {
        opened->dir = find_dir(opened->sim, name);
        return opened->dir ? 0 : ENOENT;
    }
    if (strcmp(name, "..") == 0)
        return 0;
    opened->dir = descriptor_of(dir_fd)->dir;
    opened->file = sim_dir_find(opened->dir, name);
    if (opened->file && (flags & O_EXCL))
        return EEXIST;
    if (!opened->file && (flags & O_CREAT)) {
        opened->file = sim_allocate(sizeof *opened->file);
        sim_dir_set(opened->dir, name, opened->file);
    }
    return opened->file ? 0 : ENOENT;
}

static int call_open(int dir_fd, const char *name, int flags)
{
    struct descriptor opened = {.sim = dir_fd == AT_FDCWD ? installed : descriptor_of(dir_fd)->sim,
                                .is_writable = (flags & O_ACCMODE) == O_RDWR};
    memcpy(opened.name, name, strnlen(name, sizeof opened.name - 1));
    int error = enter_at(&opened, SIM_OPEN);
    if (error == ENOSPC && !(flags & O_CREAT)) {
        opened.sim->fault_count--;
        error = 0;
    }

    int slot = 0;
    while (slot < MAX_DESCRIPTORS && descriptors[slot].sim)
        slot++;
    if (error == 0)
        error = slot == MAX_DESCRIPTORS ? EMFILE : find_target(dir_fd, name, flags, &opened);
    if (error != 0)
        return leave(error);
    if (opened.file)
        opened.file->holders++;
    descriptors[slot] = opened;
    leave(0);
    return FIRST_FD + slot;
}

static void call_unlock(int dir_fd)
{
    struct descriptor *at = descriptor_of(dir_fd);
    pthread_mutex_lock(&sim_mutex);
    if (at->holds_lock)
        at->dir->is_locked = at->holds_lock = false;
    leave(0);
}

static int call_close(int fd)
{
    struct descriptor *at = descriptor_of(fd);
    call_unlock(fd);
    pthread_mutex_lock(&sim_mutex);
    sim_file_release(at->file);
    at->sim = NULL;
    return leave(0);
}

static size_t part_of(struct sim *sim, size_t size_bytes)
{
    return size_bytes <= 1 ? size_bytes : 1 + chance_below(&sim->chance, size_bytes - 1);
}

static ssize_t call_read(int fd, void *to, size_t size_bytes, uint64_t offset)
{
    const struct descriptor *at = descriptor_of(fd);
    enum sim_fault fault = enter(at->sim, SIM_READ, at->name);
    if (error_of(fault) != 0)
        return leave(error_of(fault));
    if (fault == SIM_SHORT)
        size_bytes = part_of(at->sim, size_bytes);
    size_bytes = sim_file_read(at->file, offset, to, size_bytes);
    leave(0);
    return (ssize_t)size_bytes;
}

static uint64_t largest_size_bytes(const struct descriptor *at)
{
    return sim_file_used_bytes(at->file) + sim_free_bytes(at->sim);
}

static ssize_t call_write(int fd, const void *from, size_t size_bytes, uint64_t offset)
{
    const struct descriptor *at = descriptor_of(fd);
    enum sim_fault fault = enter(at->sim, SIM_WRITE, at->name);
    uint64_t limit = largest_size_bytes(at);
    if (!at->is_writable)
        return leave(EBADF);
    if (fault == SIM_EINTR || fault == SIM_ENOSPC || offset >= limit)
        return leave(fault == SIM_EINTR ? EINTR : ENOSPC);

    size_bytes = min_u64(size_bytes, limit - offset);
    if (fault != SIM_NO_FAULT)
        size_bytes = part_of(at->sim, size_bytes);
    if (fault == SIM_EIO)
        size_bytes = round_down(size_bytes, SECTOR_BYTES);
    sim_file_write(at->file, offset, from, size_bytes);
    return leave(error_of(fault)) == 0 ? (ssize_t)size_bytes : -1;
}

static int call_sync(int fd)
{
    const struct descriptor *at = descriptor_of(fd);
    int error = enter_at(at, SIM_SYNC);
    if (error == 0)
        sim_file_sync(at->file);
    else if (error != EINTR)
        sim_file_fail_sync(at->file, sim_odds_draw(&at->sim->chance));
    return leave(error);
}

static int call_start_sync(int fd, uint64_t offset, uint64_t size_bytes)
{
    (void)fd, (void)offset, (void)size_bytes;
    return 0;
}

static int check_growth(const struct descriptor *at, uint64_t size_bytes)
{
    if (!at->is_writable)
        return EBADF;
    return size_bytes > largest_size_bytes(at) ? ENOSPC : 0;
}

static int call_truncate(int fd, uint64_t size_bytes)
{
    const struct descriptor *at = descriptor_of(fd);
    int error = enter_at(at, SIM_TRUNCATE);
    if (error == 0)
        error = check_growth(at, size_bytes);
    if (error == 0)
        sim_file_truncate(at->file, size_bytes);
    return leave(error);
}

static int call_reserve(int fd, uint64_t offset, uint64_t size_bytes)
{
    const struct descriptor *at = descriptor_of(fd);
    int error = enter_at(at, SIM_RESERVE);
    if (error == 0)
        error = check_growth(at, offset + size_bytes);
    if (error == 0)
        at->file->reserved_bytes = max_u64(at->file->reserved_bytes, offset + size_bytes);
    return leave(error);
}

/* Everything is private to one user, and no file is sparse. */
static struct disk_stat stat_of(const struct sim_file *file)
{
    if (!file)
        return (struct disk_stat){.permissions.mode = 0700};
    return (struct disk_stat){.size_bytes = file->cached.size_bytes,
                              .allocated_bytes = sim_file_used_bytes(file),
                              .inode = (uintptr_t)file,
                              .permissions.mode = 0600,
                              .is_regular = true};
}

static int call_set_owner(int fd, uid_t owner, gid_t group)
{
    (void)fd, (void)owner, (void)group;
    errno = EOPNOTSUPP;
    return -1;
}

static int call_set_mode(int fd, mode_t mode)
{
    (void)fd, (void)mode;
    errno = EOPNOTSUPP;
    return -1;
}

static int call_stat(int fd, struct disk_stat *result)
{
    const struct descriptor *at = descriptor_of(fd);
    int error = enter_at(at, SIM_STAT);
    if (error == 0)
        *result = stat_of(at->file);
    return leave(error);
}

static int call_stat_name(int dir_fd, const char *name, struct disk_stat *result)
{
    const struct descriptor *at = descriptor_of(dir_fd);
    int error = error_of(enter(at->sim, SIM_STAT, name));
    const struct sim_file *file = sim_dir_find(at->dir, name);
    if (error == 0 && !file)
        error = ENOENT;
    if (error == 0)
        *result = stat_of(file);
    return leave(error);
}

static int call_make_dir(const char *path, mode_t mode)
{
    (void)mode;
    struct sim *sim = installed;
    int error = error_of(enter(sim, SIM_MAKE_DIR, path));
    if (error == 0 && find_dir(sim, path))
        error = EEXIST;
    if (error == 0)
        sim_dir_new(sim, path);
    return leave(error);
}

static int call_sync_dir(int dir_fd)
{
    const struct descriptor *at = descriptor_of(dir_fd);
    int error = enter_at(at, SIM_SYNC_DIR);
    if (error == 0 && at->dir)
        sim_dir_sync(at->dir);
    else if (error == 0)
        for (struct sim_dir *dir = at->sim->dirs; dir; dir = dir->next)
            dir->is_durable = true;
    return leave(error);
}

static int call_list(int dir_fd, disk_visitor visit, void *context)
{
    const struct descriptor *at = descriptor_of(dir_fd);
    int error = enter_at(at, SIM_LIST);
    size_t count = error == 0 ? at->dir->cached.count : 0;
    struct sim_name *names = sim_allocate(count * sizeof *names);
    for (size_t i = 0; i < count; i++)
        names[i] = at->dir->cached.items[i];
    int result = leave(error);

    for (size_t i = 0; i < count && visit(names[i].text, context); i++)
        continue;
    free(names);
    return result;
}

static int call_remove(int dir_fd, const char *name)
{
    const struct descriptor *at = descriptor_of(dir_fd);
    int error = error_of(enter(at->sim, SIM_REMOVE, name));
    if (error == 0 && !sim_dir_find(at->dir, name))
        error = ENOENT;
    if (error == 0)
        sim_dir_set(at->dir, name, NULL);
    return leave(error);
}

static int call_rename(int dir_fd, const char *from, const char *to)
{
    const struct descriptor *at = descriptor_of(dir_fd);
    int error = error_of(enter(at->sim, SIM_RENAME, from));
    struct sim_file *file = sim_dir_find(at->dir, from);
    if (error == 0 && !file)
        error = ENOENT;
    if (error == 0)
        sim_dir_set(at->dir, to, file);
    return leave(error);
}

static int call_free_bytes(int dir_fd, uint64_t *free_bytes)
{
    const struct descriptor *at = descriptor_of(dir_fd);
    int error = enter_at(at, SIM_FREE_BYTES);
    if (error == 0)
        *free_bytes = sim_free_bytes(at->sim);
    return leave(error);
}

static int call_lock(int dir_fd, pid_t *holder)
{
    struct descriptor *at = descriptor_of(dir_fd);
    int error = enter_at(at, SIM_LOCK);
    *holder = 0;
    if (error == 0 && at->dir->is_locked)
        error = EWOULDBLOCK;
    if (error == 0)
        at->dir->is_locked = at->holds_lock = true;
    return leave(error);
}

static bool pool_call_is_persistent(const struct file *file)
{
    return descriptor_of(file->fd)->sim->persistent;
}

/* The handle is the offset of the next append. The header is scribbled on, as the library may. */
static sh_status pool_call_open(const struct file *file, uint64_t size_bytes, uint64_t offset,
                                void **handle)
{
    uint8_t header[POOL_HEADER_BYTES];
    memset(header, 'P', sizeof header);
    TRY(file_reserve(file, 0, size_bytes));
    TRY(file_write(file, 0, header, sizeof header));
    *handle = memcpy(sim_allocate(sizeof offset), &offset, sizeof offset);
    return SH_OK;
}

/* On an ordinary file, libpmemlog's msync may fail without telling its caller. So the simulation
 * assumes the worst, and syncs an append only on persistent memory. */
static sh_status pool_call_append(const struct file *file, void *handle, const void *from,
                                  size_t size_bytes)
{
    const struct descriptor *at = descriptor_of(file->fd);
    uint64_t *offset = handle;
    enter_at(at, SIM_POOL_STORE);
    assert(*offset >= POOL_HEADER_BYTES && *offset + size_bytes <= at->file->cached.size_bytes);
    sim_file_write(at->file, *offset, from, size_bytes);
    *offset += size_bytes;
    leave(0);
    if (at->sim->persistent) {
        enter_at(at, SIM_POOL_FLUSH);
        sim_file_sync(at->file);
        leave(0);
    }
    return SH_OK;
}

void sim_install(struct sim *sim)
{
    static const struct disk disk = {.open = call_open,
                                     .close = call_close,
                                     .read = call_read,
                                     .write = call_write,
                                     .sync = call_sync,
                                     .start_sync = call_start_sync,
                                     .truncate = call_truncate,
                                     .reserve = call_reserve,
                                     .stat = call_stat,
                                     .set_owner = call_set_owner,
                                     .set_mode = call_set_mode,
                                     .make_dir = call_make_dir,
                                     .stat_name = call_stat_name,
                                     .sync_dir = call_sync_dir,
                                     .list = call_list,
                                     .remove = call_remove,
                                     .rename = call_rename,
                                     .free_bytes = call_free_bytes,
                                     .lock = call_lock,
                                     .unlock = call_unlock};
    static const struct pool_driver pools = {.is_persistent = pool_call_is_persistent,
                                             .open = pool_call_open,
                                             .append = pool_call_append,
                                             .close = free};
    static const struct pool_driver *real_pools;

    if (sim && pool_driver != &pools) {
        real_pools = pool_driver;
        pool_driver = &pools;
    } else if (!sim && pool_driver == &pools) {
        pool_driver = real_pools;
    }
    installed = sim;
    disk_install(sim ? &disk : NULL);
}
