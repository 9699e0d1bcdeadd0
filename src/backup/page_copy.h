/* Copies the page files of a checkpoint while the heap goes on changing. Such a copy is fuzzy: its
 * pages are of different ages, and only redo makes them consistent.
 *
 * SOURCE_HELD      The files are kept open and the log is held, so neither later checkpoints nor
 *                  the end of a collection can take away what the copy needs.
 * FUZZY_PAGES      Each copied page is as it was at some time between the checkpoint and the end of
 *                  the copied log. Recovery knows when a log is a copy, and then redoes every
 *                  change.
 * NO_FLIP_IN_COPY  The caller allows no flip until it has chosen the end of the copied log. So,
 *                  just as after a crash, no page is a whole collection ahead of the record that is
 *                  being redone.
 * COPY_VERIFIED    Every page of a copy has a good checksum, and a damaged page fails the copy.
 */
#ifndef BACKUP_PAGE_COPY_H
#define BACKUP_PAGE_COPY_H

#include "recovery/recovery.h"

enum { PAGE_COPY_FILES = 3 };

struct page_copy {
    lsn_t checkpoint;
    lsn_t first; /* the earliest record that recovery needs; LSN_NONE until the log is held */

    struct pager *source;
    struct pager view; /* only what page_file.h needs to read the source */
    struct paged_file files[PAGE_COPY_FILES];
    struct analysis analysis;
};

/* No checkpoint may run during this call. Call page_copy_close whatever it returns. */
sh_status page_copy_open(struct page_copy *copy, struct pager *source);

/* Syncs the files that it makes. */
sh_status page_copy_run(struct page_copy *copy, const struct dir *destination);
void page_copy_close(struct page_copy *copy);

#endif
