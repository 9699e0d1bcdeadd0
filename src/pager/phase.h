/* Tells a crash test what the engine is doing. With no watcher, each mark costs one test. */
#ifndef PAGER_PHASE_H
#define PAGER_PHASE_H

#include "log/log.h"

enum phase {
    PHASE_COMMIT,
    PHASE_ABORT,
    PHASE_TRACKING,
    PHASE_CHECKPOINT,
    PHASE_WRITE_BACK,
    PHASE_FLIP,
    PHASE_COPY,
    PHASE_SCAN,
    PHASE_RELEASE,
    PHASE_ANALYSIS,
    PHASE_REDO,
    PHASE_UNDO,
    PHASE_LIMIT
};

struct phase_watcher {
    void (*enter)(enum phase phase);
    void (*leave)(void);
    void (*pause)(struct log *log); /* after each action, where another thread could come in */
};

extern const struct phase_watcher *phase_watcher; /* changed only while no heap is open */

static inline const struct phase_watcher *phase_enter(enum phase phase)
{
    if (UNLIKELY(phase_watcher))
        phase_watcher->enter(phase);
    return phase_watcher;
}

static inline void phase_leave(const struct phase_watcher *const *watcher)
{
    if (UNLIKELY(*watcher))
        (*watcher)->leave();
}

/* The rest of the block is in this phase. */
#define IN_PHASE(phase)                                                                            \
    __attribute__((cleanup(phase_leave), unused)) const struct phase_watcher *const in_phase =     \
        phase_enter(phase)

#endif
