/* Named roots: what they keep, how they are listed, and long or damaged chains of them. */
#include "support/heap.h"
#include "support/threads.h"

#include "api/engine.h"
#include "base/alloc.h"
#include "base/crc.h"
#include "txn/roots.h"

#include <stdlib.h>

static void only_what_a_stable_root_reaches_survives_a_restart(void)
{
    sh_heap *heap = open_heap(NULL);
    commit_list(heap, SH_VOLATILE, "list", 1, 3);
    sh_txn *txn = begin_txn(heap, 0);
    CHECK(sh_is_null(get_root(txn, SH_STABLE, "list")));
    sh_ref tail = read_node(txn, get_root(txn, SH_VOLATILE, "list"))->next;
    CHECK_OK(sh_root_set(txn, SH_STABLE, "list", tail));
    CHECK_OK(sh_commit(txn));
    check_root_list(heap, SH_VOLATILE, "list", 1, 3);
    heap = reopen_heap(heap, NULL);
    check_root_list(heap, SH_VOLATILE, "list", 0, 0);
    check_root_list(heap, SH_STABLE, "list", 2, 2);
    close_heap(heap);
}

enum { MANY_ROOTS = 6000 }; /* enough that many share a bucket */

static sh_status expect_odd_name(const char *name, void *next)
{
    CHECK_EQUAL(*(long *)next, strtol(name, NULL, 10));
    *(long *)next += 2;
    return SH_OK;
}

static void set_numbered_roots(sh_heap *heap, sh_area area, bool removes)
{
    sh_txn *txn = begin_txn(heap, 0);
    for (int i = 0; i < MANY_ROOTS; i += removes ? 2 : 1) {
        char name[16];
        snprintf(name, sizeof name, "%05d", i);
        check_list(txn, get_root(txn, area, name), i, removes);
        CHECK_OK(sh_root_set(txn, area, name, new_list(txn, i, !removes)));
    }
    CHECK_OK(sh_commit(txn));
}

static void null_removes_a_root_and_the_rest_are_listed_in_order(void)
{
    sh_heap *heap = open_heap(NULL);
    for (sh_area area = SH_STABLE; area <= SH_VOLATILE; area++) {
        long next = 1;
        set_numbered_roots(heap, area, false);
        set_numbered_roots(heap, area, true);
        sh_txn *txn = begin_txn(heap, SH_READ_ONLY);
        CHECK_OK(sh_list_roots(txn, area, expect_odd_name, &next));
        CHECK_EQUAL(MANY_ROOTS + 1, next);
        CHECK_OK(sh_commit(txn));
    }
    close_heap(heap);
}

enum { CHAIN_LINKS = 7, LISTING_ALLOCATIONS_MAX = 200 };

static unsigned listing_allocations;

static bool listing_is_too_long(void)
{
    return ++listing_allocations > LISTING_ALLOCATIONS_MAX;
}

/* Sets roots that all fall in the first bucket, and gives the links of its chain. */
static void make_chain(sh_heap *heap, sh_txn *txn, sh_ref links[CHAIN_LINKS])
{
    for (unsigned number = 0, count = 0; count < CHAIN_LINKS; number++) {
        char name[16];
        size_t length = (size_t)snprintf(name, sizeof name, "%u", number);
        if (crc_extend(0, name, length) % ROOT_BUCKETS == 0)
            CHECK_OK(sh_root_set(txn, SH_STABLE, name, new_node(txn, count++, SH_NULL)));
    }
    CHECK_OK(sh_load(txn, &sh_ref_type, (sh_ref){heap->heap->anchor}, 0, 1, links));
    for (size_t i = 1; i < CHAIN_LINKS; i++) {
        struct root root;
        CHECK_OK(sh_load(txn, &root_type, links[i - 1], 0, 1, &root));
        links[i] = root.next;
    }
}

