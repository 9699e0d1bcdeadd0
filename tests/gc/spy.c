/* A disk that reports each call, and then passes it to the real one. */
#include "gc/spy.h"

#include "os/disk.h"
#include "pager/pager.h"

enum { DESCRIPTORS_MAX = 1024 };

static void (*hook)(const struct call *call);
static atomic_bool holds_pages[DESCRIPTORS_MAX];
static _Atomic uint64_t calls, changes_left;

static void notice(struct call call)
{
    calls++;
    call.on_pages = holds_pages[call.fd];
    if (hook)
        hook(&call);
}

static int spy_open(int dir_fd, const char *name, int flags)
{
    int fd = real_disk.open(dir_fd, name, flags);
    CHECK(fd < DESCRIPTORS_MAX);
    if (fd >= 0)
        holds_pages[fd] = pager_is_file_name(name);
    return fd;
}

static ssize_t spy_read(int fd, void *to, size_t size_bytes, uint64_t offset)
{
    notice((struct call){CALL_READ, fd, .size_bytes = size_bytes, .offset = offset});
    return real_disk.read(fd, to, size_bytes, offset);
}

static ssize_t spy_write(int fd, const void *from, size_t size_bytes, uint64_t offset)
{
    notice((struct call){CALL_WRITE, fd, false, from, size_bytes, offset});
    return real_disk.write(fd, from, size_bytes, offset);
}

static int spy_sync(int fd)
{
    notice((struct call){.kind = CALL_SYNC, .fd = fd});
    return real_disk.sync(fd);
}

static int spy_sync_dir(int dir_fd)
{
    notice((struct call){.kind = CALL_SYNC, .fd = dir_fd});
    return real_disk.sync_dir(dir_fd);
}

static int spy_truncate(int fd, uint64_t size_bytes)
{
    notice((struct call){.kind = CALL_RESIZE, .fd = fd});
    return real_disk.truncate(fd, size_bytes);
}

static int spy_reserve(int fd, uint64_t offset, uint64_t size_bytes)
{
    notice((struct call){.kind = CALL_RESIZE, .fd = fd});
    return real_disk.reserve(fd, offset, size_bytes);
}

static int spy_remove(int dir_fd, const char *name)
{
    notice((struct call){.kind = CALL_RENAME_OR_REMOVE, .fd = dir_fd});
    return real_disk.remove(dir_fd, name);
}

static int spy_rename(int dir_fd, const char *from, const char *to)
{
    notice((struct call){.kind = CALL_RENAME_OR_REMOVE, .fd = dir_fd});
    return real_disk.rename(dir_fd, from, to);
}

void spy_install(void (*before)(const struct call *call))
{
    static struct disk spy;
    hook = before;
    spy = real_disk;
    spy.open = spy_open;
    spy.read = spy_read;
    spy.write = spy_write;
    spy.sync = spy_sync;
    spy.sync_dir = spy_sync_dir;
    spy.truncate = spy_truncate;
    spy.reserve = spy_reserve;
    spy.remove = spy_remove;
    spy.rename = spy_rename;
    disk_install(&spy);
}

uint64_t spy_calls(void)
{
    return calls;
}

static void count_down(const struct call *call)
{
    if (call->kind != CALL_READ && --changes_left == 0)
        child_die();
}

void spy_kill_at(uint64_t nth)
{
    changes_left = nth;
    spy_install(count_down);
}
