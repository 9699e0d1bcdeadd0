/* The read barrier and the cache, as pointers see them. */
#include "gc/fixture.h"
#include "gc/spy.h"

#include <signal.h>
#include <sys/mman.h>
#include <unistd.h>

enum { WEB = 3000, BLOBS = 1000, BLOB_BYTES = 17000, CACHE_BYTES = MIB, RECENT = 16 };

#define SMALL_CACHE "gc=manual,cache-size=1M"

/* The most that one action fetches before the cache is next trimmed. */
enum { SLACK_BYTES = 32 * PAGE_BYTES };

static void traps_do_the_scanning_for_a_reader(void)
{
    insist_on("barrier=mprotect");
    sh_heap *heap = open_heap("gc=manual");
    commit_web(heap, WEB);
    check_root_web(heap, WEB);
    CHECK_EQUAL(0, counter_of(heap, "gc.traps"));
    CHECK_OK(sh_collect_start(heap));
    check_root_web(heap, WEB);
    uint64_t traps = counter_of(heap, "gc.traps");
    CHECK(traps >= WEB * sizeof(struct pair) / PAGE_BYTES);
    CHECK(finish_collection(heap) <= 3);
    check_root_web(heap, WEB);
    CHECK_EQUAL(traps, counter_of(heap, "gc.traps"));
    close_heap(heap);
}

/* One page holds 32 rows, and scanning all of it would copy 2 MiB. */
static void read_on_a_page_full_of_references_pays_for_little_of_it(void)
{
    enum { SIDE = 60, CELL_BYTES = 1000 };
    sh_ref table;
    sh_heap *heap = open_heap("gc=manual");
    sh_txn *txn = begin_txn(heap, 0);
    sh_ref *rows = sh_new(txn, &sh_ref_type, SIDE, &table);
    for (size_t row = 0; row < SIDE; row++) {
        sh_ref *cells = rows ? sh_new(txn, &sh_ref_type, SIDE, &rows[row]) : NULL;
        CHECK(cells);
        for (size_t cell = 0; cell < SIDE; cell++)
            cells[cell] = new_blob(txn, CELL_BYTES, row * SIDE + cell);
    }
    CHECK_OK(sh_root_set(txn, SH_STABLE, "table", table));
    CHECK_OK(sh_commit(txn));

    CHECK_OK(sh_collect_start(heap));
    txn = begin_txn(heap, SH_READ_ONLY);
    table = get_root(txn, SH_STABLE, "table");
    for (size_t row = SIDE; row-- > 0;) {
        sh_ref ref = load_element(txn, table, row);
        uint64_t before = pager_stats(heap->pager).moved_bytes;
        const sh_ref *cells = sh_read(txn, &sh_ref_type, ref);
        CHECK(cells && pager_stats(heap->pager).moved_bytes - before < 200 * KIB);
        for (size_t cell = 0; cell < SIDE; cell++)
            CHECK(ref_has_tag(cells[cell], heap_space(heap->heap)->tag));
        read_blob(txn, cells[row], CELL_BYTES, row * SIDE + row);
    }
    CHECK_OK(sh_commit(txn));
    close_heap(heap);
}

static bool handler_is(const struct sigaction *expected)
{
    struct sigaction now;
    CHECK_EQUAL(0, sigaction(SIGSEGV, NULL, &now));
    return now.sa_sigaction == expected->sa_sigaction;
}

static void software_barrier_installs_no_handler(void)
{
    struct sigaction original;
    CHECK_EQUAL(0, sigaction(SIGSEGV, NULL, &original));
    insist_on("barrier=software");
    sh_heap *heap = open_heap(SMALL_CACHE);
    commit_web(heap, 5 * (size_t)WEB);
    CHECK_OK(sh_collect_start(heap));
    check_root_web(heap, 5 * (size_t)WEB);
    finish_collection(heap);
    CHECK(counter_of(heap, "pager.evictions") > 0);
    CHECK_EQUAL(0, counter_of(heap, "gc.traps"));
    CHECK(handler_is(&original));

    insist_on("barrier=mprotect");
    heap = reopen_heap(heap, NULL);
    CHECK(!handler_is(&original));
    close_heap(heap);
}

/* The kernel takes no trap: it answers EFAULT, or reads zeros from a page that is gone. */
static void check_through_write(int fd, const uint8_t *blob, uint64_t salt)
{
    static uint8_t written[BLOB_BYTES];
    CHECK_EQUAL(BLOB_BYTES, pwrite(fd, blob, BLOB_BYTES, 0));
    CHECK_EQUAL(BLOB_BYTES, pread(fd, written, BLOB_BYTES, 0));
    check_blob(written, BLOB_BYTES, salt);
}

