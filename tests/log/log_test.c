/* The log on a healthy disk: round trips, threads, and the disk that it takes. */
#include "log/fixture.h"

#include "base/bits.h"
#include "os/pmemlog_pool.h"

#include <fcntl.h>
#include <linux/magic.h>
#include <sys/stat.h>
#include <sys/vfs.h>
#include <unistd.h>

LOG_TEST(records_come_back_across_segments_and_reopens)
{
    fixture_create(f);
    struct heap_identity identity = *log_identity(f->log);

    for (int i = 0; i < 2; i++) {
        append_mixed(f, 5 * MIB);
        check_log(f); /* partly from the buffer */
        force(f);
        CHECK_OK(fixture_open(f));
        check_log(f);
    }
    CHECK(memcmp(&identity, log_identity(f->log), sizeof identity) == 0);
    CHECK_EQUAL(f->lsns[0], log_checkpoint(f->log));
}

LOG_TEST(records_read_backwards_and_at_random)
{
    struct prng prng = prng_start(1);
    struct log_reader *reader;
    struct record record;

    fixture_create(f);
    append_mixed(f, 6 * MIB);
    CHECK_OK(log_reader_new(f->log, &reader));
    for (size_t number = f->count; number-- > 0;)
        check_record(f, reader, number);
    for (int i = 0; i < 500; i++)
        check_record(f, reader, prng_below(&prng, f->count));

    CHECK_STATUS(SH_CORRUPT, log_read(reader, f->lsns[0] - 8, &record));
    CHECK_STATUS(SH_CORRUPT, log_read(reader, f->lsns[0] + 8, &record));
    CHECK_STATUS(SH_CORRUPT, log_read(reader, f->lsns[0] + 1, &record));
    CHECK_STATUS(SH_CORRUPT, log_read(reader, log_end(f->log) + 8, &record));
    log_reader_free(reader);
}

LOG_TEST(log_may_end_exactly_where_its_last_segment_does)
{
    fixture_create(f);
    while (log_has_room(f->log, 2000, 0))
        append(f, 1000);

    size_t room_bytes = 2000;
    while (!log_has_room(f->log, room_bytes, 0))
        room_bytes -= 8;
    log_append(f->log, RECORD_PAGE_FETCH, 0, 0);
    size_t frame_bytes = log_next(f->log) - f->lsns[f->count];
    size_t body_bytes = room_bytes - 2 * frame_bytes;
    memset(log_append(f->log, RECORD_PAGE_FETCH, 0, body_bytes), 0, body_bytes);
    log_publish(f->log);
    CHECK(!log_has_room(f->log, 8, 0));
    force(f);

    lsn_t end = log_end(f->log);
    CHECK_OK(fixture_open(f));
    CHECK_EQUAL(end, log_end(f->log));
    append(f, 100);
    force(f);
    CHECK_OK(fixture_open(f));
    CHECK_EQUAL(f->lsns[f->count], log_end(f->log));
}

LOG_TEST(checkpoints_keep_the_disk_level)
{
    f->options.background = true;
    fixture_create(f);
    for (int i = 0; i < 12; i++) {
        append_mixed(f, f->options.checkpoint_bytes);
        checkpoint(f);
        CHECK(log_stats(f->log).disk_bytes <= 5 * f->options.checkpoint_bytes);
        check_log(f);
    }
    CHECK(log_first(f->log) > 20 * MIB);

    /* The segments past the end are full of old records. */
    CHECK_OK(fixture_open(f));
    check_log(f);
    CHECK(directory_bytes(f) - log_stats(f->log).disk_bytes < 8 * KIB);
}

LOG_TEST(checkpoint_keeps_what_it_is_told_to)
{
    fixture_create(f);
    append_mixed(f, 3 * MIB);
    lsn_t keep_from = log_next(f->log);
    append_mixed(f, 3 * MIB);
    force(f);
    CHECK_OK(log_set_checkpoint(f->log, f->lsns[f->count - 1], keep_from));
    CHECK_OK(fixture_open(f));
    CHECK(f->lsns[0] < log_first(f->log) && log_first(f->log) <= keep_from);
    CHECK_EQUAL(f->lsns[f->count - 1], log_checkpoint(f->log));
    check_log(f);
}

LOG_TEST(shrinking_gives_back_spare_and_dead_log)
{
    uint64_t small_bytes = f->options.log_backend == LOG_BACKEND_FILE ? MIB / 2 : POOL_MIN_BYTES;

    fixture_create(f);
    CHECK_EQUAL(small_bytes, log_stats(f->log).disk_bytes);
    CHECK_OK(log_make_room(f->log, LOG_BURST_MAX_BYTES, 32 * MIB));
    CHECK(directory_bytes(f) > 32 * MIB);
    append_mixed(f, 5 * MIB);
    checkpoint(f);

    for (int i = 0; i < 2; i++) {
        CHECK_OK(log_shrink(f->log));
        CHECK(directory_bytes(f) < small_bytes + 8 * KIB);
        CHECK(log_has_room(f->log, LOG_BURST_MAX_BYTES, 0));
        append(f, 100);
        force(f);
        CHECK_OK(fixture_open(f));
        check_log(f);
        CHECK_OK(log_make_room(f->log, 0, 4 * MIB));
    }
}

