/* The map through the public calls: against a model, at its edges, misused, and shared. */
#include "collections/fixture.h"
#include "collections/map_model.h"
#include "support/threads.h"

#include <string.h>

static struct fixture open_map(const char *options)
{
    return open_collection(sh_map_new, SH_STABLE, options);
}

static size_t count_of(const struct fixture *f)
{
    size_t count = 0;
    CHECK_OK(sh_map_count(f->txn, f->ref, &count));
    return count;
}

static sh_status put_number(sh_txn *txn, sh_ref map, uint64_t number)
{
    uint64_t key = __builtin_bswap64(number);
    return sh_map_put(txn, map, &key, sizeof key, SH_NULL);
}

static void put_text(const struct fixture *f, const char *key)
{
    CHECK_OK(sh_map_put(f->txn, f->ref, key, strlen(key), SH_NULL));
}

static void check_at(const sh_cursor *cursor, const char *key)
{
    CHECK_EQUAL(strlen(key), cursor->length);
    CHECK(memcmp(cursor->key, key, cursor->length) == 0);
}

/* ---- The model ---- */

static void stable_map_follows_the_model(void)
{
    map_model_run(SH_STABLE);
}

static void volatile_map_follows_the_model(void)
{
    map_model_run(SH_VOLATILE);
}

/* ---- Edges ---- */

static void keys_of_every_length_sort_shortest_first(void)
{
    static const int fills[] = {0, 0xff};
    for (size_t fill = 0; fill < 2; fill++) {
        struct fixture f = open_map(NULL);
        unsigned char key[SH_KEY_MAX_BYTES];
        memset(key, fills[fill], sizeof key);
        for (size_t i = 0; i <= SH_KEY_MAX_BYTES; i++) {
            size_t length = i * 389 % (SH_KEY_MAX_BYTES + 1);
            CHECK_OK(sh_map_put(f.txn, f.ref, length ? key : NULL, length, box(f.txn, length)));
        }
        sh_cursor cursor;
        sh_status status = sh_map_last(f.txn, f.ref, &cursor);
        for (size_t length = SH_KEY_MAX_BYTES + 1; length-- > 0;) {
            CHECK_OK(status);
            CHECK_EQUAL(length, cursor.length);
            CHECK_EQUAL(length, unbox(f.txn, cursor.value));
            CHECK(memcmp(cursor.key, key, length) == 0);
            status = sh_map_previous(f.txn, &cursor);
        }
        CHECK_STATUS(SH_NOT_FOUND, status);
        finish(&f);
    }
}

static void keys_may_lie_in_the_heap_or_the_cursor(void)
{
    struct fixture f = open_map(NULL);
    sh_ref text;
    sh_cursor cursor;
    CHECK_OK(sh_new_string(f.txn, "ab", &text));
    CHECK_OK(sh_map_put(f.txn, f.ref, sh_read(f.txn, &sh_string_type, text), 2, text));
    put_text(&f, "b");
    put_text(&f, "c");
    CHECK_OK(sh_map_first(f.txn, f.ref, &cursor));
    check_at(&cursor, "ab");
    CHECK_OK(sh_map_seek(f.txn, f.ref, cursor.key + 1, 1, &cursor));
    check_at(&cursor, "b");
    CHECK_OK(sh_map_delete(f.txn, f.ref, cursor.key, cursor.length));
    CHECK_OK(sh_map_next(f.txn, &cursor));
    check_at(&cursor, "c");
    CHECK(sh_is_type(f.txn, &sh_map_type, f.ref));
    finish(&f);
}

