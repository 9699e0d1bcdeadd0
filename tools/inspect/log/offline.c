/* The part of the offline reader that is the same for every source. */
#include "inspect/log/offline_source.h"

#include <errno.h>
#include <sys/mman.h>

static const struct offline_source *const SOURCES[] = {&heap_source, &archive_source};

static sh_status open_source(struct offline *log)
{
    for (size_t i = 0; i < COUNT_OF(SOURCES); i++) {
        sh_status status = SOURCES[i]->open(log);
        if (status == SH_OK) {
            log->source = SOURCES[i];
            return SH_OK;
        }
        SOURCES[i]->close(log);
        log->state = NULL;
        if (status != SH_NOT_FOUND)
            return status;
    }
    return FAIL(SH_NOT_FOUND, "there is no heap at %s: it has no control file and no log",
                log->dir.path);
}

sh_status offline_open(struct offline *log, const char *path, const char *timeline)
{
    *log = (struct offline){.timeline = timeline};
    sh_status status = dir_open(&log->dir, path, false);
    if (status == SH_NOT_FOUND)
        return FAIL(status, "there is no heap at %s: no such directory", path);
    TRY(status);
    status = open_source(log);
    if (status != SH_OK)
        dir_close(&log->dir);
    return status;
}

void offline_close(struct offline *log)
{
    log->source->close(log);
    dir_close(&log->dir);
}

sh_status offline_read(struct offline *log, enum offline_cursor cursor, lsn_t lsn,
                       struct record *record)
{
    const struct frame *frame;
    TRY(log->source->read(log, cursor, lsn, &frame));
    *record = frame_record(frame, lsn);
    return record_check(record);
}

sh_status offline_checksum(struct offline *log, lsn_t lsn, uint32_t *checksum)
{
    const struct frame *frame;
    TRY(log->source->read(log, CURSOR_ASIDE, lsn, &frame));
    *checksum = frame->crc;
    return SH_OK;
}

sh_status skip_log_damage(struct window *window, lsn_t *lsn, lsn_t stop, lsn_t bound,
                          const epoch_t *epoch)
{
    while (*lsn < stop) {
        const struct frame *frame = NULL;
        lsn_t segment_stop = min_u64(segment_table_find(window->segment_table, *lsn).end, stop);
        sh_status status = window_search(window, lsn, segment_stop, bound, epoch, &frame);
        if (frame || (status != SH_OK && status != SH_CORRUPT))
            return status;
        *lsn = max_u64(segment_stop, *lsn + RECORD_ALIGN_BYTES);
    }
    *lsn = stop;
    return SH_OK;
}

sh_status offline_skip(struct offline *log, enum offline_cursor cursor, lsn_t *lsn)
{
    struct record record;
    sh_status status = SH_CORRUPT;
    while (status == SH_CORRUPT) {
        *lsn += RECORD_ALIGN_BYTES;
        TRY(log->source->search(log, cursor, lsn, log->limit));
        status = offline_read(log, cursor, *lsn, &record);
    }
    return status;
}

/* Starts a record's length before the position and reads forward. A search that began at the
 * position itself would step over a damaged record there in silence. */
sh_status offline_seek(struct offline *log, lsn_t *lsn)
{
    lsn_t wanted = round_up(min_u64(max_u64(*lsn, log->first), log->limit), RECORD_ALIGN_BYTES);
    lsn_t at = wanted - min_u64(wanted - log->first, RECORD_MAX_BYTES);
    while (at < wanted) {
        struct record record;
        sh_status status = offline_read(log, CURSOR_MAIN, at, &record);
        if (status == SH_OK) {
            at = record.end;
        } else if (status == SH_CORRUPT) {
            at += RECORD_ALIGN_BYTES;
            status = log->source->search(log, CURSOR_MAIN, &at, wanted);
        }
        if (status == SH_NOT_FOUND)
            at = wanted;
        else
            TRY(status);
    }
    *lsn = at;
    return SH_OK;
}

sh_status keep_across_fork(void *mapping, size_t size_bytes)
{
    if (madvise(mapping, size_bytes, MADV_DOFORK) != 0)
        return FAIL(SH_NO_MEMORY, "cannot share memory with a child: %s", errno_text(errno));
    return SH_OK;
}

bool record_time(const struct record *record, uint64_t *wall_micros)
{
    uint64_t nanos = record_wall_nanos(record);
    if (nanos == 0)
        return false;
    *wall_micros = nanos / 1000;
    return true;
}
