/* Files that release 1.0 wrote open, hold what they held, and can be worked on.
 *
 * If one of these tests fails, users' files would too: mend the code, and leave the fixture alone.
 */
#include "cli/shell.h"
#include "fixtures/expect.h"

#include <stdlib.h>

#define FORMAT_1 "\"$(<\"$BUILD/tests/fixtures.path\")\"/format-1"

/* The transaction that reached STAGE_LAST, as stableheap log shows it in the archive. */
enum { LAST_ARCHIVED_TXN = 10 };

static void unpack(const char *name)
{
    shell(0, "tar --extract --gzip --touch --no-same-owner <" FORMAT_1 "/%s.tar.gz", name);
}

static void check_unchanged(const char *name)
{
    shell(0,
          "mkdir fresh && tar --extract --gzip --touch --no-same-owner -C fresh <" FORMAT_1
          "/%s.tar.gz && "
          "diff -r fresh/%s %s && rm -r fresh",
          name, name, name);
}

static void look_at(const char *name, enum stage stage, enum outcome outcome)
{
    sh_heap *heap = open_named(name, "read-only=on");
    expect_sample(heap, stage, outcome);
    CHECK_OK(sh_close(heap));
}

/* Empties the large map and fills it again, so that the stored nodes merge and split. */
static void refill_map(sh_txn *txn)
{
    const struct sample_map *sample = &SAMPLE_MAPS[MAP_COUNT - 1];
    sh_ref map = get_root(txn, SH_STABLE, sample->root), labels;
    unsigned char key[SH_KEY_MAX_BYTES];
    sh_ref *values = sh_new(txn, &sh_ref_type, sample->count, &labels);
    CHECK(values);
    for (size_t i = 0; i < sample->count; i++) {
        size_t length = sample_key(i, key);
        CHECK_OK(sh_map_get(txn, map, key, length, &values[i]));
        CHECK_OK(sh_map_delete(txn, map, key, length));
    }
    for (size_t i = 0; i < sample->count; i++)
        CHECK_OK(sh_map_put(txn, map, key, sample_key(i, key), values[i]));
}

/* Writes, collects and closes, and then finds the change and all the rest. */
static void work_on(sh_heap *heap, const char *name, enum outcome outcome)
{
    sh_txn *txn = begin_txn(heap, 0);
    CHECK_OK(sh_store(txn, &account_type, get_root(txn, SH_STABLE, "ledger"), 0, 1,
                      &(struct account){.balance = STAGE_FIRST}));
    refill_map(txn);
    CHECK_OK(sh_commit(txn));
    CHECK_OK(sh_collect(heap));
    close_heap(heap);
    look_at(name, STAGE_FIRST, outcome);
}

static void use(const char *name, enum stage stage)
{
    sh_heap *heap = open_named(name, "create=off");
    expect_sample(heap, stage, OUTCOME_ABORTED);
    work_on(heap, name, OUTCOME_ABORTED);
}

static void check_read_only(const char *name, enum stage stage, enum outcome outcome)
{
    unpack(name);
    look_at(name, stage, outcome);
    shell(0, "stableheap check %s", name);
    check_unchanged(name);
}

static void clean_heap_opens(void)
{
    check_read_only("clean", STAGE_LAST, OUTCOME_ABORTED);
    use("clean", STAGE_LAST);
}

static void crashed_heaps_open_read_only(void)
{
    check_read_only("crashed", STAGE_LAST, OUTCOME_IN_DOUBT);
    check_read_only("crashed-pmemlog", STAGE_LAST, OUTCOME_IN_DOUBT);
}

static void check_state_at_crash(const char *name)
{
    unpack(name);
    sh_heap *heap = open_named(name, "create=off,gc=manual,background=off,lock-timeout=0");
    CHECK_EQUAL(1, counter_of(heap, "gc.active"));
    CHECK_EQUAL(1, counter_of(heap, "recovery.undone"));
    CHECK_EQUAL(1, counter_of(heap, "txn.prepared"));

    sh_txn *txn = begin_txn(heap, SH_READ_ONLY);
    CHECK(!sh_read(txn, &account_type, get_root(txn, SH_STABLE, "prepared")));
    CHECK_STATUS(SH_TIMEOUT, sh_commit(txn));

    bool done;
    CHECK_OK(sh_collect_step(heap, &done));
    CHECK(!done);
    close_heap(heap);
}

static void crashed_heaps_are_in_mid_collection_with_a_loser_and_a_prepared_lock(void)
{
    CHECK(unsetenv("STABLEHEAP_OPTIONS") == 0); /* gc-stress would end the collection */
    check_state_at_crash("crashed");
    check_state_at_crash("crashed-pmemlog");
}

static void decide(const char *name, const char *options, enum outcome outcome)
{
    sh_txn *txn;
    unpack(name);
    sh_heap *heap = open_named(name, options);
    CHECK_OK(sh_resume_prepared(heap, PREPARED_NAME, &txn));
    CHECK_OK(outcome == OUTCOME_COMMITTED ? sh_commit(txn) : sh_abort(txn));
    expect_sample(heap, STAGE_LAST, outcome);
    work_on(heap, name, outcome);
}

static void prepared_transaction_commits(void)
{
    decide("crashed", "log-backend=file", OUTCOME_COMMITTED);
}

static void prepared_transaction_aborts(void)
{
    decide("crashed", "log-backend=file", OUTCOME_ABORTED);
}

static void pmemlog_heap_goes_on_with_plain_files(void)
{
    decide("crashed-pmemlog", "log-backend=file", OUTCOME_ABORTED);
}

#ifdef HAVE_PMEMLOG
static void pmemlog_heap_goes_on_with_pmemlog(void)
{
    decide("crashed-pmemlog", "log-backend=pmemlog", OUTCOME_COMMITTED);
}
#endif

static void backup_opens(void)
{
    check_read_only("backup", STAGE_BACKED_UP, OUTCOME_ABORTED);
    use("backup", STAGE_BACKED_UP);
}

static void archive_rolls_the_backup_forward(void)
{
    unpack("backup");
    unpack("archive");
    shell(0, "stableheap restore --archive=archive --before-txn=%d backup earlier",
          LAST_ARCHIVED_TXN);
    look_at("earlier", STAGE_BEFORE_LAST, OUTCOME_ABORTED);
    shell(0, "stableheap restore --archive=archive backup latest");
    use("latest", STAGE_LAST);
}

static void dump_loads(void)
{
    shell(0, "gzip --decompress <" FORMAT_1 "/dump.jsonl.gz | stableheap load loaded");
    use("loaded", STAGE_LAST);
}

int main(int argc, char **argv)
{
    static const struct test tests[] = {
        TEST(clean_heap_opens),
        TEST(crashed_heaps_open_read_only),
        TEST(crashed_heaps_are_in_mid_collection_with_a_loser_and_a_prepared_lock),
        TEST(prepared_transaction_commits),
        TEST(prepared_transaction_aborts),
        TEST(pmemlog_heap_goes_on_with_plain_files),
#ifdef HAVE_PMEMLOG
        TEST(pmemlog_heap_goes_on_with_pmemlog),
#endif
        TEST(backup_opens),
        TEST(archive_rolls_the_backup_forward),
        TEST(dump_loads),
    };
    return RUN_TESTS(argc, argv, tests);
}
