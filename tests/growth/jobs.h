/* Jobs for the tests of cost: a number of steps, each of which makes one or two public calls, on
 * objects of some kind, in transactions of some pattern. */
#ifndef TESTS_GROWTH_JOBS_H
#define TESTS_GROWTH_JOBS_H

#include "growth/meter.h"

/* Two shapes of one type, each of which converts to the other. */
struct item {
    int64_t value;
    sh_ref next;
};

struct wide_item {
    int64_t added, value;
    sh_ref next;
};

extern const sh_type item_type, wide_item_type;

/* Where the job's objects are when its steps begin, and whether the steps use another shape. */
enum kind { KIND_NEW, KIND_STABLE, KIND_VOLATILE, KIND_OLD_STABLE, KIND_OLD_VOLATILE, KIND_COUNT };

enum pattern {
    ONE_TRANSACTION,
    PREPARED,
    ABORTED,
    TRANSACTION_EACH,
    CHILD_EACH,
    ABORTED_CHILD_EACH,
    GRANDCHILD_EACH,
    EVER_DEEPER_COMMITTED,
    EVER_DEEPER_ABORTED,
    PATTERN_COUNT
};

extern const char *const KIND_NAMES[KIND_COUNT];
extern const char *const PATTERN_NAMES[PATTERN_COUNT];

/* What a step works on. Each of the four collections has one entry for each step. */
struct objects {
    sh_heap *heap;
    const sh_type *type; /* that the steps use */
    sh_area area;
    size_t count;
    sh_ref *items; /* single items */
    sh_ref array;  /* of items */
    sh_ref map, vector;
    sh_handle *handles;
};

struct step {
    const char *name;
    void (*run)(sh_txn *txn, const struct objects *objects, size_t index);
    bool uses_shapes;
};

extern const struct step STEPS[];
extern const size_t STEP_COUNT;

const struct step *step_named(const char *name);

struct job {
    const struct step *step;
    enum kind kind;
    enum pattern pattern;
    size_t count;
};

/* Runs a job in a heap of its own. The cost is that of its steps and of its commits. */
struct cost job_run(struct job job);

/* Makes the objects, in a transaction that stays open. objects_free frees the two arrays. */
void objects_make(sh_txn *txn, struct objects *objects);
void objects_free(struct objects *objects);

#endif
