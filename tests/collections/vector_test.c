/* The vector through the public calls: against a model, at each height, misused, and shared. */
#include "collections/fixture.h"
#include "support/threads.h"

#include "txn/access.h"

enum { CHUNK_SLOTS = 1536 };

/* As docs/collections-format.md gives it. */
struct stored_vector {
    sh_ref root;
    uint64_t count, height;
};

static struct fixture open_vector(sh_area area)
{
    return open_collection(sh_vector_new, area, NULL);
}

static size_t count_of(const struct fixture *f)
{
    size_t count = 0;
    CHECK_OK(sh_vector_count(f->txn, f->ref, &count));
    return count;
}

static uint64_t number_at(const struct fixture *f, size_t index)
{
    sh_ref value;
    CHECK_OK(sh_vector_get(f->txn, f->ref, index, &value));
    return unbox(f->txn, value);
}

static struct stored_vector stored(const struct fixture *f)
{
    struct stored_vector vector;
    CHECK_OK(sh_load(f->txn, &sh_vector_type, f->ref, 0, 1, &vector));
    return vector;
}

/* ---- The model ---- */

enum { MODEL_MAX = 4 * CHUNK_SLOTS, MODEL_ROUNDS = 40 };

struct contents {
    uint64_t values[MODEL_MAX];
    size_t count;
};

static void model_resize(const struct fixture *f, struct contents *now, size_t count,
                         struct prng *prng)
{
    while (now->count != count) {
        sh_ref value;
        if (now->count < count) {
            now->values[now->count] = prng_below(prng, 100);
            CHECK_OK(sh_vector_push(f->txn, f->ref, box(f->txn, now->values[now->count++])));
        } else {
            CHECK_OK(sh_vector_pop(f->txn, f->ref, &value));
            CHECK_EQUAL(now->values[--now->count], unbox(f->txn, value));
        }
        if (now->count > 0 && prng_below(prng, 4) == 0) {
            size_t index = prng_below(prng, now->count);
            CHECK_EQUAL(now->values[index], number_at(f, index));
            now->values[index] = prng_below(prng, 100);
            CHECK_OK(sh_vector_set(f->txn, f->ref, index, box(f->txn, now->values[index])));
        }
    }
}

static void run_model(sh_area area)
{
    static struct contents now;
    static struct contents committed;
    struct fixture f = open_vector(area);
    struct prng prng = prng_start(area);
    for (size_t round = 0; round < MODEL_ROUNDS; round++) {
        model_resize(&f, &now, prng_below(&prng, round % 4 ? MODEL_MAX : 8), &prng);
        if (prng_below(&prng, 4) == 0) {
            CHECK_OK(sh_abort(f.txn));
            now = committed;
        } else {
            CHECK_OK(sh_commit(f.txn));
            committed = now;
        }
        disturb(&f, &prng);
        begin(&f, prng_below(&prng, 2) ? SH_LOCK_HEAP : 0);
        CHECK_EQUAL(now.count, count_of(&f));
        for (size_t i = 0; i < now.count; i++)
            CHECK_EQUAL(now.values[i], number_at(&f, i));
    }
    finish(&f);
}

static void stable_vector_follows_the_model(void)
{
    run_model(SH_STABLE);
}

static void volatile_vector_follows_the_model(void)
{
    run_model(SH_VOLATILE);
}

/* A transaction remembers the top of the vector that it read last. */
static void gets_follow_other_vectors_children_and_a_flip(void)
{
    struct fixture first = open_collection(sh_vector_new, SH_STABLE, "gc=manual");
    struct fixture second = first;
    CHECK_OK(sh_vector_new(second.txn, &second.ref));
    CHECK_OK(sh_vector_push(first.txn, first.ref, box(first.txn, 1)));
    CHECK_OK(sh_vector_push(second.txn, second.ref, box(second.txn, 2)));
    CHECK_EQUAL(1, number_at(&first, 0));
    CHECK_EQUAL(2, number_at(&second, 0));
    CHECK_OK(sh_commit(first.txn));

    begin(&first, 0);
    CHECK_EQUAL(1, number_at(&first, 0));
    struct fixture child = first;
    child.txn = begin_child(first.txn);
    CHECK_OK(sh_vector_set(child.txn, child.ref, 0, box(child.txn, 3)));
    for (size_t i = 0; i < CHUNK_SLOTS; i++)
        CHECK_OK(sh_vector_push(child.txn, child.ref, SH_NULL));
    CHECK_EQUAL(3, number_at(&child, 0));
    CHECK_OK(sh_abort(child.txn));
    CHECK_EQUAL(1, number_at(&first, 0));
    CHECK_OK(sh_collect_start(first.heap));
    CHECK_EQUAL(1, number_at(&first, 0));
    sh_ref value;
    check_doomed(&first, SH_INVALID, sh_vector_get(first.txn, first.ref, 1, &value));
    finish(&first);
}

/* ---- Size ---- */

static uint64_t sparse_number(size_t index)
{
    return index % 509 == 0 ? index + 1 : 0;
}

