/* What the header promises of results, heaps and transactions, and how each misuse is refused. */
#include "os/disk.h"
#include "support/heap.h"
#include "support/threads.h"

#include <errno.h>
#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

static sh_heap *open_with_list(const char *options)
{
    sh_heap *heap = open_heap(options);
    commit_list(heap, SH_STABLE, "list", 1, 3);
    return heap;
}

static void check_list_and_close(sh_heap *heap)
{
    check_root_list(heap, SH_STABLE, "list", 1, 3);
    heap = reopen_heap(heap, NULL);
    check_root_list(heap, SH_STABLE, "list", 1, 3);
    close_heap(heap);
}

static sh_ref spoil_list(sh_txn *txn)
{
    sh_ref list = get_root(txn, SH_STABLE, "list");
    CHECK_OK(sh_store(txn, &node_type, list, 0, 1, &(struct node){-1, SH_NULL}));
    return list;
}

static void every_status_has_a_text_of_its_own(void)
{
    for (sh_status a = SH_OK; a <= SH_VERSION; a++)
        for (sh_status b = a + 1; b <= SH_VERSION + 1; b++)
            CHECK(strcmp(sh_strerror(a), sh_strerror(b)) != 0);
    CHECK_STRING("unknown status", sh_strerror((sh_status)-1));
}

static void *fail_to_begin(void *unused)
{
    sh_txn *txn;
    CHECK_STRING("", sh_last_error());
    CHECK_STATUS(SH_INVALID, sh_begin(NULL, 0, &txn));
    CHECK_MESSAGE("heap is NULL");
    return unused;
}

static void each_thread_has_its_own_last_error(void)
{
    sh_heap *heap;
    CHECK_STATUS(SH_INVALID, sh_open(test_heap_dir(), "colour=red", &heap));
    join_thread(start_thread(fail_to_begin, NULL));
    CHECK_CONTAINS("colour", sh_last_error());
}

static void check_calls_fail_and_zero(sh_txn *txn, sh_status status, sh_ref node)
{
    sh_ref refs[5] = {node, node, node, node, node};
    sh_handle handle = {1};
    sh_txn *child = txn;
    struct node value = {0};
    CHECK(!sh_read(txn, &node_type, node) && !sh_write(txn, &node_type, node));
    CHECK(!sh_new(txn, &node_type, 1, &refs[0]));
    CHECK_STATUS(status, sh_new_string(txn, "text", &refs[1]));
    CHECK_STATUS(status, sh_root_get(txn, SH_STABLE, "list", &refs[2]));
    CHECK_STATUS(status, sh_map_new(txn, &refs[3]));
    CHECK_STATUS(status, sh_handle_get(txn, handle, &refs[4]));
    CHECK_STATUS(status, sh_handle_new(txn, node, &handle));
    CHECK_STATUS(status, sh_root_set(txn, SH_STABLE, "list", SH_NULL));
    CHECK_STATUS(status, sh_load(txn, &node_type, node, 0, 1, &value));
    CHECK_STATUS(status, sh_store(txn, &node_type, node, 0, 1, &value));
    CHECK_STATUS(status, sh_begin_child(txn, &child));
    CHECK_STATUS(status, sh_prepare(txn, "name"));
    CHECK_STATUS(status, sh_txn_status(txn));
    CHECK(sh_count(txn, node) == 0 && !sh_is_type(txn, &node_type, node));
    CHECK(!sh_same(txn, node, node) && !sh_same(txn, SH_NULL, SH_NULL));
    CHECK(handle.bits == 0 && !child);
    for (size_t i = 0; i < 5; i++)
        CHECK(sh_is_null(refs[i]));
}

static void a_failure_dooms_every_later_call_and_commit_returns_it(void)
{
    sh_heap *heap = open_with_list(NULL);
    sh_txn *txn = begin_txn(heap, 0);
    sh_ref list = spoil_list(txn);
    CHECK(!sh_read(txn, &pair_type, list));
    check_calls_fail_and_zero(txn, SH_TYPE_MISMATCH, list);
    CHECK_STATUS(SH_INVALID, sh_sync(NULL));
    CHECK_STATUS(SH_TYPE_MISMATCH, sh_commit(txn));
    CHECK_MESSAGE("type node, not pair");
    check_list_and_close(heap);
}

