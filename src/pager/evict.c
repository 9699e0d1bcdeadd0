/* Keeps the cache within its size, by the clock algorithm: a hand goes round the pages, clears the
 * mark of each that was used, and evicts those that have not been used since it last passed.
 *
 * STEAL          A page may be evicted even if open transactions have changed it, once it has been
 *                written.
 * PINNED_STAYS   A pinned page is never evicted. Pins can therefore hold the cache over its size.
 * PROTECT_FIRST  A page is protected before its memory is taken. So a pointer that the program
 *                still has into it traps, and the trap fetches it again.
 */
#include "pager/cache.h"

enum { FLAGS_PER_PASS = 65536, SWEEPS_MAX = 3 };

static size_t batch_pages(const struct pager *pager)
{
    return min_u64(pager->cache_pages / 8, BATCH_PAGES_MAX);
}

/* Moves the hand on, and fills the batch with pages that were not used. Returns true when the hand
 * has completed a sweep of all files. */
static bool choose_victims(struct pager *pager, struct batch *batch)
{
    assert_held(LATCH_WRITE_BACK);
    assert_held(LATCH_PAGER);
    struct paged_file *file = batch->file = pager->files[pager->hand_file];
    page_t high = file ? file->page_high : 0;
    page_t end = min_u64(high, pager->hand_page + FLAGS_PER_PASS);
    unsigned unwritable = pager->read_only ? PAGE_CHANGED : 0;
    batch->count = 0;
    for (; pager->hand_page < end && batch->count < batch_pages(pager); pager->hand_page++) {
        page_t page = pager->hand_page;
        if (page_has(file, page, PAGE_USED | PAGE_READY))
            page_mark(file, page, 0, PAGE_USED | PAGE_READY);
        else if (page_has(file, page, PAGE_RESIDENT) && !page_has(file, page, unwritable))
            batch->pages[batch->count++] = (uint32_t)page;
    }
    if (pager->hand_page < high)
        return false;
    pager->hand_page = 0;
    pager->hand_file = (pager->hand_file + 1) % PAGED_FILES_MAX;
    return pager->hand_file == 0;
}

/* Takes the pinned pages out of the batch, and says whether any of the rest must be written. None
 * of those is PAGE_READY, so a later reader takes the latch and marks it used, which saves it. */
static bool drop_pinned(struct batch *batch)
{
    size_t kept = 0;
    bool changed = false;
    pins_mark(batch->file);
    for (size_t i = 0; i < batch->count; i++) {
        page_t page = batch->pages[i];
        if (page_has(batch->file, page, PAGE_USED) || pins_hold_page(batch->file, page))
            continue;
        batch->pages[kept++] = (uint32_t)page;
        changed |= page_has(batch->file, page, PAGE_CHANGED);
    }
    batch->count = kept;
    return changed;
}

static bool is_idle(const struct paged_file *file, page_t page)
{
    return !page_has(file, page, PAGE_USED | PAGE_READY | PAGE_CHANGED);
}

/* Discards the idle pages at the start of a run, and sets *run to how many pages the caller should
 * move on by. */
static sh_status discard_run(struct paged_file *file, page_t first, size_t *run)
{
    assert_held(LATCH_WRITE_BACK);
    assert_held(LATCH_PAGER);
    size_t idle = 0;
    while (idle < *run && is_idle(file, first + idle))
        idle++;
    *run = max_u64(idle, 1);
    if (idle == 0)
        return SH_OK;
    TRY(protect_close(file, first, idle));
    mirror_punch(&file->mirror, first * PAGE_BYTES, idle * PAGE_BYTES);
    for (size_t i = 0; i < idle; i++)
        page_mark(file, first + i, 0, PAGE_RESIDENT);
    assert(file->resident_pages >= idle);
    file->resident_pages -= idle;
    file->pager->resident_pages -= idle;
    file->pager->evictions += idle;
    return SH_OK;
}

static sh_status discard(const struct batch *batch)
{
    sh_status status = SH_OK;
    for (size_t i = 0, run; i < batch->count && status == SH_OK; i += run) {
        run = min_u64(batch_run(batch, i), 32);
        mutex_lock(&batch->file->pager->latch);
        status = discard_run(batch->file, batch->pages[i], &run);
        mutex_unlock(&batch->file->pager->latch);
    }
    return status;
}

sh_status evict(struct pager *pager)
{
    struct batch batch;
    sh_status failure = SH_OK;
    mutex_lock(&pager->writer);
    mutex_lock(&pager->latch);
    bool needed = pager->resident_pages > pager->allowed_pages;
    uint64_t target = pager->cache_pages - batch_pages(pager) / 2;
    for (unsigned sweeps = 0; needed && pager->resident_pages > target && sweeps < SWEEPS_MAX;) {
        sweeps += choose_victims(pager, &batch);
        bool changed = batch.count > 0 && drop_pinned(&batch);
        mutex_unlock(&pager->latch);
        /* After a failure, clean pages can still make room. */
        if (changed && failure == SH_OK)
            failure = write_back(&batch);
        sh_status status = discard(&batch);
        failure = failure == SH_OK ? status : failure;
        mutex_lock(&pager->latch);
    }
    if (pager->resident_pages <= pager->cache_pages)
        pager->allowed_pages = pager->cache_pages;
    else if (needed && failure == SH_OK) /* the rest is pinned, so do not retry at every action */
        pager->allowed_pages = pager->resident_pages + pager->resident_pages / 8;
    mutex_unlock(&pager->latch);
    mutex_unlock(&pager->writer);
    return failure;
}
