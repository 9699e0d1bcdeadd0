/* Segment allocation: adds segments at the end of the log, and frees or reuses them at its start.
 *
 * The control file lists the segments, by giving the start of the first and the end of the last.
 *
 * LISTED_EXISTS  A segment is whole and durably named before the control file lists it, and is
 *                appended to only after that. It is renamed or removed only once it is no longer
 *                listed. So a listed segment that is missing is damage, and a segment that is not
 *                listed holds nothing of value.
 * TURNOVER       A checkpoint can free every segment except the one that it lies in. So the
 *                segments other than the largest are made to hold at least turnover_bytes. Wherever
 *                a checkpoint falls, it then wins back that much, and the log can go round for ever
 *                on a full disk.
 * NO_SPARSE_LOG  A tool that copies a heap may leave holes in its segments. Nothing is appended
 *                until every hole has disk again, because a write of the log that finds the disk
 *                full fails the heap.
 */
#include "log/state.h"

#include <assert.h>

/* How much log is kept for an archive while the heap is open without it. */
#define UNATTENDED_MAX_BYTES (64 * MIB)

/* How long the archiver waits after a checkpoint. Checkpoints may come many times a second, and
 * each would otherwise make a small file in the archive. */
#define ARCHIVE_TAIL_DELAY (5 * SECOND)

uint64_t segments_smallest_bytes(const struct log *log)
{
    return log->wants_pool ? POOL_MIN_BYTES : SEGMENT_MIN_BYTES;
}

/* The size for a new segment. It grows with the log appended since the open, up to half of
 * checkpoint_bytes, so a heap that does little has small files. A log that must be longer than
 * that, as for one huge transaction, gets larger segments too. */
static uint64_t preferred_bytes(const struct log *log, lsn_t limit)
{
    uint64_t volume_bytes =
        min_u64(log->published - log->opened_at, log->config.options->checkpoint_bytes / 2);
    uint64_t wanted_bytes = max_u64(volume_bytes, (limit - log->first) / 8);
    uint64_t size_bytes = segments_smallest_bytes(log);

    while (size_bytes < SEGMENT_MAX_BYTES && 2 * size_bytes <= wanted_bytes)
        size_bytes *= 2;
    return size_bytes;
}

/* Running out of disk or memory leaves the files in order. Any other failure fails the heap. */
static sh_status keep_unless_shortage(struct log *log, sh_status status)
{
    if (status == SH_NO_SPACE || status == SH_NO_MEMORY)
        return status;
    return sticky_keep(log->config.failure, status);
}

sh_status segments_update_control(struct log *log, struct control_state state)
{
    state.durable = log->durable;
    TRY(fail_for_good(log, control_update(&log->space.control, &state)));
    log->first = state.first;
    log->checkpoint = state.checkpoint;
    log->limit = state.limit;
    log->archived = state.archived.lsn;
    return SH_OK;
}

static sh_status list_new_segments(struct log *log)
{
    struct control_state state = log->space.control.state;
    lsn_t end = segment_table_end(&log->segment_table);
    if (end == state.limit)
        return SH_OK;

    state.limit = end;
    TRY(fail_for_good(log, dir_sync(log->config.dir)));
    return segments_update_control(log, state);
}

void log_leave_disk(struct log *log, uint64_t size_bytes)
{
    log->leave_bytes = size_bytes;
}

/* Checks for room before a segment is made, so that one that cannot fit does not fill the disk for
 * a while. leave_bytes may change while the disk is measured, so it is read before and after. */
static sh_status check_disk(const struct log *log, uint64_t size_bytes)
{
    uint64_t free_bytes;
    uint64_t leave_bytes = log->leave_bytes;
    if (dir_free_bytes(log->config.dir, &free_bytes) != SH_OK ||
        free_bytes >= size_bytes + max_u64(leave_bytes, log->leave_bytes))
        return SH_OK;
    return FAIL(SH_NO_SPACE, "%s: the disk has no room for more log; free some space",
                log->config.dir->path);
}

static sh_status add_segment(struct log *log, uint64_t size_bytes)
{
    TRY(segment_table_check_room(&log->segment_table));
    for (;;) {
        struct segment segment = segment_at(segment_table_end(&log->segment_table), size_bytes);
        sh_status status = check_disk(log, size_bytes);
        if (status == SH_OK)
            status = segment_create(log->config.dir, log_identity(log), segment);
        if (status == SH_OK)
            segment_table_push(&log->segment_table, segment);
        if (status != SH_NO_SPACE || size_bytes == SEGMENT_MIN_BYTES)
            return status;
        size_bytes = max_u64(size_bytes / 8, SEGMENT_MIN_BYTES);
    }
}

