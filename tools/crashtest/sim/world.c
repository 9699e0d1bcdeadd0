/* A clock and random bytes that are the same in every run. */
#include "crashtest/sim/sim.h"

#define TICK (MILLISECOND / 1000)
#define WALL_AT_START (1600000000 * SECOND)

static _Atomic nanos_t elapsed;
static _Atomic uint64_t draws;

static nanos_t now(void)
{
    return atomic_fetch_add(&elapsed, TICK);
}

static nanos_t wall(void)
{
    return WALL_AT_START + now();
}

static void fill(void *to, size_t size_bytes)
{
    struct chance chance = {draws++};
    for (size_t i = 0; i < size_bytes; i++)
        ((uint8_t *)to)[i] = (uint8_t)chance_next(&chance);
}

void sim_world_install(uint64_t seed)
{
    static const struct world world = {.now = now, .wall = wall, .random_fill = fill};
    elapsed = SECOND;
    draws = chance_next(&(struct chance){seed});
    world_install(&world);
}

void sim_world_advance(nanos_t duration)
{
    elapsed += duration;
}
