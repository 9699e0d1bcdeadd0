/* A hash table from non-zero 64-bit keys to 64-bit values. All zero is an empty table. */
#ifndef BASE_TABLE_H
#define BASE_TABLE_H

#include "base/bits.h"
#include "base/status.h"

struct table_slot {
    uint64_t key; /* 0 in a free slot */
    uint64_t value;
};

struct table {
    struct table_slot *slots; /* capacity of them, a power of two; walk them to visit every entry */
    size_t count, capacity;
};

/* The value's place, good until the next table_put, or NULL. */
uint64_t *table_find(const struct table *table, uint64_t key);

/* Adds or replaces. Replacing cannot fail. */
sh_status table_put(struct table *table, uint64_t key, uint64_t value);
void table_remove(struct table *table, uint64_t key);

/* Costs nothing when empty. Frees the memory of a table that is huge, or large and sparse. */
void table_clear(struct table *table);
void table_free(struct table *table);

#endif
