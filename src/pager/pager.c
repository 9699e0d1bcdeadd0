/* The pager's files, and bringing their pages into memory.
 *
 * A page is torn if a crash cut its write short, so that the disk holds parts of two versions.
 *
 * CHECKED_FETCH  A page becomes resident only if its checksum holds, or if recovery knows that it
 *                may be torn and is about to repeat every change that the write carried.
 * PROVE          After that repair, the page must equal the image that was being written, whose
 *                checksum is in the log. It is checked before the first later record uses it, or
 *                else at the end of redo.
 * FETCH_RECORD   The page-fetch record of a page comes before the first record that dirties it.
 *                From these, analysis learns which pages are dirty.
 * DISK_FIRST     Disk is set aside for a page before it is first changed, so that writing it back
 *                cannot find the disk full.
 */
#include "base/alloc.h"
#include "pager/cache.h"
#include "pager/page_file.h"

enum { RESERVE_AHEAD_PAGES_MAX = 256, PUNCH_BYTES = 4 * MIB };

#define IMAGES_BYTES ((size_t)BATCH_PAGES_MAX * PAGE_BYTES)

sh_status pager_new(const struct pager_config *config, struct pager **pager)
{
    if (memory_page_bytes() > PAGE_BYTES)
        return FAIL(SH_INVALID, "this machine's pages are %zu bytes, and the limit is %d",
                    memory_page_bytes(), PAGE_BYTES);
    struct pager *made = *pager = alloc_zeroed(sizeof *made);
    if (!made)
        return SH_NO_MEMORY;
    mutex_init(&made->latch, LATCH_PAGER);
    mutex_init(&made->writer, LATCH_WRITE_BACK);
    made->log = config->log;
    made->whole_from = log_end(config->log);
    made->failure = config->failure;
    made->dir = config->dir;
    made->read_only = config->options->read_only;
    made->guards = config->options->barrier == BARRIER_MPROTECT;
    made->allowed_pages = made->cache_pages = config->options->cache_bytes / PAGE_BYTES;
    made->alarm_at_work = UINT64_MAX;
    made->buffer = memory_reserve(ACTION_LOG_BYTES);
    made->images = memory_reserve(IMAGES_BYTES);
    return made->buffer && made->images ? SH_OK : SH_NO_MEMORY;
}

void pager_free(struct pager *pager)
{
    if (!pager)
        return;
    memory_release(pager->buffer, ACTION_LOG_BYTES);
    memory_release(pager->images, IMAGES_BYTES);
    mutex_destroy(&pager->latch);
    mutex_destroy(&pager->writer);
    alloc_free(pager);
}

static void file_free(struct paged_file *file)
{
    /* In pieces, since unmapping it whole would stall every thread's page faults. */
    for (uint64_t at = 0; at < file->page_high * PAGE_BYTES; at += PUNCH_BYTES)
        mirror_punch(&file->mirror, at, PUNCH_BYTES);
    mirror_close(&file->mirror);
    memory_release((void *)file->flags, file->page_limit);
    file_close(&file->file);
    alloc_free(file);
}

static void flag_if_near_cache_size(struct pager *pager, page_t pages)
{
    if (pages > pager->cache_pages / 3 && !pager->nears_cache_size)
        pager->nears_cache_size = true;
}

static sh_status file_map(struct paged_file *file, const struct checkpoint_file *expected)
{
    file->flags = memory_reserve(file->page_limit);
    if (!file->flags)
        return SH_NO_MEMORY;
    TRY(mirror_open(&file->mirror, file->page_limit * PAGE_BYTES, !file->guarded));
    if (!expected)
        return SH_OK;
    file->synced = *expected;
    flag_if_near_cache_size(file->pager, expected->pages);
    return page_file_open(file, file->pager->redo);
}

static void replace_file(struct pager *pager, const struct paged_file *old, struct paged_file *new)
{
    assert_held(LATCH_PAGER);
    size_t slot = 0;
    while (pager->files[slot] != old) {
        slot++;
        assert(slot < PAGED_FILES_MAX);
    }
    pager->files[slot] = new;
}

sh_status pager_attach(struct pager *pager, uint64_t number, uint64_t limit_bytes,
                       const struct checkpoint_file *expected, struct paged_file **file)
{
    struct paged_file *made = alloc_zeroed(sizeof *made);
    if (!made)
        return SH_NO_MEMORY;
    made->pager = pager;
    made->number = number;
    made->page_limit = page_of(round_up(limit_bytes, PAGE_BYTES));
    made->guarded = pager->guards;
    sh_status status = file_map(made, expected);
    if (status != SH_OK) {
        file_free(made);
        return status;
    }
    mutex_lock(&pager->latch);
    replace_file(pager, NULL, made);
    mutex_unlock(&pager->latch);
    *file = made;
    return SH_OK;
}

