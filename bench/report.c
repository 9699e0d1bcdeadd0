/* Prints a run as Markdown: the figures, stableheap's ratios, and the targets. */
#include "results.h"

#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/utsname.h>
#include <unistd.h>

#define MEMORY_ALLOWANCE_MIB 64.0
#define LEAST_ACTIVE_PERCENT 90.0

enum rival { ENGINE, BEST_PEER, BEST_SAFE_PEER, OWN_LINE };

/* stableheap's figure over its rival's is at least the ratio, or at most where less is better. */
struct target {
    enum line line;
    enum rival rival;
    double ratio; /* 0: shown, with no target */
    const char *engine_name;
    enum line own_line;
};

static const struct target targets[] = {
    {LINE_DURABLE, ENGINE, 0.9, .engine_name = "bare"},
    {LINE_DURABLE, BEST_PEER, .ratio = 1},
    {LINE_CONTENDED, BEST_PEER, .ratio = 2},
    {LINE_CONTENDED, OWN_LINE, 6, .own_line = LINE_DURABLE},
    {LINE_UNSYNCED, BEST_PEER, .ratio = 1.5},
    {LINE_UNSYNCED, BEST_SAFE_PEER, .ratio = 0},
    {LINE_TRAVERSE, ENGINE, 0.5, .engine_name = "malloc"},
    {LINE_TRAVERSE, ENGINE, 10, .engine_name = "lmdb"},
    {LINE_TRAVERSE, ENGINE, 1, .engine_name = "pmemobj"},
    {LINE_LOCKED, ENGINE, 3, .engine_name = "lmdb"},
    {LINE_READERS, OWN_LINE, 1.7, .own_line = LINE_LOCKED},
    {LINE_LOOKUP, ENGINE, 3, .engine_name = "lmdb"},
    {LINE_INSERT, BEST_PEER, .ratio = 1},
    {LINE_BANK_LOAD, BEST_PEER, .ratio = 1},
    {LINE_PARTS_LOAD, BEST_PEER, .ratio = 1},
    {LINE_GET, ENGINE, 1, .engine_name = "lmdb"},
    {LINE_SCAN, ENGINE, 1, .engine_name = "lmdb"},
    {LINE_PUT, BEST_PEER, .ratio = 1},
    {LINE_BANK_DISK, ENGINE, 2, .engine_name = "sqlite"},
    {LINE_PARTS_DISK, ENGINE, 2, .engine_name = "sqlite"},
    {LINE_MAP_DISK, ENGINE, 2, .engine_name = "sqlite"},
    {LINE_RECOVERY, ENGINE, 0.2, .engine_name = "bdb"},
    {LINE_RECOVERY, ENGINE, 0.2, .engine_name = "wiredtiger"},
    {LINE_COLLECTING, OWN_LINE, 0.7, .own_line = LINE_UNSYNCED},
};

static double own(const struct results *results, enum line line)
{
    return results_median(results, &stableheap_engine, line);
}

static bool is_better(enum line line, double value, double other)
{
    return line_texts[line].more_is_better ? value > other : value < other;
}

static void print_conditions(const struct plan *plan)
{
    struct utsname system;
    uname(&system);
    printf("%s %s, %s, %ld cores.", system.sysname, system.release, system.machine,
           sysconf(_SC_NPROCESSORS_ONLN));
    for (size_t i = 0; i < plan->engine_count; i++)
        if (plan->engines[i]->version)
            printf(" %s %s.", plan->engines[i]->title, plan->engines[i]->version());
    printf("\n%u accounts, %u parts and %u keys, with caches of %.1f, %.1f and %.1f MiB.\n",
           plan_count(plan, BANK), plan_count(plan, PARTS), plan_count(plan, MAP),
           (double)plan_cache_bytes(plan, BANK) / MIB, (double)plan_cache_bytes(plan, PARTS) / MIB,
           (double)plan_cache_bytes(plan, MAP) / MIB);
    printf("Phases of %g s; a kill after %g s. Medians of %u, ± half the range.\n", plan->seconds,
           plan->kill_seconds, plan->repetitions);
    const char *options = getenv("STABLEHEAP_OPTIONS");
    if (options && *options)
        printf("STABLEHEAP_OPTIONS was `%s`.\n", options);
}

static void print_heading(const struct plan *plan, const char *corner, size_t first_engine)
{
    printf("\n| %s |", corner);
    for (size_t i = first_engine; i < plan->engine_count; i++)
        printf(" %s |", plan->engines[i]->title);
    printf("\n|---|");
    for (size_t i = first_engine; i < plan->engine_count; i++)
        printf("--:|");
    putchar('\n');
}

