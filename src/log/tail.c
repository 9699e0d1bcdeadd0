/* Finds the end of the log, and tells a torn tail from damage.
 *
 * WITNESS  Each record says how far the log was durable when it was written. A gap below what any
 *          later record says is damage. Any other gap is the end, unless one flipped bit
 *          explains it.
 * REACH    A segment is synced before the next is written. So a search for witnesses can stop once
 *          it is two records' length into a segment in which it has found none.
 */
#include "log/tail.h"

#include "log/bit_repair.h"

#include <inttypes.h>

static lsn_t reach(struct window *window, lsn_t lsn)
{
    return segment_table_find(window->segment_table, lsn).end + 2 * (lsn_t)RECORD_MAX_BYTES;
}

static sh_status report_damage(struct window *window, const struct control_state *state, lsn_t lsn)
{
    const struct frame *frame;

    TRY(window_read(window, lsn, state->limit, &frame));
    return window_blame(window, lsn, "is left over from before an earlier crash");
}

/* Moves the end on to the next gap. */
static sh_status follow(struct window *window, const struct control_state *state, struct tail *tail)
{
    lsn_t lsn = tail->end, stop = reach(window, lsn);
    tail->is_torn = false;
    while (tail->durable <= tail->end) {
        const struct frame *frame;
        TRY(window_search(window, &lsn, stop, state->limit, &state->epoch, &frame));
        if (!frame)
            return SH_OK;

        tail->durable = max_u64(tail->durable, lsn - frame->unsynced_bytes);
        if (lsn == tail->end)
            tail->end += frame_record_bytes(frame);
        else
            tail->is_torn = true;
        lsn += frame_record_bytes(frame);
        if (lsn + 2 * (lsn_t)RECORD_MAX_BYTES >= stop)
            stop = reach(window, lsn);
    }
    return report_damage(window, state, tail->end);
}

/* A record at the gap whose frame was written, but not all of its body, is a torn write too. */
static sh_status check_gap_for_frame(struct window *window, const struct control_state *state,
                                     struct tail *tail)
{
    struct frame frame;
    if (tail->end + sizeof frame > state->limit)
        return SH_OK;
    TRY(segment_table_read(window->segment_table, tail->end, &frame, sizeof frame));
    tail->is_torn |= frame_may_be_of(&frame, state->epoch, tail->end);
    return SH_OK;
}

sh_status tail_find(struct window *window, const struct control_state *state, struct tail *tail)
{
    *tail = (struct tail){.durable = state->durable, .end = state->durable};
    TRY(follow(window, state, tail));

    bool mended;
    lsn_t gap = tail->end;
    TRY(bit_repair_record(window, gap, state->limit, state->epoch, &mended));
    if (!mended)
        return check_gap_for_frame(window, state, tail);
    TRY(follow(window, state, tail));
    tail->durable = min_u64(tail->durable, gap); /* so that tail_secure writes the repair to disk */
    return check_gap_for_frame(window, state, tail);
}

/* A sync alone is not enough: one that failed earlier has left its pages clean but unwritten. */
static sh_status rewrite(struct window *window, struct tail tail)
{
    for (lsn_t lsn = tail.durable; lsn < tail.end;) {
        struct segment segment = segment_table_find(window->segment_table, lsn);
        lsn_t end = min_u64(segment.end, tail.end);
        TRY(window_copy(window, lsn, end, segment));
        lsn = end;
    }
    return SH_OK;
}

sh_status tail_secure(struct window *window, struct tail tail)
{
    TRY(rewrite(window, tail));

    /* Such pages can also leave the cache between being found and being rewritten. */
    for (lsn_t lsn = tail.durable; lsn < tail.end;) {
        const struct frame *frame;
        sh_status status = window_read(window, lsn, tail.end, &frame);
        if (status == SH_CORRUPT)
            return FAIL(SH_IO,
                        "%s: the unsynced end of the log changed at LSN %" PRIu64
                        " while it was being opened; open it again",
                        window->segment_table->dir->path, lsn);
        TRY(status);
        lsn += frame_record_bytes(frame);
    }
    return SH_OK;
}
