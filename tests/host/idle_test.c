/* What happens as time passes: a heap that waits does not wake, and one without threads still
 * syncs.
 */
#include "base/bits.h"
#include "crashtest/sim/sim.h"
#include "host/cargo.h"
#include "support/threads.h"

#include <stdlib.h>
#include <sys/resource.h>

enum { QUIET_US = 100000, QUIET_TRIES = 100 };

/* A clock that only the test moves. A thread with a timer keeps reading it, once a millisecond. */
static _Atomic nanos_t time_now = SECOND;
static _Atomic uint64_t clock_reads;

static nanos_t read_test_clock(void)
{
    clock_reads++;
    return time_now;
}

static sh_heap *open_with_test_clock(const char *options)
{
    static const struct world world = {.now = read_test_clock};
    world_install(&world);
    return open_heap(options);
}

/* Passes once the threads are asleep with no timer set. Time runs on meanwhile, so that a timer
 * that is set only once goes off. */
static void check_falls_asleep(void)
{
    for (int tries = 0; tries < QUIET_TRIES; tries++) {
        uint64_t before = clock_reads;
        time_now += 60 * SECOND;
        test_sleep_us(QUIET_US);
        if (clock_reads == before)
            return;
    }
    FAIL_TEST("a thread keeps a timer set");
}

/* ---- Waiting ---- */

static void idle_transactions_set_no_timer(void)
{
    sh_heap *heap = open_with_test_clock(NULL);
    sh_txn *prepared = begin_txn(heap, 0), *open = begin_txn(heap, 0);
    CHECK_OK(sh_root_set(prepared, SH_STABLE, "prepared", new_list(prepared, 1, 3)));
    CHECK_OK(sh_prepare(prepared, "name"));
    CHECK_OK(sh_root_set(open, SH_STABLE, "open", SH_NULL));
    check_falls_asleep();
    CHECK_OK(sh_abort(open));
    close_heap(heap);
}

static void idle_heap_sets_no_timer_and_a_change_still_gets_its_checkpoint(void)
{
    sh_heap *heap = open_with_test_clock("checkpoint-interval=30s,gc=manual");
    check_falls_asleep();
    CHECK_EQUAL(0, counter_of(heap, "checkpoint.count"));
    for (uint64_t round = 1; round <= 2; round++) {
        commit_list(heap, SH_STABLE, "list", 1, 3);
        while (counter_of(heap, "checkpoint.count") < round) {
            time_now += SECOND;
            test_sleep_us(1000);
        }
        check_falls_asleep();
        CHECK_EQUAL(round, counter_of(heap, "checkpoint.count"));
    }
    close_heap(heap);
}

static sh_status prepare_it(sh_txn *txn)
{
    return sh_prepare(txn, "name");
}

static void collection_sleeps_until_the_old_transaction_ends(void)
{
    sh_status (*const endings[])(sh_txn *) = {sh_commit, sh_abort, prepare_it};
    sh_heap *heap = open_with_test_clock(NULL);
    commit_list(heap, SH_STABLE, "list", 1, 100);
    for (size_t i = 0; i < COUNT_OF(endings); i++) {
        CHECK_OK(sh_collect(heap));
        sh_txn *old = begin_txn(heap, SH_READ_ONLY);
        CHECK_OK(sh_collect(heap));
        check_falls_asleep();
        CHECK(counter_of(heap, "gc.held_bytes") > 0);
        uint64_t checkpoints = counter_of(heap, "checkpoint.count");
        CHECK_OK(endings[i](old));
        await_counter(heap, "checkpoint.count", checkpoints + 1); /* that of the release */
    }
    close_heap(heap);
}

static uint64_t context_switches(void)
{
    struct rusage usage;
    CHECK(getrusage(RUSAGE_SELF, &usage) == 0);
    return (uint64_t)usage.ru_nvcsw;
}

/* For a wait with a timeout, on the real clock. This thread's own sleep counts, and so does a
 * sanitizer's. */
static void check_stops_waking(void)
{
    for (int tries = 0; tries < QUIET_TRIES; tries++) {
        uint64_t before = context_switches();
        test_sleep_us(QUIET_US);
        if (context_switches() - before <= 3)
            return;
    }
    FAIL_TEST("a thread keeps waking");
}

static void *collect_twice(void *heap)
{
    CHECK_OK(sh_collect(heap));
    CHECK_OK(sh_collect(heap));
    return NULL;
}

static void *read_the_list(void *heap)
{
    check_root_list(heap, SH_STABLE, "list", 1, 3);
    return NULL;
}

static void calls_that_wait_for_a_transaction_do_not_wake(void)
{
    sh_heap *heap = open_heap("gc=manual,lock-timeout=600s");
    sh_txn *old = begin_txn(heap, 0);
    CHECK_OK(sh_root_set(old, SH_STABLE, "list", new_list(old, 1, 3)));
    pthread_t collector = start_thread(collect_twice, heap);
    await_counter(heap, "gc.held_bytes", 1);
    pthread_t reader = start_thread(read_the_list, heap);
    await_counter(heap, "lock.waits", 1);
    check_stops_waking();
    CHECK_OK(sh_commit(old));
    join_thread(reader);
    join_thread(collector);
    close_heap(heap);
}

static void retries_come_ever_later_up_to_a_minute(void)
{
    static const struct world world = {.now = read_test_clock};
    world_install(&world);
    nanos_t failing_since = time_now;
    static const nanos_t waits_s[] = {1, 1, 2, 4, 8, 16, 32, 60, 60};
    for (size_t i = 0; i < COUNT_OF(waits_s); i++) {
        CHECK_EQUAL(waits_s[i] * SECOND, back_off_delay(failing_since));
        time_now += waits_s[i] * SECOND;
    }
}

