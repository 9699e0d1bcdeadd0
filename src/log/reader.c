/* Reads a published record, from the ring if it has not been written and otherwise from disk.
 *
 * A record's place in the ring is reused only after written has passed it, and written grows only
 * under ring_mutex. So a copy that is made under that mutex is safe from the appender.
 */
#include "base/alloc.h"
#include "log/state.h"

#include <inttypes.h>

struct log_reader {
    struct log *log;
    struct window window;
};

sh_status log_reader_new(struct log *log, struct log_reader **reader)
{
    *reader = alloc_zeroed(sizeof **reader);
    if (!*reader)
        return SH_NO_MEMORY;

    (*reader)->log = log;
    sh_status status = window_init(&(*reader)->window, &log->segment_table, log_identity(log));
    if (status != SH_OK) {
        log_reader_free(*reader);
        *reader = NULL;
    }
    return status;
}

void log_reader_free(struct log_reader *reader)
{
    if (reader) {
        window_destroy(&reader->window);
        alloc_free(reader);
    }
}

/* Leaves out the fields that a writer may be sealing at this moment. */
static sh_status copy_record(struct log_reader *reader, lsn_t lsn, const struct frame **frame)
{
    const struct frame *source = ring_frame(reader->log, lsn);
    size_t body_bytes = frame_body_bytes(source);
    if (body_bytes > RECORD_BODY_MAX_BYTES ||
        lsn + framed_bytes(body_bytes) > reader->log->published)
        return FAIL(SH_CORRUPT, "%s: no log record starts at LSN %" PRIu64,
                    reader->log->config.dir->path, lsn);

    struct frame *copy = window_clear(&reader->window);
    *copy = (struct frame){.shape = source->shape, .txn = source->txn};
    memcpy(copy + 1, source + 1, body_bytes);
    *frame = copy;
    return SH_OK;
}

static sh_status fetch(struct log_reader *reader, lsn_t lsn, const struct frame **frame)
{
    struct log *log = reader->log;

    if (lsn >= log->written) {
        mutex_lock(&log->ring_mutex);
        bool in_ring = lsn >= log->written;
        sh_status status = in_ring ? copy_record(reader, lsn, frame) : SH_OK;
        mutex_unlock(&log->ring_mutex);
        if (in_ring)
            return status;
    }
    return window_read(&reader->window, lsn, log->written, frame);
}

sh_status log_read(struct log_reader *reader, lsn_t lsn, struct record *record)
{
    const char *path = reader->log->config.dir->path;
    lsn_t first = reader->log->first, end = reader->log->published;

    if (lsn == end)
        return FAIL(SH_NOT_FOUND, "%s: the log ends at LSN %" PRIu64, path, end);
    if (lsn < first || lsn > end || lsn % RECORD_ALIGN_BYTES != 0)
        return FAIL(SH_CORRUPT,
                    "%s: LSN %" PRIu64 " is no record of the log, which runs from %" PRIu64
                    " to %" PRIu64,
                    path, lsn, first, end);

    const struct frame *frame = NULL;
    TRY(fetch(reader, lsn, &frame));
    *record = frame_record(frame, lsn);
    if (record_check(record) != SH_OK) {
        status_describe("is malformed: %s", status_message());
        return window_report_damage(&reader->window, lsn, status_message());
    }
    return SH_OK;
}
