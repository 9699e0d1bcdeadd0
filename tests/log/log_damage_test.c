/* The log after a crash, with damaged or foreign files, and on a disk that fails or fills. */
#include "log/faults.h"
#include "log/fixture.h"

#include "log/frame.h"
#include "log/label.h"
#include "log/segment.h"
#include "log/state.h"

#include <sys/stat.h>

enum { SECOND_COPY_OFFSET = 4096 }; /* in the control file */

static void check_refused(struct fixture *f, sh_status expected, const char *message_part)
{
    fixture_close(f);
    uint64_t before = fingerprint(f);
    CHECK_STATUS(expected, fixture_open(f));
    CHECK_MESSAGE(message_part);
    CHECK_EQUAL(before, fingerprint(f));
}

static void flip_in_log(const struct fixture *f, lsn_t lsn)
{
    struct place place = place_of(f, lsn);
    flip_bit(f, place.name, place.offset);
}

/* As if the write had not reached the sector that holds lsn. */
static void lose_sector(const struct fixture *f, lsn_t lsn)
{
    static const uint8_t zeros[SECTOR_BYTES];
    struct place place = place_of(f, lsn);
    put_bytes(f, place.name, round_down(place.offset, SECTOR_BYTES), zeros, sizeof zeros);
}

static void change_byte(const struct fixture *f, lsn_t lsn, unsigned mask)
{
    struct place place = place_of(f, lsn);
    uint8_t byte;
    get_bytes(f, place.name, place.offset, &byte, 1);
    byte ^= (uint8_t)mask;
    put_bytes(f, place.name, place.offset, &byte, 1);
}

static void append_many(struct fixture *f, size_t count, size_t body_bytes)
{
    for (size_t i = 0; i < count; i++)
        append(f, body_bytes);
    force(f);
}

static void cut_file(const struct fixture *f, const char *name, uint64_t size_bytes)
{
    struct file file = {0};
    CHECK_OK(file_open(&file, &f->dir, name, FILE_WRITE));
    CHECK_OK(file_truncate(&file, size_bytes));
    file_close(&file);
}

LOG_TEST(torn_tail_is_the_end_and_what_lay_beyond_never_returns)
{
    fixture_create(f);
    append_many(f, 20, 1000);
    fixture_close(f);
    lose_sector(f, f->lsns[5] + 520);
    CHECK_OK(fixture_open(f));
    accept_end(f);
    CHECK_EQUAL(5, f->count);

    /* This one ends just where a whole record of the earlier run begins. */
    append_many(f, 1, 1000);
    CHECK_OK(fixture_open(f));
    check_log(f);
}

static bool opens_with_torn_tail(struct fixture *f)
{
    f->options.read_only = true;
    CHECK_OK(fixture_open(f));
    bool is_torn = f->log->had_torn_tail;
    fixture_close(f);
    return is_torn;
}

LOG_TEST(tail_is_torn_only_if_part_of_a_write_follows_the_end)
{
    fixture_create(f);
    append_many(f, 8, 50000);
    CHECK(!opens_with_torn_tail(f));

    /* A repaired bit leaves no gap. */
    flip_in_log(f, f->lsns[3] + 100);
    CHECK(!opens_with_torn_tail(f));
    flip_in_log(f, f->lsns[3] + 100);

    /* The only whole record after the gap is far from it. */
    for (size_t i = 2; i < 8; i++)
        change_byte(f, f->lsns[i] + offsetof(struct frame, stamp), 0xff);
    CHECK(opens_with_torn_tail(f));

    /* The last record has its frame, but not all of its body. */
    for (size_t i = 2; i < 8; i++)
        change_byte(f, f->lsns[i] + offsetof(struct frame, stamp), 0xff);
    lose_sector(f, f->lsns[8] + 2000);
    CHECK(opens_with_torn_tail(f));
}

LOG_TEST(flipped_bit_below_a_later_force_is_damage)
{
    fixture_create(f);
    append_many(f, 3, 19);
    append_many(f, 1, 100);
    fixture_close(f);
    for (lsn_t lsn = f->lsns[2]; lsn < f->lsns[3]; lsn++) {
        flip_in_log(f, lsn);
        CHECK_STATUS(SH_CORRUPT, fixture_open(f));
        CHECK_MESSAGE(place_of(f, lsn).name);
        flip_in_log(f, lsn);
    }
    flip_in_log(f, f->lsns[1] + 30);
    check_refused(f, SH_CORRUPT, "offset 8832 (LSN 4224) has checksum");
}

