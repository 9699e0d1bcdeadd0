/* The stages of debit-credit. The board's totals follow every transfer, and each stage audits the
 * store against them at both ends. The first audit also fills the cache. */
#include "stage.h"
#include "system.h"

#include <inttypes.h>
#include <stdatomic.h>

/* Enough that reading the clock between steps costs nothing beside them. */
enum { UNSYNCED_STEP = 16 };

#define WATCH_SECONDS 0.001

static void model_transfer(struct totals *totals, const struct transfer *transfer)
{
    for (size_t i = 0; i < LEDGER_COUNT; i++)
        totals->balances[i] += (uint64_t)transfer->amount * (transfer->ids[i] + 1);
    totals_add_history(totals, transfer->ids, transfer->amount);
}

static void expect_totals(const struct job *job, const struct totals *found)
{
    const struct totals *expected = &job->board->totals;
    expect("counting balances", found->balance_count,
           job->setup.count + TELLER_COUNT + BRANCH_COUNT);
    expect("counting history", found->history_count, expected->history_count);
    expect("summing history", found->history, expected->history);
    expect("summing accounts", found->balances[ACCOUNTS], expected->balances[ACCOUNTS]);
    expect("summing tellers", found->balances[TELLERS], expected->balances[TELLERS]);
    expect("summing branches", found->balances[BRANCHES], expected->balances[BRANCHES]);
}

static void audit(const struct job *job)
{
    struct totals found = {0};
    job->engine->audit(&found);
    expect_totals(job, &found);
}

static void open_audited(const struct job *job)
{
    job->engine->open(&job->setup);
    if (job->engine->is_volatile)
        job->engine->load_bank();
    audit(job);
}

static void close_audited(const struct job *job)
{
    audit(job);
    job->engine->close();
}

static void transfer_one(struct worker *worker)
{
    struct transfer transfer;
    transfer_make(&worker->random, worker->job->setup.count, &transfer);
    worker->job->engine->transfer(worker->thread, &transfer);
}

static void model_one(struct worker *worker)
{
    struct transfer transfer;
    transfer_make(&worker->random, worker->job->setup.count, &transfer);
    model_transfer(&worker->job->board->totals, &transfer);
}

static void transfer_several(struct worker *worker)
{
    for (size_t i = 0; i < UNSYNCED_STEP; i++)
        transfer_one(worker);
}

static void model_several(struct worker *worker)
{
    for (size_t i = 0; i < UNSYNCED_STEP; i++)
        model_one(worker);
}

static void load(const struct job *job)
{
    job->engine->load_bank();
}

void bank_load(struct job *job)
{
    job->engine->open(&job->setup);
    phase_load(job, LINE_BANK_LOAD, load);
    close_audited(job);
}

void bank_durable(struct job *job)
{
    struct phase phase = {LINE_DURABLE, 1, job->plan->seconds, 1, true, transfer_one, model_one};
    open_audited(job);
    phase_run(job, &phase);
    phase.line = LINE_CONTENDED;
    phase.thread_count = MAX_THREADS;
    phase_run(job, &phase);
    close_audited(job);
}

/* ---- Unsynced, and beside a collection ---- */

struct watch {
    const struct engine *engine;
    atomic_bool stopping;
    uint64_t started_count;
    double active_share;
};

static void *keep_collecting(void *context)
{
    struct watch *watch = context;
    while (!watch->stopping) {
        if (!watch->engine->is_collecting()) {
            watch->engine->start_collection();
            watch->started_count++;
        }
        sleep_seconds(WATCH_SECONDS);
    }
    return NULL;
}

/* On a thread of its own, so that it also sees the time that a start takes. */
static void *sample_collecting(void *context)
{
    struct watch *watch = context;
    double began = now_seconds(), last = began, active_seconds = 0;
    do {
        sleep_seconds(WATCH_SECONDS);
        double now = now_seconds();
        active_seconds += watch->engine->is_collecting() ? now - last : 0;
        last = now;
    } while (!watch->stopping);
    watch->active_share = active_seconds / (last - began);
    return NULL;
}

static void run_collecting(const struct job *job, const struct phase *phase)
{
    struct watch watch = {.engine = job->engine, .started_count = 1};
    job->engine->start_collection();
    pthread_t starter = start_thread(keep_collecting, &watch);
    pthread_t sampler = start_thread(sample_collecting, &watch);
    phase_run(job, phase);
    watch.stopping = true;
    pthread_join(sampler, NULL);
    pthread_join(starter, NULL);
    job->board->values[LINE_ACTIVE] = 100 * watch.active_share;
    job->board->values[LINE_COLLECTIONS] = (double)watch.started_count;
}

void bank_unsynced(struct job *job)
{
    struct phase phase = {LINE_UNSYNCED, 1,    job->plan->seconds * LONG_PHASE,
                          UNSYNCED_STEP, true, transfer_several,
                          model_several};
    open_audited(job);
    phase_run(job, &phase);
    phase.line = LINE_COLLECTING;
    if (job->engine->start_collection && plan_has(job->plan, LINE_COLLECTING))
        run_collecting(job, &phase);
    close_audited(job);
}

/* ---- Recovery ---- */

void bank_kill(struct job *job)
{
    struct worker worker = {.job = job, .random = job->seed};
    open_audited(job);
    job->board->awaits_kill = true;
    kill_self_after(job->plan->kill_seconds);
    for (;; job->board->acknowledged++)
        transfer_one(&worker);
}

/* What is left must be the first so many of the killed stage's transfers, each of them whole. */
void bank_recover(struct job *job)
{
    struct worker first = {.job = job, .random = ~job->seed}, first_again = first;
    double began = now_seconds();
    job->engine->open(&job->setup);
    transfer_one(&first);
    job->board->values[LINE_RECOVERY] = 1000 * (now_seconds() - began);
    model_one(&first_again);

    struct totals found = {0};
    job->engine->audit(&found);
    uint64_t kept = found.history_count - job->board->totals.history_count;
    if (kept > job->board->acknowledged + 1 || (kept == 0 && job->plan->kill_seconds >= 2))
        die("wrong answer: recovery kept %" PRId64 " of %" PRIu64 " transfers", (int64_t)kept,
            job->board->acknowledged);
    struct worker killed = {.job = job, .random = job->seed};
    for (uint64_t i = 0; i < kept; i++)
        model_one(&killed);
    expect_totals(job, &found);
    job->engine->close();
}