static void not_found_dooms_nothing(void)
{
    sh_heap *heap = open_heap(NULL);
    sh_txn *txn = begin_txn(heap, 0);
    sh_ref map;
    CHECK_OK(sh_map_new(txn, &map));
    sh_ref value = map;
    CHECK_STATUS(SH_NOT_FOUND, sh_map_get(txn, map, "key", 3, &value));
    CHECK(sh_is_null(value));
    CHECK_STATUS(SH_NOT_FOUND, sh_map_delete(txn, map, "key", 3));
    CHECK_OK(sh_root_set(txn, SH_STABLE, "list", new_list(txn, 1, 3)));
    CHECK_OK(sh_commit(txn));
    check_list_and_close(heap);
}

static void an_ended_or_null_transaction_is_refused(void)
{
    sh_heap *heap = open_with_list(NULL);
    sh_txn *txn = begin_txn(heap, 0);
    sh_ref list = get_root(txn, SH_STABLE, "list");
    CHECK_OK(sh_commit(txn));
    sh_txn *next = begin_txn(heap, 0);
    check_calls_fail_and_zero(txn, SH_INVALID, list);
    CHECK_STATUS(SH_INVALID, sh_commit(txn));
    CHECK_STATUS(SH_INVALID, sh_abort(txn));
    CHECK_MESSAGE("already ended");
    CHECK_OK(sh_commit(next));
    check_calls_fail_and_zero(NULL, SH_INVALID, list);
    CHECK_STATUS(SH_INVALID, sh_commit(NULL));
    CHECK_STATUS(SH_INVALID, sh_abort(NULL));
    CHECK_MESSAGE("transaction is NULL");
    check_list_and_close(heap);
}

static void null_arguments_and_unknown_flags_are_refused(void)
{
    sh_heap *heap = open_with_list(NULL);
    sh_heap *other = heap;
    sh_txn *txn;
    uint64_t value = 1;
    bool done = true;
    CHECK_STATUS(SH_INVALID, sh_open(NULL, NULL, &other));
    CHECK(!other);
    CHECK_STATUS(SH_INVALID, sh_open("", NULL, &other));
    CHECK_STATUS(SH_INVALID, sh_open(scratch_dir(), NULL, NULL));
    CHECK_STATUS(SH_INVALID, sh_close(NULL));
    CHECK_STATUS(SH_INVALID, sh_checkpoint(NULL));
    CHECK_STATUS(SH_INVALID, sh_collect(NULL));
    CHECK_STATUS(SH_INVALID, sh_collect_start(NULL));
    CHECK_STATUS(SH_INVALID, sh_collect_step(NULL, &done));
    CHECK_STATUS(SH_INVALID, sh_verify(NULL));
    CHECK_STATUS(SH_INVALID, sh_stat(heap, NULL, &value));
    CHECK(!done && value == 0);
    CHECK_STATUS(SH_INVALID, sh_begin(heap, 0, NULL));
    CHECK_STATUS(SH_INVALID, sh_transact(heap, 0, NULL, NULL));
    CHECK_STATUS(SH_INVALID, sh_list_prepared(heap, NULL, NULL));
    CHECK_STATUS(SH_INVALID, sh_begin(heap, 64, &txn));
    CHECK_MESSAGE("flags 0x40");
    CHECK(!txn);
    check_list_and_close(heap);
}

static void close_is_busy_while_a_transaction_is_open(void)
{
    sh_heap *heap = open_heap(NULL);
    sh_txn *txn = begin_txn(heap, 0);
    CHECK_STATUS(SH_BUSY, sh_close(heap));
    CHECK_MESSAGE("open");
    CHECK_OK(sh_root_set(txn, SH_STABLE, "list", new_list(txn, 1, 3)));
    CHECK_OK(sh_commit(txn));
    check_list_and_close(heap);
}

static void be_refused(void *inherited)
{
    sh_heap *heap;
    sh_txn *txn;
    CHECK_STATUS(SH_BUSY, sh_open(test_heap_dir(), NULL, &heap));
    CHECK_MESSAGE(test_heap_dir());
    CHECK_STATUS(SH_INVALID, sh_begin(inherited, 0, &txn));
    CHECK_MESSAGE("forked");
}

static void a_heap_has_one_owner(void)
{
    sh_heap *heap = open_with_list("background=off");
    sh_heap *second;
    CHECK_STATUS(SH_BUSY, sh_open(test_heap_dir(), NULL, &second));
    CHECK_EQUAL(0, child_wait(child_start(be_refused, heap)));
    check_list_and_close(heap);
}

