/* What the header promises of types, objects and handles, and how each misuse is refused. */
#include "support/heap.h"

#include <fcntl.h>
#include <string.h>
#include <unistd.h>

static sh_heap *open_with_lists(const char *options)
{
    sh_heap *heap = open_heap(options);
    commit_list(heap, SH_STABLE, "list", 1, 3);
    commit_list(heap, SH_VOLATILE, "list", 1, 3);
    return heap;
}

/* A transaction with work to lose, in both areas. */
static sh_txn *begin_spoiling(sh_heap *heap)
{
    sh_txn *txn = begin_txn(heap, 0);
    for (sh_area area = SH_STABLE; area <= SH_VOLATILE; area++) {
        sh_ref second = read_node(txn, get_root(txn, area, "list"))->next;
        CHECK_OK(sh_store(txn, &node_type, second, 0, 1, &(struct node){-1, SH_NULL}));
    }
    return txn;
}

static void check_refused(sh_heap *heap, sh_txn *txn, sh_status status, const char *cause)
{
    CHECK_STATUS(status, sh_commit(txn));
    CHECK_MESSAGE(cause);
    check_root_list(heap, SH_STABLE, "list", 1, 3);
    check_root_list(heap, SH_VOLATILE, "list", 1, 3);
}

struct sample {
    int8_t tiny;
    uint16_t small[3];
    bool flag;
    float ratio;
    struct {
        double x, y;
    } position;
    char name[5];
    uint64_t large;
    sh_ref links[2];
};

static const sh_field sample_fields[] = {
    SH_FIELD(struct sample, links),      SH_FIELD(struct sample, tiny),
    SH_FIELD(struct sample, small),      SH_FIELD(struct sample, flag),
    SH_FIELD(struct sample, ratio),      SH_FIELD(struct sample, position.x),
    SH_FIELD(struct sample, position.y), SH_FIELD(struct sample, name),
    SH_FIELD(struct sample, large),
};
static const sh_type sample_type = SH_TYPE("sample", struct sample, sample_fields);

static void every_kind_of_field_survives_a_collection_and_a_reopen(void)
{
    static const sh_kind kinds[] = {SH_KIND_REF,    SH_KIND_INT8,  SH_KIND_UINT16,
                                    SH_KIND_BOOL,   SH_KIND_FLOAT, SH_KIND_DOUBLE,
                                    SH_KIND_DOUBLE, SH_KIND_CHAR,  SH_KIND_UINT64};
    for (size_t i = 0; i < sample_type.field_count; i++)
        CHECK_EQUAL(kinds[i], sample_fields[i].kind);

    sh_heap *heap = open_heap(NULL);
    sh_txn *txn = begin_txn(heap, 0);
    sh_ref ref;
    struct sample *made = sh_new(txn, &sample_type, 2, &ref);
    CHECK(made);
    made[1] = (struct sample){-7,           {1, 2, 3}, true,       0.5F,
                              {1.25, -2.5}, "four",    UINT64_MAX, {ref, new_list(txn, 1, 3)}};
    CHECK_OK(sh_root_set(txn, SH_STABLE, "sample", ref));
    CHECK_OK(sh_commit(txn));
    CHECK_OK(sh_collect(heap));

    heap = reopen_heap(heap, NULL);
    txn = begin_txn(heap, SH_READ_ONLY);
    ref = get_root(txn, SH_STABLE, "sample");
    const struct sample *found = sh_read(txn, &sample_type, ref);
    CHECK(found && found[0].large == 0 && found[1].large == UINT64_MAX && found[1].tiny == -7);
    CHECK(found[1].small[2] == 3 && found[1].flag && found[1].ratio == 0.5F);
    CHECK(found[1].position.y == -2.5 && sh_same(txn, found[1].links[0], ref));
    CHECK_STRING("four", found[1].name);
    check_list(txn, found[1].links[1], 1, 3);
    CHECK_OK(sh_commit(txn));
    close_heap(heap);
}

static void check_bytes(sh_txn *txn, sh_ref ref, size_t count, uint8_t value)
{
    const uint8_t *bytes = sh_read(txn, &sh_byte_type, ref);
    CHECK(bytes && (uintptr_t)bytes % 8 == 0);
    CHECK_EQUAL(count, sh_count(txn, ref));
    for (size_t i = 0; i < count; i++)
        CHECK_EQUAL(value, bytes[i]);
}

