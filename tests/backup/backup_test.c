/* sh_backup and stableheap backup. */
#include "api/engine.h"
#include "backup/files.h"
#include "backup/ledger.h"
#include "os/disk.h"
#include "support/program.h"
#include "support/threads.h"

#include <string.h>

#define READ_ONLY "read-only=on"

/* Read-only first, which must change nothing, and then for writing, through a collection. */
static int64_t check_backup(const char *dir)
{
    uint32_t digest = files_digest(dir);
    int64_t steps = ledger_check_dir(dir, READ_ONLY);
    program_run(0, COMMAND("stableheap", "check", dir));
    CHECK_EQUAL(digest, files_digest(dir));

    sh_heap *heap = open_heap_in(dir, "create=off");
    ledger_advance(heap, 1);
    CHECK_OK(sh_collect(heap));
    close_heap(heap);
    CHECK_EQUAL(steps + 1, ledger_check_dir(dir, READ_ONLY));
    return steps;
}

static void check_is_no_heap(const char *dir)
{
    sh_heap *heap;
    CHECK_STATUS(SH_CORRUPT, sh_open(dir, NULL, &heap));
    CHECK_MESSAGE("did not finish");
}

static void a_backup_holds_every_earlier_commit_and_no_later_one(void)
{
    const char *backup = scratch_path("backup");
    sh_heap *heap = ledger_create(test_heap_dir(), NULL);
    ledger_advance(heap, 50);
    ledger_step(heap, 0, SH_NO_SYNC);
    CHECK_OK(sh_backup(heap, backup));
    ledger_advance(heap, 9);
    close_heap(heap);
    CHECK_EQUAL(60, ledger_check_dir(test_heap_dir(), READ_ONLY));
    scratch_remove(test_heap_dir());
    CHECK_EQUAL(51, check_backup(backup));
}

static void an_open_transaction_is_rolled_back_in_the_backup(void)
{
    const char *backup = scratch_path("backup");
    sh_heap *heap = ledger_create(test_heap_dir(), "checkpoint-bytes=256K");
    sh_txn *txn = ledger_spoil(heap, 0);
    for (unsigned i = 0; i < 200; i++)
        ledger_step(heap, 1, SH_NO_SYNC);
    CHECK_OK(sh_backup(heap, backup));
    CHECK_OK(sh_abort(txn));
    close_heap(heap);

    heap = open_heap_in(backup, READ_ONLY);
    CHECK_EQUAL(1, counter_of(heap, "recovery.undone"));
    close_heap(heap);
    CHECK_EQUAL(200, check_backup(backup));
}

static void a_prepared_transaction_is_in_doubt_in_the_backup(void)
{
    const char *backup = scratch_path("backup");
    sh_heap *heap = ledger_create(test_heap_dir(), NULL);
    sh_txn *txn = ledger_spoil(heap, 0);
    CHECK_OK(sh_prepare(txn, "doubt"));
    for (unsigned i = 0; i < 2; i++) {
        ledger_step(heap, 1, 0);
        CHECK_OK(sh_collect(heap));
    }
    CHECK_OK(sh_backup(heap, backup));
    close_heap(heap);

    heap = open_heap_in(backup, NULL);
    CHECK_OK(sh_resume_prepared(heap, "doubt", &txn));
    CHECK_OK(sh_abort(txn));
    CHECK_EQUAL(2, ledger_check(heap));
    close_heap(heap);
}

static void a_backup_may_be_taken_at_any_step_of_a_collection(void)
{
    sh_heap *heap = ledger_create(test_heap_dir(), "gc=manual,background=off");
    int64_t steps = 0;
    CHECK_OK(sh_collect_start(heap));
    for (bool done = false; !done; steps++) {
        const char *backup = scratch_dir();
        CHECK_OK(sh_backup(heap, backup));
        CHECK_EQUAL(1, counter_of(heap, "gc.active"));
        CHECK_EQUAL(steps, check_backup(backup));
        scratch_remove(backup);
        ledger_advance(heap, 1);
        for (int64_t i = 0; i <= steps && !done; i++)
            CHECK_OK(sh_collect_step(heap, &done));
    }
    CHECK(steps > 2);
    close_heap(heap);
}

/* ---- Work that happens between a backup's own writes, on its own thread ---- */

static struct {
    struct disk disk;
    sh_heap *heap;
    void (*work)(sh_heap *heap);
    pthread_t thread;
    bool is_working;
    unsigned turns;
} meddler;

/* A backup sets the size of each file that it makes, and holds no latch then. */
static int truncate_and_meddle(int fd, uint64_t size_bytes)
{
    if (pthread_equal(pthread_self(), meddler.thread) && !meddler.is_working) {
        meddler.is_working = true;
        meddler.work(meddler.heap);
        meddler.turns++;
        meddler.is_working = false;
    }
    return real_disk.truncate(fd, size_bytes);
}

