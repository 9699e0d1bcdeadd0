/* Makes, crashes and frees simulated disks, and keeps their settings. */
#include "crashtest/sim/state.h"

#include <stdlib.h>

#define UNLIMITED_FREE_BYTES (1024 * GIB)

pthread_mutex_t sim_mutex = PTHREAD_MUTEX_INITIALIZER;

static void *or_exit(void *memory)
{
    if (!memory) {
        fputs("stableheap: the simulation is out of memory\n", stderr);
        _Exit(EXIT_FAILURE);
    }
    return memory;
}

void *sim_allocate(size_t size_bytes)
{
    return or_exit(calloc(1, max_u64(size_bytes, 1)));
}

void sim_grow(void *items, size_t *capacity, size_t needed, size_t item_bytes)
{
    if (needed <= *capacity)
        return;
    void *array;
    memcpy(&array, items, sizeof array);
    *capacity = max_u64(max_u64(needed, 2 * *capacity), 4);
    array = or_exit(realloc(array, *capacity * item_bytes));
    memcpy(items, &array, sizeof array);
}

/* Draws the odds that an unsynced change survives. With even odds alone, a crash would almost never
 * keep all of a long list of changes, or none, or all but one. */
struct sim_odds sim_odds_draw(struct chance *chance)
{
    static const unsigned kept[] = {0, 0, 10, 50, 50, 90, 100, 100}, torn[] = {0, 0, 10, 50};
    struct sim_odds odds = {.chance = chance};
    odds.kept_percent = kept[chance_below(chance, COUNT_OF(kept))];
    odds.torn_percent = torn[chance_below(chance, COUNT_OF(torn))];
    return odds;
}

struct sim *sim_new(void)
{
    return sim_allocate(sizeof(struct sim));
}

void sim_free(struct sim *sim)
{
    pthread_mutex_lock(&sim_mutex);
    while (sim && sim->dirs) {
        struct sim_dir *dir = sim->dirs;
        sim->dirs = dir->next;
        sim_dir_free(dir);
    }
    pthread_mutex_unlock(&sim_mutex);
    free(sim);
}

struct sim *sim_crash(const struct sim *sim, enum sim_crash crash, uint64_t seed)
{
    struct sim *copy = sim_new();
    copy->chance.state = seed;

    pthread_mutex_lock(&sim_mutex);
    copy->capacity_bytes = sim->capacity_bytes;
    copy->persistent = sim->persistent;
    for (const struct sim_dir *dir = sim->dirs; dir; dir = dir->next) {
        bool may_vanish = !dir->is_durable && crash != SIM_KILL && crash != SIM_KILL_EVICT;
        if (!may_vanish || (crash == SIM_POWER_CUT && chance_percent(&copy->chance, 50)))
            sim_dir_crash(dir, crash, &copy->chance, sim_dir_new(copy, dir->path));
    }
    pthread_mutex_unlock(&sim_mutex);
    return copy;
}

static uint64_t used_bytes(const struct sim *sim)
{
    uint64_t total_bytes = 0;
    for (const struct sim_dir *dir = sim->dirs; dir; dir = dir->next)
        for (size_t i = 0; i < dir->cached.count; i++)
            total_bytes += sim_file_used_bytes(dir->cached.items[i].file);
    return total_bytes;
}

uint64_t sim_free_bytes(const struct sim *sim)
{
    if (sim->capacity_bytes == 0)
        return UNLIMITED_FREE_BYTES;
    uint64_t free_bytes = sim->capacity_bytes - min_u64(used_bytes(sim), sim->capacity_bytes);
    return round_down(free_bytes, SIM_BLOCK_BYTES);
}

uint64_t sim_used_bytes(const struct sim *sim)
{
    pthread_mutex_lock(&sim_mutex);
    uint64_t total_bytes = used_bytes(sim);
    pthread_mutex_unlock(&sim_mutex);
    return total_bytes;
}

void sim_set_capacity(struct sim *sim, uint64_t capacity_bytes)
{
    pthread_mutex_lock(&sim_mutex);
    sim->capacity_bytes = capacity_bytes;
    pthread_mutex_unlock(&sim_mutex);
}

void sim_set_persistent(struct sim *sim, bool persistent)
{
    sim->persistent = persistent;
}

void sim_fail_call(struct sim *sim, uint64_t number, enum sim_fault fault)
{
    pthread_mutex_lock(&sim_mutex);
    sim->failing_call = number;
    sim->planned_fault = fault;
    pthread_mutex_unlock(&sim_mutex);
}

void sim_watch(struct sim *sim, sim_watcher watcher, void *context)
{
    pthread_mutex_lock(&sim_mutex);
    sim->watcher = watcher;
    sim->context = context;
    pthread_mutex_unlock(&sim_mutex);
}

uint64_t sim_call_count(const struct sim *sim)
{
    return sim->call_count;
}

uint64_t sim_fault_count(const struct sim *sim)
{
    return sim->fault_count;
}

#ifdef __SANITIZE_THREAD__
/* A trap may write, and this disk's writes allocate. That is safe here, since a trap comes from a
 * read of the heap and never from inside malloc. Programs on the real disk keep the check. */
__attribute__((visibility("default"), used)) const char *__tsan_default_options(void);

const char *__tsan_default_options(void)
{
    return "report_signal_unsafe=0";
}
#endif