/* Runs a tool of the system on two directories. */
static void run_tool(void *words)
{
    execvp(*(char **)words, words);
    FAIL_TEST("cannot run %s", *(char **)words);
}

static void on_directories(const char *tool, const char *from, const char *to)
{
    const char *words[] = {tool, "-r", from, to, NULL};
    CHECK_EQUAL(0, child_wait(child_start(run_tool, (void *)words)));
}

static void a_heap_opens_after_being_moved_or_copied(void)
{
    close_heap(open_with_list(NULL));
    on_directories("cp", test_heap_dir(), scratch_path("copy"));
    CHECK(rename(test_heap_dir(), scratch_path("moved")) == 0);
    sh_heap *moved = open_heap_in(scratch_path("moved"), "create=off");
    sh_heap *copy = open_heap_in(scratch_path("copy"), "create=off");
    commit_list(moved, SH_STABLE, "list", 7, 2);
    check_root_list(copy, SH_STABLE, "list", 1, 3);
    check_root_list(moved, SH_STABLE, "list", 7, 2);
    close_heap(moved);
    close_heap(copy);
}

static void a_refused_open_creates_nothing(void)
{
    sh_heap *heap;
    CHECK_STATUS(SH_NOT_FOUND, sh_open(test_heap_dir(), "create=off", &heap));
    CHECK_MESSAGE(test_heap_dir());
    CHECK_STATUS(SH_NOT_FOUND, sh_open(test_heap_dir(), "read-only=on", &heap));
    CHECK_STATUS(SH_INVALID, sh_open(test_heap_dir(), "cache-size=plenty", &heap));
    CHECK_MESSAGE("cache-size");
    CHECK(access(test_heap_dir(), F_OK) != 0);
}

static void die_with_a_loser(void *unused)
{
    (void)unused;
    sh_heap *heap = open_with_list(NULL);
    spoil_list(begin_txn(heap, 0));
    CHECK_OK(sh_sync(heap));
}

static void a_read_only_heap_recovers_in_memory_and_changes_no_file(void)
{
    child_crash(die_with_a_loser, NULL);
    on_directories("cp", test_heap_dir(), scratch_path("before"));
    sh_heap *heap = open_heap("read-only=on");
    CHECK_EQUAL(1, counter_of(heap, "recovery.undone"));
    CHECK(counter_of(heap, "recovery.log_bytes") > 0);
    commit_list(heap, SH_VOLATILE, "notes", 5, 2);
    check_root_list(heap, SH_VOLATILE, "notes", 5, 2);

    sh_txn *txn = begin_txn(heap, 0);
    sh_root_set(txn, SH_STABLE, "list", SH_NULL);
    CHECK_STATUS(SH_INVALID, sh_commit(txn));
    CHECK_MESSAGE("read-only");
    CHECK_STATUS(SH_INVALID, sh_collect(heap));
    CHECK_STATUS(SH_INVALID, sh_checkpoint(heap));
    check_root_list(heap, SH_STABLE, "list", 1, 3);
    close_heap(heap);
    on_directories("diff", test_heap_dir(), scratch_path("before"));
    check_list_and_close(open_heap(NULL));
}

static void the_software_barrier_installs_no_handler(void)
{
    struct sigaction before;
    struct sigaction after;
    CHECK(unsetenv("STABLEHEAP_OPTIONS") == 0 && sigaction(SIGSEGV, NULL, &before) == 0);
    sh_heap *heap = open_with_list("barrier=software");
    CHECK_OK(sh_collect_start(heap));
    check_root_list(heap, SH_STABLE, "list", 1, 3);
    CHECK(sigaction(SIGSEGV, NULL, &after) == 0 && after.sa_sigaction == before.sa_sigaction);
    close_heap(heap);
}

