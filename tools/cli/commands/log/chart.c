/* Gathers the timeline. The log's length is not known beforehand, so bins double as they fill. */
#include "cli/commands/log/chart.h"

#include "base/alloc.h"

#include <stdlib.h>

enum { FIRST_BIN_BYTES = 64, EVENTS_PER_BIN = 2 };

static void widen_bins(struct timeline *timeline)
{
    struct bin *bins = timeline->bins;
    for (size_t i = 0; i < TIMELINE_BINS / 2; i++) {
        struct bin sum = bins[2 * i];
        const struct bin *next = &bins[2 * i + 1];
        for (size_t family = 0; family < FAMILY_COUNT; family++)
            sum.bytes[family] += next->bytes[family];
        sum.commits += next->commits;
        sum.aborts += next->aborts;
        sum.wall_micros = sum.wall_micros != 0 ? sum.wall_micros : next->wall_micros;
        bins[i] = sum;
    }
    memset(bins + TIMELINE_BINS / 2, 0, TIMELINE_BINS / 2 * sizeof *bins);
    timeline->bin_bytes *= 2;
}

static void add_to_bins(struct timeline *timeline, const struct record *record)
{
    uint64_t at = record->lsn - timeline->summary.start;
    uint64_t end = record->end - timeline->summary.start;
    timeline->bin_bytes = max_u64(timeline->bin_bytes, FIRST_BIN_BYTES);
    while (end > TIMELINE_BINS * timeline->bin_bytes)
        widen_bins(timeline);

    struct bin *bin = &timeline->bins[at / timeline->bin_bytes];
    bin->commits += record->type == RECORD_COMMIT;
    bin->aborts += record->type == RECORD_ABORT;
    if (bin->wall_micros == 0)
        record_time(record, &bin->wall_micros);
    for (lsn_t next; at < end; at = next, bin++) {
        next = min_u64(end, round_down(at, timeline->bin_bytes) + timeline->bin_bytes);
        bin->bytes[record_family(record->type)] += next - at;
    }
}

/* Those that have not ended come first, and then the longest. */
static int compare_claims(const void *a, const void *b)
{
    const struct txn_span *left = a, *right = b;
    uint64_t left_bytes = left->end - left->start, right_bytes = right->end - right->start;
    if ((left->fate < FATE_ABORTED) != (right->fate < FATE_ABORTED))
        return left->fate < FATE_ABORTED ? -1 : 1;
    if (left_bytes != right_bytes)
        return left_bytes > right_bytes ? -1 : 1;
    /* Equals are picked from all over the log. */
    return (scatter(left->id) > scatter(right->id)) - (scatter(left->id) < scatter(right->id));
}

static int compare_starts(const void *a, const void *b)
{
    const struct txn_span *left = a, *right = b;
    return (left->start > right->start) - (left->start < right->start);
}

static void drop_least_notable(struct txn_spans *kept)
{
    if (kept->count <= TIMELINE_TXNS)
        return;
    qsort(kept->items, kept->count, sizeof *kept->items, compare_claims);
    kept->count = TIMELINE_TXNS;
}

static sh_status keep(struct timeline *timeline, struct txn_span span)
{
    struct txn_spans *kept = &timeline->kept;
    timeline->fates[span.fate]++;
    if (timeline->has_dropped && compare_claims(&span, &kept->items[TIMELINE_TXNS - 1]) > 0)
        return SH_OK;
    TRY(ARRAY_RESERVE(kept, 1));
    kept->items[kept->count++] = span;
    if (kept->count == 2 * (size_t)TIMELINE_TXNS) {
        drop_least_notable(kept);
        timeline->has_dropped = true;
    }
    return SH_OK;
}

