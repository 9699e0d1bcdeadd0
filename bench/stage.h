/* A stage is what one process does with one open store: a load, or a few timed phases.
 *
 * CHECKED  A stage compares what the engine answered with what the data implies, outside the timed
 *          part, and dies if they differ. The figures of a stage that died are thrown away.
 */
#ifndef BENCH_STAGE_H
#define BENCH_STAGE_H

#include "plan.h"

/* Shared between the driver and the stages of one store. */
struct board {
    double values[LINE_COUNT]; /* NAN: not measured */
    struct totals totals;      /* what the bank should hold */
    uint64_t acknowledged;     /* transfers before the kill, or parts inserted */
    bool awaits_kill;
};

struct job {
    const struct plan *plan;
    const struct engine *engine;
    struct setup setup;
    struct board *board;
    uint64_t seed; /* the same for every engine in a repetition */
};

/* Each opens and closes the store. */
void bank_load(struct job *job);
void bank_durable(struct job *job);
void bank_unsynced(struct job *job);
void bank_kill(struct job *job);
void bank_recover(struct job *job);
void bare_loop(struct job *job);
void parts_load(struct job *job);
void parts_work(struct job *job);
void map_load(struct job *job);
void map_read(struct job *job);

/* ---- Phases ---- */

enum {
    BATCH_COUNT = 1000,            /* lookups, gets or puts in a transaction */
    MAX_ADDED_PER_SECOND = 5000000 /* a phase that adds records ends early at this many */
};

/* Unsynced phases are this many times longer, to take in checkpoints and whole collections. */
#define LONG_PHASE 3.0

struct worker {
    _Alignas(128) const struct job *job;
    unsigned thread;
    uint64_t random;
    uint64_t answer; /* summed over steps */
    uint64_t step_count;
};

struct phase {
    enum line line;
    unsigned thread_count;
    double seconds;
    uint64_t units_per_step;
    bool adds_records;
    void (*step)(struct worker *worker);

    /* Does a step on the data alone. It is given each worker's steps again afterwards, and must
     * come to the same answer. NULL if a step has no answer, or checks its own. */
    void (*model_step)(struct worker *worker);
};

/* If the plan has the line, runs steps for the time of the phase, and posts units a second. */
void phase_run(const struct job *job, const struct phase *phase);

/* Runs load and the engine's flush in a new store, and posts records a second. */
void phase_load(const struct job *job, enum line line, void (*load)(const struct job *job));

void expect(const char *what, uint64_t answer, uint64_t expected);

#endif
