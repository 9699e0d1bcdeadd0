/* The measurements, and the instruments that they share. Any failure ends the program. */
#ifndef BENCH_COLLECTOR_MEASURE_H
#define BENCH_COLLECTOR_MEASURE_H

#include <stableheap.h>

#define MIB (UINT64_C(1) << 20)
#define GIB (UINT64_C(1) << 30)

struct setup {
    const char *dir;     /* empty, and the measurement's own */
    const char *options; /* the user's, which override the measurement's */
    uint64_t percent;    /* of the full sizes */
};

/* Each prints its figures, and returns whether its targets hold. */
bool measure_shrink(const struct setup *setup);
bool measure_churn(const struct setup *setup);
bool measure_churn_volatile(const struct setup *setup);
bool measure_pause(const struct setup *setup);
bool measure_recovery(const struct setup *setup);
bool measure_maps(const struct setup *setup);
bool measure_cache(const struct setup *setup);

_Noreturn void die(const char *what, const char *why);
void must(sh_status status);
bool verdict(bool holds, const char *target);

uint64_t scaled(const struct setup *setup, uint64_t size_bytes);
sh_heap *open_heap(const struct setup *setup, const char *format, ...)
    __attribute__((format(printf, 2, 3)));
void empty_dir(const char *dir);
uint64_t counter(sh_heap *heap, const char *name);
uint64_t random_below(uint64_t bound); /* the same sequence in every run */

double wall_seconds(void);
double thread_seconds(void);
void sort_seconds(double *seconds, size_t count);

uint64_t disk_bytes(const char *dir); /* blocks held, reserved ones included */
uint64_t memory_bytes(void);          /* private memory and memory files, each page once */
uint64_t mapping_count(void);
uint64_t mapping_limit(void);

static inline double in_mib(uint64_t size_bytes)
{
    return (double)size_bytes / (double)MIB;
}

static inline void raise_peak(uint64_t *peak, uint64_t value)
{
    if (value > *peak)
        *peak = value;
}

#endif