static void objects_of_any_count_are_zeroed_and_aligned(void)
{
    static const size_t counts[] = {0, 1, 7, 9, 16382, 16383, 16384, 32769, 200001};
    sh_heap *heap = open_heap(NULL);
    for (size_t i = 0; i < 2 * sizeof counts / sizeof *counts; i++) {
        sh_area area = i % 2 ? SH_STABLE : SH_VOLATILE;
        sh_txn *txn = begin_txn(heap, SH_NO_SYNC);
        sh_ref ref;
        void *bytes = sh_new(txn, &sh_byte_type, counts[i / 2], &ref);
        check_bytes(txn, ref, counts[i / 2], 0);
        memset(bytes, 0xab, counts[i / 2]);
        CHECK_OK(sh_root_set(txn, area, "bytes", ref));
        CHECK_OK(sh_commit(txn));
        txn = begin_txn(heap, SH_READ_ONLY);
        check_bytes(txn, get_root(txn, area, "bytes"), counts[i / 2], 0xab);
        CHECK_OK(sh_commit(txn));
    }
    close_heap(heap);
}

static void a_bad_description_is_refused_by_name(void)
{
    static const sh_field overlapping[] = {SH_FIELD(struct node, value),
                                           SH_FIELD(struct node, next),
                                           {"half", 4, 4, SH_KIND_INT32, {0, 0, 0}}};
    static const sh_field forgetful[] = {SH_FIELD(struct node, value)};
    static const sh_field outside[] = {SH_FIELD(struct pair, value), SH_FIELD(struct pair, right)};
    static const struct {
        sh_type type;
        const char *cause;
    } cases[] = {{SH_TYPE("bad", struct node, overlapping), "value and half overlap"},
                 {SH_TYPE("bad", struct node, forgetful), "eight bytes at offset 8"},
                 {SH_TYPE("bad", struct node, outside), "right lies outside"},
                 {SH_TYPE("", int64_t, forgetful), "needs a name"}};
    sh_heap *heap = open_with_lists(NULL);
    for (size_t i = 0; i < sizeof cases / sizeof *cases; i++) {
        sh_txn *txn = begin_spoiling(heap);
        sh_ref ref;
        CHECK(!sh_new(txn, &cases[i].type, 1, &ref) && sh_is_null(ref));
        check_refused(heap, txn, SH_INVALID, cases[i].cause);
    }
    close_heap(heap);
}

/* Makes the mistake of that number. Returns what its message must name, or NULL after the last. */
static const char *misuse(sh_txn *txn, sh_area area, int number)
{
    static char long_name[1026];
    sh_ref list = get_root(txn, area, "list");
    struct node node = {0};
    sh_ref ref;
    switch (number) {
    case 0:
        return sh_load(txn, &node_type, SH_NULL, 0, 1, &node), "null reference";
    case 1:
        return sh_store(txn, &node_type, SH_NULL, 0, 1, &node), "null reference";
    case 2:
        return sh_load(txn, &node_type, list, 1, 1, &node), "out of range";
    case 3:
        return sh_store(txn, &node_type, list, 0, 2, &node), "out of range";
    case 4:
        return sh_store(txn, &node_type, list, 1, SIZE_MAX, &node), "out of range";
    case 5:
        return sh_load(txn, &node_type, list, SIZE_MAX, 2, &node), "out of range";
    case 6:
        return sh_store(txn, &node_type, list, 0, 1, NULL), "buffer is NULL";
    case 7:
        return sh_read(txn, NULL, list), "type is NULL";
    case 8:
        return sh_new(txn, &node_type, SIZE_MAX / 8, &ref), "limit";
    case 9:
        return sh_new(txn, &node_type, 1, NULL), "NULL";
    case 10:
        return sh_new_string(txn, NULL, &ref), "NULL";
    case 11:
        return sh_root_get(txn, area, NULL, &ref), "root is NULL";
    case 12:
        return sh_root_get(txn, (sh_area)2, "list", &ref), "area";
    case 13:
        memset(long_name, 'x', sizeof long_name - 1);
        return sh_root_set(txn, area, long_name, list), "1024 bytes";
    case 14:
        return sh_root_set(txn, area, "list", (sh_ref){12345}), "names no object";
    case 15:
        return sh_handle_get(txn, (sh_handle){12345}, &ref), "handle";
    default:
        return NULL;
    }
}

