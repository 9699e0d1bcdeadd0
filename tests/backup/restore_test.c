/* The archive, and stableheap restore. */
#include "api/engine.h"
#include "backup/files.h"
#include "backup/ledger.h"
#include "log/archive/archive.h"
#include "support/program.h"

#include <inttypes.h>
#include <stdlib.h>
#include <time.h>
#include <unistd.h>

#define READ_ONLY "read-only=on"
#define FILES "*.shlog"
#define ALL "--create=on" /* a flag that changes nothing */

static const char *archive, *backup, *restored, *archiving;

/* An archiving heap of 10 steps, and a backup of it. */
static sh_heap *begin_life(const char *options)
{
    archive = scratch_path("archive");
    backup = scratch_path("backup");
    restored = scratch_path("restored");
    archiving = text_of("archive=%s,%s", archive, options);
    sh_heap *heap = ledger_create(test_heap_dir(), archiving);
    ledger_advance(heap, 10);
    CHECK_OK(sh_backup(heap, backup));
    return heap;
}

static void advance_dir(const char *dir, const char *options, unsigned steps)
{
    sh_heap *heap = open_heap_in(dir, options);
    ledger_advance(heap, steps);
    close_heap(heap);
}

static const char *run_restore(int status, const char *flag)
{
    scratch_remove(restored);
    return program_run(status, COMMAND("stableheap", "restore", text_of("--archive=%s", archive),
                                       flag, backup, restored));
}

static int64_t restore(const char *flag)
{
    run_restore(0, flag);
    program_run(0, COMMAND("stableheap", "check", restored));
    return ledger_check_dir(restored, READ_ONLY);
}

static void check_refused(const char *flag, const char *message)
{
    sh_heap *heap;
    CHECK_CONTAINS(message, run_restore(1, flag));
    CHECK_STATUS(SH_CORRUPT, sh_open(restored, NULL, &heap));
}

static void a_lost_heap_comes_back_through_many_collections(void)
{
    sh_heap *heap = begin_life("gc=manual,checkpoint-bytes=256K");
    sh_txn *prepared = ledger_spoil(heap, 0);
    CHECK_OK(sh_prepare(prepared, "doubt"));
    for (unsigned i = 0; i < 5; i++) {
        CHECK_OK(sh_collect_start(heap));
        for (unsigned j = 0; j < 100; j++)
            ledger_step(heap, 1 + j % 2, SH_NO_SYNC);
    }
    close_heap(heap);
    scratch_remove(test_heap_dir());

    uint32_t digests[] = {files_digest(backup), files_digest(archive)};
    CHECK_CONTAINS("1 prepared", run_restore(0, "--cache-size=1M"));
    CHECK_EQUAL(digests[0], files_digest(backup));
    CHECK_EQUAL(digests[1], files_digest(archive));

    heap = open_heap_in(restored, NULL);
    CHECK_OK(sh_resume_prepared(heap, "doubt", &prepared));
    CHECK_OK(sh_abort(prepared));
    CHECK_OK(sh_collect(heap));
    CHECK_EQUAL(510, ledger_check(heap));
    close_heap(heap);
}

static void without_an_archive_the_backup_alone_is_restored(void)
{
    close_heap(begin_life("gc=auto"));
    advance_dir(test_heap_dir(), archiving, 5);
    program_run(0, COMMAND("stableheap", "restore", backup, restored));
    CHECK_EQUAL(10, ledger_check_dir(restored, READ_ONLY));
    CHECK_CONTAINS("not empty", program_run(1, COMMAND("stableheap", "restore", backup, restored)));
    CHECK_CONTAINS("not empty", program_run(1, COMMAND("stableheap", "restore", backup, backup)));
    CHECK_EQUAL(10, ledger_check_dir(restored, READ_ONLY));
    CHECK_EQUAL(15, restore(ALL));
}

static const char *until_flag(nanos_t wall, long zone_hours, const char *zone)
{
    time_t seconds = (time_t)(wall / SECOND) + zone_hours * 3600;
    struct tm parts;
    char text[32];
    CHECK(strftime(text, sizeof text, "%Y-%m-%dT%H:%M:%S", gmtime_r(&seconds, &parts)) > 0);
    return text_of("--until=%s.%09" PRIu64 "%s", text, wall % SECOND, zone);
}