static void a_cycle_of_roots_is_refused_quickly(void)
{
    sh_heap *heap = open_heap("background=off");
    for (size_t back_to = 0; back_to < CHAIN_LINKS; back_to++) {
        sh_txn *txn = begin_txn(heap, SH_LOCK_HEAP);
        sh_ref links[CHAIN_LINKS];
        size_t count = 0;
        make_chain(heap, txn, links);
        CHECK_OK(sh_list_roots(txn, SH_STABLE, count_name, &count));
        CHECK_EQUAL(CHAIN_LINKS, count);

        struct root *last = access_write(txn, &root_type, links[CHAIN_LINKS - 1]);
        CHECK(last);
        last->next = links[back_to];
        listing_allocations = 0;
        alloc_should_fail = listing_is_too_long;
        sh_status status = sh_list_roots(txn, SH_STABLE, count_name, &count);
        alloc_should_fail = NULL;
        CHECK_STATUS(SH_CORRUPT, status);
        CHECK_MESSAGE("has a cycle");
        CHECK_OK(sh_abort(txn));
    }
    close_heap(heap);
}

/* ---- A long chain, as every bucket has once there are 200,000 roots ---- */

enum { LONG_CHAIN = 100 };

static char chain_names[LONG_CHAIN][16];

static void name_long_chain(void)
{
    for (unsigned number = 0, count = 0; count < LONG_CHAIN; number++) {
        char *name = chain_names[count];
        size_t length = (size_t)snprintf(name, sizeof *chain_names, "%u", number);
        count += crc_extend(0, name, length) % ROOT_BUCKETS == 0;
    }
}

static void set_chained(sh_txn *txn, sh_area area, size_t which, int64_t value)
{
    CHECK_OK(sh_root_set(txn, area, chain_names[which], new_list(txn, value, value != 0)));
}

static sh_status count_lock(lock_key_t key, enum lock_mode mode, void *count)
{
    (void)key;
    (void)mode;
    ++*(size_t *)count;
    return SH_OK;
}

/* Each link that a transaction reads is locked, so its locks count them. */
static void commit_with_few_locks(sh_txn *txn)
{
    size_t locks = 0;
    CHECK_OK(locker_visit(txn->txn->locker, count_lock, &locks));
    CHECK(locks <= 12);
    CHECK_OK(sh_commit(txn));
}

static void a_call_reads_few_links_of_a_long_chain(void)
{
    name_long_chain();
    sh_heap *heap = open_heap("gc=manual,gc-stress=off");
    for (sh_area area = SH_STABLE; area <= SH_VOLATILE; area++) {
        for (size_t i = 0; i < 3 * (size_t)LONG_CHAIN; i++) {
            size_t which = i * 37 % LONG_CHAIN;
            size_t pass = i / LONG_CHAIN;
            sh_txn *txn = begin_txn(heap, SH_NO_SYNC);
            sh_txn *child = begin_child(txn);
            set_chained(child, area, which, 0);
            CHECK_OK(sh_abort(child));
            check_list(txn, get_root(txn, area, chain_names[which]), (int64_t)pass, pass > 0);
            set_chained(txn, area, which, (int64_t)(pass + 1) % 3);
            commit_with_few_locks(txn);
        }
    }
    close_heap(heap);
}

struct chain_model {
    int64_t values[LONG_CHAIN]; /* 0 if unset */
};

static void check_chained(sh_txn *txn, sh_area area, const struct chain_model *model, size_t which)
{
    int64_t value = model->values[which];
    check_list(txn, get_root(txn, area, chain_names[which]), value, value != 0);
}