static void each_misuse_is_invalid_names_its_cause_and_changes_nothing(void)
{
    sh_heap *heap = open_with_lists(NULL);
    for (int i = 0;; i++) {
        sh_txn *txn = begin_spoiling(heap);
        const char *cause = misuse(txn, i % 2 ? SH_STABLE : SH_VOLATILE, i / 2);
        if (!cause) {
            CHECK_OK(sh_abort(txn));
            break;
        }
        CHECK_STATUS(SH_INVALID, sh_txn_status(txn));
        check_refused(heap, txn, SH_INVALID, cause);
    }
    close_heap(heap);
}

static void a_type_of_another_name_is_a_mismatch_unless_one_only_asks(void)
{
    sh_heap *heap = open_with_lists(NULL);
    sh_type twin = node_type;
    twin.name = "twin";
    for (int i = 0; i < 12; i++) {
        sh_txn *txn = begin_spoiling(heap);
        sh_ref ref = i % 3 == 2 ? new_list(txn, 1, 1) : get_root(txn, (sh_area)(i % 3), "list");
        struct node node = {0};
        CHECK(sh_is_type(txn, &node_type, ref) && !sh_is_type(txn, &twin, ref));
        CHECK_OK(sh_txn_status(txn));
        if (i / 3 < 2)
            CHECK(!(i / 3 ? sh_read(txn, &twin, ref) : sh_write(txn, &twin, ref)));
        else if (i / 3 == 2)
            sh_load(txn, &twin, ref, 0, 1, &node);
        else
            sh_store(txn, &twin, ref, 0, 1, &node);
        check_refused(heap, txn, SH_TYPE_MISMATCH, "type node, not twin");
    }
    close_heap(heap);
}

static void a_null_reference_reads_as_null_and_is_no_failure(void)
{
    sh_heap *heap = open_heap(NULL);
    sh_txn *txn = begin_txn(heap, 0);
    CHECK(sh_is_null(SH_NULL) && sh_count(txn, SH_NULL) == 0);
    CHECK(!sh_read(txn, &node_type, SH_NULL) && !sh_write(txn, &node_type, SH_NULL));
    CHECK(!sh_is_type(txn, &node_type, SH_NULL) && sh_same(txn, SH_NULL, SH_NULL));
    CHECK(!sh_same(txn, SH_NULL, new_list(txn, 1, 1)));
    CHECK_OK(sh_commit(txn));
    close_heap(heap);
}

enum { NUMBERS = 20000 };

static void commit_numbers(sh_heap *heap, sh_area area)
{
    sh_txn *txn = begin_txn(heap, 0);
    sh_ref ref;
    int64_t *numbers = sh_new(txn, &number_type, NUMBERS, &ref);
    CHECK(numbers);
    for (int64_t i = 0; i < NUMBERS; i++)
        numbers[i] = i;
    CHECK_OK(sh_root_set(txn, area, "numbers", ref));
    CHECK_OK(sh_commit(txn));
}

static void one_element_of_a_large_object_costs_little_log(void)
{
    sh_heap *heap = open_heap("gc=manual");
    commit_numbers(heap, SH_STABLE);
    uint64_t before = counter_of(heap, "log.bytes");
    sh_txn *txn = begin_txn(heap, 0);
    sh_ref ref = get_root(txn, SH_STABLE, "numbers");
    CHECK_OK(sh_store(txn, &number_type, ref, NUMBERS / 2, 1, &(int64_t){-1}));
    CHECK_OK(sh_commit(txn));
    CHECK(counter_of(heap, "log.bytes") - before < 1024);
    close_heap(heap);
}

