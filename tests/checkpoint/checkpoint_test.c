/* When checkpoints come, what they free and bound, and the pages that a crash in one tears. */
#include "crashtest/sim/sim.h"
#include "gc/fixture.h"
#include "gc/spy.h"

#include <unistd.h>

enum { BLOBS = 50, BLOB_BYTES = 10000, WEB = 3000, EVERY_BYTES = 256 * KIB };

#define BY_BYTES "gc=manual,checkpoint-bytes=256K,checkpoint-interval=off"

static void churn(sh_heap *heap, uint64_t total_bytes)
{
    churn_shelf(heap, BLOBS, BLOB_BYTES, total_bytes);
}

static void checkpoints_follow_the_bytes_logged(void)
{
    sh_heap *heap = open_heap(BY_BYTES ",background=off");
    commit_list(heap, SH_STABLE, "list", 0, 1000);
    CHECK_EQUAL(0, counter_of(heap, "checkpoint.count"));
    commit_shelf(heap, BLOBS, BLOB_BYTES);
    churn(heap, 2 * MIB);
    uint64_t due = counter_of(heap, "log.bytes") / EVERY_BYTES;
    CHECK(counter_of(heap, "checkpoint.count") <= due);
    CHECK(counter_of(heap, "checkpoint.count") >= due - 1);
    close_heap(heap);
}

static void background_thread_checkpoints_by_bytes(void)
{
    sh_heap *heap = open_heap(BY_BYTES);
    commit_shelf(heap, BLOBS, BLOB_BYTES);
    await_counter(heap, "checkpoint.count", 1);
    close_heap(heap);
}

static _Atomic nanos_t fake_now;

static nanos_t read_fake_clock(void)
{
    return fake_now;
}

static void checkpoint_comes_when_the_interval_has_passed(void)
{
    static const struct world world = {.now = read_fake_clock};
    fake_now = clock_now();
    world_install(&world);
    sh_heap *heap = open_heap("gc=manual,background=off,checkpoint-interval=10s");
    fake_now += 9 * SECOND;
    commit_list(heap, SH_STABLE, "list", 0, 1);
    CHECK_EQUAL(0, counter_of(heap, "checkpoint.count"));
    fake_now += 2 * SECOND;
    commit_list(heap, SH_STABLE, "list", 0, 1);
    commit_list(heap, SH_STABLE, "list", 0, 1);
    CHECK_EQUAL(1, counter_of(heap, "checkpoint.count"));
    close_heap(heap);
}

static void commit_and_rest(void *unused)
{
    (void)unused;
    sh_heap *heap = open_heap("gc=manual,checkpoint-interval=5ms");
    commit_web(heap, WEB);
    lsn_t end = log_end(heap->log);
    while (log_checkpoint(heap->log) < end - 4 * KIB)
        test_sleep_us(1000);
}

static void idle_heap_is_checkpointed_by_time(void)
{
    child_crash(commit_and_rest, NULL);
    sh_heap *heap = open_heap("gc=manual");
    CHECK(counter_of(heap, "recovery.log_bytes") < 8 * KIB);
    check_root_web(heap, WEB);
    close_heap(heap);
}

static void open_writer_holds_the_log_and_its_end_frees_it(void)
{
    sh_heap *heap = open_heap(BY_BYTES ",background=off");
    commit_list(heap, SH_STABLE, "list", 0, 2);
    commit_shelf(heap, BLOBS, BLOB_BYTES);
    churn(heap, 6 * MIB);
    CHECK(counter_of(heap, "log.disk_bytes") < 3 * MIB);

    sh_txn *txn = begin_txn(heap, 0);
    CHECK_OK(sh_store(txn, &node_type, get_root(txn, SH_STABLE, "list"), 0, 1, &(struct node){0}));
    churn(heap, 6 * MIB);
    CHECK(counter_of(heap, "log.held_bytes") > 6 * MIB);
    CHECK(counter_of(heap, "log.disk_bytes") > 6 * MIB);
    CHECK_OK(sh_abort(txn));
    churn(heap, MIB);
    CHECK(counter_of(heap, "log.disk_bytes") < 3 * MIB);
    CHECK(disk_usage("log").size_bytes < 3 * MIB);
    check_root_list(heap, SH_STABLE, "list", 0, 2);
    close_heap(heap);
}

static void churn_and_sync(void *options)
{
    sh_heap *heap = open_heap(options);
    commit_shelf(heap, BLOBS, BLOB_BYTES);
    churn(heap, 8 * MIB);
    CHECK_OK(sh_sync(heap));
}

