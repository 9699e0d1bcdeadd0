/* Gives the log's disk back before a clean close. Nothing appends or reads meanwhile.
 *
 * Spare segments are removed. If little of what remains is needed, that is copied to one small
 * segment, and one update of the control file puts it in place of all the others.
 */
#include "log/state.h"

enum {
    WORK_BYTES = 2 * LOG_BURST_MAX_BYTES, /* for small transactions and checkpoints */
    SPARE_MAX_BYTES = 1024 * 1024,        /* more than this was for some large transaction */
    RECENT_LOG_BYTES = 64 * 1024,         /* kept for whoever reads the log offline */
    COMPACT_MAX_BYTES = 4 * 1024 * 1024,
    SIZE_UNIT_BYTES = 64 * 1024
};

static lsn_t limit_to_keep(const struct log *log)
{
    uint64_t spare_bytes = max_u64(log->space.past_spare_bytes, log->spare_bytes);
    return log->published + WORK_BYTES + min_u64(spare_bytes, SPARE_MAX_BYTES);
}

static sh_status remove_spares(struct log *log, lsn_t limit)
{
    struct control_state state = log->space.control.state;

    if (limit < state.limit)
        state.limit = segment_table_find(&log->segment_table, limit - 1).end;
    while (state.limit < log->limit && !segments_can_turn_over(log, state.limit))
        state.limit = segment_table_find(&log->segment_table, state.limit).end;
    TRY(segments_update_control(log, state));
    while (segment_table_end(&log->segment_table) > state.limit)
        TRY(segment_remove(log->config.dir, segment_table_pop_newest(&log->segment_table).start));
    return SH_OK;
}

static sh_status replace_all(struct log *log, lsn_t first, struct segment segment)
{
    struct control_state state = log->space.control.state;

    TRY(segment_create(log->config.dir, log_identity(log), segment));
    TRY(window_copy(&log->space.window, first, log->durable, segment));
    TRY(dir_sync(log->config.dir));
    state.start = segment.start;
    state.first = first;
    state.limit = segment.end;
    TRY(segments_update_control(log, state));

    backend_leave(&log->backend);
    TRY(segments_remove_after(log, segment_table_start(&log->segment_table)));
    TRY(segment_table_reset(&log->segment_table, segment.start));
    segment_table_push(&log->segment_table, segment);
    return SH_OK;
}

static sh_status compact(struct log *log, lsn_t limit)
{
    lsn_t first = log->first;
    if (log->space.keep_from > first + RECENT_LOG_BYTES)
        TRY(segments_find_record(log, log->space.keep_from - RECENT_LOG_BYTES, &first));

    /* The new segment's name must be one that no listed segment has. */
    lsn_t start = first;
    if (segment_table_find(&log->segment_table, start).start == start)
        start -= RECORD_ALIGN_BYTES;

    uint64_t size_bytes = max_u64(round_up(SEGMENT_DATA_OFFSET + limit - start, SIZE_UNIT_BYTES),
                                  segments_smallest_bytes(log));
    uint64_t second_bytes = log->config.turnover_bytes > 0 ? segments_smallest_bytes(log) : 0;
    if (size_bytes > COMPACT_MAX_BYTES ||
        size_bytes + second_bytes + MIB > log->segment_table.disk_bytes)
        return SH_OK;
    return replace_all(log, first, segment_at(start, size_bytes));
}

/* Shrinking is optional, so on a full disk the log just stays as it is. */
static sh_status unless_full(sh_status status)
{
    return status == SH_NO_SPACE ? SH_OK : status;
}

static sh_status shrink(struct log *log)
{
    lsn_t limit = limit_to_keep(log);

    assert_held(LATCH_SEGMENTS);
    TRY(remove_spares(log, limit));
    TRY(unless_full(compact(log, limit)));
    TRY(unless_full(segments_ensure_turnover(log)));
    return limit > log->limit ? unless_full(segments_extend(log, limit)) : SH_OK;
}

sh_status log_shrink(struct log *log)
{
    if (log->config.options->read_only)
        return SH_OK;
    TRY(log_force(log, log->published));

    mutex_lock(&log->archiver.work);
    mutex_lock(&log->space.mutex);
    group_commit_acquire_writer(&log->group_commit);
    sh_status status = sticky_check(log->config.failure);
    if (status == SH_OK)
        status = shrink(log);
    /* Otherwise the log's thread might prepare again what was just given back. */
    log->space.only_on_demand = true;
    group_commit_release_writer(&log->group_commit);
    mutex_unlock(&log->space.mutex);
    mutex_unlock(&log->archiver.work);
    return status == SH_IO ? fail_for_good(log, status) : status;
}
