/* The map through the public calls: against a model, at its edges, misused, and shared. */
#include "support/test.h"

#include <pthread.h>
#include <stdlib.h>
#include <string.h>

struct fixture {
    const char *dir;
    const char *options;
    sh_area area;
    sh_heap *heap;
    sh_txn *txn;
    sh_ref map;
};

static void begin(struct fixture *f, unsigned flags)
{
    CHECK_OK(sh_begin(f->heap, flags | SH_NO_SYNC, &f->txn));
    CHECK_OK(sh_root_get(f->txn, f->area, "map", &f->map));
}

/* Leaves a transaction open on a committed, empty map. */
static struct fixture open_map(sh_area area, const char *options)
{
    struct fixture f = {.dir = scratch_dir(), .options = options, .area = area};
    CHECK_OK(sh_open(f.dir, options, &f.heap));
    begin(&f, 0);
    CHECK_OK(sh_map_new(f.txn, &f.map));
    CHECK_OK(sh_root_set(f.txn, area, "map", f.map));
    CHECK_OK(sh_commit(f.txn));
    begin(&f, 0);
    return f;
}

static void finish(struct fixture *f)
{
    CHECK_OK(sh_commit(f->txn));
    CHECK_OK(sh_verify(f->heap));
    CHECK_OK(sh_close(f->heap));
}

/* 0 is boxed as null. */
static sh_ref box(sh_txn *txn, uint64_t number)
{
    sh_ref ref = SH_NULL;
    if (number) {
        void *bytes = sh_new(txn, &sh_byte_type, sizeof number, &ref);
        CHECK(bytes);
        memcpy(bytes, &number, sizeof number);
    }
    return ref;
}

static uint64_t unbox(sh_txn *txn, sh_ref ref)
{
    uint64_t number = 0;
    if (!sh_is_null(ref))
        CHECK_OK(sh_load(txn, &sh_byte_type, ref, 0, sizeof number, &number));
    return number;
}

static size_t count_of(const struct fixture *f)
{
    size_t count = 0;
    CHECK_OK(sh_map_count(f->txn, f->map, &count));
    return count;
}

static sh_status put_number(sh_txn *txn, sh_ref map, uint64_t number)
{
    uint64_t key = __builtin_bswap64(number);
    return sh_map_put(txn, map, &key, sizeof key, SH_NULL);
}

static void put_text(const struct fixture *f, const char *key)
{
    CHECK_OK(sh_map_put(f->txn, f->map, key, strlen(key), SH_NULL));
}

static void check_at(const sh_cursor *cursor, const char *key)
{
    CHECK_EQUAL(strlen(key), cursor->length);
    CHECK(memcmp(cursor->key, key, cursor->length) == 0);
}

/* ---- The model ---- */

enum { MODEL_KEYS = 6000, MODEL_ROUNDS = 48, ROUND_STEPS = 1500 };

struct model_key {
    size_t length;
    unsigned char bytes[SH_KEY_MAX_BYTES];
};

struct contents {
    bool present[MODEL_KEYS];
    uint64_t values[MODEL_KEYS];
    size_t count;
};

struct model {
    struct fixture f;
    struct prng prng;
    struct model_key keys[MODEL_KEYS]; /* sorted and distinct */
    long key_count;
    struct contents now, committed;
    sh_cursor cursor;
    long ahead, behind; /* the first keys that the cursor could meet each way */
};

static int compare_keys(const void *left, const void *right)
{
    const struct model_key *a = left;
    const struct model_key *b = right;
    int order = memcmp(a->bytes, b->bytes, a->length < b->length ? a->length : b->length);
    return order ? order : (int)a->length - (int)b->length;
}

