/* What the pager's files share with one another. */
#ifndef PAGER_CACHE_H
#define PAGER_CACHE_H

#include "pager/pager.h"

enum { BATCH_PAGES_MAX = 256 };

/* Pages of one file, in rising order. */
struct batch {
    struct paged_file *file;
    size_t count;
    uint32_t pages[BATCH_PAGES_MAX];
};

static inline page_id_t page_id(const struct paged_file *file, page_t page)
{
    return page_id_in(file->number, page);
}

/* Whether the page may be torn, and redo has yet to check its repair: see PROVE in pager.c. */
static inline bool page_is_unproven(const struct paged_file *file, page_t page)
{
    const struct dirty_pages *redo = file->pager->redo;
    return redo && table_find(&redo->unproven, page_id(file, page));
}

/* How many pages from index on follow one another. */
static inline size_t batch_run(const struct batch *batch, size_t index)
{
    size_t run = 1;
    while (index + run < batch->count && batch->pages[index + run] == batch->pages[index] + run)
        run++;
    return run;
}

/* Under the writer mutex: writes the batch's changed pages to the file, without a sync. */
sh_status write_back(const struct batch *batch);

/* Brings the cache under its size, as far as pins allow. */
sh_status evict(struct pager *pager);

/* Under the latch: marks every pinned page of the file PAGE_USED. The caller has cleared
 * PAGE_READY on the pages that it cares about. */
void pins_mark(struct paged_file *file);

/* Under the latch: whether some transaction keeps the page by pins_hold. */
bool pins_hold_page(const struct paged_file *file, page_t page);

/* Under the latch: makes pages unreadable to the program. */
sh_status protect_close(struct paged_file *file, page_t first, size_t count);

/* Under the latch: takes a file that is being detached out of the count of mappings. */
void protect_forget(struct paged_file *file);

#endif
