/* The driver. It runs this program again for each stage of each engine, so that no engine inherits
 * another's memory or threads, and one can be killed.
 *
 * INTERLEAVED  Every engine does a stage before any does the next, and each repetition starts with
 *              another engine, so a change in the machine's speed falls on all alike.
 * QUIET        A store's files are synced after each stage, so that nobody else waits for them.
 */
#include "results.h"
#include "stage.h"
#include "system.h"

#include <errno.h>
#include <math.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/stat.h>
#include <sys/wait.h>
#include <unistd.h>

/* In a stage's environment: the descriptor of its order. */
#define ORDER_VARIABLE "STABLEHEAP_BENCH_ORDER"
#define MEMORY_SAMPLE_SECONDS 0.01

struct stage {
    const char *name;
    void (*run)(struct job *job);
    enum workload workload;
    enum mode mode;
    unsigned lines; /* that need it; a load is also needed by the stages after it */
};

static const struct stage stages[] = {
    {"load accounts", bank_load, BANK, MODE_LOAD, LINE_BIT(BANK_LOAD) | LINE_BIT(BANK_DISK)},
    {"durable transfers", bank_durable, BANK, MODE_DURABLE,
     LINE_BIT(DURABLE) | LINE_BIT(CONTENDED)},
    {"unsynced transfers", bank_unsynced, BANK, MODE_UNSYNCED,
     LINE_BIT(UNSYNCED) | LINE_BIT(COLLECTING)},
    {"transfers until a kill", bank_kill, BANK, MODE_UNSYNCED, LINE_BIT(RECOVERY)},
    {"recovery", bank_recover, BANK, MODE_DURABLE, LINE_BIT(RECOVERY)},
    {"load parts", parts_load, PARTS, MODE_LOAD, LINE_BIT(PARTS_LOAD) | LINE_BIT(PARTS_DISK)},
    {"use parts", parts_work, PARTS, MODE_DURABLE,
     LINE_BIT(TRAVERSE) | LINE_BIT(LOCKED) | LINE_BIT(READERS) | LINE_BIT(LOOKUP) |
         LINE_BIT(INSERT)},
    {"fill the map", map_load, MAP, MODE_LOAD, LINE_BIT(PUT) | LINE_BIT(MAP_DISK)},
    {"read the map", map_read, MAP, MODE_DURABLE, LINE_BIT(GET) | LINE_BIT(SCAN)},
};

/* One engine's store for one workload, in memory shared with its stages. */
struct order {
    size_t engine;
    size_t stage;
    unsigned repetition;
    bool failed;
    char dir[PATH_BYTES];
    struct board board;
};

struct store {
    int descriptor;
    struct order *order;
};

static volatile sig_atomic_t interrupted;

static bool is_recovery(const struct stage *stage)
{
    return stage->lines == LINE_BIT(RECOVERY);
}

static struct order *order_map(int descriptor)
{
    struct order *order =
        mmap(NULL, sizeof *order, PROT_READ | PROT_WRITE, MAP_SHARED, descriptor, 0);
    if (order == MAP_FAILED)
        die("cannot map a stage's order: %s", strerror(errno));
    return order;
}

/* ---- In a stage's process ---- */

static void carry_out(const struct plan *plan, struct order *order)
{
    const struct stage *stage = &stages[order->stage];
    double adding_seconds = 2 * (2 + LONG_PHASE) * plan->seconds + plan->kill_seconds;
    struct job job = {
        .plan = plan,
        .engine = plan->engines[order->engine],
        .setup = {.dir = order->dir,
                  .workload = stage->workload,
                  .mode = stage->mode,
                  .count = plan_count(plan, stage->workload),
                  .added_limit = (uint64_t)(adding_seconds * (double)MAX_ADDED_PER_SECOND),
                  .cache_bytes = plan_cache_bytes(plan, stage->workload),
                  .small_cache = plan->small_cache,
                  .default_settings = is_recovery(stage) && !plan->small_cache},
        .board = &order->board,
        .seed = order->repetition + 1,
    };
    (job.engine == &bare_engine ? bare_loop : stage->run)(&job);
}

