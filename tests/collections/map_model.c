/* The map against a sorted array, with a cursor that stays open through the changes. */
#include "collections/map_model.h"

#include "collections/fixture.h"

#include <stdlib.h>
#include <string.h>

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
                    ? check_move(m, sh_map_first(f->txn, f->ref, &m->cursor), 0, 1)
                    : check_move(m, sh_map_last(f->txn, f->ref, &m->cursor), m->key_count - 1, -1);
    while (more)
        more = model_move(m, forward);
    size_t count = 0;
    CHECK_OK(sh_map_count(f->txn, f->ref, &count));
    CHECK_EQUAL(m->now.count, count);
}

static void model_change(struct model *m, long at, bool put)
{
    const struct fixture *f = &m->f;
    const struct model_key *key = &m->keys[at];
    uint64_t value = put ? prng_below(&m->prng, 1000) / 4 : 0;
    if (put)
        CHECK_OK(sh_map_put(f->txn, f->ref, key->bytes, key->length, box(f->txn, value)));
    else
        CHECK_STATUS(m->now.present[at] ? SH_OK : SH_NOT_FOUND,
                     sh_map_delete(f->txn, f->ref, key->bytes, key->length));
    m->now.count = m->now.count - m->now.present[at] + put;
    m->now.present[at] = put;
    m->now.values[at] = value;
}

static void model_look(struct model *m, long at)
{
    const struct fixture *f = &m->f;
    const struct model_key *key = &m->keys[at];
    sh_ref value = f->ref;
    CHECK_STATUS(m->now.present[at] ? SH_OK : SH_NOT_FOUND,
                 sh_map_get(f->txn, f->ref, key->bytes, key->length, &value));
    CHECK_EQUAL(m->now.values[at], unbox(f->txn, value));
    if (prng_below(&m->prng, 8) == 0)
        check_move(m, sh_map_seek(f->txn, f->ref, key->bytes, key->length, &m->cursor), at, 1);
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
    disturb(f, &m->prng);
    begin(f, prng_below(&m->prng, 2) ? SH_LOCK_HEAP : 0);
    model_scan(m, prng_below(&m->prng, 2));
}

void map_model_run(sh_area area)
{
    static struct model model;
    struct model *m = &model;
    m->f = open_collection(sh_map_new, area, NULL);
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
        CHECK_EQUAL(0, m->now.count); /* and the scan has found the map to agree */
    }
    finish(&m->f);
}
