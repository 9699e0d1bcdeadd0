/* The stable collector as one thread sees it: long transactions, large objects and handles. */
#include "gc/fixture.h"

enum { WEB = 3000, LARGE_BYTES = 2 * MIB + 5, LARGE_SLOTS = 20000, EMPTY_HEAP_BYTES = 20 * KIB };

static void collection_keeps_exactly_what_is_reachable(void)
{
    sh_heap *heap = open_heap("gc=manual");
    commit_web(heap, WEB);
    CHECK_OK(sh_collect(heap));
    uint64_t live_bytes = counter_of(heap, "stable.bytes");
    commit_web(heap, WEB);
    CHECK(counter_of(heap, "stable.bytes") > live_bytes * 3 / 2);
    CHECK_OK(sh_collect(heap));
    CHECK_EQUAL(live_bytes, counter_of(heap, "stable.bytes"));
    check_root_web(heap, WEB);
    drop_root(heap, SH_STABLE, "web");
    CHECK_OK(sh_collect(heap));
    CHECK(counter_of(heap, "stable.bytes") < EMPTY_HEAP_BYTES);
    close_heap(heap);
}

static void invariants_hold_after_every_step(void)
{
    sh_heap *heap = open_heap("gc=manual");
    commit_web(heap, WEB);
    CHECK_OK(sh_collect_start(heap));
    for (bool done = false; !done;) {
        CHECK_EQUAL(1, counter_of(heap, "gc.active"));
        CHECK_OK(sh_verify(heap));
        CHECK_OK(sh_collect_step(heap, &done));
    }
    CHECK_EQUAL(0, counter_of(heap, "gc.active"));
    CHECK_EQUAL(1, finish_collection(heap));
    check_root_web(heap, WEB);
    close_heap(heap);
}

static void references_and_pointers_outlive_a_collection(void)
{
    sh_heap *heap = open_heap("gc=manual");
    commit_web(heap, WEB);
    commit_list(heap, SH_STABLE, "list", 1, 3);
    sh_txn *txn = begin_txn(heap, 0);
    sh_ref web = get_root(txn, SH_STABLE, "web");
    const sh_ref *pairs = sh_read(txn, &sh_ref_type, web);
    sh_ref list = get_root(txn, SH_STABLE, "list");
    struct node *copy = write_node(txn, list);
    sh_ref fresh = new_node(txn, 0, list);
    const struct node *newborn = read_node(txn, fresh);

    CHECK_OK(sh_collect(heap));
    CHECK(sh_same(txn, web, get_root(txn, SH_STABLE, "web")));
    CHECK(web.bits != get_root(txn, SH_STABLE, "web").bits);
    CHECK(sh_same(txn, pairs[WEB - 1], load_element(txn, web, WEB - 1)));
    check_web(txn, web, WEB);
    CHECK(copy == write_node(txn, get_root(txn, SH_STABLE, "list")));
    check_list(txn, newborn->next, 1, 3);
    write_node(txn, read_node(txn, copy->next)->next)->next = new_node(txn, 4, SH_NULL);
    CHECK_OK(sh_root_set(txn, SH_STABLE, "list", fresh));
    CHECK_OK(sh_commit(txn));

    CHECK_OK(sh_collect(heap));
    heap = reopen_heap(heap, "gc=manual");
    check_root_list(heap, SH_STABLE, "list", 0, 5);
    close_heap(heap);
}

/* Leaves the web reachable only from the transaction's undo information. */
static sh_txn *begin_and_unlink_web(sh_heap *heap)
{
    sh_txn *txn = begin_txn(heap, 0);
    sh_ref holder = new_node(txn, 0, new_web(txn, WEB));
    CHECK_OK(sh_root_set(txn, SH_STABLE, "holder", holder));
    CHECK_OK(sh_commit(txn));
    txn = begin_txn(heap, 0);
    CHECK_OK(sh_store(txn, &node_type, get_root(txn, SH_STABLE, "holder"), 0, 1,
                      &(struct node){1, SH_NULL}));
    return txn;
}

static void check_web_is_back(sh_heap *heap)
{
    CHECK_OK(sh_verify(heap));
    CHECK_OK(sh_collect(heap));
    sh_txn *txn = begin_txn(heap, SH_READ_ONLY);
    check_web(txn, read_node(txn, get_root(txn, SH_STABLE, "holder"))->next, WEB);
    CHECK_OK(sh_commit(txn));
    close_heap(heap);
}

static void abort_brings_back_a_subgraph_unlinked_before_the_flip(void)
{
    sh_heap *heap = open_heap("gc=manual");
    sh_txn *txn = begin_and_unlink_web(heap);
    CHECK_OK(sh_collect(heap));
    CHECK(counter_of(heap, "stable.bytes") < EMPTY_HEAP_BYTES);
    CHECK_OK(sh_abort(txn));
    check_web_is_back(heap);
}