sh_status segments_remove_after(struct log *log, lsn_t limit)
{
    assert_held(LATCH_SEGMENTS);
    while (segment_table_end(&log->segment_table) > limit) {
        struct segment newest = segment_table_pop_newest(&log->segment_table);
        TRY(fail_for_good(log, segment_remove(log->config.dir, newest.start)));
    }
    return SH_OK;
}

sh_status segments_extend(struct log *log, lsn_t limit)
{
    assert_held(LATCH_SEGMENTS);
    sh_status status = sticky_check(log->config.failure);
    uint64_t size_bytes = preferred_bytes(log, limit);

    while (status == SH_OK && segment_table_end(&log->segment_table) < limit)
        status = keep_unless_shortage(log, add_segment(log, size_bytes));
    log->space.only_on_demand = status == SH_NO_SPACE;
    if (status == SH_OK)
        return list_new_segments(log);

    /* Too few segments are of no use, and the rest of the heap may need their disk. */
    if (status == SH_NO_SPACE || status == SH_NO_MEMORY)
        TRY(segments_remove_after(log, log->limit));
    return status;
}

bool segments_can_turn_over(struct log *log, lsn_t limit)
{
    uint64_t freeable_bytes = segment_table_bytes_beside_largest(&log->segment_table, limit);
    return freeable_bytes >= log->config.turnover_bytes;
}

sh_status segments_ensure_turnover(struct log *log)
{
    uint64_t size_bytes =
        max_u64(round_up(SEGMENT_DATA_OFFSET + log->config.turnover_bytes, SEGMENT_MIN_BYTES),
                segments_smallest_bytes(log));
    sh_status status = SH_OK;

    while (status == SH_OK && !segments_can_turn_over(log, segment_table_end(&log->segment_table)))
        status = keep_unless_shortage(log, add_segment(log, size_bytes));
    if (status == SH_OK || status == SH_NO_SPACE)
        TRY(list_new_segments(log));
    return status;
}

static sh_status reserve_segment(struct segment segment, void *log)
{
    return segment_reserve(((struct log *)log)->config.dir, segment);
}

sh_status segments_fill_holes(struct log *log)
{
    if (LIKELY(!log->may_have_holes))
        return SH_OK;

    mutex_lock(&log->space.mutex);
    sh_status status = segment_table_visit(&log->segment_table, reserve_segment, log);
    if (status == SH_OK)
        log->may_have_holes = false;
    mutex_unlock(&log->space.mutex);
    return keep_unless_shortage(log, status);
}

sh_status segments_make_room(struct log *log, lsn_t limit)
{
    mutex_lock(&log->space.mutex);
    sh_status status = limit > log->limit ? segments_extend(log, limit) : SH_OK;
    mutex_unlock(&log->space.mutex);
    return status;
}

static lsn_t needed_limit(const struct log *log)
{
    return log->published + LOG_BURST_MAX_BYTES + log->spare_bytes;
}

static bool disk_is_roomy(const struct log *log, uint64_t segment_bytes)
{
    uint64_t free_bytes;
    return dir_free_bytes(log->config.dir, &free_bytes) == SH_OK && free_bytes / 4 >= segment_bytes;
}

void segments_prepare_ahead(struct log *log)
{
    /* Whoever holds the mutex is making room already. This thread also empties the ring, so it must
     * not wait for that. */
    if (!mutex_try_lock(&log->space.mutex))
        return;

    uint64_t size_bytes = preferred_bytes(log, log->limit);
    if (!log->space.only_on_demand && log->limit < needed_limit(log) + size_bytes &&
        disk_is_roomy(log, size_bytes))
        (void)segments_extend(log, log->limit + 1);
    mutex_unlock(&log->space.mutex);
}

/* The first record that starts at or after from, or keep_from if there is none before that. */
sh_status segments_find_record(struct log *log, lsn_t from, lsn_t *lsn)
{
    struct log_space *space = &log->space;
    const struct frame *frame;

    assert_held(LATCH_SEGMENTS);
    window_clear(&space->window);
    TRY(window_search(&space->window, &from, space->keep_from, log->durable, NULL, &frame));
    *lsn = frame ? from : space->keep_from;
    return SH_OK;
}

/* Whether to rename a freed segment to the end of the log, rather than remove it. Enough are kept
 * to last until the next checkpoint. One that is now too small is removed in favour of a larger
 * one, unless the disk is so full that its space might not be had again. */