void pager_detach(struct paged_file *file, bool remove)
{
    if (!file)
        return;
    struct pager *pager = file->pager;
    mutex_lock(&pager->writer);
    mutex_lock(&pager->latch);
    replace_file(pager, file, NULL);
    pager->resident_pages -= file->resident_pages;
    pager->dirty_pages -= file->dirty_pages;
    protect_forget(file);
    mutex_unlock(&pager->latch);
    mutex_unlock(&pager->writer);

    /* If this fails or is lost in a crash, the next open removes the stray. */
    if (remove && file_is_open(&file->file) && !pager->read_only)
        (void)dir_remove(pager->dir, file->file.name);
    file_free(file);
}

bool pager_is_file_name(const char *name)
{
    uint64_t number;
    return page_file_number(name, &number);
}

static struct paged_file *attached_file(const struct pager *pager, uint64_t number)
{
    for (size_t slot = 0; slot < PAGED_FILES_MAX; slot++)
        if (pager->files[slot] && pager->files[slot]->number == number)
            return pager->files[slot];
    return NULL;
}

static sh_status remove_if_stray(const char *name, void *context)
{
    struct pager *pager = context;
    uint64_t number;
    if (!page_file_number(name, &number) || attached_file(pager, number))
        return SH_OK;
    TRY(page_file_check_owner(pager, name));
    return pager->read_only ? SH_OK : dir_remove(pager->dir, name);
}

sh_status pager_remove_strays(struct pager *pager)
{
    assert_not_held(LATCH_PAGER);
    return dir_list(pager->dir, remove_if_stray, pager);
}

static sh_status reserve_pages(struct paged_file *file, page_t pages)
{
    uint64_t start = file->reserved_pages ? page_file_bytes(file->reserved_pages) : 0;
    TRY(file_reserve(&file->file, start, page_file_bytes(pages) - start));
    file->reserved_pages = pages;
    return SH_OK;
}

sh_status pager_reserve(struct paged_file *file, uint64_t end_bytes)
{
    page_t pages = page_of(round_up(end_bytes, PAGE_BYTES));
    if (LIKELY(pages <= file->reserved_pages) || file->pager->read_only || file->pager->redo)
        return SH_OK;
    if (!file_is_open(&file->file))
        TRY(page_file_create(file));
    sh_status status = reserve_pages(file, pages + min_u64(pages / 16, RESERVE_AHEAD_PAGES_MAX));
    return status == SH_NO_SPACE ? reserve_pages(file, pages) : status;
}

static sh_status reserve_what_fits(struct paged_file *file, uint64_t end_bytes)
{
    page_t pages = page_of(round_up(end_bytes, PAGE_BYTES));
    sh_status status = SH_OK;
    if (file->pager->read_only || !file_is_open(&file->file))
        return SH_OK;
    for (page_t step = pages; step > 0 && file->reserved_pages < pages;) {
        status = reserve_pages(file, min_u64(pages, file->reserved_pages + step));
        if (status != SH_OK)
            step = status == SH_NO_SPACE ? step / 2 : 0;
    }
    return status;
}

void pager_reserve_what_fits(struct paged_file *file, uint64_t end_bytes)
{
    mutex_lock(&file->pager->latch);
    (void)reserve_what_fits(file, end_bytes);
    mutex_unlock(&file->pager->latch);
}

sh_status pager_trim(struct paged_file *file, uint64_t end_bytes)
{
    struct pager *pager = file->pager;
    sh_status status = SH_OK;
    uint64_t size_bytes;
    mutex_lock(&pager->writer);
    mutex_lock(&pager->latch);
    if (file_is_open(&file->file) && (status = file_size(&file->file, &size_bytes)) == SH_OK) {
        status = file_truncate(&file->file, size_bytes);
        file->reserved_pages = min_u64(file->reserved_pages, file->written_pages);
    }
    /* Pages that are not written yet have just lost their disk, so part is better than none. */
    if (status == SH_OK)
        status = reserve_what_fits(file, end_bytes);
    mutex_unlock(&pager->latch);
    mutex_unlock(&pager->writer);
    return status;
}

