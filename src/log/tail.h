/* The tail: the records after the last point that is known to be durable. tail.c explains how its
 * end is found after a crash. */
#ifndef LOG_TAIL_H
#define LOG_TAIL_H

#include "log/control.h"
#include "log/window.h"

struct tail {
    lsn_t durable; /* known to have been synced; what follows may be only in the page cache */
    lsn_t end;
    bool is_torn; /* part of a write that a crash cut short lies at or after end */
};

/* Finds the end of the log. It writes nothing, but a bit that it repairs is seen from then on by
 * all who read through the segment table. With SH_CORRUPT, tail->end is where the damage is. */
sh_status tail_find(struct window *window, const struct control_state *state, struct tail *tail);

/* Makes the log durable up to tail.end, with any repaired bit, so that it is safe to append to. */
sh_status tail_secure(struct window *window, struct tail tail);

#endif