static void check_recovery_reads_at_most(char *options, uint64_t most_bytes)
{
    child_crash(churn_and_sync, options);
    sh_heap *heap = open_heap("gc=manual");
    CHECK(counter_of(heap, "recovery.log_bytes") <= most_bytes);
    check_shelf(heap, BLOBS, BLOB_BYTES);
    heap = reopen_heap(heap, "gc=manual");
    CHECK(counter_of(heap, "recovery.log_bytes") < 4 * KIB);
    close_heap(heap);
    scratch_remove(test_heap_dir());
}

static void checkpoint_bytes_bounds_the_log_that_recovery_reads(void)
{
    check_recovery_reads_at_most(BY_BYTES ",background=off", EVERY_BYTES + 2 * BLOB_BYTES);
    check_recovery_reads_at_most(BY_BYTES, 4 * EVERY_BYTES + 2 * BLOB_BYTES);
}

/* Each run ends long before a checkpoint is due. */
static void runs_that_never_close_keep_recovery_and_the_log_small(void)
{
    for (int run = 0; run < 24; run++) {
        sh_heap *heap = open_heap("gc=manual,background=off");
        CHECK(counter_of(heap, "recovery.log_bytes") < 6 * MIB);
        commit_shelf(heap, 1, MIB);
        CHECK(disk_usage("log").size_bytes < 12 * MIB);
        engine_free(heap);
    }
}

/* Each run loses what the collector does after its one commit. */
static void runs_that_never_close_get_their_garbage_collected(void)
{
    insist_on("gc=auto,gc-stress=off,gc-trigger=4M,background=off");
    for (int run = 0; run < 32; run++) {
        sh_heap *heap = open_heap(NULL);
        CHECK(counter_of(heap, "stable.bytes") < 16 * MIB);
        sh_txn *txn = begin_txn(heap, 0);
        CHECK_OK(sh_root_set(txn, SH_STABLE, "blob", new_blob(txn, MIB, 0)));
        CHECK_OK(sh_commit(txn));
        engine_free(heap);
    }
}

static void crash_with_redo(const char *dir, size_t size_bytes)
{
    sh_heap *heap = open_heap_in(dir, "gc=manual,background=off");
    commit_shelf(heap, 1, size_bytes);
    engine_free(heap);
}

static uint64_t checkpoints_of_an_open(const char *options)
{
    sh_heap *heap = open_heap(options);
    uint64_t count = counter_of(heap, "checkpoint.count");
    engine_free(heap);
    return count;
}

static void open_ends_in_a_checkpoint_only_after_much_redo(void)
{
    crash_with_redo(test_heap_dir(), MIB);
    CHECK_EQUAL(0, checkpoints_of_an_open("gc=manual,background=off"));
    crash_with_redo(test_heap_dir(), 4 * MIB);
    CHECK_EQUAL(0, checkpoints_of_an_open("read-only=on"));
    CHECK_EQUAL(1, checkpoints_of_an_open("gc=manual,background=off"));
    CHECK_EQUAL(0, checkpoints_of_an_open("gc=manual,background=off"));
}

static enum sim_fault refuse_pages(void *refusals, enum sim_call call, const char *name)
{
    if (call != SIM_WRITE || !pager_is_file_name(name))
        return SIM_NO_FAULT;
    ++*(unsigned *)refusals;
    return SIM_ENOSPC;
}

static void open_succeeds_though_a_full_disk_refuses_its_checkpoint(void)
{
    unsigned refusals = 0;
    struct sim *sim = sim_new();
    sim_install(sim);
    crash_with_redo("/heap", 5 * MIB);
    sim_set_capacity(sim, sim_used_bytes(sim));
    sim_watch(sim, refuse_pages, &refusals);
    sh_heap *heap = open_heap_in("/heap", "gc=manual,background=off");
    CHECK(refusals > 0);
    check_shelf(heap, 1, 5 * MIB);
    close_heap(heap);
    sim_install(NULL);
    sim_free(sim);
}

static void copy_most_of_a_large_object(void *options)
{
    sh_heap *heap = open_heap(options);
    commit_shelf(heap, 1, 8 * MIB);
    CHECK_OK(sh_checkpoint(heap));
    CHECK_OK(sh_collect_start(heap));
    take_steps(heap, 7 * MIB / PAGE_BYTES);
    CHECK_OK(sh_sync(heap));
}

/* Copying writes little log, and redo has all of it to do again. */
static void checkpoint_bytes_bounds_the_copying_that_recovery_repeats(void)
{
    char *options[] = {BY_BYTES ",background=off", BY_BYTES};
    for (size_t i = 0; i < COUNT_OF(options); i++) {
        child_crash(copy_most_of_a_large_object, options[i]);
        sh_heap *heap = open_heap("gc=manual");
        CHECK(pager_stats(heap->pager).moved_bytes <= 5 * (uint64_t)EVERY_BYTES);
        close_heap(heap);
        scratch_remove(test_heap_dir());
    }
}