static void counters_follow_the_work_and_start_again_at_open(void)
{
    sh_heap *heap = open_heap("gc=manual");
    uint64_t value;
    for (size_t i = 0; sh_stat_name(i); i++)
        CHECK_OK(sh_stat(heap, sh_stat_name(i), &value));
    CHECK_STATUS(SH_NOT_FOUND, sh_stat(heap, "log.colour", &value));
    CHECK_MESSAGE("log.colour");

    const char *const growing[] = {"txn.commits", "log.bytes", "log.syncs", "stable.bytes"};
    for (size_t i = 0; i < sizeof growing / sizeof *growing; i++) {
        value = counter_of(heap, growing[i]);
        commit_list(heap, SH_STABLE, "list", 1, 3);
        CHECK(counter_of(heap, growing[i]) > value);
    }
    commit_list(heap, SH_VOLATILE, "list", 1, 100);
    CHECK(counter_of(heap, "volatile.bytes") >= 100 * sizeof(struct node));
    CHECK_OK(sh_collect_start(heap));
    CHECK(counter_of(heap, "gc.flips") == 1 && counter_of(heap, "gc.active") == 1);
    for (bool done = false; !done;)
        CHECK_OK(sh_collect_step(heap, &done));
    CHECK_EQUAL(0, counter_of(heap, "gc.active"));

    heap = reopen_heap(heap, "gc=manual");
    const char *const fresh[] = {"txn.commits", "gc.flips", "volatile.bytes", "recovery.undone"};
    for (size_t i = 0; i < sizeof fresh / sizeof *fresh; i++)
        CHECK_EQUAL(0, counter_of(heap, fresh[i]));
    close_heap(heap);
}

static void a_second_flip_waits_for_a_transaction_from_before_the_first(void)
{
    sh_heap *heap = open_with_list("gc=manual,lock-timeout=20ms");
    sh_txn *txn = begin_txn(heap, 0);
    sh_ref list = get_root(txn, SH_STABLE, "list");
    CHECK_OK(sh_collect(heap));
    CHECK_STATUS(SH_TIMEOUT, sh_collect(heap));
    CHECK_STATUS(SH_TIMEOUT, sh_collect_start(heap));
    CHECK_MESSAGE("before the last flip");
    check_list(txn, list, 1, 3);
    CHECK_OK(sh_commit(txn));
    CHECK_OK(sh_collect(heap));
    check_list_and_close(heap);
}

static void waiting_on_ones_own_other_transaction_times_out(void)
{
    sh_heap *heap = open_with_list("lock-timeout=20ms");
    sh_txn *writer = begin_txn(heap, 0);
    sh_txn *reader = begin_txn(heap, 0);
    spoil_list(writer);
    CHECK(!sh_read(reader, &node_type, get_root(reader, SH_STABLE, "list")));
    CHECK_STATUS(SH_TIMEOUT, sh_commit(reader));
    CHECK_MESSAGE("this thread");
    CHECK_OK(sh_abort(writer));
    check_list_and_close(heap);
}

static void *finish_the_list(void *txn)
{
    write_node(txn, get_root(txn, SH_STABLE, "list"))->next = new_list(txn, 2, 2);
    CHECK_OK(sh_commit(txn));
    return NULL;
}

static void a_transaction_moves_between_threads(void)
{
    sh_heap *heap = open_heap(NULL);
    sh_txn *txn = begin_txn(heap, 0);
    CHECK_OK(sh_root_set(txn, SH_STABLE, "list", new_list(txn, 1, 1)));
    join_thread(start_thread(finish_the_list, txn));
    check_list_and_close(heap);
}

static void a_read_only_transaction_refuses_every_change(void)
{
    sh_heap *heap = open_with_list(NULL);
    for (int call = 0; call < 4; call++) {
        sh_txn *txn = begin_txn(heap, SH_READ_ONLY);
        sh_ref list = get_root(txn, SH_STABLE, "list");
        if (call == 0)
            CHECK(!sh_new(txn, &node_type, 1, &list));
        else if (call == 1)
            CHECK(!sh_write(txn, &node_type, list));
        else if (call == 2)
            sh_store(txn, &node_type, list, 0, 1, &(struct node){0});
        else
            sh_root_set(txn, SH_VOLATILE, "list", list);
        CHECK_STATUS(SH_INVALID, sh_commit(txn));
        CHECK_MESSAGE("read-only");
    }
    check_list_and_close(heap);
}

/* Begins, and locks the list's head as the flags allow. */
static sh_status try_access(sh_heap *heap, unsigned flags, sh_txn **txn)
{
    sh_ref list;
    sh_status status = sh_begin(heap, flags, txn);
    if (status != SH_OK)
        return status;
    sh_root_get(*txn, SH_STABLE, "list", &list);
    if (flags & SH_READ_ONLY)
        sh_read(*txn, &node_type, list);
    else
        sh_write(*txn, &node_type, list);
    return sh_txn_status(*txn);
}