/* Sets, removes and reads a few roots, in children that go three deep. */
static void change_chain(sh_heap *heap, sh_txn *top, sh_area area, struct chain_model *model,
                         struct prng *prng)
{
    sh_txn *txns[4] = {top};
    struct chain_model saved[COUNT_OF(txns)];
    size_t depth = 0;
    for (uint64_t left = prng_below(prng, 30); left > 0 || depth > 0; left -= left > 0) {
        uint64_t kind = left > 0 ? prng_below(prng, 12) : prng_below(prng, 2);
        size_t which = prng_below(prng, LONG_CHAIN);
        bool done;
        if (kind < 2 && depth > 0) {
            CHECK_OK(kind == 0 ? sh_abort(txns[depth]) : sh_commit(txns[depth]));
            *model = kind == 0 ? saved[depth] : *model;
            depth--;
        } else if (kind < 4 && depth + 1 < COUNT_OF(txns)) {
            txns[depth + 1] = begin_child(txns[depth]);
            saved[++depth] = *model;
        } else if (kind == 4) {
            CHECK_OK(sh_collect_step(heap, &done));
        } else {
            check_chained(txns[depth], area, model, which);
            model->values[which] = kind < 8 ? 0 : (int64_t)left;
            set_chained(txns[depth], area, which, model->values[which]);
        }
    }
}

static void a_long_chain_follows_aborts_prepares_and_collections(void)
{
    name_long_chain();
    struct prng prng = prng_start(0);
    sh_heap *heap = open_heap("gc=manual");
    struct chain_model committed[2] = {0};
    for (int round = 0; round < 1200 / TEST_THINNING; round++) {
        sh_area area = (sh_area)prng_below(&prng, 2);
        struct chain_model model = committed[area];
        sh_txn *txn = begin_txn(heap, SH_NO_SYNC | (prng_below(&prng, 4) ? 0 : SH_LOCK_HEAP));
        if (prng_below(&prng, 40) == 0)
            CHECK_OK(sh_collect_start(heap));
        change_chain(heap, txn, area, &model, &prng);
        if (prng_below(&prng, 30) == 0)
            CHECK_OK(sh_prepare(txn, "chain"));
        bool commits = prng_below(&prng, 3);
        CHECK_OK(commits ? sh_commit(txn) : sh_abort(txn));
        committed[area] = commits ? model : committed[area];

        txn = begin_txn(heap, SH_READ_ONLY);
        for (size_t i = prng_below(&prng, 4) ? LONG_CHAIN : 0; i < LONG_CHAIN; i++)
            check_chained(txn, area, &committed[area], i);
        CHECK_OK(sh_commit(txn));
    }
    close_heap(heap);
}

static void *read_long_chain(void *heap)
{
    for (size_t i = 0; i < LONG_CHAIN; i++)
        check_root_list(heap, SH_STABLE, chain_names[i], (int64_t)i + 1, 1);
    return NULL;
}

static void readers_share_a_long_chain_while_it_moves(void)
{
    name_long_chain();
    sh_heap *heap = open_heap(NULL);
    sh_txn *txn = begin_txn(heap, 0);
    for (size_t i = 0; i < LONG_CHAIN; i++)
        set_chained(txn, SH_STABLE, i, (int64_t)i + 1);
    CHECK_OK(sh_commit(txn));
    for (int round = 0; round < 5; round++) {
        heap = reopen_heap(heap, NULL);
        pthread_t readers[] = {start_thread(read_long_chain, heap),
                               start_thread(read_long_chain, heap)};
        CHECK_OK(sh_collect(heap));
        join_thread(readers[0]);
        join_thread(readers[1]);
    }
    close_heap(heap);
}

int main(int argc, char **argv)
{
    static const struct test tests[] = {
        TEST(only_what_a_stable_root_reaches_survives_a_restart),
        TEST(null_removes_a_root_and_the_rest_are_listed_in_order),
        TEST(a_cycle_of_roots_is_refused_quickly),
        TEST(a_call_reads_few_links_of_a_long_chain),
        TEST(a_long_chain_follows_aborts_prepares_and_collections),
        TEST(readers_share_a_long_chain_while_it_moves),
    };
    return RUN_TESTS(argc, argv, tests);
}
