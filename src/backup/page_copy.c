/* Copies the pages of a checkpoint's files, past the cache and with their checksums verified. */
#include "backup/page_copy.h"

#include "pager/page_file.h"

enum { RUN_PAGES = 64 };

static sh_status analyse(struct page_copy *copy)
{
    struct catalog types = {0};

    sh_status status = catalog_init(&types);
    if (status == SH_OK)
        status = recovery_analyse(copy->view.log, &types, &copy->analysis);
    catalog_destroy(&types);
    return status;
}

static sh_status open_file(struct page_copy *copy, size_t index, uint64_t number)
{
    struct paged_file *file = &copy->files[index];

    file->pager = &copy->view;
    file->number = number;
    file->page_limit = page_of(SPACE_MAX_BYTES);
    file->synced = analysis_file(&copy->analysis, number);
    return page_file_open(file, &copy->analysis.pages);
}

sh_status page_copy_open(struct page_copy *copy, struct pager *source)
{
    const struct analysis *analysis = &copy->analysis;

    *copy = (struct page_copy){.source = source,
                               .view = {.dir = source->dir, .log = source->log, .read_only = true}};
    TRY(analyse(copy));
    copy->checkpoint = copy->first = analysis->start;
    for (size_t i = 0; i < analysis->txns.count; i++)
        copy->first = min_u64(copy->first, analysis->txns.items[i].first);
    log_hold(source->log, copy->first);

    /* Only the checkpoint's own files are copied. If a flip followed it, redo makes the new ones.
     */
    uint64_t space = analysis->checkpoint.space;
    TRY(open_file(copy, 0, space_file_number(space)));
    if (analysis->checkpoint.from_top == 0)
        return SH_OK;
    TRY(open_file(copy, 1, space_file_number(space - 1)));
    return open_file(copy, 2, lot_file_number(space));
}

/* Whether a bad checksum may come from a write that a crash or a full disk cut short. Such a page
 * is copied as it is, and torn-page repair rebuilds it when the copy is recovered. */
static bool may_be_torn(const struct page_copy *copy, const struct paged_file *file, page_t page)
{
    const lsn_t *as_of = table_find(&copy->analysis.pages.torn, page_id_in(file->number, page));
    return as_of && pager_write_may_be_torn(copy->source, *as_of);
}

static sh_status read_page(struct page_copy *copy, const struct paged_file *file, page_t page,
                           uint8_t *image, bool *is_blank)
{
    enum page_verdict verdict;

    TRY(page_file_read(file, page, image, &verdict));
    if (verdict == PAGE_DAMAGED) {
        /* The pager may have been writing the page. Read it again while no write can run. */
        pager_pause_writes(copy->source, true);
        sh_status status = page_file_read(file, page, image, &verdict);
        pager_resume_writes(copy->source);
        TRY(status);
    }
    *is_blank = verdict == PAGE_BLANK;
    if (verdict == PAGE_DAMAGED && !may_be_torn(copy, file, page))
        return page_file_fault(file, page, image);
    return SH_OK;
}

/* The file's size is taken once. A page that is first written after that can be left out, since all
 * of its contents are in the copied log. */
static sh_status copy_runs(struct page_copy *copy, const struct paged_file *from,
                           const struct paged_file *to, uint8_t *images)
{
    uint64_t size_bytes;
    crc_t crcs[RUN_PAGES];
    size_t count = 0;
    page_t page = 0;

    TRY(file_size(&from->file, &size_bytes));
    while (page_file_bytes(page) < size_bytes && page < from->page_limit) {
        bool is_blank;
        TRY(read_page(copy, from, page, images + count * PAGE_BYTES, &is_blank));
        crcs[count] = page_crc(to, page, images + count * PAGE_BYTES);
        page_t first = page++ - count;
        count += !is_blank;
        if (is_blank || count == RUN_PAGES) {
            TRY(page_file_write(to, first, count, images, crcs));
            count = 0;
        }
    }
    return page_file_write(to, page - count, count, images, crcs);
}

static sh_status fill_file(struct page_copy *copy, const struct paged_file *from,
                           struct paged_file *to, uint8_t *images)
{
    TRY(page_file_create(to));
    TRY(file_truncate(&to->file, page_file_bytes(from->synced.pages)));
    TRY(copy_runs(copy, from, to, images));
    return page_file_sync(to, from->synced.stamp);
}

sh_status page_copy_run(struct page_copy *copy, const struct dir *destination)
{
    struct pager view = {.dir = destination, .log = copy->view.log};
    uint8_t *images = alloc_bytes((size_t)RUN_PAGES * PAGE_BYTES);
    sh_status status = images ? SH_OK : SH_NO_MEMORY;

    for (size_t i = 0; i < PAGE_COPY_FILES && status == SH_OK; i++) {
        const struct paged_file *from = &copy->files[i];
        struct paged_file to = {.pager = &view, .number = from->number};
        if (file_is_open(&from->file))
            status = fill_file(copy, from, &to, images);
        file_close(&to.file);
    }
    alloc_free(images);
    return status;
}

void page_copy_close(struct page_copy *copy)
{
    for (size_t i = 0; i < PAGE_COPY_FILES; i++)
        file_close(&copy->files[i].file);
    if (copy->first != LSN_NONE)
        log_release_hold(copy->view.log);
    analysis_free(&copy->analysis);
}
