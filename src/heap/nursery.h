/* A transaction's new objects. They are private, take no lock and cost a pointer bump. At commit
 * the few that became reachable are copied out, and the rest go with the arena.
 *
 * A new reference has the transaction's slot and a serial number that the slot never repeats, so
 * one that outlives its transaction names nothing.
 */
#ifndef HEAP_NURSERY_H
#define HEAP_NURSERY_H

#include "base/alloc.h"
#include "base/arena.h"
#include "heap/object.h"

enum { NEW_SERIAL_BITS = 50, TXN_SLOTS = 1 << (REF_KIND_SHIFT - NEW_SERIAL_BITS) };

struct newborn {
    const struct type *type; /* NULL if the child that made it has aborted */
    uint8_t *bytes;
    sh_ref forward; /* null until it has been promoted or published */
    uint32_t count;
    uint32_t saved_by; /* the child that last saved all of it for undo */
};

struct nursery {
    struct arena arena;
    uint64_t first_bits; /* the reference of the first */
    struct {
        struct newborn *items;
        size_t count, capacity;
    } objects;
};

/* Good until the next object is made. */
static inline struct newborn *nursery_find(const struct nursery *nursery, sh_ref ref)
{
    uint64_t index = ref.bits - nursery->first_bits;
    if (index >= nursery->objects.count || !nursery->objects.items[index].type)
        return NULL;
    return &nursery->objects.items[index];
}

void nursery_init(struct nursery *nursery, unsigned slot);
uint8_t *nursery_new(struct nursery *nursery, const struct type *type, uint64_t count, sh_ref *ref);
void nursery_reset(struct nursery *nursery);
void nursery_destroy(struct nursery *nursery);

#endif
