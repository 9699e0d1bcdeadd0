/* Reads a log that nobody has open, as far as it can be read. Changes no file.
 *
 * Unlike log_open it refuses nothing that has a record in it: a fault in a file is reported when
 * reading reaches it, or else in place of the log's end.
 */
#ifndef INSPECT_LOG_OFFLINE_H
#define INSPECT_LOG_OFFLINE_H

#include "log/window.h"

#define LSN_BEYOND ((lsn_t)1 << 63) /* past every record */

/* Two independent places to read from. Each has its own buffer, so a look at another record leaves
 * the main reader's current record valid. */
enum offline_cursor { CURSOR_MAIN, CURSOR_ASIDE, CURSOR_COUNT };

struct offline_end {
    lsn_t lsn;     /* LSN_NONE until reading has come near it */
    uint64_t torn; /* 1 if a write that a crash cut short follows */
};

struct offline {
    struct dir dir;
    const char *timeline;
    struct heap_identity identity;
    char model_name[FILE_NAME_BYTES]; /* a file of the log, whose permissions the index takes */
    lsn_t first;                      /* the oldest record */
    lsn_t checkpoint;                 /* where recovery starts, or first if that is not known */
    lsn_t limit;                      /* no record ends after this */
    uint64_t generation;              /* changes whenever the log may have grown */

    /* A caller that saw the end in this same generation may fill it in, which saves the search. */
    struct offline_end end;

    const struct offline_source *source;
    void *state; /* the source's */
};

/* SH_BUSY if the heap is in use. The heap is not kept locked, so a reader never stops its program
 * from starting, and a read that fails because the program did start is SH_BUSY too. In an archive
 * of several timelines, timeline is the start of the wanted files' names. It may be NULL. */
sh_status offline_open(struct offline *log, const char *path, const char *timeline);
void offline_close(struct offline *log);

/* The record at lsn, which has passed record_check. SH_NOT_FOUND at the end, and SH_CORRUPT, with
 * file and offset, at damage. */
sh_status offline_read(struct offline *log, enum offline_cursor cursor, lsn_t lsn,
                       struct record *record);
sh_status offline_checksum(struct offline *log, lsn_t lsn, uint32_t *checksum);

/* Moves any position on to the first record at or after it, unless there is damage there. */
sh_status offline_seek(struct offline *log, lsn_t *lsn);

/* Moves on from damage to the next whole record. SH_NOT_FOUND if there is none. */
sh_status offline_skip(struct offline *log, enum offline_cursor cursor, lsn_t *lsn);

/* Moves lsn on to the first whole record that starts at or after it, or else to stop. A segment
 * that is missing is passed over. bound and epoch are as for window_search. Both this reader and
 * the audit of an open log get past damage in this way. */
sh_status skip_log_damage(struct window *window, lsn_t *lsn, lsn_t stop, lsn_t bound,
                          const epoch_t *epoch);

/* Lets a forked child inherit a mapping from os/memory.h, which by default it would not. The
 * index's process needs this, because it reads through its parent's reader. */
sh_status keep_across_fork(void *mapping, size_t size_bytes);

/* When the record was written, in microseconds since 1970. False if it does not say. */
bool record_time(const struct record *record, uint64_t *wall_micros);

#endif
