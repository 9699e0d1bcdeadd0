/* Which line of a heap's life a log belongs to. A backup that is opened for writing, and a restored
 * heap, keep the heap's identity and reuse its LSNs, so each starts a history of its own.
 */
#ifndef LOG_TIMELINE_H
#define LOG_TIMELINE_H

#include "log/frame.h"

typedef uint32_t timeline_id_t; /* 0 for a new heap, and drawn at random at a fork */

struct timeline {
    timeline_id_t id, parent;
    lsn_t forked_at; /* the log below this is the parent's; LSN_NONE if there is no parent */
};

/* A record boundary, and what leads up to it. A record's checksum covers the epoch of the open that
 * wrote it, so it tells apart even two plain copies of a directory that have both been written. */
struct mark {
    lsn_t lsn;
    crc_t link; /* the checksum of the record that ends here, or LINK_UNKNOWN */
    uint32_t zero;
};

enum { LINK_UNKNOWN = 0 };

static inline struct mark mark_after(lsn_t lsn, const struct frame *frame)
{
    return (struct mark){.lsn = lsn + frame_record_bytes(frame), .link = frame->crc};
}

#endif
