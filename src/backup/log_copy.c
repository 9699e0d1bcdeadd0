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

static sh_status leave_segment(struct log_copy *copy)
{
    sh_status status = file_is_open(&copy->file) ? file_sync(&copy->file) : SH_OK;
    file_close(&copy->file);
    return status;
}

static sh_status add_segment(struct log_copy *copy)
{
    lsn_t start = copy->segment.end, end = max_u64(copy->expected_end, copy->end.lsn);
    uint64_t size_bytes =
        round_up(SEGMENT_DATA_OFFSET + end - start + SPARE_BYTES, SIZE_UNIT_BYTES);

    TRY(leave_segment(copy));
    copy->segment = segment_at(start, min_u64(size_bytes, SEGMENT_MAX_BYTES));
    TRY(segment_create(copy->dir, &copy->identity, copy->segment));
    return segment_open(&copy->file, copy->dir, start, FILE_WRITE);
}

static sh_status write_out(struct log_copy *copy)
{
    for (const uint8_t *bytes = copy->buffer; copy->written < copy->end.lsn;) {
        if (copy->written == copy->segment.end)
            TRY(add_segment(copy));

        size_t piece_bytes = min_u64(copy->end.lsn, copy->segment.end) - copy->written;
        TRY(file_write(&copy->file, segment_offset(copy->segment, copy->written), bytes,
                       piece_bytes));
        bytes += piece_bytes;
        copy->written += piece_bytes;
    }
    return SH_OK;
}

sh_status log_copy_add(struct log_copy *copy, const struct frame *frame)
{
    struct record record = frame_record(frame, copy->end.lsn);

    if (record.end - copy->written > BUFFER_BYTES)
        TRY(write_out(copy));
    memcpy(copy->buffer + (record.lsn - copy->written), frame, record.end - record.lsn);
    copy->end = mark_after(record.lsn, frame);

    nanos_t wall = record_wall_nanos(&record);
    copy->latest_wall = max_u64(copy->latest_wall, wall);
    if (record.type == RECORD_COMMIT)
        copy->last_commit_wall = wall;
    return SH_OK;
}

static sh_status add_records(struct log_copy *copy, struct window *window, lsn_t end)
{
    while (copy->end.lsn < end) {
        const struct frame *frame;
        TRY(window_read(window, copy->end.lsn, end, &frame));

        struct record record = frame_record(frame, copy->end.lsn);
        TRY(record_check(&record));
        TRY(log_copy_add(copy, frame));
    }
    return SH_OK;
}

sh_status log_copy_open(struct log_copy *copy, const struct dir *dir, struct log *source,
                        lsn_t first, lsn_t end)
{
    struct control_state state = segments_state(source);
    struct window window;

    /* A backup that was opened for writing, but wrote nothing, is still on its parent timeline. */
    timeline_id_t timeline =
        end == state.timeline.forked_at ? state.timeline.parent : state.timeline.id;

    *copy = (struct log_copy){.identity = *log_identity(source),
                              .timeline = timeline,
                              .is_archived = state.archived.lsn >= state.first,
                              .end = {.lsn = first},
                              .expected_end = end,
                              .dir = dir,
                              .state = {.start = first, .first = first, .epoch = state.epoch},
                              .segment = {first, first},
                              .buffer = alloc_bytes(BUFFER_BYTES),
                              .written = first};
    if (!copy->buffer)
        return SH_NO_MEMORY;

    TRY(window_init(&window, &source->segment_table, &copy->identity));
    sh_status status = add_records(copy, &window, end);
    window_destroy(&window);
    return status;
}

sh_status log_copy_finish(struct log_copy *copy, lsn_t checkpoint)
{
    struct control_state *state = &copy->state;

    copy->expected_end = copy->end.lsn;
    TRY(write_out(copy));
    TRY(leave_segment(copy));

    state->checkpoint = checkpoint;
    state->durable = state->copied = copy->end.lsn;
    state->limit = copy->segment.end;
    state->timeline.id = copy->timeline;
    state->will_fork = true;
    if (copy->is_archived)
        state->archived = copy->end;
    return control_write_copy(copy->dir, &copy->identity, state);
}

void log_copy_close(struct log_copy *copy)
{
    file_close(&copy->file);
    alloc_free(copy->buffer);
    copy->buffer = NULL;
}
