/* What a heap should hold, as plain memory: objects, roots, handles and who has locked what. It
 * calls nothing in the library, and points only into itself, so a process that dies can share it.
 *
 * Changes are made in place and undone on abort. That is sound because the model also predicts
 * every conflict, so no transaction is ever shown another's unfinished work.
 */
#ifndef TESTS_MODEL_MODEL_H
#define TESTS_MODEL_MODEL_H

#include "support/heap.h"

enum {
    ACTORS = 4,
    DEPTH_MAX = 5,
    ROOTS = 5, /* in each area */
    HANDLES = 4,
    SLOTS = 4, /* the elements of an object that are ever other than zero */
    THINGS_MAX = 1500,
    UNDO_MAX = 512,
    FIRST_OBJECT = 1 + 2 * ROOTS
};

/* 0 is null. Below FIRST_OBJECT it is a root, whose value is the left link of its first slot. */
typedef uint32_t thing_id;

enum hold { HOLD_NONE, HOLD_READ, HOLD_WRITE };

struct slot {
    int64_t value, added;
    thing_id left, right;
};

struct contents {
    bool wide; /* it has been written in the newer of the two shapes */
    struct slot slots[SLOTS];
};

/* Who made an object or a handle, while that transaction is unfinished. */
struct origin {
    const struct actor *maker;
    uint64_t time;
    bool aborted;
};

struct thing {
    struct origin origin;
    size_t count;
    bool frozen;
    struct contents contents;
    enum hold holds[ACTORS];
};

struct kept {
    sh_handle handle;
    thing_id id;
    struct origin origin;
};

struct undo {
    thing_id id;
    enum hold hold;
    bool changed;
    struct contents contents;
};

struct level {
    uint64_t began;
    size_t undo_count;
};

/* One top-level transaction after another. */
struct actor {
    size_t index;
    size_t depth; /* 0 between transactions, 1 without a child */
    unsigned flags;
    bool prepared;
    struct level levels[DEPTH_MAX];
    struct undo undo[UNDO_MAX];
    size_t undo_count;
};

struct model {
    uint64_t clock;
    thing_id thing_count;
    struct thing things[THINGS_MAX];
    struct kept handles[HANDLES];
    struct actor actors[ACTORS];
};

void model_init(struct model *model);
thing_id model_root(sh_area area, size_t index);

void model_begin(struct model *model, struct actor *actor); /* a child, if one is open */
void model_commit(struct model *model, struct actor *actor);
void model_abort(struct model *model, struct actor *actor);

/* After a close or a kill: only stable roots and prepared transactions are left. */
void model_restart(struct model *model);

/* Whether a lock would have to wait. actor is NULL for a transaction that holds nothing. */
bool model_conflicts(const struct model *model, const struct actor *actor, thing_id id,
                     enum hold hold);
bool model_conflicts_with_heap_lock(const struct model *model, enum hold hold);

/* Takes a lock that does not conflict. After HOLD_WRITE this level may change the contents. */
void model_lock(struct model *model, struct actor *actor, thing_id id, enum hold hold);

struct origin model_origin(struct model *model, const struct actor *actor);
thing_id model_new(struct model *model, struct actor *actor, size_t count, bool frozen, bool wide);

/* Whether the innermost child, or one of its own, made the object. */
bool model_made_here(const struct actor *actor, const struct thing *thing);

#endif
