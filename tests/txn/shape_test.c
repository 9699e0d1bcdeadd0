/* Structs that change between versions of a program. */
#include "support/heap.h"
#include "support/program.h"
#include "txn/resolve.h"

#include <string.h>

struct old_item {
    int16_t number;
    uint8_t sizes[3];
    float weight;
    sh_ref next, dropped;
};

struct item {
    sh_ref added_link;
    double weight;
    sh_ref next;
    int64_t number, added;
    int32_t sizes[3];
};

static const sh_field old_fields[] = {
    SH_FIELD(struct old_item, number),  SH_FIELD(struct old_item, sizes),
    SH_FIELD(struct old_item, weight),  SH_FIELD(struct old_item, next),
    SH_FIELD(struct old_item, dropped),
};
static const sh_field item_fields[] = {
    SH_FIELD(struct item, added_link), SH_FIELD(struct item, weight), SH_FIELD(struct item, next),
    SH_FIELD(struct item, number),     SH_FIELD(struct item, added),  SH_FIELD(struct item, sizes),
};
static const sh_type old_type = SH_TYPE("item", struct old_item, old_fields);
static const sh_type item_type = SH_TYPE("item", struct item, item_fields);

enum { ITEMS = 200, DROPPED_NODES = 20 };

/* A ring of items in the old shape, with a second root on the first of them. */
static void commit_ring(sh_heap *heap, sh_area area)
{
    sh_txn *txn = begin_txn(heap, 0);
    sh_ref refs[ITEMS];
    struct old_item *items[ITEMS];
    for (int i = 0; i < ITEMS; i++)
        CHECK((items[i] = sh_new(txn, &old_type, 1, &refs[i])));
    for (int i = 0; i < ITEMS; i++)
        *items[i] = (struct old_item){(int16_t)-i,
                                      {1, 128, 255},
                                      0.25F,
                                      refs[(i + 1) % ITEMS],
                                      new_list(txn, 0, DROPPED_NODES)};
    CHECK_OK(sh_root_set(txn, area, "ring", refs[0]));
    CHECK_OK(sh_root_set(txn, area, "alias", refs[0]));
    CHECK_OK(sh_commit(txn));
}

/* Changes every step-th item, by turns through sh_write and sh_store. */
static void change_ring(sh_txn *txn, sh_area area, int step)
{
    sh_ref at = get_root(txn, area, "ring");
    for (int i = 0; i < ITEMS; i++) {
        struct item item;
        CHECK_OK(sh_load(txn, &item_type, at, 0, 1, &item));
        if (i % step == 0) {
            item.added = i;
            item.added_link = new_list(txn, i, 1);
            struct item *copy = i / step % 2 ? sh_write(txn, &item_type, at) : NULL;
            if (copy)
                *copy = item;
            else
                CHECK_OK(sh_store(txn, &item_type, at, 0, 1, &item));
        }
        at = item.next;
    }
}

/* step is 0 if no item has been changed. */
static void check_ring_in(sh_txn *txn, sh_area area, int step)
{
    sh_ref at = get_root(txn, area, "ring");
    for (int i = 0; i < ITEMS; i++) {
        const struct item *item = sh_read(txn, &item_type, at);
        bool changed = step != 0 && i % step == 0;
        CHECK(item && item->weight == 0.25 && item->sizes[1] == 128 && item->sizes[2] == 255);
        CHECK_EQUAL(-i, item->number);
        CHECK_EQUAL(changed ? i : 0, item->added);
        check_list(txn, item->added_link, i, changed);
        if (!changed)
            check_list(txn, ((const struct old_item *)sh_read(txn, &old_type, at))->dropped, 0,
                       DROPPED_NODES);
        at = item->next;
    }
    CHECK(sh_same(txn, at, get_root(txn, area, "alias")));
}

static void check_ring(sh_heap *heap, sh_area area, int step)
{
    sh_txn *txn = begin_txn(heap, SH_READ_ONLY);
    check_ring_in(txn, area, step);
    CHECK_OK(sh_commit(txn));
}

static void reading_in_a_new_shape_changes_nothing(void)
{
    sh_heap *heap = open_heap(NULL);
    commit_ring(heap, SH_STABLE);
    heap = reopen_heap(heap, "read-only=on");
    check_ring(heap, SH_STABLE, 0);
    close_heap(heap);
}

