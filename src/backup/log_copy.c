/* The log of a backup or a restore. Its records keep their LSNs and their checksums, and are cut
 * into new segments that fit them. */
#include "backup/log_copy.h"

#include "base/alloc.h"
#include "log/state.h"

enum {
    BUFFER_BYTES = 1024 * 1024,
    SPARE_BYTES = 2 * LOG_BURST_MAX_BYTES, /* for the recovery that opens the copy */
    SIZE_UNIT_BYTES = 64 * 1024
};

static sh_status leave_segment(struct log_copy *log_copy)
{
    sh_status status = file_is_open(&log_copy->file) ? file_sync(&log_copy->file) : SH_OK;
    file_close(&log_copy->file);
    return status;
}

static sh_status add_segment(struct log_copy *log_copy)
{
    lsn_t start = log_copy->segment.end, end = max_u64(log_copy->expected_end, log_copy->end.lsn);
    uint64_t size_bytes =
        round_up(SEGMENT_DATA_OFFSET + end - start + SPARE_BYTES, SIZE_UNIT_BYTES);

    TRY(leave_segment(log_copy));
    log_copy->segment = segment_at(start, min_u64(size_bytes, SEGMENT_MAX_BYTES));
    TRY(segment_create(log_copy->dir, &log_copy->identity, log_copy->segment));
    return segment_open(&log_copy->file, log_copy->dir, start, FILE_WRITE);
}

static sh_status write_out(struct log_copy *log_copy)
{
    for (const uint8_t *bytes = log_copy->buffer; log_copy->written < log_copy->end.lsn;) {
        if (log_copy->written == log_copy->segment.end)
            TRY(add_segment(log_copy));

        size_t piece_bytes = min_u64(log_copy->end.lsn, log_copy->segment.end) - log_copy->written;
        TRY(file_write(&log_copy->file, segment_offset(log_copy->segment, log_copy->written), bytes,
                       piece_bytes));
        bytes += piece_bytes;
        log_copy->written += piece_bytes;
    }
    return SH_OK;
}

sh_status log_copy_add(struct log_copy *log_copy, const struct frame *frame)
{
    struct record record = frame_record(frame, log_copy->end.lsn);

    if (record.end - log_copy->written > BUFFER_BYTES)
        TRY(write_out(log_copy));
    memcpy(log_copy->buffer + (record.lsn - log_copy->written), frame, record.end - record.lsn);
    log_copy->end = mark_after(record.lsn, frame);

    nanos_t wall = record_wall_nanos(&record);
    log_copy->latest_wall = max_u64(log_copy->latest_wall, wall);
    if (record.type == RECORD_COMMIT)
        log_copy->last_commit_wall = wall;
    return SH_OK;
}

static sh_status add_records(struct log_copy *log_copy, struct window *window, lsn_t end)
{
    while (log_copy->end.lsn < end) {
        const struct frame *frame;
        TRY(window_read(window, log_copy->end.lsn, end, &frame));

        struct record record = frame_record(frame, log_copy->end.lsn);
        TRY(record_check(&record));
        TRY(log_copy_add(log_copy, frame));
    }
    return SH_OK;
}

sh_status log_copy_open(struct log_copy *log_copy, const struct dir *dir, struct log *source,
                        lsn_t first, lsn_t end)
{
    struct control_state state = segments_state(source);
    struct window window;

    /* A backup that was opened for writing, but wrote nothing, is still on its parent timeline. */
    timeline_id_t timeline =
        end == state.timeline.forked_at ? state.timeline.parent : state.timeline.id;

    *log_copy = (struct log_copy){.identity = *log_identity(source),
                                  .timeline = timeline,
                                  .is_archived = state.archived.lsn >= state.first,
                                  .end = {.lsn = first},
                                  .expected_end = end,
                                  .dir = dir,
                                  .state = {.start = first, .first = first, .epoch = state.epoch},
                                  .segment = {first, first},
                                  .buffer = alloc_bytes(BUFFER_BYTES),
                                  .written = first};
    if (!log_copy->buffer)
        return SH_NO_MEMORY;

    TRY(window_init(&window, &source->segment_table, &log_copy->identity));
    sh_status status = add_records(log_copy, &window, end);
    window_destroy(&window);
    return status;
}

sh_status log_copy_finish(struct log_copy *log_copy, lsn_t checkpoint)
{
    struct control_state *state = &log_copy->state;

    log_copy->expected_end = log_copy->end.lsn;
    TRY(write_out(log_copy));
    TRY(leave_segment(log_copy));

    state->checkpoint = checkpoint;
    state->durable = state->copied = log_copy->end.lsn;
    state->limit = log_copy->segment.end;
    state->timeline.id = log_copy->timeline;
    state->will_fork = true;
    if (log_copy->is_archived)
        state->archived = log_copy->end;
    return control_write_copy(log_copy->dir, &log_copy->identity, state);
}

void log_copy_close(struct log_copy *log_copy)
{
    file_close(&log_copy->file);
    alloc_free(log_copy->buffer);
    log_copy->buffer = NULL;
}
