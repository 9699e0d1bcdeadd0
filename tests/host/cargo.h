/* Numbered crates of bytes in a list under a root, newest first. Calls return what went wrong. */
#ifndef TESTS_HOST_CARGO_H
#define TESTS_HOST_CARGO_H

#include "support/heap.h"

struct cargo {
    const char *root;
    size_t crate_bytes;
    int64_t count; /* acknowledged */
};

/* Commits one more crate, and counts it. */
sh_status cargo_add(sh_heap *heap, struct cargo *cargo);
void cargo_add_many(sh_heap *heap, struct cargo *cargo, int64_t count);

/* Stores the newest crate's bytes over themselves, twice, which takes log and no other disk. */
sh_status cargo_repack(sh_heap *heap, struct cargo *cargo);

sh_status cargo_drop(sh_heap *heap, struct cargo *cargo);

/* Reads it all. Wrong data, or any other count, fails the test. */
sh_status cargo_check(sh_heap *heap, const struct cargo *cargo);

/* How many crates the heap holds. */
int64_t cargo_count(sh_heap *heap, const struct cargo *cargo);

#endif