static void an_abort_brings_back_the_old_shape_and_its_dropped_fields(void)
{
    sh_heap *heap = open_heap("gc=manual");
    for (sh_area area = SH_STABLE; area <= SH_VOLATILE; area++) {
        commit_ring(heap, area);
        sh_txn *txn = begin_txn(heap, 0);
        change_ring(txn, area, 2);
        sh_txn *child = begin_child(txn);
        change_ring(child, area, 1);
        CHECK_OK(sh_collect(heap));
        check_ring_in(child, area, 1);
        CHECK_OK(sh_abort(child));
        check_ring_in(txn, area, 2);
        CHECK_OK(sh_abort(txn));
        CHECK_OK(sh_collect(heap));
        check_ring(heap, area, 0);
    }
    close_heap(heap);
}

static void change_and_die(void *unused)
{
    (void)unused;
    sh_heap *heap = open_heap("gc=manual");
    bool done;
    sh_txn *txn = begin_txn(heap, 0);
    change_ring(txn, SH_STABLE, 2);
    CHECK_OK(sh_commit(txn));
    change_ring(begin_txn(heap, 0), SH_STABLE, 1);
    CHECK_OK(sh_collect_start(heap));
    CHECK_OK(sh_collect_step(heap, &done));
    CHECK_OK(sh_sync(heap));
}

static void a_crash_keeps_the_committed_shapes_and_a_collection_drops_the_old(void)
{
    sh_heap *heap = open_heap(NULL);
    commit_ring(heap, SH_STABLE);
    close_heap(heap);
    child_crash(change_and_die, NULL);
    heap = open_heap("gc=manual");
    check_ring(heap, SH_STABLE, 2);
    CHECK_OK(sh_collect(heap));
    check_ring(heap, SH_STABLE, 2);

    uint64_t before = counter_of(heap, "stable.bytes");
    sh_txn *txn = begin_txn(heap, 0);
    change_ring(txn, SH_STABLE, 1);
    CHECK_OK(sh_commit(txn));
    CHECK_OK(sh_collect(heap));
    CHECK(counter_of(heap, "stable.bytes") + ITEMS / 2 * DROPPED_NODES * sizeof(struct node) <
          before);
    heap = reopen_heap(heap, NULL);
    check_ring(heap, SH_STABLE, 1);
    close_heap(heap);
}

static void a_prepared_change_of_shape_outlasts_collections_and_can_abort(void)
{
    sh_heap *heap = open_heap("gc=manual");
    commit_ring(heap, SH_STABLE);
    for (int commits = 0; commits < 2; commits++) {
        sh_txn *txn = begin_txn(heap, 0);
        change_ring(txn, SH_STABLE, 1);
        CHECK_OK(sh_prepare(txn, "upgrade"));
        CHECK_OK(sh_collect(heap));
        heap = reopen_heap(heap, "gc=manual");
        CHECK_OK(sh_collect(heap));
        CHECK_OK(sh_resume_prepared(heap, "upgrade", &txn));
        CHECK_OK(commits ? sh_commit(txn) : sh_abort(txn));
        check_ring(heap, SH_STABLE, commits);
    }
    close_heap(heap);
}

/* A type of one field, which starts at offset 0 and fills it. */
struct single {
    sh_field field;
    sh_type type;
};

static const sh_type *single_of(struct single *single, sh_kind kind, size_t size_bytes)
{
    single->field = (sh_field){"amount", 0, size_bytes, kind, {0, 0, 0}};
    single->type = (sh_type){"single", &single->field, 1, size_bytes, 1, 0, {0, 0, 0}};
    return &single->type;
}

