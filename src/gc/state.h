/* What the collector's files share. */
#ifndef GC_STATE_H
#define GC_STATE_H

#include "gc/collector.h"

enum { BATCH_OBJECTS_MAX = 512 };

/* The copies of one action, for one record. */
struct copies {
    uint64_t to; /* where the first went */
    uint64_t size_bytes;
    size_t count;
    struct copied_object objects[BATCH_OBJECTS_MAX];
};

enum progress {
    PROGRESS_WORKED,
    PROGRESS_HELD,       /* all is copied, and an old transaction keeps from-space */
    PROGRESS_RELEASABLE, /* only collection_release is left */
    PROGRESS_NONE        /* there is no collection */
};

struct collector {
    struct heap *heap;
    const struct options *options;
    struct txn_table *txns;
    struct checkpointer *checkpointer;
    void (*wake)(void *context);
    void *wake_context;
    struct copies copies; /* under the latch */

    struct mutex mutex;     /* held for each step or flip; guards this paragraph */
    struct condition pause; /* signalled when an old transaction ends, or flips are allowed */
    bool volatiles_collected, traced; /* traced: the Cheney scan has once reached the top */
    size_t next_entry, next_handle;   /* the volatile roots that are still to be forwarded */
    struct space *closed;             /* from-space, once nobody can reach it */
    struct paged_file *closed_table;

    atomic_bool collecting; /* from the flip until from-space is removed */
    atomic_bool held;       /* only an old transaction keeps from-space */
    atomic_bool releasing;  /* only the checkpoint and the removal are left */
    atomic_uint flip_holds; /* changes under the mutex */
    atomic_bool changed;    /* a transaction has committed since the last flip */
    _Atomic uint64_t from_bytes, flips, volatile_collections;
    _Atomic int64_t debt_bytes; /* work that commits owe: see pace.c */
    _Atomic nanos_t retry_at;   /* after a failure */
};

/* ---- Under the latch ---- */

/* Follows a from-space reference. If its object has been copied, *ref becomes the copy's.
 * Otherwise object is the original. */
sh_status copy_follow(struct heap *heap, sh_ref *ref, struct object *object);

/* Copies an original, and makes *ref name the copy. The batch is not full. */
sh_status copy_object(struct collector *collector, const struct object *object, sh_ref *ref);

/* Logs the batch of copies, if there are any, and empties it. Must come before the action ends. */
void copy_log(struct collector *collector);

/* Fills an inner page of a large object from from-space, and logs that. */
sh_status copy_page(struct heap *heap, page_t page);

/* ---- The members of struct collector_hooks. Each runs its own actions. ---- */

sh_status copy_forward(void *context, sh_ref *ref, enum action action);
sh_status scan_step(void *context, page_t page, enum action action);
sh_status scan_range(void *context, struct extent range, enum action action);

/* ---- Under the collector's mutex ---- */

sh_status flip(struct collector *collector);
sh_status collection_advance(struct collector *collector, enum progress *progress);
sh_status collection_release(struct collector *collector);

/* collection_advance for a caller that may go to sleep on PROGRESS_HELD. When an old transaction
 * ends after that, collector->wake is called and collector->pause is broadcast. */
sh_status wait_advance(struct collector *collector, enum progress *progress);

/* With the gate closed: checks every reachable object, and adds up the stable ones. */
sh_status graph_walk(struct heap *heap, bool has_writers, uint64_t *live_bytes);

/* Under the volatile latch. */
sh_status volatile_collect(struct collector *collector);

#endif
