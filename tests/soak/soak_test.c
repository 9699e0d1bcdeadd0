/* Sixteen threads, a small cache, both collectors, checkpoints and random kills.
 *
 * A kill resets whatever leaks in memory, so the middle third of the run is one process's life.
 *
 * STABLEHEAP_SOAK_SECONDS       how long; levels are judged from LEVEL_MIN_SECONDS on
 * STABLEHEAP_SOAK_BUSY_PERCENT  the share of the time in which the threads work, all at once
 */
#include "base/bits.h"
#include "host/usage.h"
#include "os/thread.h"
#include "soak/work.h"
#include "support/program.h"

#include <inttypes.h>
#include <stdlib.h>
#include <unistd.h>

enum { LEVEL_MIN_SECONDS = 120, SAMPLES = 1024, LOOKS_PER_BURST = 4 };

#define BURST_PERIOD (400 * MILLISECOND)
#define SHORT_LIFE_MAX (4 * SECOND)

static const char *const COUNTERS[] = {
    "txn.commits",      "lock.deadlocks", "gc.flips",        "gc.volatile_collections",
    "checkpoint.count", "gc.traps",       "pager.evictions", "recovery.undone"};

/* Shared by the watcher and the processes that it kills. */
struct soak {
    struct ledger ledger;
    _Atomic uint64_t totals[COUNT_OF(COUNTERS)];
    _Atomic uint64_t recoveries;
    uint64_t lives, busy_percent;
    bool is_long_life;
};

enum gauge { MEMORY_KIB, MAPPINGS, DESCRIPTORS, DISK_KIB, GAUGES };

struct series {
    uint64_t values[GAUGES][SAMPLES];
    size_t count;
};

static struct soak *soak;

static void *work(void *arg)
{
    for (;;) {
        nanos_t phase = clock_now() % BURST_PERIOD;
        if (phase >= BURST_PERIOD / 100 * soak->busy_percent)
            test_sleep_us((BURST_PERIOD - phase) / 1000);
        work_once(arg);
    }
    return NULL;
}

static void add_up_counters(sh_heap *heap, uint64_t seen[])
{
    for (size_t i = 0; i < COUNT_OF(COUNTERS); i++) {
        uint64_t value = counter_of(heap, COUNTERS[i]);
        soak->totals[i] += value - seen[i];
        seen[i] = value;
    }
}

static void live(void *arg)
{
    (void)arg;
    struct prng prng = prng_start(soak->lives * (WORKERS + 1) + WORKERS);
    char options[256];
    snprintf(options, sizeof options,
             "cache-size=1M,gc-trigger=3M,checkpoint-bytes=2M,checkpoint-interval=2s,barrier=%s",
             soak->is_long_life || prng_below(&prng, 4) > 0 ? "mprotect" : "software");
    sh_heap *heap = open_heap(options);
    work_recover(heap, &soak->ledger);
    soak->recoveries++;

    static struct worker workers[WORKERS];
    for (unsigned i = 0; i < WORKERS; i++) {
        workers[i] =
            (struct worker){heap, &soak->ledger, i, prng_start(soak->lives * (WORKERS + 1) + i),
                            soak->ledger.started[i]};
        pthread_t thread;
        CHECK(pthread_create(&thread, NULL, work, &workers[i]) == 0);
    }
    for (uint64_t seen[COUNT_OF(COUNTERS)] = {0};;) {
        add_up_counters(heap, seen);
        test_sleep_us(BURST_PERIOD / LOOKS_PER_BURST / 1000);
        uint64_t chance = prng_below(&prng, 200);
        if (chance < 3)
            CHECK_OK(chance == 0   ? sh_verify(heap)
                     : chance == 1 ? sh_checkpoint(heap)
                                   : sh_collect_start(heap));
    }
}

static void sample(struct series *series, pid_t child)
{
    size_t at = series->count++;
    series->values[MEMORY_KIB][at] = usage_status(child, "VmRSS:");
    series->values[MAPPINGS][at] = usage_mappings(child);
    series->values[DESCRIPTORS][at] = usage_descriptors(child);
    series->values[DISK_KIB][at] = usage_disk_bytes(test_heap_dir()) / KIB;
}

static void live_long(struct series *series, nanos_t duration)
{
    uint64_t recoveries = soak->recoveries;
    soak->is_long_life = true;
    pid_t child = child_start(live, NULL);
    while (soak->recoveries == recoveries && usage_status(child, "VmRSS:") > 0)
        test_sleep_us(1000);
    for (nanos_t end = clock_now() + duration; clock_now() < end && series->count < SAMPLES;) {
        test_sleep_us(max_u64(duration / SAMPLES, 50 * MILLISECOND) / 1000);
        sample(series, child);
    }
    child_kill(child);
    soak->is_long_life = false;
    soak->lives++;
}

