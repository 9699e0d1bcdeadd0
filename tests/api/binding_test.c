/* A description is remembered by its address, so these change what lies at one. */
#include "os/constants.h"
#include "support/heap.h"

#include <string.h>

struct box {
    int64_t content;
};

static char type_name[16] = "box", field_name[16] = "content";
static sh_field variable_fields[] = {SH_FIELD(struct box, content)};
static const sh_field constant_fields[] = {SH_FIELD(struct box, content)};
static const sh_field fields_with_variable_name[] = {
    {.name = field_name, .size_bytes = sizeof(int64_t), .kind = SH_KIND_INT64}};

static sh_heap *open_with_box(const sh_type *type)
{
    sh_heap *heap = open_heap(NULL);
    sh_txn *txn = begin_txn(heap, 0);
    sh_ref ref;
    struct box *box = sh_new(txn, type, 1, &ref);
    CHECK(box);
    box->content = 7;
    CHECK_OK(sh_root_set(txn, SH_STABLE, "box", ref));
    CHECK_OK(sh_commit(txn));
    return heap;
}

/* -1 if the type does not match. */
static int64_t content_as(sh_heap *heap, const sh_type *type)
{
    sh_txn *txn = begin_txn(heap, SH_READ_ONLY);
    const struct box *box = sh_read(txn, type, get_root(txn, SH_STABLE, "box"));
    int64_t content = box ? box->content : -1;
    CHECK_STATUS(box ? SH_OK : SH_TYPE_MISMATCH, sh_commit(txn));
    return content;
}

static void a_variable_description_is_read_again(void)
{
    static sh_type type = SH_TYPE("box", struct box, constant_fields);
    sh_heap *heap = open_with_box(&type);
    CHECK_EQUAL(7, content_as(heap, &type));
    type.name = "crate";
    CHECK_EQUAL(-1, content_as(heap, &type));
    close_heap(heap);
}

static void a_variable_type_name_is_read_again(void)
{
    static const sh_type type = SH_TYPE(type_name, struct box, constant_fields);
    sh_heap *heap = open_with_box(&type);
    CHECK_EQUAL(7, content_as(heap, &type));
    type_name[0] = 'f';
    CHECK_EQUAL(-1, content_as(heap, &type));
    close_heap(heap);
}

static void variable_fields_are_read_again(void)
{
    static const sh_type type = SH_TYPE("box", struct box, variable_fields);
    sh_heap *heap = open_with_box(&type);
    CHECK_EQUAL(7, content_as(heap, &type));
    variable_fields[0].name = "added";
    CHECK_EQUAL(0, content_as(heap, &type));
    close_heap(heap);
}

static void a_variable_field_name_is_read_again(void)
{
    static const sh_type type = SH_TYPE("box", struct box, fields_with_variable_name);
    sh_heap *heap = open_with_box(&type);
    CHECK_EQUAL(7, content_as(heap, &type));
    field_name[0] = 'k';
    CHECK_EQUAL(0, content_as(heap, &type));
    close_heap(heap);
}

static void only_read_only_memory_counts_as_constant(void)
{
    struct constants constants;
    constants_find(&constants);
    CHECK(constants_hold(&constants, "text", sizeof "text"));
    CHECK(constants_hold(&constants, constant_fields, sizeof constant_fields));
    CHECK(!constants_hold(&constants, constant_fields, SIZE_MAX));
    CHECK(!constants_hold(&constants, variable_fields, sizeof variable_fields));
    CHECK(!constants_hold(&constants, &constants, sizeof constants));
    CHECK(!constants_hold(&constants, strerror(0), 1)); /* another library's */
}

static void a_copy_of_a_collections_description_cannot_write(void)
{
    sh_heap *heap = open_heap(NULL);
    for (int call = 0; call < 6; call++) {
        static const char zeros[256];
        bool is_map = call % 2;
        sh_type copy = is_map ? sh_map_type : sh_vector_type;
        sh_txn *txn = begin_txn(heap, 0);
        sh_ref ref;
        CHECK_OK(is_map ? sh_map_new(txn, &ref) : sh_vector_new(txn, &ref));
        CHECK(sh_is_type(txn, &copy, ref));
        if (call / 2 == 0)
            CHECK(!sh_write(txn, &copy, ref));
        else if (call / 2 == 1)
            CHECK(!sh_new(txn, &copy, 1, &ref));
        else
            CHECK_STATUS(SH_INVALID, sh_store(txn, &copy, ref, 0, 1, zeros));
        CHECK_STATUS(SH_INVALID, sh_commit(txn));
        CHECK_MESSAGE(is_map ? "only by the sh_map_ calls" : "only by the sh_vector_ calls");
    }
    close_heap(heap);
}

static void only_the_librarys_own_type_names_are_refused(void)
{
    static const char *const names[] = {"stableheap.map.share", "stableheap.vector.chunk",
                                        "stableheap.root", "stableheap.mapping"};
    sh_heap *heap = open_heap(NULL);
    for (size_t i = 0; i < 4; i++) {
        sh_type type = number_type;
        type.name = names[i];
        sh_txn *txn = begin_txn(heap, 0);
        sh_ref ref;
        sh_new(txn, &type, 1, &ref);
        CHECK_STATUS(i < 3 ? SH_INVALID : SH_OK, sh_commit(txn));
    }
    close_heap(heap);
}

int main(int argc, char **argv)
{
    static const struct test tests[] = {
        TEST(a_copy_of_a_collections_description_cannot_write),
        TEST(only_the_librarys_own_type_names_are_refused),
        TEST(a_variable_description_is_read_again),
        TEST(a_variable_type_name_is_read_again),
        TEST(variable_fields_are_read_again),
        TEST(a_variable_field_name_is_read_again),
        TEST(only_read_only_memory_counts_as_constant),
    };
    return RUN_TESTS(argc, argv, tests);
}
