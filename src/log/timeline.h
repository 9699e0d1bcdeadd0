/* Timelines. A restored heap, and a backup that is opened for writing, keep the heap's identity and
 * go on from an LSN that the original may also have gone on from. Their later records differ from
 * the original's at the same LSNs. So each starts a timeline of its own, which is called a fork,
 * and the archive keeps the timelines apart. The command calls a timeline a history. */
#ifndef LOG_TIMELINE_H
#define LOG_TIMELINE_H

#include "log/frame.h"

typedef uint32_t timeline_id_t; /* 0 for a new heap, and drawn at random at a fork */

struct timeline {
    timeline_id_t id, parent;
    lsn_t forked_at; /* the log below this is the parent's; LSN_NONE if there is no parent */
};

/* A record boundary, with the checksum of the record before it. A checksum covers the record's
 * epoch, so two logs with equal marks have the same record there. That tells apart even two copies
 * of a directory that were made with cp, and so share a timeline, once both have been written. */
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
