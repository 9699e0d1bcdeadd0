/* The descriptor of each type of log record: all that the library and the tools know of a type.
 *
 * A file defines the macro RECORD to pick the columns that it needs, and then includes this one,
 * which has no guard for that reason. The other columns are never expanded there, so a column may
 * name a function of a higher layer. No column has a default: a descriptor that lacks one, or that
 * names a function that nobody wrote, does not compile.
 *
 *   column    expanded in                        says
 *   constant  log/record.h                       its name in C
 *   number    log/record.h                       its number on disk, which never changes
 *   name      log/record.c                       its name for people; the steps of a job share one
 *   size      log/record.c                       the struct of its body, and what follows that
 *   time      log/record.c                       whether the body says when it was written
 *   analysis  recovery/analysis.c                what the analysis pass learns from it
 *   redo      recovery/redo.c                    how the redo pass repeats it
 *   extent    recovery/redo.c                    where redo stores the bytes that the body carries
 *   objects   tools/inspect/log/keys.c           the objects that it concerns
 *   part      tools/cli/commands/log/describe.c  which step it is, if it shares its name
 *   family    the same                           whose work it is
 *   describe  the same                           how `stableheap log` prints it
 *
 * log/record.h defines the bodies, and CONTRIBUTING.md has the steps for adding a type.
 */
#ifdef RECORD
/* clang-format off */

/* A transaction changed an object. The record has the new bytes and the old. */
RECORD(RECORD_UPDATE, 1, "update", STATED(update_body, has_new_and_old), NO_TIME,
       analyse_update, IN_ACTION(update_redo), update_extent,
       keys_of_update, NULL, FAMILY_TXN, describe_update)
/* A compensation log record: an update was undone. It is redone, and is never undone itself. */
RECORD(RECORD_CLR, 2, "clr", STATED(update_body, has_restored), NO_TIME,
       analyse_clr, IN_ACTION(update_redo), update_extent,
       keys_of_update, NULL, FAMILY_TXN, describe_update)
/* The transaction has committed once this is durable. */
RECORD(RECORD_COMMIT, 3, "commit", FIXED(outcome_body), TIMED(outcome_body),
       analyse_outcome, NO_REDO, NO_EXTENT,
       NO_OBJECTS, NULL, FAMILY_TXN, describe_outcome)
/* All of the transaction's updates have been undone. */
RECORD(RECORD_ABORT, 4, "abort", FIXED(outcome_body), TIMED(outcome_body),
       analyse_outcome, NO_REDO, NO_EXTENT,
       NO_OBJECTS, NULL, FAMILY_TXN, describe_outcome)
/* Locks that a transaction holds as it prepares, so that recovery can take them again. */
RECORD(RECORD_PREPARE_LOCKS, 5, "prepare", LIST(prepare_locks_body, struct logged_lock), NO_TIME,
       analyse_locks, NO_REDO, NO_EXTENT,
       keys_of_locks, "locks", FAMILY_TXN, describe_locks)
/* The first phase of a two-phase commit is done. Recovery leaves the transaction in doubt. */
RECORD(RECORD_PREPARE, 6, "prepare", LIST(prepare_body, char), TIMED(prepare_body),
       analyse_prepare, NO_REDO, NO_EXTENT,
       NO_OBJECTS, "name", FAMILY_TXN, describe_prepare)

/* A type's description, ahead of its first stable object. */
RECORD(RECORD_BASE_TYPE, 7, "base-commit", STATED(type_body, has_encoding), NO_TIME,
       analyse_type, NO_REDO, NO_EXTENT,
       keys_of_type, "type", FAMILY_TRACKER, describe_type)
/* Objects were promoted to the stable area, with these first values. It is never undone. */
RECORD(RECORD_BASE_COMMIT, 8, "base-commit", LIST(base_commit_body, char), NO_TIME,
       analyse_base_commit, IN_ACTION(base_commit_redo), base_commit_extent,
       keys_of_base_commit, "objects", FAMILY_TRACKER, describe_base_commit)
