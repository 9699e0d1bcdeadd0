/* Fuzzy checkpoints, and when they are due. */
#ifndef CHECKPOINT_CHECKPOINT_H
#define CHECKPOINT_CHECKPOINT_H

#include "txn/table.h"

struct checkpointer {
    struct heap *heap;
    struct txn_table *txns;
    const struct options *options;

    struct mutex mutex; /* one at a time; whoever holds it keeps the files and the log in place */
    lsn_t kept_from;    /* the last checkpoint let go of the log below this */
    lsn_t quiet_at; /* if the log still ends here and no page is dirty, there is nothing to do */
    bool is_idle;   /* no timer is set, and the next work wakes the thread instead */
    _Atomic uint64_t work_at; /* pager_work when the last one that finished began */
    _Atomic nanos_t finished_at;
    _Atomic nanos_t retry_at; /* after a failure */
    _Atomic uint64_t count;
};

void checkpointer_init(struct checkpointer *checkpointer, struct txn_table *txns);
void checkpointer_destroy(struct checkpointer *checkpointer);

/* After recovery. is_quiet says that the log holds nothing but its checkpoint. */
void checkpointer_start(struct checkpointer *checkpointer, bool is_quiet);

sh_status checkpoint_take(struct checkpointer *checkpointer);
sh_status checkpoint_if_needed(struct checkpointer *checkpointer);

/* How far pager_work has grown since the last one began: what a recovery would repeat. */
uint64_t checkpoint_work_since(const struct checkpointer *checkpointer);

/* Takes one if it is needed. With or without one, it checks that the heap's files are there. */
sh_status checkpoint_at_close(struct checkpointer *checkpointer);

/* Takes one if it is due by bytes or by time. Returns when the next is due by time, or NEVER if it
 * would have nothing to write: the pager's alarm then says when that changes. */
nanos_t checkpoint_if_due(struct checkpointer *checkpointer);

/* Keeps a recovery short, and is called after work that it would have to repeat. If checkpoints
 * have fallen far behind, the caller waits for one. Without background threads, the caller takes
 * any that is due, and does the log's maintenance too. */
void checkpoint_bound_redo(struct checkpointer *checkpointer);

/* The disk is full: takes one if that would free log. */
void checkpoint_for_room(struct checkpointer *checkpointer);

#endif
