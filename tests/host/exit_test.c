/* What is kept when a process ends without sh_close, and when its threads end or are cancelled. */
#include "crashtest/sim/sim.h"
#include "host/cargo.h"
#include "host/usage.h"
#include "os/pmemlog_pool.h"
#include "support/threads.h"

#include <stdlib.h>
#include <sys/prctl.h>
#include <sys/syscall.h>
#include <unistd.h>

enum { HANG_S = 60 };

static sh_heap *heap;

/* With a clock that stands still, no delayed sync ever comes due. */
static nanos_t frozen_now(void)
{
    return SECOND;
}

static void open_with_frozen_clock(const char *options)
{
    static const struct world frozen = {.now = frozen_now};
    alarm(HANG_S);
    world_install(&frozen);
    heap = open_heap(options);
}

static void commit_unsynced(int64_t value)
{
    sh_txn *txn = begin_txn(heap, SH_NO_SYNC);
    CHECK_OK(sh_root_set(txn, SH_STABLE, "value", new_node(txn, value, SH_NULL)));
    CHECK_OK(sh_commit(txn));
}

/* Recovers the heap. 0 if no value was kept. */
static int64_t value_kept(void)
{
    heap = open_heap(NULL);
    sh_txn *txn = begin_txn(heap, SH_READ_ONLY);
    sh_ref ref = get_root(txn, SH_STABLE, "value");
    int64_t value = sh_is_null(ref) ? 0 : read_node(txn, ref)->value;
    CHECK_OK(sh_commit(txn));
    close_heap(heap);
    return value;
}

static void run_child(void (*body)(void *), void *arg)
{
    CHECK_EQUAL(0, child_wait(child_start(body, arg)));
}

/* ---- exit ---- */

static void commit_and_exit(void *options)
{
    open_with_frozen_clock(options);
    commit_unsynced(1);
    sh_txn *unfinished = begin_txn(heap, 0);
    CHECK_OK(sh_root_set(unfinished, SH_STABLE, "value", SH_NULL));
    exit(EXIT_SUCCESS);
}

static void exit_keeps_unsynced_commits(void)
{
    run_child(commit_and_exit, NULL);
    CHECK_EQUAL(1, value_kept());
}

static void exit_keeps_unsynced_commits_without_threads(void)
{
    run_child(commit_and_exit, "background=off");
    CHECK_EQUAL(1, value_kept());
}

static void commit_in_handler(void)
{
    commit_unsynced(2);
}

static void exit_through_a_handler(void *unused)
{
    (void)unused;
    CHECK(atexit(commit_in_handler) == 0); /* before the open, so it runs as late as one can */
    open_with_frozen_clock(NULL);
    commit_unsynced(1);
    exit(EXIT_SUCCESS);
}

static void (*last_words)(void);

/* Linked ahead of the library and of the same priority, so it runs after the flush. */
__attribute__((destructor(101))) static void say_last_words(void)
{
    if (last_words)
        last_words();
}

static void commit_in_destructor(void)
{
    commit_unsynced(3);
}

static void exit_through_a_destructor(void *unused)
{
    last_words = commit_in_destructor;
    exit_through_a_handler(unused);
}

static void exit_keeps_the_commits_of_handlers_and_destructors(void)
{
    run_child(exit_through_a_handler, NULL);
    CHECK_EQUAL(2, value_kept());
    run_child(exit_through_a_destructor, NULL);
    CHECK_EQUAL(3, value_kept());
}

static void *commit_for_ever(void *shared)
{
    _Atomic int64_t *acknowledged = shared;
    for (;;) {
        commit_unsynced(*acknowledged + 1);
        ++*acknowledged;
    }
    return NULL;
}

static void exit_beside_a_committer(void *shared)
{
    _Atomic int64_t *acknowledged = shared;
    int64_t enough = *acknowledged + 20;
    open_with_frozen_clock("gc=manual");
    start_thread(commit_for_ever, shared);
    while (*acknowledged < enough)
        thread_yield();
    exit(EXIT_SUCCESS);
}

static void exit_keeps_all_that_another_thread_was_told(void)
{
    _Atomic int64_t *acknowledged = child_shared(sizeof *acknowledged);
    for (int round = 0; round < 5; round++) {
        run_child(exit_beside_a_committer, acknowledged);
        CHECK(value_kept() >= *acknowledged);
    }
}

