/* Repeatable random numbers (SplitMix64). A generator belongs to one thread. */
#ifndef TESTS_SUPPORT_PRNG_H
#define TESTS_SUPPORT_PRNG_H

#include <stddef.h>
#include <stdint.h>

struct prng {
    uint64_t state;
};

/* STABLEHEAP_TEST_SEED, or else a fresh seed for each run. The runner prints it. */
uint64_t test_seed(void);

/* A generator that depends only on the seed and on stream, such as a thread's number. */
struct prng prng_start(uint64_t stream);

uint64_t prng_next(struct prng *prng);
uint64_t prng_below(struct prng *prng, uint64_t bound); /* bound is not 0 */
void prng_fill(struct prng *prng, void *to, size_t size_bytes);

#endif
