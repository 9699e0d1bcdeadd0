/* The audit of every page on disk, whether or not anything reaches it. */
#include "inspect/audit.h"

#include "base/syndrome.h"
#include "inspect/progress.h"
#include "recovery/recovery.h"

#include <errno.h>
#include <inttypes.h>

struct page_audit {
    struct audit *audit;
    struct pager *pager;
    struct analysis *analysis;
    _Alignas(uint64_t) uint8_t buffer[PAGE_BYTES];
};

static struct spot spot_in(uint64_t file, uint64_t offset)
{
    struct spot spot = {.offset = offset};
    page_file_name(file, spot.file);
    return spot;
}

/* Finds the one bit, in the page or in its stored checksum, whose flip would explain the mismatch.
 * A page's checksum is its CRC and the complement of that, so a flip in the page changes both
 * halves alike. Other damage passes for a flip once in 32,768 times. */
static uint64_t find_flipped_bit(const struct page_facts *facts)
{
    uint64_t difference = facts->stored ^ facts->computed;
    if (__builtin_popcountll(difference) == 1)
        return 8 * facts->sum_offset + (uint64_t)__builtin_ctzll(difference);
    uint64_t bit;
    if (difference >> 32 != (crc_t)difference ||
        !syndrome_find_bit((crc_t)difference, PAGE_BYTES, &bit))
        return NO_BIT;
    return 8 * facts->offset + bit;
}

/* A torn write can leave wrong only those bytes that redo stores again. So a single flipped bit
 * anywhere else is damage, even on a page that was being written. This does not work out where the
 * collector stores, so if a collection was involved it assumes a torn write. */
static sh_status could_be_torn(const struct page_audit *scan, const struct damaged_page *damaged,
                               bool *could)
{
    const struct analysis *analysis = scan->analysis;
    *could = table_find(&analysis->pages.torn, page_id_in(damaged->file, damaged->page)) &&
             !is_only_in_checksum(damaged);
    if (!*could || damaged->bit == NO_BIT || analysis->checkpoint.from_top != 0 ||
        analysis->space != analysis->checkpoint.space)
        return SH_OK;

    uint64_t byte = damaged->page * PAGE_BYTES + damaged->bit / 8 - damaged->facts.offset;
    struct log_reader *reader;
    struct record record = {.end = analysis->start};
    sh_status status = log_reader_new(scan->audit->log, &reader);
    for (*could = false; status == SH_OK && !*could && record.end < analysis->end;) {
        status = log_read(reader, record.end, &record);
        struct extent written = status == SH_OK ? recovery_extent(&record) : extent_of(0, 0);
        *could = byte >= written.start && byte < written.end;
    }
    log_reader_free(reader);
    return status;
}

static sh_status add_damaged(struct page_audit *scan, struct damaged_page damaged)
{
    struct audit *audit = scan->audit;
    page_id_t id = page_id_in(damaged.file, damaged.page);
    TRY(ARRAY_RESERVE(&audit->damaged, 1));
    TRY(table_put(&audit->damaged_index, id, audit->damaged.count));
    audit->damaged.items[audit->damaged.count++] = damaged;
    audit->fault_count++;
    table_remove(&scan->analysis->pages.unproven, id);
    return table_put(&scan->analysis->pages.torn, id, scan->analysis->start);
}

static sh_status audit_page(struct page_audit *scan, const struct paged_file *file, page_t page)
{
    struct damaged_page damaged = {.file = file->number, .page = page, .bit = NO_BIT};
    enum page_verdict verdict = PAGE_DAMAGED;
    bool is_torn;
    sh_status status = page_file_read(file, page, scan->buffer, &verdict);
    scan->audit->page_count += verdict != PAGE_BLANK;
    if (status == SH_IO) {
        damaged.error = errno;
        damaged.facts.offset = page_file_bytes(page + 1) - PAGE_BYTES;
        return add_damaged(scan, damaged);
    }
    if (status != SH_OK || verdict != PAGE_DAMAGED)
        return status;

    TRY(page_file_facts(file, page, scan->buffer, &damaged.facts));
    damaged.bit = find_flipped_bit(&damaged.facts);
    TRY(could_be_torn(scan, &damaged, &is_torn));
    if (!is_torn)
        return add_damaged(scan, damaged);
    status_describe("page %" PRIu64 " was being written, and recovery mends it from the log; "
                    "that is normal after a crash",
                    page);
    audit_report(scan->audit, FINDING_NOTE, spot_in(file->number, damaged.facts.offset), NULL);
    return SH_OK;
}

