/* What the command line asks for. */
#ifndef BENCH_PLAN_H
#define BENCH_PLAN_H

#include "engine.h"
#include "lines.h"

enum { MAX_ENGINES = 8, MAX_REPETITIONS = 99, PEER_COUNT = 5 };

struct plan {
    char **arguments; /* as given, to start each stage with */
    const struct engine *engines[MAX_ENGINES];
    size_t engine_count;
    unsigned lines; /* a bit for each */
    unsigned repetitions;
    double seconds; /* of a phase */
    double kill_seconds;
    double scale;
    uint64_t cache_bytes; /* 0: follow the data */
    bool small_cache;
    bool smoke;
    const char *dir;
    const char *chart_path; /* NULL: none */
};

/* Not a store: the loop of pwrite and fdatasync that bounds a durable commit. */
extern const struct engine bare_engine;

/* Exits after --help, and with status 2 after a mistake. */
void plan_read(int argc, char **argv, struct plan *plan);

uint32_t plan_count(const struct plan *plan, enum workload workload);
uint64_t plan_cache_bytes(const struct plan *plan, enum workload workload);

static inline bool plan_has(const struct plan *plan, enum line line)
{
    return plan->lines >> line & 1;
}

#endif
