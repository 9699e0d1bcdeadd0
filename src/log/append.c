/* Appends records to the ring, and reports the log's positions. log.h explains both. */
#include "log/state.h"

#include <assert.h>

enum { PREFETCH_BYTES = 1024 };

lsn_t log_next(const struct log *log)
{
    return atomic_load_explicit(&log->next, memory_order_relaxed);
}

lsn_t log_end(const struct log *log)
{
    return log->published;
}

lsn_t log_durable(const struct log *log)
{
    return log->durable;
}

lsn_t log_first(const struct log *log)
{
    return log->first;
}

lsn_t log_checkpoint(const struct log *log)
{
    return log->checkpoint;
}

lsn_t log_copied(const struct log *log)
{
    return log->copied;
}

const struct heap_identity *log_identity(const struct log *log)
{
    return &log->space.control.identity;
}

struct log_stats log_stats(const struct log *log)
{
    const struct archiver *archiver = &log->archiver;
    lsn_t archived = log->archived; /* read first, so that it is not ahead of published */

    return (struct log_stats){.appended_bytes = log->published - log->opened_at,
                              .syncs = log->syncs,
                              .disk_bytes = log->segment_table.disk_bytes,
                              .archive_files = archiver->files,
                              .archive_bytes = archiver->bytes,
                              .archive_failures = archiver->failures,
                              .unarchived_bytes = archiver->path ? log->published - archived : 0};
}

bool log_has_room(struct log *log, size_t burst_bytes, uint64_t spare_bytes)
{
    lsn_t end = log_next(log) + burst_bytes;
    if (end > log->written + RING_BYTES || end + spare_bytes > log->limit ||
        UNLIKELY(log->may_have_holes))
        return false;

    if (UNLIKELY(spare_bytes > atomic_load_explicit(&log->spare_bytes, memory_order_relaxed)))
        atomic_store_explicit(&log->spare_bytes, spare_bytes, memory_order_relaxed);
    return true;
}

sh_status log_make_room(struct log *log, size_t burst_bytes, uint64_t spare_bytes)
{
    assert_not_held(LATCH_PAGER);
    TRY(check_writable(log));
    TRY(segments_fill_holes(log));

    lsn_t end = log_next(log) + burst_bytes;
    if (end > log->written + RING_BYTES)
        TRY(group_commit_write_out(log, end - RING_BYTES));
    if (end + spare_bytes > log->limit)
        TRY(segments_make_room(log, end + spare_bytes));
    return SH_OK;
}

void *log_append(struct log *log, enum record_type type, txn_id_t txn, size_t body_bytes)
{
    lsn_t lsn = log_next(log);
    size_t record_bytes = framed_bytes(body_bytes);
    assert(body_bytes <= RECORD_BODY_MAX_BYTES);
    assert(lsn + record_bytes <= min_u64(log->written + RING_BYTES, log->limit));

    /* The writer's processor was the last to use the ring's cache lines. Fetch those of the coming
     * records early, or the appender would wait for them while it holds the latch. */
    for (size_t at = 0; at < min_u64(record_bytes, PREFETCH_BYTES); at += CACHE_LINE_BYTES)
        __builtin_prefetch(ring_frame(log, lsn + PREFETCH_BYTES + at), 1);

    struct frame *frame = ring_frame(log, lsn);
    store_u64((uint8_t *)frame + record_bytes - RECORD_ALIGN_BYTES, 0); /* the padding */
    frame->shape = frame_shape(type, body_bytes);
    frame->txn = txn;
    atomic_store_explicit(&log->next, lsn + record_bytes, memory_order_relaxed);
    return frame + 1;
}

void log_publish(struct log *log)
{
    lsn_t next = log_next(log);

    atomic_store_explicit(&log->published, next, memory_order_release);
    if (UNLIKELY(next >= log->maintenance_at)) {
        log->maintenance_at = next + WRITE_OUT_BYTES;
        background_wake(&log->background);
    }
}