LOG_TEST(any_flipped_bit_of_the_last_force_is_mended)
{
    fixture_create(f);
    append_many(f, 2, 19);
    fixture_close(f);
    f->options.read_only = true;
    for (uint64_t bit = 8 * f->lsns[1]; bit < 8 * f->lsns[3]; bit += bit < 8 * f->lsns[2] ? 1 : 7) {
        change_byte(f, bit / 8, 1U << bit % 8);
        CHECK_OK(fixture_open(f));
        check_log(f);
        fixture_close(f);
        change_byte(f, bit / 8, 1U << bit % 8);
    }
}

LOG_TEST(open_that_may_write_mends_the_disk_too)
{
    struct prng prng = prng_start(1);
    fixture_create(f);
    for (int i = 0; i < 4; i++) {
        append_many(f, 1, RECORD_BODY_MAX_BYTES);
        fixture_close(f);
        lsn_t start = f->lsns[f->count - 1];
        flip_in_log(f, start + prng_below(&prng, f->lsns[f->count] - start));
        for (int life = 0; life < 2; life++) {
            CHECK_OK(fixture_open(f));
            check_log(f);
        }
    }
}

/* The CRC's polynomial added to a record changes no CRC. With a flip besides, this stands for the
 * tear that has the syndrome of one bit. */
LOG_TEST(tear_that_the_crc_takes_for_a_flipped_bit_is_the_end)
{
    static const uint64_t polynomial = UINT64_C(0x1db710641);
    fixture_create(f);
    append_many(f, 1, 1000);
    fixture_close(f);
    for (unsigned i = 0; i < 5; i++)
        change_byte(f, f->lsns[1] + 600 + i, polynomial >> 8 * i & 0xff);
    flip_in_log(f, f->lsns[1] + 700);
    CHECK_OK(fixture_open(f));
    CHECK_EQUAL(f->lsns[1], log_end(f->log));
}

LOG_TEST(long_hole_is_damage)
{
    static uint8_t zeros[200 * 1024];

    fixture_create(f);
    append_many(f, 250, 1000);
    append_many(f, 1, 100);
    fixture_close(f);

    struct place place = place_of(f, f->lsns[2]);
    put_bytes(f, place.name, place.offset, zeros, sizeof zeros);
    check_refused(f, SH_CORRUPT, place.name);
}

LOG_TEST(last_record_of_a_closed_log_is_never_taken_for_a_torn_tail)
{
    struct log_reader *reader;
    struct record record;

    fixture_create(f);
    append(f, 100);
    CHECK_OK(log_shrink(f->log));
    fixture_close(f);
    flip_in_log(f, f->lsns[1] + 30);

    CHECK_OK(fixture_open(f));
    CHECK_EQUAL(f->lsns[2], log_end(f->log));
    CHECK_OK(log_reader_new(f->log, &reader));
    CHECK_STATUS(SH_CORRUPT, log_read(reader, f->lsns[1], &record));
    CHECK_MESSAGE("has checksum");
    log_reader_free(reader);
}

LOG_TEST(record_is_good_only_at_its_own_place)
{
    struct log_reader *reader;
    struct record record;
    uint8_t bytes[128];

    fixture_create(f);
    struct place from = place_of(f, f->lsns[0]), to = place_of(f, f->lsns[1]);
    checkpoint(f);
    get_bytes(f, from.name, from.offset, bytes, sizeof bytes);
    put_bytes(f, to.name, to.offset, bytes, sizeof bytes);

    CHECK_OK(log_reader_new(f->log, &reader));
    CHECK_STATUS(SH_CORRUPT, log_read(reader, f->lsns[1], &record));
    log_reader_free(reader);
}

LOG_TEST(cut_or_deleted_segment_is_refused_by_name)
{
    fixture_create(f);
    append_mixed(f, 2 * MIB);
    force(f);
    fixture_close(f);

    struct place places[] = {place_of(f, f->lsns[f->count] - 1), place_of(f, f->lsns[0])};
    for (size_t i = 0; i < COUNT_OF(places); i++) {
        cut_file(f, places[i].name, places[i].offset);
        check_refused(f, SH_CORRUPT, places[i].name);
        cut_file(f, places[i].name, 0);
        check_refused(f, SH_CORRUPT, places[i].name);
        CHECK_OK(dir_remove(&f->dir, places[i].name));
        check_refused(f, SH_CORRUPT, places[i].name);
    }
}

