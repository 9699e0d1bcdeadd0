/* What happens to open heaps when the process exits, and when the program's threads end.
 *
 * A process lasts as long as any of its threads, so after pthread_exit in main the library's own
 * would keep it alive. They therefore run only while there is a caller: a live thread of the
 * program that has loaded or called the library. They stop when the last caller ends, and start
 * again if another comes.
 */
#ifndef OS_EXIT_H
#define OS_EXIT_H

#include "base/status.h"

/* The hooks run one at a time, and never in a forked child. */
struct exit_watcher {
    void *context;
    void (*flush)(void *context); /* the process may end now; other threads may be in calls */
    void (*stop_threads)(void *context);
    sh_status (*restart_threads)(void *context);
    struct exit_watcher *next, **link; /* link is what points here, or NULL if it is not listed */
};

sh_status exit_watch(struct exit_watcher *watcher);
void exit_unwatch(struct exit_watcher *watcher); /* one that is not listed is fine */

/* Counts this thread as a caller until it ends. Nearly free after the first time. */
void exit_count_caller(void);

/* True if nothing may be put off for a background thread: the flush at exit has begun, or the
 * threads could not be started again. */
bool exit_forbids_delay(void);

#endif
