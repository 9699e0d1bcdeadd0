/* What a transaction that uses a map or a vector holds up, and what it leaves free. */
#include "collections/fixture.h"
#include "support/threads.h"

#include <sched.h>
#include <stdlib.h>
#include <string.h>

/* A node holds 16 keys or separators of this length, so trees soon grow tall. */
enum { KEY_BYTES = 64, LEAF_KEYS = 16, SPREAD = 1000 };

struct long_key {
    unsigned char bytes[KEY_BYTES];
};

static struct long_key key_for(uint64_t number)
{
    struct long_key key = {{0}};
    uint64_t big_endian = __builtin_bswap64(number);
    memcpy(key.bytes + KEY_BYTES - sizeof number, &big_endian, sizeof number);
    return key;
}

static uint64_t number_at(const sh_cursor *cursor)
{
    uint64_t big_endian;
    memcpy(&big_endian, cursor->key + KEY_BYTES - sizeof big_endian, sizeof big_endian);
    return __builtin_bswap64(big_endian);
}

static sh_status put(const struct fixture *f, uint64_t number)
{
    struct long_key key = key_for(number);
    return sh_map_put(f->txn, f->ref, &key, sizeof key, SH_NULL);
}

static sh_status drop(const struct fixture *f, uint64_t number)
{
    struct long_key key = key_for(number);
    return sh_map_delete(f->txn, f->ref, &key, sizeof key);
}

static sh_status get(const struct fixture *f, uint64_t number)
{
    struct long_key key = key_for(number);
    sh_ref value;
    return sh_map_get(f->txn, f->ref, &key, sizeof key, &value);
}

static sh_status seek(const struct fixture *f, uint64_t number, sh_cursor *cursor)
{
    struct long_key key = key_for(number);
    return sh_map_seek(f->txn, f->ref, &key, sizeof key, cursor);
}

static struct fixture another(const struct fixture *f)
{
    struct fixture other = *f;
    begin(&other, 0);
    return other;
}

/* Makes one call in a transaction of its own. */
static sh_status alone(const struct fixture *f, sh_status (*call)(const struct fixture *, uint64_t),
                       uint64_t number)
{
    struct fixture other = another(f);
    sh_status status = call(&other, number);
    sh_status committed = sh_commit(other.txn);
    return committed == SH_OK ? status : committed;
}

/* Leaves no transaction open. Leaf i holds the multiples of SPREAD from i * LEAF_KEYS * SPREAD on,
 * but for its second, so that it has room for one more key. */
static struct fixture open_leaves(size_t leaves, sh_area area, const char *options)
{
    struct fixture f = open_collection(sh_map_new, area, options);
    for (uint64_t i = 0; i < leaves * LEAF_KEYS; i++)
        CHECK_OK(put(&f, i * SPREAD));
    for (uint64_t i = 1; i < leaves * LEAF_KEYS; i += LEAF_KEYS)
        CHECK_OK(drop(&f, i * SPREAD));
    CHECK_OK(sh_commit(f.txn));
    return f;
}

static uint64_t first_of_leaf(size_t leaf)
{
    return (uint64_t)leaf * LEAF_KEYS * SPREAD;
}

static void finish_with_count(struct fixture *f, size_t expected)
{
    sh_cursor cursor;
    size_t seen = 0;
    size_t count;
    begin(f, 0);
    for (sh_status s = sh_map_first(f->txn, f->ref, &cursor); !s; s = sh_map_next(f->txn, &cursor))
        seen++;
    CHECK_OK(sh_map_count(f->txn, f->ref, &count));
    CHECK_EQUAL(expected, seen);
    CHECK_EQUAL(expected, count);
    finish(f);
}

/* ---- One transaction that stays open ---- */

enum { LEAVES = 8, FAR_KEYS = 700, BYSTANDERS = 40 };

/* Makes the tree two levels taller and then as it was. Idle transactions pile up meanwhile, so that
 * the work is done from every slot of the table of transactions. */
