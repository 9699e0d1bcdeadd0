/* The hooks that count, and the comparison of what they have counted. */
#include "growth/meter.h"

#include "base/bits.h"

#include <inttypes.h>
#include <malloc.h>
#include <stdatomic.h>
#include <stdlib.h>

enum { BYTES_PER_BLOCK = 32 };

static _Thread_local uint64_t work;
static _Atomic int64_t held_bytes, peak_bytes;
static uint64_t log_bytes_at_start;
static const char *heap_dir;

static void hold(int64_t size_bytes)
{
    int64_t now_bytes = atomic_fetch_add(&held_bytes, size_bytes) + size_bytes;
    if (now_bytes > peak_bytes)
        peak_bytes = now_bytes;
}

static void *held(void *memory)
{
    hold((int64_t)malloc_usable_size(memory));
    return memory;
}

/* NOLINTBEGIN(bugprone-reserved-identifier,cert-dcl37-c,cert-dcl51-cpp): the tools' own names */
#define WRAP(result, name, parameters)                                                             \
    result __real_##name parameters;                                                               \
    result __wrap_##name parameters;                                                               \
    result __wrap_##name parameters

void __sanitizer_cov_trace_pc(void);
void __sanitizer_cov_trace_pc(void)
{
    work++;
}

WRAP(void *, memcpy, (void *to, const void *from, size_t size_bytes))
{
    work += size_bytes / BYTES_PER_BLOCK;
    return __real_memcpy(to, from, size_bytes);
}

WRAP(void *, memmove, (void *to, const void *from, size_t size_bytes))
{
    work += size_bytes / BYTES_PER_BLOCK;
    return __real_memmove(to, from, size_bytes);
}

WRAP(void *, memset, (void *to, int byte, size_t size_bytes))
{
    work += size_bytes / BYTES_PER_BLOCK;
    return __real_memset(to, byte, size_bytes);
}

WRAP(void *, malloc, (size_t size_bytes))
{
    return held(__real_malloc(size_bytes));
}

WRAP(void *, calloc, (size_t count, size_t size_bytes))
{
    work += count * size_bytes / BYTES_PER_BLOCK;
    return held(__real_calloc(count, size_bytes));
}

WRAP(void *, realloc, (void *memory, size_t size_bytes))
{
    hold(-(int64_t)malloc_usable_size(memory));
    return held(__real_realloc(memory, size_bytes));
}

WRAP(void, free, (void *memory))
{
    hold(-(int64_t)malloc_usable_size(memory));
    __real_free(memory);
}

/* An arena maps each large piece, and keeps it until its transaction ends. */
WRAP(void *, arena_take_slowly, (void *arena, size_t size_bytes, bool zeroed))
{
    int64_t before_bytes = atomic_load(&held_bytes);
    void *piece = __real_arena_take_slowly(arena, size_bytes, zeroed);
    if (size_bytes > 256 * KIB && held_bytes - before_bytes < (int64_t)size_bytes)
        hold((int64_t)size_bytes);
    return piece;
}
/* NOLINTEND(bugprone-reserved-identifier,cert-dcl37-c,cert-dcl51-cpp) */

sh_heap *open_metered_heap(void)
{
    CHECK(unsetenv("STABLEHEAP_OPTIONS") == 0);
    heap_dir = heap_dir ? heap_dir : scratch_dir();
    return open_heap_in(heap_dir, "background=off,gc=manual");
}

void remove_metered_heap(sh_heap *heap)
{
    CHECK_OK(sh_close(heap));
    scratch_remove(heap_dir);
    heap_dir = NULL;
}

const char *metered_heap_dir(void)
{
    return heap_dir;
}

void meter_start(sh_heap *heap)
{
    log_bytes_at_start = counter_of(heap, "log.bytes");
    held_bytes = peak_bytes = 0;
    work = 0;
}

struct cost meter_stop(sh_heap *heap)
{
    struct cost cost = {work, (uint64_t)peak_bytes, counter_of(heap, "log.bytes")};
    cost.log_bytes -= min_u64(cost.log_bytes, log_bytes_at_start); /* it may have been reopened */
    CHECK(cost.work > 0);
    return cost;
}

bool cost_is_within(const char *name, struct cost cost, unsigned times, struct cost other)
{
    bool is_within = cost.work <= times * other.work + 10000 &&
                     cost.peak_bytes <= times * other.peak_bytes + MIB &&
                     cost.log_bytes <= times * other.log_bytes + 16 * KIB;
    if (!is_within || test_setting("STABLEHEAP_TEST_FULL", 0))
        printf("%s%s: work %" PRIu64 " against %" PRIu64 " (%.1f times), memory %" PRIu64
               " against %" PRIu64 ", log %" PRIu64 " against %" PRIu64 "\n",
               is_within ? "" : "too costly: ", name, cost.work, other.work,
               (double)cost.work / (double)other.work, cost.peak_bytes, other.peak_bytes,
               cost.log_bytes, other.log_bytes);
    return is_within;
}