LOG_TEST(segment_header_is_checked_and_a_pools_own_is_not_needed)
{
    fixture_create(f);
    fixture_close(f);

    struct place place = place_of(f, f->lsns[0]);
    for (uint64_t i = 0; i < sizeof(struct label) + 16; i++) {
        flip_bit(f, place.name, SEGMENT_HEADER_OFFSET + i);
        CHECK_STATUS(SH_CORRUPT, fixture_open(f));
        CHECK_MESSAGE(place.name);
        flip_bit(f, place.name, SEGMENT_HEADER_OFFSET + i);
    }

    static const uint64_t offsets[] = {0, 30, 4096, 4106, 4114};
    for (size_t i = 0; i < COUNT_OF(offsets); i++) {
        flip_bit(f, place.name, offsets[i]);
        CHECK_OK(fixture_open(f));
        append_many(f, 1, 100);
        check_log(f);
        fixture_close(f);
    }
}

LOG_TEST(control_file_survives_one_bad_copy_and_no_more)
{
    fixture_create(f);
    for (uint64_t copy = 0; copy < 2; copy++) {
        checkpoint(f);
        flip_bit(f, "control", copy * SECOND_COPY_OFFSET + 58);
        CHECK_OK(fixture_open(f));
        CHECK_EQUAL(f->lsns[f->count - 1], log_checkpoint(f->log));
    }

    flip_bit(f, "control", 58);
    flip_bit(f, "control", SECOND_COPY_OFFSET + 58);
    check_refused(f, SH_CORRUPT, "/control has checksum");
    cut_file(f, "control", 0);
    check_refused(f, SH_CORRUPT, "/control");
    CHECK_OK(dir_remove(&f->dir, "control"));
    check_refused(f, SH_CORRUPT, "/control is missing");
}

static void relabel(const struct fixture *f, const char *name, uint64_t offset, uint32_t version,
                    uint8_t identity_change)
{
    struct label label;

    get_bytes(f, name, offset, &label, sizeof label);
    label.version = version;
    label.identity.bytes[0] ^= identity_change;
    label.crc = crc_extend(0, &label, offsetof(struct label, crc));
    put_bytes(f, name, offset, &label, sizeof label);
}

LOG_TEST(newer_or_foreign_file_is_refused_by_name)
{
    const char *stray = "log-00000000ffff0000";

    fixture_create(f);
    struct place place = place_of(f, f->lsns[0]);
    struct label label;
    get_bytes(f, place.name, SEGMENT_HEADER_OFFSET, &label, sizeof label);
    put_bytes(f, stray, SEGMENT_HEADER_OFFSET, &label, sizeof label);

    const char *names[] = {stray, place.name};
    for (size_t i = 0; i < COUNT_OF(names); i++) {
        relabel(f, names[i], SEGMENT_HEADER_OFFSET, FORMAT_VERSION + 1, 0);
        check_refused(f, SH_VERSION, names[i]);
        relabel(f, names[i], SEGMENT_HEADER_OFFSET, FORMAT_VERSION, 1);
        check_refused(f, SH_CORRUPT, names[i]);
        CHECK_MESSAGE("another heap");
    }
    relabel(f, "control", 0, FORMAT_VERSION + 1, 0);
    check_refused(f, SH_VERSION, "/control has format version");
}

LOG_TEST(someone_elses_directory_is_refused_and_untouched)
{
    static const char *const names[] = {"notes.txt", "control", "control.new", "log-1"};

    for (size_t i = 0; i < COUNT_OF(names); i++) {
        put_bytes(f, names[i], 0, "Source: theirs", 14);
        check_refused(f, SH_INVALID, names[i]);
        CHECK_OK(dir_remove(&f->dir, names[i]));
    }

    put_bytes(f, ".DS_Store", 0, "x", 1);
    CHECK(mkdirat(f->dir.fd, "lost+found", 0700) == 0);
    fixture_create(f);
    put_bytes(f, "notes.txt", 0, "x", 1);
    CHECK_OK(fixture_open(f));
    check_log(f);
}

