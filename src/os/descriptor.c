/* Keeps new descriptors off the standard streams, and writes inside the file size limit. */
#include "os/descriptor.h"

#include "os/thread.h"

#include <errno.h>
#include <fcntl.h>
#include <sys/resource.h>
#include <unistd.h>

enum { STREAM_COUNT = 3 };

/* Under the process lock. */
static unsigned guard_count;
static uint32_t guard_fork_count;
static bool plugged[STREAM_COUNT];

static void plug_streams(void)
{
    for (int i = 0; i < STREAM_COUNT; i++) {
        int fd = open("/", O_PATH | O_CLOEXEC);
        if (fd >= STREAM_COUNT)
            close(fd);
        if (fd < 0 || fd >= STREAM_COUNT)
            return;
        plugged[fd] = true;
    }
}

static void unplug_streams(void)
{
    for (int fd = 0; fd < STREAM_COUNT; fd++) {
        /* The program may have put a stream of its own there meanwhile, with dup2. */
        int flags = plugged[fd] ? fcntl(fd, F_GETFL) : -1;
        if (flags >= 0 && (flags & O_PATH))
            close(fd);
        plugged[fd] = false;
    }
}

void descriptor_guard_begin(void)
{
    int saved_errno = errno;
    process_lock();
    if (guard_fork_count != process_fork_count) {
        guard_fork_count = process_fork_count;
        guard_count = 0; /* the open guards belonged to threads of the parent */
    }
    guard_count++;
    plug_streams();
    process_unlock();
    errno = saved_errno;
}

void descriptor_guard_end(void)
{
    int saved_errno = errno;
    process_lock();
    if (--guard_count == 0)
        unplug_streams();
    process_unlock();
    errno = saved_errno;
}

int descriptor_raise(int fd)
{
    if (fd < 0 || fd >= STREAM_COUNT)
        return fd;
    int raised = fcntl(fd, F_DUPFD_CLOEXEC, STREAM_COUNT);
    close(fd);
    if (raised < 0)
        errno = EMFILE;
    return raised;
}

uint64_t size_limit_bytes(void)
{
    struct rlimit limit;
    return getrlimit(RLIMIT_FSIZE, &limit) == 0 ? limit.rlim_cur : UINT64_MAX;
}

bool size_limit_allows(uint64_t end_bytes)
{
    if (end_bytes <= size_limit_bytes())
        return true;
    errno = EFBIG;
    return false;
}