/* An update, logged for a transaction that was changing an object when another promoted it. */
RECORD(RECORD_BASE_UPDATE, 9, "base-update", STATED(update_body, has_new_and_old), NO_TIME,
       analyse_update, IN_ACTION(update_redo), update_extent,
       keys_of_update, NULL, FAMILY_TRACKER, describe_update)

/* Pages turn dirty: from here on, the disk may lack their changes. */
RECORD(RECORD_PAGE_FETCH, 10, "page-fetch", BARE_LIST(page_id_t), NO_TIME,
       analyse_page_fetch, NO_REDO, NO_EXTENT,
       NO_OBJECTS, "dirty", FAMILY_PAGER, describe_page_fetch)
/* Pages are about to be overwritten, so a crash may tear them. */
RECORD(RECORD_PAGE_WRITE, 11, "page-fetch", LIST(page_write_body, struct page_image), NO_TIME,
       analyse_page_write, NO_REDO, NO_EXTENT,
       NO_OBJECTS, "write", FAMILY_PAGER, describe_page_write)
/* Pages have been written and synced. */
RECORD(RECORD_END_WRITE, 12, "end-write", LIST(end_write_body, struct written_page), NO_TIME,
       analyse_end_write, NO_REDO, NO_EXTENT,
       NO_OBJECTS, NULL, FAMILY_PAGER, describe_end_write)
/* Recovery starts from the one that the control file names, and ignores any later one. */
RECORD(RECORD_CHECKPOINT, 13, "checkpoint", FIXED(checkpoint_body), TIMED(checkpoint_body),
       NO_ANALYSIS, NO_REDO, NO_EXTENT,
       NO_OBJECTS, "begin", FAMILY_PAGER, describe_checkpoint)
/* A type's description again, since the log that first had it may be freed. */
RECORD(RECORD_CHECKPOINT_TYPE, 14, "checkpoint", STATED(type_body, has_encoding), NO_TIME,
       analyse_type, NO_REDO, NO_EXTENT,
       NO_OBJECTS, "type", FAMILY_PAGER, describe_type)
/* The log state of a transaction that had not ended at the checkpoint. */
RECORD(RECORD_CHECKPOINT_TXN, 15, "checkpoint", FIXED(checkpoint_txn_body), NO_TIME,
       analyse_checkpoint_txn, NO_REDO, NO_EXTENT,
       NO_OBJECTS, "txn", FAMILY_PAGER, describe_checkpoint_txn)

/* A collection begins: the current space becomes from-space, and a new one to-space. */
RECORD(RECORD_FLIP, 16, "flip", FIXED(flip_body), TIMED(flip_body),
       analyse_flip, BETWEEN_ACTIONS(flip_redo), NO_EXTENT,
       NO_OBJECTS, NULL, FAMILY_COLLECTOR, describe_flip)
/* Objects were copied to to-space. The record has none of their contents: from-space does. */
RECORD(RECORD_COPY, 17, "copy", LIST(copy_body, struct copied_object), NO_TIME,
       analyse_copy, IN_ACTION(copy_redo), NO_EXTENT,
       keys_of_copy, "objects", FAMILY_COLLECTOR, describe_copy)
/* One inner page of a large object was copied. */
RECORD(RECORD_COPY_PAGE, 18, "copy", FIXED(copy_page_body), NO_TIME,
       NO_ANALYSIS, IN_ACTION(copy_page_redo), NO_EXTENT,
       keys_of_copy_page, "page", FAMILY_COLLECTOR, describe_copy_page)
/* In a part of one page, references to from-space were replaced with references to the copies. */
RECORD(RECORD_SCAN, 19, "scan", FIXED(scan_body), NO_TIME,
       NO_ANALYSIS, IN_ACTION(scan_redo), NO_EXTENT,
       NO_OBJECTS, NULL, FAMILY_COLLECTOR, describe_scan)
/* An undo translation record: where the objects that a transaction's updates name are now.
 * Without a transaction, it marks that everything reachable has been copied. */
RECORD(RECORD_UTR, 20, "utr", LIST(utr_body, struct translation), NO_TIME,
       analyse_utr, NO_REDO, NO_EXTENT,
       NO_OBJECTS, NULL, FAMILY_COLLECTOR, describe_utr)

/* clang-format on */
#undef RECORD
#endif