static void unlink_and_collect(void *checkpoints)
{
    sh_heap *heap = open_heap("gc=manual");
    begin_and_unlink_web(heap);
    CHECK_OK(sh_collect(heap));
    CHECK_OK(*(bool *)checkpoints ? sh_checkpoint(heap) : sh_sync(heap));
}

static void kill_brings_back_a_subgraph_unlinked_before_the_flip(void)
{
    for (int checkpoints = 0; checkpoints < 2; checkpoints++) {
        scratch_remove(test_heap_dir());
        child_crash(unlink_and_collect, &(bool){checkpoints});
        sh_heap *heap = open_heap("gc=manual");
        CHECK_EQUAL(1, counter_of(heap, "recovery.undone"));
        check_web_is_back(heap);
    }
}

static void reader_keeps_a_subgraph_that_another_transaction_drops(void)
{
    sh_heap *heap = open_heap("gc=manual");
    commit_web(heap, WEB);
    sh_ref web;
    sh_txn *txn = begin_with_unlocked_root(heap, SH_STABLE, "web", &web);
    drop_root(heap, SH_STABLE, "web");
    CHECK_OK(sh_collect(heap));
    CHECK_OK(sh_root_set(txn, SH_STABLE, "web", web));
    CHECK_OK(sh_commit(txn));
    CHECK_OK(sh_collect(heap));
    check_root_web(heap, WEB);
    close_heap(heap);
}

static uint64_t moved_bytes(const sh_heap *heap)
{
    return pager_stats(heap->pager).moved_bytes;
}

static void commit_large_objects(sh_heap *heap)
{
    sh_ref array;
    sh_txn *txn = begin_txn(heap, 0);
    sh_ref *slots = sh_new(txn, &sh_ref_type, LARGE_SLOTS, &array);
    CHECK(slots);
    for (int i = 0; i < LARGE_SLOTS; i++)
        slots[i] = new_node(txn, i, SH_NULL);
    CHECK_OK(sh_root_set(txn, SH_STABLE, "array", array));
    CHECK_OK(sh_root_set(txn, SH_STABLE, "blob", new_blob(txn, LARGE_BYTES, 1)));
    CHECK_OK(sh_commit(txn));
}

static void no_step_copies_a_large_object_whole(void)
{
    sh_heap *heap = open_heap("gc=manual");
    commit_large_objects(heap);
    CHECK_OK(sh_collect_start(heap));
    CHECK_EQUAL(0, moved_bytes(heap));
    uint64_t log_bytes = counter_of(heap, "log.bytes");
    for (bool done = false; !done;) {
        uint64_t before = moved_bytes(heap);
        CHECK_OK(sh_collect_step(heap, &done));
        CHECK(moved_bytes(heap) - before <= 100 * KIB);
    }
    CHECK(moved_bytes(heap) > LARGE_BYTES);
    CHECK(counter_of(heap, "log.bytes") - log_bytes < LARGE_BYTES / 2);
    sh_txn *txn = begin_txn(heap, SH_READ_ONLY);
    read_blob(txn, get_root(txn, SH_STABLE, "blob"), LARGE_BYTES, 1);
    CHECK_OK(sh_commit(txn));
    close_heap(heap);
}

static void loading_part_of_a_large_object_copies_only_that_part(void)
{
    sh_heap *heap = open_heap("gc=manual");
    commit_large_objects(heap);
    CHECK_OK(sh_collect_start(heap));
    sh_txn *txn = begin_txn(heap, SH_READ_ONLY);
    sh_ref blob = get_root(txn, SH_STABLE, "blob");
    uint8_t byte;
    uint64_t before = moved_bytes(heap);
    CHECK_OK(sh_load(txn, &sh_byte_type, blob, LARGE_BYTES / 2, 1, &byte));
    CHECK_EQUAL(PAGE_BYTES, moved_bytes(heap) - before);
    CHECK_OK(sh_commit(txn));
    close_heap(heap);
}

struct large_model {
    int64_t values[LARGE_SLOTS];
    uint8_t bytes[LARGE_BYTES];
};