static void only_a_number_that_holds_every_old_value_is_accepted(void)
{
    /* A row is the stored kind and a column the wanted one, both in the order of sh_kind. */
    static const char *const allowed[] = {
        "yyyy.........", ".yyy.........", "..yy.........", "...y.........", ".yyyyyyy.....",
        "..yy.yyy.....", "...y..yy.....", ".......y.....", "........y....", ".........y...",
        "..........yy.", "...........y.", "............y"};
    static const size_t sizes[] = {1, 2, 4, 8, 1, 2, 4, 8, 1, 1, 4, 8, 8};
    enum { KINDS = sizeof sizes / sizeof *sizes };
    sh_heap *heap = open_heap(NULL);
    for (size_t from = 0; from < KINDS; from++)
        for (size_t to = 0; to < KINDS; to++) {
            struct single stored;
            struct single wanted;
            sh_txn *txn = begin_txn(heap, SH_NO_SYNC);
            sh_ref ref;
            CHECK(sh_new(txn, single_of(&stored, (sh_kind)(from + 1), sizes[from]), 1, &ref));
            sh_read(txn, single_of(&wanted, (sh_kind)(to + 1), sizes[to]), ref);
            CHECK_STATUS(allowed[from][to] == 'y' ? SH_OK : SH_TYPE_MISMATCH, sh_commit(txn));
            if (allowed[from][to] != 'y')
                CHECK_MESSAGE("field amount");
        }
    close_heap(heap);
}

static void check_change_refused(sh_heap *heap, size_t index, sh_field field, const char *cause)
{
    sh_field fields[sizeof old_fields / sizeof *old_fields];
    memcpy(fields, old_fields, sizeof fields);
    fields[index] = field;
    sh_type type = SH_TYPE("item", struct old_item, fields);
    sh_txn *txn = begin_txn(heap, 0);
    CHECK(sh_is_type(txn, &type, get_root(txn, SH_STABLE, "ring")));
    CHECK(!sh_write(txn, &type, get_root(txn, SH_STABLE, "ring")));
    CHECK_STATUS(SH_TYPE_MISMATCH, sh_commit(txn));
    CHECK_MESSAGE(cause);
    check_ring(heap, SH_STABLE, 0);
}

static void an_integer_turned_into_a_reference_is_refused_by_name(void)
{
    struct single stored;
    struct single wanted;
    sh_heap *heap = open_heap(NULL);
    sh_txn *txn = begin_txn(heap, 0);
    sh_ref ref;
    CHECK(sh_new(txn, single_of(&stored, SH_KIND_UINT64, 8), 1, &ref));
    CHECK_OK(sh_root_set(txn, SH_STABLE, "single", ref));
    CHECK_OK(sh_commit(txn));
    heap = reopen_heap(heap, NULL);
    txn = begin_txn(heap, 0);
    CHECK(!sh_read(txn, single_of(&wanted, SH_KIND_REF, 8), get_root(txn, SH_STABLE, "single")));
    CHECK_STATUS(SH_TYPE_MISMATCH, sh_commit(txn));
    CHECK_MESSAGE("field amount is uint64");
    close_heap(heap);
}

static void other_changes_are_refused_by_name_and_leave_the_object_alone(void)
{
    sh_heap *heap = open_heap(NULL);
    commit_ring(heap, SH_STABLE);
    sh_field shorter = old_fields[1];
    sh_field number = old_fields[3];
    shorter.size_bytes = 2;
    number.kind = SH_KIND_INT64;
    check_change_refused(heap, 1, shorter, "field sizes has 3 elements");
    check_change_refused(heap, 3, number, "field next is ref");
    close_heap(heap);
}

static void a_store_through_a_pointer_of_the_other_shape_fails_the_commit(void)
{
    sh_heap *heap = open_heap(NULL);
    commit_ring(heap, SH_STABLE);
    for (int is_new = 0; is_new <= 1; is_new++) {
        sh_txn *txn = begin_txn(heap, 0);
        sh_ref ref = get_root(txn, SH_STABLE, "ring");
        struct old_item *old =
            is_new ? sh_new(txn, &old_type, 1, &ref) : sh_write(txn, &old_type, ref);
        CHECK(old && sh_write(txn, &item_type, ref));
        old->number = 7;
        CHECK_STATUS(SH_INVALID, sh_commit(txn));
        CHECK_MESSAGE("another shape");
    }
    close_heap(heap);
}