static void a_store_may_come_from_the_object_itself(void)
{
    sh_heap *heap = open_heap(NULL);
    for (size_t i = 0; i < 4; i++) {
        size_t to = i % 2;
        commit_numbers(heap, (sh_area)(i / 2));
        sh_txn *txn = begin_txn(heap, 0);
        sh_ref ref = get_root(txn, (sh_area)(i / 2), "numbers");
        const int64_t *numbers = sh_read(txn, &number_type, ref);
        CHECK_OK(sh_store(txn, &number_type, ref, to, NUMBERS - 1, numbers + 1 - to));
        numbers = sh_read(txn, &number_type, ref);
        for (size_t at = 0; at < NUMBERS - 1; at++)
            CHECK_EQUAL(at + 1 - to, numbers[at + to]);
        CHECK_OK(sh_commit(txn));
    }
    close_heap(heap);
}

static void an_immutable_object_is_written_only_by_its_maker_and_read_without_a_lock(void)
{
    sh_heap *heap = open_with_lists("lock-timeout=0");
    for (sh_area area = SH_STABLE; area <= SH_VOLATILE; area++) {
        sh_txn *txn = begin_txn(heap, 0);
        sh_ref text;
        sh_handle handle;
        CHECK_OK(sh_new_string(txn, "cat", &text));
        CHECK_OK(sh_store(txn, &sh_string_type, text, 0, 1, "b"));
        CHECK_OK(sh_root_set(txn, area, "text", text));
        CHECK_OK(sh_handle_new(txn, text, &handle));
        CHECK_OK(sh_commit(txn));

        sh_txn *exclusive = begin_txn(heap, SH_LOCK_HEAP);
        txn = begin_txn(heap, 0);
        CHECK_OK(sh_handle_get(txn, handle, &text));
        CHECK_STRING("bat", sh_read(txn, &sh_string_type, text));
        CHECK_EQUAL(sizeof "bat", sh_count(txn, text));
        CHECK_OK(sh_commit(exclusive));
        CHECK(!sh_write(txn, &sh_string_type, text));
        check_refused(heap, txn, SH_INVALID, "immutable");
    }
    close_heap(heap);
}

static void references_and_pointers_outlast_a_collection(void)
{
    sh_heap *heap = open_with_lists("gc=manual");
    for (sh_area area = SH_STABLE; area <= SH_VOLATILE; area++) {
        sh_txn *txn = begin_txn(heap, 0);
        sh_ref list = get_root(txn, area, "list");
        const struct node *head = read_node(txn, list);
        struct node *second = write_node(txn, head->next);
        sh_ref third = second->next;
        second->next = SH_NULL;
        CHECK_OK(sh_root_set(txn, area, "list", SH_NULL));
        CHECK_OK(sh_commit(begin_child(txn)));
        second = write_node(txn, head->next);
        CHECK_OK(sh_collect(heap));
        CHECK_EQUAL(1, head->value);
        second->next = third;
        CHECK_OK(sh_root_set(txn, area, "list", list));
        CHECK_OK(sh_commit(txn));
        CHECK_OK(sh_collect(heap));
        check_root_list(heap, area, "list", 1, 3);
    }
    close_heap(heap);
}

enum { RECENT_READS = 16, BLOCKS = 40, BLOCK_BYTES = 100000 };

static void commit_blocks(sh_heap *heap)
{
    sh_txn *txn = begin_txn(heap, 0);
    sh_ref table;
    sh_ref *blocks = sh_new(txn, &sh_ref_type, BLOCKS, &table);
    CHECK(blocks);
    for (int i = 0; i < BLOCKS; i++)
        memset(sh_new(txn, &sh_byte_type, BLOCK_BYTES, &blocks[i]), i, BLOCK_BYTES);
    CHECK_OK(sh_root_set(txn, SH_STABLE, "blocks", table));
    CHECK_OK(sh_commit(txn));
}

