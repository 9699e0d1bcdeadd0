/* The protection of the program's view of a file. A page is open if the program can read it, and
 * closed if touching it traps. A file is guarded if its pages start out closed.
 *
 * OPEN_IS_RESIDENT  The program can read a page of a guarded file only if it is PAGE_OPEN, and such
 *                   a page is resident.
 * MAPPING_BUDGET    Each run of open pages costs the kernel two mappings, of which a process may
 *                   have about 65,000. Past RUNS_TO_MERGE, resident gaps between runs are opened
 *                   too, though not made PAGE_READY. Past RUNS_MAX, every page that is not pinned
 *                   is closed, and opens again when it is wanted.
 */
#include "pager/cache.h"

enum { RUNS_TO_MERGE = 8192, RUNS_MAX = 12288, RUNS_NOT_WORTH_CLOSING = 64, GAP_PAGES_MAX = 64 };

/* The kernel's limit is on the process, so this counts every heap's. */
static _Atomic int64_t process_runs;

static bool is_open(const struct paged_file *file, page_t page)
{
    return page < file->page_high && page_has(file, page, PAGE_OPEN);
}

static int open_neighbours(const struct paged_file *file, page_t page)
{
    return is_open(file, page - 1) + is_open(file, page + 1);
}

static void count_runs(struct paged_file *file, int64_t change)
{
    file->open_runs += change;
    process_runs += change;
}

static sh_status close_range(struct paged_file *file, page_t first, size_t count)
{
    size_t closed = 0;
    while (closed < count && !is_open(file, first + closed))
        closed++;
    if (closed == count)
        return SH_OK;
    file->pager->closes_pages = true;
    TRY(mirror_protect(&file->mirror, first * PAGE_BYTES, count * PAGE_BYTES, false));
    for (page_t page = first; page < first + count; page++) {
        if (is_open(file, page))
            count_runs(file, open_neighbours(file, page) - 1);
        page_mark(file, page, 0, PAGE_OPEN);
    }
    return SH_OK;
}

static sh_status close_unpinned(struct paged_file *file)
{
    for (page_t page = 0; page < file->page_high; page++)
        page_mark(file, page, 0, PAGE_READY | PAGE_USED);
    pins_mark(file);
    for (page_t first = 0, end; first < file->page_high; first = end + 1) {
        for (end = first; end < file->page_high && !page_has(file, end, PAGE_USED);)
            end++;
        TRY(close_range(file, first, end - first));
    }
    /* PAGE_USED was cleared only to find the pins. Set it again, or an eviction that is under way
     * would take these pages for idle. */
    for (page_t page = 0; page < file->page_high; page++)
        if (page_has(file, page, PAGE_RESIDENT))
            page_mark(file, page, PAGE_USED, 0);
    return SH_OK;
}

static sh_status keep_to_budget(struct pager *pager)
{
    for (size_t slot = 0; slot < PAGED_FILES_MAX && process_runs >= RUNS_MAX; slot++) {
        struct paged_file *file = pager->files[slot];
        if (file && file->open_runs > RUNS_NOT_WORTH_CLOSING)
            TRY(close_unpinned(file));
    }
    return SH_OK;
}

sh_status protect_close(struct paged_file *file, page_t first, size_t count)
{
    assert_held(LATCH_PAGER);
    TRY(close_range(file, first, count));
    return keep_to_budget(file->pager);
}

void protect_forget(struct paged_file *file)
{
    assert_held(LATCH_PAGER);
    count_runs(file, -file->open_runs);
}

/* How many resident pages lie between a page and the nearest open one, in the direction of step. 0
 * if none is near. */
static page_t gap_beside(const struct paged_file *file, page_t page, page_t step)
{
    for (page_t gap = 0; gap <= GAP_PAGES_MAX; gap++) {
        page += step;
        if (is_open(file, page))
            return gap;
        if (page >= file->page_high || !page_has(file, page, PAGE_RESIDENT))
            break;
    }
    return 0;
}

static sh_status open_with_gaps(struct paged_file *file, page_t page)
{
    TRY(keep_to_budget(file->pager));
    bool merges = process_runs >= RUNS_TO_MERGE;
    page_t first = page - (merges ? gap_beside(file, page, (page_t)-1) : 0);
    page_t end = page + 1 + (merges ? gap_beside(file, page, 1) : 0);
    TRY(mirror_protect(&file->mirror, first * PAGE_BYTES, (end - first) * PAGE_BYTES, true));
    for (page = first; page < end; page++) {
        count_runs(file, 1 - open_neighbours(file, page));
        page_mark(file, page, PAGE_OPEN, 0);
    }
    return SH_OK;
}

sh_status pager_open_page(struct paged_file *file, page_t page, bool ready)
{
    assert_held(LATCH_PAGER);
    assert(page_has(file, page, PAGE_RESIDENT));
    if (file->guarded && !is_open(file, page))
        TRY(open_with_gaps(file, page));
    page_mark(file, page, ready ? PAGE_READY | PAGE_USED : PAGE_USED, 0);
    return SH_OK;
}
