/* What the log's tests share. */
#include "fixture.h"

#include "base/bits.h"
#include "base/crc.h"
#include "log/segment.h"

#include <stdlib.h>

static bool is_space(const char *name)
{
    return strncmp(name, "space-", strlen("space-")) == 0;
}

void fixture_init(struct fixture *f, enum log_backend backend)
{
    *f = (struct fixture){.lsns = calloc(FIXTURE_MAX_RECORDS, sizeof(lsn_t))};
    CHECK(f->lsns);
    options_default(&f->options);
    f->options.log_backend = backend;
    f->options.background = false;
    f->options.checkpoint_bytes = 2 * MIB;
    CHECK_OK(dir_open(&f->dir, scratch_dir(), false));
}

void fixture_free(struct fixture *f)
{
    fixture_close(f);
    scratch_remove(f->dir.path);
    dir_close(&f->dir);
    free(f->lsns);
}

void on_each_backend(void (*body)(struct fixture *))
{
    static const enum log_backend backends[] = {LOG_BACKEND_FILE, LOG_BACKEND_PMEMLOG};

    for (size_t i = 0; i < (pool_is_available() ? 2U : 1U); i++) {
        struct fixture f;
        fixture_init(&f, backends[i]);
        body(&f);
        fixture_free(&f);
    }
}

sh_status fixture_open(struct fixture *f)
{
    struct log_config config = {
        .dir = &f->dir, .options = &f->options, .failure = &f->failure, .is_heap_file = is_space};

    fixture_close(f);
    sticky_clear(&f->failure);
    return log_open(&config, &f->log);
}

void fixture_close(struct fixture *f)
{
    log_close(f->log);
    f->log = NULL;
}

void fixture_create(struct fixture *f)
{
    CHECK_OK(fixture_open(f));
    CHECK_EQUAL(LSN_NONE, log_checkpoint(f->log));
    f->count = 0;
    checkpoint(f);
}

/* Each body is a stretch of this, from a start that follows from the record's number. */
static const uint8_t *pattern(txn_id_t txn)
{
    static uint8_t noise[2 * RECORD_BODY_MAX_BYTES];
    static bool filled;

    if (!filled) {
        struct prng prng = prng_start(0);
        prng_fill(&prng, noise, sizeof noise);
        filled = true;
    }
    return noise + scatter(txn) % RECORD_BODY_MAX_BYTES;
}

/* A prepare record takes any size from its struct's up. */
sh_status try_append(struct fixture *f, size_t body_bytes)
{
    while (!log_has_room(f->log, body_bytes + RECORD_OVERHEAD_BYTES, 0))
        TRY(log_make_room(f->log, body_bytes + RECORD_OVERHEAD_BYTES, 0));

    CHECK(f->count + 1 < FIXTURE_MAX_RECORDS);
    f->lsns[f->count] = log_next(f->log);
    memcpy(log_append(f->log, RECORD_PREPARE, f->count, body_bytes), pattern(f->count), body_bytes);
    f->lsns[++f->count] = log_next(f->log);
    log_publish(f->log);
    return SH_OK;
}

void append(struct fixture *f, size_t body_bytes)
{
    CHECK_OK(try_append(f, body_bytes));
}

void append_mixed(struct fixture *f, uint64_t total_bytes)
{
    struct prng prng = prng_start(f->count + 1);

    for (lsn_t stop = log_next(f->log) + total_bytes; log_next(f->log) < stop;) {
        uint64_t span_bytes = prng_below(&prng, 16) == 0 ? 2 * RECORD_BODY_MAX_BYTES : 500;
        uint64_t body_bytes = sizeof(struct prepare_body) + prng_below(&prng, span_bytes);
        append(f, min_u64(body_bytes, RECORD_BODY_MAX_BYTES));
    }
}

void force(struct fixture *f)
{
    CHECK_OK(log_force(f->log, log_end(f->log)));
    CHECK_EQUAL(log_end(f->log), log_durable(f->log));
}

void checkpoint(struct fixture *f)
{
    append(f, 100);
    force(f);
    CHECK_OK(log_set_checkpoint(f->log, f->lsns[f->count - 1], f->lsns[f->count - 1]));
}

