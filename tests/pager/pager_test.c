/* The pager over a real log, with no heap above it. Every change fills a page with the LSN at which
 * its record ends, so the bytes that reach the disk say how much log they need. */
#include "gc/spy.h"
#include "pager/page_file.h"
#include "support/heap.h"

#include <unistd.h>

enum { CACHE_PAGES = 64, PAGES = 3 * CACHE_PAGES, FILE_NUMBER = 2 };

static struct {
    struct options options;
    struct dir dir;
    struct sticky failure;
    struct log *log;
    struct pager *pager;
    struct paged_file *file;
    lsn_t stamps[PAGES];
    uint64_t pages_written;
    lsn_t synced_at;
} rig;

static void rig_open(void (*before)(const struct call *call))
{
    spy_install(before);
    options_default(&rig.options);
    CHECK_OK(options_apply(&rig.options, "cache-size=1M,background=off"));
    CHECK_OK(dir_open(&rig.dir, test_heap_dir(), true));
    struct log_config config = {.dir = &rig.dir,
                                .options = &rig.options,
                                .failure = &rig.failure,
                                .is_heap_file = pager_is_file_name};
    CHECK_OK(log_open(&config, &rig.log));
    CHECK_OK(pager_new(&(struct pager_config){&rig.dir, &rig.options, rig.log, &rig.failure},
                       &rig.pager));
    CHECK_OK(pager_attach(rig.pager, FILE_NUMBER, 64 * MIB, NULL, &rig.file));
}

static void rig_close(void)
{
    pager_detach(rig.file, false);
    pager_free(rig.pager);
    log_close(rig.log);
    dir_close(&rig.dir);
}

static void change(page_t page)
{
    struct extent extent = page_extent(page);
    CHECK_OK(action_begin(rig.pager, ACTION_WORK));
    CHECK_OK(pager_reserve(rig.file, extent.end));
    CHECK_OK(pager_fetch(rig.file, extent, FETCH_ANY));
    CHECK(pager_change(rig.file, page));
    store_u64(action_log(rig.pager, RECORD_COMMIT, 1, sizeof(struct outcome_body), NULL), page);
    rig.stamps[page] = log_next(rig.log);
    for (uint64_t at = extent.start; at < extent.end; at += 8)
        store_u64(rig.file->mirror.engine + at, rig.stamps[page]);
    action_end(rig.pager);
}

static void change_all(void)
{
    for (page_t page = 0; page < PAGES; page++)
        change(page);
}

static sh_status fetch(page_t page)
{
    CHECK_OK(action_begin(rig.pager, ACTION_UNLOGGED));
    sh_status status = pager_fetch(rig.file, page_extent(page), FETCH_WRITTEN);
    action_end(rig.pager);
    return status;
}

static void check_page(page_t page)
{
    CHECK_OK(fetch(page));
    const uint8_t *bytes = rig.file->mirror.engine + page * PAGE_BYTES;
    CHECK_EQUAL(rig.stamps[page], load_u64(bytes));
    CHECK(memcmp(bytes, bytes + 8, PAGE_BYTES - 8) == 0);
}

static void flush(void)
{
    CHECK_OK(pager_flush(rig.pager, &rig.file, 1, log_end(rig.log)));
}

static uint64_t offset_of(page_t page)
{
    return page_file_bytes(page + 1) - PAGE_BYTES;
}

static bool lists_page(const struct record *record, page_t page)
{
    if (record->type == RECORD_PAGE_FETCH)
        return load_u64(record->body) == ((page_id_t)FILE_NUMBER << PAGE_NUMBER_BITS | page);
    const struct page_write_body *body = record->body;
    const struct page_image *images = RECORD_TAIL(body);
    for (size_t i = 0; i < (record->body_bytes - sizeof *body) / sizeof *images; i++)
        if (body->file == FILE_NUMBER && images[i].number == page)
            return true;
    return false;
}