/* Three levels take over two million calls, so a thinned run makes do with two. */
static void vector_grows_to_three_levels_and_back(void)
{
    const size_t height = TEST_THINNING == 1 ? 3 : 2;
    const size_t count = (size_t)CHUNK_SLOTS * (height == 3 ? CHUNK_SLOTS + 2 : 4);
    struct fixture f = open_vector(SH_VOLATILE);
    CHECK_OK(sh_commit(f.txn));
    begin(&f, SH_LOCK_HEAP);
    for (size_t i = 0; i < count; i++)
        CHECK_OK(sh_vector_push(f.txn, f.ref, box(f.txn, sparse_number(i))));
    CHECK_EQUAL(height, stored(&f).height);
    for (size_t i = 0; i < count; i += 509)
        CHECK_EQUAL(sparse_number(i), number_at(&f, i));
    sh_ref value;
    for (size_t i = count; i-- > 0;) {
        CHECK_OK(sh_vector_pop(f.txn, f.ref, &value));
        CHECK_EQUAL(sparse_number(i), unbox(f.txn, value));
    }
    value = f.ref;
    CHECK_STATUS(SH_NOT_FOUND, sh_vector_pop(f.txn, f.ref, &value));
    CHECK(sh_is_null(value));
    CHECK_EQUAL(1, stored(&f).height);
    CHECK_EQUAL(3, sh_count(f.txn, stored(&f).root));
    finish(&f);
}

static uint64_t live_bytes(struct fixture *f)
{
    CHECK_OK(sh_commit(f->txn));
    CHECK_OK(sh_collect(f->heap));
    uint64_t bytes = counter_of(f->heap, "stable.bytes");
    begin(f, 0);
    return bytes;
}

static void popping_lets_go_of_values_and_chunks(void)
{
    enum { CHUNKS = 40, VALUE_BYTES = 200000 };
    struct fixture f = open_vector(SH_STABLE);
    sh_ref value;
    for (size_t i = 0; i < (size_t)CHUNKS * CHUNK_SLOTS; i++)
        CHECK_OK(sh_vector_push(f.txn, f.ref, SH_NULL));
    CHECK(sh_new(f.txn, &sh_byte_type, VALUE_BYTES, &value));
    CHECK_OK(sh_vector_set(f.txn, f.ref, CHUNK_SLOTS + 1, value));
    uint64_t full_bytes = live_bytes(&f);
    for (size_t count = count_of(&f); count > CHUNK_SLOTS + 1; count--)
        CHECK_OK(sh_vector_pop(f.txn, f.ref, &value));
    CHECK(live_bytes(&f) + VALUE_BYTES + sizeof value * CHUNK_SLOTS * (CHUNKS - 5) < full_bytes);
    finish(&f);
}

/* ---- Misuse ---- */

static void turn_read_only(struct fixture *f)
{
    CHECK_OK(sh_commit(f->txn));
    begin(f, SH_READ_ONLY);
}

static void bad_arguments_doom_the_transaction(void)
{
    const sh_ref wild = {UINT64_MAX};
    struct fixture f = open_vector(SH_STABLE);
    sh_ref value = f.ref;
    size_t count = 1;
    CHECK(sh_is_type(f.txn, &sh_vector_type, f.ref));
    CHECK_OK(sh_vector_push(f.txn, f.ref, box(f.txn, 7)));
    CHECK_OK(sh_commit(f.txn));
    begin(&f, 0);
    CHECK_STATUS(SH_INVALID, sh_vector_push(NULL, f.ref, SH_NULL));
    check_doomed(&f, SH_INVALID, sh_vector_get(f.txn, f.ref, 1, &value));
    CHECK(sh_is_null(value));
    check_doomed(&f, SH_INVALID, sh_vector_set(f.txn, f.ref, SIZE_MAX, SH_NULL));
    check_doomed(&f, SH_INVALID, sh_vector_set(f.txn, f.ref, 0, wild));
    check_doomed(&f, SH_INVALID, sh_vector_push(f.txn, f.ref, wild));
    check_doomed(&f, SH_INVALID, sh_vector_new(f.txn, NULL));
    check_doomed(&f, SH_INVALID, sh_vector_get(f.txn, f.ref, 0, NULL));
    check_doomed(&f, SH_INVALID, sh_vector_pop(f.txn, f.ref, NULL));
    check_doomed(&f, SH_INVALID, sh_vector_count(f.txn, f.ref, NULL));
    check_doomed(&f, SH_INVALID, sh_vector_count(f.txn, SH_NULL, &count));
    CHECK_EQUAL(0, count);
    check_doomed(&f, SH_TYPE_MISMATCH, sh_vector_push(f.txn, box(f.txn, 1), SH_NULL));
    turn_read_only(&f);
    check_doomed(&f, SH_INVALID, sh_vector_push(f.txn, f.ref, SH_NULL));
    turn_read_only(&f);
    check_doomed(&f, SH_INVALID, sh_vector_set(f.txn, f.ref, 0, SH_NULL));
    turn_read_only(&f);
    check_doomed(&f, SH_INVALID, sh_vector_pop(f.txn, f.ref, &value));
    turn_read_only(&f);
    check_doomed(&f, SH_INVALID, sh_vector_new(f.txn, &value));
    CHECK_EQUAL(1, count_of(&f));
    CHECK_EQUAL(7, number_at(&f, 0));
    finish(&f);
}

