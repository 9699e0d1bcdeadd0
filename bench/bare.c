/* The floor under a durable commit: one small pwrite after another into a file whose blocks are
 * written already, each followed by fdatasync. */
#include "stage.h"

#include <errno.h>
#include <fcntl.h>
#include <string.h>
#include <unistd.h>

enum { RECORD_BYTES = 256, BLOCK_BYTES = 4096, FILE_BYTES = 4 * MIB };

static int file;

static void write_at(const void *bytes, size_t size_bytes, uint64_t offset)
{
    if (pwrite(file, bytes, size_bytes, (off_t)offset) != (ssize_t)size_bytes)
        die("cannot write the bare loop's file: %s", strerror(errno));
}

static void sync_file(void)
{
    if (fdatasync(file) != 0)
        die("cannot sync the bare loop's file: %s", strerror(errno));
}

static void write_and_sync(struct worker *worker)
{
    char record[RECORD_BYTES];
    memset(record, 'a' + (int)(worker->step_count % 26), sizeof record);
    write_at(record, sizeof record, worker->step_count * RECORD_BYTES % FILE_BYTES);
    sync_file();
}

void bare_loop(struct job *job)
{
    static const char zeros[BLOCK_BYTES];
    char path[PATH_BYTES];
    path_join(path, job->setup.dir, "log");
    file = open(path, O_WRONLY | O_CREAT, 0600);
    if (file < 0)
        die("%s: %s", path, strerror(errno));
    /* A block at a time: larger writes make larger folios, and each sync then costs more. */
    for (uint64_t offset = 0; offset < FILE_BYTES; offset += sizeof zeros)
        write_at(zeros, sizeof zeros, offset);
    sync_file();
    phase_run(job,
              &(struct phase){LINE_DURABLE, 1, job->plan->seconds, 1, false, write_and_sync, NULL});
    close(file);
}
