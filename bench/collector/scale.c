/* Does a large heap stay within the kernel's mappings, and within its cache? */
#include "records.h"

#include <inttypes.h>

enum { READS = 100000, READS_PER_SAMPLE = 1000, STEPS_PER_SAMPLE = 256, EARLY_POINTERS = 1000 };

/* The log's buffers, the pager's batch of page images, and the program itself. */
#define FIXED_MEMORY_BYTES (16 * MIB)

bool measure_maps(const struct setup *setup)
{
    /* A small cache would keep the count down by itself. */
    struct records records = {open_heap(setup, "gc=manual"), .note_bytes = 4096};
    records_build(&records, scaled(setup, 4 * GIB));
    must(sh_close(records.heap));
    records.heap = open_heap(setup, "gc=manual,cache-size=8G");
    must(sh_collect_start(records.heap));

    uint64_t peak = 0;
    double start = wall_seconds();
    for (uint64_t read = 1; read <= scaled(setup, READS); read++) {
        sh_txn *txn = records_begin(&records, SH_READ_ONLY);
        record_read(&records, txn, random_below(records.count));
        must(sh_commit(txn));
        if (read % READS_PER_SAMPLE == 0)
            raise_peak(&peak, mapping_count());
    }
    printf("%" PRIu64 " reads in %.1f s, with %" PRIu64 " traps\n", scaled(setup, READS),
           wall_seconds() - start, counter(records.heap, "gc.traps"));
    printf("at most %" PRIu64 " mappings; vm.max_map_count is %" PRIu64 "\n", peak,
           mapping_limit());
    if (!counter(records.heap, "gc.active"))
        die("maps", "the collection ended before the reads");
    must(sh_close(records.heap));
    return verdict(peak < 65530 / 2, "under half of the kernel's default limit of 65,530");
}

static uint64_t collect_watching_memory(sh_heap *heap)
{
    uint64_t peak_bytes = 0;
    must(sh_collect_start(heap));
    bool done = false;
    for (uint64_t step = 0; !done; step++) {
        must(sh_collect_step(heap, &done));
        if (step % STEPS_PER_SAMPLE == 0)
            raise_peak(&peak_bytes, memory_bytes());
    }
    return peak_bytes;
}

bool measure_cache(const struct setup *setup)
{
    uint64_t cache_bytes = scaled(setup, 64 * MIB);
    struct records records = {.heap =
                                  open_heap(setup, "gc=manual,cache-size=%" PRIu64, cache_bytes)};
    records_build(&records, 16 * cache_bytes);

    const struct record *early[EARLY_POINTERS];
    uint64_t stride = records.count / EARLY_POINTERS;
    sh_txn *txn = records_begin(&records, SH_READ_ONLY);
    for (size_t i = 0; i < EARLY_POINTERS; i++)
        early[i] = record_read(&records, txn, i * stride);

    double start = wall_seconds();
    uint64_t peak_bytes = collect_watching_memory(records.heap);
    printf("collected %.0f MiB in %.1f s, with a cache of %.1f MiB and %.1f MiB of memory\n",
           in_mib(16 * cache_bytes), wall_seconds() - start, in_mib(cache_bytes),
           in_mib(peak_bytes));

    uint64_t traps = counter(records.heap, "gc.traps");
    size_t right = 0;
    for (size_t i = 0; i < EARLY_POINTERS; i++)
        right += early[i]->key == i * stride;
    printf("%zu of %d pointers from before the flip read right, with %" PRIu64 " traps\n", right,
           EARLY_POINTERS, counter(records.heap, "gc.traps") - traps);
    must(sh_commit(txn));
    must(sh_close(records.heap));
    bool holds = verdict(peak_bytes <= cache_bytes + FIXED_MEMORY_BYTES,
                         "the whole process stays within the cache and 16 MiB");
    holds &= verdict(right == EARLY_POINTERS, "early pointers read right");
    return holds;
}
