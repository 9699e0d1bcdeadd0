/* Grows, empties and shrinks a locker's set of locks. */
#include "txn/lock/set.h"

#include "base/alloc.h"

/* Capacities, in keys. A key takes 32 bytes: two slots, and a place in each stack. */
enum {
    FIRST_CAPACITY = 64,
    ALWAYS_KEPT_CAPACITY = 1 << 14,
    KEPT_WHILE_USED_CAPACITY = 1 << 18,
    QUICK_GROWTH_CAPACITY = 1 << 14
};

static sh_status allocate(struct lock_set *set, size_t capacity)
{
    lock_slot_t *slots = alloc_bytes(2 * capacity * (sizeof *set->slots + sizeof *set->keys));
    if (!slots)
        return SH_NO_MEMORY;
    /* Not calloc: a probe reads before it writes, so each fresh page would fault twice. */
    memset((void *)slots, 0, 2 * capacity * sizeof *slots);
    *set = (struct lock_set){
        .slots = slots,
        .keys = (uint64_t *)(slots + 2 * capacity),
        .changed_keys = (uint64_t *)(slots + 3 * capacity),
        .capacity = capacity,
        .shift = (unsigned)__builtin_clzl(capacity),
    };
    return SH_OK;
}

void lock_set_grant(struct lock_set *set, uint64_t key, lock_rights_t rights)
{
    assert(set->count < set->capacity);
    uint64_t entry;
    lock_slot_t *slot = lock_set_find(set, key, &entry);
    if (entry == 0)
        set->keys[set->count++] = key;
    if (rights & ~entry & RIGHT_CHANGE)
        set->changed_keys[set->changed_count++] = key;
    atomic_store_explicit(slot, entry | key | rights, memory_order_relaxed);
}

void lock_set_pop_change(struct lock_set *set)
{
    assert(set->changed_count > 0);
    uint64_t entry;
    lock_slot_t *slot = lock_set_find(set, set->changed_keys[--set->changed_count], &entry);
    atomic_store_explicit(slot, entry & ~RIGHT_CHANGE, memory_order_relaxed);
}

void lock_set_pop(struct lock_set *set)
{
    assert(set->count > 0);
    uint64_t entry;
    lock_slot_t *slot = lock_set_find(set, set->keys[--set->count], &entry);
    atomic_store_explicit(slot, 0, memory_order_relaxed);
}

sh_status lock_set_copy_larger(const struct lock_set *set, struct lock_set *larger)
{
    size_t factor = set->capacity < QUICK_GROWTH_CAPACITY ? 4 : 2;
    TRY(allocate(larger, max_u64(FIRST_CAPACITY, factor * set->capacity)));
    for (size_t i = 0; i < set->count; i++)
        lock_set_grant(larger, set->keys[i], lock_set_rights(set, set->keys[i]));
    /* The grants stacked these keys in the wrong order, so restore the original one. */
    for (size_t i = 0; i < set->changed_count; i++)
        larger->changed_keys[i] = set->changed_keys[i];
    return SH_OK;
}

void lock_set_clear(struct lock_set *set)
{
    set->changed_count = 0;
    bool well_used = set->count > set->capacity / 8;
    if (set->capacity > (well_used ? KEPT_WHILE_USED_CAPACITY : ALWAYS_KEPT_CAPACITY)) {
        lock_set_free(set);
    } else if (well_used) {
        memset((void *)set->slots, 0, 2 * set->capacity * sizeof *set->slots);
        set->count = 0;
    } else {
        while (set->count > 0)
            lock_set_pop(set);
    }
}

void lock_set_free(struct lock_set *set)
{
    alloc_free((void *)set->slots);
    *set = (struct lock_set){0};
}