static void a_childs_store_through_a_pointer_of_the_other_shape_fails_only_the_child(void)
{
    sh_heap *heap = open_heap(NULL);
    commit_ring(heap, SH_STABLE);
    for (int round = 0; round < 4; round++) {
        sh_txn *txn = begin_txn(heap, 0);
        sh_ref ref = get_root(txn, SH_STABLE, "ring");
        if (round / 2)
            CHECK(sh_write(txn, &old_type, ref));
        sh_txn *child = begin_child(txn);
        struct old_item *old = sh_write(child, &old_type, ref);
        CHECK(old && sh_write(child, &item_type, ref));
        old->number = 7;
        if (round % 2)
            CHECK_STATUS(SH_INVALID, sh_commit(child));
        else
            CHECK_OK(sh_abort(child));
        CHECK_OK(sh_commit(txn));
        check_ring(heap, SH_STABLE, 0);
    }
    close_heap(heap);
}

/* ---- One object in two shapes by turns ---- */

struct counter {
    int64_t count, spare;
};

static const sh_field counter_fields[] = {SH_FIELD(struct counter, count),
                                          SH_FIELD(struct counter, spare)};
static const sh_type counter_types[] = {{"counter", counter_fields, 1, 8, 8, 0, {0, 0, 0}},
                                        SH_TYPE("counter", struct counter, counter_fields)};

enum { TURNS = 66000 };

static sh_heap *open_with_counter(void)
{
    sh_heap *heap = open_heap("gc=manual");
    sh_txn *txn = begin_txn(heap, 0);
    sh_ref counter;
    CHECK(sh_new(txn, &counter_types[0], 1, &counter));
    CHECK_OK(sh_root_set(txn, SH_STABLE, "counter", counter));
    CHECK_OK(sh_commit(txn));
    return heap;
}

static void count_in_shape(sh_txn *txn, size_t turn, bool by_pointer)
{
    const sh_type *type = &counter_types[turn % 2];
    sh_ref ref = get_root(txn, SH_STABLE, "counter");
    struct counter counter;
    CHECK_OK(sh_load(txn, type, ref, 0, 1, &counter));
    counter.count++;
    int64_t *count = by_pointer ? sh_write(txn, type, ref) : NULL;
    if (count)
        *count = counter.count;
    else
        CHECK_OK(sh_store(txn, type, ref, 0, 1, &counter));
}

static void check_counter(sh_heap *heap, int64_t expected)
{
    sh_txn *txn = begin_txn(heap, SH_READ_ONLY);
    const int64_t *count = sh_read(txn, &counter_types[0], get_root(txn, SH_STABLE, "counter"));
    CHECK(count);
    CHECK_EQUAL(expected, *count);
    CHECK_OK(sh_commit(txn));
}

static void an_object_survives_any_number_of_changes_of_shape(void)
{
    sh_heap *heap = open_with_counter();
    for (size_t turn = 1; turn <= TURNS / TEST_THINNING; turn++) {
        sh_txn *txn = begin_txn(heap, SH_NO_SYNC);
        count_in_shape(txn, turn, turn % 3 == 0);
        CHECK_OK(sh_commit(txn));
    }
    CHECK_OK(sh_collect(heap));
    heap = reopen_heap(heap, NULL);
    check_counter(heap, TURNS / TEST_THINNING);
    close_heap(heap);
}

static void a_store_may_take_its_bytes_from_a_pointer_of_the_former_shape(void)
{
    sh_heap *heap = open_with_counter();
    sh_txn *txn = begin_txn(heap, 0);
    sh_ref ref = get_root(txn, SH_STABLE, "counter");
    int64_t *former = sh_write(txn, &counter_types[0], ref);
    CHECK(former);
    *former = 2;
    count_in_shape(txn, 1, true);
    CHECK_OK(sh_store(txn, &counter_types[0], ref, 0, 1, former));
    CHECK_OK(sh_commit(txn));
    check_counter(heap, 2);
    close_heap(heap);
}

static void shorten_stubs_and_die(void *unused)
{
    (void)unused;
    sh_heap *heap = open_with_counter();
    for (size_t turn = 1; turn <= 6; turn++) {
        sh_txn *txn = begin_txn(heap, 0);
        count_in_shape(txn, turn, false);
        if (turn == 5) {
            count_in_shape(txn, turn + 1, false);
            CHECK_OK(sh_abort(txn));
            check_counter(heap, 4);
            txn = begin_txn(heap, 0);
            count_in_shape(txn, turn, true);
        }
        if (turn < 6)
            CHECK_OK(sh_commit(txn));
        else
            count_in_shape(txn, turn + 1, false);
    }
    CHECK_OK(sh_sync(heap));
}