static sh_status fetch_page(struct paged_file *file, page_t page, enum fetch fetch)
{
    assert(page < file->page_limit);
    struct pager *pager = file->pager;
    enum page_verdict verdict;
    TRY(page_file_read(file, page, pager->buffer, &verdict));
    bool acceptable = verdict == PAGE_SOUND || (verdict == PAGE_BLANK && fetch == FETCH_ANY) ||
                      (pager->redo && table_find(&pager->redo->torn, page_id(file, page)));
    if (!acceptable)
        return page_file_fault(file, page, pager->buffer);

    TRY(mirror_fill(&file->mirror, page * PAGE_BYTES, pager->buffer, PAGE_BYTES));
    if (verdict == PAGE_BLANK)
        mirror_warm(&file->mirror, page * PAGE_BYTES);
    page_mark(file, page, PAGE_RESIDENT, 0);
    file->page_high = max_u64(file->page_high, page + 1);
    flag_if_near_cache_size(pager, file->page_high);
    file->resident_pages++;
    pager->resident_pages++;
    pager->fetches += verdict != PAGE_BLANK;
    return SH_OK;
}

/* Checks PROVE, once redo has passed the last record that the torn write carried. */
static sh_status prove_if_due(struct paged_file *file, page_t page)
{
    struct dirty_pages *redo = file->pager->redo;
    page_id_t id = page_id(file, page);
    if (file->pager->redo_lsn <= *table_find(&redo->torn, id))
        return SH_OK;
    TRY(page_file_check_repaired(file, page, file->mirror.engine + page * PAGE_BYTES,
                                 (crc_t)*table_find(&redo->unproven, id)));
    table_remove(&redo->unproven, id);
    return SH_OK;
}

sh_status pager_fetch(struct paged_file *file, struct extent extent, enum fetch fetch)
{
    assert_held(LATCH_PAGER);
    for (page_t page = page_of(extent.start); page * PAGE_BYTES < extent.end; page++) {
        if (UNLIKELY(!page_has(file, page, PAGE_RESIDENT)))
            TRY(fetch_page(file, page, fetch));
        if (UNLIKELY(page_is_unproven(file, page)))
            TRY(prove_if_due(file, page));
        page_mark(file, page, PAGE_USED, 0);
    }
    return SH_OK;
}

static bool redo_needs(const struct pager *pager, page_id_t id)
{
    const lsn_t *since = table_find(&pager->redo->since, id);
    return pager->redo->all || (since && *since <= pager->redo_lsn);
}

bool pager_change(struct paged_file *file, page_t page)
{
    assert_held(LATCH_PAGER);
    assert(page_has(file, page, PAGE_RESIDENT));
    struct pager *pager = file->pager;
    if (UNLIKELY(!page_has(file, page, PAGE_DIRTY))) {
        page_id_t id = page_id(file, page);
        if (!pager->redo)
            store_u64(action_log(pager, RECORD_PAGE_FETCH, 0, sizeof id, NULL), id);
        else if (!redo_needs(pager, id))
            return false;
        file->dirty_pages++;
        pager->dirty_pages++;
    }
    page_mark(file, page, PAGE_DIRTY | PAGE_CHANGED, 0);
    return true;
}

void pager_put(struct paged_file *file, uint64_t offset, const void *bytes, size_t size_bytes)
{
    const uint8_t *from = bytes;
    while (size_bytes > 0) {
        size_t part = min_u64(size_bytes, PAGE_BYTES - offset % PAGE_BYTES);
        if (pager_change(file, page_of(offset)))
            memcpy(file->mirror.engine + offset, from, part);
        offset += part;
        from += part;
        size_bytes -= part;
    }
}

void pager_begin_redo(struct pager *pager, struct dirty_pages *pages)
{
    pager->redo = pages;
}

void pager_end_redo(struct pager *pager)
{
    pager->redo = NULL;
}

static sh_status adopt_torn_page(struct pager *pager, page_id_t id)
{
    struct paged_file *file = attached_file(pager, id >> PAGE_NUMBER_BITS);
    page_t page = id & ((UINT64_C(1) << PAGE_NUMBER_BITS) - 1);
    if (!file || page >= file->page_limit)
        return SH_OK;
    bool is_dirty = page_has(file, page, PAGE_DIRTY);
    if (!is_dirty || page_is_unproven(file, page))
        TRY(pager_fetch(file, page_extent(page), FETCH_ANY));
    if (!is_dirty)
        pager_change(file, page);
    return SH_OK;
}

sh_status pager_adopt_torn(struct pager *pager)
{
    assert(pager->redo);
    const struct table *torn = &pager->redo->torn;
    pager->redo_lsn = UINT64_MAX;
    for (size_t i = 0; i < torn->capacity; i++) {
        if (torn->slots[i].key == 0)
            continue;
        TRY(action_begin(pager, ACTION_UNLOGGED));
        sh_status status = adopt_torn_page(pager, torn->slots[i].key);
        action_end(pager);
        TRY(status);
    }
    return SH_OK;
}
