/* The order of latches, and assertions on which of them a thread holds.
 *
 * A latch is a mutex that guards the engine's own memory for a short while. A lock, by contrast,
 * guards an object for a whole transaction. Waits for latches are not searched for deadlocks, so a
 * thread takes them only in the order below. A build with assertions checks that at each one.
 */
#ifndef OS_LATCH_H
#define OS_LATCH_H

#include <assert.h>
#include <stdbool.h>
#include <stdint.h>

/* Outermost first. */
enum latch {
    LATCH_EXIT,       /* the list of heaps that an exit flushes */
    LATCH_LIFETIME,   /* opening, closing, and the threads of one heap */
    LATCH_ROOT_INDEX, /* the index of one long chain of roots */
    LATCH_COLLECTOR,  /* one flip or step at a time */
    LATCH_GATE,       /* no mutex: a thread holds it while inside the gate, or while it closes it */
    LATCH_VOLATILE,   /* the volatile area */
    LATCH_CHECKPOINT, /* one checkpoint at a time */
    LATCH_WRITE_BACK, /* writing pages out and evicting them */
    LATCH_PAGER,      /* the pages in memory, and appending to the log: "the latch" */
    LATCH_ARCHIVER,   /* one file of the archive at a time */
    LATCH_SEGMENTS,   /* adding and freeing the log's segments */
    LATCH_LEAF        /* any other. No further latch is taken under it */
};

typedef uint32_t latch_set_t; /* a bit for each */

extern _Thread_local latch_set_t latches_held; /* kept only in a build with assertions */

static inline bool latch_is_held(enum latch latch)
{
    return latches_held >> latch & 1;
}

#define assert_held(latch) assert(latch_is_held(latch))
#define assert_not_held(latch) assert(!latch_is_held(latch))

/* Before a wait for the latch. A thread that only tries for one may do so out of order. */
#define assert_may_wait_for(latch) assert(latches_held >> (latch) == 0)

#ifdef NDEBUG
#define latch_mark_taken(latch) ((void)0)
#define latch_mark_released(latch) ((void)0)
#else
#define latch_mark_taken(latch) (latches_held |= UINT32_C(1) << (latch))
#define latch_mark_released(latch) (latches_held &= ~(UINT32_C(1) << (latch)))
#endif

#endif
