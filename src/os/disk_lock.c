/* Locks a directory with flock, which needs no write access and is released when its holder dies.
 *
 * FLOCK_NOT_INHERITED  An flock lasts as long as any copy of its descriptor, so a forked child
 *                      would keep it. Each lock therefore has its own descriptor, which is opened
 *                      and listed while no fork can happen, and a forked child closes them all.
 */
#include "os/disk.h"

#include "os/descriptor.h"
#include "os/thread.h"

#include <errno.h>
#include <fcntl.h>
#include <stdlib.h>
#include <string.h>
#include <sys/file.h>
#include <sys/stat.h>
#include <sys/sysmacros.h>
#include <unistd.h>

enum { MAX_LOCKS = 4096, LINE_BYTES = 256 };

struct held_lock {
    int dir_fd;
    int lock_fd;
    pid_t owner;
};

/* Under the process lock. */
static struct held_lock held[MAX_LOCKS];
static size_t held_count;

static int fork_handler_error;

static void drop_in_forked_child(void)
{
    while (held_count > 0)
        close(held[--held_count].lock_fd);
}

static void register_fork_handler(void)
{
    fork_handler_error = pthread_atfork(NULL, NULL, drop_in_forked_child);
}

/* A holder's line reads "1: FLOCK  ADVISORY  WRITE 4321 fe:01:1234 0 EOF". A waiter's has "->". */
static pid_t holder_in_line(const char *line, const char *identity)
{
    const char *mode = strstr(line, "WRITE ");
    if (!mode || !strstr(line, "FLOCK") || !strstr(line, identity) || strstr(line, "->"))
        return 0;
    return (pid_t)strtol(mode + strlen("WRITE "), NULL, 10);
}

static pid_t find_holder(int dir_fd)
{
    struct stat facts;
    if (fstat(dir_fd, &facts) != 0)
        return 0;
    char identity[LINE_BYTES];
    (void)snprintf(identity, sizeof identity, " %02x:%02x:%lu ", major(facts.st_dev),
                   minor(facts.st_dev), (unsigned long)facts.st_ino);
    FILE *locks = fopen("/proc/locks", "re");
    if (!locks)
        return 0;
    pid_t holder = 0;
    char line[LINE_BYTES];
    while (holder == 0 && fgets(line, sizeof line, locks))
        holder = holder_in_line(line, identity);
    (void)fclose(locks);
    return holder;
}

/* Takes the lock and adds it to held. Gives 0 or an errno. */
static int lock_and_list(int dir_fd)
{
    if (fork_handler_error != 0)
        return fork_handler_error;
    if (held_count == MAX_LOCKS)
        return EMFILE;
    int fd = descriptor_raise(openat(dir_fd, ".", O_RDONLY | O_DIRECTORY | O_CLOEXEC));
    if (fd < 0)
        return errno;
    if (flock(fd, LOCK_EX | LOCK_NB) != 0) {
        int error = errno;
        close(fd);
        return error;
    }
    held[held_count++] = (struct held_lock){dir_fd, fd, getpid()};
    return 0;
}

int real_disk_lock(int dir_fd, pid_t *holder)
{
    static pthread_once_t once = PTHREAD_ONCE_INIT;
    pthread_once(&once, register_fork_handler);

    descriptor_guard_begin();
    process_lock();
    int error = lock_and_list(dir_fd);
    process_unlock();
    if (error == EWOULDBLOCK)
        *holder = find_holder(dir_fd);
    descriptor_guard_end();
    errno = error;
    return error == 0 ? 0 : -1;
}

void real_disk_unlock(int dir_fd)
{
    process_lock();
    for (size_t i = 0; i < held_count; i++) {
        if (held[i].dir_fd != dir_fd)
            continue;
        /* A child may not have run its fork handler yet, and one made by clone never does. */
        if (held[i].owner == getpid())
            flock(held[i].lock_fd, LOCK_UN);
        close(held[i].lock_fd);
        held[i] = held[--held_count];
        break;
    }
    process_unlock();
}
