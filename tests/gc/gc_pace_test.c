/* When the stable collector runs, and the space that it gives back. */
#include "gc/fixture.h"
#include "gc/spy.h"
#include "gc/state.h"

enum { BLOBS = 64, BLOB_BYTES = 16000, LIVE_BYTES = BLOBS * BLOB_BYTES, POLL_US = 1000 };

static sh_heap *open_with_shelf(const char *options)
{
    insist_on("gc-stress=off");
    sh_heap *heap = open_heap(options);
    commit_shelf(heap, BLOBS, BLOB_BYTES);
    return heap;
}

static void churn(sh_heap *heap, uint64_t total_bytes)
{
    churn_shelf(heap, BLOBS, BLOB_BYTES, total_bytes);
}

static void check_and_close(sh_heap *heap)
{
    check_shelf(heap, BLOBS, BLOB_BYTES);
    close_heap(heap);
}

/* The counters are read one at a time, and may each be 0 at two moments of one collection. */
static bool is_collecting(struct collector *collector)
{
    mutex_lock(&collector->mutex);
    bool collecting = collector->collecting;
    mutex_unlock(&collector->mutex);
    return collecting;
}

static void await_no_collection(sh_heap *heap)
{
    while (is_collecting(heap->collector))
        test_sleep_us(POLL_US);
    CHECK_EQUAL(0, counter_of(heap, "gc.active"));
    CHECK_EQUAL(0, counter_of(heap, "gc.held_bytes"));
}

static void collection_starts_by_itself_with_the_defaults(void)
{
    sh_heap *heap = open_with_shelf(NULL);
    churn(heap, 30 * MIB);
    CHECK_EQUAL(0, counter_of(heap, "gc.flips"));
    churn(heap, 2 * MIB);
    await_counter(heap, "gc.flips", 1);
    await_no_collection(heap);
    CHECK(counter_of(heap, "stable.bytes") < 4 * MIB);
    check_and_close(heap);
}

static void gc_trigger_sets_the_bytes_between_flips(void)
{
    sh_heap *heap = open_with_shelf("gc-trigger=2M,background=off");
    churn(heap, MIB - 100 * KIB);
    CHECK_EQUAL(0, counter_of(heap, "gc.flips"));
    churn(heap, 200 * KIB);
    CHECK_EQUAL(1, counter_of(heap, "gc.flips"));
    churn(heap, 7 * MIB);
    CHECK_EQUAL(4, counter_of(heap, "gc.flips"));
    check_and_close(heap);
}

static void manual_collects_only_when_asked(void)
{
    sh_heap *heap = open_with_shelf("gc=manual,gc-trigger=64K");
    churn(heap, MIB);
    CHECK_EQUAL(0, counter_of(heap, "gc.flips"));
    CHECK_OK(sh_collect_start(heap));
    for (int i = 0; i < 20; i++)
        commit_list(heap, SH_STABLE, "list", 0, 1000);
    uint64_t moved_bytes = pager_stats(heap->pager).moved_bytes;
    test_sleep_us(50 * (uint64_t)POLL_US);
    CHECK_EQUAL(moved_bytes, pager_stats(heap->pager).moved_bytes);
    heap = reopen_heap(heap, "gc=manual");
    CHECK_EQUAL(1, counter_of(heap, "gc.active"));
    check_and_close(heap);
}

/* With no background thread, only the commits can pay for the collection. */
static void collector_keeps_up_and_disk_and_memory_stay_level(void)
{
    enum { TRIGGER_BYTES = MIB, BOUND_BYTES = 3 * LIVE_BYTES + 2 * TRIGGER_BYTES };
    sh_heap *heap = open_with_shelf("gc-trigger=1M,background=off,checkpoint-bytes=1M");
    uint64_t total_bytes = test_setting("STABLEHEAP_TEST_CHURN_MIB", 24) * MIB;
    for (uint64_t done = 0; done < total_bytes; done += 10 * (uint64_t)BLOB_BYTES) {
        churn(heap, 10 * (uint64_t)BLOB_BYTES);
        CHECK(counter_of(heap, "stable.bytes") < BOUND_BYTES);
        CHECK(counter_of(heap, "pager.resident_bytes") < BOUND_BYTES);
        CHECK(disk_usage("").size_bytes < BOUND_BYTES + 6 * MIB);
    }
    check_and_close(heap);
}

static void one_large_commit_pays_for_a_whole_collection(void)
{
    sh_heap *heap = open_with_shelf("background=off");
    CHECK_OK(sh_collect_start(heap));
    sh_txn *txn = begin_txn(heap, 0);
    CHECK_OK(sh_root_set(txn, SH_STABLE, "large", new_blob(txn, LIVE_BYTES / 3, 0)));
    CHECK_OK(sh_commit(txn));
    CHECK_EQUAL(0, counter_of(heap, "gc.active"));
    check_and_close(heap);
}

static void collection_finishes_in_idle_time_and_then_does_no_io(void)
{
    spy_install(NULL);
    sh_heap *heap = open_with_shelf("checkpoint-interval=10ms");
    churn(heap, 2 * MIB);
    CHECK_OK(sh_collect_start(heap));
    await_no_collection(heap);
    CHECK_EQUAL(1, disk_usage("space-").files);

    /* What the last commits left to do may come late. A heap that never rests times out. */
    uint64_t log_bytes = counter_of(heap, "log.bytes");
    for (uint64_t calls = 0; calls != spy_calls(); test_sleep_us(300 * (uint64_t)POLL_US))
        calls = spy_calls();
    CHECK_EQUAL(log_bytes, counter_of(heap, "log.bytes"));
    CHECK_EQUAL(1, counter_of(heap, "gc.flips"));
    check_and_close(heap);
}