static sh_status scan_pages(struct page_audit *scan, const struct paged_file *file)
{
    page_t pages = min_u64(file->disk_pages, file->page_limit);
    for (page_t page = 0; page < pages; page++) {
        TRY(audit_page(scan, file, page));
        report_progress("checking pages", page, pages);
    }
    return SH_OK;
}

/* Makes recovery treat every page file as never synced, so that it accepts one that is missing or
 * short. */
static void forget_file_syncs(struct analysis *analysis)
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
    sh_status status = page_file_open(&file, &scan->analysis->pages);
    if (status == SH_CORRUPT) {
        audit_report(scan->audit, FINDING_FAULT, spot_in(number, 0), NULL);
        *is_whole = false;
        file_close(&file.file);
        file.synced = (struct checkpoint_file){0};
        status = page_file_open(&file, NULL);
    }
    if (status == SH_OK)
        status = scan_pages(scan, &file);
    file_close(&file.file);
    return status == SH_CORRUPT ? SH_OK : status;
}

/* Whether recovery opens the file. It opens every space from the oldest that the checkpoint names,
 * and the Last Object Table of each but the oldest, since only a to-space needs one. */
static bool is_in_use(const struct analysis *analysis, uint64_t number)
{
    uint64_t oldest = analysis->checkpoint.space - (analysis->checkpoint.from_top != 0);
    return space_of_file(number) >= oldest && space_of_file(number) <= analysis->space &&
           number != lot_file_number(oldest);
}

static sh_status audit_other_file(const char *name, void *context)
{
    struct page_audit *scan = context;
    uint64_t number;
    bool is_whole;
    if (!page_file_number(name, &number) || space_of_file(number) == 0)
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
    struct page_audit scan = {.audit = audit, .pager = pager, .analysis = analysis};
    bool is_whole = true;
    for (uint64_t number = space_file_number(max_u64(analysis->checkpoint.space, 2) - 1);
         space_of_file(number) <= analysis->space; number++)
        if (is_in_use(analysis, number))
            TRY(audit_file(&scan, number, &is_whole));
    if (!is_whole)
        forget_file_syncs(analysis);
    return dir_list(pager->dir, audit_other_file, &scan);
}

const uint64_t *audit_find_page(const struct audit *audit, uint64_t file, page_t page)
{
    return table_find(&audit->damaged_index, page_id_in(file, page));
}

void audit_report_page(const struct audit *audit, const struct damaged_page *damaged,
                       const char *object, const char *remark)
{
    const struct page_facts *facts = &damaged->facts;
    uint64_t offset = damaged->bit == NO_BIT ? facts->offset : damaged->bit / 8;
    char cause[80] = "", message[MESSAGE_BYTES];
    if (damaged->bit != NO_BIT)
        snprintf(cause, sizeof cause, ", as if bit %u of this byte%s had flipped",
                 (unsigned)(damaged->bit % 8),
                 is_only_in_checksum(damaged) ? " of the checksum" : "");
    snprintf(message, sizeof message,
             "page %" PRIu64 " at offset %" PRIu64 " has checksum %016" PRIx64
             ", expected %016" PRIx64 "%s%s",
             damaged->page, facts->offset, facts->computed, facts->stored, cause, remark);
    if (damaged->error != 0)
        snprintf(message, sizeof message, "page %" PRIu64 " cannot be read: %s", damaged->page,
                 errno_text(damaged->error));
    audit->report(audit->context, &(struct finding){FINDING_FAULT, spot_in(damaged->file, offset),
                                                    object, message});
}