static void print_figures(const struct results *results)
{
    const struct plan *plan = results->plan;
    print_heading(plan, "work", 0);
    for (enum line line = 0; line < LINE_COUNT; line++) {
        if (!plan_has(plan, line))
            continue;
        printf("| %s (%s) |", line_texts[line].title, line_texts[line].unit);
        for (size_t i = 0; i < plan->engine_count; i++) {
            double median = results_median(results, plan->engines[i], line);
            if (!isnan(median))
                printf(" %s", figure_of(median).text);
            if (!isnan(median) && plan->repetitions > 1)
                printf(" ±%.0f%%", 100 * results_spread(results, plan->engines[i], line));
            printf(" |");
        }
        putchar('\n');
    }
}

static void print_ratios(const struct results *results)
{
    const struct plan *plan = results->plan;
    print_heading(plan, "stableheap's figure over that of (bold where it loses)", 1);
    for (enum line line = 0; line < LINE_COUNT; line++) {
        bool is_own = line == LINE_COLLECTING || line == LINE_ACTIVE || line == LINE_COLLECTIONS;
        if (is_own || isnan(own(results, line)))
            continue;
        printf("| %s |", line_texts[line].title);
        for (size_t i = 1; i < plan->engine_count; i++) {
            double ratio = own(results, line) / results_median(results, plan->engines[i], line);
            const char *mark = is_better(line, 1, ratio) ? "**" : "";
            if (!isnan(ratio))
                printf(" %s%s%s", mark, figure_of(ratio).text, mark);
            printf(" |");
        }
        putchar('\n');
    }
}

static bool is_rival(const struct target *target, const struct engine *engine)
{
    if (target->rival == ENGINE)
        return strcmp(engine->name, target->engine_name) == 0;
    return engine->is_peer && !(target->rival == BEST_SAFE_PEER && engine->unsynced_is_unsafe);
}

/* NULL if none was measured. */
static const struct engine *best_rival(const struct results *results, const struct target *target)
{
    const struct engine *best = NULL;
    for (size_t i = 0; i < results->plan->engine_count; i++) {
        const struct engine *engine = results->plan->engines[i];
        double median = results_median(results, engine, target->line);
        if (is_rival(target, engine) && !isnan(median) &&
            (!best || is_better(target->line, median, results_median(results, best, target->line))))
            best = engine;
    }
    return best;
}

static const char *verdict(bool met)
{
    return met ? "met" : "**missed**";
}

static void print_target(const struct results *results, const struct target *target)
{
    static const char *const roles[] = {
        [ENGINE] = "",
        [BEST_PEER] = "best peer: ",
        [BEST_SAFE_PEER] = "best peer that a power cut cannot ruin: ",
        [OWN_LINE] = "its own ",
    };
    bool is_own = target->rival == OWN_LINE;
    const struct engine *rival = is_own ? &stableheap_engine : best_rival(results, target);
    enum line line = target->line, rival_line = is_own ? target->own_line : line;
    double ratio = own(results, line) / results_median(results, rival, rival_line);
    if (!rival || isnan(ratio))
        return;
    printf("| %s | %s%s | %s |", line_texts[line].title, roles[target->rival],
           is_own ? line_texts[rival_line].title : rival->title, figure_of(ratio).text);
    if (target->ratio > 0)
        printf(" %s %g | %s |\n", line_texts[line].more_is_better ? "≥" : "≤", target->ratio,
               verdict(!is_better(line, target->ratio, ratio)));
    else
        puts(" | |");
}

static void print_targets(const struct results *results)
{
    const struct plan *plan = results->plan;
    puts("\n| work | against | ratio | target | |\n|---|---|--:|--:|---|");
    for (size_t i = 0; i < COUNT_OF(targets) && !plan->small_cache; i++)
        print_target(results, &targets[i]);

    double active = own(results, LINE_ACTIVE);
    if (!isnan(active))
        printf("| %s | the whole phase | %.2f | ≥ %g | %s |\n", line_texts[LINE_ACTIVE].title,
               active / 100, LEAST_ACTIVE_PERCENT / 100, verdict(active >= LEAST_ACTIVE_PERCENT));

    for (enum workload workload = 0; workload < WORKLOAD_COUNT; workload++) {
        enum line line = (enum line)(LINE_BANK_MEMORY + (int)workload);
        double limit_mib = (double)plan_cache_bytes(plan, workload) / MIB + MEMORY_ALLOWANCE_MIB;
        double ratio = own(results, line) / limit_mib;
        if (!isnan(ratio))
            printf("| %s | the cache and %g MiB | %.2f | ≤ 1 | %s |\n", line_texts[line].title,
                   MEMORY_ALLOWANCE_MIB, ratio, verdict(ratio <= 1));
    }

    size_t peer_count = 0;
    for (size_t i = 0; i < plan->engine_count; i++)
        peer_count += plan->engines[i]->is_peer;
    if (peer_count < PEER_COUNT && !plan->small_cache)
        printf("\nOnly %zu of the %d peers ran.\n", peer_count, PEER_COUNT);
}

void report_print(const struct results *results)
{
    print_conditions(results->plan);
    print_figures(results);
    if (results->plan->engines[0] != &stableheap_engine)
        return;
    if (results->plan->engine_count > 1)
        print_ratios(results);
    print_targets(results);
}
