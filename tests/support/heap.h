/* Heaps, types and lists for tests. A call that fails here fails the test. */
#ifndef TESTS_SUPPORT_HEAP_H
#define TESTS_SUPPORT_HEAP_H

#include "support/test.h"

struct node {
    int64_t value;
    sh_ref next;
};

struct pair {
    int64_t value;
    sh_ref left, right;
};

/* frozen_type is an immutable struct node, and number_type is one int64_t. */
extern const sh_type node_type, frozen_type, pair_type, number_type;

/* Where open_heap keeps this test's heap. Forked children get the same one. */
const char *test_heap_dir(void);

/* Creates or recovers the test's heap. options may be NULL. No checkpoint comes by the clock unless
 * they ask for that, so a slow machine logs what a fast one does. */
sh_heap *open_heap(const char *options);
sh_heap *open_heap_in(const char *dir, const char *options);

/* Runs sh_verify, then closes. */
void close_heap(sh_heap *heap);

/* Closes a heap of open_heap, opens it again, and runs sh_verify. */
sh_heap *reopen_heap(sh_heap *heap, const char *options);

uint64_t counter_of(sh_heap *heap, const char *name);

/* Returns once a counter has reached least, such as lock.waits when another thread blocks. */
void await_counter(sh_heap *heap, const char *name, uint64_t least);

sh_txn *begin_txn(sh_heap *heap, unsigned flags);
sh_txn *begin_child(sh_txn *parent);
sh_ref get_root(sh_txn *txn, sh_area area, const char *name);

sh_status count_name(const char *name, void *count); /* an sh_name_visitor, with a size_t */

sh_ref new_node(sh_txn *txn, int64_t value, sh_ref next);
const struct node *read_node(sh_txn *txn, sh_ref node);
struct node *write_node(sh_txn *txn, sh_ref node);

/* A list of count nodes that hold first, first + 1, and so on. The empty list is null. */
sh_ref new_list(sh_txn *txn, int64_t first, size_t count);
void check_list(sh_txn *txn, sh_ref list, int64_t first, size_t count);

/* The same under a root, each in a transaction of its own. */
void commit_list(sh_heap *heap, sh_area area, const char *root, int64_t first, size_t count);
void check_root_list(sh_heap *heap, sh_area area, const char *root, int64_t first, size_t count);

#endif
