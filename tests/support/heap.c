/* The standard types of the tests, and checked forms of the calls that every test makes. */
#include "support/heap.h"

enum { POLL_US = 200 };

struct number {
    int64_t value;
};

static const sh_field node_fields[] = {SH_FIELD(struct node, value), SH_FIELD(struct node, next)};
static const sh_field pair_fields[] = {SH_FIELD(struct pair, value), SH_FIELD(struct pair, left),
                                       SH_FIELD(struct pair, right)};
static const sh_field number_fields[] = {SH_FIELD(struct number, value)};

const sh_type node_type = SH_TYPE("node", struct node, node_fields);
const sh_type frozen_type = SH_IMMUTABLE_TYPE("frozen", struct node, node_fields);
const sh_type pair_type = SH_TYPE("pair", struct pair, pair_fields);
const sh_type number_type = SH_TYPE("number", struct number, number_fields);

const char *test_heap_dir(void)
{
    return scratch_path("heap");
}

sh_heap *open_heap_in(const char *dir, const char *options)
{
    sh_heap *heap;
    char all[SH_OPTIONS_BYTES];
    int length = snprintf(all, sizeof all, "checkpoint-interval=off,%s", options ? options : "");
    CHECK(length < (int)sizeof all);
    CHECK_OK(sh_open(dir, all, &heap));
    return heap;
}

sh_heap *open_heap(const char *options)
{
    return open_heap_in(test_heap_dir(), options);
}

void close_heap(sh_heap *heap)
{
    CHECK_OK(sh_verify(heap));
    CHECK_OK(sh_close(heap));
}

sh_heap *reopen_heap(sh_heap *heap, const char *options)
{
    CHECK_OK(sh_close(heap));
    heap = open_heap(options);
    CHECK_OK(sh_verify(heap));
    return heap;
}

uint64_t counter_of(sh_heap *heap, const char *name)
{
    uint64_t value;
    CHECK_OK(sh_stat(heap, name, &value));
    return value;
}

void await_counter(sh_heap *heap, const char *name, uint64_t least)
{
    while (counter_of(heap, name) < least)
        test_sleep_us(POLL_US);
}

sh_txn *begin_txn(sh_heap *heap, unsigned flags)
{
    sh_txn *txn;
    CHECK_OK(sh_begin(heap, flags, &txn));
    return txn;
}

sh_txn *begin_child(sh_txn *parent)
{
    sh_txn *child;
    CHECK_OK(sh_begin_child(parent, &child));
    return child;
}

sh_ref get_root(sh_txn *txn, sh_area area, const char *name)
{
    sh_ref ref;
    CHECK_OK(sh_root_get(txn, area, name, &ref));
    return ref;
}

static void check_node(const sh_txn *txn, const struct node *node)
{
    if (!node)
        FAIL_TEST("no node: %s", sh_txn_status(txn) == SH_OK ? "null" : sh_last_error());
}

sh_ref new_node(sh_txn *txn, int64_t value, sh_ref next)
{
    sh_ref ref;
    struct node *node = sh_new(txn, &node_type, 1, &ref);
    check_node(txn, node);
    *node = (struct node){value, next};
    return ref;
}

const struct node *read_node(sh_txn *txn, sh_ref node)
{
    const struct node *fields = sh_read(txn, &node_type, node);
    check_node(txn, fields);
    return fields;
}

struct node *write_node(sh_txn *txn, sh_ref node)
{
    struct node *fields = sh_write(txn, &node_type, node);
    check_node(txn, fields);
    return fields;
}

sh_ref new_list(sh_txn *txn, int64_t first, size_t count)
{
    sh_ref list = SH_NULL;
    for (size_t i = count; i > 0; i--)
        list = new_node(txn, first + (int64_t)i - 1, list);
    return list;
}

void check_list(sh_txn *txn, sh_ref list, int64_t first, size_t count)
{
    for (size_t i = 0; i < count; i++) {
        const struct node *node = read_node(txn, list);
        CHECK_EQUAL(first + (int64_t)i, node->value);
        list = node->next;
    }
    CHECK(sh_is_null(list));
}

void commit_list(sh_heap *heap, sh_area area, const char *root, int64_t first, size_t count)
{
    sh_txn *txn = begin_txn(heap, 0);
    CHECK_OK(sh_root_set(txn, area, root, new_list(txn, first, count)));
    CHECK_OK(sh_commit(txn));
}

void check_root_list(sh_heap *heap, sh_area area, const char *root, int64_t first, size_t count)
{
    sh_txn *txn = begin_txn(heap, SH_READ_ONLY);
    check_list(txn, get_root(txn, area, root), first, count);
    CHECK_OK(sh_commit(txn));
}

sh_status count_name(const char *name, void *count)
{
    (void)name;
    ++*(size_t *)count;
    return SH_OK;
}