/* Keys of every size, with long shared prefixes, and ends that differ little or only in length. */
static void make_keys(struct model *m)
{
    static const size_t stems[] = {0, 0, 8, 12, 28, 58, 200, SH_KEY_MAX_BYTES - 9};
    static const unsigned char alphabet[] = {0, 0, 1, 'a', 0x80, 0xff};
    for (size_t i = 0; i < MODEL_KEYS; i++) {
        struct model_key *key = &m->keys[i];
        size_t stem = stems[prng_below(&m->prng, sizeof stems / sizeof *stems)];
        memset(key->bytes, prng_below(&m->prng, 2) ? 'a' : (int)stem, stem);
        key->length = stem + prng_below(&m->prng, 10);
        for (size_t at = stem; at < key->length; at++)
            key->bytes[at] = alphabet[prng_below(&m->prng, sizeof alphabet)];
        if (key->length && prng_below(&m->prng, 8) == 0)
            key->bytes[prng_below(&m->prng, key->length)] ^= 4;
    }
    qsort(m->keys, MODEL_KEYS, sizeof *m->keys, compare_keys);
    m->key_count = 1;
    for (size_t i = 1; i < MODEL_KEYS; i++)
        if (compare_keys(&m->keys[m->key_count - 1], &m->keys[i]) != 0)
            m->keys[m->key_count++] = m->keys[i];
}

/* Checks a move that should have stopped at the first present key from one on, by step. */
static bool check_move(struct model *m, sh_status status, long from, long step)
{
    long at = from;
    while (at >= 0 && at < m->key_count && !m->now.present[at])
        at += step;
    if (at < 0 || at >= m->key_count) {
        CHECK_STATUS(SH_NOT_FOUND, status);
        CHECK(m->cursor.length == 0 && sh_is_null(m->cursor.value));
        m->ahead = step > 0 ? from : from + 1;
        m->behind = m->ahead - 1;
        return false;
    }
    CHECK_OK(status);
    CHECK_EQUAL(m->keys[at].length, m->cursor.length);
    CHECK(memcmp(m->keys[at].bytes, m->cursor.key, m->cursor.length) == 0);
    CHECK_EQUAL(m->now.values[at], unbox(m->f.txn, m->cursor.value));
    m->ahead = at + 1;
    m->behind = at - 1;
    return true;
}

static bool model_move(struct model *m, bool forward)
{
    if (forward)
        return check_move(m, sh_map_next(m->f.txn, &m->cursor), m->ahead, 1);
    return check_move(m, sh_map_previous(m->f.txn, &m->cursor), m->behind, -1);
}

static void model_scan(struct model *m, bool forward)
{
    const struct fixture *f = &m->f;
    bool more = forward
                    ? check_move(m, sh_map_first(f->txn, f->map, &m->cursor), 0, 1)
                    : check_move(m, sh_map_last(f->txn, f->map, &m->cursor), m->key_count - 1, -1);
    while (more)
        more = model_move(m, forward);
    CHECK_EQUAL(m->now.count, count_of(f));
}

static void model_change(struct model *m, long at, bool put)
{
    const struct fixture *f = &m->f;
    const struct model_key *key = &m->keys[at];
    uint64_t value = put ? prng_below(&m->prng, 1000) / 4 : 0;
    if (put)
        CHECK_OK(sh_map_put(f->txn, f->map, key->bytes, key->length, box(f->txn, value)));
    else
        CHECK_STATUS(m->now.present[at] ? SH_OK : SH_NOT_FOUND,
                     sh_map_delete(f->txn, f->map, key->bytes, key->length));
    m->now.count = m->now.count - m->now.present[at] + put;
    m->now.present[at] = put;
    m->now.values[at] = value;
}

static void model_look(struct model *m, long at)
{
    const struct fixture *f = &m->f;
    const struct model_key *key = &m->keys[at];
    sh_ref value = f->map;
    CHECK_STATUS(m->now.present[at] ? SH_OK : SH_NOT_FOUND,
                 sh_map_get(f->txn, f->map, key->bytes, key->length, &value));
    CHECK_EQUAL(m->now.values[at], unbox(f->txn, value));
    if (prng_below(&m->prng, 8) == 0)
        check_move(m, sh_map_seek(f->txn, f->map, key->bytes, key->length, &m->cursor), at, 1);
    bool forward = prng_below(&m->prng, 2);
    for (uint64_t moves = prng_below(&m->prng, 4); moves > 0; moves--)
        model_move(m, forward);
}

