/* How long does a collection hold a program up? One thread runs small unsynced transactions on
 * random records, with no rest, from a flip until its collection has ended. */
#include "records.h"

#include <inttypes.h>
#include <stdlib.h>

enum { SAMPLES_MAX = 1 << 25, QUIET_SAMPLES = 100000, FLIPS = 3, ASK_EVERY = 256 };

struct pauses {
    double flip_seconds; /* the median */
    double tail_seconds; /* p99.9 */
};

/* Three in four change a record, and the fourth replaces one. */
static void transact(const struct records *records, size_t serial)
{
    sh_txn *txn = records_begin(records, SH_NO_SYNC);
    uint64_t key = random_below(records->count);
    if (serial % 4 == 0)
        record_replace(records, txn, key);
    else
        record_increment(records, txn, key);
    must(sh_commit(txn));
}

static double report_times(const char *label, double *seconds, size_t count)
{
    sort_seconds(seconds, count);
    double tail = seconds[count * 999 / 1000];
    printf("  %-22sp50 %7.1f us, p99 %7.1f us, p99.9 %7.1f us, max %.2f ms\n", label,
           seconds[count / 2] * 1e6, seconds[count * 99 / 100] * 1e6, tail * 1e6,
           seconds[count - 1] * 1e3);
    return tail;
}

static bool goes_on(const struct records *records, bool collecting, size_t count)
{
    if (!collecting)
        return count < QUIET_SAMPLES;
    if (count == SAMPLES_MAX)
        die("pause", "the collection does not end");
    return count % ASK_EVERY != 0 || counter(records->heap, "gc.active");
}

/* Processor time leaves out every wait, so it tells the collector's work from a busy machine. */
static double time_transactions(const struct records *records, bool collecting)
{
    double *wall = malloc(SAMPLES_MAX * sizeof *wall);
    double *processor = malloc(SAMPLES_MAX * sizeof *processor);
    if (!wall || !processor)
        die("pause", "out of memory");
    size_t count = 0;
    double began = wall_seconds();
    do {
        double processor_start = thread_seconds();
        double start = wall_seconds();
        transact(records, count);
        wall[count] = wall_seconds() - start;
        processor[count] = thread_seconds() - processor_start;
    } while (goes_on(records, collecting, ++count));
    printf("  %zu transactions in %.2f s, %s:\n", count, wall_seconds() - began,
           collecting ? "during a collection" : "with no collection");
    double tail = report_times("  elapsed", wall, count);
    report_times("  processor time", processor, count);
    free(wall);
    free(processor);
    return tail;
}

static double time_flip(sh_heap *heap)
{
    double start = wall_seconds();
    must(sh_collect_start(heap));
    return wall_seconds() - start;
}

static struct pauses measure_size(const struct setup *setup, uint64_t size_bytes)
{
    /* Only the flips that are timed happen, and both spaces stay in memory. */
    struct records records = {
        .heap = open_heap(setup, "gc-trigger=1000G,cache-size=%" PRIu64, 3 * size_bytes + GIB)};
    records_build(&records, size_bytes);
    must(sh_checkpoint(records.heap));
    printf("%.0f MiB, %" PRIu64 " records\n", in_mib(size_bytes), records.count);

    double flips[FLIPS];
    double start = wall_seconds();
    flips[0] = time_flip(records.heap);
    for (bool done = false; !done;)
        must(sh_collect_step(records.heap, &done));
    printf("  a whole collection with the program stopped: %.2f s\n", wall_seconds() - start);

    time_transactions(&records, false);
    flips[1] = time_flip(records.heap);
    double tail = time_transactions(&records, true);
    flips[2] = time_flip(records.heap);
    sort_seconds(flips, FLIPS);
    printf("  flips: %.0f, %.0f and %.0f us\n", flips[0] * 1e6, flips[1] * 1e6, flips[2] * 1e6);
    must(sh_close(records.heap));
    empty_dir(setup->dir);
    return (struct pauses){flips[FLIPS / 2], tail};
}

bool measure_pause(const struct setup *setup)
{
    struct pauses small = measure_size(setup, scaled(setup, 100 * MIB));
    struct pauses large = measure_size(setup, scaled(setup, GIB));
    bool holds = verdict(small.flip_seconds < 1e-3 && large.flip_seconds < 1e-3,
                         "the median flip is under 1 ms");
    holds &= verdict(small.tail_seconds < 1e-3 && large.tail_seconds < 1e-3,
                     "p99.9 during a collection is under 1 ms");
    holds &= verdict(large.flip_seconds < 2 * small.flip_seconds &&
                         large.tail_seconds < 2 * small.tail_seconds,
                     "ten times the heap doubles neither");
    return holds;
}