/* A third of the transactions abort. */
static void change_large_objects(sh_heap *heap, struct large_model *model, struct prng *prng)
{
    uint8_t bytes[PAGE_BYTES + 100];
    size_t size_bytes = 1 + prng_below(prng, sizeof bytes);
    size_t first = prng_below(prng, LARGE_BYTES - size_bytes + 1);
    size_t slot = prng_below(prng, LARGE_SLOTS);
    int64_t value = (int64_t)prng_next(prng);
    prng_fill(prng, bytes, size_bytes);

    sh_txn *txn = begin_txn(heap, SH_NO_SYNC);
    sh_ref array = get_root(txn, SH_STABLE, "array");
    sh_ref blob = get_root(txn, SH_STABLE, "blob");
    CHECK_OK(sh_store(txn, &sh_byte_type, blob, first, size_bytes, bytes));
    store_element(txn, array, slot, new_node(txn, value, SH_NULL));
    if (prng_below(prng, 3) == 0) {
        CHECK_OK(sh_abort(txn));
        return;
    }
    CHECK_OK(sh_commit(txn));
    memcpy(model->bytes + first, bytes, size_bytes);
    model->values[slot] = value;
}

static void change_large_objects_in_mid_collection(void *shared)
{
    struct large_model *model = shared;
    struct prng prng = prng_start(0);
    sh_heap *heap = open_heap("gc=manual,cache-size=1M");
    commit_large_objects(heap);
    for (int i = 0; i < LARGE_SLOTS; i++)
        model->values[i] = i;
    sh_txn *txn = begin_txn(heap, SH_READ_ONLY);
    CHECK_OK(sh_load(txn, &sh_byte_type, get_root(txn, SH_STABLE, "blob"), 0, LARGE_BYTES,
                     model->bytes));
    CHECK_OK(sh_commit(txn));

    CHECK_OK(sh_collect_start(heap));
    for (int round = 0; round < 30; round++) {
        change_large_objects(heap, model, &prng);
        take_steps(heap, 1);
    }
    CHECK_OK(sh_verify(heap));
    CHECK_OK(sh_sync(heap));
}

static void changes_to_half_copied_large_objects_survive_a_kill(void)
{
    struct large_model *model = child_shared(sizeof *model);
    child_crash(change_large_objects_in_mid_collection, model);
    sh_heap *heap = open_heap("gc=manual,cache-size=1M");
    CHECK_OK(sh_verify(heap));
    CHECK(finish_collection(heap) > 10);
    sh_txn *txn = begin_txn(heap, SH_READ_ONLY);
    const uint8_t *bytes = sh_read(txn, &sh_byte_type, get_root(txn, SH_STABLE, "blob"));
    CHECK(bytes && memcmp(bytes, model->bytes, LARGE_BYTES) == 0);
    sh_ref array = get_root(txn, SH_STABLE, "array");
    for (size_t i = 0; i < LARGE_SLOTS; i++)
        CHECK_EQUAL(model->values[i], read_node(txn, load_element(txn, array, i))->value);
    CHECK_OK(sh_commit(txn));
    close_heap(heap);
}

/* The array is copied right after the padding, which so decides where it lands. */
static void commit_padded_array(sh_heap *heap, size_t padding_bytes, size_t count)
{
    sh_ref array;
    sh_ref pair;
    sh_txn *txn = begin_txn(heap, SH_NO_SYNC);
    sh_ref padding = new_blob(txn, padding_bytes, 0);
    sh_ref *slots = sh_new(txn, &sh_ref_type, count, &array);
    struct pair *fields = sh_new(txn, &pair_type, 1, &pair);
    CHECK(slots && fields);
    *fields = (struct pair){0, padding, array};
    for (size_t i = 0; i < count; i++)
        slots[i] = padding;
    CHECK_OK(sh_root_set(txn, SH_STABLE, "pair", pair));
    CHECK_OK(sh_commit(txn));
}

/* Collects, checks the array, and says where it starts within its page. */
static uint64_t collect_padded_array(sh_heap *heap, size_t padding_bytes, size_t count)
{
    commit_padded_array(heap, padding_bytes, count);
    CHECK_OK(sh_collect(heap));
    sh_txn *txn = begin_txn(heap, SH_READ_ONLY);
    const struct pair *pair = sh_read(txn, &pair_type, get_root(txn, SH_STABLE, "pair"));
    CHECK(pair);
    const sh_ref *slots = sh_read(txn, &sh_ref_type, pair->right);
    CHECK(slots);
    for (size_t i = 0; i < count; i++)
        CHECK_EQUAL(pair->left.bits, slots[i].bits);
    uint64_t offset = ref_offset(pair->right) % PAGE_BYTES;
    CHECK_OK(sh_commit(txn));
    return offset;
}

static void large_object_is_copied_with_its_ends_around_page_edges(void)
{
    enum { SLOTS = 9 * PAGE_BYTES / 8 - 1 };
    sh_heap *heap = open_heap("gc=manual");
    uint64_t to_edge_bytes = PAGE_BYTES - collect_padded_array(heap, 0, SLOTS);
    for (uint64_t short_bytes = 0; short_bytes <= 32; short_bytes += 8)
        CHECK_EQUAL((PAGE_BYTES - short_bytes) % PAGE_BYTES,
                    collect_padded_array(heap, to_edge_bytes - short_bytes, SLOTS));
    close_heap(heap);
}