enum { COMMITTERS = 16, COMMITS_EACH = 60 };

struct crowd {
    struct fixture *f;
    struct mutex latch;
    atomic_bool done;
};

static void *commit_often(void *arg)
{
    struct crowd *crowd = arg;
    struct log *log = crowd->f->log;

    for (int i = 0; i < COMMITS_EACH; i++) {
        mutex_lock(&crowd->latch);
        while (!log_has_room(log, 3000 + RECORD_OVERHEAD_BYTES, 0)) {
            mutex_unlock(&crowd->latch); /* room is made without the latch, as the pager does */
            CHECK_OK(log_make_room(log, 3000 + RECORD_OVERHEAD_BYTES, 0));
            mutex_lock(&crowd->latch);
        }
        append(crowd->f, 3000);
        lsn_t end = log_next(log);
        mutex_unlock(&crowd->latch);
        CHECK_OK(log_force(log, end));
        CHECK(log_durable(log) >= end);
    }
    return NULL;
}

LOG_TEST(concurrent_commits_are_all_durable)
{
    struct crowd crowd = {.f = f};
    struct thread threads[COMMITTERS] = {0};

    f->options.background = true;
    fixture_create(f);
    mutex_init(&crowd.latch, LATCH_PAGER);
    for (int i = 0; i < COMMITTERS; i++)
        CHECK_OK(thread_start(&threads[i], "committer", commit_often, &crowd));
    for (int i = 0; i < COMMITTERS; i++)
        thread_join(&threads[i]);
    mutex_destroy(&crowd.latch);

    /* A force never takes a sync of its own when one that began after its record will do. */
    uint64_t syncs = log_stats(f->log).syncs;
    append(f, 100);
    append(f, 100);
    CHECK_OK(log_force(f->log, f->lsns[f->count - 1]));
    CHECK_OK(log_force(f->log, f->lsns[f->count]));
    CHECK_EQUAL(syncs + 1, log_stats(f->log).syncs);

    CHECK_OK(fixture_open(f));
    CHECK_EQUAL(3 + COMMITTERS * COMMITS_EACH, f->count);
    check_log(f);
}

static void *follow_the_end(void *arg)
{
    struct crowd *crowd = arg;
    struct log_reader *reader;
    struct record record = {.end = log_first(crowd->f->log)};

    CHECK_OK(log_reader_new(crowd->f->log, &reader));
    for (txn_id_t number = 0; !crowd->done || record.end < log_end(crowd->f->log);) {
        if (record.end == log_end(crowd->f->log)) {
            thread_yield();
            continue;
        }
        CHECK_OK(log_read(reader, record.end, &record));
        CHECK_EQUAL(number++, record.txn);
        check_body(&record);
    }
    log_reader_free(reader);
    return NULL;
}

LOG_TEST(reader_is_safe_while_the_buffer_is_reused)
{
    struct crowd crowd = {.f = f};
    struct thread thread = {0};

    f->options.background = true;
    fixture_create(f);
    CHECK_OK(thread_start(&thread, "reader", follow_the_end, &crowd));
    append_mixed(f, 14 * MIB);
    crowd.done = true;
    thread_join(&thread);
}

/* The runner's time limit ends this test if the force never comes. */
LOG_TEST(force_soon_ends_in_a_sync)
{
    f->options.background = f->options.log_backend == LOG_BACKEND_FILE;
    fixture_create(f);
    for (int i = 0; i < 2; i++) {
        append(f, 100);
        log_force_soon(f->log);
        while (log_durable(f->log) < log_end(f->log)) {
            CHECK_OK(log_maintain(f->log));
            test_sleep_us(1000);
        }
    }
    CHECK_OK(fixture_open(f));
    check_log(f);
}

LOG_TEST(read_only_changes_no_file)
{
    fixture_create(f);
    append_mixed(f, 3 * MIB);
    force(f);
    fixture_close(f);
    put_bytes(f, "log-00000000ffff0000", 0, "half made", 9);

    uint64_t before = fingerprint(f);
    f->options.read_only = true;
    CHECK_OK(fixture_open(f));
    check_log(f);
    force(f);
    CHECK(!log_has_room(f->log, 8, 0));
    CHECK_STATUS(SH_INVALID, log_make_room(f->log, 8, 0));
    CHECK_STATUS(SH_INVALID, log_set_checkpoint(f->log, f->lsns[1], f->lsns[1]));
    CHECK_OK(log_shrink(f->log));
    fixture_close(f);
    CHECK_EQUAL(before, fingerprint(f));
}