static void grow_and_shrink_far_away(const struct fixture *f)
{
    sh_txn *bystanders[BYSTANDERS];
    for (uint64_t i = 0; i < FAR_KEYS; i++) {
        if (i < BYSTANDERS)
            bystanders[i] = begin_txn(f->heap, 0);
        CHECK_OK(alone(f, put, first_of_leaf(LEAVES) + i * 37 % FAR_KEYS));
    }
    for (size_t i = 0; i < BYSTANDERS; i++)
        CHECK_OK(sh_abort(bystanders[i]));
    for (uint64_t i = 0; i < FAR_KEYS; i++)
        CHECK_OK(alone(f, drop, first_of_leaf(LEAVES) + i * 11 % FAR_KEYS));
    CHECK_OK(alone(f, get, first_of_leaf(1)));
}

enum stage { OPEN, PREPARED, REOPENED, STAGE_COUNT };

static void check_one_leaf_is_held(sh_area area, enum stage stage, bool inserts)
{
    struct fixture f = open_leaves(LEAVES, area, "lock-timeout=0");
    begin(&f, 0);
    CHECK_OK(inserts ? put(&f, 1) : drop(&f, 0));
    if (stage != OPEN)
        CHECK_OK(sh_prepare(f.txn, "one key"));
    if (stage == REOPENED) {
        CHECK_OK(sh_close(f.heap));
        f.heap = open_heap_in(f.dir, f.options);
        CHECK_OK(sh_resume_prepared(f.heap, "one key", &f.txn));
    }
    grow_and_shrink_far_away(&f);
    CHECK_STATUS(SH_TIMEOUT, alone(&f, get, 2));
    struct fixture counter = another(&f);
    CHECK_STATUS(SH_TIMEOUT, sh_map_count(counter.txn, counter.ref, &(size_t){0}));
    CHECK_OK(sh_abort(counter.txn));
    CHECK_OK(inserts ? sh_commit(f.txn) : sh_abort(f.txn));
    finish_with_count(&f, LEAVES * (LEAF_KEYS - 1) + inserts);
}

static void a_change_to_one_key_holds_up_only_its_leaf(void)
{
    for (unsigned i = 0; i < 2 * STAGE_COUNT; i++)
        check_one_leaf_is_held(SH_STABLE, (enum stage)(i / 2), i % 2);
    check_one_leaf_is_held(SH_VOLATILE, OPEN, true);
    check_one_leaf_is_held(SH_VOLATILE, PREPARED, false);
}

static void a_cursor_holds_up_only_the_leaves_that_it_has_seen(void)
{
    struct fixture f = open_leaves(LEAVES, SH_STABLE, "lock-timeout=0");
    sh_cursor cursor;
    begin(&f, 0);
    CHECK_OK(seek(&f, first_of_leaf(3) - SPREAD + 1, &cursor));
    CHECK_EQUAL(first_of_leaf(3), number_at(&cursor));
    grow_and_shrink_far_away(&f);
    CHECK_STATUS(SH_TIMEOUT, alone(&f, put, first_of_leaf(3) - SPREAD + 1));
    CHECK_STATUS(SH_TIMEOUT, alone(&f, put, first_of_leaf(3) - 1));
    CHECK_OK(alone(&f, put, first_of_leaf(4) + 1));
    CHECK_OK(sh_map_previous(f.txn, &cursor));
    CHECK_EQUAL(first_of_leaf(3) - SPREAD, number_at(&cursor));
    CHECK_OK(sh_commit(f.txn));
    finish_with_count(&f, LEAVES * (LEAF_KEYS - 1) + 1);
}

static void *get_first_key(void *f)
{
    CHECK_OK(alone(f, get, 0));
    return NULL;
}

static void waiting_for_a_leaf_holds_up_nothing(void)
{
    struct fixture f = open_leaves(LEAVES, SH_STABLE, "lock-timeout=30s");
    struct fixture writer = another(&f);
    CHECK_OK(put(&writer, 1));
    pthread_t reader = start_thread(get_first_key, &f);
    await_counter(f.heap, "lock.waits", 1);
    grow_and_shrink_far_away(&f);
    CHECK_EQUAL(1, counter_of(f.heap, "lock.waits"));
    CHECK_OK(sh_commit(writer.txn));
    join_thread(reader);
    finish_with_count(&f, LEAVES * (LEAF_KEYS - 1) + 1);
}

