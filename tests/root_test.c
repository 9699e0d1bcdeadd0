/* Named roots: what they keep, how they are listed, and a damaged chain of them. */
#include "support/heap.h"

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

int main(int argc, char **argv)
{
    static const struct test tests[] = {
        TEST(only_what_a_stable_root_reaches_survives_a_restart),
        TEST(null_removes_a_root_and_the_rest_are_listed_in_order),
        TEST(a_cycle_of_roots_is_refused_quickly),
    };
    return RUN_TESTS(argc, argv, tests);
}
