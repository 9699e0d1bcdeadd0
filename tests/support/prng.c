/* SplitMix64, and the seed of a test program's run. */
#include "support/test.h"

#include <string.h>
#include <unistd.h>

/* The runner makes the first call, before any fork or thread. */
uint64_t test_seed(void)
{
    static bool chosen;
    static uint64_t seed;
    if (!chosen) {
        uint32_t fresh;
        CHECK(getentropy(&fresh, sizeof fresh) == 0);
        seed = test_setting("STABLEHEAP_TEST_SEED", fresh);
        chosen = true;
    }
    return seed;
}

struct prng prng_start(uint64_t stream)
{
    struct prng scrambler = {stream};
    return (struct prng){test_seed() ^ prng_next(&scrambler)};
}

uint64_t prng_next(struct prng *prng)
{
    prng->state += 0x9e3779b97f4a7c15U;
    uint64_t bits = prng->state;
    bits = (bits ^ (bits >> 30)) * 0xbf58476d1ce4e5b9U;
    bits = (bits ^ (bits >> 27)) * 0x94d049bb133111ebU;
    return bits ^ (bits >> 31);
}

uint64_t prng_below(struct prng *prng, uint64_t bound)
{
    CHECK(bound != 0);
    return prng_next(prng) % bound;
}

void prng_fill(struct prng *prng, void *to, size_t size_bytes)
{
    for (size_t done = 0; done < size_bytes; done += sizeof(uint64_t)) {
        uint64_t word = prng_next(prng);
        size_t left = size_bytes - done;
        memcpy((char *)to + done, &word, left < sizeof word ? left : sizeof word);
    }
}
