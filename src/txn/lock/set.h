/* The locks of one locker on objects and roots: a hash table from each key to its rights.
 *
 * A read lock is the right to observe, an increment lock is the right to change, and a write lock
 * is both. One stack records the order in which keys were added, and another the order in which
 * they gained the right to change, so that the newest locks can be released.
 *
 * SET_LIFO     Keys are removed in the reverse of the order in which they were added. So emptying a
 *              slot never breaks another key's probe sequence.
 * SET_SHARING  Other threads may probe the table during lock_set_push. For any other change, the
 *              owner must keep them out.
 */
#ifndef TXN_LOCK_SET_H
#define TXN_LOCK_SET_H

#include "base/bits.h"
#include "base/status.h"

#include <assert.h>

/* Rights are bits that no key uses, so a key and its rights share one word. */
typedef uint64_t lock_rights_t;
#define RIGHT_OBSERVE ((lock_rights_t)1 << 61)
#define RIGHT_CHANGE ((lock_rights_t)1 << 63)
#define RIGHTS_ALL (RIGHT_OBSERVE | RIGHT_CHANGE)

typedef _Atomic uint64_t lock_slot_t; /* a key with its rights, or 0 */

struct lock_set {
    lock_slot_t *slots; /* twice capacity of them */
    uint64_t *keys;
    uint64_t *changed_keys;
    size_t capacity; /* 0, or a power of two */
    unsigned shift;  /* takes a scattered key to its first slot */

    /* Keeps the counts, which each push writes, off the cache line that other threads read. */
    char padding[CACHE_LINE_BYTES];
    size_t count, changed_count;
};

/* Gives the slot of key, or the free slot where it belongs, and in *entry what that slot holds. */
static inline lock_slot_t *lock_set_find(const struct lock_set *set, uint64_t key, uint64_t *entry)
{
    assert(set->capacity > 0);
    for (size_t i = scatter(key) >> set->shift;; i = (i + 1) & (2 * set->capacity - 1)) {
        *entry = atomic_load(&set->slots[i]);
        if (*entry == 0 || ((*entry ^ key) & ~RIGHTS_ALL) == 0)
            return &set->slots[i];
    }
}

static inline lock_rights_t lock_set_rights(const struct lock_set *set, uint64_t key)
{
    uint64_t entry;
    lock_set_find(set, key, &entry);
    return entry & RIGHTS_ALL;
}

/* Adds a read lock on a new key. The store is sequentially consistent, for LOCK_FILTER. */
static inline void lock_set_push(struct lock_set *set, lock_slot_t *free_slot, uint64_t key)
{
    assert(set->count < set->capacity);
    set->keys[set->count++] = key;
    atomic_store(free_slot, key | RIGHT_OBSERVE);
}

/* Adds to the rights of a key, which may be new. The store is relaxed. */
void lock_set_grant(struct lock_set *set, uint64_t key, lock_rights_t rights);

/* Takes the right to change from the key that gained it last. */
void lock_set_pop_change(struct lock_set *set);

/* Removes the newest key. */
void lock_set_pop(struct lock_set *set);

/* Copies set into new, larger memory. A set that is all zero gets its first memory this way. */
sh_status lock_set_copy_larger(const struct lock_set *set, struct lock_set *larger);

/* Empties the set, and gives back memory that the next transaction is unlikely to need. */
void lock_set_clear(struct lock_set *set);
void lock_set_free(struct lock_set *set);

#endif