static enum sim_fault forbid_call(void *context, enum sim_call call, const char *name)
{
    (void)context;
    FAIL_TEST("a forked child made the call %s on %s", sim_call_name(call), name);
}

/* The check would miss the pointers in mappings that a child does not inherit. */
static void skip_leak_check(void)
{
    _exit(EXIT_SUCCESS);
}

static void exit_and_touch_nothing(void *sim)
{
    last_words = skip_leak_check;
    sim_watch(sim, forbid_call, NULL);
    exit(EXIT_SUCCESS);
}

static void forked_childs_exit_writes_nothing(void)
{
    struct sim *sim = sim_new();
    sim_install(sim);
    open_with_frozen_clock("background=off");
    commit_unsynced(1);
    run_child(exit_and_touch_nothing, sim);
    close_heap(heap);
    sim_install(NULL);
    sim_free(sim);
}

static enum sim_fault exit_at_sync(void *context, enum sim_call call, const char *name)
{
    (void)context, (void)name;
    if (call == SIM_SYNC)
        exit(EXIT_SUCCESS);
    return SIM_NO_FAULT;
}

static void exit_inside_a_sync(void *unused)
{
    (void)unused;
    struct sim *sim = sim_new();
    sim_install(sim);
    open_with_frozen_clock("background=off,log-backend=file");
    commit_unsynced(1);
    sim_watch(sim, exit_at_sync, NULL);
    FAIL_TEST("sh_sync returned %d", sh_sync(heap));
}

/* As a signal handler that calls exit would. */
static void exit_that_interrupts_a_sync_does_not_wait_for_it(void)
{
    run_child(exit_inside_a_sync, NULL);
}

/* ---- pthread_exit ---- */

/* The word that the kernel clears when the main thread ends. musl 1.2.3 does not name it again
 * after a fork, and a join of that thread then waits for ever. */
static int *main_thread_word;

#ifndef __SANITIZE_THREAD__ /* which has a thread of its own that never ends */

static void commit_and_end_main_thread(void *unused)
{
    (void)unused;
    char options[SH_OPTIONS_BYTES];
    snprintf(options, sizeof options, "archive=%s", scratch_path("archive"));
    open_with_frozen_clock(options);
    commit_unsynced(1);
    pthread_exit(NULL);
}

/* A process that is left with only the library's threads takes no signal but SIGKILL. */
static void run_child_to_its_last_thread(void (*body)(void *))
{
    pid_t child = child_start(body, NULL);
    for (int tries = 0; usage_status(child, "Threads:") > 1 || usage_status(child, "VmSize:") > 0;
         tries++) {
        CHECK(tries < HANG_S * 1000);
        test_sleep_us(1000);
    }
    CHECK_EQUAL(0, child_wait(child));
}

static void process_ends_with_the_programs_last_thread(void)
{
    run_child_to_its_last_thread(commit_and_end_main_thread);
    CHECK_EQUAL(1, value_kept());
}

static pthread_t main_thread;

static void *outlive_main_thread(void *unused)
{
    (void)unused;
    join_thread(main_thread);
    uint64_t syncs = counter_of(heap, "log.syncs");
    commit_unsynced(2);
    CHECK_EQUAL(syncs, counter_of(heap, "log.syncs"));
    world_install(NULL);
    await_counter(heap, "log.syncs", syncs + 1); /* which only the log's thread can do */
    commit_unsynced(3);
    return NULL;
}

static void leave_the_heap_to_a_new_thread(void *unused)
{
    (void)unused;
    open_with_frozen_clock("gc=manual");
    commit_unsynced(1);
    main_thread = pthread_self();
    if (main_thread_word)
        syscall(SYS_set_tid_address, main_thread_word);
    start_thread(outlive_main_thread, NULL);
    pthread_exit(NULL);
}

static void heap_works_on_for_a_thread_that_outlives_main(void)
{
    run_child_to_its_last_thread(leave_the_heap_to_a_new_thread);
    CHECK_EQUAL(3, value_kept());
}

#endif

/* ---- pthread_cancel ---- */

struct doomed_thread {
    void (*work)(void);
    bool finished;
};