static void only_readers_share_whatever_their_granularity(void)
{
    sh_heap *heap = open_with_list("lock-timeout=0");
    for (unsigned held = 0; held <= (SH_READ_ONLY | SH_LOCK_HEAP); held++)
        for (unsigned wanted = 0; wanted <= (SH_READ_ONLY | SH_LOCK_HEAP); wanted++) {
            sh_txn *first;
            sh_txn *second;
            CHECK_OK(try_access(heap, held, &first));
            CHECK_STATUS(held & wanted & SH_READ_ONLY ? SH_OK : SH_TIMEOUT,
                         try_access(heap, wanted, &second));
            CHECK_OK(sh_commit(first));
            if (second)
                CHECK_OK(sh_abort(second));
        }
    check_list_and_close(heap);
}

struct plan {
    sh_status result;
    bool fails, ends;
    int runs;
};

static sh_status follow_plan(sh_txn *txn, void *arg)
{
    struct plan *plan = arg;
    sh_ref list = spoil_list(txn);
    plan->runs++;
    if (plan->fails)
        sh_read(txn, &pair_type, list);
    if (plan->ends)
        CHECK_OK(sh_abort(txn));
    return plan->result;
}

static void check_plan(sh_heap *heap, struct plan plan, sh_status expected)
{
    CHECK_STATUS(expected, sh_transact(heap, 0, follow_plan, &plan));
    CHECK_EQUAL(1, plan.runs);
}

static void transact_goes_by_the_first_failure_and_then_by_the_body(void)
{
    sh_heap *heap = open_with_list(NULL);
    check_plan(heap, (struct plan){.result = SH_NOT_FOUND}, SH_NOT_FOUND);
    check_plan(heap, (struct plan){.result = SH_DEADLOCK}, SH_DEADLOCK);
    check_plan(heap, (struct plan){.result = SH_OK, .fails = true}, SH_TYPE_MISMATCH);
    check_plan(heap, (struct plan){.result = SH_BUSY, .fails = true}, SH_TYPE_MISMATCH);
    check_plan(heap, (struct plan){.result = SH_OK, .ends = true}, SH_INVALID);
    check_root_list(heap, SH_STABLE, "list", 1, 3);
    check_plan(heap, (struct plan){.result = SH_OK}, SH_OK);
    check_root_list(heap, SH_STABLE, "list", -1, 1);
    close_heap(heap);
}

static sh_status pass_on_a_childs_failure(sh_txn *txn, void *unused)
{
    (void)unused;
    sh_txn *child = begin_child(txn);
    sh_read(child, &pair_type, get_root(child, SH_STABLE, "list"));
    return sh_commit(child);
}

static void transact_leaves_no_stale_message(void)
{
    sh_heap *heap = open_with_list(NULL);
    for (int i = 0; i < 2; i++) {
        CHECK_STATUS(SH_TYPE_MISMATCH, sh_transact(heap, 0, pass_on_a_childs_failure, NULL));
        CHECK_MESSAGE("the object is of type");
    }
    check_plan(heap, (struct plan){.result = SH_BUSY}, SH_BUSY);
    CHECK_MESSAGE("sh_transact returned: busy");
    check_list_and_close(heap);
}

enum { SYNCED_COMMITS = 20, UNSYNCED_COMMITS = 3000 };

static void commit_without_syncs(void *unused)
{
    (void)unused;
    sh_heap *heap = open_heap("gc=manual");
    for (int64_t i = 1; i <= SYNCED_COMMITS + UNSYNCED_COMMITS; i++) {
        sh_txn *txn = begin_txn(heap, SH_NO_SYNC);
        sh_ref list = new_node(txn, -i, get_root(txn, SH_STABLE, "list"));
        CHECK_OK(sh_root_set(txn, SH_STABLE, "list", list));
        CHECK_OK(sh_root_set(txn, SH_STABLE, "count", new_node(txn, i, SH_NULL)));
        CHECK_OK(sh_commit(txn));
        if (i == SYNCED_COMMITS)
            CHECK_OK(sh_sync(heap));
    }
    CHECK(counter_of(heap, "log.syncs") < UNSYNCED_COMMITS / 2);
}