static void steal_from_an_open_transaction(void *unused)
{
    (void)unused;
    sh_heap *heap = open_heap("gc=manual,cache-size=1M");
    commit_shelf(heap, 1, 2 * MIB);
    CHECK_OK(sh_checkpoint(heap));
    uint64_t writes = counter_of(heap, "pager.writes");
    sh_txn *txn = begin_txn(heap, 0);
    sh_ref blob = load_element(txn, get_root(txn, SH_STABLE, "shelf"), 0);
    for (size_t at = 0; at < 2 * MIB; at += PAGE_BYTES)
        CHECK_OK(sh_store(txn, &sh_byte_type, blob, at, 5, "stole"));
    CHECK(counter_of(heap, "pager.writes") > writes + 32);
}

static void stolen_changes_are_undone_after_a_kill(void)
{
    child_crash(steal_from_an_open_transaction, NULL);
    sh_heap *heap = open_heap("gc=manual,cache-size=1M");
    CHECK_EQUAL(1, counter_of(heap, "recovery.undone"));
    check_shelf(heap, 1, 2 * MIB);
    close_heap(heap);
}

static struct tear {
    uint64_t nth_write, writes_left;
    bool done;
} * tear;

/* Lets a random half of the sectors reach the file. */
static void tear_a_write(const struct call *call)
{
    if (!call->on_pages || call->kind != CALL_WRITE || --tear->writes_left > 0)
        return;
    struct prng prng = prng_start(tear->nth_write);
    for (size_t at = 0; at < call->size_bytes; at += SECTOR_BYTES)
        if (prng_below(&prng, 2))
            CHECK(pwrite(call->fd, call->bytes + at, min_u64(SECTOR_BYTES, call->size_bytes - at),
                         (off_t)(call->offset + at)) > 0);
    child_die();
}

static void checkpoint_in_mid_collection(void *unused)
{
    (void)unused;
    tear->writes_left = UINT64_MAX;
    spy_install(tear_a_write);
    sh_heap *heap = open_heap("gc=manual,background=off");
    commit_web(heap, WEB);
    commit_shelf(heap, 4, BLOB_BYTES);
    CHECK_OK(sh_collect_start(heap));
    take_steps(heap, 6);
    CHECK_OK(sh_checkpoint(heap));
    take_steps(heap, 6);
    churn_shelf(heap, 4, BLOB_BYTES, 3 * (uint64_t)BLOB_BYTES);
    sh_txn *txn = begin_txn(heap, 0); /* a loser, on a page that the scan has yet to reach */
    store_element(txn, get_root(txn, SH_STABLE, "web"), WEB - 1, SH_NULL);
    tear->writes_left = tear->nth_write;
    CHECK_OK(sh_checkpoint(heap));
    tear->done = true;
}

static void torn_pages_of_both_spaces_and_the_table_are_mended(void)
{
    tear = child_shared(sizeof *tear);
    for (tear->nth_write = 1; !tear->done; tear->nth_write++) {
        scratch_remove(test_heap_dir());
        child_crash(checkpoint_in_mid_collection, NULL);
        /* Twice, so that the second open reads what the first one mended from the disk. */
        sh_heap *heap = reopen_heap(open_heap("gc=manual"), "gc=manual");
        check_root_web(heap, WEB);
        check_shelf(heap, 4, BLOB_BYTES);
        close_heap(heap);
    }
    CHECK(tear->nth_write > 9);
}

int main(int argc, char **argv)
{
    static const struct test tests[] = {
        TEST(checkpoints_follow_the_bytes_logged),
        TEST(background_thread_checkpoints_by_bytes),
        TEST(checkpoint_comes_when_the_interval_has_passed),
        TEST(idle_heap_is_checkpointed_by_time),
        TEST(open_writer_holds_the_log_and_its_end_frees_it),
        TEST(checkpoint_bytes_bounds_the_log_that_recovery_reads),
        TEST(runs_that_never_close_keep_recovery_and_the_log_small),
        TEST(runs_that_never_close_get_their_garbage_collected),
        TEST(open_ends_in_a_checkpoint_only_after_much_redo),
        TEST(open_succeeds_though_a_full_disk_refuses_its_checkpoint),
        TEST(checkpoint_bytes_bounds_the_copying_that_recovery_repeats),
        TEST(stolen_changes_are_undone_after_a_kill),
        TEST(torn_pages_of_both_spaces_and_the_table_are_mended),
    };
    return RUN_TESTS(argc, argv, tests);
}
