/* Finds the end of the log after a crash, and tells a torn tail from damage.
 *
 * No file says exactly where the log ends, since that would cost each commit a second write. The
 * control file gives only a point up to which the log was once durable. From there, this file
 * follows whole records to the first place that holds none: the gap. A gap has one of two causes.
 *
 *   - The log ends there. If a crash cut the last write short, some of its sectors may have reached
 *     the disk and others not, so pieces of records, and even whole ones, may lie after the gap.
 *     That is a torn tail. It was never synced, so no commit in it was reported as durable.
 *   - Records that had been synced were damaged later. To end the log there would lose commits in
 *     silence, so the open must fail.
 *
 * To tell them apart, each record says how far the log was durable when it was written. A record
 * after the gap which says that the log was durable beyond the gap is a witness to damage.
 *
 *       durable, says the control file   gap
 *       v                                v
 *   ... [ A ][ B ][ C ][ D ][ E ][ F ]   ?????   [ H ][ I ]
 *
 *   If H and I say "durable up to the end of F", or less, the tail is torn and ends after F.
 *   If I says "durable up to the end of H", then what lay in the gap was synced, and is damaged.
 *
 * GAP_WITNESS   A gap that has a witness is damage. Any other gap is the end of the log, unless one
 *               flipped bit explains it (bit_repair.c).
 * SEARCH_BOUND  A segment is synced before the next is written (SEGMENT_SYNC in writer.c). So if
 *               the log goes on into the next segment, records lie at its very start. The search
 *               for a witness therefore covers the rest of the gap's segment and two records'
 *               length of the next, and goes further only while it finds records.
 */
#include "log/tail.h"

#include "log/bit_repair.h"

#include <inttypes.h>

/* How far a search from lsn must go, by SEARCH_BOUND. */
static lsn_t search_stop(struct window *window, lsn_t lsn)
{
    return segment_table_find(window->segment_table, lsn).end + 2 * (lsn_t)RECORD_MAX_BYTES;
}

/* Reading the record at the gap gives the message that says what is wrong with it. If that read
 * succeeds, the record has a good checksum but is of another epoch. */
static sh_status report_gap(struct window *window, const struct control_state *state, lsn_t lsn)
{
    const struct frame *frame;

    TRY(window_read(window, lsn, state->limit, &frame));
    return window_report_damage(window, lsn, "is left over from before an earlier crash");
}

/* Moves tail->end on to the next gap, and then searches beyond it for a witness. Gives SH_CORRUPT
 * if there is one. */
static sh_status advance_to_gap(struct window *window, const struct control_state *state,
                                struct tail *tail)
{
    lsn_t lsn = tail->end, stop = search_stop(window, lsn);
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
            stop = search_stop(window, lsn);
    }
    return report_gap(window, state, tail->end);
}

/* The tail is also torn if the frame of a record reached the gap, and the rest of it did not. */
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
    TRY(advance_to_gap(window, state, tail));

    bool repaired;
    lsn_t gap = tail->end;
    TRY(bit_repair_record(window, gap, state->limit, state->epoch, &repaired));
    if (!repaired)
        return check_gap_for_frame(window, state, tail);
    TRY(advance_to_gap(window, state, tail));
    tail->durable = min_u64(tail->durable, gap); /* so that tail_secure writes the repair to disk */
    return check_gap_for_frame(window, state, tail);
}

/* Writes the tail again and syncs it. A sync alone is not enough: after a failed sync, Linux marks
 * the pages clean although they were not written, so a second sync would skip them. */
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

    /* The kernel may have dropped such a page between tail_find and the rewrite, which then copied
     * the disk's old bytes. So check the records once more. */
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