static void the_last_sixteen_reads_can_go_to_a_system_call(void)
{
    sh_heap *heap = open_heap("gc=manual,cache-size=1M");
    commit_blocks(heap);
    int fd = open(scratch_path("out"), O_RDWR | O_CREAT, 0600);
    sh_txn *txn = begin_txn(heap, SH_READ_ONLY);
    sh_ref blocks[BLOCKS];
    const uint8_t *bytes[BLOCKS];
    CHECK_OK(sh_load(txn, &sh_ref_type, get_root(txn, SH_STABLE, "blocks"), 0, BLOCKS, blocks));
    for (int i = 0; i < BLOCKS; i++) {
        bytes[i] = sh_read(txn, &sh_byte_type, blocks[i]);
        if (i == BLOCKS / 2)
            CHECK_OK(sh_collect(heap));
        for (int back = 0; back < RECENT_READS && back <= i; back++)
            CHECK_EQUAL(BLOCK_BYTES, pwrite(fd, bytes[i - back], BLOCK_BYTES, 0));
    }
    for (int i = 0; i < BLOCKS; i++)
        CHECK_EQUAL(i, bytes[i][BLOCK_BYTES - 1]);
    CHECK(close(fd) == 0);
    CHECK_OK(sh_commit(txn));
    close_heap(heap);
}

/* One of each kind, all from transactions that have ended and objects that have been collected. */
static void make_dead_references(sh_heap *heap, sh_ref dead[3])
{
    for (sh_area area = SH_STABLE; area <= SH_VOLATILE; area++) {
        commit_list(heap, area, "doomed", 9, 1);
        sh_txn *txn = begin_txn(heap, 0);
        dead[area] = get_root(txn, area, "doomed");
        dead[2] = new_list(txn, 9, 1);
        CHECK_OK(sh_root_set(txn, area, "doomed", SH_NULL));
        CHECK_OK(sh_commit(txn));
    }
    CHECK_OK(sh_collect(heap));
}

static void a_dead_reference_assigned_through_a_pointer_fails_the_commit(void)
{
    sh_heap *heap = open_with_lists(NULL);
    sh_ref dead[3];
    make_dead_references(heap, dead);
    for (int i = 0; i < 12; i++) {
        sh_txn *txn = begin_spoiling(heap);
        sh_ref ref = i / 6 ? new_node(txn, 0, dead[i % 3]) : dead[i % 3];
        write_node(txn, get_root(txn, (sh_area)(i / 3 % 2), "list"))->next = ref;
        CHECK_OK(sh_txn_status(txn));
        check_refused(heap, txn, SH_INVALID, "node.next");
    }
    close_heap(heap);
}

static void an_old_reference_that_was_accepted_comes_back_good(void)
{
    sh_heap *heap = open_with_lists("gc=manual");
    sh_txn *txn = begin_txn(heap, 0);
    sh_ref old = get_root(txn, SH_STABLE, "list");
    CHECK_OK(sh_commit(txn));
    CHECK_OK(sh_collect_start(heap));

    sh_ref map;
    sh_ref value;
    txn = begin_txn(heap, 0);
    CHECK_OK(sh_root_set(txn, SH_STABLE, "again", old));
    CHECK_OK(sh_map_new(txn, &map));
    CHECK_OK(sh_map_put(txn, map, "key", 3, old));
    for (bool done = false; !done;)
        CHECK_OK(sh_collect_step(heap, &done));
    CHECK_OK(sh_map_get(txn, map, "key", 3, &value));
    check_list(txn, value, 1, 3);
    check_list(txn, get_root(txn, SH_STABLE, "again"), 1, 3);
    CHECK_OK(sh_commit(txn));
    close_heap(heap);
}

/* Tries a reference that the transaction did not obtain. */
static void try_foreign_reference(sh_heap *heap, sh_ref ref)
{
    sh_txn *txn = begin_txn(heap, SH_NO_SYNC);
    sh_count(txn, ref);
    sh_root_set(txn, SH_STABLE, "foreign", ref);
    sh_status status = sh_commit(txn);
    CHECK(status == SH_OK || status == SH_INVALID);
}

static void a_made_up_reference_never_damages_the_heap(void)
{
    sh_heap *heap = open_with_lists("gc=manual");
    struct prng prng = prng_start(0);
    sh_txn *txn = begin_txn(heap, 0);
    sh_ref real[] = {get_root(txn, SH_STABLE, "list"), get_root(txn, SH_VOLATILE, "list"),
                     new_list(txn, 1, 1)};
    CHECK_OK(sh_commit(txn));
    for (int i = 0; i < 3000; i++) {
        if (i == 1500)
            CHECK_OK(sh_collect_start(heap));
        uint64_t bits = real[i % 3].bits;
        try_foreign_reference(heap, (sh_ref){prng_next(&prng)});
        try_foreign_reference(heap, (sh_ref){bits ^ UINT64_C(1) << prng_below(&prng, 64)});
        try_foreign_reference(heap, (sh_ref){bits + prng_below(&prng, 512) - 256});
    }
    CHECK_OK(sh_collect(heap));
    check_root_list(heap, SH_VOLATILE, "list", 1, 3);
    heap = reopen_heap(heap, NULL);
    check_root_list(heap, SH_STABLE, "list", 1, 3);
    close_heap(heap);
}

