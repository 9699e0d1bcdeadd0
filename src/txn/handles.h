/* Handles. The calls mean what sh_handle_new, sh_handle_get and sh_handle_release do. */
#ifndef TXN_HANDLES_H
#define TXN_HANDLES_H

#include "heap/heap.h"

sh_status txn_handle_new(sh_txn *handle, sh_ref ref, sh_handle *kept);
sh_status txn_handle_get(sh_txn *handle, sh_handle kept, sh_ref *ref);
sh_status txn_handle_release(struct heap *heap, sh_handle kept);

#endif