static bool is_worth_reusing(struct log *log, struct segment segment)
{
    lsn_t end = segment_table_end(&log->segment_table), needed = needed_limit(log);
    uint64_t size_bytes = preferred_bytes(log, needed);
    uint64_t cycle_bytes = min_u64(log->config.options->checkpoint_bytes, log->published);

    if (!segments_can_turn_over(log, end))
        return true;
    if (end >= needed + size_bytes + cycle_bytes)
        return false;

    uint64_t least_bytes = max_u64(size_bytes / 4, segments_smallest_bytes(log));
    return segment_file_bytes(segment) >= least_bytes || !disk_is_roomy(log, size_bytes);
}

static sh_status retire(struct log *log, struct segment old)
{
    if (!is_worth_reusing(log, old))
        return segment_remove(log->config.dir, old.start);

    struct segment segment =
        segment_at(segment_table_end(&log->segment_table), segment_file_bytes(old));
    sh_status status = segment_reuse(log->config.dir, log_identity(log), old.start, segment);
    if (status == SH_OK)
        segment_table_push(&log->segment_table, segment);
    return status == SH_NO_SPACE || status == SH_NO_MEMORY ? SH_OK : status; /* it was removed */
}

/* An open without the archive option, such as a command's, should not leave a gap in the archive.
 * But a heap whose owner has given the archive up must not keep its log for ever. */
static bool archive_needs_log(const struct log *log, const struct control_state *state)
{
    return state->archived.lsn >= state->first &&
           (log->archiver.path || log->published - state->archived.lsn < UNATTENDED_MAX_BYTES);
}

/* Stores state in the control file, with its start moved past the segments that recovery, backups
 * and the archive no longer need. Then it reuses or removes those segments. */
static sh_status update_and_free(struct log *log, struct control_state state)
{
    struct log_space *space = &log->space;
    lsn_t keep_from = space->needed_from;

    assert_held(LATCH_SEGMENTS);
    if (space->holds > 0)
        keep_from = min_u64(keep_from, space->held_from);
    if (archive_needs_log(log, &state))
        keep_from = min_u64(keep_from, state.archived.lsn);
    space->keep_from = max_u64(keep_from, state.first);
    state.start =
        segment_table_find(&log->segment_table, min_u64(space->keep_from, state.limit - 1)).start;
    if (state.start > state.first)
        TRY(segments_find_record(log, state.start, &state.first));
    TRY(segments_update_control(log, state));

    while (segment_table_start(&log->segment_table) < state.start)
        TRY(fail_for_good(log, retire(log, segment_table_pop_oldest(&log->segment_table))));
    return list_new_segments(log);
}

static sh_status set_checkpoint(struct log *log, lsn_t checkpoint, lsn_t keep_from)
{
    struct log_space *space = &log->space;
    struct control_state state = space->control.state;

    TRY(check_writable(log));
    assert(state.first <= checkpoint && checkpoint <= log->durable);
    space->needed_from = min_u64(keep_from, checkpoint);
    state.checkpoint = checkpoint;
    TRY(update_and_free(log, state));

    space->only_on_demand = false;
    space->past_spare_bytes =
        max_u64(space->past_spare_bytes, atomic_exchange(&log->spare_bytes, 0));
    archiver_ask(&log->archiver, ARCHIVE_TAIL_DELAY);
    return SH_OK;
}

sh_status log_set_checkpoint(struct log *log, lsn_t checkpoint, lsn_t keep_from)
{
    mutex_lock(&log->space.mutex);
    sh_status status = set_checkpoint(log, checkpoint, keep_from);
    mutex_unlock(&log->space.mutex);
    return status;
}

struct control_state segments_state(struct log *log)
{
    mutex_lock(&log->space.mutex);
    struct control_state state = log->space.control.state;
    mutex_unlock(&log->space.mutex);
    return state;
}

sh_status segments_set_archived(struct log *log, struct mark archived)
{
    mutex_lock(&log->space.mutex);
    struct control_state state = log->space.control.state;
    state.archived = archived;
    sh_status status = check_writable(log);
    if (status == SH_OK)
        status = update_and_free(log, state);
    mutex_unlock(&log->space.mutex);
    return status;
}

void log_hold(struct log *log, lsn_t from)
{
    struct log_space *space = &log->space;

    mutex_lock(&space->mutex);
    space->held_from = space->holds++ > 0 ? min_u64(space->held_from, from) : from;
    mutex_unlock(&space->mutex);
}

/* Frees at once the segments that checkpoints had to leave for the hold. If the held log has filled
 * the disk, no further checkpoint would come to do that. */
void log_release_hold(struct log *log)
{
    struct log_space *space = &log->space;

    mutex_lock(&space->mutex);
    assert(space->holds > 0);
    if (--space->holds == 0 && space->held_from < space->needed_from &&
        sticky_check(log->config.failure) == SH_OK)
        (void)update_and_free(log, space->control.state); /* a failure is kept */
    mutex_unlock(&space->mutex);
}
