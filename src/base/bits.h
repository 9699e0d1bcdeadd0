/* Small arithmetic, and unaligned words. Formats are little-endian, and so must the host be. */
#ifndef BASE_BITS_H
#define BASE_BITS_H

#include <stddef.h>
#include <stdint.h>
#include <string.h>

_Static_assert(__BYTE_ORDER__ == __ORDER_LITTLE_ENDIAN__ && sizeof(void *) == 8 &&
                   sizeof(long) == 8,
               "stableheap needs a 64-bit little-endian host");

#define KIB ((uint64_t)1 << 10)
#define MIB ((uint64_t)1 << 20)
#define GIB ((uint64_t)1 << 30)
#define ALWAYS_INLINE inline __attribute__((always_inline))
#define COUNT_OF(array) (sizeof(array) / sizeof((array)[0]))

enum { CACHE_LINE_BYTES = 64 };

static inline uint64_t min_u64(uint64_t a, uint64_t b)
{
    return a < b ? a : b;
}

static inline uint64_t max_u64(uint64_t a, uint64_t b)
{
    return a > b ? a : b;
}

/* unit is a power of two. */
static inline uint64_t round_down(uint64_t value, uint64_t unit)
{
    return value & ~(unit - 1);
}

static inline uint64_t round_up(uint64_t value, uint64_t unit)
{
    return round_down(value + unit - 1, unit);
}

static inline uint64_t load_u64(const void *from)
{
    uint64_t value;
    memcpy(&value, from, sizeof value);
    return value;
}

static inline void store_u64(void *to, uint64_t value)
{
    memcpy(to, &value, sizeof value);
}

/* Fibonacci hashing: spreads a key over the high bits of the result. */
static inline uint64_t scatter(uint64_t key)
{
    return key * UINT64_C(0x9e3779b97f4a7c15);
}

/* Prefetches bytes that are not needed at once. They go to the L2 cache, which can have more
 * fetches in flight than L1. */
static inline void prefetch_range(const uint8_t *start, size_t size_bytes)
{
    for (size_t at = 0; at + 1 < size_bytes; at += CACHE_LINE_BYTES)
        __builtin_prefetch(start + at, 0, 2);
    __builtin_prefetch(start + size_bytes - 1, 0, 2);
}

#endif
