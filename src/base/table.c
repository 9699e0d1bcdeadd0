/* A hash table with open addressing and linear probing. A key's home is the slot that it hashes to.
 *
 * TABLE_HALF_FULL  At most half of the slots are used, so every probe ends.
 * TABLE_NO_GAPS    No free slot lies between a key's home and its slot. A removal shifts entries
 *                  back to keep it so, and needs no tombstones.
 */
#include "base/table.h"

#include "base/alloc.h"

enum { FIRST_SLOTS = 16, ALWAYS_KEPT_SLOTS = 256, KEPT_WHILE_USED_SLOTS = 16384 };

/* The hash depends on the capacity. Otherwise copying one table into a smaller one, slot by slot,
 * would pile the keys up in one run. */
static size_t home_of(const struct table *table, uint64_t key)
{
    uint64_t mixed = scatter(key + table->capacity);
    return scatter(mixed ^ (mixed >> 32)) >> (64 - __builtin_ctzl(table->capacity));
}

/* The key's slot, or the free one that it would take. */
static struct table_slot *probe(const struct table *table, uint64_t key)
{
    size_t at = home_of(table, key);
    while (table->slots[at].key != key && table->slots[at].key != 0)
        at = (at + 1) & (table->capacity - 1);
    return &table->slots[at];
}

static sh_status grow(struct table *table)
{
    struct table larger = {.count = table->count,
                           .capacity = max_u64(table->capacity * 2, FIRST_SLOTS)};
    larger.slots = alloc_zeroed(larger.capacity * sizeof *larger.slots);
    if (!larger.slots)
        return SH_NO_MEMORY;
    for (size_t i = 0; i < table->capacity; i++)
        if (table->slots[i].key != 0)
            *probe(&larger, table->slots[i].key) = table->slots[i];
    alloc_free(table->slots);
    *table = larger;
    return SH_OK;
}

uint64_t *table_find(const struct table *table, uint64_t key)
{
    if (table->count == 0)
        return NULL;
    struct table_slot *slot = probe(table, key);
    return slot->key != 0 ? &slot->value : NULL;
}

sh_status table_put(struct table *table, uint64_t key, uint64_t value)
{
    if (UNLIKELY(table->count * 2 >= table->capacity) && !table_find(table, key))
        TRY(grow(table));
    struct table_slot *slot = probe(table, key);
    table->count += slot->key == 0;
    *slot = (struct table_slot){key, value};
    return SH_OK;
}

void table_remove(struct table *table, uint64_t key)
{
    if (table->count == 0)
        return;
    struct table_slot *slots = table->slots;
    size_t mask = table->capacity - 1;
    size_t hole = (size_t)(probe(table, key) - slots);
    if (slots[hole].key == 0)
        return;
    for (size_t at = (hole + 1) & mask; slots[at].key != 0; at = (at + 1) & mask) {
        if (((at - home_of(table, slots[at].key)) & mask) >= ((at - hole) & mask)) {
            slots[hole] = slots[at];
            hole = at;
        }
    }
    slots[hole] = (struct table_slot){0};
    table->count--;
}

void table_clear(struct table *table)
{
    if (table->count == 0 && table->capacity <= KEPT_WHILE_USED_SLOTS)
        return;
    bool well_used = table->count > table->capacity / 16;
    if (table->capacity > (well_used ? KEPT_WHILE_USED_SLOTS : ALWAYS_KEPT_SLOTS))
        table_free(table);
    else
        memset(table->slots, 0, table->capacity * sizeof *table->slots);
    table->count = 0;
}

void table_free(struct table *table)
{
    alloc_free(table->slots);
    *table = (struct table){0};
}
