/* The end of the log after a crash: where it is, and making it safe to build on. */
#ifndef LOG_TAIL_H
#define LOG_TAIL_H

#include "log/control.h"
#include "log/window.h"

struct tail {
    lsn_t durable; /* known to have been synced; what follows may be only in the page cache */
    lsn_t end;
    bool is_torn; /* part of a write that a crash cut short lies at or after end */
};

/* Writes nothing, though it may mend a bit for all who read through the roster. With SH_CORRUPT,
 * end is where the damage is. */
sh_status tail_find(struct window *window, const struct control_state *state, struct tail *tail);

/* Makes the log durable up to end. */
sh_status tail_secure(struct window *window, struct tail tail);

#endif
