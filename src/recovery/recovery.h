/* Recovery: ARIES's three passes over the log since the last checkpoint. It never walks the heap.
 *
 *   1. Analysis rebuilds the table of dirty pages and the table of unfinished transactions.
 *   2. Redo repeats history: it makes again each logged change that the disk may lack, even those
 *      of losers, the transactions that had neither ended nor prepared.
 *   3. Undo rolls the losers back. It logs a compensation record (clr) for each update that it
 *      undoes, so no update is undone twice, however often recovery is interrupted.
 *
 * It departs from ARIES in these ways:
 *   - Pages carry no LSN, since a large object lies unbroken across them. The pager logs when a
 *     page turns dirty and when it is synced, and that tells redo which changes to skip. Redo may
 *     repeat a change that the disk has, and TORN_PAGE_REPAIR in redo.c says why that is safe.
 *   - Redo starts at the checkpoint and never before it. A checkpoint logs no table of dirty pages,
 *     and counts only once the pages that were dirty at its start have been synced.
 *   - History includes the collector's flips, copies and scans, which are redone and never undone.
 *     A collection that a crash interrupted goes on from where it was.
 *   - Objects move, so undo translates the references in a record before it uses them.
 *   - Undo takes one loser at a time, where ARIES sweeps back through all of them in LSN order.
 *
 * RESTARTABLE  Recovery changes the disk only as ordinary work does, through the pager and the log.
 *              So a crash during recovery is like any other.
 */
#ifndef RECOVERY_RECOVERY_H
#define RECOVERY_RECOVERY_H

#include "gc/collector.h"
#include "txn/table.h"

/* What the log says of the moment of the crash. */
struct analysis {
    lsn_t start, end; /* the checkpoint, where redo starts too, and the end of the log */
    lsn_t copied;     /* in a backup, the end of the copied log: no write before it is torn */
    struct checkpoint_body checkpoint;
    struct dirty_pages pages;
    ARRAY_OF(struct txn_log_state) txns; /* unfinished: to be undone, or prepared */
    struct table txn_index;              /* from a transaction's id to its place in txns */
    uint64_t losers;                     /* how many of txns are not prepared */
    lsn_t undo_start; /* the oldest record of any loser, or start if that is older */
    struct table file_pages, file_stamps; /* what has been synced of each file */
    uint64_t space;                       /* after the last flip */
    uint64_t top_bound;                   /* no space is allocated past it */
    txn_id_t next_txn;
    struct catalog *types; /* only while the pass runs */
    bool has_work;         /* there is more than the checkpoint's own records */
};

/* The steps of recovery_run, in order. Strays are files of pages that the log has no use for. */
enum recovery_step { RECOVERY_ANALYSIS, RECOVERY_REDO, RECOVERY_STRAYS, RECOVERY_UNDO };

/* Lets a tool examine the heap between steps, and go past damage. after_step may be NULL. It is
 * given the result of each step, and recovery goes on if it returns SH_OK. */
struct recovery_observer {
    sh_status (*after_step)(void *context, enum recovery_step step, sh_status status);
    void *context;
};

/* Recovers a heap that has no space open yet. Call analysis_free whatever this returns. */
sh_status recovery_run(struct txn_table *txns, struct collector *collector,
                       struct recovery_observer observer, struct analysis *analysis);

/* The analysis pass. It reads no page, so it can run alone, and it adds the types that it finds to
 * the catalog. The files of a backup are taken to be as old as the checkpoint, whatever the log
 * says was written after it. */
sh_status recovery_analyse(struct log *log, struct catalog *types, struct analysis *analysis);

/* What is known to be synced of a file of pages. All zero if the log does not mention it. */
struct checkpoint_file analysis_file(const struct analysis *analysis, uint64_t file);
void analysis_free(struct analysis *analysis);

/* If status is SH_CORRUPT, adds the record's type and LSN to its message. Returns status. */
sh_status recovery_blame(sh_status status, const struct record *record);

/* The redo pass, which also opens the spaces. */
sh_status recovery_redo(struct heap *heap, struct analysis *analysis);

/* The bytes of the current space that redo overwrites with bytes from the record. The collector's
 * records carry no such bytes, so their extent is empty. */
struct extent recovery_extent(const struct record *record);

/* The undo pass, which also puts the prepared transactions back in doubt. */
sh_status recovery_undo(struct txn_table *txns, const struct analysis *analysis);

#endif
