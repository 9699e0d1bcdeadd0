/* A vector as it is stored. The invariants are in vector.c. */
#ifndef COLLECTIONS_VECTOR_H
#define COLLECTIONS_VECTOR_H

#include <stableheap.h>

enum {
    FANOUT = 1536, /* a chunk is smaller than a page, and two levels hold over two million */
    ROOT_MIN_SLOTS = 3,
    MAX_HEIGHT = 4
};

struct vector {
    sh_ref root;
    uint64_t count;
    uint64_t height; /* 0 while there is no root */
};

#endif
