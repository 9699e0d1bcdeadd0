/* Named roots, as they are stored. */
#ifndef TXN_ROOTS_H
#define TXN_ROOTS_H

#include "heap/heap.h"

/* As it is stored, in the chain of one of the directory's buckets. */
struct root {
    sh_ref next, name, value;
};

extern const sh_type root_type;

/* Gives a new heap its empty root directory. */
sh_status roots_create(struct heap *heap);

#endif