/* Most kills come in a burst of work, and some in recovery. */
static void live_briefly(struct prng *prng, nanos_t duration)
{
    for (nanos_t end = clock_now() + duration; clock_now() < end; soak->lives++) {
        pid_t child = child_start(live, NULL);
        nanos_t kill_at = clock_now() + prng_below(prng, min_u64(SHORT_LIFE_MAX, duration / 2));
        if (prng_below(prng, 8) == 0)
            kill_at = clock_now() + prng_below(prng, 50 * MILLISECOND);
        else
            kill_at += BURST_PERIOD - kill_at % BURST_PERIOD +
                       prng_below(prng, BURST_PERIOD / 100 * soak->busy_percent);
        nanos_t now = clock_now();
        test_sleep_us((max_u64(kill_at, now) - now) / 1000);
        child_kill(child);
    }
}

static int compare(const void *a, const void *b)
{
    return (*(const uint64_t *)a > *(const uint64_t *)b) -
           (*(const uint64_t *)a < *(const uint64_t *)b);
}

/* The first quarter is for warming up, and the last is held to the second. */
static void judge_levels(struct series *series, bool strictly)
{
    static const char *const names[] = {"memory, KiB", "mappings", "descriptors", "disk, KiB"};
    size_t quarter = series->count / 4;
    for (size_t gauge = 0; gauge < GAUGES && quarter > 0; gauge++) {
        uint64_t medians[4];
        printf("%-12s median and peak of each quarter:", names[gauge]);
        for (size_t i = 0; i < 4; i++) {
            uint64_t *values = series->values[gauge] + i * quarter;
            qsort(values, quarter, sizeof *values, compare);
            medians[i] = values[quarter / 2];
            printf("  %" PRIu64 " %" PRIu64, medians[i], values[quarter - 1]);
        }
        printf("\n");
        if (strictly && medians[3] > medians[1] + medians[1] / 4 + 4)
            FAIL_TEST("%s grew from %" PRIu64 " to %" PRIu64, names[gauge], medians[1], medians[3]);
    }
}

static void report_totals(bool strictly)
{
    printf("kills %" PRIu64 ", recoveries checked %" PRIu64 "\n", soak->lives, soak->recoveries);
    for (size_t i = 0; i < COUNT_OF(COUNTERS); i++) {
        printf("%s %" PRIu64 "\n", COUNTERS[i], soak->totals[i]);
        CHECK(soak->totals[i] > 0 || !strictly);
    }
}

static void kills_lose_nothing_and_usage_stays_level(void)
{
    static struct series series;
    uint64_t seconds = test_setting("STABLEHEAP_SOAK_SECONDS", 3);
    bool strictly = seconds >= LEVEL_MIN_SECONDS;
    if (strictly)
        alarm((unsigned)(2 * seconds));
    soak = child_shared(sizeof *soak);
    soak->busy_percent = test_setting("STABLEHEAP_SOAK_BUSY_PERCENT", 50);
    CHECK(seconds > 0 && soak->busy_percent > 0 && soak->busy_percent <= 100);
    sh_heap *heap = open_heap(NULL);
    work_create(heap);
    close_heap(heap);

    struct prng prng = prng_start(UINT32_MAX);
    live_briefly(&prng, seconds * SECOND / 3);
    live_long(&series, seconds * SECOND / 3);
    live_briefly(&prng, seconds * SECOND / 3);
    uint64_t last_disk_kib = usage_disk_bytes(test_heap_dir()) / KIB;
    printf("disk after the last kill, KiB: %" PRIu64 "\n", last_disk_kib);
    report_totals(strictly);
    judge_levels(&series, strictly);
    if (strictly) /* against the sorted second quarter's peak */
        CHECK(last_disk_kib <= 2 * series.values[DISK_KIB][series.count / 4 * 2 - 1]);

    program_run(0, COMMAND("stableheap", "check", test_heap_dir()));
    heap = open_heap(NULL);
    work_recover(heap, &soak->ledger);
    close_heap(heap);
    fputs(program_run(0, COMMAND("stableheap", "check", test_heap_dir())), stdout);
}

int main(int argc, char **argv)
{
    static const struct test tests[] = {TEST(kills_lose_nothing_and_usage_stays_level)};
    return RUN_TESTS(argc, argv, tests);
}