static void drop_leaf(const struct fixture *f, size_t leaf, size_t kept)
{
    for (uint64_t i = LEAF_KEYS; i-- > kept;)
        CHECK_STATUS(i == 1 ? SH_NOT_FOUND : SH_OK,
                     alone(f, drop, first_of_leaf(leaf) + i * SPREAD));
}

/* The held leaf would be merged with its neighbour, and then becomes the root. Its holder goes on
 * to split it or to empty it. */
static void the_tree_shrinks_around_a_held_leaf(void)
{
    for (unsigned i = 0; i < 4; i++) {
        bool splits = i & 1;
        bool commits = i & 2;
        struct fixture f = open_leaves(2, SH_STABLE, "lock-timeout=0");
        drop_leaf(&f, 0, 1);
        begin(&f, 0);
        CHECK_OK(put(&f, 1));
        drop_leaf(&f, 1, 0);
        CHECK_STATUS(SH_TIMEOUT, alone(&f, get, first_of_leaf(1)));
        for (uint64_t number = 0; number < (splits ? 100 : 2); number++)
            CHECK_OK(splits ? put(&f, number) : drop(&f, number));
        CHECK_OK(commits ? sh_commit(f.txn) : sh_abort(f.txn));
        finish_with_count(&f, commits ? 100 * splits : 1);
    }
}

static void what_an_aborted_child_missed_stays_missing(void)
{
    struct fixture f = open_leaves(LEAVES, SH_STABLE, "lock-timeout=0");
    begin(&f, 0);
    struct fixture child = f;
    child.txn = begin_child(f.txn);
    CHECK_STATUS(SH_NOT_FOUND, drop(&child, 1));
    CHECK_OK(put(&child, first_of_leaf(1) + 1));
    CHECK_OK(sh_abort(child.txn));
    CHECK_STATUS(SH_TIMEOUT, alone(&f, put, 1));
    CHECK_STATUS(SH_NOT_FOUND, alone(&f, get, first_of_leaf(1) + 1));
    CHECK_OK(alone(&f, put, first_of_leaf(2) + 1));

    child.txn = begin_child(f.txn);
    CHECK_OK(sh_map_count(child.txn, child.ref, &(size_t){0}));
    CHECK_OK(sh_abort(child.txn));
    CHECK_STATUS(SH_TIMEOUT, alone(&f, put, first_of_leaf(3) + 1));
    CHECK_OK(sh_commit(f.txn));
    finish_with_count(&f, LEAVES * (LEAF_KEYS - 1) + 1);
}

/* ---- Many of them ---- */

enum { CROWD = 300, SHARES = 32 };

static void prepare_as_number(sh_txn *txn, size_t number)
{
    char name[32];
    snprintf(name, sizeof name, "%zu", number);
    CHECK_OK(sh_prepare(txn, name));
}

/* Each has a leaf. The first few insert, and take all shares of the count but one. */
static void hundreds_of_prepared_writers_leave_the_rest_free(void)
{
    static struct fixture writers[CROWD];
    struct fixture f = open_leaves(CROWD + 1, SH_STABLE, "lock-timeout=0");
    for (size_t i = 0; i < CROWD; i++) {
        writers[i] = another(&f);
        CHECK_OK(put(&writers[i], first_of_leaf(i) + (i < SHARES - 1)));
        prepare_as_number(writers[i].txn, i);
    }
    for (uint64_t i = 0; i < FAR_KEYS; i++)
        CHECK_OK(alone(&f, put, first_of_leaf(CROWD + 1) + i));
    for (size_t i = 0; i < CROWD; i++)
        CHECK_OK(i == 0 ? sh_abort(writers[i].txn) : sh_commit(writers[i].txn));
    finish_with_count(&f, (CROWD + 1) * (LEAF_KEYS - 1) + FAR_KEYS + SHARES - 2);
}