LOG_TEST(creation_cut_short_opens_as_new)
{
    struct file file = {0};

    CHECK_OK(fixture_open(f));
    append_many(f, 3, 100);
    put_bytes(f, "space-1", 0, "x", 1);
    f->options.create = false;
    check_refused(f, SH_NOT_FOUND, "holds no heap");
    f->options.create = f->options.read_only = true;
    check_refused(f, SH_NOT_FOUND, "holds no heap");

    f->options.read_only = false;
    fixture_create(f);
    check_log(f);
    CHECK_STATUS(SH_NOT_FOUND, file_open(&file, &f->dir, "space-1", FILE_READ));
    CHECK_STATUS(SH_NOT_FOUND, file_open(&file, &f->dir, "control.new", FILE_READ));
}

LOG_TEST(full_disk_is_refused_cleanly_and_freed_segments_are_reused)
{
    faults_install();
    fixture_create(f);
    faults.free_bytes = 3 * MIB;

    uint64_t before_bytes = directory_bytes(f);
    CHECK_STATUS(SH_NO_SPACE, log_make_room(f->log, 0, 100 * MIB));
    CHECK_EQUAL(before_bytes, directory_bytes(f));

    for (int i = 0; i < 3; i++) {
        lsn_t start = log_next(f->log);
        sh_status status;
        while ((status = try_append(f, 30000)) == SH_OK)
            continue;
        CHECK_STATUS(SH_NO_SPACE, status);
        CHECK(log_next(f->log) - start > 2 * MIB && faults.free_bytes < SEGMENT_MIN_BYTES);
        faults.free_bytes = 0;
        force(f);

        CHECK_OK(fixture_open(f));
        check_log(f);
        CHECK_OK(log_set_checkpoint(f->log, f->lsns[f->count - 1], f->lsns[f->count - 1]));
        faults.free_bytes = 0;
    }
    CHECK_OK(log_shrink(f->log));
    CHECK_OK(fixture_open(f));
    check_log(f);
}

LOG_TEST(new_segments_leave_the_disk_that_they_are_told_to)
{
    faults_install();
    fixture_create(f);
    faults.free_bytes = 3 * MIB;
    uint64_t before_bytes = directory_bytes(f);

    log_leave_disk(f->log, 3 * MIB - SEGMENT_MIN_BYTES + 1);
    CHECK_STATUS(SH_NO_SPACE, log_make_room(f->log, 0, before_bytes));
    CHECK_EQUAL(before_bytes, directory_bytes(f));

    log_leave_disk(f->log, 2 * MIB);
    CHECK_OK(log_make_room(f->log, 0, before_bytes));
    CHECK(directory_bytes(f) > before_bytes && faults.free_bytes >= 2 * MIB);
    CHECK_STATUS(SH_NO_SPACE, log_make_room(f->log, 0, before_bytes + 2 * MIB));

    log_leave_disk(f->log, 0);
    CHECK_OK(log_make_room(f->log, 0, before_bytes + 2 * MIB));
}

LOG_TEST(failed_sync_stays_and_a_reopen_makes_its_pages_durable)
{
    struct prng prng = prng_start(1);

    faults_install();
    fixture_create(f);
    append(f, 3000);
    faults.failing_call = faults.calls + (f->options.log_backend == LOG_BACKEND_FILE ? 2 : 1);
    CHECK_STATUS(SH_IO, log_force(f->log, log_end(f->log)));
    CHECK_STATUS(SH_IO, log_force(f->log, log_end(f->log)));
    CHECK_STATUS(SH_IO, log_make_room(f->log, 8, 0));
    CHECK_STATUS(SH_IO, log_set_checkpoint(f->log, f->lsns[0], f->lsns[0]));
    CHECK_EQUAL(faults.failing_call, faults.calls);

    CHECK_OK(fixture_open(f));
    check_log(f);
    fixture_close(f);
    faults_cut_power(&prng);
    CHECK_OK(fixture_open(f));
    check_log(f);
}

static sh_status run_checkpoints(struct fixture *f, lsn_t *acknowledged)
{
    for (int i = 0; i < 8; i++) {
        for (int n = 0; n < 8; n++)
            TRY(try_append(f, 15000));
        TRY(log_force(f->log, log_end(f->log)));
        if (log_checkpoint(f->log) != LSN_NONE)
            *acknowledged = log_end(f->log);
        if (i % 2 == 0)
            TRY(log_set_checkpoint(f->log, f->lsns[f->count - 1], f->lsns[f->count - 1]));
        *acknowledged = log_end(f->log);
    }
    return SH_OK;
}

