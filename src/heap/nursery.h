/* A transaction's new objects. They are private, take no lock and cost a pointer bump. At commit
 * the few that became reachable are copied out, and the rest go with the arena.
 *
 * A new reference has the transaction's slot and a serial number that the slot never repeats, so
 * one that outlives its transaction names nothing.
 */
#ifndef HEAP_NURSERY_H
#define HEAP_NURSERY_H

#include "base/alloc.h"
#include "heap/arena.h"
#include "heap/object.h"

enum { NEW_SERIAL_BITS = 50, TXN_SLOTS = 1 << (REF_KIND_SHIFT - NEW_SERIAL_BITS) };

/* Numbers a transaction's children in the order in which they begin. The top level is 0. */
typedef uint32_t child_serial_t;
enum { CHILD_SERIAL_MAX = INT32_MAX };

/* The value of an object, in memory that only one transaction sees. */
struct private_value {
    const struct type *type;
    uint8_t *bytes;
    uint32_t count;
    child_serial_t saved_by : 31; /* the child that last made it, or saved all of it for undo */
    child_serial_t unchecked : 1; /* the program may have assigned references through a pointer */
};

static inline uint64_t private_bytes(const struct private_value *value)
{
    return payload_bytes(value->type, value->count);
}

struct newborn {
    struct private_value value; /* its type is NULL if the child that made it has aborted */
    sh_ref forward;             /* null until it has been promoted or published */
};

struct nursery {
    struct arena arena;
    uint64_t first_bits; /* the reference of the first */
    ARRAY_OF(struct newborn) objects;
};

/* Good until the next object is made. */
static inline struct newborn *nursery_find(const struct nursery *nursery, sh_ref ref)
{
    uint64_t index = ref.bits - nursery->first_bits;
    if (index >= nursery->objects.count || !nursery->objects.items[index].value.type)
        return NULL;
    return &nursery->objects.items[index];
}

void nursery_init(struct nursery *nursery, unsigned slot);
uint8_t *nursery_new(struct nursery *nursery, const struct type *type, uint64_t count,
                     child_serial_t maker, sh_ref *ref);

/* Ends the objects from the first on. Their references name nothing, and their bytes stay. */
void nursery_drop(struct nursery *nursery, size_t first);
void nursery_reset(struct nursery *nursery);
void nursery_destroy(struct nursery *nursery);

#endif
