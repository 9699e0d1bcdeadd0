/* Writes a copy of a log, record by record, into another directory. */
#ifndef BACKUP_LOG_COPY_H
#define BACKUP_LOG_COPY_H

#include "log/control.h"
#include "log/segment.h"

/* All zero is closed. */
struct log_copy {
    struct heap_identity identity;
    timeline_id_t timeline; /* that the records so far belong to */
    bool is_archived;       /* the source has an archive, so the copy keeps its log for one too */
    struct mark end;
    lsn_t expected_end;       /* a hint, for the size of segments */
    nanos_t latest_wall;      /* of any record so far */
    nanos_t last_commit_wall; /* or 0 */

    const struct dir *dir;
    struct control_state state;
    struct segment segment;
    struct file file;
    uint8_t *buffer; /* the records from written to end */
    lsn_t written;
};

/* Begins the copy with the source's durable records from first up to end, on which the caller has a
 * log_hold. Each record is checked on the way. Call log_copy_close whatever this returns. */
sh_status log_copy_open(struct log_copy *copy, const struct dir *dir, struct log *source,
                        lsn_t first, lsn_t end);

/* Adds the record that follows the last. The caller has checked it. */
sh_status log_copy_add(struct log_copy *copy, const struct frame *frame);

/* Syncs the segments, and writes the control file. Does not sync the directory. */
sh_status log_copy_finish(struct log_copy *copy, lsn_t checkpoint);
void log_copy_close(struct log_copy *copy);

#endif