/* A round changes keys at random, in a sweep up or down, or next to the cursor. */
static void model_round(struct model *m, uint64_t put_percent)
{
    uint64_t pattern = prng_below(&m->prng, 5);
    long at = (long)prng_below(&m->prng, (uint64_t)m->key_count);
    for (size_t step = 0; step < ROUND_STEPS; step++) {
        long any = (long)prng_below(&m->prng, (uint64_t)m->key_count);
        long choices[] = {any, any, at + 1, at - 1, m->ahead + any % 5 - 3};
        at = (choices[pattern] + m->key_count) % m->key_count;
        model_change(m, at, prng_below(&m->prng, 100) < put_percent);
        if (prng_below(&m->prng, 3) == 0)
            model_look(m, any);
    }
}

static void model_next_transaction(struct model *m, bool may_abort)
{
    struct fixture *f = &m->f;
    if (may_abort && prng_below(&m->prng, 5) == 0) {
        CHECK_OK(sh_abort(f->txn));
        m->now = m->committed;
    } else {
        CHECK_OK(sh_commit(f->txn));
        m->committed = m->now;
    }
    uint64_t event = prng_below(&m->prng, 10);
    if (event == 0)
        CHECK_OK(sh_collect(f->heap));
    if (event == 1)
        CHECK_OK(sh_collect_start(f->heap));
    if (event == 2 && f->area == SH_STABLE) {
        CHECK_OK(sh_close(f->heap));
        CHECK_OK(sh_open(f->dir, f->options, &f->heap));
    }
    begin(f, prng_below(&m->prng, 2) ? SH_LOCK_HEAP : 0);
    model_scan(m, prng_below(&m->prng, 2));
}

static void run_model(sh_area area)
{
    static struct model model;
    struct model *m = &model;
    m->f = open_map(area, NULL);
    m->prng = prng_start(area);
    make_keys(m);
    model_scan(m, true);
    for (size_t round = 0; round < MODEL_ROUNDS; round++) {
        static const uint64_t put_percents[] = {100, 90, 50, 5};
        model_round(m, put_percents[round / 6 % 4]);
        model_next_transaction(m, true);
        if (round % 24 != 23)
            continue;
        for (long at = 0; at < m->key_count; at++)
            model_change(m, at * 7919 % m->key_count, false);
        model_next_transaction(m, false);
        CHECK_EQUAL(0, count_of(&m->f));
    }
    finish(&m->f);
}

static void stable_map_follows_the_model(void)
{
    run_model(SH_STABLE);
}

static void volatile_map_follows_the_model(void)
{
    run_model(SH_VOLATILE);
}

/* ---- Edges ---- */

