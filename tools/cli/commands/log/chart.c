/* Gathers the chart. The log's length is not known beforehand, so bins double as they fill. */
#include "cli/commands/log/chart.h"

#include "base/alloc.h"

#include <stdlib.h>

enum { FIRST_BIN_BYTES = 64, EVENTS_PER_BIN = 2 };

static void widen_bins(struct chart *chart)
{
    struct bin *bins = chart->bins;
    for (size_t i = 0; i < CHART_BINS / 2; i++) {
        struct bin sum = bins[2 * i];
        const struct bin *next = &bins[2 * i + 1];
        for (size_t family = 0; family < FAMILY_COUNT; family++)
            sum.bytes[family] += next->bytes[family];
        sum.commits += next->commits;
        sum.aborts += next->aborts;
        sum.wall_micros = sum.wall_micros != 0 ? sum.wall_micros : next->wall_micros;
        bins[i] = sum;
    }
    memset(bins + CHART_BINS / 2, 0, CHART_BINS / 2 * sizeof *bins);
    chart->bin_bytes *= 2;
}

static void add_to_bins(struct chart *chart, const struct record *record)
{
    uint64_t at = record->lsn - chart->summary.start;
    uint64_t end = record->end - chart->summary.start;
    chart->bin_bytes = max_u64(chart->bin_bytes, FIRST_BIN_BYTES);
    while (end > CHART_BINS * chart->bin_bytes)
        widen_bins(chart);

    struct bin *bin = &chart->bins[at / chart->bin_bytes];
    bin->commits += record->type == RECORD_COMMIT;
    bin->aborts += record->type == RECORD_ABORT;
    if (bin->wall_micros == 0)
        record_time(record, &bin->wall_micros);
    for (lsn_t next; at < end; at = next, bin++) {
        next = min_u64(end, round_down(at, chart->bin_bytes) + chart->bin_bytes);
        bin->bytes[record_family(record->type)] += next - at;
    }
}

/* Only the most notable transactions are drawn: those that have not ended, and then the longest. */
static int compare_notability(const void *a, const void *b)
{
    const struct txn_span *left = a, *right = b;
    uint64_t left_bytes = left->end - left->start, right_bytes = right->end - right->start;
    if ((left->fate < FATE_ABORTED) != (right->fate < FATE_ABORTED))
        return left->fate < FATE_ABORTED ? -1 : 1;
    if (left_bytes != right_bytes)
        return left_bytes > right_bytes ? -1 : 1;
    /* A hash breaks ties, so that the ones drawn are spread over the whole log. */
    return (scatter(left->id) > scatter(right->id)) - (scatter(left->id) < scatter(right->id));
}

static void drop_least_notable(struct txn_spans *kept)
{
    if (kept->count <= CHART_TXNS)
        return;
    qsort(kept->items, kept->count, sizeof *kept->items, compare_notability);
    kept->count = CHART_TXNS;
}

static sh_status keep(struct chart *chart, struct txn_span span)
{
    struct txn_spans *kept = &chart->kept;
    chart->fates[span.fate]++;
    if (chart->has_dropped && compare_notability(&span, &kept->items[CHART_TXNS - 1]) > 0)
        return SH_OK;
    TRY(ARRAY_RESERVE(kept, 1));
    kept->items[kept->count++] = span;
    if (kept->count == 2 * (size_t)CHART_TXNS) {
        drop_least_notable(kept);
        chart->has_dropped = true;
    }
    return SH_OK;
}

static sh_status span_of(struct chart *chart, const struct record *record, struct txn_span **span)
{
    struct txn_spans *open = &chart->open;
    const uint64_t *known = table_find(&chart->open_index, record->txn);
    size_t index = known ? *known : open->count;
    if (!known) {
        TRY(ARRAY_RESERVE(open, 1));
        TRY(table_put(&chart->open_index, record->txn, index));
        open->items[open->count++] = (struct txn_span){.id = record->txn, .start = record->lsn};
    }
    *span = &open->items[index];
    return SH_OK;
}

static sh_status add_to_txn(struct chart *chart, const struct record *record)
{
    struct txn_span *span;
    TRY(span_of(chart, record, &span));
    span->end = record->end;
    span->records++;
    if (record->type == RECORD_PREPARE ||
        (record->type == RECORD_CHECKPOINT_TXN &&
         ((const struct checkpoint_txn_body *)record->body)->prepare != LSN_NONE))
        span->fate = FATE_PREPARED;
    if (record->type != RECORD_COMMIT && record->type != RECORD_ABORT)
        return SH_OK;

    span->fate = record->type == RECORD_COMMIT ? FATE_COMMITTED : FATE_ABORTED;
    TRY(keep(chart, *span));
    *span = chart->open.items[--chart->open.count];
    TRY(table_put(&chart->open_index, span->id, (uint64_t)(span - chart->open.items)));
    table_remove(&chart->open_index, record->txn);
    return SH_OK;
}

/* The list grows by a few hundred each time that the log doubles. */
static sh_status add_event(const struct chart *chart, struct events *events,
                           const struct record *record)
{
    if (events->count == 0 ||
        record->lsn - events->items[events->count - 1].start >= chart->bin_bytes / EVENTS_PER_BIN) {
        TRY(ARRAY_RESERVE(events, 1));
        events->items[events->count] = (struct event){.start = record->lsn};
        record_time(record, &events->items[events->count++].wall_micros);
    }
    events->items[events->count - 1].count++;
    events->items[events->count - 1].end = record->end;
    return SH_OK;
}

static sh_status add_to_collection(struct chart *chart, const struct record *record)
{
    struct events *events = &chart->collections;
    if (record->type == RECORD_FLIP || events->count == 0)
        TRY(add_event(chart, events, record));
    struct event *event = &events->items[events->count - 1];
    event->end = record->end;
    if (record->type == RECORD_FLIP) {
        event->space = ((const struct flip_body *)record->body)->space;
        event->finished = false;
    } else if (record->type == RECORD_UTR && record->txn == 0) {
        event->finished = true;
    } else if (record->type == RECORD_COPY) {
        event->copied_bytes += record_copied_bytes(record);
    }
    return SH_OK;
}

sh_status chart_add(void *context, const struct record *record)
{
    struct chart *chart = context;
    chart->latest[chart->summary.total.records % CHART_RECORDS] = record->lsn;
    TRY(summary_add(&chart->summary, record));
    add_to_bins(chart, record);
    if (record->type == RECORD_CHECKPOINT)
        TRY(add_event(chart, &chart->checkpoints, record));
    if (record_family(record->type) == FAMILY_COLLECTOR)
        TRY(add_to_collection(chart, record));
    return record->txn != 0 ? add_to_txn(chart, record) : SH_OK;
}

sh_status chart_finish(struct chart *chart)
{
    for (size_t i = 0; i < chart->open.count; i++) {
        chart->open.items[i].end = chart->summary.end;
        TRY(keep(chart, chart->open.items[i]));
    }
    drop_least_notable(&chart->kept);
    if (chart->kept.count > 1)
        qsort(chart->kept.items, chart->kept.count, sizeof(struct txn_span), compare_leading_u64);
    return SH_OK;
}

void chart_free(struct chart *chart)
{
    alloc_free(chart->kept.items);
    alloc_free(chart->open.items);
    alloc_free(chart->checkpoints.items);
    alloc_free(chart->collections.items);
    table_free(&chart->open_index);
}
