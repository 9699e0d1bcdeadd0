/* Makes, fills and removes the scratch files. */
#include "cli/commands/crashtest/scratch.h"

#include "base/bits.h"

#include <errno.h>
#include <fcntl.h>
#include <stdlib.h>
#include <unistd.h>

static sh_status fail_on(const char *path)
{
    return FAIL(SH_IO, "%s: %s", path, errno_text(errno));
}

sh_status scratch_make(struct scratch *scratch)
{
    static const char *const names[SCRATCH_FILES] = {"events", "output", "printed", "report"};
    const char *parent = getenv("TMPDIR");
    char dir[PATH_MAX];
    snprintf(dir, sizeof dir, "%s/stableheap-XXXXXX", parent && parent[0] == '/' ? parent : "/tmp");
    if (!mkdtemp(dir))
        return fail_on(dir);
    memcpy(scratch->dir, dir, sizeof dir);
    for (size_t i = 0; i < SCRATCH_FILES; i++) {
        snprintf(scratch->paths[i], sizeof scratch->paths[i], "%s/%s", dir, names[i]);
        int fd = open(scratch->paths[i], O_WRONLY | O_CREAT | O_CLOEXEC, 0600);
        if (fd < 0)
            return fail_on(scratch->paths[i]);
        close(fd);
    }
    return SH_OK;
}

void scratch_remove(const struct scratch *scratch, enum scratch_file kept)
{
    for (size_t i = 0; i < SCRATCH_FILES; i++)
        if (i != kept && scratch->paths[i][0])
            unlink(scratch->paths[i]);
    if (scratch->dir[0])
        rmdir(scratch->dir);
}

static bool copy_more(int from, int to, uint64_t size_bytes)
{
    char chunk[16 * KIB];
    off_t at = lseek(to, 0, SEEK_END);
    if (at < 0)
        return false;
    while ((uint64_t)at < size_bytes) {
        ssize_t got = pread(from, chunk, min_u64(sizeof chunk, size_bytes - (uint64_t)at), at);
        if (got == 0)
            break;
        ssize_t put = got < 0 ? -1 : write(to, chunk, (size_t)got);
        if (put < 0)
            return false;
        at += put;
    }
    return true;
}

sh_status scratch_reveal(const struct scratch *scratch, uint64_t size_bytes)
{
    int from = open(scratch->paths[SCRATCH_OUTPUT], O_RDONLY | O_CLOEXEC);
    int to = open(scratch->paths[SCRATCH_PRINTED], O_WRONLY | O_CLOEXEC);
    bool copied = from >= 0 && to >= 0 && copy_more(from, to, size_bytes);
    sh_status status = copied ? SH_OK : fail_on(scratch->paths[SCRATCH_PRINTED]);
    if (from >= 0)
        close(from);
    if (to >= 0)
        close(to);
    return status;
}