static sh_status try_handle(sh_heap *heap, sh_handle handle)
{
    sh_txn *txn = begin_txn(heap, SH_READ_ONLY);
    sh_ref list;
    if (sh_handle_get(txn, handle, &list) == SH_OK)
        check_list(txn, list, 1, 3);
    return sh_commit(txn);
}

static void a_handle_keeps_its_object_until_it_is_released(void)
{
    sh_heap *heap = open_with_lists(NULL);
    sh_handle handles[3];
    sh_txn *txn = begin_txn(heap, 0);
    CHECK_OK(sh_handle_new(txn, new_list(txn, 1, 3), &handles[2]));
    for (sh_area area = SH_STABLE; area <= SH_VOLATILE; area++) {
        CHECK_OK(sh_handle_new(txn, get_root(txn, area, "list"), &handles[area]));
        CHECK_OK(sh_root_set(txn, area, "list", SH_NULL));
    }
    CHECK_OK(sh_commit(txn));
    for (size_t i = 0; i < 3; i++) {
        CHECK_OK(sh_collect(heap));
        CHECK_OK(sh_collect(heap));
        CHECK_OK(try_handle(heap, handles[i]));
        CHECK_OK(sh_handle_release(heap, handles[i]));
        CHECK_STATUS(SH_INVALID, try_handle(heap, handles[i]));
        CHECK_STATUS(SH_INVALID, sh_handle_release(heap, handles[i]));
        CHECK_MESSAGE("released");
    }
    close_heap(heap);
}

static void a_handle_shows_a_new_object_to_others_only_after_the_commit(void)
{
    sh_heap *heap = open_heap(NULL);
    for (int commits = 0; commits < 2; commits++) {
        sh_txn *txn = begin_txn(heap, 0);
        sh_handle handle;
        CHECK_OK(sh_handle_new(txn, new_list(txn, 1, 3), &handle));
        CHECK_STATUS(SH_INVALID, try_handle(heap, handle));
        CHECK_OK(sh_prepare(txn, "maker"));
        CHECK_STATUS(SH_INVALID, try_handle(heap, handle));
        CHECK_MESSAGE("not committed");
        CHECK_OK(commits ? sh_commit(txn) : sh_abort(txn));
        CHECK_STATUS(commits ? SH_OK : SH_INVALID, try_handle(heap, handle));
    }
    close_heap(heap);
}

int main(int argc, char **argv)
{
    static const struct test tests[] = {
        TEST(every_kind_of_field_survives_a_collection_and_a_reopen),
        TEST(objects_of_any_count_are_zeroed_and_aligned),
        TEST(a_bad_description_is_refused_by_name),
        TEST(each_misuse_is_invalid_names_its_cause_and_changes_nothing),
        TEST(a_type_of_another_name_is_a_mismatch_unless_one_only_asks),
        TEST(a_null_reference_reads_as_null_and_is_no_failure),
        TEST(one_element_of_a_large_object_costs_little_log),
        TEST(a_store_may_come_from_the_object_itself),
        TEST(an_immutable_object_is_written_only_by_its_maker_and_read_without_a_lock),
        TEST(references_and_pointers_outlast_a_collection),
        TEST(the_last_sixteen_reads_can_go_to_a_system_call),
        TEST(a_dead_reference_assigned_through_a_pointer_fails_the_commit),
        TEST(an_old_reference_that_was_accepted_comes_back_good),
        TEST(a_made_up_reference_never_damages_the_heap),
        TEST(a_handle_keeps_its_object_until_it_is_released),
        TEST(a_handle_shows_a_new_object_to_others_only_after_the_commit),
    };
    return RUN_TESTS(argc, argv, tests);
}
