/* Repeatable random numbers for simulations (SplitMix64). Any state is a good seed. */
#ifndef CRASHTEST_SIM_CHANCE_H
#define CRASHTEST_SIM_CHANCE_H

#include "base/bits.h"

#include <stdbool.h>

struct chance {
    uint64_t state;
};

static inline uint64_t chance_next(struct chance *chance)
{
    uint64_t bits = chance->state += scatter(1);
    bits = (bits ^ bits >> 30) * UINT64_C(0xbf58476d1ce4e5b9);
    bits = (bits ^ bits >> 27) * UINT64_C(0x94d049bb133111eb);
    return bits ^ bits >> 31;
}

/* 0 for a bound of 0. */
static inline uint64_t chance_below(struct chance *chance, uint64_t bound)
{
    return bound == 0 ? 0 : chance_next(chance) % bound;
}

static inline bool chance_percent(struct chance *chance, unsigned percent)
{
    return chance_below(chance, 100) < percent;
}

#endif
