/* Erases old data from the log's files before a clean close. Nothing appends or reads meanwhile.
 *
 * Old data lies in two places: at the start of the oldest segment, and past the end of the log,
 * where reused segments still hold what they held before. Both are overwritten in place, so a full
 * disk is no obstacle.
 *
 * ERASE_UNLISTED  A record is overwritten only once the control file says that the log starts after
 *                 it.
 * ERASE_RESUMES   What is left to do is found by reading the segments. So if a crash cuts this
 *                 short, or the heap was never closed, the next close finishes it.
 */
#include "log/state.h"

_Static_assert((size_t)SEGMENT_ERASE_BYTES <= WINDOW_BYTES, "the window lends its buffer");

static sh_status erase_unused(struct segment segment, void *context)
{
    struct log *log = context;
    const struct dir *dir = log->config.dir;
    void *buffer = window_clear(&log->space.window);

    if (segment.start < log->first)
        TRY(segment_erase(dir, segment, segment.start, min_u64(log->first, segment.end), buffer));
    if (segment.end > log->durable)
        TRY(segment_erase(dir, segment, max_u64(log->durable, segment.start), segment.end, buffer));
    return SH_OK;
}

static sh_status erase_before(struct log *log, lsn_t lsn)
{
    struct control_state state = log->space.control.state;

    assert_held(LATCH_SEGMENTS);
    TRY(check_writable(log));
    lsn = min_u64(lsn, log->space.keep_from);
    if (lsn > state.first) {
        state.first = lsn;
        TRY(segments_update_control(log, state));
    }
    TRY(segment_table_visit(&log->segment_table, erase_unused, log));
    return dir_sync(log->config.dir); /* or a power cut could bring back a file that was removed */
}

sh_status log_erase_before(struct log *log, lsn_t lsn)
{
    TRY(log_force(log, log->published));

    mutex_lock(&log->archiver.work);
    mutex_lock(&log->space.mutex);
    sh_status status = erase_before(log, lsn);
    mutex_unlock(&log->space.mutex);
    mutex_unlock(&log->archiver.work);
    return status == SH_IO ? fail_for_good(log, status) : status;
}
