/* One seeded workload on a simulated disk, crashed and checked at many points.
 *
 * A plan, drawn from the seed, gives the odds of each kind of step. Each step is applied both to a
 * real heap and to a model (model.h). Up to MAX_TXNS transactions, called actors, take turns on one
 * thread. A crash copies the disk as a power cut might leave it, and the heap recovered from the
 * copy must match a state that the model allows. A process runs one workload at a time.
 */
#ifndef CRASHTEST_WORKLOAD_H
#define CRASHTEST_WORKLOAD_H

#include "crashtest/recycler.h"
#include "crashtest/sim/sim.h"
#include "pager/phase.h"

/* Where a crash came: one of the engine's phases, or one of these. */
enum {
    PLACE_CREATION = PHASE_LIMIT,
    PLACE_ARCHIVE,
    PLACE_BACKUP,
    PLACE_RESTORE,
    PLACE_ELSEWHERE,
    PLACE_LIMIT
};

const char *place_name(unsigned place);

#define TALLIES(X)                                                                                 \
    X(crashes, "crashes")                                                                          \
    X(kills, "of them kills that kept the page cache")                                             \
    X(in_collection, "recovered into a collection")                                                \
    X(with_losers, "rolled a transaction back")                                                    \
    X(with_prepared, "kept a prepared transaction")                                                \
    X(read_only, "were first opened read-only")                                                    \
    X(unfinished, "left a copy unfinished, which was refused")                                     \
    X(restarts, "were followed by more work")                                                      \
    X(backups, "backups")                                                                          \
    X(restores, "restores from a backup and the archive")                                          \
    X(to_lsn, "of them to an LSN")                                                                 \
    X(replacements, "of them took the heap's place")                                               \
    X(workloads, "workloads")                                                                      \
    X(commits, "commits")                                                                          \
    X(calls, "I/O calls")                                                                          \
    X(faults, "of them failed or cut short")                                                       \
    X(allocations, "allocations")                                                                  \
    X(refusals, "calls refused for want of memory")

#define TALLY_FIELD(name, text) _Atomic uint64_t name;

/* The counts that the command reports. They are atomic because the parent process reads them while
 * a worker runs. */
struct tally {
    TALLIES(TALLY_FIELD)
    _Atomic uint64_t by_place[PLACE_LIMIT];
};

enum step {
    STEP_READ,
    STEP_WRITE,
    STEP_NEW,
    STEP_NEW_LIST,
    STEP_HANDLE,
    STEP_REREAD,
    STEP_CHILD,
    STEP_COMMIT,
    STEP_ABORT,
    STEP_PREPARE,
    STEP_FLIP,
    STEP_COLLECT_STEP,
    STEP_COLLECT,
    STEP_CHECKPOINT,
    STEP_SYNC,
    STEP_WAIT,
    STEP_VERIFY,
    STEP_REOPEN,
    STEP_CRASH,
    STEP_BACKUP,
    STEP_RESTORE,
    STEP_WRAP,
    STEP_LIMIT
};

/* Everything that decides a workload. */
struct plan {
    uint64_t seed;
    unsigned steps, txns;
    unsigned weights[STEP_LIMIT];
    unsigned large_percent;    /* of new objects */
    unsigned volatile_percent; /* of the roots that are used */
    unsigned no_sync_percent, heap_lock_percent, reshape_percent;
    unsigned decide_percent; /* of a prepared transaction's turns */
    bool archives;
    bool wraps_log; /* once, the log is padded until it reuses a segment */

    /* The odds, at each pause between two actions, of forcing the log or taking a checkpoint as
     * another thread might. */
    unsigned force_permille, checkpoint_permille;

    unsigned crash_permille; /* of the crash points, before each place's own weight */
    bool crashes_at_every_call;
    uint64_t crash_limit; /* it stops once the tally has this many */

    unsigned fault_permille; /* of the I/O calls */
    uint64_t capacity_bytes;
    uint64_t failing_call, failing_allocation; /* counted from 1; 0 for none */
    enum sim_fault fault;

    enum recycling recycling; /* outside checks */
};

struct plan plan_draw(uint64_t seed);

/* A few transactions, with no fault, and no crash but the one that ends every plan. Before that
 * crash comes a whole collection. */
struct plan plan_short(uint64_t seed);

/* Adds to the tally. A failure's message says what went wrong, and after which crash. */
sh_status workload_run(const struct plan *plan, struct tally *tally);

#endif
