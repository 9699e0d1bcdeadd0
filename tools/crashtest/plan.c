/* Draws workloads and options.
 *
 * Each plan leaves some features out and leans on others, since a mix of everything seldom lets any
 * one go deep. Most heaps are small, because the time of a check follows the heap's size.
 */
#include "crashtest/run.h"

#define PICK(chance, ...)                                                                          \
    ((const uint64_t[]){__VA_ARGS__}[chance_below(                                                 \
        chance, sizeof((const uint64_t[]){__VA_ARGS__}) / sizeof(uint64_t))])

static const struct {
    unsigned weight;
    bool is_optional;
} usual[STEP_LIMIT] = {
    [STEP_READ] = {220, false},  [STEP_WRITE] = {220, false},   [STEP_NEW] = {140, false},
    [STEP_NEW_LIST] = {3, true}, [STEP_HANDLE] = {50, true},    [STEP_REREAD] = {20, true},
    [STEP_CHILD] = {30, true},   [STEP_COMMIT] = {90, false},   [STEP_ABORT] = {20, true},
    [STEP_PREPARE] = {8, true},  [STEP_FLIP] = {8, true},       [STEP_COLLECT_STEP] = {25, true},
    [STEP_COLLECT] = {3, true},  [STEP_CHECKPOINT] = {6, true}, [STEP_SYNC] = {5, true},
    [STEP_WAIT] = {3, true},     [STEP_VERIFY] = {3, true},     [STEP_REOPEN] = {1, true},
    [STEP_CRASH] = {2, true},    [STEP_BACKUP] = {1, true},     [STEP_RESTORE] = {2, true},
};

struct plan plan_draw(uint64_t seed)
{
    struct chance *chance = &(struct chance){~seed};
    struct plan plan = {.seed = seed, .crash_limit = UINT64_MAX};
    plan.steps = (unsigned)PICK(chance, 200, 600, 600, 1500);
    plan.txns = (unsigned)PICK(chance, 1, 2, 2, 3, 3, MAX_TXNS);
    for (size_t step = 0; step < STEP_LIMIT; step++)
        plan.weights[step] = usual[step].weight *
                             (unsigned)(usual[step].is_optional ? PICK(chance, 0, 1, 1, 1, 3) : 1);
    plan.large_percent = (unsigned)PICK(chance, 0, 0, 0, 0, 0, 3, 3, 30);
    plan.volatile_percent = (unsigned)PICK(chance, 0, 30, 30, 60, 80);
    plan.no_sync_percent = (unsigned)PICK(chance, 0, 20, 20, 90);
    plan.heap_lock_percent = (unsigned)PICK(chance, 0, 0, 10, 60);
    plan.reshape_percent = (unsigned)PICK(chance, 0, 0, 10, 50);
    plan.decide_percent = (unsigned)PICK(chance, 1, 3, 20);
    plan.force_permille = (unsigned)PICK(chance, 0, 20, 100, 300);
    plan.checkpoint_permille = (unsigned)PICK(chance, 0, 0, 2, 20);
    plan.crash_permille = plan.large_percent > 10 ? 15 : (unsigned)PICK(chance, 60, 150);
    plan.fault_permille = (unsigned)PICK(chance, 0, 0, 0, 0, 0, 0, 3, 15);
    if (chance_percent(chance, 8))
        plan.capacity_bytes = 700 * KIB + chance_below(chance, 2 * MIB);
    plan.archives = chance_percent(chance, 30);
    plan.wraps_log = chance_percent(chance, 15);
    if (plan.fault_permille == 0 && plan.capacity_bytes == 0)
        plan.recycling = RECYCLE_MIRRORS;
    return plan;
}

struct plan plan_short(uint64_t seed)
{
    struct plan plan = {.seed = seed,
                        .steps = 120,
                        .txns = 2,
                        .large_percent = 5,
                        .volatile_percent = 30,
                        .no_sync_percent = 20,
                        .reshape_percent = 20,
                        .decide_percent = 20,
                        .crash_limit = UINT64_MAX};
    for (size_t step = 0; step < STEP_REOPEN; step++)
        plan.weights[step] = usual[step].weight;
    return plan;
}

/* The two smallest caches are below what a user may ask for, so that small heaps evict too. */
void options_draw(struct options *options, struct chance *chance, bool archives)
{
    options_default(options);
    if (archives)
        strcpy(options->archive, ARCHIVE_PATH);
    options->background = false;
    options->lock_timeout = 0;
    options->cache_bytes = PICK(chance, 128 * KIB, 256 * KIB, MIB, MIB, 256 * MIB);
    options->checkpoint_bytes = PICK(chance, 4 * KIB, 32 * KIB, 256 * KIB, 64 * MIB);
    options->checkpoint_interval = PICK(chance, 0, SECOND, 30 * SECOND);
    options->log_backend =
        (enum log_backend)PICK(chance, LOG_BACKEND_AUTO, LOG_BACKEND_AUTO, LOG_BACKEND_FILE,
                               LOG_BACKEND_FILE, LOG_BACKEND_FILE, LOG_BACKEND_PMEMLOG);
    options->barrier = chance_percent(chance, 50) ? BARRIER_MPROTECT : BARRIER_SOFTWARE;
    options->gc = chance_percent(chance, 60) ? GC_AUTO : GC_MANUAL;
    options->gc_trigger_bytes = PICK(chance, 0, 2 * KIB, 20 * KIB, 200 * KIB);
    options->gc_stress = chance_percent(chance, 15);
}
