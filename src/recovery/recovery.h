/* Recovery, in three passes over the log since the last checkpoint. It never walks the heap.
 *
 * AGAIN  Recovery changes the disk only as ordinary work does: through the pager and the log. So a
 *        crash during recovery is like any other.
 */
#ifndef RECOVERY_RECOVERY_H
#define RECOVERY_RECOVERY_H

#include "txn/txn.h"

/* What the log says of the moment of the crash. */
struct analysis {
    lsn_t start, end; /* the checkpoint, where redo starts too, and the end of the log */
    lsn_t copied;     /* see log_copied; a backup holds no torn page */
    struct checkpoint_body checkpoint;
    struct dirty_pages pages;
    struct {
        struct txn_log_state *items;
        size_t count, capacity;
    } txns; /* unfinished: to be undone, or prepared */
    struct table txn_index;
    struct table file_pages, file_stamps; /* what has been synced of each file */
    uint64_t space;                       /* after the last flip */
    uint64_t top_bound;                   /* no space is allocated past it */
    txn_id_t next_txn;
    bool has_work; /* there is more than the checkpoint's own records */
};

/* Reads the log, and adds the types in it to the catalog. Needs no page. The files of a backup
 * are taken to be as old as the checkpoint, whatever the log says was written after it. */
sh_status recovery_analyse(struct log *log, struct catalog *types, struct analysis *analysis);
struct checkpoint_file analysis_file(const struct analysis *analysis, uint64_t file);
void analysis_free(struct analysis *analysis);

/* Adds the record's place to the message of SH_CORRUPT. Returns status. */
sh_status recovery_blame(sh_status status, const struct record *record);

/* Opens the spaces and repeats history, the collector's included. */
sh_status recovery_redo(struct heap *heap, struct analysis *analysis);

/* Rolls back the transactions that had not ended, and puts the prepared ones in doubt. */
sh_status recovery_undo(struct txn_table *txns, const struct analysis *analysis, uint64_t *undone);

#endif