static void cursor_past_the_end_can_turn_back_or_wait(void)
{
    struct fixture f = open_map(NULL);
    sh_cursor cursor;
    put_text(&f, "b");
    CHECK_STATUS(SH_NOT_FOUND, sh_map_seek(f.txn, f.ref, "c", 1, &cursor));
    CHECK_OK(sh_map_previous(f.txn, &cursor));
    check_at(&cursor, "b");
    CHECK_STATUS(SH_NOT_FOUND, sh_map_next(f.txn, &cursor));
    CHECK_STATUS(SH_NOT_FOUND, sh_map_next(f.txn, &cursor));
    put_text(&f, "d");
    CHECK_OK(sh_map_next(f.txn, &cursor));
    check_at(&cursor, "d");
    finish(&f);
}

static void cursor_sees_only_committed_children(void)
{
    struct fixture f = open_map(NULL);
    sh_cursor cursor;
    put_text(&f, "a");
    put_text(&f, "d");
    CHECK_OK(sh_map_first(f.txn, f.ref, &cursor));
    struct fixture child = f;
    CHECK_OK(sh_begin_child(f.txn, &child.txn));
    put_text(&child, "b");
    for (uint64_t i = 0; i < 200; i++)
        CHECK_OK(put_number(child.txn, f.ref, i));
    CHECK_OK(sh_abort(child.txn));
    CHECK_OK(sh_begin_child(f.txn, &child.txn));
    put_text(&child, "c");
    CHECK_OK(sh_commit(child.txn));
    CHECK_OK(sh_map_next(f.txn, &cursor));
    check_at(&cursor, "c");
    CHECK_EQUAL(3, count_of(&f));
    finish(&f);
}

/* ---- Misuse ---- */

static void bad_arguments_doom_the_transaction(void)
{
    static const char long_key[SH_KEY_MAX_BYTES + 1];
    struct fixture f = open_map(NULL);
    sh_ref value = f.ref;
    sh_cursor cursor;
    size_t count = 1;
    CHECK_STATUS(SH_INVALID, sh_map_get(NULL, f.ref, "", 0, &value));
    CHECK(sh_is_null(value));
    sh_status status = sh_map_put(f.txn, f.ref, long_key, sizeof long_key, SH_NULL);
    CHECK_MESSAGE("1024");
    check_doomed(&f, SH_INVALID, status);
    check_doomed(&f, SH_INVALID, sh_map_get(f.txn, f.ref, long_key, SIZE_MAX, &value));
    check_doomed(&f, SH_INVALID, sh_map_seek(f.txn, f.ref, long_key, sizeof long_key, &cursor));
    check_doomed(&f, SH_INVALID, sh_map_delete(f.txn, f.ref, NULL, 1));
    check_doomed(&f, SH_INVALID, sh_map_new(f.txn, NULL));
    check_doomed(&f, SH_INVALID, sh_map_get(f.txn, f.ref, "", 0, NULL));
    check_doomed(&f, SH_INVALID, sh_map_count(f.txn, f.ref, NULL));
    check_doomed(&f, SH_INVALID, sh_map_first(f.txn, f.ref, NULL));
    check_doomed(&f, SH_INVALID, sh_map_next(f.txn, NULL));
    check_doomed(&f, SH_INVALID, sh_map_put(f.txn, f.ref, "", 0, (sh_ref){UINT64_MAX}));
    check_doomed(&f, SH_INVALID, sh_map_count(f.txn, SH_NULL, &count));
    CHECK_EQUAL(0, count);
    check_doomed(&f, SH_TYPE_MISMATCH, sh_map_put(f.txn, box(f.txn, 1), "", 0, SH_NULL));
    CHECK_EQUAL(0, count_of(&f));
    finish(&f);
}

static void read_only_transaction_changes_nothing(void)
{
    struct fixture f = open_map(NULL);
    for (int call = 0; call < 3; call++) {
        CHECK_OK(sh_commit(f.txn));
        begin(&f, SH_READ_ONLY);
        if (call == 0)
            check_doomed(&f, SH_INVALID, sh_map_delete(f.txn, f.ref, "missing", 7));
        else if (call == 1)
            check_doomed(&f, SH_INVALID, sh_map_put(f.txn, f.ref, "", 0, SH_NULL));
        else
            check_doomed(&f, SH_INVALID, sh_map_new(f.txn, &f.ref));
    }
    finish(&f);
}