static _Noreturn void become_stage(const struct plan *plan, const struct store *store)
{
    const struct engine *engine = plan->engines[store->order->engine];
    char number[16];
    snprintf(number, sizeof number, "%d", store->descriptor);
    setenv(ORDER_VARIABLE, number, 1);
    if (engine->set_environment)
        engine->set_environment(stages[store->order->stage].mode);
    prctl(PR_SET_PDEATHSIG, SIGKILL);
    execv("/proc/self/exe", plan->arguments);
    die("cannot start a stage: %s", strerror(errno));
}

/* ---- In the driver ---- */

static bool is_wanted(const struct plan *plan, const struct stage *stage)
{
    unsigned lines = stage->lines;
    if (stage->mode == MODE_LOAD)
        lines |= LINE_BIT(BANK_MEMORY) << stage->workload;
    for (size_t i = 0; i < COUNT_OF(stages) && stage->mode == MODE_LOAD; i++)
        if (stages[i].workload == stage->workload)
            lines |= stages[i].lines;
    return (plan->lines & lines) != 0;
}

static bool takes_part(const struct plan *plan, const struct engine *engine,
                       const struct stage *stage)
{
    if (engine == &bare_engine)
        return stage->run == bank_durable && plan_has(plan, LINE_DURABLE);
    if (stage->run == bank_unsynced && !plan_has(plan, LINE_UNSYNCED))
        return engine->start_collection != NULL;
    if (engine->is_volatile)
        return stage->run == bank_unsynced || stage->run == parts_work;
    return stage->workload != MAP || engine->put != NULL;
}

/* Gives the wait status. */
static int await(pid_t child, uint64_t *peak_bytes)
{
    for (int status;;) {
        pid_t ended = waitpid(child, &status, peak_bytes ? WNOHANG : 0);
        if (ended == child)
            return status;
        if (ended < 0 && errno != EINTR)
            die("cannot wait for a stage: %s", strerror(errno));
        if (interrupted)
            kill(child, SIGKILL);
        if (!peak_bytes)
            continue;
        uint64_t bytes = process_memory_bytes(child);
        *peak_bytes = bytes > *peak_bytes ? bytes : *peak_bytes;
        sleep_seconds(MEMORY_SAMPLE_SECONDS);
    }
}

static bool ended_well(const struct order *order, int status)
{
    if (stages[order->stage].run == bank_kill)
        return order->board.awaits_kill && WIFSIGNALED(status) && WTERMSIG(status) == SIGKILL;
    return WIFEXITED(status) && WEXITSTATUS(status) == 0;
}

static void run_stage(const struct plan *plan, const struct store *store)
{
    struct order *order = store->order;
    const struct stage *stage = &stages[order->stage];
    const struct engine *engine = plan->engines[order->engine];
    double *values = order->board.values;
    enum line memory = (enum line)(LINE_BANK_MEMORY + (int)stage->workload);
    bool watches_memory = plan_has(plan, memory) && !is_recovery(stage) && engine != &bare_engine;

    pid_t child = fork();
    if (child < 0)
        die("cannot fork: %s", strerror(errno));
    if (child == 0)
        become_stage(plan, store);
    uint64_t peak_bytes = 0;
    int status = await(child, watches_memory ? &peak_bytes : NULL);
    order->failed = !ended_well(order, status);
    if (order->failed && !interrupted)
        fprintf(stderr, "bench: %s failed in \"%s\", repetition %u: %s\n", engine->title,
                stage->name, order->repetition + 1,
                WIFSIGNALED(status) ? strsignal(WTERMSIG(status)) : "see above");
    if (order->failed || stage->run == bank_kill)
        return;

    tree_sync(order->dir);
    if (watches_memory)
        values[memory] = fmax(values[memory], (double)peak_bytes / MIB);
    if (stage->mode == MODE_LOAD && !engine->has_fixed_size)
        values[LINE_BANK_DISK + (int)stage->workload] =
            (double)tree_allocated_bytes(order->dir) / MIB;
}

