/* The object locks of one locker: a stack of entries, with a hash index over it.
 *
 * An entry is a key, plus LOCK_SET_WRITE for a write lock, so an upgraded key has two entries.
 *
 * STACK   Entries leave in the reverse of the order in which they came. So emptying a slot never
 *         breaks another entry's chain of probes.
 * PROBES  Other threads may probe the index while its owner pushes. For any other change, the
 *         owner must keep them out.
 */
#ifndef TXN_LOCK_SET_H
#define TXN_LOCK_SET_H

#include "base/bits.h"
#include "base/status.h"

#define LOCK_SET_WRITE ((uint64_t)1 << 63)

typedef _Atomic uint64_t lock_slot_t; /* an entry, or 0 */

struct lock_set {
    lock_slot_t *slots; /* twice capacity of them */
    uint64_t *entries;
    size_t capacity; /* 0, or a power of two */
    unsigned shift;  /* takes a scattered key to its first slot */

    /* Pushing must not take from other threads the cache line that they probe through. */
    char padding[CACHE_LINE_BYTES];
    size_t count;
};

/* Finds a lock on key, or with for_write a write lock. If there is none, *free_slot is where to
 * push it. The set's capacity is not 0. */
static inline bool lock_set_find(const struct lock_set *set, uint64_t key, bool for_write,
                                 lock_slot_t **free_slot)
{
    uint64_t ignored = for_write ? 0 : LOCK_SET_WRITE;
    for (size_t i = scatter(key) >> set->shift;; i = (i + 1) & (2 * set->capacity - 1)) {
        uint64_t entry = atomic_load(&set->slots[i]);
        if (entry == 0) {
            *free_slot = &set->slots[i];
            return false;
        }
        if ((entry | ignored) == (key | LOCK_SET_WRITE))
            return true;
    }
}

static inline bool lock_set_has(const struct lock_set *set, uint64_t key, bool for_write)
{
    lock_slot_t *unused;
    return lock_set_find(set, key, for_write, &unused);
}

/* The set is not full. */
static inline void lock_set_push(struct lock_set *set, lock_slot_t *free_slot, uint64_t entry,
                                 memory_order order)
{
    set->entries[set->count++] = entry;
    atomic_store_explicit(free_slot, entry, order);
}

/* Finds the slot itself, and orders nothing. */
void lock_set_add(struct lock_set *set, uint64_t entry);
void lock_set_pop(struct lock_set *set);

/* All zero is a set too small to use, which this makes usable. */
sh_status lock_set_copy_larger(const struct lock_set *set, struct lock_set *larger);

/* Empties the set, and gives back memory that the next transaction is unlikely to need. */
void lock_set_clear(struct lock_set *set);
void lock_set_free(struct lock_set *set);

#endif