/* Each also inserts in a child that aborts, and the last to commit counts its own key. */
static void hundreds_of_open_inserters_leave_the_rest_free(void)
{
    static struct fixture writers[CROWD];
    struct fixture f = open_leaves(CROWD + 1, SH_STABLE, "lock-timeout=0");
    for (size_t i = 0; i < CROWD; i++) {
        writers[i] = another(&f);
        struct fixture child = writers[i];
        if (i % 2)
            CHECK_OK(put(&writers[i], first_of_leaf(i) + 1));
        child.txn = begin_child(writers[i].txn);
        CHECK_OK(drop(&child, first_of_leaf(i)));
        CHECK_OK(sh_abort(child.txn));
        CHECK_OK(put(&writers[i], first_of_leaf(i) + 1));
    }
    for (uint64_t i = 0; i < FAR_KEYS; i++)
        CHECK_OK(alone(&f, put, first_of_leaf(CROWD + 1) + i));
    for (size_t i = 1; i < CROWD; i++)
        CHECK_OK(sh_commit(writers[i].txn));
    size_t count;
    CHECK_OK(sh_map_count(writers[0].txn, writers[0].ref, &count));
    CHECK_EQUAL((CROWD + 1) * (LEAF_KEYS - 1) + FAR_KEYS + CROWD, count);
    CHECK_OK(sh_commit(writers[0].txn));
    finish_with_count(&f, count);
}

static void a_commit_that_finds_every_share_in_doubt_says_so(void)
{
    struct fixture writers[SHARES];
    struct fixture f = open_leaves(SHARES + 1, SH_STABLE, "lock-timeout=0");
    for (size_t i = 0; i < SHARES; i++) {
        writers[i] = another(&f);
        CHECK_OK(put(&writers[i], first_of_leaf(i) + 1));
        prepare_as_number(writers[i].txn, i);
    }
    CHECK_STATUS(SH_TIMEOUT, alone(&f, put, first_of_leaf(SHARES) + 1));
    CHECK_MESSAGE("must be committed or aborted");
    for (size_t i = 0; i < SHARES; i++) {
        CHECK_OK(sh_commit(writers[i].txn));
        CHECK_OK(alone(&f, i % 2 ? drop : put, first_of_leaf(SHARES) + 1));
    }
    finish_with_count(&f, (SHARES + 1) * (LEAF_KEYS - 1) + SHARES);
}

/* ---- Racing threads ----
 *
 * The keys fall into ranges, and a root records how many each range has. The map grows
 * and empties by turns, so every kind of split and merge happens beside other transactions.
 */

enum { RACERS = 6, RANGES = 6, RANGE_KEYS = 120, TIDE = 150 };

struct racer {
    struct fixture f;
    pthread_t thread;
    struct prng prng;
    uint64_t round;
};

static size_t scan_range(const struct fixture *f, uint64_t range, bool forward)
{
    sh_cursor cursor;
    size_t seen = 0;
    sh_status status = seek(f, (range + !forward) * RANGE_KEYS, &cursor);
    if (!forward)
        status = sh_map_previous(f->txn, &cursor);
    for (; status == SH_OK && number_at(&cursor) / RANGE_KEYS == range; seen++)
        status = (forward ? sh_map_next : sh_map_previous)(f->txn, &cursor);
    return seen;
}

static uint64_t noted_size(sh_txn *txn, uint64_t range)
{
    char name[] = {(char)('a' + range), '\0'};
    uint64_t size = 0;
    sh_ref ref;
    if (sh_root_get(txn, SH_STABLE, name, &ref) == SH_OK && !sh_is_null(ref))
        sh_load(txn, &number_type, ref, 0, 1, &size);
    return size;
}

static void change_range(const struct fixture *f, struct racer *racer, uint64_t range)
{
    char name[] = {(char)('a' + range), '\0'};
    bool fills = racer->round / TIDE % 2 == 0;
    uint64_t change = 0;
    uint64_t at = prng_below(&racer->prng, RANGE_KEYS);
    for (uint64_t left = prng_below(&racer->prng, fills ? 12 : 60); left > 0; left--) {
        uint64_t number = range * RANGE_KEYS + (at + left) % RANGE_KEYS;
        if (fills ? get(f, number) == SH_NOT_FOUND && put(f, number) == SH_OK
                  : drop(f, number) == SH_OK)
            change += fills ? 1 : UINT64_MAX;
    }
    sh_root_set(f->txn, SH_STABLE, name, box(f->txn, noted_size(f->txn, range) + change));
}

