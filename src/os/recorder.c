/* The recorder: the real disk, with each change to one directory also appended to a file of events.
 *
 * EVENTS_IN_ORDER  A call and its event are one step under the mutex, so a sync covers exactly the
 *                  writes that are recorded before it.
 * EVENTS_COMPLETE  A call that cannot be recorded fails, so a crash test cannot pass on an
 *                  incomplete recording.
 */
#include "os/recorder.h"

#include "os/disk.h"
#include "os/pmemlog_pool.h"

#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <pthread.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <sys/uio.h>
#include <unistd.h>

static pthread_mutex_t mutex = PTHREAD_MUTEX_INITIALIZER;
static char heap_path[PATH_MAX];
static int events_fd, output_fd, start_error;

/* Writes "/proc/self/fd/N" without stdio, since this may run in the SIGSEGV handler, which can
 * write pages back. */
static void name_link(int fd, char *link, size_t size_bytes)
{
    static const char folder[] = "/proc/self/fd/";
    size_t end = strlen(folder) + 1;
    for (int left = fd; left >= 10; left /= 10)
        end++;
    memset(link, 0, size_bytes);
    memcpy(link, folder, sizeof folder);
    for (; end > strlen(folder); fd /= 10)
        link[--end] = (char)('0' + fd % 10);
}

/* The file's present name, "" for the heap's directory, or NULL for anything else. */
static const char *name_in_heap(int fd)
{
    static char path[PATH_MAX + FILE_NAME_BYTES];
    char link[32];
    size_t length = strlen(heap_path);
    name_link(fd, link, sizeof link);
    ssize_t path_bytes = readlink(link, path, sizeof path - 1);
    path[path_bytes < 0 ? 0 : path_bytes] = '\0';
    if (strncmp(path, heap_path, length) != 0 || (path[length] != '\0' && path[length] != '/'))
        return NULL;
    return path[length] == '\0' ? "" : path + length + 1;
}

/* name is NULL if fd is the file itself, and otherwise fd is its directory. */
static bool record(int fd, const char *name, struct event event, const void *data)
{
    const char *found = name_in_heap(fd);
    if (!found || (name && found[0] != '\0'))
        return true;
    name = name ? name : found;

    struct stat output;
    if (fstat(output_fd, &output) != 0)
        return false;
    event.magic = EVENT_MAGIC;
    event.output_bytes = (uint64_t)output.st_size;
    memcpy(event.name, name, strnlen(name, sizeof event.name - 1));
    struct iovec parts[] = {{&event, sizeof event}, {(void *)data, event.data_bytes}};
    return writev(events_fd, parts, 2) == (ssize_t)(sizeof event + event.data_bytes);
}

/* Records a call if it succeeded, and releases the mutex that its caller took. */
static ssize_t record_and_unlock(ssize_t result, int fd, const char *name, struct event event,
                                 const void *data)
{
    if (result >= 0 && !record(fd, name, event, data)) {
        result = -1;
        errno = EIO;
    }
    pthread_mutex_unlock(&mutex);
    return result;
}

static int record_open(int dir_fd, const char *name, int flags)
{
    if (!(flags & O_CREAT))
        return real_disk.open(dir_fd, name, flags);
    pthread_mutex_lock(&mutex);
    int fd = real_disk.open(dir_fd, name, flags);
    int result =
        (int)record_and_unlock(fd, dir_fd, name, (struct event){.kind = EVENT_CREATE}, NULL);
    if (result != fd)
        real_disk.close(fd);
    return result;
}

static ssize_t record_write(int fd, const void *from, size_t size_bytes, uint64_t offset)
{
    pthread_mutex_lock(&mutex);
    ssize_t moved = real_disk.write(fd, from, size_bytes, offset);
    struct event event = {.kind = EVENT_WRITE, .offset = offset, .data_bytes = (uint64_t)moved};
    return record_and_unlock(moved, fd, NULL, event, from);
}

static int record_truncate(int fd, uint64_t size_bytes)
{
    pthread_mutex_lock(&mutex);
    return (int)record_and_unlock(real_disk.truncate(fd, size_bytes), fd, NULL,
                                  (struct event){.kind = EVENT_TRUNCATE, .offset = size_bytes},
                                  NULL);
}

static int record_sync(int fd)
{
    pthread_mutex_lock(&mutex);
    return (int)record_and_unlock(real_disk.sync(fd), fd, NULL, (struct event){.kind = EVENT_SYNC},
                                  NULL);
}

static int record_sync_dir(int dir_fd)
{
    pthread_mutex_lock(&mutex);
    return (int)record_and_unlock(real_disk.sync_dir(dir_fd), dir_fd, "",
                                  (struct event){.kind = EVENT_SYNC_DIR}, NULL);
}

static int record_remove(int dir_fd, const char *name)
{
    pthread_mutex_lock(&mutex);
    return (int)record_and_unlock(real_disk.remove(dir_fd, name), dir_fd, name,
                                  (struct event){.kind = EVENT_REMOVE}, NULL);
}

static int record_rename(int dir_fd, const char *from, const char *to)
{
    pthread_mutex_lock(&mutex);
    return (int)record_and_unlock(
        real_disk.rename(dir_fd, from, to), dir_fd, from,
        (struct event){.kind = EVENT_RENAME, .data_bytes = strlen(to) + 1}, to);
}

static bool never_persistent(const struct file *file)
{
    (void)file;
    return false;
}

/* Stores into a libpmemlog pool cannot be recorded, so pools are refused. The log then writes the
 * same bytes with plain writes. */
static sh_status refuse_pool(const struct file *file, uint64_t size_bytes, uint64_t offset,
                             void **handle)
{
    (void)size_bytes, (void)offset, (void)handle;
    return FAIL(SH_BUSY, "%s/%s is being recorded", file->dir->path, file->name);
}

static void start(void)
{
    static struct disk disk;
    static const struct pool_driver no_pools = {.is_persistent = never_persistent,
                                                .open = refuse_pool};
    const char *heap = secure_getenv(RECORD_HEAP_VARIABLE);
    const char *events = secure_getenv(RECORD_EVENTS_VARIABLE);
    const char *output = secure_getenv(RECORD_OUTPUT_VARIABLE);
    if (!heap || !events || !output || disk_current() != &real_disk)
        return;

    memcpy(heap_path, heap, strnlen(heap, sizeof heap_path - 1));
    events_fd = real_disk.open(AT_FDCWD, events, O_WRONLY | O_APPEND);
    output_fd = events_fd < 0 ? -1 : real_disk.open(AT_FDCWD, output, O_RDONLY);
    start_error = output_fd < 0 ? errno : 0;
    disk = real_disk;
    disk.open = record_open;
    disk.write = record_write;
    disk.truncate = record_truncate;
    disk.sync = record_sync;
    disk.sync_dir = record_sync_dir;
    disk.remove = record_remove;
    disk.rename = record_rename;
    disk_install(&disk);
    pool_driver = pool_driver ? &no_pools : NULL;
}

sh_status recorder_start_if_asked(void)
{
    static pthread_once_t once = PTHREAD_ONCE_INIT;
    pthread_once(&once, start);
    if (start_error == 0)
        return SH_OK;
    return FAIL(SH_IO,
                "cannot record to the files that " RECORD_EVENTS_VARIABLE
                " and " RECORD_OUTPUT_VARIABLE " name: %s",
                errno_text(start_error));
}
