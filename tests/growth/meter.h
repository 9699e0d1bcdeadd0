/* Measures the cost of calls without a clock. The program that includes this is linked with a build
 * of the library that reports each basic block that it runs, and its allocator is wrapped. */
#ifndef TESTS_GROWTH_METER_H
#define TESTS_GROWTH_METER_H

#include "support/heap.h"

struct cost {
    uint64_t work;       /* this thread's basic blocks, plus one for each 32 bytes that it copies */
    uint64_t peak_bytes; /* of malloc and of anonymous mappings, above the level at the start */
    uint64_t log_bytes;
};

/* A heap in a directory of its own that does all its work on the caller's thread. */
sh_heap *open_metered_heap(void);

/* Closes it and removes it. */
void remove_metered_heap(sh_heap *heap);

const char *metered_heap_dir(void);

void meter_start(sh_heap *heap);
struct cost meter_stop(sh_heap *heap);

/* Whether each part of a cost is at most so many times another's, apart from a small fixed amount.
 * If not, or with STABLEHEAP_TEST_FULL=1, prints both under the given name. */
bool cost_is_within(const char *name, struct cost cost, unsigned times, struct cost other);

#endif
