/* The state of a depth-first walk over stable objects: which have been reached, and which of those
 * are still to be visited. The caller reads each object, and adds the references that it holds.
 *
 * The visited set has a bit for each word, but only in the regions of a space that the walk has
 * entered. Its size thus follows what the heap really holds, and not what a damaged one claims.
 */
#ifndef HEAP_WALK_H
#define HEAP_WALK_H

#include "base/table.h"
#include "heap/volatile.h"

enum { WALK_REGION_BYTES = 64 * KIB };

struct walk_region {
    uint8_t reached[WALK_REGION_BYTES / 64];
};

/* All zero is a walk that has reached nothing. */
struct ref_walk {
    struct ref_list pending;   /* a stack: the caller pops the next object from it */
    struct table region_index; /* from a reference divided by WALK_REGION_BYTES, into regions */
    ARRAY_OF(struct walk_region) regions;
};

/* Pushes a reference, unless it has been reached before. A misaligned one shares its bit with the
 * word that it points into, so it is always pushed, and the caller finds that it is no object. */
static inline sh_status ref_walk_add(struct ref_walk *walk, sh_ref ref)
{
    uint64_t key = ref.bits / WALK_REGION_BYTES, word = ref.bits % WALK_REGION_BYTES / 8;
    const uint64_t *found = table_find(&walk->region_index, key);
    size_t index = found ? *found : walk->regions.count;
    if (!found) {
        TRY(ARRAY_RESERVE(&walk->regions, 1));
        TRY(table_put(&walk->region_index, key, index));
        walk->regions.items[walk->regions.count++] = (struct walk_region){0};
    }
    assert(walk->regions.items);
    uint8_t *reached = &walk->regions.items[index].reached[word / 8];
    bool is_new = !(*reached >> word % 8 & 1) || ref.bits % 8 != 0;
    *reached |= (uint8_t)(1U << word % 8);
    return is_new ? ref_list_add(&walk->pending, ref) : SH_OK;
}

static inline void ref_walk_free(struct ref_walk *walk)
{
    alloc_free(walk->pending.items);
    table_free(&walk->region_index);
    alloc_free(walk->regions.items);
}

#endif
