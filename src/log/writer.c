/* Seals the records in the ring and writes them to their segments. The caller holds the writer role
 * (group_commit.c).
 *
 * SEGMENT_SYNC  A segment is synced before the next is written. That bounds the search for the end
 *               of the log in tail.c.
 * NO_IO_RETRY   Nothing is written or synced after a failure. The kernel may have dropped the data,
 *               so a retry that succeeded would prove nothing.
 */
#include "log/state.h"

#include <assert.h>

/* Fails if the open segment has been removed or replaced. That is no fault if it lies wholly before
 * the checkpoint, since the log itself may then have freed it. */
sh_status writer_check_segment(struct log *log)
{
    assert(log->group_commit.has_writer);
    if (!file_is_open(&log->backend.file))
        return SH_OK;
    sh_status status = file_check_linked(&log->backend.file);
    return log->backend.segment.end <= log->checkpoint ? SH_OK : status;
}

sh_status writer_enter_segment(struct log *log, lsn_t lsn)
{
    struct segment segment = segment_table_find(&log->segment_table, lsn);
    assert(segment.start < segment.end);
    return backend_enter(&log->backend, log->config.dir, segment, lsn, log->wants_pool);
}

static sh_status sync_written(struct log *log)
{
    if (log->backend.unsynced) {
        TRY(backend_sync(&log->backend));
        log->syncs++;
    }
    log->durable = log->written;
    return SH_OK;
}

static sh_status write_bytes(struct log *log, lsn_t lsn, const uint8_t *bytes, size_t size_bytes)
{
    while (size_bytes > 0) {
        if (backend_room_bytes(&log->backend) == 0) {
            TRY(sync_written(log));
            TRY(writer_check_segment(log));
            TRY(writer_enter_segment(log, lsn));
            archiver_ask(&log->archiver, 0);
        }

        size_t piece_bytes = min_u64(size_bytes, backend_room_bytes(&log->backend));
        TRY(backend_append(&log->backend, bytes, piece_bytes));
        lsn += piece_bytes;
        bytes += piece_bytes;
        size_bytes -= piece_bytes;
    }
    return SH_OK;
}

/* Seals the records that start before stop, and returns where the last one ends. */
static lsn_t seal(const struct log *log, lsn_t lsn, lsn_t stop)
{
    lsn_t durable = log->durable;

    while (lsn < stop) {
        struct frame *frame = ring_frame(log, lsn);
        frame->unsynced_bytes = (uint32_t)(lsn - durable); /* small, by SEGMENT_SYNC */
        frame->stamp = frame_stamp(frame, log->epoch, lsn);
        frame->crc = frame_checksum(frame, log->seed, lsn);
        lsn += frame_record_bytes(frame);
    }
    return lsn;
}

/* Seals and writes one run of records. A run stops where the ring wraps, and is short enough to be
 * still in the processor's cache, from the sealing, when it is written. */
static sh_status write_run(struct log *log, lsn_t end)
{
    lsn_t start = log->written;
    lsn_t wrap = round_down(start, RING_BYTES) + RING_BYTES;

    end = seal(log, start, min_u64(min_u64(end, wrap), start + 2 * (lsn_t)WRITE_OUT_BYTES));
    TRY(write_bytes(log, start, (const uint8_t *)ring_frame(log, start), end - start));

    mutex_lock(&log->ring_mutex);
    log->written = end;
    mutex_unlock(&log->ring_mutex);
    return SH_OK;
}

sh_status writer_write(struct log *log, lsn_t end)
{
    assert(log->group_commit.has_writer && end <= log->published);
    TRY(sticky_check(log->config.failure));
    while (log->written < end)
        TRY(fail_for_good(log, write_run(log, end)));
    return SH_OK;
}

sh_status writer_sync(struct log *log)
{
    assert(log->group_commit.has_writer);
    return fail_for_good(log, sync_written(log));
}
