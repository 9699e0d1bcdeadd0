/* Does the heap give space back, and does it stay level under churn? */
#include "records.h"

#include <inttypes.h>

enum { KEEP_ONE_IN = 20, PARTS = 5, SAMPLE_EVERY_BYTES = 7 * MIB };

static void drop_most(const struct records *records)
{
    sh_txn *txn = records_begin(records, SH_LOCK_HEAP);
    for (uint64_t group = 0; group < records->count / GROUP_RECORDS; group++)
        if (group % KEEP_ONE_IN != 0)
            group_drop(records, txn, group);
    must(sh_commit(txn));
}

static void read_what_is_left(const struct records *records)
{
    sh_txn *txn = records_begin(records, SH_LOCK_HEAP | SH_READ_ONLY);
    for (uint64_t key = 0; key < records->count; key++)
        if (key / GROUP_RECORDS % KEEP_ONE_IN == 0)
            record_read(records, txn, key);
    must(sh_commit(txn));
}

static uint64_t report_size(const struct setup *setup, sh_heap *heap, const char *when)
{
    uint64_t size_bytes = disk_bytes(setup->dir);
    printf("%-8s%7.1f MiB of objects, %7.1f MiB on disk, of which %.1f MiB is log\n", when,
           in_mib(counter(heap, "stable.bytes")), in_mib(size_bytes),
           in_mib(counter(heap, "log.disk_bytes")));
    return size_bytes;
}

bool measure_shrink(const struct setup *setup)
{
    struct records records = {.heap = open_heap(setup, "gc=manual")};
    records_build(&records, scaled(setup, GIB));
    must(sh_checkpoint(records.heap));
    uint64_t dropped_bytes = counter(records.heap, "stable.bytes") * 95 / 100;
    uint64_t before_bytes = report_size(setup, records.heap, "before");

    drop_most(&records);
    double start = wall_seconds();
    must(sh_collect(records.heap));
    printf("sh_collect took %.2f s\n", wall_seconds() - start);
    uint64_t after_bytes = report_size(setup, records.heap, "after");
    read_what_is_left(&records);
    must(sh_close(records.heap));
    printf("closed  %7.1f MiB on disk\n", in_mib(disk_bytes(setup->dir)));
    return verdict(after_bytes + dropped_bytes * 98 / 100 <= before_bytes,
                   "the file system gets back what was dropped, to within 2%");
}

struct gauge {
    uint64_t sum_bytes, peak_bytes, samples;
};

struct part {
    struct gauge disk, memory;
};

static void sample(struct gauge *gauge, uint64_t size_bytes)
{
    gauge->sum_bytes += size_bytes;
    gauge->samples++;
    raise_peak(&gauge->peak_bytes, size_bytes);
}

static double mean_mib(struct gauge gauge)
{
    return in_mib(gauge.sum_bytes) / (double)gauge.samples;
}

static struct part churn_part(const struct setup *setup, const struct records *records,
                              uint64_t size_bytes)
{
    struct part part = {{0}, {0}};
    uint64_t sample_at = 0;
    for (uint64_t done = 0; done < size_bytes; done += records_group_bytes(records)) {
        sh_txn *txn = records_begin(records, SH_NO_SYNC);
        group_replace(records, txn, random_below(records->count / GROUP_RECORDS));
        must(sh_commit(txn));
        if (done < sample_at)
            continue;
        sample_at += SAMPLE_EVERY_BYTES;
        sample(&part.disk, disk_bytes(setup->dir));
        sample(&part.memory, memory_bytes());
    }
    printf("disk: mean %5.1f MiB, peak %5.1f; memory: mean %5.1f MiB, peak %5.1f\n",
           mean_mib(part.disk), in_mib(part.disk.peak_bytes), mean_mib(part.memory),
           in_mib(part.memory.peak_bytes));
    return part;
}

/* One slow checkpoint keeps from-space for longer, which moves a peak but not a mean. */
static bool is_level(struct gauge first, struct gauge last)
{
    return mean_mib(last) <= 1.25 * mean_mib(first) && last.peak_bytes <= 2 * first.peak_bytes;
}

static bool churn(const struct setup *setup, sh_area area)
{
    struct records records = {open_heap(setup, "gc=auto"), area, .note_bytes = 1024};
    records_build(&records, 20 * MIB);
    struct part parts[PARTS];
    double start = wall_seconds();
    for (unsigned i = 0; i < PARTS; i++)
        parts[i] = churn_part(setup, &records, scaled(setup, 10 * GIB) / PARTS);
    printf("%.0f MiB/s, %" PRIu64 " flips, %" PRIu64 " volatile collections, %.1f MiB of log\n",
           in_mib(scaled(setup, 10 * GIB)) / (wall_seconds() - start),
           counter(records.heap, "gc.flips"), counter(records.heap, "gc.volatile_collections"),
           in_mib(counter(records.heap, "log.bytes")));

    sh_txn *txn = records_begin(&records, SH_LOCK_HEAP | SH_READ_ONLY);
    for (uint64_t key = 0; key < records.count; key++)
        record_read(&records, txn, key);
    must(sh_commit(txn));
    must(sh_close(records.heap));
    return verdict(is_level(parts[0].disk, parts[PARTS - 1].disk) &&
                       is_level(parts[0].memory, parts[PARTS - 1].memory),
                   "from the first fifth to the last, no mean grows by 25% and no peak doubles");
}

bool measure_churn(const struct setup *setup)
{
    return churn(setup, SH_STABLE);
}

bool measure_churn_volatile(const struct setup *setup)
{
    return churn(setup, SH_VOLATILE);
}