static void headers_are_not_for_a_program_to_write(void)
{
    struct fixture f = open_vector(SH_STABLE);
    const struct stored_vector empty = {0};
    CHECK_OK(sh_vector_push(f.txn, f.ref, box(f.txn, 7)));
    CHECK_OK(sh_commit(f.txn));
    begin(&f, 0);
    check_doomed(&f, SH_INVALID, sh_store(f.txn, &sh_vector_type, f.ref, 0, 1, &empty));
    CHECK(!sh_write(f.txn, &sh_vector_type, f.ref));
    CHECK_MESSAGE("only by the sh_vector_ calls");
    check_doomed(&f, SH_INVALID, sh_txn_status(f.txn));

    sh_ref map;
    CHECK_OK(sh_map_new(f.txn, &map));
    CHECK(!sh_write(f.txn, &sh_map_type, map));
    CHECK_MESSAGE("only by the sh_map_ calls");
    check_doomed(&f, SH_INVALID, sh_txn_status(f.txn));
    CHECK(!sh_new(f.txn, &sh_map_type, 2, &map) && sh_is_null(map));
    check_doomed(&f, SH_INVALID, sh_txn_status(f.txn));
    CHECK(!sh_new(NULL, &sh_vector_type, 1, NULL));
    CHECK_EQUAL(7, number_at(&f, 0));
    finish(&f);
}

static void damaged_header_is_corrupt(void)
{
    static const uint64_t counts[] = {1, 100, CHUNK_SLOTS + 1, 1, 2, UINT64_MAX};
    static const uint64_t heights[] = {0, 1, 1, 4, 5, 4};
    struct fixture f = open_vector(SH_STABLE);
    for (size_t i = 0; i < 4 * sizeof counts / sizeof *counts; i++) {
        sh_ref value;
        CHECK_OK(sh_vector_push(f.txn, f.ref, SH_NULL));
        struct stored_vector vector = {stored(&f).root, counts[i / 4], heights[i / 4]};
        CHECK_OK(access_store(f.txn, &sh_vector_type, f.ref, 0, 1, &vector));
        if (i % 4 == 0)
            sh_vector_get(f.txn, f.ref, vector.count - 1, &value);
        else if (i % 4 == 1)
            sh_vector_pop(f.txn, f.ref, &value);
        else if (i % 4 == 2)
            sh_vector_set(f.txn, f.ref, vector.count - 1, SH_NULL);
        else
            sh_vector_push(f.txn, f.ref, SH_NULL);
        check_doomed(&f, SH_CORRUPT, sh_txn_status(f.txn));
    }
    finish(&f);
}

/* ---- Sharing ---- */

enum { PUSHERS = 4, PUSHES = 1000 };

static sh_status push_own_index(sh_txn *txn, void *arg)
{
    (void)arg;
    sh_ref vector;
    size_t count;
    sh_root_get(txn, SH_STABLE, COLLECTION_ROOT, &vector);
    sh_vector_count(txn, vector, &count);
    return sh_vector_push(txn, vector, box(txn, count));
}

static void *run_pusher(void *heap)
{
    for (size_t i = 0; i < PUSHES; i++)
        CHECK_OK(sh_transact(heap, SH_NO_SYNC, push_own_index, NULL));
    return NULL;
}

static void concurrent_pushes_are_serial(void)
{
    struct fixture f = open_vector(SH_STABLE);
    pthread_t threads[PUSHERS];
    CHECK_OK(sh_commit(f.txn));
    for (size_t i = 0; i < PUSHERS; i++)
        threads[i] = start_thread(run_pusher, f.heap);
    for (size_t i = 0; i < PUSHERS; i++)
        join_thread(threads[i]);
    begin(&f, 0);
    CHECK_EQUAL(PUSHERS * PUSHES, count_of(&f));
    for (size_t i = 0; i < (size_t)PUSHERS * PUSHES; i++)
        CHECK_EQUAL(i, number_at(&f, i));
    finish(&f);
}

int main(int argc, char **argv)
{
    static const struct test tests[] = {
        TEST(stable_vector_follows_the_model),
        TEST(volatile_vector_follows_the_model),
        TEST(vector_grows_to_three_levels_and_back),
        TEST(popping_lets_go_of_values_and_chunks),
        TEST(bad_arguments_doom_the_transaction),
        TEST(headers_are_not_for_a_program_to_write),
        TEST(damaged_header_is_corrupt),
        TEST(concurrent_pushes_are_serial),
        TEST(gets_follow_other_vectors_children_and_a_flip),
    };
    return RUN_TESTS(argc, argv, tests);
}
