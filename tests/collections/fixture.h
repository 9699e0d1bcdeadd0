/* A heap with one map or vector under a root, and a transaction that is open on it. */
#ifndef TESTS_COLLECTIONS_FIXTURE_H
#define TESTS_COLLECTIONS_FIXTURE_H

#include "support/heap.h"

#define COLLECTION_ROOT "collection"

struct fixture {
    const char *dir, *options;
    sh_area area;
    sh_heap *heap;
    sh_txn *txn;
    sh_ref ref; /* of the collection */
};

/* Commits an empty collection, made by sh_map_new or sh_vector_new, and begins a transaction. */
struct fixture open_collection(sh_status (*make)(sh_txn *, sh_ref *), sh_area area,
                               const char *options);

/* Always with SH_NO_SYNC. */
void begin(struct fixture *f, unsigned flags);

/* Commits, verifies and closes. */
void finish(const struct fixture *f);

/* Between transactions: now and then collects, flips, or opens the heap again. */
void disturb(struct fixture *f, struct prng *prng);

/* status must have doomed the transaction. Begins another. */
void check_doomed(struct fixture *f, sh_status expected, sh_status status);

/* A number as an object, and 0 as null. A doomed transaction gets null. */
sh_ref box(sh_txn *txn, uint64_t number);
uint64_t unbox(sh_txn *txn, sh_ref ref);

#endif
