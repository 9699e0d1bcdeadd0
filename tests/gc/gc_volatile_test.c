/* The volatile collector, and what it agrees with the stable one and the tracker. */
#include "gc/fixture.h"
#include "gc/spy.h"
#include "gc/state.h"
#include "heap/volatile.h"

enum { WEB = 2000, LIST = 1000, BLOB_BYTES = 50000, EMPTY_BYTES = 20 * KIB };

static void commit_volatile_blob(sh_heap *heap, const char *root, uint64_t salt)
{
    sh_txn *txn = begin_txn(heap, 0);
    CHECK_OK(sh_root_set(txn, SH_VOLATILE, root, new_blob(txn, BLOB_BYTES, salt)));
    CHECK_OK(sh_commit(txn));
}

/* Enough that whatever memory the collector has let go of is written over. */
static void collect_and_reuse(sh_heap *heap)
{
    for (uint64_t round = 0; round < 4; round++) {
        collect_volatiles(heap);
        for (uint64_t i = 0; i < 8; i++)
            commit_volatile_blob(heap, "filler", i);
        commit_list(heap, SH_VOLATILE, "filler", -LIST, LIST);
    }
    CHECK_OK(sh_verify(heap));
}

static uint64_t mapped_bytes(const struct volatile_area *area)
{
    const struct chunk *lists[] = {area->chunks, area->retired, area->spare};
    uint64_t size_bytes = 0;
    for (size_t i = 0; i < COUNT_OF(lists); i++)
        for (const struct chunk *chunk = lists[i]; chunk; chunk = chunk->next)
            size_bytes += chunk->mirror.size_bytes;
    return size_bytes;
}

static void starts_by_itself_stays_level_and_writes_no_log(void)
{
    insist_on("gc-stress=off");
    sh_heap *heap = open_heap("background=off");
    commit_list(heap, SH_VOLATILE, "list", 0, LIST);
    for (uint64_t i = 0; i < 100 * MIB / BLOB_BYTES; i++) {
        commit_volatile_blob(heap, "blob", i);
        CHECK(counter_of(heap, "volatile.bytes") < 5 * MIB);
        CHECK(mapped_bytes(heap->heap->volatiles) < 24 * MIB);
    }
    CHECK(counter_of(heap, "gc.volatile_collections") > 20);
    CHECK(heap->heap->volatiles->entries.count < 2 * (size_t)LIST);
    uint64_t log_bytes = counter_of(heap, "log.bytes");
    collect_and_reuse(heap);
    CHECK_EQUAL(log_bytes, counter_of(heap, "log.bytes"));
    check_root_list(heap, SH_VOLATILE, "list", 0, LIST);
    close_heap(heap);
}

static void keeps_cycles_and_sharing_and_frees_them_whole(void)
{
    sh_heap *heap = open_heap("gc=manual");
    sh_txn *txn = begin_txn(heap, 0);
    CHECK_OK(sh_root_set(txn, SH_VOLATILE, "web", new_web(txn, WEB)));
    CHECK_OK(sh_commit(txn));
    collect_and_reuse(heap);
    txn = begin_txn(heap, SH_READ_ONLY);
    check_web(txn, get_root(txn, SH_VOLATILE, "web"), WEB);
    CHECK_OK(sh_commit(txn));
    drop_root(heap, SH_VOLATILE, "web");
    drop_root(heap, SH_VOLATILE, "filler");
    CHECK_OK(sh_collect(heap));
    CHECK(counter_of(heap, "volatile.bytes") < KIB);
    close_heap(heap);
}

/* Afterwards only a volatile node reaches the stable web. */
static void hold_web_from_volatile_area(sh_heap *heap)
{
    sh_txn *txn = begin_txn(heap, 0);
    sh_ref holder = new_node(txn, 0, get_root(txn, SH_STABLE, "web"));
    CHECK_OK(sh_root_set(txn, SH_VOLATILE, "holder", holder));
    CHECK_OK(sh_root_set(txn, SH_STABLE, "web", SH_NULL));
    CHECK_OK(sh_commit(txn));
}

static void check_held_web(sh_heap *heap)
{
    sh_txn *txn = begin_txn(heap, SH_READ_ONLY);
    check_web(txn, read_node(txn, get_root(txn, SH_VOLATILE, "holder"))->next, WEB);
    CHECK_OK(sh_commit(txn));
}

static void leaves_the_stable_area_unread(void)
{
    spy_install(NULL);
    sh_heap *heap = open_heap("gc=manual");
    commit_web(heap, WEB);
    CHECK_OK(sh_close(heap));
    heap = open_heap("gc=manual,background=off");
    hold_web_from_volatile_area(heap);
    CHECK_OK(sh_collect_start(heap));

    uint64_t calls = spy_calls();
    uint64_t work = pager_work(heap->pager);
    volatile_lock(heap->heap->volatiles);
    action_begin_bare(heap->pager); /* to reach a page, it would have to begin another action */
    CHECK_OK(volatile_collect(heap->collector));
    action_end_bare(heap->pager);
    volatile_unlock(heap->heap->volatiles);
    CHECK_EQUAL(calls, spy_calls());
    CHECK_EQUAL(work, pager_work(heap->pager));
    check_held_web(heap);
    close_heap(heap);
}