static sh_status span_of(struct timeline *timeline, const struct record *record,
                         struct txn_span **span)
{
    struct txn_spans *open = &timeline->open;
    const uint64_t *known = table_find(&timeline->open_index, record->txn);
    size_t index = known ? *known : open->count;
    if (!known) {
        TRY(ARRAY_RESERVE(open, 1));
        TRY(table_put(&timeline->open_index, record->txn, index));
        open->items[open->count++] = (struct txn_span){.id = record->txn, .start = record->lsn};
    }
    *span = &open->items[index];
    return SH_OK;
}

static sh_status add_to_txn(struct timeline *timeline, const struct record *record)
{
    struct txn_span *span;
    TRY(span_of(timeline, record, &span));
    span->end = record->end;
    span->records++;
    if (record->type == RECORD_PREPARE ||
        (record->type == RECORD_CHECKPOINT_TXN &&
         ((const struct checkpoint_txn_body *)record->body)->prepare != LSN_NONE))
        span->fate = FATE_PREPARED;
    if (record->type != RECORD_COMMIT && record->type != RECORD_ABORT)
        return SH_OK;

    span->fate = record->type == RECORD_COMMIT ? FATE_COMMITTED : FATE_ABORTED;
    TRY(keep(timeline, *span));
    *span = timeline->open.items[--timeline->open.count];
    TRY(table_put(&timeline->open_index, span->id, (uint64_t)(span - timeline->open.items)));
    table_remove(&timeline->open_index, record->txn);
    return SH_OK;
}

/* The list grows by a few hundred each time that the log doubles. */
static sh_status add_event(const struct timeline *timeline, struct events *events,
                           const struct record *record)
{
    if (events->count == 0 || record->lsn - events->items[events->count - 1].start >=
                                  timeline->bin_bytes / EVENTS_PER_BIN) {
        TRY(ARRAY_RESERVE(events, 1));
        events->items[events->count] = (struct event){.start = record->lsn};
        record_time(record, &events->items[events->count++].wall_micros);
    }
    events->items[events->count - 1].count++;
    events->items[events->count - 1].end = record->end;
    return SH_OK;
}

static sh_status add_to_collection(struct timeline *timeline, const struct record *record)
{
    struct events *events = &timeline->collections;
    if (record->type == RECORD_FLIP || events->count == 0)
        TRY(add_event(timeline, events, record));
    struct event *event = &events->items[events->count - 1];
    event->end = record->end;
    if (record->type == RECORD_FLIP) {
        event->space = ((const struct flip_body *)record->body)->space;
        event->finished = false;
    } else if (record->type == RECORD_UTR && record->txn == 0) {
        event->finished = true;
    } else if (record->type == RECORD_COPY) {
        event->copied_bytes += copied_bytes_in(record);
    }
    return SH_OK;
}

sh_status timeline_add(void *timeline, const struct record *record)
{
    struct timeline *line = timeline;
    line->latest[line->summary.total.records % TIMELINE_RECORDS] = record->lsn;
    TRY(summary_add(&line->summary, record));
    add_to_bins(line, record);
    if (record->type == RECORD_CHECKPOINT)
        TRY(add_event(line, &line->checkpoints, record));
    if (record_family(record->type) == FAMILY_COLLECTOR)
        TRY(add_to_collection(line, record));
    return record->txn != 0 ? add_to_txn(line, record) : SH_OK;
}

sh_status timeline_finish(struct timeline *timeline)
{
    for (size_t i = 0; i < timeline->open.count; i++) {
        timeline->open.items[i].end = timeline->summary.end;
        TRY(keep(timeline, timeline->open.items[i]));
    }
    drop_least_notable(&timeline->kept);
    if (timeline->kept.count > 1)
        qsort(timeline->kept.items, timeline->kept.count, sizeof(struct txn_span), compare_starts);
    return SH_OK;
}

void timeline_free(struct timeline *timeline)
{
    alloc_free(timeline->kept.items);
    alloc_free(timeline->open.items);
    alloc_free(timeline->checkpoints.items);
    alloc_free(timeline->collections.items);
    table_free(&timeline->open_index);
}
