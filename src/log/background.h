/* The log's threads, and the delayed sync of a log that has none. */
#ifndef LOG_BACKGROUND_H
#define LOG_BACKGROUND_H

#include "log/log.h"

/* Whether log_force_soon has asked for a sync that no thread will make, since background=off. */
bool log_owes_sync(const struct log *log);

/* Where the time of that sync is kept, or NEVER, for a caller that cannot afford a call. */
const _Atomic nanos_t *log_owed_sync_time(const struct log *log);

/* Make that sync: if it is due, or now, ahead of something slow. A failure fails the heap. */
void log_sync_if_due(struct log *log);
void log_sync_if_owed(struct log *log);

/* What the threads have yet to do is kept for their restart. */
void log_stop_threads(struct log *log);
sh_status log_restart_threads(struct log *log);

#endif