static void no_sync_loses_only_whole_transactions_since_the_last_sync(void)
{
    child_crash(commit_without_syncs, NULL);
    sh_heap *heap = open_heap(NULL);
    sh_txn *txn = begin_txn(heap, SH_READ_ONLY);
    int64_t count = read_node(txn, get_root(txn, SH_STABLE, "count"))->value;
    CHECK(count >= SYNCED_COMMITS);
    check_list(txn, get_root(txn, SH_STABLE, "list"), -count, (size_t)count);
    CHECK_OK(sh_commit(txn));
    close_heap(heap);
}

static void commit_and_wait_for_a_sync(void *unused)
{
    (void)unused;
    sh_heap *heap = open_heap("gc=manual,checkpoint-interval=off");
    sh_txn *txn = begin_txn(heap, SH_NO_SYNC);
    uint64_t syncs = counter_of(heap, "log.syncs");
    CHECK_OK(sh_root_set(txn, SH_STABLE, "list", new_list(txn, 1, 3)));
    CHECK_OK(sh_commit(txn));
    await_counter(heap, "log.syncs", syncs + 1);
}

static void an_idle_heap_syncs_a_no_sync_commit_by_itself(void)
{
    child_crash(commit_and_wait_for_a_sync, NULL);
    check_list_and_close(open_heap(NULL));
}

static int fail_to_sync(int fd)
{
    (void)fd;
    errno = EIO;
    return -1;
}

static void after_io_from_commit_only_a_reopen_tells_the_outcome(void)
{
    sh_heap *heap = open_with_list("gc=manual,background=off");
    struct disk disk = real_disk;
    disk.sync = fail_to_sync;
    sh_txn *txn = begin_txn(heap, 0);
    CHECK_OK(sh_root_set(txn, SH_STABLE, "moved", get_root(txn, SH_STABLE, "list")));
    CHECK_OK(sh_root_set(txn, SH_STABLE, "list", SH_NULL));
    disk_install(&disk);
    CHECK_STATUS(SH_IO, sh_commit(txn));
    CHECK_MESSAGE("may or may not");
    disk_install(NULL);
    CHECK_STATUS(SH_IO, sh_begin(heap, SH_READ_ONLY, &txn));
    CHECK_STATUS(SH_IO, sh_close(heap));

    heap = open_heap(NULL);
    txn = begin_txn(heap, SH_READ_ONLY);
    bool happened = sh_is_null(get_root(txn, SH_STABLE, "list"));
    check_list(txn, get_root(txn, SH_STABLE, happened ? "moved" : "list"), 1, 3);
    CHECK_EQUAL(happened, !sh_is_null(get_root(txn, SH_STABLE, "moved")));
    CHECK_OK(sh_commit(txn));
    close_heap(heap);
}

int main(int argc, char **argv)
{
    static const struct test tests[] = {
        TEST(every_status_has_a_text_of_its_own),
        TEST(each_thread_has_its_own_last_error),
        TEST(a_failure_dooms_every_later_call_and_commit_returns_it),
        TEST(not_found_dooms_nothing),
        TEST(an_ended_or_null_transaction_is_refused),
        TEST(null_arguments_and_unknown_flags_are_refused),
        TEST(close_is_busy_while_a_transaction_is_open),
        TEST(a_heap_has_one_owner),
        TEST(a_heap_opens_after_being_moved_or_copied),
        TEST(a_refused_open_creates_nothing),
        TEST(a_read_only_heap_recovers_in_memory_and_changes_no_file),
        TEST(the_software_barrier_installs_no_handler),
        TEST(counters_follow_the_work_and_start_again_at_open),
        TEST(a_second_flip_waits_for_a_transaction_from_before_the_first),
        TEST(waiting_on_ones_own_other_transaction_times_out),
        TEST(a_transaction_moves_between_threads),
        TEST(a_read_only_transaction_refuses_every_change),
        TEST(only_readers_share_whatever_their_granularity),
        TEST(transact_goes_by_the_first_failure_and_then_by_the_body),
        TEST(transact_leaves_no_stale_message),
        TEST(no_sync_loses_only_whole_transactions_since_the_last_sync),
        TEST(an_idle_heap_syncs_a_no_sync_commit_by_itself),
        TEST(after_io_from_commit_only_a_reopen_tells_the_outcome),
    };
    return RUN_TESTS(argc, argv, tests);
}