static void *work_while_cancelled(void *arg)
{
    struct doomed_thread *doomed = arg;
    CHECK(pthread_cancel(pthread_self()) == 0);
    doomed->work();
    doomed->finished = true;
    pthread_testcancel();
    return NULL;
}

/* The request is pending throughout, so any cancellation point that work reaches would end it. */
static void check_has_no_cancellation_point(void (*work)(void))
{
    struct doomed_thread doomed = {work, false};
    void *result;
    test_heap_dir();
    CHECK(pthread_join(start_thread(work_while_cancelled, &doomed), &result) == 0);
    CHECK(doomed.finished);
    CHECK(result == PTHREAD_CANCELED);
}

static sh_status reach_a_cancellation_point(sh_txn *txn, void *unused)
{
    (void)unused;
    CHECK_OK(sh_root_set(txn, SH_STABLE, "value", new_node(txn, 1, SH_NULL)));
    pthread_testcancel();
    return SH_OK;
}

static void open_wait_and_close(void)
{
    sh_ref ref;
    heap = open_heap("lock-timeout=1ms");
    CHECK_OK(sh_transact(heap, 0, reach_a_cancellation_point, NULL));
    sh_txn *holder = begin_txn(heap, 0), *waiter = begin_txn(heap, 0);
    CHECK_OK(sh_root_set(holder, SH_VOLATILE, "list", SH_NULL));
    CHECK_STATUS(SH_TIMEOUT, sh_root_get(waiter, SH_VOLATILE, "list", &ref));
    CHECK_OK(sh_abort(waiter));
    CHECK_OK(sh_abort(holder));
    commit_unsynced(2);
    CHECK_OK(sh_sync(heap));
    CHECK_OK(sh_checkpoint(heap));
    CHECK_OK(sh_collect(heap));
    close_heap(heap);
}

static void cancellation_waits_until_a_call_is_over(void)
{
    check_has_no_cancellation_point(open_wait_and_close);
    CHECK_EQUAL(2, value_kept());
}

static bool has_pmemlog;

/* Pages are fetched, trapped in and written back, and the log grows, all on the caller's thread. */
static void outgrow_the_cache(const char *back_end)
{
    char options[SH_OPTIONS_BYTES];
    snprintf(options, sizeof options, "cache-size=1M,background=off,log-backend=%s", back_end);
    struct cargo cargo = {"cargo", 300000, 0};
    heap = open_heap_in(scratch_path(back_end), options);
    cargo_add_many(heap, &cargo, 12);
    CHECK_OK(cargo_repack(heap, &cargo));
    CHECK_OK(sh_collect_start(heap));
    CHECK_OK(cargo_check(heap, &cargo));
    CHECK(counter_of(heap, "pager.evictions") > 0);
    snprintf(options, sizeof options, "%s-backup", back_end);
    CHECK_OK(sh_backup(heap, scratch_path(options)));
    close_heap(heap);
}

static void outgrow_the_cache_with_each_back_end(void)
{
    outgrow_the_cache("file");
    if (has_pmemlog)
        outgrow_the_cache("pmemlog");
}

static void cancellation_waits_for_the_disk_too(void)
{
    has_pmemlog = pool_is_available();
    check_has_no_cancellation_point(outgrow_the_cache_with_each_back_end);
}

int main(int argc, char **argv)
{
    static const struct test tests[] = {
        TEST(exit_keeps_unsynced_commits),
        TEST(exit_keeps_unsynced_commits_without_threads),
        TEST(exit_keeps_the_commits_of_handlers_and_destructors),
        TEST(exit_keeps_all_that_another_thread_was_told),
        TEST(forked_childs_exit_writes_nothing),
        TEST(exit_that_interrupts_a_sync_does_not_wait_for_it),
#ifndef __SANITIZE_THREAD__
        TEST(process_ends_with_the_programs_last_thread),
        TEST(heap_works_on_for_a_thread_that_outlives_main),
#endif
        TEST(cancellation_waits_until_a_call_is_over),
        TEST(cancellation_waits_for_the_disk_too),
    };
    prctl(PR_GET_TID_ADDRESS, &main_thread_word);
    return RUN_TESTS(argc, argv, tests);
}