static void keys_of_every_length_sort_shortest_first(void)
{
    static const int fills[] = {0, 0xff};
    for (size_t fill = 0; fill < 2; fill++) {
        struct fixture f = open_map(SH_STABLE, NULL);
        unsigned char key[SH_KEY_MAX_BYTES];
        memset(key, fills[fill], sizeof key);
        for (size_t i = 0; i <= SH_KEY_MAX_BYTES; i++) {
            size_t length = i * 389 % (SH_KEY_MAX_BYTES + 1);
            CHECK_OK(sh_map_put(f.txn, f.map, length ? key : NULL, length, box(f.txn, length)));
        }
        sh_cursor cursor;
        sh_status status = sh_map_last(f.txn, f.map, &cursor);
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
    struct fixture f = open_map(SH_STABLE, NULL);
    sh_ref text;
    sh_cursor cursor;
    CHECK_OK(sh_new_string(f.txn, "ab", &text));
    CHECK_OK(sh_map_put(f.txn, f.map, sh_read(f.txn, &sh_string_type, text), 2, text));
    put_text(&f, "b");
    put_text(&f, "c");
    CHECK_OK(sh_map_first(f.txn, f.map, &cursor));
    check_at(&cursor, "ab");
    CHECK_OK(sh_map_seek(f.txn, f.map, cursor.key + 1, 1, &cursor));
    check_at(&cursor, "b");
    CHECK_OK(sh_map_delete(f.txn, f.map, cursor.key, cursor.length));
    CHECK_OK(sh_map_next(f.txn, &cursor));
    check_at(&cursor, "c");
    CHECK(sh_is_type(f.txn, &sh_map_type, f.map));
    finish(&f);
}

static void cursor_past_the_end_can_turn_back_or_wait(void)
{
    struct fixture f = open_map(SH_STABLE, NULL);
    sh_cursor cursor;
    put_text(&f, "b");
    CHECK_STATUS(SH_NOT_FOUND, sh_map_seek(f.txn, f.map, "c", 1, &cursor));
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
    struct fixture f = open_map(SH_STABLE, NULL);
    sh_cursor cursor;
    put_text(&f, "a");
    put_text(&f, "d");
    CHECK_OK(sh_map_first(f.txn, f.map, &cursor));
    struct fixture child = f;
    CHECK_OK(sh_begin_child(f.txn, &child.txn));
    put_text(&child, "b");
    for (uint64_t i = 0; i < 200; i++)
        CHECK_OK(put_number(child.txn, f.map, i));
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

/* status must have doomed the transaction. Begins another. */
static void check_doomed(struct fixture *f, sh_status expected, sh_status status)
{
    CHECK_STATUS(expected, status);
    CHECK_STATUS(expected, sh_commit(f->txn));
    begin(f, 0);
}

static void bad_arguments_doom_the_transaction(void)
{
    static const char long_key[SH_KEY_MAX_BYTES + 1];
    struct fixture f = open_map(SH_STABLE, NULL);
    sh_ref value = f.map;
    sh_cursor cursor;
    size_t count = 1;
    CHECK_STATUS(SH_INVALID, sh_map_get(NULL, f.map, "", 0, &value));
    CHECK(sh_is_null(value));
    sh_status status = sh_map_put(f.txn, f.map, long_key, sizeof long_key, SH_NULL);
    CHECK_MESSAGE("1024");
    check_doomed(&f, SH_INVALID, status);
    check_doomed(&f, SH_INVALID, sh_map_get(f.txn, f.map, long_key, SIZE_MAX, &value));
    check_doomed(&f, SH_INVALID, sh_map_seek(f.txn, f.map, long_key, sizeof long_key, &cursor));
    check_doomed(&f, SH_INVALID, sh_map_delete(f.txn, f.map, NULL, 1));
    check_doomed(&f, SH_INVALID, sh_map_new(f.txn, NULL));
    check_doomed(&f, SH_INVALID, sh_map_get(f.txn, f.map, "", 0, NULL));
    check_doomed(&f, SH_INVALID, sh_map_count(f.txn, f.map, NULL));
    check_doomed(&f, SH_INVALID, sh_map_first(f.txn, f.map, NULL));
    check_doomed(&f, SH_INVALID, sh_map_next(f.txn, NULL));
    check_doomed(&f, SH_INVALID, sh_map_put(f.txn, f.map, "", 0, (sh_ref){UINT64_MAX}));
    check_doomed(&f, SH_INVALID, sh_map_count(f.txn, SH_NULL, &count));
    CHECK_EQUAL(0, count);
    check_doomed(&f, SH_TYPE_MISMATCH, sh_map_put(f.txn, box(f.txn, 1), "", 0, SH_NULL));
    CHECK_EQUAL(0, count_of(&f));
    finish(&f);
}

static void read_only_transaction_changes_nothing(void)
{
    struct fixture f = open_map(SH_STABLE, NULL);
    for (int call = 0; call < 3; call++) {
        CHECK_OK(sh_commit(f.txn));
        begin(&f, SH_READ_ONLY);
        if (call == 0)
            check_doomed(&f, SH_INVALID, sh_map_delete(f.txn, f.map, "missing", 7));
        else if (call == 1)
            check_doomed(&f, SH_INVALID, sh_map_put(f.txn, f.map, "", 0, SH_NULL));
        else
            check_doomed(&f, SH_INVALID, sh_map_new(f.txn, &f.map));
    }
    finish(&f);
}

static void cursor_serves_only_the_transaction_that_positioned_it(void)
{
    struct fixture f = open_map(SH_STABLE, NULL);
    sh_cursor cursor = {0};
    check_doomed(&f, SH_INVALID, sh_map_next(f.txn, &cursor));
    memset(&cursor, 0x5a, sizeof cursor);
    check_doomed(&f, SH_INVALID, sh_map_previous(f.txn, &cursor));
    CHECK(cursor.length == 0 && sh_is_null(cursor.value));

    put_text(&f, "a");
    put_text(&f, "b");
    CHECK_OK(sh_map_first(f.txn, f.map, &cursor));
    CHECK_OK(sh_commit(f.txn));
    begin(&f, 0);
    check_doomed(&f, SH_INVALID, sh_map_next(f.txn, &cursor));

    struct fixture other = f;
    begin(&other, 0);
    CHECK_OK(sh_map_first(other.txn, other.map, &cursor));
    check_doomed(&f, SH_INVALID, sh_map_next(f.txn, &cursor));
    CHECK_OK(sh_commit(other.txn));
    finish(&f);
}

/* ---- Sharing ---- */

enum { WRITERS = 4, WRITES = 1500, SPREAD = 1000 };

/* Leaves keys SPREAD apart, with room in every leaf, and no transaction open. */
static struct fixture open_shared_map(const char *options)
{
    struct fixture f = open_map(SH_STABLE, options);
    for (uint64_t i = 0; i < 2000; i++)
        CHECK_OK(put_number(f.txn, f.map, i * SPREAD));
    for (uint64_t i = 1; i < 2000; i += 2) {
        uint64_t key = __builtin_bswap64(i * SPREAD);
        CHECK_OK(sh_map_delete(f.txn, f.map, &key, sizeof key));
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
        CHECK_OK(put_number(writers[i].txn, writers[i].map, i * 200 * SPREAD + 1));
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
    CHECK_STATUS(SH_TIMEOUT, put_number(writer.txn, writer.map, number));
    CHECK_OK(sh_abort(writer.txn));
}

static void what_a_reader_missed_stays_missing(void)
{
    struct fixture empty = open_map(SH_STABLE, "lock-timeout=20ms");
    sh_cursor cursor;
    CHECK_STATUS(SH_NOT_FOUND, sh_map_first(empty.txn, empty.map, &cursor));
    check_put_waits(&empty, 1);
    finish(&empty);

    struct fixture f = open_shared_map("lock-timeout=20ms");
    uint64_t key = __builtin_bswap64(1);
    sh_ref value;
    begin(&f, 0);
    CHECK_STATUS(SH_NOT_FOUND, sh_map_get(f.txn, f.map, &key, sizeof key, &value));
    check_put_waits(&f, 1);
    CHECK_OK(sh_map_last(f.txn, f.map, &cursor));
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
    sh_root_get(txn, SH_STABLE, "map", &map);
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
    sh_root_get(txn, SH_STABLE, "map", &map);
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
    struct fixture f = open_map(SH_STABLE, NULL);
    struct writer writers[WRITERS];
    pthread_t threads[WRITERS];
    CHECK_OK(sh_commit(f.txn));
    round_body = body;
    for (size_t i = 0; i < WRITERS; i++) {
        writers[i] = (struct writer){f.heap, i, 0};
        CHECK_EQUAL(0, pthread_create(&threads[i], NULL, run_writer, &writers[i]));
    }
    CHECK_OK(sh_collect(f.heap));
    for (size_t i = 0; i < WRITERS; i++)
        CHECK_EQUAL(0, pthread_join(threads[i], NULL));

    begin(&f, 0);
    sh_cursor cursor;
    size_t seen = 0;
    for (sh_status s = sh_map_first(f.txn, f.map, &cursor); !s; s = sh_map_next(f.txn, &cursor))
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