static void a_shortened_chain_of_stubs_never_skips_to_uncommitted_work(void)
{
    child_crash(shorten_stubs_and_die, NULL);
    sh_heap *heap = open_heap(NULL);
    check_counter(heap, 5);
    CHECK_OK(sh_collect(heap));
    check_counter(heap, 5);
    close_heap(heap);
}

/* Release 1.0 added a stub at each change of shape, and never shortened the chain. */
static sh_heap *open_with_chain(int64_t stubs, bool closes_cycle)
{
    sh_heap *heap = open_with_counter();
    sh_txn *handle = begin_txn(heap, 0);
    struct txn *txn = handle->txn;
    struct location location;
    sh_ref counter = get_root(handle, SH_STABLE, "counter");
    CHECK_OK(resolve_and_lock(txn, counter, LOCK_WRITE, &location));
    txn_enter_gate(txn);
    CHECK_OK(resolve(txn, counter, &location));
    sh_ref landing = SH_NULL;
    for (int64_t count = 1; count <= stubs; count++) {
        CHECK_OK(
            location_replace_body(txn, &location, location.object.type, (const uint8_t *)&count));
        landing = count == stubs / 2 ? location.object.ref : landing;
    }
    if (closes_cycle)
        CHECK_OK(stub_redirect(txn->heap, txn->log_state.id, location.object.ref, landing));
    txn_leave_gate(txn);
    CHECK_OK(sh_commit(handle));
    return heap;
}

static void a_long_chain_of_stubs_is_no_damage(void)
{
    enum { STUBS = 140000 };
    sh_heap *heap = open_with_chain(STUBS, false);
    check_counter(heap, STUBS);
    CHECK_OK(sh_collect_start(heap));
    close_heap(heap);
    program_run(0, COMMAND("stableheap", "check", test_heap_dir()));
    heap = open_heap("gc=manual");
    check_counter(heap, STUBS);
    CHECK_OK(sh_collect(heap));
    check_counter(heap, STUBS);
    CHECK(counter_of(heap, "stable.bytes") < STUBS);
    close_heap(heap);
}

static void a_cycle_of_stubs_is_damage(void)
{
    sh_heap *heap = open_with_chain(100, true);
    sh_txn *txn = begin_txn(heap, SH_READ_ONLY);
    sh_ref counter;
    sh_root_get(txn, SH_STABLE, "counter", &counter);
    CHECK(!sh_read(txn, &counter_types[0], counter));
    CHECK_STATUS(SH_CORRUPT, sh_commit(txn));
    CHECK_MESSAGE("form a cycle");
    CHECK_STATUS(SH_CORRUPT, sh_collect(heap));
    CHECK_MESSAGE("form a cycle");
    CHECK_OK(sh_close(heap));
}

int main(int argc, char **argv)
{
    static const struct test tests[] = {
        TEST(reading_in_a_new_shape_changes_nothing),
        TEST(an_abort_brings_back_the_old_shape_and_its_dropped_fields),
        TEST(a_crash_keeps_the_committed_shapes_and_a_collection_drops_the_old),
        TEST(a_prepared_change_of_shape_outlasts_collections_and_can_abort),
        TEST(a_store_through_a_pointer_of_the_other_shape_fails_the_commit),
        TEST(only_a_number_that_holds_every_old_value_is_accepted),
        TEST(an_integer_turned_into_a_reference_is_refused_by_name),
        TEST(other_changes_are_refused_by_name_and_leave_the_object_alone),
        TEST(a_childs_store_through_a_pointer_of_the_other_shape_fails_only_the_child),
        TEST(a_store_may_take_its_bytes_from_a_pointer_of_the_former_shape),
        TEST(an_object_survives_any_number_of_changes_of_shape),
        TEST(a_shortened_chain_of_stubs_never_skips_to_uncommitted_work),
        TEST(a_long_chain_of_stubs_is_no_damage),
        TEST(a_cycle_of_stubs_is_damage),
    };
    return RUN_TESTS(argc, argv, tests);
}