static struct record last_commit_since(sh_heap *heap, lsn_t lsn)
{
    struct record record, commit = {0};
    struct log_reader *reader;
    CHECK_OK(log_reader_new(heap->log, &reader));
    for (; log_read(reader, lsn, &record) == SH_OK; lsn = record.end)
        if (record.type == RECORD_COMMIT)
            commit = record;
    log_reader_free(reader);
    return commit;
}

/* As stableheap log prints it. */
static const char *commit_time_in_archive(txn_id_t txn)
{
    const char *line = program_run(0, COMMAND("stableheap", "log", "--no-index", "--type=commit",
                                              text_of("--txn=%" PRIu64, txn), archive));
    const char *dash = strchr(line, '-');
    CHECK(dash != NULL);
    const char *year = dash - strlen("2001");
    return text_of("%.*s", (int)strcspn(year, " \n"), year);
}

static void a_restore_stops_just_before_a_bad_transaction(void)
{
    nanos_t too_early = clock_wall();
    sh_heap *heap = begin_life("gc=manual");
    ledger_advance(heap, 20);
    CHECK_OK(sh_collect_start(heap));
    lsn_t began = log_end(heap->log);
    sh_txn *bad = ledger_spoil(heap, 0);
    ledger_step(heap, 1, 0);
    txn_id_t good = last_commit_since(heap, began).txn;
    nanos_t before = clock_wall();
    test_sleep_us(2); /* --until counts whole microseconds */
    CHECK_OK(sh_commit(bad));
    struct record commit = last_commit_since(heap, began);
    ledger_advance(heap, 20);
    close_heap(heap);
    scratch_remove(test_heap_dir());

    CHECK_EQUAL(31, restore(text_of("--before-lsn=%" PRIu64, commit.lsn)));
    CHECK_EQUAL(30, restore(text_of("--before-lsn=%" PRIu64, began)));
    CHECK_EQUAL(31, restore(text_of("--before-txn=%" PRIu64, commit.txn)));
    CHECK_EQUAL(31, restore(text_of("--until=%s", commit_time_in_archive(good))));
    CHECK_EQUAL(31, restore(until_flag(before, -5, "-05:00")));
    CHECK(setenv("TZ", "EAST-3", 1) == 0);
    CHECK_EQUAL(31, restore(until_flag(before, 3, "")));
    CHECK_CONTAINS("where the log ends", run_restore(0, "--until=2400-01-01 00:00"));

    check_refused("--before-lsn=4096", "use an older backup");
    check_refused(until_flag(too_early, 0, "Z"), "use an older backup");
    check_refused("--before-lsn=99999999999", "never reaches");
    check_refused("--before-txn=99999999999", "no commit of transaction");
    static const char *const wrong[] = {"--until=2031-02-30 00:00", "--until=03/02/2031",
                                        "--until=2031-02-03 24:00", "--until=2031-02-03 04:05+",
                                        "--before-lsn=0",           "--history=x"};
    for (size_t i = 0; i < COUNT_OF(wrong); i++)
        run_restore(2, wrong[i]);
}

/* The archive gets a file up to the backup's end, and then one for each 10 steps up to 40. */
static void make_four_files(void)
{
    sh_heap *heap = begin_life("gc=manual,background=off,log-backend=file");
    for (unsigned i = 0; i < 3; i++) {
        ledger_advance(heap, 10);
        CHECK_OK(sh_checkpoint(heap));
    }
    close_heap(heap);
    CHECK(files_count(archive, FILES) >= 4);
}

static const char *from_the_end(size_t count)
{
    return files_nth(archive, FILES, files_count(archive, FILES) - count);
}

