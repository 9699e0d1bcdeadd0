/* Writes dirty pages back to their file, for eviction and for checkpoints.
 *
 * A page is first copied in an action. That copy, its image, is then written without the latch.
 *
 * WAL_RULE        A page is written only after the log is durable up to the moment of its image. So
 *                 the log can undo, or complete, whatever reaches the file.
 * TORN            Before the write, a page-write record says that the page is being overwritten,
 *                 and with what checksum. So recovery can trust the file's checksum of every other
 *                 page, and the log's of this one.
 * END_AFTER_SYNC  An end-write record, which tells recovery that pages are safely on disk, is
 *                 logged only after their file has been synced.
 */
#include "pager/cache.h"
#include "pager/page_file.h"

enum { IMAGES_PER_ACTION = 8, FLAGS_PER_ACTION = 16384 };

/* A full disk leaves the pages dirty for another try. Any other failure ends the heap's work. */
static sh_status keep_failure(struct pager *pager, sh_status status)
{
    return status == SH_NO_SPACE || status == SH_NO_MEMORY ? status
                                                           : sticky_keep(pager->failure, status);
}

/* The changed pages of a batch, whose bytes are in the pager's images. */
struct images {
    struct batch batch;
    crc_t crcs[BATCH_PAGES_MAX];
    lsn_t
        log_end; /* every record that they reflect, and their page-write records, lie below this */
};

static sh_status choose_changed(const struct batch *batch, struct batch *changed)
{
    struct paged_file *file = batch->file;
    mutex_lock(&file->pager->latch);
    for (size_t i = 0; i < batch->count; i++)
        if (page_has(file, batch->pages[i], PAGE_CHANGED))
            changed->pages[changed->count++] = batch->pages[i];
    sh_status status = file_is_open(&file->file) ? SH_OK : page_file_create(file);
    mutex_unlock(&file->pager->latch);
    return status;
}

/* Logs the page-write record that TORN asks for. */
static void announce(const struct paged_file *file, const struct page_image *list, size_t count)
{
    struct pager *pager = file->pager;
    lsn_t lsn;
    struct page_write_body *body =
        action_log(pager, RECORD_PAGE_WRITE, 0, sizeof *body + count * sizeof *list, &lsn);
    *body =
        (struct page_write_body){file->number, pager->redo ? min_u64(pager->redo_lsn, lsn) : lsn};
    memcpy(body + 1, list, count * sizeof *list);
}

/* One action, so that the images hold just the changes that were logged before their record. */
static sh_status take_images(struct images *images, size_t first, size_t end)
{
    struct paged_file *file = images->batch.file;
    struct pager *pager = file->pager;
    struct page_image list[IMAGES_PER_ACTION];
    size_t count = 0;
    TRY(action_begin(pager, ACTION_UPKEEP));
    for (size_t i = first; i < end; i++) {
        uint32_t page = images->batch.pages[i];
        uint8_t *image = pager->images + i * PAGE_BYTES;
        assert(page_has(file, page, PAGE_RESIDENT) && page_has(file, page, PAGE_DIRTY));
        memcpy(image, file->mirror.engine + (page_t)page * PAGE_BYTES, PAGE_BYTES);
        images->crcs[i] = page_crc(file, page, image);
        page_mark(file, page, PAGE_WRITTEN, PAGE_CHANGED);
        file->disk_pages = max_u64(file->disk_pages, (page_t)page + 1);
        /* Log no new checksum for a torn page whose repair is unchecked. It may be damaged, and a
         * later recovery must still compare it with the checksum that the log has. */
        if (!page_is_unproven(file, page))
            list[count++] = (struct page_image){page, images->crcs[i]};
    }
    if (count > 0)
        announce(file, list, count);
    images->log_end = log_next(pager->log);
    action_end(pager);
    return SH_OK;
}

static sh_status write_images(const struct images *images)
{
    const struct batch *batch = &images->batch;
    struct paged_file *file = batch->file;
    struct pager *pager = file->pager;
    TRY(log_force(pager->log, log_end(pager->log)));
    for (size_t i = 0, run; i < batch->count; i += run) {
        run = batch_run(batch, i);
        assert(log_durable(pager->log) >= images->log_end); /* WAL_RULE */
        TRY(page_file_write(file, batch->pages[i], run, pager->images + i * PAGE_BYTES,
                            images->crcs + i));
        file->written_pages = max_u64(file->written_pages, batch->pages[i] + run);
    }
    pager->writes += batch->count;
    return SH_OK;
}

static void mark_batch(const struct batch *batch, unsigned set, unsigned clear)
{
    mutex_lock(&batch->file->pager->latch);
    for (size_t i = 0; i < batch->count; i++)
        page_mark(batch->file, batch->pages[i], set, clear);
    mutex_unlock(&batch->file->pager->latch);
}

sh_status write_back(const struct batch *batch)
{
    IN_PHASE(PHASE_WRITE_BACK);
    assert_held(LATCH_WRITE_BACK);
    struct images images = {.batch.file = batch->file};
    TRY(choose_changed(batch, &images.batch));
    size_t count = images.batch.count;
    sh_status status = SH_OK;
    for (size_t i = 0; i < count && status == SH_OK; i += IMAGES_PER_ACTION)
        status = take_images(&images, i, min_u64(i + IMAGES_PER_ACTION, count));
    if (status == SH_OK && count > 0)
        status = keep_failure(batch->file->pager, write_images(&images));
    if (status != SH_OK) {
        mark_batch(&images.batch, PAGE_CHANGED, 0);
        batch->file->pager->whole_from = log_end(batch->file->pager->log);
    }
    return status;
}

