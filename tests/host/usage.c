#include "host/usage.h"

#include "support/test.h"

#include <dirent.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>

enum { PROC_PATH_BYTES = 64, BLOCK_BYTES = 512 };

static FILE *open_proc(pid_t process, const char *name)
{
    char path[PROC_PATH_BYTES];
    snprintf(path, sizeof path, "/proc/%d/%s", process, name);
    FILE *file = fopen(path, "re");
    CHECK(file);
    return file;
}

uint64_t usage_status(pid_t process, const char *label)
{
    FILE *file = open_proc(process, "status");
    char line[256];
    uint64_t value = 0;
    while (fgets(line, sizeof line, file))
        if (strncmp(line, label, strlen(label)) == 0)
            value = strtoull(line + strlen(label), NULL, 10);
    fclose(file);
    return value;
}

uint64_t usage_mappings(pid_t process)
{
    FILE *file = open_proc(process, "maps");
    uint64_t lines = 0;
    for (int letter; (letter = getc(file)) != EOF;)
        lines += letter == '\n';
    fclose(file);
    return lines;
}

uint64_t usage_descriptors(pid_t process)
{
    char path[PROC_PATH_BYTES];
    snprintf(path, sizeof path, "/proc/%d/fd", process);
    DIR *stream = opendir(path);
    uint64_t count = 0;
    for (const struct dirent *entry; stream && (entry = readdir(stream));)
        count += entry->d_name[0] != '.';
    if (stream)
        closedir(stream);
    return count;
}

uint64_t usage_disk_bytes(const char *dir)
{
    DIR *stream = opendir(dir);
    CHECK(stream);
    uint64_t size_bytes = 0;
    struct stat facts;
    for (const struct dirent *entry; (entry = readdir(stream));)
        if (fstatat(dirfd(stream), entry->d_name, &facts, 0) == 0 && S_ISREG(facts.st_mode))
            size_bytes += (uint64_t)facts.st_blocks * BLOCK_BYTES;
    closedir(stream);
    return size_bytes;
}