LOG_TEST(either_backend_goes_on_from_the_other)
{
    fixture_create(f);
    for (int i = 0; i < 4; i++) {
        append_mixed(f, MIB);
        force(f);
        fixture_close(f);
        bool to_pool = f->options.log_backend == LOG_BACKEND_FILE && pool_is_available();
        f->options.log_backend = to_pool ? LOG_BACKEND_PMEMLOG : LOG_BACKEND_FILE;
        CHECK_OK(fixture_open(f));
        check_log(f);
    }
}

static bool scratch_can_hold_a_pool(void)
{
    struct statfs about;
    CHECK(statfs(scratch_path("."), &about) == 0);
    return about.f_type == EXT4_SUPER_MAGIC || about.f_type == TMPFS_MAGIC;
}

/* libpmemlog keeps its write offset at 4112, and nothing else would move it on. */
static void check_backend_in_use(const struct fixture *f)
{
    struct place end = place_of(f, log_end(f->log));
    uint64_t write_offset;

    get_bytes(f, end.name, 4112, &write_offset, sizeof write_offset);
    bool is_pool = f->options.log_backend == LOG_BACKEND_PMEMLOG && scratch_can_hold_a_pool();
    CHECK_EQUAL(is_pool ? end.offset : 0, write_offset);
}

LOG_TEST(backend_survives_chdir_and_respects_the_umask)
{
    mode_t old_mask = umask(027);
    struct stat about;

    fixture_create(f);
    CHECK(chdir("/") == 0);
    append_mixed(f, 3 * MIB);
    force(f);
    check_backend_in_use(f);
    CHECK(fstatat(f->dir.fd, place_of(f, log_end(f->log)).name, &about, 0) == 0);
    CHECK_EQUAL(0640, about.st_mode & 0777);
    umask(old_mask);
}

static void sleep_for_good(void *started)
{
    *(atomic_bool *)started = true;
    for (;;)
        pause();
}

LOG_TEST(forked_child_keeps_no_hold_on_a_segment)
{
    atomic_bool *started = child_shared(sizeof *started);

    fixture_create(f);
    pid_t child = child_start(sleep_for_good, started);
    while (!*started)
        test_sleep_us(100);
    CHECK_OK(fixture_open(f));
    append(f, 100);
    force(f);
    check_backend_in_use(f);
    child_kill(child);
}

static void pmemlog_is_refused_by_a_build_without_it(void)
{
    struct fixture f;

    pool_driver = NULL;
    fixture_init(&f, LOG_BACKEND_PMEMLOG);
    CHECK_STATUS(SH_INVALID, fixture_open(&f));
    CHECK_MESSAGE("libpmemlog");
    CHECK_EQUAL(0, directory_bytes(&f));
    fixture_free(&f);
}

static sh_status check_size(enum record_type type, const void *body, size_t body_bytes)
{
    return record_check(&(struct record){.type = type, .body = body, .body_bytes = body_bytes});
}

static void record_check_knows_every_type_and_its_sizes(void)
{
    static const uint64_t zeros[32];
    struct update_body update = {.size_bytes = 8};

    for (enum record_type type = 1; type < RECORD_TYPE_LIMIT; type++) {
        size_t body_bytes = 8;
        while (check_size(type, zeros, body_bytes) != SH_OK)
            CHECK((body_bytes += 8) <= sizeof zeros);
        CHECK_STATUS(SH_CORRUPT, check_size(type, zeros, body_bytes - 1));
        CHECK_MESSAGE(record_name(type));
        CHECK_STATUS(SH_CORRUPT, check_size(type, zeros, RECORD_BODY_MAX_BYTES + 48));
    }
    CHECK_STATUS(SH_CORRUPT, check_size(0, zeros, 0));
    CHECK_STATUS(SH_CORRUPT, check_size(RECORD_TYPE_LIMIT, zeros, 0));
    CHECK_OK(check_size(RECORD_UPDATE, &update, sizeof update + 16));
    CHECK_STATUS(SH_CORRUPT, check_size(RECORD_UPDATE, &update, sizeof update + 8));
    CHECK_OK(check_size(RECORD_CLR, &update, sizeof update + 8));
    CHECK_STRING("end-write", record_name(RECORD_END_WRITE));
}

int main(int argc, char **argv)
{
    static const struct test tests[] = {
        TEST(records_come_back_across_segments_and_reopens),
        TEST(records_read_backwards_and_at_random),
        TEST(log_may_end_exactly_where_its_last_segment_does),
        TEST(checkpoints_keep_the_disk_level),
        TEST(checkpoint_keeps_what_it_is_told_to),
        TEST(shrinking_gives_back_spare_and_dead_log),
        TEST(concurrent_commits_are_all_durable),
        TEST(reader_is_safe_while_the_buffer_is_reused),
        TEST(force_soon_ends_in_a_sync),
        TEST(read_only_changes_no_file),
        TEST(either_backend_goes_on_from_the_other),
        TEST(backend_survives_chdir_and_respects_the_umask),
        TEST(forked_child_keeps_no_hold_on_a_segment),
        TEST(pmemlog_is_refused_by_a_build_without_it),
        TEST(record_check_knows_every_type_and_its_sizes),
    };
    return RUN_TESTS(argc, argv, tests);
}