static void archive_that_keeps_failing_is_tried_ever_less_often(void)
{
    char options[SH_OPTIONS_BYTES];
    snprintf(options, sizeof options, "background=off,gc=manual,archive=%s",
             scratch_path("archive"));
    sh_heap *heap = open_with_test_clock(options);
    CHECK(rename(scratch_path("archive"), scratch_path("away")) == 0);
    commit_list(heap, SH_STABLE, "list", 1, 3);
    CHECK_OK(sh_checkpoint(heap));
    for (int seconds = 0; seconds < 124; seconds++) {
        time_now += SECOND;
        commit_list(heap, SH_VOLATILE, "list", 1, 1);
    }
    CHECK_EQUAL(9, counter_of(heap, "archive.failures")); /* at 0, 1, 2, 4 ... 64 and 124 s */

    CHECK(rename(scratch_path("away"), scratch_path("archive")) == 0);
    time_now += 60 * SECOND;
    commit_list(heap, SH_VOLATILE, "list", 1, 1);
    CHECK_EQUAL(0, counter_of(heap, "archive.pending_bytes"));
    close_heap(heap);
}

/* ---- background=off ---- */

static sh_heap *heap_without_threads;

static void commit_unsynced(void)
{
    sh_txn *txn = begin_txn(heap_without_threads, SH_NO_SYNC);
    CHECK_OK(sh_root_set(txn, SH_STABLE, "unsynced", new_list(txn, 1, 3)));
    CHECK_OK(sh_commit(txn));
}

/* sh_stat would make the sync itself, so the disk is watched instead. */
static uint64_t syncs;

static enum sim_fault count_sync(void *context, enum sim_call call, const char *name)
{
    (void)context, (void)name;
    syncs += call == SIM_SYNC;
    return SIM_NO_FAULT;
}

static struct sim *open_without_threads(void)
{
    struct sim *sim = sim_new();
    sim_install(sim);
    sim_watch(sim, count_sync, NULL);
    heap_without_threads = open_with_test_clock("background=off,gc=manual,log-backend=file");
    return sim;
}

static void close_without_threads(struct sim *sim)
{
    close_heap(heap_without_threads);
    sim_install(NULL);
    sim_free(sim);
}

/* With a commit unsynced, the call syncs nothing at first, and once when half a second has passed.
 */
#define CHECK_SYNCS_WHEN_DUE(call)                                                                 \
    do {                                                                                           \
        uint64_t before = syncs;                                                                   \
        call;                                                                                      \
        CHECK_EQUAL(before, syncs);                                                                \
        time_now += SECOND / 2;                                                                    \
        call;                                                                                      \
        CHECK_EQUAL(before + 1, syncs);                                                            \
    } while (0)

static void any_call_makes_the_delayed_sync_when_there_are_no_threads(void)
{
    struct sim *sim = open_without_threads();
    sh_heap *heap = heap_without_threads;
    commit_unsynced();
    CHECK_SYNCS_WHEN_DUE(counter_of(heap, "txn.open"));

    sh_txn *txns[2];
    size_t count = 0;
    commit_unsynced();
    CHECK_SYNCS_WHEN_DUE(txns[count++] = begin_txn(heap, SH_READ_ONLY));
    commit_unsynced();
    CHECK_SYNCS_WHEN_DUE(get_root(txns[0], SH_VOLATILE, "unset"));
    commit_unsynced();
    CHECK_SYNCS_WHEN_DUE(CHECK_OK(sh_txn_status(txns[0])));
    commit_unsynced();
    CHECK_SYNCS_WHEN_DUE(CHECK_OK(sh_abort(txns[--count])));
    close_without_threads(sim);
}

static void one_long_reader_makes_the_delayed_sync(void)
{
    CHECK(unsetenv("STABLEHEAP_OPTIONS") == 0); /* under gc-stress, every call reads the clock */
    struct sim *sim = open_without_threads();
    sh_txn *txn = begin_txn(heap_without_threads, 0);
    CHECK_OK(sh_root_set(txn, SH_STABLE, "node", new_node(txn, 1, SH_NULL)));
    CHECK_OK(sh_commit(txn));

    txn = begin_txn(heap_without_threads, SH_READ_ONLY);
    sh_ref node = get_root(txn, SH_STABLE, "node");
    read_node(txn, node);
    commit_unsynced();
    CHECK_SYNCS_WHEN_DUE(read_node(txn, node));
    CHECK_OK(sh_commit(txn));

    commit_unsynced();
    txn = begin_txn(heap_without_threads, SH_READ_ONLY | SH_LOCK_HEAP);
    CHECK_SYNCS_WHEN_DUE(read_node(txn, node));
    uint64_t before = clock_reads;
    read_node(txn, node);
    CHECK_EQUAL(before, clock_reads);
    CHECK_OK(sh_commit(txn));
    close_without_threads(sim);
}

int main(int argc, char **argv)
{
    static const struct test tests[] = {
        TEST(idle_transactions_set_no_timer),
        TEST(idle_heap_sets_no_timer_and_a_change_still_gets_its_checkpoint),
        TEST(collection_sleeps_until_the_old_transaction_ends),
        TEST(calls_that_wait_for_a_transaction_do_not_wake),
        TEST(retries_come_ever_later_up_to_a_minute),
        TEST(archive_that_keeps_failing_is_tried_ever_less_often),
        TEST(any_call_makes_the_delayed_sync_when_there_are_no_threads),
        TEST(one_long_reader_makes_the_delayed_sync),
    };
    return RUN_TESTS(argc, argv, tests);
}
