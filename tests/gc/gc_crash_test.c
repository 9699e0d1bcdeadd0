/* Kills in the middle of a collection, and of its recovery. One heap is killed again and again
 * until its collection ends. STABLEHEAP_TEST_WEB sets the number of objects. */
#include "gc/fixture.h"
#include "gc/spy.h"

#define OPTIONS "gc=manual,background=off,cache-size=1M,checkpoint-bytes=256K"

struct run {
    size_t web;
    uint64_t live_bytes, disk_bytes; /* after a collection with no crash */
    uint64_t kill_at;
    uint64_t recoveries_finished;
    bool done;
};

static sh_heap *build_with_garbage(size_t web)
{
    scratch_remove(test_heap_dir());
    sh_heap *heap = open_heap(OPTIONS);
    commit_web(heap, web);
    commit_web(heap, web);
    return heap;
}

static struct run *start_run(size_t web)
{
    struct run *run = child_shared(sizeof *run);
    run->web = test_setting("STABLEHEAP_TEST_WEB", web);
    sh_heap *heap = build_with_garbage(run->web);
    CHECK_OK(sh_collect(heap));
    run->live_bytes = counter_of(heap, "stable.bytes");
    close_heap(heap);
    run->disk_bytes = disk_usage("space-").size_bytes;
    close_heap(build_with_garbage(run->web));
    return run;
}

/* Read-only, so that the check does none of the next process's work for it. */
static void check_nothing_is_lost(const struct run *run)
{
    sh_heap *heap = open_heap("read-only=on");
    CHECK_OK(sh_verify(heap));
    check_root_web(heap, run->web);
    CHECK_OK(sh_close(heap));
}

static void check_as_small_as_with_no_crash(const struct run *run)
{
    sh_heap *heap = open_heap(OPTIONS);
    CHECK_EQUAL(0, counter_of(heap, "gc.active"));
    CHECK_EQUAL(run->live_bytes, counter_of(heap, "stable.bytes"));
    check_root_web(heap, run->web);
    close_heap(heap);
    CHECK_EQUAL(1, disk_usage("space-").files);
    CHECK_EQUAL(0, disk_usage("table-").files);
    CHECK(disk_usage("space-").size_bytes <= run->disk_bytes + 2 * (uint64_t)PAGE_BYTES);
}

static sh_heap *recover_or_flip(struct run *run)
{
    sh_heap *heap = open_heap(OPTIONS);
    run->recoveries_finished++;
    if (heap_space(heap->heap)->number == 1)
        CHECK_OK(sh_collect_start(heap));
    return heap;
}

static void take_one_step(void *shared)
{
    struct run *run = shared;
    sh_heap *heap = recover_or_flip(run);
    CHECK_OK(sh_collect_step(heap, &run->done));
    CHECK_OK(sh_sync(heap));
}

static void kill_after_every_step_loses_nothing(void)
{
    struct run *run = start_run(2200);
    while (!run->done) {
        child_crash(take_one_step, run);
        check_nothing_is_lost(run);
    }
    CHECK(run->recoveries_finished > 15);
    check_as_small_as_with_no_crash(run);
}

static void collect_until_killed(void *shared)
{
    struct run *run = shared;
    spy_kill_at(run->kill_at);
    sh_heap *heap = recover_or_flip(run);
    finish_collection(heap);
    run->done = true;
}

/* The heap is larger than the cache, so the collection and its redo both write pages. */
static void kill_at_any_disk_call_of_collection_or_recovery_loses_nothing(void)
{
    struct run *run = start_run(9000);
    uint64_t kills = 0;
    for (struct prng prng = prng_start(0); !run->done; kills++) {
        run->kill_at = 1 + prng_below(&prng, 4 + 3 * kills);
        child_crash(collect_until_killed, run);
        check_nothing_is_lost(run);
    }
    CHECK(run->recoveries_finished > 1);
    CHECK(run->recoveries_finished < kills);
    check_as_small_as_with_no_crash(run);
}

static void release_until_killed(void *shared)
{
    struct run *run = shared;
    spy_install(NULL);
    sh_heap *heap = build_with_garbage(run->web);
    sh_txn *txn = begin_txn(heap, SH_READ_ONLY);
    CHECK_OK(sh_collect(heap));
    CHECK_OK(sh_commit(txn));
    CHECK_OK(sh_sync(heap));
    spy_kill_at(run->kill_at);
    finish_collection(heap);
    run->done = true;
}

static void kill_at_each_disk_call_of_the_release_loses_nothing(void)
{
    struct run *run = start_run(3000);
    for (run->kill_at = 1; !run->done; run->kill_at++) {
        child_crash(release_until_killed, run);
        sh_heap *heap = open_heap(OPTIONS);
        CHECK_OK(sh_verify(heap));
        finish_collection(heap);
        CHECK_OK(sh_close(heap));
        check_as_small_as_with_no_crash(run);
    }
    CHECK(run->kill_at > 8);
}

static void collect_halfway(void *web)
{
    sh_heap *heap = open_heap("gc=manual,background=off");
    commit_web(heap, *(size_t *)web);
    uint64_t size_bytes = counter_of(heap, "stable.bytes");
    CHECK_OK(sh_collect_start(heap));
    while (counter_of(heap, "stable.bytes") < size_bytes * 3 / 2)
        take_steps(heap, 1);
    CHECK_OK(sh_checkpoint(heap));
    take_steps(heap, 2);
    CHECK_OK(sh_sync(heap));
}

static void recovery_in_mid_collection_reads_only_the_pages_that_its_log_names(void)
{
    child_crash(collect_halfway, &(size_t){60000});
    sh_heap *heap = open_heap("gc=manual");
    CHECK(counter_of(heap, "stable.bytes") > 500 * (uint64_t)PAGE_BYTES);
    CHECK_EQUAL(1, counter_of(heap, "gc.active"));
    CHECK(counter_of(heap, "pager.fetches") < 60);
    CHECK(counter_of(heap, "recovery.log_bytes") < 64 * KIB);
    close_heap(heap);
}

int main(int argc, char **argv)
{
    static const struct test tests[] = {
        TEST(kill_after_every_step_loses_nothing),
        TEST(kill_at_any_disk_call_of_collection_or_recovery_loses_nothing),
        TEST(kill_at_each_disk_call_of_the_release_loses_nothing),
        TEST(recovery_in_mid_collection_reads_only_the_pages_that_its_log_names),
    };
    return RUN_TESTS(argc, argv, tests);
}