static void cursor_serves_only_the_transaction_that_positioned_it(void)
{
    struct fixture f = open_map(NULL);
    sh_cursor cursor = {0};
    check_doomed(&f, SH_INVALID, sh_map_next(f.txn, &cursor));
    memset(&cursor, 0x5a, sizeof cursor);
    check_doomed(&f, SH_INVALID, sh_map_previous(f.txn, &cursor));
    CHECK(cursor.length == 0 && sh_is_null(cursor.value));

    put_text(&f, "a");
    put_text(&f, "b");
    CHECK_OK(sh_map_first(f.txn, f.ref, &cursor));
    CHECK_OK(sh_commit(f.txn));
    begin(&f, 0);
    check_doomed(&f, SH_INVALID, sh_map_next(f.txn, &cursor));

    struct fixture other = f;
    begin(&other, 0);
    CHECK_OK(sh_map_first(other.txn, other.ref, &cursor));
    check_doomed(&f, SH_INVALID, sh_map_next(f.txn, &cursor));
    CHECK_OK(sh_commit(other.txn));
    finish(&f);
}

/* ---- Sharing ---- */

enum { WRITERS = 4, WRITES = 1500, SPREAD = 1000 };

/* Leaves keys SPREAD apart, with room in every leaf, and no transaction open. */
static struct fixture open_shared_map(const char *options)
{
    struct fixture f = open_map(options);
    for (uint64_t i = 0; i < 2000; i++)
        CHECK_OK(put_number(f.txn, f.ref, i * SPREAD));
    for (uint64_t i = 1; i < 2000; i += 2) {
        uint64_t key = __builtin_bswap64(i * SPREAD);
        CHECK_OK(sh_map_delete(f.txn, f.ref, &key, sizeof key));
    }
    CHECK_OK(sh_commit(f.txn));
    return f;
}

static void writers_to_different_leaves_do_not_wait(void)
{
    struct fixture f = open_shared_map("lock-timeout=50ms");
    struct fixture writers[8];
    for (uint64_t i = 0; i < 8; i++) {
        writers[i] = f;
        begin(&writers[i], 0);
        CHECK_OK(put_number(writers[i].txn, writers[i].ref, i * 200 * SPREAD + 1));
    }
    for (size_t i = 0; i < 8; i++)
        CHECK_OK(i == 0 ? sh_abort(writers[i].txn) : sh_commit(writers[i].txn));
    begin(&f, 0);
    CHECK_EQUAL(1007, count_of(&f));
    finish(&f);
}

static void check_put_waits(const struct fixture *reader, uint64_t number)
{
    struct fixture writer = *reader;
    begin(&writer, 0);
    CHECK_STATUS(SH_TIMEOUT, put_number(writer.txn, writer.ref, number));
    CHECK_OK(sh_abort(writer.txn));
}

static void what_a_reader_missed_stays_missing(void)
{
    struct fixture empty = open_map("lock-timeout=20ms");
    sh_cursor cursor;
    CHECK_STATUS(SH_NOT_FOUND, sh_map_first(empty.txn, empty.ref, &cursor));
    check_put_waits(&empty, 1);
    finish(&empty);

    struct fixture f = open_shared_map("lock-timeout=20ms");
    uint64_t key = __builtin_bswap64(1);
    sh_ref value;
    begin(&f, 0);
    CHECK_STATUS(SH_NOT_FOUND, sh_map_get(f.txn, f.ref, &key, sizeof key, &value));
    check_put_waits(&f, 1);
    CHECK_OK(sh_map_last(f.txn, f.ref, &cursor));
    check_put_waits(&f, UINT64_MAX);
    CHECK_EQUAL(1000, count_of(&f));
    check_put_waits(&f, 1000 * SPREAD + 1);
    finish(&f);
}