/* How many records of a type lie between two LSNs and, if page is not NULL, list that page. */
static size_t count_records(enum record_type type, lsn_t start, lsn_t end, const page_t *page)
{
    struct log_reader *reader;
    size_t count = 0;
    CHECK_OK(log_reader_new(rig.log, &reader));
    for (struct record record = {.end = start}; record.end < end;) {
        CHECK_OK(log_read(reader, record.end, &record));
        count += record.type == type && (!page || lists_page(&record, *page));
    }
    log_reader_free(reader);
    return count;
}

static void changed_pages_are_stolen_and_come_back(void)
{
    rig_open(NULL);
    for (page_t page = 0; page < PAGES; page++) {
        change(page);
        CHECK(rig.pager->resident_pages <= CACHE_PAGES + 1);
    }
    CHECK(rig.pager->writes >= PAGES - CACHE_PAGES - 1);
    CHECK_EQUAL(PAGES, rig.pager->dirty_pages);
    for (page_t page = 0; page < PAGES; page++)
        check_page(page);
    CHECK(rig.pager->fetches >= PAGES - CACHE_PAGES - 1);
    rig_close();
}

static void nothing_is_written_while_the_cache_has_room(void)
{
    rig_open(NULL);
    for (page_t page = 0; page < CACHE_PAGES; page++)
        change(page);
    CHECK_OK(log_force(rig.log, log_end(rig.log)));
    CHECK_EQUAL(0, rig.pager->writes);
    flush();
    flush();
    CHECK_EQUAL(CACHE_PAGES, rig.pager->writes);
    CHECK_EQUAL(0, rig.pager->dirty_pages);
    rig_close();
}

static void page_in_use_outlasts_those_that_are_not(void)
{
    rig_open(NULL);
    for (page_t page = 0; page < PAGES; page++) {
        change(page);
        check_page(0);
    }
    CHECK(rig.pager->fetches <= 1);
    rig_close();
}

static void pinned_pages_are_never_evicted(void)
{
    struct pins pins = {0};
    rig_open(NULL);
    pins_register(rig.pager, &pins);
    change(3);
    change(9);
    pin_span(&pins, 0, rig.file->mirror.program + 3 * (size_t)PAGE_BYTES, 0);
    CHECK_OK(pins_hold(&pins, rig.file, page_extent(9)));
    for (int pinned = 1; pinned >= 0; pinned--) {
        for (page_t page = 10; page < PAGES; page++)
            change(page);
        CHECK_EQUAL(pinned, page_has(rig.file, 3, PAGE_RESIDENT));
        CHECK_EQUAL(pinned, page_has(rig.file, 9, PAGE_RESIDENT));
        pins_release(rig.pager, &pins);
    }
    table_free(&pins.held);
    rig_close();
}

static void check_log_is_ahead(const struct call *call)
{
    if (!call->on_pages || call->kind != CALL_WRITE || call->size_bytes % PAGE_BYTES != 0)
        return;
    for (size_t at = 0; at < call->size_bytes; at += PAGE_BYTES) {
        page_t page = (call->offset + at - offset_of(0)) / PAGE_BYTES;
        CHECK(load_u64(call->bytes + at) <= log_durable(rig.log));
        CHECK(count_records(RECORD_PAGE_WRITE, rig.stamps[page], log_durable(rig.log), &page));
        rig.pages_written++;
    }
}

static void page_is_written_only_after_its_change_and_a_warning_are_durable(void)
{
    struct prng prng = prng_start(0);
    rig_open(check_log_is_ahead);
    for (int i = 1; i <= 2 * PAGES; i++) {
        change(prng_below(&prng, PAGES));
        if (i % 150 == 0)
            flush();
    }
    CHECK(rig.pages_written > PAGES / 2);
    CHECK_EQUAL(rig.pager->writes, rig.pages_written);
    rig_close();
}

static void note_sync(const struct call *call)
{
    if (call->on_pages && call->kind != CALL_READ)
        rig.synced_at = call->kind == CALL_SYNC ? log_end(rig.log) : LSN_NONE;
}

