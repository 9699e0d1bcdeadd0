/* How a long inspection reports its progress. This folder prints nothing itself: a failure is a
 * status with a message, and progress goes to a listener that the program may set.
 */
#ifndef INSPECT_PROGRESS_H
#define INSPECT_PROGRESS_H

#include <stdint.h>

/* NULL if nobody listens. Set it before any inspection starts. */
extern void (*progress_listener)(const char *what, uint64_t done, uint64_t total);

/* total is 0 if it is unknown. */
static inline void report_progress(const char *what, uint64_t done, uint64_t total)
{
    if (progress_listener)
        progress_listener(what, done, total);
}

#endif
