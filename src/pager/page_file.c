/* The format of a space's file, and of the file of its Last Object Table.
 *
 * A 4 KiB header block comes first, and then groups. A group is a 4 KiB block of 512 checksums, and
 * the 512 pages that they cover. Checksums live outside the pages because objects span pages.
 *
 * PAGE_SUM     A checksum covers the heap's identity and the page's place as well as its bytes. It
 *              is stored with its complement, so that eight zero bytes can only mean a page that
 *              was never written.
 * FILE_STAMP   The header carries a stamp: the LSN of the last checkpoint that synced the file. So
 *              an older copy of the file, or of the log, is refused rather than taken for the
 *              present one.
 * TORN_HEADER  The header is overwritten only between a page-write record and its end-write. A
 *              crash may leave the new stamp half written. Recovery then dirties the page of that
 *              record, so the next checkpoint writes the header again.
 */
#include "pager/page_file.h"

#include <inttypes.h>
#include <stdlib.h>

enum { BLOCK_BYTES = 4096, GROUP_PAGES = 512 };

static const char MAGIC[8] = {'S', 'H', 'P', 'A', 'G', 'E', 'S', '\n'};
static const char *const PREFIXES[2] = {"space-", "table-"};

struct file_header {
    char magic[8];
    uint32_t version, page_bytes;
    struct heap_identity identity;
    uint64_t number;
    lsn_t stamp;
    uint32_t zero;
    crc_t crc;
};

void page_file_name(uint64_t number, char name[FILE_NAME_BYTES])
{
    uint64_t space = space_of_file(number);
    (void)snprintf(name, FILE_NAME_BYTES, "%s%08" PRIu64,
                   PREFIXES[number == lot_file_number(space)], space);
}

bool page_file_number(const char *name, uint64_t *number)
{
    for (unsigned is_lot = 0; is_lot < COUNT_OF(PREFIXES); is_lot++) {
        size_t length = strlen(PREFIXES[is_lot]);
        if (strncmp(name, PREFIXES[is_lot], length) != 0)
            continue;
        char canonical[FILE_NAME_BYTES];
        uint64_t space = strtoull(name + length, NULL, 10);
        *number = is_lot ? lot_file_number(space) : space_file_number(space);
        page_file_name(*number, canonical);
        return strcmp(name, canonical) == 0;
    }
    return false;
}

static uint64_t group_offset(page_t page)
{
    return BLOCK_BYTES + page / GROUP_PAGES * (BLOCK_BYTES + (uint64_t)GROUP_PAGES * PAGE_BYTES);
}

static uint64_t sum_offset(page_t page)
{
    return group_offset(page) + page % GROUP_PAGES * sizeof(uint64_t);
}

static uint64_t page_offset(page_t page)
{
    return group_offset(page) + BLOCK_BYTES + page % GROUP_PAGES * PAGE_BYTES;
}

uint64_t page_file_bytes(page_t pages)
{
    return pages == 0 ? BLOCK_BYTES : page_offset(pages - 1) + PAGE_BYTES;
}

crc_t page_crc(const struct paged_file *file, page_t page, const uint8_t *image)
{
    struct {
        struct heap_identity identity;
        uint64_t file, page;
    } place = {*log_identity(file->pager->log), file->number, page};
    return crc_extend(crc_extend(0, &place, sizeof place), image, PAGE_BYTES);
}

static uint64_t sum_of(crc_t crc)
{
    return (uint64_t)~crc << 32 | crc;
}

static crc_t header_crc(const struct file_header *header)
{
    return crc_extend(0, header, offsetof(struct file_header, crc));
}

/* *sound says whether the file has a header whose magic and checksum hold. */
static sh_status header_read(const struct pager *pager, const struct file *file,
                             struct file_header *header, bool *sound)
{
    TRY(file_read(file, 0, header, sizeof *header, NULL));
    bool ours = memcmp(header->magic, MAGIC, sizeof MAGIC) == 0;
    *sound = ours && header->crc == header_crc(header);
    if (*sound && header->version > FORMAT_VERSION)
        return FAIL(SH_VERSION, "%s/%s has format version %u, and this release reads up to %d",
                    pager->dir->path, file->name, header->version, FORMAT_VERSION);
    if (*sound && memcmp(&header->identity, log_identity(pager->log), sizeof header->identity) != 0)
        return FAIL(SH_CORRUPT, "%s/%s belongs to another heap", pager->dir->path, file->name);
    return SH_OK;
}

sh_status page_file_check_owner(const struct pager *pager, const char *name)
{
    struct file file;
    struct file_header header;
    bool sound;
    TRY(file_open(&file, pager->dir, name, FILE_READ));
    sh_status status = header_read(pager, &file, &header, &sound);
    file_close(&file);
    return status;
}

static sh_status damaged(const struct paged_file *file, const char *problem)
{
    char name[FILE_NAME_BYTES];
    page_file_name(file->number, name);
    return FAIL(SH_CORRUPT, "%s/%s %s; restore from a backup", file->pager->dir->path, name,
                problem);
}

static struct file_header header_of(const struct paged_file *file, lsn_t stamp)
{
    struct file_header header = {.version = FORMAT_VERSION,
                                 .page_bytes = PAGE_BYTES,
                                 .identity = *log_identity(file->pager->log),
                                 .number = file->number,
                                 .stamp = stamp};
    memcpy(header.magic, MAGIC, sizeof MAGIC);
    header.crc = header_crc(&header);
    return header;
}

/* Whether a header that fails its checksum is explained by TORN_HEADER. */
static bool may_be_half_stamped(const struct paged_file *file, const struct file_header *header,
                                const struct dirty_pages *pages)
{
    struct file_header whole = header_of(file, header->stamp);
    if (!pages || memcmp(header, &whole, offsetof(struct file_header, crc)) != 0)
        return false;
    for (size_t i = 0; i < pages->torn.capacity; i++)
        if (pages->torn.slots[i].key >> PAGE_NUMBER_BITS == file->number)
            return true;
    return false;
}