/* Whatever is seen first must still hold when those counts are read. */
static void check_sizes(const struct fixture *f, struct racer *racer, uint64_t range)
{
    bool counts_all = prng_below(&racer->prng, 4) == 0;
    size_t seen = 0;
    if (counts_all)
        sh_map_count(f->txn, f->ref, &seen);
    else
        seen = scan_range(f, range, prng_below(&racer->prng, 2));
    sched_yield();
    uint64_t noted = 0;
    for (uint64_t i = 0; i < RANGES; i++)
        noted += counts_all || i == range ? noted_size(f->txn, i) : 0;
    if (sh_txn_status(f->txn) == SH_OK)
        CHECK_EQUAL(noted, seen);
}

static sh_status race_once(sh_txn *txn, void *arg)
{
    struct racer *racer = arg;
    struct fixture f = racer->f;
    f.txn = txn;
    sh_root_get(txn, f.area, COLLECTION_ROOT, &f.ref);
    for (uint64_t left = 1 + prng_below(&racer->prng, 2); left > 0; left--) {
        uint64_t range = prng_below(&racer->prng, RANGES);
        uint64_t kind = prng_below(&racer->prng, 6);
        if (kind == 0 && sh_begin_child(txn, &f.txn) != SH_OK)
            break;
        (kind < 4 ? change_range : check_sizes)(&f, racer, range);
        if (kind == 0)
            (prng_below(&racer->prng, 2) ? sh_abort : sh_commit)(f.txn);
        f.txn = txn;
        sched_yield();
    }
    return prng_below(&racer->prng, 8) == 0 ? SH_NOT_FOUND : SH_OK;
}

static void *race(void *arg)
{
    struct racer *racer = arg;
    for (uint64_t end = test_setting("STABLEHEAP_TEST_TRANSACTIONS", 4 * TIDE / TEST_THINNING);
         racer->round < end; racer->round++) {
        sh_status status = sh_transact(racer->f.heap, SH_NO_SYNC, race_once, racer);
        if (status != SH_NOT_FOUND)
            CHECK_OK(status);
    }
    return NULL;
}

static void check_race(sh_area area, size_t idle_readers)
{
    struct fixture f = open_collection(sh_map_new, area, "lock-timeout=60s");
    struct racer racers[RACERS];
    sh_txn *idle[BYSTANDERS];
    CHECK_OK(sh_commit(f.txn));
    for (size_t i = 0; i < idle_readers; i++)
        idle[i] = another(&f).txn;
    for (size_t i = 0; i < RACERS; i++) {
        racers[i] = (struct racer){.f = f, .prng = prng_start(i)};
        racers[i].thread = start_thread(race, &racers[i]);
    }
    for (size_t i = 0; i < RACERS; i++)
        join_thread(racers[i].thread);
    for (size_t i = 0; i < idle_readers; i++)
        CHECK_OK(sh_abort(idle[i]));

    size_t noted = 0;
    begin(&f, 0);
    for (uint64_t i = 0; i < RANGES; i++)
        noted += noted_size(f.txn, i);
    CHECK_OK(sh_commit(f.txn));
    finish_with_count(&f, noted);
}

/* With idle readers, some of the racers have their locks found through the index. */
static void racing_splits_and_merges_show_no_phantom(void)
{
    check_race(SH_STABLE, 0);
    check_race(SH_STABLE, 14);
    check_race(SH_VOLATILE, BYSTANDERS);
}

/* ---- Vectors ---- */

enum { CHUNK_SLOTS = 1536 };

static sh_status push(const struct fixture *f, uint64_t number)
{
    return sh_vector_push(f->txn, f->ref, box(f->txn, number));
}