static sh_handle commit_handle(sh_heap *heap, const char *root)
{
    sh_handle handle;
    sh_txn *txn = begin_txn(heap, 0);
    sh_ref list = root ? get_root(txn, SH_STABLE, root) : new_list(txn, 1, 2000);
    CHECK_OK(sh_handle_new(txn, list, &handle));
    CHECK_OK(sh_commit(txn));
    return handle;
}

static void check_handle(sh_heap *heap, sh_handle handle)
{
    sh_ref list;
    sh_txn *txn = begin_txn(heap, SH_READ_ONLY);
    CHECK_OK(sh_handle_get(txn, handle, &list));
    check_list(txn, list, 1, 2000);
    CHECK_OK(sh_commit(txn));
}

static void handle_alone_keeps_an_object_until_it_is_released(void)
{
    sh_heap *heap = open_heap("gc=manual");
    commit_list(heap, SH_STABLE, "list", 1, 2000);
    sh_handle handle = commit_handle(heap, "list");
    drop_root(heap, SH_STABLE, "list");
    CHECK_OK(sh_collect(heap));
    CHECK_OK(sh_collect(heap));
    CHECK_OK(sh_collect_start(heap));
    check_handle(heap, handle);
    CHECK_OK(sh_handle_release(heap, handle));
    CHECK_OK(sh_collect(heap));
    CHECK(counter_of(heap, "stable.bytes") < EMPTY_HEAP_BYTES);
    close_heap(heap);
}

static void handle_follows_a_new_object_into_the_stable_area(void)
{
    sh_heap *heap = open_heap("gc=manual");
    sh_handle handle = commit_handle(heap, NULL);
    CHECK_OK(sh_collect(heap));
    CHECK(counter_of(heap, "stable.bytes") < EMPTY_HEAP_BYTES);
    check_handle(heap, handle);

    sh_ref list;
    sh_txn *txn = begin_txn(heap, 0);
    CHECK_OK(sh_handle_get(txn, handle, &list));
    CHECK_OK(sh_root_set(txn, SH_STABLE, "list", list));
    CHECK_OK(sh_commit(txn));
    CHECK_OK(sh_collect(heap));
    CHECK_OK(sh_collect(heap));
    txn = begin_txn(heap, 0);
    CHECK_OK(sh_handle_get(txn, handle, &list));
    CHECK(sh_same(txn, list, get_root(txn, SH_STABLE, "list")));
    CHECK_OK(sh_commit(txn));
    check_handle(heap, handle);
    close_heap(heap);
}

/* More handles than one step forwards, with a slot reused behind the collector. */
static void handle_made_in_mid_collection_survives_it(void)
{
    enum { HANDLES = 300 };
    sh_handle handles[HANDLES];
    sh_heap *heap = open_heap("gc=manual");
    commit_list(heap, SH_STABLE, "list", 1, 2000);
    for (size_t i = 0; i < HANDLES; i++)
        handles[i] = commit_handle(heap, "list");
    sh_txn *txn = begin_txn(heap, 0);
    sh_ref old = get_root(txn, SH_STABLE, "list");
    CHECK_OK(sh_collect_start(heap));
    take_steps(heap, 1);
    CHECK_OK(sh_handle_release(heap, handles[0]));
    CHECK_OK(sh_handle_new(txn, old, &handles[0]));
    CHECK_OK(sh_commit(txn));
    CHECK_OK(sh_collect(heap));
    for (size_t i = 0; i < HANDLES; i += 23)
        check_handle(heap, handles[i]);
    close_heap(heap);
}

int main(int argc, char **argv)
{
    static const struct test tests[] = {
        TEST(collection_keeps_exactly_what_is_reachable),
        TEST(invariants_hold_after_every_step),
        TEST(references_and_pointers_outlive_a_collection),
        TEST(abort_brings_back_a_subgraph_unlinked_before_the_flip),
        TEST(kill_brings_back_a_subgraph_unlinked_before_the_flip),
        TEST(reader_keeps_a_subgraph_that_another_transaction_drops),
        TEST(no_step_copies_a_large_object_whole),
        TEST(loading_part_of_a_large_object_copies_only_that_part),
        TEST(changes_to_half_copied_large_objects_survive_a_kill),
        TEST(large_object_is_copied_with_its_ends_around_page_edges),
        TEST(handle_alone_keeps_an_object_until_it_is_released),
        TEST(handle_follows_a_new_object_into_the_stable_area),
        TEST(handle_made_in_mid_collection_survives_it),
    };
    return RUN_TESTS(argc, argv, tests);
}