static void volatile_object_keeps_stable_ones_only_while_it_lives(void)
{
    sh_heap *heap = open_heap("gc=manual");
    commit_web(heap, WEB);
    hold_web_from_volatile_area(heap);
    for (int i = 0; i < 3; i++)
        CHECK_OK(sh_collect(heap));
    check_held_web(heap);
    drop_root(heap, SH_VOLATILE, "holder");
    CHECK_OK(sh_collect(heap));
    CHECK(counter_of(heap, "stable.bytes") < EMPTY_BYTES);
    close_heap(heap);
}

static void volatile_undo_keeps_and_follows_a_stable_object(void)
{
    sh_heap *heap = open_heap("gc=manual");
    commit_web(heap, WEB);
    hold_web_from_volatile_area(heap);
    sh_txn *txn = begin_txn(heap, 0);
    CHECK_OK(sh_store(txn, &node_type, get_root(txn, SH_VOLATILE, "holder"), 0, 1,
                      &(struct node){0, SH_NULL}));
    CHECK_OK(sh_collect(heap));
    collect_volatiles(heap);
    CHECK_OK(sh_abort(txn));
    CHECK_OK(sh_collect(heap));
    check_held_web(heap);
    close_heap(heap);
}

static void uncommitted_stable_slot_keeps_a_volatile_object(void)
{
    sh_heap *heap = open_heap("gc=manual");
    commit_list(heap, SH_STABLE, "list", 0, 1);
    commit_list(heap, SH_VOLATILE, "tail", 1, LIST);
    sh_ref tail;
    sh_txn *txn = begin_with_unlocked_root(heap, SH_VOLATILE, "tail", &tail);
    CHECK_OK(
        sh_store(txn, &node_type, get_root(txn, SH_STABLE, "list"), 0, 1, &(struct node){0, tail}));
    drop_root(heap, SH_VOLATILE, "tail");
    collect_and_reuse(heap);
    CHECK_OK(sh_collect(heap));
    CHECK_OK(sh_commit(txn));
    heap = reopen_heap(heap, "gc=manual");
    check_root_list(heap, SH_STABLE, "list", 0, 1 + LIST);
    close_heap(heap);
}

static void abort_brings_back_volatile_objects_after_collections(void)
{
    sh_heap *heap = open_heap("gc=manual");
    commit_list(heap, SH_VOLATILE, "list", 0, LIST);
    sh_txn *txn = begin_txn(heap, 0);
    CHECK_OK(sh_store(txn, &node_type, get_root(txn, SH_VOLATILE, "list"), 0, 1,
                      &(struct node){-1, SH_NULL}));
    collect_and_reuse(heap);
    CHECK_OK(sh_abort(txn));
    collect_and_reuse(heap);
    check_root_list(heap, SH_VOLATILE, "list", 0, LIST);
    close_heap(heap);
}

static void pointers_stay_good_through_many_volatile_collections(void)
{
    sh_heap *heap = open_heap("gc=manual");
    commit_volatile_blob(heap, "blob", 77);
    commit_list(heap, SH_VOLATILE, "list", 0, LIST);
    sh_txn *txn = begin_txn(heap, SH_READ_ONLY);
    const uint8_t *blob = read_blob(txn, get_root(txn, SH_VOLATILE, "blob"), BLOB_BYTES, 77);
    const struct node *head = read_node(txn, get_root(txn, SH_VOLATILE, "list"));
    collect_and_reuse(heap);
    CHECK(blob != read_blob(txn, get_root(txn, SH_VOLATILE, "blob"), BLOB_BYTES, 77));
    check_blob(blob, BLOB_BYTES, 77);
    check_list(txn, head->next, 1, LIST - 1);
    CHECK_OK(sh_commit(txn));
    close_heap(heap);
}

static void promoted_objects_leave_the_volatile_area_and_stay_one_object(void)
{
    sh_heap *heap = open_heap("gc=manual");
    commit_list(heap, SH_VOLATILE, "list", 0, LIST);
    sh_txn *txn = begin_txn(heap, 0);
    sh_ref tail = read_node(txn, get_root(txn, SH_VOLATILE, "list"))->next;
    CHECK_OK(sh_root_set(txn, SH_STABLE, "tail", tail));
    CHECK_OK(sh_commit(txn));
    for (int i = 0; i < 3; i++) {
        CHECK_OK(sh_collect(heap));
        txn = begin_txn(heap, SH_READ_ONLY);
        tail = read_node(txn, get_root(txn, SH_VOLATILE, "list"))->next;
        CHECK(sh_same(txn, tail, get_root(txn, SH_STABLE, "tail")));
        CHECK_OK(sh_commit(txn));
    }
    CHECK(counter_of(heap, "volatile.bytes") < KIB);
    check_root_list(heap, SH_VOLATILE, "list", 0, LIST);
    close_heap(heap);
}

int main(int argc, char **argv)
{
    static const struct test tests[] = {
        TEST(starts_by_itself_stays_level_and_writes_no_log),
        TEST(keeps_cycles_and_sharing_and_frees_them_whole),
        TEST(leaves_the_stable_area_unread),
        TEST(volatile_object_keeps_stable_ones_only_while_it_lives),
        TEST(volatile_undo_keeps_and_follows_a_stable_object),
        TEST(uncommitted_stable_slot_keeps_a_volatile_object),
        TEST(abort_brings_back_volatile_objects_after_collections),
        TEST(pointers_stay_good_through_many_volatile_collections),
        TEST(promoted_objects_leave_the_volatile_area_and_stay_one_object),
    };
    return RUN_TESTS(argc, argv, tests);
}
