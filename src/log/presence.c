/* Finds out whether the log's files are still in their directory.
 *
 * The control file and the segment that is being written are open, so each can be compared with
 * what its name leads to. The other segments are opened by name whenever they are needed, so any
 * file with the right header and size will do.
 */
#include "log/state.h"

static sh_status check_segment(struct segment segment, void *context)
{
    const struct log *log = context;
    struct segment found;

    TRY(segment_check(log->config.dir, log_identity(log), segment.start, &found));
    if (found.end != segment.end)
        return FAIL(SH_IO, "%s/%s was replaced while the heap was open; restore from a backup",
                    log->config.dir->path, segment_name(segment.start).text);
    return SH_OK;
}

static sh_status check_files(struct log *log)
{
    assert_held(LATCH_SEGMENTS);
    TRY(file_check_linked(&log->space.control.file));
    group_commit_acquire_writer(&log->group_commit);
    sh_status status = writer_check_segment(log);
    group_commit_release_writer(&log->group_commit);
    TRY(status);

    /* Running out of descriptors says nothing about the files, and must not stop a checkpoint. */
    status = segment_table_visit(&log->segment_table, check_segment, log);
    return status == SH_NO_MEMORY ? SH_OK : status;
}

sh_status log_check_files(struct log *log)
{
    mutex_lock(&log->space.mutex);
    sh_status status = check_files(log);
    mutex_unlock(&log->space.mutex);
    return status == SH_NO_MEMORY ? status : fail_for_good(log, status);
}