static void end_write_is_logged_only_after_the_file_is_synced(void)
{
    rig_open(note_sync);
    change_all();
    flush();
    CHECK(rig.synced_at != LSN_NONE);
    CHECK_EQUAL(0, count_records(RECORD_END_WRITE, log_first(rig.log), rig.synced_at, NULL));
    CHECK_EQUAL(1, count_records(RECORD_END_WRITE, rig.synced_at, log_end(rig.log), NULL));
    rig_close();
}

static void cleaned_page_that_stays_in_memory_is_announced_again(void)
{
    page_t page = 5;
    rig_open(NULL);
    for (size_t round = 1; round <= 2; round++) {
        change(page);
        change(page);
        CHECK_EQUAL(round,
                    count_records(RECORD_PAGE_FETCH, log_first(rig.log), log_end(rig.log), &page));
        flush();
    }
    rig_close();
}

static void change_during_sync(const struct call *call)
{
    if (call->on_pages && call->kind == CALL_SYNC && rig.pages_written++ == 0)
        change(1);
}

static void page_changed_during_its_flush_stays_dirty(void)
{
    rig_open(change_during_sync);
    change(0);
    change(1);
    flush();
    CHECK(!page_has(rig.file, 0, PAGE_DIRTY) && page_has(rig.file, 1, PAGE_DIRTY));
    flush();
    CHECK_EQUAL(3, rig.pager->writes);
    rig_close();
}

static void overwrite(uint64_t offset, const void *bytes, size_t size_bytes)
{
    CHECK_EQUAL(size_bytes, pwrite(rig.file->file.fd, bytes, size_bytes, (off_t)offset));
}

static void check_refused(page_t page)
{
    char place[80];
    CHECK(!page_has(rig.file, page, PAGE_RESIDENT));
    CHECK_STATUS(SH_CORRUPT, fetch(page));
    (void)snprintf(place, sizeof place, "space-00000001 page %d at offset %d has checksum",
                   (int)page, (int)offset_of(page));
    CHECK_MESSAGE(place);
    CHECK(!page_has(rig.file, page, PAGE_RESIDENT));
}

static void checksums_refuse_flipped_zeroed_and_misplaced_pages(void)
{
    enum { SUMS_OFFSET = 4096 };
    static uint8_t image[PAGE_BYTES];
    uint64_t sum = 0;
    rig_open(NULL);
    change_all();

    overwrite(offset_of(1) + PAGE_BYTES - 1, &(uint8_t){1}, 1);
    check_refused(1);
    overwrite(offset_of(2), image, PAGE_BYTES);
    check_refused(2);
    overwrite(SUMS_OFFSET + 2 * sizeof sum, &sum, sizeof sum);
    check_refused(2);

    CHECK_OK(file_read(&rig.file->file, offset_of(3), image, PAGE_BYTES, NULL));
    CHECK_OK(file_read(&rig.file->file, SUMS_OFFSET + 3 * sizeof sum, &sum, sizeof sum, NULL));
    overwrite(offset_of(4), image, PAGE_BYTES);
    overwrite(SUMS_OFFSET + 4 * sizeof sum, &sum, sizeof sum);
    check_refused(4);
    check_page(3);
    rig_close();
}

int main(int argc, char **argv)
{
    static const struct test tests[] = {
        TEST(changed_pages_are_stolen_and_come_back),
        TEST(nothing_is_written_while_the_cache_has_room),
        TEST(page_in_use_outlasts_those_that_are_not),
        TEST(pinned_pages_are_never_evicted),
        TEST(page_is_written_only_after_its_change_and_a_warning_are_durable),
        TEST(end_write_is_logged_only_after_the_file_is_synced),
        TEST(cleaned_page_that_stays_in_memory_is_announced_again),
        TEST(page_changed_during_its_flush_stays_dirty),
        TEST(checksums_refuse_flipped_zeroed_and_misplaced_pages),
    };
    return RUN_TESTS(argc, argv, tests);
}
