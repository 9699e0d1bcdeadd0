/* The audit of every page on disk, whether or not anything reaches it. */
#include "cli/audit.h"

#include "cli/output.h"
#include "recovery/recovery.h"

#include <inttypes.h>

#define CRC_POLYNOMIAL UINT32_C(0xedb88320)

enum { PAGE_BIT_COUNT = 8 * PAGE_BYTES };

struct page_audit {
    struct audit *audit;
    struct pager *pager;
    struct analysis *analysis;
};

static page_id_t id_of(uint64_t file, page_t page)
{
    return file << PAGE_NUMBER_BITS | page;
}

static struct spot spot_in(uint64_t file, uint64_t offset)
{
    struct spot spot = {.offset = offset};
    page_file_name(file, spot.file);
    return spot;
}

/* A CRC is linear: a flip k bits before the end changes it by k steps of its shift register, and no
 * two bits of a page change it alike. Other damage passes for one flip once in 32,768 times. */
static uint64_t find_flipped_bit(const struct page_facts *facts)
{
    uint64_t difference = facts->stored ^ facts->computed;
    if (__builtin_popcountll(difference) == 1)
        return 8 * facts->sum_offset + (uint64_t)__builtin_ctzll(difference);
    if (difference >> 32 != (uint32_t)difference)
        return NO_BIT;
    uint32_t effect = 1;
    for (uint64_t bit = PAGE_BIT_COUNT; bit-- > 0;) {
        effect = effect >> 1 ^ (effect & 1 ? CRC_POLYNOMIAL : 0);
        if (effect == (uint32_t)difference)
            return 8 * facts->offset + bit;
    }
    return NO_BIT;
}

static sh_status note_damage(struct page_audit *scan, const struct paged_file *file, page_t page)
{
    struct audit *audit = scan->audit;
    struct table *torn = &scan->analysis->pages.torn;
    struct damaged_page damaged = {.file = file->number, .page = page};
    page_id_t id = id_of(file->number, page);
    TRY(page_file_facts(file, page, scan->pager->buffer, &damaged.facts));
    if (table_find(torn, id)) {
        status_describe("page %" PRIu64 " was being written, and recovery mends it from the log; "
                        "that is normal after a crash",
                        page);
        audit_report(audit, FINDING_NOTE, spot_in(file->number, damaged.facts.offset), NULL);
        return SH_OK;
    }
    damaged.bit = find_flipped_bit(&damaged.facts);
    TRY(ARRAY_RESERVE(&audit->damaged, 1));
    TRY(table_put(&audit->damaged_index, id, audit->damaged.count));
    audit->damaged.items[audit->damaged.count++] = damaged;
    audit->fault_count++;
    return table_put(torn, id, scan->analysis->start);
}

static sh_status scan_pages(struct page_audit *scan, const struct paged_file *file)
{
    page_t pages = min_u64(file->disk_pages, file->page_limit);
    for (page_t page = 0; page < pages; page++) {
        enum page_verdict verdict;
        TRY(page_file_read(file, page, scan->pager->buffer, &verdict));
        scan->audit->page_count += verdict != PAGE_BLANK;
        if (verdict == PAGE_DAMAGED)
            TRY(note_damage(scan, file, page));
        progress("checking pages", page, pages);
    }
    return SH_OK;
}

/* A file that was never synced is held to nothing. */
static void expect_nothing(struct analysis *analysis)
{
    for (size_t i = 0; i < analysis->file_stamps.capacity; i++)
        analysis->file_stamps.slots[i].value = LSN_NONE;
}

static sh_status audit_file(struct page_audit *scan, uint64_t number, bool *is_whole)
{
    struct paged_file file = {.pager = scan->pager,
                              .number = number,
                              .page_limit = (page_t)1 << PAGE_NUMBER_BITS,
                              .synced = analysis_file(scan->analysis, number)};
    sh_status status = page_file_open(&file);
    if (status == SH_CORRUPT) {
        audit_report(scan->audit, FINDING_FAULT, spot_in(number, 0), NULL);
        *is_whole = false;
        file_close(&file.file);
        file.synced = (struct checkpoint_file){0};
        status = page_file_open(&file);
    }
    if (status == SH_OK)
        status = scan_pages(scan, &file);
    file_close(&file.file);
    return status == SH_CORRUPT ? SH_OK : status;
}

/* The files that recovery opens: a table goes with each space that is being filled by copies. */
static bool is_in_use(const struct analysis *analysis, uint64_t number)
{
    uint64_t oldest = analysis->checkpoint.space - (analysis->checkpoint.from_top != 0);
    return number >= 2 * oldest && number != 2 * oldest + 1 && number / 2 <= analysis->space;
}

static sh_status audit_other_file(const char *name, void *context)
{
    struct page_audit *scan = context;
    uint64_t number;
    bool is_whole;
    if (!page_file_number(name, &number) || number < 2)
        return SH_OK;
    if (scan->analysis->space == 0)
        return audit_file(scan, number, &is_whole);
    if (!is_in_use(scan->analysis, number) && scan->audit->sound_end == LSN_NONE) {
        status_describe("is no longer in use, and the next open that may write removes it");
        audit_report(scan->audit, FINDING_NOTE, spot_in(number, 0), NULL);
    }
    return SH_OK;
}

sh_status audit_pages(struct audit *audit, struct pager *pager, struct analysis *analysis)
{
    struct page_audit scan = {audit, pager, analysis};
    bool is_whole = true;
    for (uint64_t number = max_u64(2 * analysis->checkpoint.space, 4) - 2;
         number / 2 <= analysis->space; number++)
        if (is_in_use(analysis, number))
            TRY(audit_file(&scan, number, &is_whole));
    if (!is_whole)
        expect_nothing(analysis);
    return dir_list(pager->dir, audit_other_file, &scan);
}

const uint64_t *audit_find_page(const struct audit *audit, uint64_t file, page_t page)
{
    return table_find(&audit->damaged_index, id_of(file, page));
}

void audit_report_page(const struct audit *audit, const struct damaged_page *damaged,
                       const char *object, const char *remark)
{
    const struct page_facts *facts = &damaged->facts;
    uint64_t offset = damaged->bit == NO_BIT ? facts->offset : damaged->bit / 8;
    char cause[80] = "", message[MESSAGE_BYTES];
    if (damaged->bit != NO_BIT)
        snprintf(cause, sizeof cause, ", as if bit %u of this byte%s had flipped",
                 (unsigned)(damaged->bit % 8), offset < facts->offset ? " of the checksum" : "");
    snprintf(message, sizeof message,
             "page %" PRIu64 " at offset %" PRIu64 " has checksum %016" PRIx64
             ", expected %016" PRIx64 "%s%s",
             damaged->page, facts->offset, facts->computed, facts->stored, cause, remark);
    audit->report(audit->context, &(struct finding){FINDING_FAULT, spot_in(damaged->file, offset),
                                                    object, message});
}
