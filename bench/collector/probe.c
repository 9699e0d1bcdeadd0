/* Instruments. Disk, memory and mappings are asked of the kernel, not of the library. */
#include "measure.h"

#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <stdarg.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <time.h>
#include <unistd.h>

enum { STAT_BLOCK_BYTES = 512 };

void die(const char *what, const char *why)
{
    fprintf(stderr, "collector: %s: %s\n", what, why);
    _exit(1);
}

void must(sh_status status)
{
    if (status != SH_OK)
        die(sh_strerror(status), sh_last_error());
}

bool verdict(bool holds, const char *target)
{
    printf("%s: %s\n", holds ? "holds" : "MISSED", target);
    return holds;
}

uint64_t scaled(const struct setup *setup, uint64_t size_bytes)
{
    return size_bytes * setup->percent / 100;
}

sh_heap *open_heap(const struct setup *setup, const char *format, ...)
{
    char own[256];
    char options[sizeof own + SH_OPTIONS_BYTES];
    va_list arguments;
    va_start(arguments, format);
    (void)vsnprintf(own, sizeof own, format, arguments);
    va_end(arguments);
    (void)snprintf(options, sizeof options, "%s%s%s", own, setup->options[0] ? "," : "",
                   setup->options);
    sh_heap *heap;
    must(sh_open(setup->dir, options, &heap));
    return heap;
}

uint64_t counter(sh_heap *heap, const char *name)
{
    uint64_t value;
    must(sh_stat(heap, name, &value));
    return value;
}

uint64_t random_below(uint64_t bound)
{
    static unsigned short state[3] = {1, 2, 3};
    return (uint64_t)(erand48(state) * (double)bound);
}

static double seconds_on(clockid_t clock)
{
    struct timespec now;
    clock_gettime(clock, &now);
    return (double)now.tv_sec + (double)now.tv_nsec / 1e9;
}

double wall_seconds(void)
{
    return seconds_on(CLOCK_MONOTONIC);
}

double thread_seconds(void)
{
    return seconds_on(CLOCK_THREAD_CPUTIME_ID);
}

static int compare_seconds(const void *a, const void *b)
{
    double difference = *(const double *)a - *(const double *)b;
    return (difference > 0) - (difference < 0);
}

void sort_seconds(double *seconds, size_t count)
{
    qsort(seconds, count, sizeof *seconds, compare_seconds);
}

static uint64_t sum_over(const char *path, uint64_t (*visit)(int dir_fd, const char *name))
{
    DIR *dir = opendir(path);
    if (!dir)
        die(path, strerror(errno));
    uint64_t sum = 0;
    for (const struct dirent *entry; (entry = readdir(dir));)
        if (entry->d_name[0] != '.')
            sum += visit(dirfd(dir), entry->d_name);
    closedir(dir);
    return sum;
}

static uint64_t remove_file(int dir_fd, const char *name)
{
    if (unlinkat(dir_fd, name, 0) != 0)
        die(name, strerror(errno));
    return 0;
}

void empty_dir(const char *dir)
{
    sum_over(dir, remove_file);
}

/* The file may have just been removed. */
static uint64_t file_bytes(int dir_fd, const char *name)
{
    struct stat status;
    return fstatat(dir_fd, name, &status, 0) ? 0 : (uint64_t)status.st_blocks * STAT_BLOCK_BYTES;
}

uint64_t disk_bytes(const char *dir)
{
    return sum_over(dir, file_bytes);
}

static uint64_t memory_file_bytes(int dir_fd, const char *name)
{
    static const char prefix[] = "/memfd:";
    char target[sizeof prefix] = {0};
    if (readlinkat(dir_fd, name, target, sizeof target - 1) < 0 || strcmp(target, prefix) != 0)
        return 0;
    return file_bytes(dir_fd, name);
}

static FILE *open_text(const char *path)
{
    FILE *file = fopen(path, "re");
    if (!file)
        die(path, strerror(errno));
    return file;
}

static uint64_t number_in(const char *path, const char *label)
{
    char text[4096];
    FILE *file = open_text(path);
    text[fread(text, 1, sizeof text - 1, file)] = '\0';
    (void)fclose(file);
    const char *found = strstr(text, label);
    if (!found)
        die(path, "a figure is missing");
    return strtoull(found + strlen(label), NULL, 10);
}

/* The cache's pages may be in a memory file and not mapped, and the volatile area's are mapped from
 * files that are closed. Each measurement fills only one of the two. */
uint64_t memory_bytes(void)
{
    uint64_t shared_bytes = sum_over("/proc/self/fd", memory_file_bytes);
    raise_peak(&shared_bytes, number_in("/proc/self/smaps_rollup", "Pss_Shmem:") * 1024);
    return shared_bytes + number_in("/proc/self/status", "RssAnon:") * 1024;
}

uint64_t mapping_count(void)
{
    FILE *file = open_text("/proc/self/maps");
    uint64_t lines = 0;
    for (int c; (c = getc_unlocked(file)) != EOF;)
        lines += c == '\n';
    (void)fclose(file);
    return lines;
}

uint64_t mapping_limit(void)
{
    return number_in("/proc/sys/vm/max_map_count", "");
}
