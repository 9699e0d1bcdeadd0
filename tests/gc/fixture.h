/* Data and collector controls for the tests of the collectors, the pager and checkpoints. */
#ifndef TESTS_GC_FIXTURE_H
#define TESTS_GC_FIXTURE_H

#include "api/engine.h"
#include "support/heap.h"

/* Makes options win over STABLEHEAP_OPTIONS, for a test that is about them. */
void insist_on(const char *options);
bool has_traps(const sh_heap *heap);

/* Bytes that depend on their place and on salt. */
sh_ref new_blob(sh_txn *txn, size_t size_bytes, uint64_t salt);
const uint8_t *read_blob(sh_txn *txn, sh_ref blob, size_t size_bytes, uint64_t salt);
void check_blob(const uint8_t *bytes, size_t size_bytes, uint64_t salt);

/* An array of count pairs. Pair i holds i, another of the pairs and a blob, so there are cycles and
 * sharing. Most blobs are small, some are empty, and a few span several pages. */
sh_ref new_web(sh_txn *txn, size_t count);
void check_web(sh_txn *txn, sh_ref web, size_t count);

/* The same under the stable root "web", each in a transaction of its own. */
void commit_web(sh_heap *heap, size_t count);
void check_root_web(sh_heap *heap, size_t count);

/* The stable root "shelf": an array of count blobs, each salted with its index. */
void commit_shelf(sh_heap *heap, size_t count, size_t blob_bytes);
void check_shelf(sh_heap *heap, size_t count, size_t blob_bytes);
void churn_shelf(sh_heap *heap, size_t count, size_t blob_bytes, uint64_t total_bytes);

sh_ref load_element(sh_txn *txn, sh_ref array, size_t index);
void store_element(sh_txn *txn, sh_ref array, size_t index, sh_ref value);
void drop_root(sh_heap *heap, sh_area area, const char *name);

/* Begins a transaction that has a root's value and no lock on the root, so another may drop it. */
sh_txn *begin_with_unlocked_root(sh_heap *heap, sh_area area, const char *name, sh_ref *value);

/* take_steps fails the test if the collection ends. finish_collection returns its steps. */
void take_steps(sh_heap *heap, size_t count);
size_t finish_collection(sh_heap *heap);

/* The volatile collector alone, which no public call runs. */
void collect_volatiles(sh_heap *heap);

/* Of the test's heap: the files whose names begin with prefix, and the disk that they hold. */
struct usage {
    uint64_t files, size_bytes;
};

struct usage disk_usage(const char *prefix);

#endif