static sh_status pop(const struct fixture *f, uint64_t unused)
{
    (void)unused;
    return sh_vector_pop(f->txn, f->ref, &(sh_ref){0});
}

static sh_status read_element(const struct fixture *f, uint64_t index)
{
    return sh_vector_get(f->txn, f->ref, index, &(sh_ref){0});
}

static sh_status set_element(const struct fixture *f, uint64_t index)
{
    return sh_vector_set(f->txn, f->ref, index, box(f->txn, 7));
}

static struct fixture open_vector(size_t count)
{
    struct fixture f = open_collection(sh_vector_new, SH_STABLE, "lock-timeout=0");
    for (size_t i = 0; i < count; i++)
        CHECK_OK(push(&f, 0));
    CHECK_OK(sh_commit(f.txn));
    begin(&f, 0);
    return f;
}

static void using_one_element_holds_up_only_its_chunk(void)
{
    for (int writes = 0; writes < 2; writes++) {
        struct fixture f = open_vector(CHUNK_SLOTS + 1);
        CHECK_OK(writes ? set_element(&f, 0) : read_element(&f, 0));
        struct fixture other = another(&f);
        for (size_t i = 0; i < 3 * (size_t)CHUNK_SLOTS; i++)
            CHECK_OK(push(&other, 0));
        CHECK_OK(sh_commit(other.txn));
        CHECK_OK(alone(&f, pop, 0));
        CHECK_OK(alone(&f, set_element, CHUNK_SLOTS));
        CHECK_STATUS(SH_TIMEOUT, alone(&f, set_element, 1));
        CHECK_STATUS(writes ? SH_TIMEOUT : SH_OK, alone(&f, read_element, 1));
        finish(&f);
    }
}

static void a_reader_of_many_elements_locks_the_vector(void)
{
    struct fixture f = open_vector(CHUNK_SLOTS + 1);
    for (size_t i = 0; i < 256; i++)
        CHECK_OK(read_element(&f, i));
    CHECK_OK(alone(&f, push, 0));
    CHECK_OK(read_element(&f, 0));
    CHECK_STATUS(SH_TIMEOUT, alone(&f, push, 0));
    finish(&f);
}

/* Three elements fill the smallest chunk, so a push would move them. */
static void an_element_in_use_is_neither_moved_nor_popped(void)
{
    for (int writes = 0; writes < 2; writes++) {
        struct fixture f = open_vector(3);
        CHECK_OK(writes ? set_element(&f, 2) : read_element(&f, 2));
        CHECK_STATUS(SH_TIMEOUT, alone(&f, push, 0));
        CHECK_STATUS(SH_TIMEOUT, alone(&f, pop, 0));
        finish(&f);
    }
}

static void an_index_that_a_child_found_out_of_range_stays_so(void)
{
    struct fixture f = open_vector(1);
    struct fixture child = f;
    child.txn = begin_child(f.txn);
    CHECK_STATUS(SH_INVALID, read_element(&child, 1));
    CHECK_OK(sh_abort(child.txn));
    CHECK_STATUS(SH_TIMEOUT, alone(&f, push, 0));
    finish(&f);
}

int main(int argc, char **argv)
{
    static const struct test tests[] = {
        TEST(a_change_to_one_key_holds_up_only_its_leaf),
        TEST(a_cursor_holds_up_only_the_leaves_that_it_has_seen),
        TEST(waiting_for_a_leaf_holds_up_nothing),
        TEST(the_tree_shrinks_around_a_held_leaf),
        TEST(what_an_aborted_child_missed_stays_missing),
        TEST(hundreds_of_prepared_writers_leave_the_rest_free),
        TEST(hundreds_of_open_inserters_leave_the_rest_free),
        TEST(a_commit_that_finds_every_share_in_doubt_says_so),
        TEST(racing_splits_and_merges_show_no_phantom),
        TEST(using_one_element_holds_up_only_its_chunk),
        TEST(a_reader_of_many_elements_locks_the_vector),
        TEST(an_element_in_use_is_neither_moved_nor_popped),
        TEST(an_index_that_a_child_found_out_of_range_stays_so),
    };
    return RUN_TESTS(argc, argv, tests);
}