struct writer {
    sh_heap *heap;
    uint64_t number, round;
};

static uint64_t number_for(uint64_t writer, uint64_t round)
{
    return (round * WRITERS + writer) * UINT64_C(0x9e3779b97f4a7c15);
}

/* Write skew would let two writers each see the others' keys missing. */
static sh_status claim_round(sh_txn *txn, void *arg)
{
    const struct writer *writer = arg;
    sh_ref map;
    sh_ref value;
    sh_root_get(txn, SH_STABLE, COLLECTION_ROOT, &map);
    for (uint64_t other = 0; other < WRITERS; other++) {
        uint64_t key = __builtin_bswap64(number_for(other, writer->round));
        sh_status status = sh_map_get(txn, map, &key, sizeof key, &value);
        if (status != SH_NOT_FOUND)
            return status;
    }
    return put_number(txn, map, number_for(writer->number, writer->round));
}

/* Adds this round's key, and every other round takes back the one before. */
static sh_status churn_round(sh_txn *txn, void *arg)
{
    const struct writer *writer = arg;
    sh_ref map;
    sh_root_get(txn, SH_STABLE, COLLECTION_ROOT, &map);
    sh_status status = put_number(txn, map, number_for(writer->number, writer->round));
    uint64_t key = __builtin_bswap64(number_for(writer->number, writer->round - 1));
    return writer->round % 2 ? sh_map_delete(txn, map, &key, sizeof key) : status;
}

static sh_status (*round_body)(sh_txn *, void *);

static void *run_writer(void *arg)
{
    struct writer *writer = arg;
    for (; writer->round < WRITES; writer->round++)
        CHECK_OK(sh_transact(writer->heap, SH_NO_SYNC, round_body, writer));
    return NULL;
}

static void check_writers_leave(sh_status (*body)(sh_txn *, void *), size_t expected)
{
    struct fixture f = open_map(NULL);
    struct writer writers[WRITERS];
    pthread_t threads[WRITERS];
    CHECK_OK(sh_commit(f.txn));
    round_body = body;
    for (size_t i = 0; i < WRITERS; i++) {
        writers[i] = (struct writer){f.heap, i, 0};
        threads[i] = start_thread(run_writer, &writers[i]);
    }
    CHECK_OK(sh_collect(f.heap));
    for (size_t i = 0; i < WRITERS; i++)
        join_thread(threads[i]);

    begin(&f, 0);
    sh_cursor cursor;
    size_t seen = 0;
    for (sh_status s = sh_map_first(f.txn, f.ref, &cursor); !s; s = sh_map_next(f.txn, &cursor))
        seen++;
    CHECK_EQUAL(expected, seen);
    CHECK_EQUAL(expected, count_of(&f));
    finish(&f);
}

static void concurrent_writers_lose_nothing(void)
{
    check_writers_leave(churn_round, WRITERS * WRITES / 2);
}

static void missing_keys_allow_no_write_skew(void)
{
    check_writers_leave(claim_round, WRITES);
}

int main(int argc, char **argv)
{
    static const struct test tests[] = {
        TEST(stable_map_follows_the_model),
        TEST(volatile_map_follows_the_model),
        TEST(keys_of_every_length_sort_shortest_first),
        TEST(keys_may_lie_in_the_heap_or_the_cursor),
        TEST(cursor_past_the_end_can_turn_back_or_wait),
        TEST(cursor_sees_only_committed_children),
        TEST(bad_arguments_doom_the_transaction),
        TEST(read_only_transaction_changes_nothing),
        TEST(cursor_serves_only_the_transaction_that_positioned_it),
        TEST(writers_to_different_leaves_do_not_wait),
        TEST(what_a_reader_missed_stays_missing),
        TEST(concurrent_writers_lose_nothing),
        TEST(missing_keys_allow_no_write_skew),
    };
    return RUN_TESTS(argc, argv, tests);
}