static void a_missing_file_is_refused_by_name(void)
{
    make_four_files();
    const char *first = from_the_end(3), *second = from_the_end(2), *last = from_the_end(1);
    struct archive_key key;
    CHECK(archive_parse_name(strrchr(second, '/') + 1, &key));

    scratch_remove(second);
    check_refused(ALL, text_of("%s is missing", second));
    CHECK_EQUAL(20, restore(text_of("--before-lsn=%" PRIu64, key.start)));
    scratch_remove(first);
    check_refused(ALL, text_of("%s is missing", first));
    while (files_count(archive, FILES) > 1)
        scratch_remove(files_nth(archive, FILES, 0));
    check_refused(ALL, strrchr(last, '/') + 1);
    scratch_remove(last);
    check_refused(ALL, "holds no archived log");
}

static void files_from_before_the_backup_are_not_needed(void)
{
    make_four_files();
    while (files_count(archive, FILES) > 3)
        scratch_remove(files_nth(archive, FILES, 0));
    CHECK_EQUAL(40, restore(ALL));
}

static void a_damaged_file_is_refused_by_name(void)
{
    make_four_files();
    const char *path = from_the_end(2);
    uint64_t size_bytes = files_size(path);
    struct prng prng = prng_start(0);
    const uint64_t offsets[] = {0, 10, 24, 48, 80, size_bytes - 1, prng_below(&prng, size_bytes)};
    for (size_t i = 0; i < COUNT_OF(offsets); i++) {
        files_flip_bit(path, offsets[i]);
        check_refused(ALL, text_of("%s is damaged", path));
        files_flip_bit(path, offsets[i]);
    }
    CHECK(truncate(path, (off_t)size_bytes / 2) == 0);
    check_refused(ALL, text_of("%s is damaged", path));
    files_copy(from_the_end(1), path);
    check_refused(ALL, text_of("%s holds another part", path));
}

static void a_foreign_file_is_refused_by_name(void)
{
    const char *theirs = scratch_path("theirs");
    close_heap(ledger_create(scratch_path("other"), text_of("archive=%s", theirs)));
    make_four_files();
    const char *path = from_the_end(2), *foreign = files_nth(theirs, FILES, 0);

    files_copy(foreign, text_of("%s%s", archive, strrchr(foreign, '/')));
    CHECK_EQUAL(40, restore(ALL));
    files_copy(foreign, path);
    check_refused(ALL, text_of("%s belongs to another heap", path));
    archive = theirs;
    check_refused(ALL, text_of("%s belongs to another heap", foreign));
}

static void a_damaged_backup_is_refused_by_name(void)
{
    make_four_files();
    const char *space = files_nth(backup, "space-*", 0);
    files_flip_bit(space, 100000);
    check_refused(ALL, space);
    CHECK(truncate(space, 50000) == 0);
    check_refused(ALL, text_of("%s is cut short", space));
    scratch_remove(space);
    check_refused(ALL, text_of("%s is missing", space));
}

/* ---- Histories ---- */

static const char *history_flag_of(const char *message)
{
    const char *at = strstr(message, "and as history ");
    CHECK(at != NULL);
    return text_of("--history=%.8s", at + strlen("and as history "));
}

static void a_restored_heap_carries_the_same_archive_on(void)
{
    make_four_files();
    for (int64_t life = 0; life < 3; life++) {
        CHECK_EQUAL(40 + 7 * life, restore(ALL));
        advance_dir(restored, archiving, 7);
    }
}

static void where_the_archive_forks_the_user_chooses(void)
{
    make_four_files();
    struct archive_key key;
    CHECK(archive_parse_name(strrchr(from_the_end(2), '/') + 1, &key));
    const char *before_fork = text_of("--before-lsn=%" PRIu64, key.start);
    CHECK_EQUAL(20, restore(before_fork));

    const char *later_backup = scratch_path("later");
    sh_heap *heap = open_heap_in(restored, archiving);
    ledger_advance(heap, 1);
    CHECK_OK(sh_backup(heap, later_backup));
    ledger_advance(heap, 2);
    close_heap(heap);

    CHECK_EQUAL(23, restore(history_flag_of(run_restore(1, ALL))));
    CHECK_EQUAL(40, restore("--history=0"));
    CHECK_EQUAL(20, restore(before_fork));
    check_refused("--history=2", "no history 00000002");
    backup = later_backup;
    CHECK_EQUAL(23, restore(ALL));
    check_refused("--history=0", "no history 00000000");
}

