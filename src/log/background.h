/* The log's threads, and the delayed sync of a log that has none. */
#ifndef LOG_BACKGROUND_H
#define LOG_BACKGROUND_H

#include "log/log.h"

/* Whether log_force_soon has asked for a sync that no thread will make, since background=off. */
bool log_owes_sync(const struct log *log);

/* Points to the time at which that sync is due, or to NEVER. A hot path keeps this pointer, and so
 * tests for an owed sync without a call. */
const _Atomic nanos_t *log_owed_sync_time(const struct log *log);

/* These make the owed sync: the first only if it is due, and the second at once, for a caller that
 * is about to do something slow. A failure fails the heap. */
void log_sync_if_due(struct log *log);
void log_sync_if_owed(struct log *log);

/* Stop and restart the log's thread and the archiver's. Work that is pending waits for the restart.
 */
void log_stop_threads(struct log *log);
sh_status log_restart_threads(struct log *log);

#endif