/* Creates, grows, reuses segments, reopens and shrinks. */
static sh_status run_whole_life(struct fixture *f, lsn_t *acknowledged)
{
    TRY(fixture_open(f));
    TRY(run_checkpoints(f, acknowledged));
    TRY(try_append(f, 100));
    TRY(log_force(f->log, log_end(f->log)));
    TRY(fixture_open(f));
    TRY(log_make_room(f->log, 0, MIB));
    return log_shrink(f->log);
}

static void check_recovery(struct fixture *f, lsn_t acknowledged)
{
    CHECK_OK(fixture_open(f));
    if (log_checkpoint(f->log) == LSN_NONE) {
        CHECK_EQUAL(LSN_NONE, acknowledged);
        return;
    }
    CHECK(log_end(f->log) >= acknowledged);
    accept_end(f);
    append_many(f, 1, 15000);
    CHECK_OK(fixture_open(f));
    check_log(f);
}

static void power_may_be_cut_at_any_call(void)
{
    struct prng prng = prng_start(1);
    sh_status status = SH_IO;
    uint64_t call = 0;

    while (status != SH_OK) {
        struct fixture f;
        lsn_t acknowledged = LSN_NONE;

        faults_install();
        fixture_init(&f, LOG_BACKEND_FILE);
        faults.failing_call = call += TEST_THINNING;
        faults.stays_broken = prng_below(&prng, 2) == 0;
        status = run_whole_life(&f, &acknowledged);
        CHECK_STATUS(faults.calls >= call ? SH_IO : SH_OK, status);

        fixture_close(&f);
        faults.failing_call = 0;
        faults_cut_power(&prng);
        check_recovery(&f, acknowledged);
        fixture_free(&f);
    }
    CHECK(call > 100);
}

static void power_may_be_cut_while_the_log_is_compacted(void)
{
    struct prng prng = prng_start(1);
    sh_status status = SH_IO;

    for (uint64_t call = 1; status != SH_OK; call++) {
        struct fixture f;

        /* The first segment of a heap that began with libpmemlog is large enough to be replaced. */
        faults_install();
        fixture_init(&f, pool_is_available() ? LOG_BACKEND_PMEMLOG : LOG_BACKEND_FILE);
        fixture_create(&f);
        f.options.log_backend = LOG_BACKEND_FILE;
        CHECK_OK(fixture_open(&f));
        append_many(&f, 10, 15000);
        checkpoint(&f);

        faults.failing_call = faults.calls + call;
        status = log_shrink(f.log);
        CHECK_STATUS(faults.calls >= faults.failing_call ? SH_IO : SH_OK, status);
        CHECK(status != SH_OK || directory_bytes(&f) < MIB);

        fixture_close(&f);
        faults.failing_call = 0;
        faults_cut_power(&prng);
        check_recovery(&f, f.lsns[f.count]);
        fixture_free(&f);
    }
}

int main(int argc, char **argv)
{
    static const struct test tests[] = {
        TEST(torn_tail_is_the_end_and_what_lay_beyond_never_returns),
        TEST(tail_is_torn_only_if_part_of_a_write_follows_the_end),
        TEST(flipped_bit_below_a_later_force_is_damage),
        TEST(any_flipped_bit_of_the_last_force_is_mended),
        TEST(open_that_may_write_mends_the_disk_too),
        TEST(tear_that_the_crc_takes_for_a_flipped_bit_is_the_end),
        TEST(long_hole_is_damage),
        TEST(last_record_of_a_closed_log_is_never_taken_for_a_torn_tail),
        TEST(record_is_good_only_at_its_own_place),
        TEST(cut_or_deleted_segment_is_refused_by_name),
        TEST(segment_header_is_checked_and_a_pools_own_is_not_needed),
        TEST(control_file_survives_one_bad_copy_and_no_more),
        TEST(newer_or_foreign_file_is_refused_by_name),
        TEST(someone_elses_directory_is_refused_and_untouched),
        TEST(creation_cut_short_opens_as_new),
        TEST(full_disk_is_refused_cleanly_and_freed_segments_are_reused),
        TEST(new_segments_leave_the_disk_that_they_are_told_to),
        TEST(failed_sync_stays_and_a_reopen_makes_its_pages_durable),
        TEST(power_may_be_cut_at_any_call),
        TEST(power_may_be_cut_while_the_log_is_compacted),
    };
    return RUN_TESTS(argc, argv, tests);
}