static void a_backup_that_was_written_to_is_never_mixed_with_its_source(void)
{
    make_four_files();
    close_heap(open_heap_in(backup, "gc=manual"));
    CHECK_EQUAL(40, restore(ALL));

    const char *used = scratch_path("used"), *intact = backup;
    files_copy_dir(backup, used);
    advance_dir(used, NULL, 3);
    backup = used;
    check_refused(ALL, "opened for writing");

    advance_dir(used, archiving, 3);
    backup = intact;
    CHECK_EQUAL(16, restore(history_flag_of(run_restore(1, ALL))));
    CHECK_EQUAL(40, restore("--history=0"));
}

static void a_plain_copy_cannot_share_the_archive(void)
{
    const char *twin = scratch_path("twin"), *own = scratch_path("own");
    close_heap(begin_life("gc=manual,background=off"));
    files_copy_dir(test_heap_dir(), twin);
    advance_dir(test_heap_dir(), archiving, 5);
    uint32_t digest = files_digest(archive);

    sh_heap *heap;
    CHECK_STATUS(SH_INVALID, sh_open(twin, archiving, &heap));
    CHECK_MESSAGE("written by another copy");
    CHECK_EQUAL(digest, files_digest(archive));

    /* The same work gives the twin's files the same names. */
    const char *twins_options = text_of("gc=manual,background=off,archive=%s", own);
    advance_dir(twin, twins_options, 5);
    advance_dir(twin, twins_options, 5);
    const char *intruder = files_nth(own, FILES, files_count(own, FILES) - 1);
    const char *path = text_of("%s%s", archive, strrchr(intruder, '/'));
    files_copy(intruder, path);
    check_refused(ALL, text_of("%s does not continue", path));
}

static void of_two_running_copies_only_the_first_gets_a_name(void)
{
    const char *twin = scratch_path("twin");
    close_heap(begin_life("gc=manual,background=off"));
    files_copy_dir(test_heap_dir(), twin);
    sh_heap *first = open_heap(archiving), *second = open_heap_in(twin, archiving);
    ledger_advance(first, 5);
    ledger_advance(second, 9);
    close_heap(first);
    CHECK_OK(sh_checkpoint(second));
    CHECK_EQUAL(1, counter_of(second, "archive.failures"));
    CHECK_MESSAGE("written by another copy");
    close_heap(second);
    CHECK_EQUAL(15, restore(ALL));
}

/* ---- The archiver ---- */

static void finished_segments_are_archived_unasked_and_compressed(void)
{
    sh_heap *heap = begin_life("gc=manual,checkpoint-bytes=1G");
    uint64_t files = counter_of(heap, "archive.files");
    ledger_advance(heap, 1000);
    await_counter(heap, "archive.files", files + 1);
    CHECK_OK(sh_checkpoint(heap));
    CHECK_EQUAL(0, counter_of(heap, "archive.pending_bytes"));
    CHECK_EQUAL(files_count(archive, "*"), counter_of(heap, "archive.files"));
    CHECK(counter_of(heap, "archive.bytes") < counter_of(heap, "log.bytes") / 2);
    close_heap(heap);
}

static void a_failed_archive_keeps_the_log_and_is_counted(void)
{
    const char *away = scratch_path("away");
    sh_heap *heap = begin_life("gc=manual,checkpoint-bytes=256K");
    CHECK_OK(sh_checkpoint(heap));
    CHECK(rename(archive, away) == 0);
    uint64_t archived_bytes = counter_of(heap, "log.bytes");
    ledger_advance(heap, 1500);
    CHECK_OK(sh_checkpoint(heap));
    CHECK(counter_of(heap, "archive.failures") > 0);
    uint64_t pending_bytes = counter_of(heap, "archive.pending_bytes");
    CHECK_EQUAL(counter_of(heap, "log.bytes") - archived_bytes, pending_bytes);
    CHECK(counter_of(heap, "log.disk_bytes") > pending_bytes);

    CHECK(rename(away, archive) == 0);
    CHECK_OK(sh_checkpoint(heap));
    CHECK(log_end(heap->log) - log_first(heap->log) < pending_bytes / 2);

    CHECK(rename(archive, away) == 0);
    ledger_advance(heap, 300);
    close_heap(heap);
    CHECK(rename(away, archive) == 0);
    close_heap(open_heap(archiving));
    CHECK_EQUAL(1810, restore(ALL));
}

