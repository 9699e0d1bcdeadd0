/* Named roots. The calls mean what their sh_ namesakes do. */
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

sh_status roots_get(sh_txn *handle, sh_area area, const char *name, sh_ref *ref);
sh_status roots_set(sh_txn *handle, sh_area area, const char *name, sh_ref ref);
sh_status roots_list(sh_txn *handle, sh_area area, sh_name_visitor visit, void *arg);

#endif