static sh_status check_against_log(const struct paged_file *file, uint64_t size_bytes,
                                   const struct dirty_pages *pages)
{
    struct file_header header;
    bool sound;
    TRY(header_read(file->pager, &file->file, &header, &sound));
    if (sound && header.stamp >= log_end(file->pager->log))
        return damaged(file, "is newer than the control file and its log");
    if (file->synced.stamp == LSN_NONE)
        return SH_OK;
    if (sound ? header.page_bytes != PAGE_BYTES || header.number != file->number
              : !may_be_half_stamped(file, &header, pages))
        return damaged(file, "has a damaged header at offset 0");
    if (sound && header.stamp < file->synced.stamp)
        return damaged(file, "is older than the log says");
    if (file->synced.pages > file->page_limit || size_bytes < page_file_bytes(file->synced.pages))
        return damaged(file, "is cut short");
    return SH_OK;
}

sh_status page_file_open(struct paged_file *file, const struct dirty_pages *pages)
{
    char name[FILE_NAME_BYTES];
    page_file_name(file->number, name);
    sh_status status = file_open(&file->file, file->pager->dir, name,
                                 file->pager->read_only ? FILE_READ : FILE_WRITE);
    if (status == SH_NOT_FOUND)
        return file->synced.stamp == LSN_NONE ? SH_OK : damaged(file, "is missing");
    TRY(status);

    uint64_t size_bytes;
    bool is_sparse;
    TRY(file_size(&file->file, &size_bytes));
    TRY(file_is_sparse(&file->file, &is_sparse));
    TRY(check_against_log(file, size_bytes, pages));
    /* A checksum can reach the disk without its page, so this is only a bound. */
    file->disk_pages = size_bytes / PAGE_BYTES + GROUP_PAGES;
    file->written_pages = file->synced.pages;
    file->reserved_pages = is_sparse ? 0 : file->synced.pages;
    return SH_OK;
}

sh_status page_file_create(struct paged_file *file)
{
    char name[FILE_NAME_BYTES];
    page_file_name(file->number, name);
    return log_create_file(&file->file, file->pager->dir, name);
}

sh_status page_file_read(const struct paged_file *file, page_t page, uint8_t *to,
                         enum page_verdict *verdict)
{
    uint64_t stored = 0;
    if (page < file->disk_pages) {
        TRY(file_read(&file->file, page_offset(page), to, PAGE_BYTES, NULL));
        TRY(file_read(&file->file, sum_offset(page), &stored, sizeof stored, NULL));
    } else {
        memset(to, 0, PAGE_BYTES);
    }

    bool blank = stored == 0 && to[0] == 0 && memcmp(to, to + 1, PAGE_BYTES - 1) == 0;
    if (blank)
        *verdict = PAGE_BLANK;
    else
        *verdict = stored == sum_of(page_crc(file, page, to)) ? PAGE_SOUND : PAGE_DAMAGED;
    return SH_OK;
}

sh_status page_file_facts(const struct paged_file *file, page_t page, const uint8_t *image,
                          struct page_facts *facts)
{
    *facts = (struct page_facts){page_offset(page), sum_offset(page), 0,
                                 sum_of(page_crc(file, page, image))};
    if (page >= file->disk_pages)
        return SH_OK;
    return file_read(&file->file, facts->sum_offset, &facts->stored, sizeof facts->stored, NULL);
}

sh_status page_file_fault(const struct paged_file *file, page_t page, const uint8_t *image)
{
    struct page_facts facts;
    char problem[160];
    TRY(page_file_facts(file, page, image, &facts));
    (void)snprintf(problem, sizeof problem,
                   "page %" PRIu64 " at offset %" PRIu64 " has checksum %016" PRIx64
                   ", expected %016" PRIx64 " from offset %" PRIu64,
                   page, facts.offset, facts.computed, facts.stored, facts.sum_offset);
    return damaged(file, problem);
}

sh_status page_file_check_repaired(const struct paged_file *file, page_t page, const uint8_t *image,
                                   crc_t logged)
{
    char problem[160];
    crc_t crc = page_crc(file, page, image);
    if (crc == logged)
        return SH_OK;
    (void)snprintf(problem, sizeof problem,
                   "page %" PRIu64 " at offset %" PRIu64
                   " has checksum %08x after redo, expected %08x from the log",
                   page, page_offset(page), crc, logged);
    return damaged(file, problem);
}

sh_status page_file_write(const struct paged_file *file, page_t first, size_t count,
                          const uint8_t *images, const crc_t *crcs)
{
    assert_not_held(LATCH_PAGER);
    while (count > 0) {
        uint64_t sums[GROUP_PAGES];
        size_t run = min_u64(count, GROUP_PAGES - first % GROUP_PAGES);
        for (size_t i = 0; i < run; i++)
            sums[i] = sum_of(*crcs++);
        TRY(file_write(&file->file, page_offset(first), images, run * PAGE_BYTES));
        TRY(file_write(&file->file, sum_offset(first), sums, run * sizeof sums[0]));
        first += run;
        images += run * PAGE_BYTES;
        count -= run;
    }
    return SH_OK;
}

sh_status page_file_sync(struct paged_file *file, lsn_t stamp)
{
    assert_not_held(LATCH_PAGER);
    struct file_header header = header_of(file, stamp);
    TRY(file_write(&file->file, 0, &header, sizeof header));
    TRY(file_sync(&file->file));
    if (!file->name_synced)
        TRY(dir_sync(file->pager->dir));
    file->name_synced = true;
    return SH_OK;
}