static struct store store_make(const struct plan *plan, const char *run_dir, size_t engine,
                               unsigned repetition)
{
    int descriptor = memfd_create("order", 0);
    if (descriptor < 0 || ftruncate(descriptor, sizeof(struct order)) != 0)
        die("cannot make a stage's order: %s", strerror(errno));
    struct order *order = order_map(descriptor);
    order->engine = engine;
    order->repetition = repetition;
    for (size_t i = 0; i < LINE_COUNT; i++)
        order->board.values[i] = NAN;
    path_join(order->dir, run_dir, plan->engines[engine]->name);
    if (mkdir(order->dir, 0700) != 0)
        die("%s: %s", order->dir, strerror(errno));
    return (struct store){descriptor, order};
}

/* False if the store failed, and then none of its figures count. */
static bool store_finish(const struct store *store, struct results *results)
{
    struct order *order = store->order;
    bool sound = !order->failed;
    for (enum line line = 0; line < LINE_COUNT && sound; line++)
        if (plan_has(results->plan, line) && !isnan(order->board.values[line]))
            samples_add(&results->samples[order->engine][line], order->board.values[line]);
    tree_remove(order->dir);
    munmap(order, sizeof *order);
    close(store->descriptor);
    return sound;
}

/* Runs a range of stages on every engine in turn. */
static void run_stages(const struct plan *plan, const struct store *stores, size_t engine_count,
                       unsigned repetition, size_t first, size_t end)
{
    for (size_t turn = 0; turn < engine_count; turn++) {
        size_t engine = (turn + repetition) % engine_count;
        struct order *order = stores[engine].order;
        for (order->stage = first; order->stage < end; order->stage++)
            if (!order->failed && !interrupted &&
                takes_part(plan, plan->engines[engine], &stages[order->stage]))
                run_stage(plan, &stores[engine]);
    }
}

static bool run_workload(struct results *results, const char *run_dir, enum workload workload,
                         unsigned repetition)
{
    const struct plan *plan = results->plan;
    size_t engine_count = plan->engine_count;
    struct store stores[MAX_ENGINES] = {0};
    for (size_t i = 0; i < engine_count; i++)
        stores[i] = store_make(plan, run_dir, i, repetition);
    for (size_t first = 0, end; first < COUNT_OF(stages); first = end) {
        /* A recovery follows its kill at once, as a restart would. */
        end = first + (stages[first].run == bank_kill ? 2 : 1);
        if (stages[first].workload != workload || !is_wanted(plan, &stages[first]))
            continue;
        double began = now_seconds();
        run_stages(plan, stores, engine_count, repetition, first, end);
        if (!plan->smoke)
            fprintf(stderr, "%u/%u %s: %.1f s\n", repetition + 1, plan->repetitions,
                    stages[end - 1].name, now_seconds() - began);
    }
    bool sound = true;
    for (size_t i = 0; i < engine_count; i++)
        sound &= store_finish(&stores[i], results);
    return sound;
}

static void interrupt(int signal_number)
{
    interrupted = signal_number;
}

static int drive(const struct plan *plan)
{
    struct results results = {.plan = plan};
    char run_dir[PATH_BYTES];
    path_join(run_dir, plan->dir, "bench-XXXXXX");
    if (!mkdtemp(run_dir))
        die("cannot make a directory in %s: %s", plan->dir, strerror(errno));
    struct sigaction action = {.sa_handler = interrupt};
    sigaction(SIGINT, &action, NULL);
    sigaction(SIGTERM, &action, NULL);

    bool sound = true;
    for (unsigned repetition = 0; repetition < plan->repetitions && !interrupted; repetition++)
        for (enum workload workload = 0; workload < WORKLOAD_COUNT && !interrupted; workload++)
            sound &= run_workload(&results, run_dir, workload, repetition);
    tree_remove(run_dir);
    if (interrupted)
        return 128 + interrupted;

    if (!plan->smoke)
        report_print(&results);
    if (plan->chart_path)
        chart_write(&results, plan->chart_path);
    puts(sound ? "\nEvery answer was right."
               : "\nSome stages FAILED, and their figures are left out.");
    return !sound;
}

int main(int argc, char **argv)
{
    struct plan plan;
    plan_read(argc, argv, &plan);
    const char *descriptor = getenv(ORDER_VARIABLE);
    if (!descriptor)
        return drive(&plan);
    carry_out(&plan, order_map((int)strtol(descriptor, NULL, 10)));
    return 0;
}