/* The heap has no background threads, and has just had a checkpoint. */
static void back_up_with(sh_heap *heap, const char *dir, void (*work)(sh_heap *))
{
    meddler.disk = real_disk;
    meddler.disk.truncate = truncate_and_meddle;
    meddler.heap = heap;
    meddler.work = work;
    meddler.thread = pthread_self();
    disk_install(&meddler.disk);
    CHECK_OK(sh_backup(heap, dir));
    disk_install(NULL);
}

static void commit_and_finish_the_collection(sh_heap *heap)
{
    ledger_advance(heap, 150);
    for (bool done = false; !done;)
        CHECK_OK(sh_collect_step(heap, &done));
    CHECK_OK(sh_checkpoint(heap));
}

static void commits_checkpoints_and_the_collector_go_on_during_a_backup(void)
{
    const char *backup = scratch_path("backup");
    sh_heap *heap = ledger_create(
        test_heap_dir(), "gc=manual,background=off,checkpoint-bytes=256K,log-backend=file");
    CHECK_OK(sh_collect_start(heap));
    ledger_advance(heap, 3);
    CHECK_OK(sh_checkpoint(heap));
    lsn_t first = log_first(heap->log);
    back_up_with(heap, backup, commit_and_finish_the_collection);

    CHECK_EQUAL(0, files_count(test_heap_dir(), "space-00000001"));
    CHECK_EQUAL(1, files_count(backup, "space-00000001"));
    CHECK(log_first(heap->log) > first);
    int64_t steps = check_backup(backup);
    CHECK(steps >= 3 + 3 * 150 && steps <= ledger_check(heap));
    close_heap(heap);
}

static void commit_without_a_flip(sh_heap *heap)
{
    uint64_t flips = counter_of(heap, "gc.flips");
    ledger_advance(heap, 100);
    if (meddler.turns == 0) /* later turns come while the log is copied, and flips may go on then */
        CHECK_EQUAL(flips, counter_of(heap, "gc.flips"));
}

static void a_flip_waits_for_the_backup(void)
{
    const char *backup = scratch_path("backup");
    sh_heap *heap = ledger_create(test_heap_dir(), "background=off,gc-trigger=64K");
    CHECK_OK(sh_collect(heap));
    uint64_t flips = counter_of(heap, "gc.flips");
    back_up_with(heap, backup, commit_without_a_flip);
    ledger_advance(heap, 10);
    CHECK(counter_of(heap, "gc.flips") > flips);
    close_heap(heap);
    CHECK_EQUAL(100, check_backup(backup));
}

/* ---- Threads ---- */

struct load {
    sh_heap *heap;
    atomic_uint next_lane;
    _Atomic int64_t begun, acknowledged;
    atomic_bool stop;
};

static void *write_until_stopped(void *arg)
{
    struct load *load = arg;
    for (unsigned lane = load->next_lane++; !load->stop; test_sleep_us(100)) {
        if (lane == LANES) {
            CHECK_OK(sh_collect(load->heap));
            test_sleep_us(20000);
            continue;
        }
        load->begun++;
        ledger_step(load->heap, lane, lane == 0 ? 0 : SH_NO_SYNC);
        load->acknowledged++;
        if (load->begun % 7 == 0)
            CHECK_OK(sh_abort(ledger_spoil(load->heap, lane)));
    }
    return NULL;
}

static void backups_under_load_hold_real_states_and_roll_forward(void)
{
    enum { MOST = 1000 };
    const char *archive = scratch_path("archive"), *backups[MOST];
    int64_t least[MOST], most[MOST];
    uint64_t count = min_u64(test_setting("STABLEHEAP_TEST_BACKUPS", 4), MOST);
    struct load load = {0};
    pthread_t threads[LANES + 1];

    load.heap = ledger_create(
        test_heap_dir(),
        text_of("cache-size=1M,checkpoint-bytes=256K,gc-trigger=512K,archive=%s", archive));
    for (unsigned i = 0; i <= LANES; i++)
        threads[i] = start_thread(write_until_stopped, &load);
    for (uint64_t i = 0; i < count; i++) {
        await_counter(load.heap, "txn.commits", counter_of(load.heap, "txn.commits") + 50);
        least[i] = load.acknowledged;
        CHECK_OK(sh_backup(load.heap, backups[i] = scratch_dir()));
        most[i] = load.begun;
    }
    load.stop = true;
    for (unsigned i = 0; i <= LANES; i++)
        join_thread(threads[i]);
    CHECK_EQUAL(0, counter_of(load.heap, "archive.failures"));
    close_heap(load.heap);

    for (uint64_t i = 0; i < count; i++) {
        scratch_remove(test_heap_dir());
        program_run(0, COMMAND("stableheap", "restore", text_of("--archive=%s", archive),
                               "--cache-size=1M", backups[i], test_heap_dir()));
        CHECK_EQUAL(load.acknowledged, ledger_check_dir(test_heap_dir(), READ_ONLY));
        int64_t steps = check_backup(backups[i]);
        CHECK(steps >= least[i] && steps <= most[i]);
    }
}

/* ---- Crashed and damaged sources ---- */

