/* What the HTML page shows, gathered in one pass and in memory that does not grow with the log. */
#ifndef CLI_COMMANDS_LOG_CHART_H
#define CLI_COMMANDS_LOG_CHART_H

#include "cli/commands/log/describe.h"
#include "cli/commands/log/summary.h"

enum { CHART_BINS = 256, CHART_TXNS = 400, CHART_RECORDS = 100 };

/* How a transaction stands at the end of the log. Those that have not ended come first. */
enum fate { FATE_UNFINISHED, FATE_PREPARED, FATE_ABORTED, FATE_COMMITTED, FATE_COUNT };

struct txn_span {
    lsn_t start, end; /* start comes first, for compare_leading_u64 */
    txn_id_t id;
    uint64_t records;
    enum fate fate;
};

/* A checkpoint or a collection, or several that would be drawn on top of one another. */
struct event {
    lsn_t start, end;
    uint64_t count, wall_micros;
    uint64_t space, copied_bytes; /* of collections; space is 0 if the flip was not seen */
    bool finished;
};

struct events {
    struct event *items;
    size_t count, capacity;
};

struct txn_spans {
    struct txn_span *items;
    size_t count, capacity;
};

/* One of the equal stretches into which the log is cut. */
struct bin {
    uint64_t bytes[FAMILY_COUNT];
    uint64_t commits, aborts;
    uint64_t wall_micros; /* the first in it, or 0 */
};

/* All zero is empty. */
struct chart {
    struct summary summary;
    uint64_t bin_bytes;
    struct bin bins[CHART_BINS];
    uint64_t fates[FATE_COUNT];
    struct txn_spans kept, open; /* kept are the most notable, in order of start once finished */
    bool has_dropped; /* so the first CHART_TXNS of kept are sorted, most notable first */
    struct table open_index;
    struct events checkpoints, collections;
    lsn_t latest[CHART_RECORDS]; /* a ring, by the number of records */
};

/* A record_visitor, whose context is a struct chart. */
sh_status chart_add(void *context, const struct record *record);
sh_status chart_finish(struct chart *chart);
void chart_free(struct chart *chart);

/* Writes the page on standard output. notice is NULL, or says why the log ends where it does. */
sh_status chart_print(const struct chart *chart, struct source *source, const char *notice);

#endif
