/* A log in a scratch directory, and numbered records whose contents follow from their number. */
#ifndef TESTS_LOG_FIXTURE_H
#define TESTS_LOG_FIXTURE_H

#include "log/log.h"
#include "support/test.h"

enum { FIXTURE_MAX_RECORDS = 1 << 18 };

struct fixture {
    struct dir dir;
    struct options options;
    struct sticky failure;
    struct log *log;
    size_t count;
    lsn_t *lsns; /* record n is from lsns[n] to lsns[n + 1] */
};

/* Runs body for each back end of this build, on an empty directory and without threads. */
void on_each_backend(void (*body)(struct fixture *));

/* Defines a test whose body has a fixture, f. */
#define LOG_TEST(name)                                                                             \
    static void name##_body(struct fixture *f);                                                    \
    static void name(void)                                                                         \
    {                                                                                              \
        on_each_backend(name##_body);                                                              \
    }                                                                                              \
    static void name##_body(struct fixture *f)

void fixture_init(struct fixture *f, enum log_backend backend);
void fixture_free(struct fixture *f);

/* Closes the log first if it is open, which loses what was not written, as a kill would. */
sh_status fixture_open(struct fixture *f);
void fixture_close(struct fixture *f);

/* Opens a new log, and makes it a heap whose checkpoint is record 0. */
void fixture_create(struct fixture *f);

sh_status try_append(struct fixture *f, size_t body_bytes);
void append(struct fixture *f, size_t body_bytes);
void append_mixed(struct fixture *f, uint64_t total_bytes); /* records of every size */
void force(struct fixture *f);

/* Appends a record, and makes it the checkpoint and all that is kept. */
void checkpoint(struct fixture *f);

void check_body(const struct record *record);
void check_record(const struct fixture *f, struct log_reader *reader, size_t number);

/* The log holds exactly the records from log_first to count. */
void check_log(const struct fixture *f);

/* Forgets the records that a reopened log has lost, and checks the rest. */
void accept_end(struct fixture *f);

struct place {
    char name[FILE_NAME_BYTES];
    uint64_t offset;
};

/* Where a byte of the log is, by the names in the directory. */
struct place place_of(const struct fixture *f, lsn_t lsn);

void put_bytes(const struct fixture *f, const char *name, uint64_t offset, const void *from,
               size_t size_bytes);
void get_bytes(const struct fixture *f, const char *name, uint64_t offset, void *to,
               size_t size_bytes);
void flip_bit(const struct fixture *f, const char *name, uint64_t offset);

/* Changes if any file's name or contents do. */
uint64_t fingerprint(const struct fixture *f);
uint64_t directory_bytes(const struct fixture *f);

#endif