void check_body(const struct record *record)
{
    CHECK_EQUAL(RECORD_PREPARE, record->type);
    CHECK((uintptr_t)record->body % 8 == 0);
    CHECK(memcmp(record->body, pattern(record->txn), record->body_bytes) == 0);
}

void check_record(const struct fixture *f, struct log_reader *reader, size_t number)
{
    struct record record;

    CHECK_OK(log_read(reader, f->lsns[number], &record));
    CHECK_EQUAL(number, record.txn);
    CHECK_EQUAL(f->lsns[number], record.lsn);
    CHECK_EQUAL(f->lsns[number + 1], record.end);
    check_body(&record);
}

void check_log(const struct fixture *f)
{
    struct log_reader *reader;
    struct record record;
    size_t number = 0;

    while (f->lsns[number] < log_first(f->log))
        number++;
    CHECK_EQUAL(f->lsns[number], log_first(f->log));
    CHECK(log_first(f->log) <= log_checkpoint(f->log));
    CHECK_EQUAL(f->lsns[f->count], log_end(f->log));

    CHECK_OK(log_reader_new(f->log, &reader));
    for (; number < f->count; number++)
        check_record(f, reader, number);
    CHECK_STATUS(SH_NOT_FOUND, log_read(reader, log_end(f->log), &record));
    log_reader_free(reader);
}

void accept_end(struct fixture *f)
{
    while (f->lsns[f->count] > log_end(f->log))
        f->count--;
    check_log(f);
}

struct search {
    lsn_t lsn, start;
};

static sh_status visit_segment(const char *name, void *context)
{
    struct search *search = context;
    lsn_t start;

    if (segment_parse_name(name, &start) && start <= search->lsn)
        search->start = max_u64(search->start, start);
    return SH_OK;
}

struct place place_of(const struct fixture *f, lsn_t lsn)
{
    struct search search = {.lsn = lsn};
    CHECK_OK(dir_list(&f->dir, visit_segment, &search));

    struct segment_name name = segment_name(search.start);
    struct place place = {.offset = SEGMENT_DATA_OFFSET + lsn - search.start};
    memcpy(place.name, name.text, sizeof name.text);
    return place;
}

void put_bytes(const struct fixture *f, const char *name, uint64_t offset, const void *from,
               size_t size_bytes)
{
    struct file file = {0};
    CHECK_OK(file_open(&file, &f->dir, name, FILE_CREATE));
    CHECK_OK(file_write(&file, offset, from, size_bytes));
    file_close(&file);
}

void get_bytes(const struct fixture *f, const char *name, uint64_t offset, void *to,
               size_t size_bytes)
{
    struct file file = {0};
    CHECK_OK(file_open(&file, &f->dir, name, FILE_READ));
    CHECK_OK(file_read(&file, offset, to, size_bytes, NULL));
    file_close(&file);
}

void flip_bit(const struct fixture *f, const char *name, uint64_t offset)
{
    uint8_t byte;
    get_bytes(f, name, offset, &byte, 1);
    byte ^= (uint8_t)(1U << offset % 7);
    put_bytes(f, name, offset, &byte, 1);
}

struct tally {
    const struct fixture *f;
    bool reads_contents;
    uint64_t size_bytes, fingerprint;
};

static sh_status tally_file(const char *name, void *context)
{
    struct tally *tally = context;
    struct file file = {0};
    uint64_t size_bytes;

    CHECK_OK(file_open(&file, &tally->f->dir, name, FILE_READ));
    CHECK_OK(file_size(&file, &size_bytes));
    tally->size_bytes += size_bytes;
    if (tally->reads_contents) {
        void *bytes = malloc(size_bytes + 1);
        CHECK_OK(file_read(&file, 0, bytes, size_bytes, NULL));
        tally->fingerprint += crc_extend(crc_extend(0, name, strlen(name)), bytes, size_bytes);
        free(bytes);
    }
    file_close(&file);
    return SH_OK;
}

uint64_t fingerprint(const struct fixture *f)
{
    struct tally tally = {.f = f, .reads_contents = true};
    CHECK_OK(dir_list(&f->dir, tally_file, &tally));
    return tally.fingerprint;
}

uint64_t directory_bytes(const struct fixture *f)
{
    struct tally tally = {.f = f};
    CHECK_OK(dir_list(&f->dir, tally_file, &tally));
    return tally.size_bytes;
}