static void interrupted_collection_goes_on_by_itself_after_an_open(void)
{
    sh_heap *heap = open_with_shelf("gc=manual");
    churn(heap, 2 * MIB);
    CHECK_OK(sh_collect_start(heap));
    heap = reopen_heap(heap, NULL);
    await_no_collection(heap);
    CHECK(counter_of(heap, "stable.bytes") < LIVE_BYTES + 32 * KIB);
    check_and_close(heap);
}

static void old_transaction_delays_only_the_second_flip(void)
{
    sh_heap *heap = open_with_shelf("gc=manual,lock-timeout=20ms");
    sh_txn *old = begin_txn(heap, SH_READ_ONLY);
    CHECK_OK(sh_collect(heap));
    CHECK_EQUAL(0, counter_of(heap, "gc.active"));
    CHECK(counter_of(heap, "gc.held_bytes") >= LIVE_BYTES);
    CHECK_STATUS(SH_TIMEOUT, sh_collect(heap));
    CHECK_MESSAGE("began before the last flip");
    CHECK_STATUS(SH_TIMEOUT, sh_collect_start(heap));

    sh_txn *young = begin_txn(heap, SH_READ_ONLY);
    CHECK_OK(sh_commit(old));
    CHECK_OK(sh_collect(heap));
    CHECK_EQUAL(2, counter_of(heap, "gc.flips"));
    CHECK_OK(sh_commit(young));
    finish_collection(heap);
    CHECK_EQUAL(0, counter_of(heap, "gc.held_bytes"));
    check_and_close(heap);
}

static void *collect(void *heap)
{
    CHECK_OK(sh_collect(heap));
    return NULL;
}

static void waiting_collection_goes_on_when_the_old_transaction_ends(void)
{
    struct thread thread;
    sh_heap *heap = open_with_shelf("gc=manual");
    sh_txn *old = begin_txn(heap, 0);
    CHECK_OK(sh_collect(heap));
    CHECK_OK(thread_start(&thread, "collect", collect, heap));
    churn(heap, MIB);
    test_sleep_us(20 * (uint64_t)POLL_US);
    CHECK_EQUAL(1, counter_of(heap, "gc.flips"));
    CHECK_OK(sh_abort(old));
    thread_join(&thread);
    CHECK_EQUAL(2, counter_of(heap, "gc.flips"));
    check_and_close(heap);
}

static void delayed_collection_catches_up_in_idle_time(void)
{
    sh_heap *heap = open_with_shelf("gc-trigger=2M");
    sh_txn *old = begin_txn(heap, SH_READ_ONLY);
    churn(heap, 8 * MIB);
    await_counter(heap, "gc.held_bytes", 1);
    CHECK_EQUAL(1, counter_of(heap, "gc.flips"));
    CHECK_OK(sh_commit(old));
    await_counter(heap, "gc.flips", 2);
    await_no_collection(heap);
    CHECK(counter_of(heap, "stable.bytes") < LIVE_BYTES + 32 * KIB);
    check_and_close(heap);
}

static void dropping_95_percent_and_collecting_gives_the_disk_back(void)
{
    enum { MANY = 1000, KEPT = MANY / 20 };
    sh_heap *heap = open_heap("gc=manual,checkpoint-bytes=1M");
    commit_shelf(heap, MANY, BLOB_BYTES);
    CHECK_OK(sh_checkpoint(heap));
    uint64_t before_bytes = disk_usage("").size_bytes;
    sh_txn *txn = begin_txn(heap, 0);
    for (size_t i = KEPT; i < MANY; i++)
        store_element(txn, get_root(txn, SH_STABLE, "shelf"), i, SH_NULL);
    CHECK_OK(sh_commit(txn));
    CHECK_OK(sh_collect(heap));
    CHECK(disk_usage("").size_bytes + (MANY - KEPT) * (uint64_t)BLOB_BYTES * 9 / 10 < before_bytes);
    CHECK(disk_usage("space-").size_bytes < KEPT * (uint64_t)BLOB_BYTES + 256 * KIB);
    CHECK(counter_of(heap, "pager.resident_bytes") < KEPT * (uint64_t)BLOB_BYTES + 256 * KIB);
    check_shelf(heap, KEPT, BLOB_BYTES);
    close_heap(heap);
}

int main(int argc, char **argv)
{
    static const struct test tests[] = {
        TEST(collection_starts_by_itself_with_the_defaults),
        TEST(gc_trigger_sets_the_bytes_between_flips),
        TEST(manual_collects_only_when_asked),
        TEST(collector_keeps_up_and_disk_and_memory_stay_level),
        TEST(one_large_commit_pays_for_a_whole_collection),
        TEST(collection_finishes_in_idle_time_and_then_does_no_io),
        TEST(interrupted_collection_goes_on_by_itself_after_an_open),
        TEST(old_transaction_delays_only_the_second_flip),
        TEST(waiting_collection_goes_on_when_the_old_transaction_ends),
        TEST(delayed_collection_catches_up_in_idle_time),
        TEST(dropping_95_percent_and_collecting_gives_the_disk_back),
    };
    return RUN_TESTS(argc, argv, tests);
}
