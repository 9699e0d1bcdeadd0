/* Grows, empties and shrinks a locker's set of locks. */
#include "txn/lock_set.h"

#include "base/alloc.h"

/* Capacities, in entries of 24 bytes with their slots. */
enum {
    FIRST_CAPACITY = 64,
    ALWAYS_KEPT_CAPACITY = 1 << 14,
    KEPT_WHILE_USED_CAPACITY = 1 << 18,
    QUICK_GROWTH_CAPACITY = 1 << 14
};

static sh_status allocate(struct lock_set *set, size_t capacity)
{
    lock_slot_t *slots = alloc_bytes(capacity * (2 * sizeof *set->slots + sizeof *set->entries));
    if (!slots)
        return SH_NO_MEMORY;
    /* Untouched zero pages would each fault twice, since a probe reads before it writes. */
    memset((void *)slots, 0, 2 * capacity * sizeof *slots);
    *set = (struct lock_set){
        .slots = slots,
        .entries = (uint64_t *)(slots + 2 * capacity),
        .capacity = capacity,
        .shift = (unsigned)__builtin_clzl(capacity),
    };
    return SH_OK;
}

/* The first slot in the chain of entry's key that holds content. */
static lock_slot_t *slot_holding(const struct lock_set *set, uint64_t entry, uint64_t content)
{
    size_t i = scatter(entry & ~LOCK_SET_WRITE) >> set->shift;
    while (atomic_load_explicit(&set->slots[i], memory_order_relaxed) != content)
        i = (i + 1) & (2 * set->capacity - 1);
    return &set->slots[i];
}

void lock_set_add(struct lock_set *set, uint64_t entry)
{
    lock_set_push(set, slot_holding(set, entry, 0), entry, memory_order_relaxed);
}

void lock_set_pop(struct lock_set *set)
{
    uint64_t entry = set->entries[--set->count];
    atomic_store_explicit(slot_holding(set, entry, entry), 0, memory_order_relaxed);
}

sh_status lock_set_copy_larger(const struct lock_set *set, struct lock_set *larger)
{
    size_t factor = set->capacity < QUICK_GROWTH_CAPACITY ? 4 : 2;
    TRY(allocate(larger, max_u64(FIRST_CAPACITY, factor * set->capacity)));
    for (size_t i = 0; i < set->count; i++)
        lock_set_add(larger, set->entries[i]);
    return SH_OK;
}

void lock_set_clear(struct lock_set *set)
{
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
