/* The state of a running workload, which the files of this folder share. workload.h has the
 * outline. */
#ifndef CRASHTEST_RUN_H
#define CRASHTEST_RUN_H

#include "api/engine.h"
#include "crashtest/objects.h"
#include "crashtest/workload.h"

#define ARCHIVE_PATH "/archive" /* absolute, or the working directory would be part of a run */

enum { MAX_LEVELS = 3, MAX_KNOWN = 24, MAX_HANDLES = 6, MAX_PHASE_DEPTH = 32 };

/* A reference that a transaction has obtained, and the pointer of its last sh_read of it. */
struct known {
    model_id id;
    sh_ref ref;
    const void *elements;
    struct access access;
    const struct version *version;
};

/* One of the interleaved transactions. A prepared one has no levels. */
struct actor {
    unsigned index, flags;
    size_t depth;
    struct {
        sh_txn *txn;
        size_t write_count;
    } levels[MAX_LEVELS];
    sh_txn *prepared; /* NULL until it is resumed */
    struct writes writes;
    struct known known[MAX_KNOWN];
    size_t known_count;
};

/* A handle that the workload holds. */
struct held_handle {
    sh_handle handle;
    model_id id;
    const struct actor *maker; /* the transaction that made it, until that commits */
};

/* The path of a directory on the simulated disk. */
struct path {
    char text[24];
};

/* What a lost heap can be restored from: its latest backup, and the archive. */
struct restore_source {
    struct path backup; /* the latest */
    lsn_t backup_end;   /* LSN_NONE until there is one */
    lsn_t archived;     /* the archive holds at least the log below this */

    /* Where the log ended at a crash, until the next open succeeds, and otherwise LSN_UNKNOWN. The
     * records from here on were written by recovery, so the spans of the model's states do not
     * describe them. */
    lsn_t tail;
    const struct state *newest; /* set in a crash's copy */
};

enum crash_target { LIVE_HEAP, FINISHED_COPY, UNFINISHED_COPY };

/* A disk as a crash left it, waiting to be checked. */
struct crash {
    struct sim *disk;
    struct path path; /* of the directory to check */
    enum crash_target is;
    struct outcomes outcomes;
    struct restore_source restore_source;
    enum sim_crash kind;
    unsigned place;
    unsigned depth; /* how many recoveries in a row it has cut short */
    bool heap_exists;
    char when[2 * FILE_NAME_BYTES];
};

struct run {
    const struct plan *plan;
    struct tally *tally;
    struct chance chance;
    struct model model;
    struct sim *disk;
    struct options options;
    struct path path;
    sh_heap *heap;
    bool heap_exists; /* an open has succeeded */
    bool is_opening, is_over;
    bool must_restart; /* a call's outcome is unknown */

    struct actor actors[MAX_TXNS];
    struct held_handle handles[MAX_HANDLES];
    uint8_t readers[MAX_OBJECTS]; /* a bit for each actor; only to avoid most conflicts */

    /* copies.c */
    struct restore_source restore_source;
    unsigned copies; /* that the workload has begun */
    unsigned task;   /* PLACE_BACKUP, PLACE_RESTORE or PLACE_ELSEWHERE */

    /* crashes.c */
    struct chance crash_chance; /* separate, so that crashes do not change the workload */
    enum phase phases[MAX_PHASE_DEPTH];
    size_t phase_depth;
    bool is_interrupting, is_archiving;
    const struct crash *checking; /* NULL while the workload itself runs */
    enum sim_call last_call;
    uint64_t calls, allocations;
    bool disk_has_failed, memory_has_failed; /* since the heap was opened */
    ARRAY_OF(struct crash) crashes;
};

static inline bool run_percent(struct run *run, unsigned percent)
{
    return chance_percent(&run->chance, percent);
}

static inline uint64_t run_below(struct run *run, uint64_t bound)
{
    return chance_below(&run->chance, bound);
}

/* ---- plan.c ---- */

void options_draw(struct options *options, struct chance *chance, bool archives);

/* ---- workload.c ---- */

bool run_heap_has_failed(const struct run *run);

/* Whether the status is SH_OK, or a failure that an injected fault explains. */
bool run_excuses(struct run *run, sh_status status);

/* ---- actor.c: these fail only if no injected fault or lock conflict explains it ---- */

sh_status actor_step(struct run *run, struct actor *actor, enum step step);
sh_status actor_finish(struct run *run, struct actor *actor); /* a prepared one stays */
void actor_forget(struct run *run, struct actor *actor);      /* its heap is gone */
bool actors_are_idle(const struct run *run, const struct actor *except);

struct prepared_name {
    char text[8];
};

struct prepared_name prepared_name(unsigned txn);

/* ---- work.c: a failure may have doomed the transaction ---- */

sh_status work_step(struct run *run, struct actor *actor, enum step step);

/* As the actor's innermost transaction sees it, or NULL. */
const struct version *work_find(const struct run *run, const struct actor *actor, model_id id);

/* ---- crashes.c ---- */

void crashes_start(struct run *run);
void crashes_stop(struct run *run);
void crashes_watch(struct run *run, struct sim *disk);

/* A chance to crash between two calls of the workload. */
void crashes_offer(struct run *run);

/* A crash now, which the caller checks and frees. */
struct crash crash_now(struct run *run, const struct sim *disk);

/* Checks the crashes that are waiting, and those that come in their recoveries. */
sh_status crashes_check(struct run *run);

/* ---- copies.c: a copy is checked as a crash that comes right after it ---- */

/* Both raise the LSN up to which a restore must reach. The first reads the heap's counter. The
 * second follows a call that promises to have archived the log below end, unless a fault may have
 * stopped it. */
void archive_read_progress(struct run *run);
void archive_expect(struct run *run, lsn_t end);

sh_status copies_back_up(struct run *run);

/* Restores on a copy of the crash's disk, to the end or to an LSN. */
bool copies_can_restore(const struct run *run, const struct restore_source *restore_source);
sh_status copies_try_restore(struct run *run, const struct crash *crash);

/* With no heap open: restores to the end, and makes the result the workload's heap. */
bool copies_can_replace_heap(const struct run *run);
sh_status copies_replace_heap(struct run *run);

/* ---- recover.c ---- */

struct recovered {
    const struct state *state; /* NULL if the check could not tell several apart */
    lsn_t tail;                /* where the log ended */
};

/* Recovers a crash's disk and compares it with the model. recovered may be NULL. */
sh_status crash_check(struct run *run, const struct crash *crash, struct recovered *recovered);

/* Where the log of an open heap ended before its recovery. */
lsn_t recovered_tail(const sh_heap *heap);

#endif