static void an_open_without_the_option_leaves_no_gap(void)
{
    close_heap(begin_life("gc=manual"));
    advance_dir(test_heap_dir(), "gc=manual,checkpoint-bytes=256K", 600);
    program_run(0, COMMAND("stableheap", "checkpoint", test_heap_dir()));
    CHECK_EQUAL(10, restore(ALL));
    advance_dir(test_heap_dir(), archiving, 1);
    CHECK_EQUAL(611, restore(ALL));
}

static void an_archive_that_is_given_up_stops_holding_the_log(void)
{
    close_heap(begin_life("gc=manual"));
    sh_heap *heap = open_heap("gc=manual,checkpoint-bytes=4M");
    for (unsigned i = 0; counter_of(heap, "log.bytes") < 70 * MIB; i++) {
        sh_txn *txn = begin_txn(heap, SH_NO_SYNC);
        sh_ref ref = get_root(txn, SH_STABLE, "bytes");
        if (sh_is_null(ref) && sh_new(txn, &sh_byte_type, MIB, &ref))
            sh_root_set(txn, SH_STABLE, "bytes", ref);
        uint8_t *written = sh_write(txn, &sh_byte_type, ref);
        CHECK(written != NULL);
        memset(written, (int)i, MIB);
        CHECK_OK(sh_commit(txn));
    }
    close_heap(heap);

    heap = open_heap(archiving);
    CHECK(counter_of(heap, "log.disk_bytes") < 32 * MIB);
    close_heap(heap);
    check_refused(ALL, ".shlog is missing");
}

static void a_relative_archive_survives_chdir(void)
{
    const char *here = scratch_dir(), *dir = test_heap_dir(), *elsewhere = scratch_dir();
    CHECK(chdir(here) == 0);
    sh_heap *heap = ledger_create(dir, "archive=relative");
    CHECK(chdir(elsewhere) == 0);
    CHECK_OK(sh_checkpoint(heap));
    CHECK_EQUAL(0, counter_of(heap, "archive.failures"));
    CHECK(files_count(here, "relative/" FILES) > 0);
    close_heap(heap);
}

static void an_archive_that_cannot_be_made_is_refused_at_open(void)
{
    sh_heap *heap;
    const char *path = scratch_path("no/such/place");
    CHECK_STATUS(SH_INVALID, sh_open(test_heap_dir(), text_of("archive=%s", path), &heap));
    CHECK_MESSAGE(path);
}

int main(int argc, char **argv)
{
    static const struct test tests[] = {
        TEST(a_lost_heap_comes_back_through_many_collections),
        TEST(without_an_archive_the_backup_alone_is_restored),
        TEST(a_restore_stops_just_before_a_bad_transaction),
        TEST(a_missing_file_is_refused_by_name),
        TEST(files_from_before_the_backup_are_not_needed),
        TEST(a_damaged_file_is_refused_by_name),
        TEST(a_foreign_file_is_refused_by_name),
        TEST(a_damaged_backup_is_refused_by_name),
        TEST(a_restored_heap_carries_the_same_archive_on),
        TEST(where_the_archive_forks_the_user_chooses),
        TEST(a_backup_that_was_written_to_is_never_mixed_with_its_source),
        TEST(a_plain_copy_cannot_share_the_archive),
        TEST(of_two_running_copies_only_the_first_gets_a_name),
        TEST(finished_segments_are_archived_unasked_and_compressed),
        TEST(a_failed_archive_keeps_the_log_and_is_counted),
        TEST(an_open_without_the_option_leaves_no_gap),
        TEST(an_archive_that_is_given_up_stops_holding_the_log),
        TEST(a_relative_archive_survives_chdir),
        TEST(an_archive_that_cannot_be_made_is_refused_at_open),
    };
    return RUN_TESTS(argc, argv, tests);
}
