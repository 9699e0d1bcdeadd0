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

static sh_status leave_segment(struct replica *replica)
{
    sh_status status = file_is_open(&replica->file) ? file_sync(&replica->file) : SH_OK;
    file_close(&replica->file);
    return status;
}

static sh_status add_segment(struct replica *replica)
{
    lsn_t start = replica->segment.end, end = max_u64(replica->expected_end, replica->end.lsn);
    uint64_t size_bytes =
        round_up(SEGMENT_DATA_OFFSET + end - start + SPARE_BYTES, SIZE_UNIT_BYTES);

    TRY(leave_segment(replica));
    replica->segment = segment_at(start, min_u64(size_bytes, SEGMENT_MAX_BYTES));
    TRY(segment_create(replica->dir, &replica->identity, replica->segment));
    return segment_open(&replica->file, replica->dir, start, FILE_WRITE);
}

static sh_status write_out(struct replica *replica)
{
    for (const uint8_t *bytes = replica->buffer; replica->written < replica->end.lsn;) {
        if (replica->written == replica->segment.end)
            TRY(add_segment(replica));

        size_t piece_bytes = min_u64(replica->end.lsn, replica->segment.end) - replica->written;
        TRY(file_write(&replica->file, segment_offset(replica->segment, replica->written), bytes,
                       piece_bytes));
        bytes += piece_bytes;
        replica->written += piece_bytes;
    }
    return SH_OK;
}

sh_status replica_add(struct replica *replica, const struct frame *frame)
{
    struct record record = frame_record(frame, replica->end.lsn);

    if (record.end - replica->written > BUFFER_BYTES)
        TRY(write_out(replica));
    memcpy(replica->buffer + (record.lsn - replica->written), frame, record.end - record.lsn);
    replica->end = mark_after(record.lsn, frame);

    nanos_t wall = record_wall_nanos(&record);
    replica->latest_wall = max_u64(replica->latest_wall, wall);
    if (record.type == RECORD_COMMIT)
        replica->last_commit_wall = wall;
    return SH_OK;
}

static sh_status add_records(struct replica *replica, struct window *window, lsn_t end)
{
    while (replica->end.lsn < end) {
        const struct frame *frame;
        TRY(window_read(window, replica->end.lsn, end, &frame));

        struct record record = frame_record(frame, replica->end.lsn);
        TRY(record_check(&record));
        TRY(replica_add(replica, frame));
    }
    return SH_OK;
}

sh_status replica_open(struct replica *replica, const struct dir *dir, struct log *source,
                       lsn_t first, lsn_t end)
{
    struct control_state state = room_state(source);
    struct window window;

    /* A backup that was opened for writing, but wrote nothing, has not left its history. */
    history_id_t history = end == state.history.forked_at ? state.history.parent : state.history.id;

    *replica = (struct replica){.identity = *log_identity(source),
                                .history = history,
                                .is_archived = state.archived.lsn >= state.first,
                                .end = {.lsn = first},
                                .expected_end = end,
                                .dir = dir,
                                .state = {.start = first, .first = first, .epoch = state.epoch},
                                .segment = {first, first},
                                .buffer = alloc_bytes(BUFFER_BYTES),
                                .written = first};
    if (!replica->buffer)
        return SH_NO_MEMORY;

    TRY(window_init(&window, &source->roster, &replica->identity));
    sh_status status = add_records(replica, &window, end);
    window_destroy(&window);
    return status;
}

sh_status replica_finish(struct replica *replica, lsn_t checkpoint)
{
    struct control_state *state = &replica->state;

    replica->expected_end = replica->end.lsn;
    TRY(write_out(replica));
    TRY(leave_segment(replica));

    state->checkpoint = checkpoint;
    state->durable = state->copied = replica->end.lsn;
    state->limit = replica->segment.end;
    state->history.id = replica->history;
    state->will_fork = true;
    if (replica->is_archived)
        state->archived = replica->end;
    return control_write_copy(replica->dir, &replica->identity, state);
}

void replica_close(struct replica *replica)
{
    file_close(&replica->file);
    alloc_free(replica->buffer);
    replica->buffer = NULL;
}
