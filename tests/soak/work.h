/* The soak's workload. Each worker takes numbered steps, and what a step does follows from its
 * number. So the count of each worker's steps, which the heap holds, says what all else must be. */
#ifndef TESTS_SOAK_WORK_H
#define TESTS_SOAK_WORK_H

#include "support/heap.h"

#include <stdatomic.h>

enum { WORKERS = 16 };

/* Outlives the processes that are killed. */
struct ledger {
    _Atomic int64_t started[WORKERS], acknowledged[WORKERS];
};

struct worker {
    sh_heap *heap;
    struct ledger *ledger;
    unsigned number;
    struct prng prng;
    int64_t step; /* the next */
};

void work_create(sh_heap *heap);

/* Ends what was left prepared, checks every object against the ledger, and brings that up to date
 * with the commits that were durable but not acknowledged. */
void work_recover(sh_heap *heap, struct ledger *ledger);

/* One transaction, of a kind chosen by chance. */
void work_once(struct worker *worker);

#endif
