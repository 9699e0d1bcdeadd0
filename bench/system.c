/* Clocks, threads, processes' memory and trees of files. */
#include "system.h"

#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <ftw.h>
#include <signal.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <time.h>
#include <unistd.h>

enum { BLOCK_BYTES = 512, MAX_MEMFDS = 64, MAX_OPEN_DIRS = 8 };

void die(const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    fputs("bench: ", stderr);
    vfprintf(stderr, format, arguments);
    fputc('\n', stderr);
    va_end(arguments);
    _exit(1);
}

void path_join(char path[PATH_BYTES], const char *dir, const char *name)
{
    if (snprintf(path, PATH_BYTES, "%s/%s", dir, name) >= PATH_BYTES)
        die("the path %.100s... is too long", dir);
}

static struct timespec timespec_of(double seconds)
{
    time_t whole = (time_t)seconds;
    return (struct timespec){whole, (long)((seconds - (double)whole) * 1e9)};
}

double now_seconds(void)
{
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return (double)now.tv_sec + (double)now.tv_nsec / 1e9;
}

void sleep_seconds(double seconds)
{
    struct timespec length = timespec_of(seconds);
    nanosleep(&length, NULL);
}

pthread_t start_thread(void *(*run)(void *), void *context)
{
    pthread_t thread;
    int error = pthread_create(&thread, NULL, run, context);
    if (error)
        die("cannot start a thread: %s", strerror(error));
    return thread;
}

void kill_self_after(double seconds)
{
    timer_t timer;
    struct sigevent event = {.sigev_notify = SIGEV_SIGNAL, .sigev_signo = SIGKILL};
    struct itimerspec when = {.it_value = timespec_of(seconds)};
    if (timer_create(CLOCK_MONOTONIC, &event, &timer) || timer_settime(timer, 0, &when, NULL))
        die("cannot set a timer: %s", strerror(errno));
}

/* Leaves out RssShmem, which counts a memfd's page once for each view that has touched it. */
static uint64_t resident_bytes(const char *process_dir)
{
    char path[PATH_BYTES], text[256];
    path_join(path, process_dir, "status");
    FILE *status = fopen(path, "r");
    if (!status)
        return 0;
    uint64_t total_kib = 0;
    while (fgets(text, sizeof text, status))
        if (strncmp(text, "RssAnon:", 8) == 0 || strncmp(text, "RssFile:", 8) == 0)
            total_kib += strtoull(text + 8, NULL, 10);
    fclose(status);
    return total_kib * 1024;
}

static bool stat_memfd(DIR *descriptors, const char *name, struct stat *facts)
{
    char target[7];
    return readlinkat(dirfd(descriptors), name, target, sizeof target) == sizeof target &&
           memcmp(target, "/memfd:", sizeof target) == 0 &&
           fstatat(dirfd(descriptors), name, facts, 0) == 0;
}

static uint64_t memfd_bytes(const char *process_dir)
{
    char path[PATH_BYTES];
    path_join(path, process_dir, "fd");
    DIR *descriptors = opendir(path);
    if (!descriptors)
        return 0;
    ino_t seen[MAX_MEMFDS];
    size_t seen_count = 0;
    uint64_t total_bytes = 0;
    for (struct dirent *entry; seen_count < MAX_MEMFDS && (entry = readdir(descriptors));) {
        struct stat facts;
        if (!stat_memfd(descriptors, entry->d_name, &facts))
            continue;
        size_t place = 0;
        while (place < seen_count && seen[place] != facts.st_ino)
            place++;
        if (place < seen_count)
            continue;
        seen[seen_count++] = facts.st_ino;
        total_bytes += (uint64_t)facts.st_blocks * BLOCK_BYTES;
    }
    closedir(descriptors);
    return total_bytes;
}

uint64_t process_memory_bytes(pid_t process)
{
    char process_dir[32];
    snprintf(process_dir, sizeof process_dir, "/proc/%ld", (long)process);
    return resident_bytes(process_dir) + memfd_bytes(process_dir);
}

static void walk(const char *dir,
                 int (*visit)(const char *, const struct stat *, int, struct FTW *))
{
    if (nftw(dir, visit, MAX_OPEN_DIRS, FTW_DEPTH | FTW_PHYS) != 0)
        die("%s: %s", dir, strerror(errno));
}

static uint64_t walked_bytes; /* nftw passes no context */

static int add_blocks(const char *path, const struct stat *facts, int kind, struct FTW *place)
{
    (void)path, (void)kind, (void)place;
    walked_bytes += (uint64_t)facts->st_blocks * BLOCK_BYTES;
    return 0;
}

uint64_t tree_allocated_bytes(const char *dir)
{
    walked_bytes = 0;
    walk(dir, add_blocks);
    return walked_bytes;
}

static int sync_one(const char *path, const struct stat *facts, int kind, struct FTW *place)
{
    (void)facts, (void)kind, (void)place;
    int file = open(path, O_RDONLY);
    return file < 0 || fsync(file) != 0 || close(file) != 0;
}

void tree_sync(const char *dir)
{
    walk(dir, sync_one);
}

static int remove_one(const char *path, const struct stat *facts, int kind, struct FTW *place)
{
    (void)facts, (void)kind, (void)place;
    return remove(path);
}

void tree_remove(const char *dir)
{
    walk(dir, remove_one);
}