static void last_16_pointers_go_to_write_through_flip_and_eviction(void)
{
    const uint8_t *recent[RECENT];
    int fd = memfd_create("output", 0);
    sh_heap *heap = open_heap(SMALL_CACHE);
    commit_shelf(heap, BLOBS / 2, BLOB_BYTES);
    commit_web(heap, 3 * (size_t)WEB); /* keeps the collection going */
    sh_txn *txn = begin_txn(heap, SH_READ_ONLY);
    sh_ref shelf = get_root(txn, SH_STABLE, "shelf");
    for (size_t i = 0; i < 3 * (size_t)RECENT; i++) {
        if (i == RECENT)
            CHECK_OK(sh_collect_start(heap));
        recent[i % RECENT] = sh_read(txn, &sh_byte_type, load_element(txn, shelf, i * 10));
        if (i < RECENT)
            continue;
        /* Neither of these is an sh_read. */
        take_steps(heap, 2);
        CHECK(sh_is_null(get_root(txn, SH_STABLE, "unset")));
        if (i % RECENT == RECENT / 2)
            check_shelf(heap, BLOBS / 4, BLOB_BYTES);
        for (size_t earlier = i + 1 - RECENT; earlier <= i; earlier++)
            check_through_write(fd, recent[earlier % RECENT], earlier * 10);
    }
    CHECK(counter_of(heap, "pager.evictions") > 4 * CACHE_BYTES / PAGE_BYTES);
    CHECK_OK(sh_commit(txn));
    close_heap(heap);
}

static void heap_16_times_its_cache_collects_within_it(void)
{
    enum { EARLY = 4, STRIDE = BLOBS / EARLY };
    const uint8_t *early[EARLY];
    sh_heap *heap = open_heap(SMALL_CACHE);
    commit_shelf(heap, BLOBS, BLOB_BYTES);
    sh_txn *txn = begin_txn(heap, SH_READ_ONLY);
    sh_ref shelf = get_root(txn, SH_STABLE, "shelf");
    for (size_t i = 0; i < EARLY; i++)
        early[i] = read_blob(txn, load_element(txn, shelf, i * STRIDE), BLOB_BYTES, i * STRIDE);
    for (size_t i = 0; i < RECENT; i++)
        CHECK(sh_read(txn, &sh_ref_type, shelf));

    CHECK_OK(sh_collect_start(heap));
    for (bool done = false; !done;) {
        CHECK_OK(sh_collect_step(heap, &done));
        CHECK(counter_of(heap, "pager.resident_bytes") <= CACHE_BYTES + SLACK_BYTES);
    }
    uint64_t traps = counter_of(heap, "gc.traps");
    for (size_t i = 0; i < EARLY; i++)
        check_blob(early[i], BLOB_BYTES, i * STRIDE);
    CHECK_EQUAL(has_traps(heap), counter_of(heap, "gc.traps") >= traps + EARLY);
    CHECK_OK(sh_commit(txn));
    check_shelf(heap, BLOBS, BLOB_BYTES);
    close_heap(heap);
}

static void cache_shrinks_again_after_a_read_larger_than_it(void)
{
    sh_heap *heap = open_heap(SMALL_CACHE);
    commit_shelf(heap, 1, 8 * MIB);
    commit_list(heap, SH_STABLE, "list", 0, 1);
    check_shelf(heap, 1, 8 * MIB);
    commit_list(heap, SH_STABLE, "list", 1, 1);
    CHECK(counter_of(heap, "pager.resident_bytes") <= CACHE_BYTES + SLACK_BYTES);
    close_heap(heap);
}

static void collect_a_little(void *unused)
{
    (void)unused;
    sh_heap *heap = open_heap(SMALL_CACHE);
    commit_web(heap, 5 * (size_t)WEB);
    CHECK_OK(sh_collect_start(heap));
    take_steps(heap, 20);
    CHECK_OK(sh_checkpoint(heap));
    take_steps(heap, 20);
    CHECK_OK(sh_sync(heap));
}

static void refuse_changes(const struct call *call)
{
    CHECK_EQUAL(CALL_READ, call->kind);
}

static void read_only_open_reads_a_half_collected_heap_and_writes_nothing(void)
{
    child_crash(collect_a_little, NULL);
    spy_install(refuse_changes);
    sh_heap *heap = open_heap("read-only=on,cache-size=1M");
    CHECK_EQUAL(1, counter_of(heap, "gc.active"));
    CHECK_OK(sh_verify(heap));
    check_root_web(heap, 5 * (size_t)WEB);
    check_root_web(heap, 5 * (size_t)WEB);
    CHECK_STATUS(SH_INVALID, sh_collect_step(heap, NULL));
    close_heap(heap);
    CHECK(spy_calls() > 0);

    spy_install(NULL);
    heap = open_heap("gc=manual");
    CHECK(finish_collection(heap) > 20);
    check_root_web(heap, 5 * (size_t)WEB);
    close_heap(heap);
}

int main(int argc, char **argv)
{
    static const struct test tests[] = {
        TEST(traps_do_the_scanning_for_a_reader),
        TEST(read_on_a_page_full_of_references_pays_for_little_of_it),
        TEST(software_barrier_installs_no_handler),
        TEST(last_16_pointers_go_to_write_through_flip_and_eviction),
        TEST(heap_16_times_its_cache_collects_within_it),
        TEST(cache_shrinks_again_after_a_read_larger_than_it),
        TEST(read_only_open_reads_a_half_collected_heap_and_writes_nothing),
    };
    return RUN_TESTS(argc, argv, tests);
}
