/* Additions to counts that a transaction puts off until it commits or prepares. Until then it holds
 * only an increment lock, so any number of open transactions can add to one count.
 *
 * The amount is kept in a new object that nothing refers to. So a child's abort
 * takes back what the child added, as it does for any object.
 */
#ifndef TXN_DEFERRED_H
#define TXN_DEFERRED_H

#include "base/table.h"
#include "txn/lock/lock.h"

struct deferred {
    lock_key_t key;
    sh_ref target;
    sh_ref amount; /* null until the caller sets it, along with apply */
    sh_status (*apply)(sh_txn *handle, sh_ref target, sh_ref amount);
};

/* All zero is empty. */
struct deferred_list {
    struct deferred *items;
    size_t count, capacity;
    struct table index; /* a key to its place in items */
};

/* Takes an increment lock on target, and gives its record, which is good until the next call. Gives
 * NULL if target needs no lock: then there is no reason to wait. */
sh_status deferred_open(sh_txn *handle, const sh_type *type, sh_ref target,
                        struct deferred **record);

/* The amount for target, or null. */
sh_status deferred_find(sh_txn *handle, const sh_type *type, sh_ref target, sh_ref *amount);

/* For a top-level transaction that is still usable, outside the gate. May wait for locks. */
sh_status deferred_apply(sh_txn *handle);

void deferred_list_clear(struct deferred_list *list);
void deferred_list_free(struct deferred_list *list);

#endif
