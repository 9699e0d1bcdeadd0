/* The lines of the table, each listed once. */
#ifndef BENCH_LINES_H
#define BENCH_LINES_H

#include <stdbool.h>

/* X(constant, name on the command line, title, unit, whether more is better) */
#define LINES(X)                                                                                   \
    X(DURABLE, "durable", "durable transfers, 1 thread", "transfers/s", true)                      \
    X(CONTENDED, "contended", "durable transfers, 16 threads", "transfers/s", true)                \
    X(UNSYNCED, "unsynced", "unsynced transfers", "transfers/s", true)                             \
    X(COLLECTING, "collecting", "unsynced transfers while collecting", "transfers/s", true)        \
    X(ACTIVE, "collecting", "time with a collection active", "%", true)                            \
    X(COLLECTIONS, "collecting", "collections begun meanwhile", "count", true)                     \
    X(RECOVERY, "recovery", "first commit after a kill", "ms", false)                              \
    X(TRAVERSE, "traverse", "traversal, one lock", "visits/s", true)                               \
    X(LOCKED, "locked", "traversal, object locks", "visits/s", true)                               \
    X(READERS, "readers", "traversal, object locks, 2 threads", "visits/s", true)                  \
    X(LOOKUP, "lookup", "lookups by id", "lookups/s", true)                                        \
    X(INSERT, "insert", "durable inserts", "parts/s", true)                                        \
    X(BANK_LOAD, "bank-load", "bulk load, accounts", "records/s", true)                            \
    X(PARTS_LOAD, "parts-load", "bulk load, parts", "parts/s", true)                               \
    X(PUT, "put", "map puts", "puts/s", true)                                                      \
    X(GET, "get", "map gets", "gets/s", true)                                                      \
    X(SCAN, "scan", "map scan", "entries/s", true)                                                 \
    X(BANK_DISK, "disk", "disk, accounts", "MiB", false)                                           \
    X(PARTS_DISK, "disk", "disk, parts", "MiB", false)                                             \
    X(MAP_DISK, "disk", "disk, map", "MiB", false)                                                 \
    X(BANK_MEMORY, "memory", "peak memory, debit-credit", "MiB", false)                            \
    X(PARTS_MEMORY, "memory", "peak memory, OO1", "MiB", false)                                    \
    X(MAP_MEMORY, "memory", "peak memory, map", "MiB", false)

#define LINE_CONSTANT(constant, name, title, unit, more_is_better) LINE_##constant,
enum line { LINES(LINE_CONSTANT) LINE_COUNT };

#define LINE_BIT(constant) (1U << LINE_##constant)

struct line_text {
    const char *name;
    const char *title;
    const char *unit;
    bool more_is_better;
};

extern const struct line_text line_texts[LINE_COUNT];

#endif
