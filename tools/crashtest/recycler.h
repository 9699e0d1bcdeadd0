/* Keeps the mappings that one heap gives back for the next. Making page tables and
 * tearing them down is otherwise a large part of what a crash costs. */
#ifndef CRASHTEST_RECYCLER_H
#define CRASHTEST_RECYCLER_H

/* A stale pointer into a kept mirror faults, but one into other kept memory does not. So a
 * workload's own heap, where such a bug would show, recycles mirrors at most. */
enum recycling { RECYCLE_NOTHING, RECYCLE_MIRRORS, RECYCLE_ALL };

/* No trap may fail while mirrors are recycled, since that leaves a blank page in one. */
void recycler_set(enum recycling what);

/* Stops, and unmaps what is kept, so that leaks can be counted. */
void recycler_drain(void);

#endif