static void crash_after_a_flip(void *unused)
{
    (void)unused;
    sh_heap *heap = ledger_create(test_heap_dir(), "gc=manual,checkpoint-bytes=1G");
    CHECK_OK(sh_checkpoint(heap));
    ledger_advance(heap, 30);
    CHECK_OK(sh_collect_start(heap));
    ledger_advance(heap, 30);
    ledger_spoil(heap, 2);
    CHECK_OK(sh_sync(heap));
}

static void the_command_backs_up_a_crashed_heap_and_leaves_it_alone(void)
{
    const char *heap = test_heap_dir(), *backup = scratch_path("backup");
    child_crash(crash_after_a_flip, NULL);
    uint32_t digest = files_digest(heap);
    const char *output = program_run(0, COMMAND("stableheap", "backup", "--json", heap, backup));
    CHECK(number_after("\"end_lsn\":", output) > 0);
    CHECK_EQUAL(digest, files_digest(heap));
    CHECK_EQUAL(60, check_backup(backup));
}

static void a_damaged_page_fails_the_backup(void)
{
    const char *backup = scratch_path("backup");
    sh_heap *heap = ledger_create(test_heap_dir(), "gc=manual");
    CHECK_OK(sh_checkpoint(heap));
    const char *space = files_nth(test_heap_dir(), "space-*", 0);
    files_flip_bit(space, 100000);
    CHECK_STATUS(SH_CORRUPT, sh_backup(heap, backup));
    CHECK_MESSAGE(space);
    check_is_no_heap(backup);
    CHECK_EQUAL(1, files_count(backup, "*"));

    files_flip_bit(space, 100000);
    CHECK_OK(sh_backup(heap, backup));
    close_heap(heap);
    CHECK_EQUAL(0, check_backup(backup));
}

static void a_damaged_record_fails_the_backup(void)
{
    const char *backup = scratch_path("backup");
    sh_heap *heap = open_heap("gc=manual");
    commit_list(heap, SH_STABLE, "list", 0, 1);
    sh_txn *txn = begin_txn(heap, 0);
    sh_ref node = get_root(txn, SH_STABLE, "list");
    lsn_t lsn = log_end(heap->log);
    CHECK_OK(sh_store(txn, &node_type, node, 0, 1, &(struct node){.value = 7}));
    CHECK_OK(sh_checkpoint(heap));

    enum { FIRST_LSN = 4096, STREAM_OFFSET = 8704, TXN_OFFSET = 8 };
    const char *segment = files_nth(test_heap_dir(), "log-*", 0);
    files_flip_bit(segment, STREAM_OFFSET + lsn - FIRST_LSN + TXN_OFFSET);
    CHECK_STATUS(SH_CORRUPT, sh_backup(heap, backup));
    CHECK_MESSAGE(segment);
    check_is_no_heap(backup);
    CHECK_OK(sh_commit(txn));
    CHECK_OK(sh_close(heap));
}

static void a_target_that_is_not_empty_is_refused_and_left_alone(void)
{
    const char *backup = scratch_path("backup"), *other = scratch_dir();
    sh_heap *heap = ledger_create(test_heap_dir(), "background=off");
    CHECK_OK(sh_backup(heap, backup));
    files_copy(files_nth(backup, "control", 0), text_of("%s/notes.txt", other));

    const char *const targets[] = {backup, other};
    for (size_t i = 0; i < COUNT_OF(targets); i++) {
        uint32_t digest = files_digest(targets[i]);
        CHECK_STATUS(SH_INVALID, sh_backup(heap, targets[i]));
        CHECK_MESSAGE("is not empty");
        CHECK_EQUAL(digest, files_digest(targets[i]));
    }
    CHECK_STATUS(SH_INVALID, sh_backup(heap, test_heap_dir()));
    CHECK_STATUS(SH_INVALID, sh_backup(heap, ""));
    CHECK_STATUS(SH_INVALID, sh_backup(heap, NULL));
    CHECK_STATUS(SH_INVALID, sh_backup(NULL, backup));
    CHECK_CONTAINS("sh_backup", program_run(1, COMMAND("stableheap", "backup", test_heap_dir(),
                                                       scratch_path("new"))));
    CHECK_EQUAL(0, ledger_check(heap));
    close_heap(heap);
}

int main(int argc, char **argv)
{
    static const struct test tests[] = {
        TEST(a_backup_holds_every_earlier_commit_and_no_later_one),
        TEST(an_open_transaction_is_rolled_back_in_the_backup),
        TEST(a_prepared_transaction_is_in_doubt_in_the_backup),
        TEST(a_backup_may_be_taken_at_any_step_of_a_collection),
        TEST(commits_checkpoints_and_the_collector_go_on_during_a_backup),
        TEST(a_flip_waits_for_the_backup),
        TEST(backups_under_load_hold_real_states_and_roll_forward),
        TEST(the_command_backs_up_a_crashed_heap_and_leaves_it_alone),
        TEST(a_damaged_page_fails_the_backup),
        TEST(a_damaged_record_fails_the_backup),
        TEST(a_target_that_is_not_empty_is_refused_and_left_alone),
    };
    return RUN_TESTS(argc, argv, tests);
}