/* Fills the batch with the next pages from *page on that have a flag. */
static void gather_flagged(struct batch *batch, page_t *page, page_t end, unsigned flag)
{
    batch->count = 0;
    for (end = min_u64(end, *page + FLAGS_PER_ACTION);
         *page < end && batch->count < BATCH_PAGES_MAX; ++*page)
        if (page_has(batch->file, *page, flag))
            batch->pages[batch->count++] = (uint32_t)*page;
}

/* Writes every dirty page below end, and marks it PAGE_TAKEN. */
static sh_status take_dirty_pages(struct paged_file *file, page_t end, page_t *file_pages)
{
    struct batch batch = {.file = file};
    sh_status status = SH_OK;
    for (page_t page = 0; page < end && status == SH_OK;) {
        gather_flagged(&batch, &page, end, PAGE_DIRTY);
        if (batch.count == 0)
            continue;
        mutex_lock(&file->pager->writer);
        status = write_back(&batch);
        if (status == SH_OK)
            mark_batch(&batch, PAGE_TAKEN, PAGE_WRITTEN);
        *file_pages = file->written_pages;
        mutex_unlock(&file->pager->writer);
        if (status == SH_OK)
            file_start_sync(&file->file, page_file_bytes(batch.pages[0]),
                            page_file_bytes(page) - page_file_bytes(batch.pages[0]));
    }
    return status;
}

/* After a sync: the taken pages become clean, unless they were changed or written meanwhile. */
static sh_status log_end_write(const struct batch *batch, struct checkpoint_file synced)
{
    assert_held(LATCH_WRITE_BACK);
    struct paged_file *file = batch->file;
    struct pager *pager = file->pager;
    TRY(action_begin(pager, ACTION_UPKEEP));
    struct end_write_body *body =
        action_log(pager, RECORD_END_WRITE, 0,
                   sizeof *body + batch->count * sizeof(struct written_page), NULL);
    *body = (struct end_write_body){file->number, synced.pages, synced.stamp};
    struct written_page *written = (struct written_page *)(body + 1);
    for (size_t i = 0; i < batch->count; i++) {
        uint32_t page = batch->pages[i];
        bool dirty = page_has(file, page, PAGE_CHANGED | PAGE_WRITTEN);
        written[i] = (struct written_page){page, page_has(file, page, PAGE_WRITTEN),
                                           dirty ? synced.stamp : LSN_NONE};
        page_mark(file, page, 0, dirty ? PAGE_TAKEN : PAGE_TAKEN | PAGE_DIRTY);
        assert(file->dirty_pages > 0);
        file->dirty_pages -= !dirty;
        pager->dirty_pages -= !dirty;
    }
    file->synced = synced;
    action_end(pager);
    return SH_OK;
}

static sh_status flush_file(struct paged_file *file, page_t end, lsn_t since)
{
    struct checkpoint_file synced = {.stamp = since};
    TRY(take_dirty_pages(file, end, &synced.pages));
    TRY(log_force(file->pager->log, since + 1)); /* FILE_STAMP is never ahead of the log */
    TRY(keep_failure(file->pager, page_file_sync(file, since)));

    struct batch batch = {.file = file};
    sh_status status = SH_OK;
    for (page_t page = 0; page < end && status == SH_OK;) {
        gather_flagged(&batch, &page, end, PAGE_TAKEN);
        if (batch.count == 0)
            continue;
        /* Keep evictions out. If one had logged its page-write and not yet written, this end-write
         * would tell recovery that the page cannot be torn. */
        mutex_lock(&file->pager->writer);
        status = log_end_write(&batch, synced);
        mutex_unlock(&file->pager->writer);
    }
    return status;
}

bool pager_is_clean_at(struct pager *pager, lsn_t end)
{
    mutex_lock(&pager->latch);
    bool is_clean = pager->dirty_pages == 0 && log_end(pager->log) == end;
    mutex_unlock(&pager->latch);
    return is_clean;
}

sh_status pager_flush(struct pager *pager, struct paged_file *const files[], size_t count,
                      lsn_t since)
{
    for (size_t i = 0; i < count; i++) {
        if (!files[i])
            continue;
        mutex_lock(&pager->latch);
        page_t end = files[i]->dirty_pages > 0 ? files[i]->page_high : 0;
        mutex_unlock(&pager->latch);
        if (end > 0)
            TRY(flush_file(files[i], end, since));
    }
    return SH_OK;
}

sh_status pager_check_files(struct pager *pager, struct paged_file *const files[], size_t count)
{
    for (size_t i = 0; i < count; i++) {
        mutex_lock(&pager->latch);
        bool exists = files[i] && file_is_open(&files[i]->file);
        mutex_unlock(&pager->latch);
        if (exists)
            TRY(keep_failure(pager, file_check_linked(&files[i]->file)));
    }
    return SH_OK;
}

bool pager_pause_writes(struct pager *pager, bool wait)
{
    if (wait)
        mutex_lock(&pager->writer);
    return wait || mutex_try_lock(&pager->writer);
}

void pager_resume_writes(struct pager *pager)
{
    mutex_unlock(&pager->writer);
}
