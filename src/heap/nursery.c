/* Allocation in a nursery. The table of objects is apart from their bytes, so a program that
 * overruns one cannot damage what the tracker relies on. */
#include "heap/nursery.h"

void nursery_init(struct nursery *nursery, unsigned slot)
{
    /* A random start, so that a reference from another heap or an earlier open is not taken for one
     * of ours. */
    uint32_t start;
    random_fill(&start, sizeof start);
    nursery->first_bits = (uint64_t)REF_NEW << REF_KIND_SHIFT | (uint64_t)slot << NEW_SERIAL_BITS |
                          (uint64_t)start << 12;
}

uint8_t *nursery_new(struct nursery *nursery, const struct type *type, uint64_t count, sh_ref *ref)
{
    if (ARRAY_RESERVE(&nursery->objects, 1) != SH_OK)
        return NULL;
    uint8_t *bytes = arena_take(&nursery->arena, max_u64(type->size_bytes * count, 1));
    if (!bytes)
        return NULL;
    ref->bits = nursery->first_bits + nursery->objects.count;
    nursery->objects.items[nursery->objects.count++] =
        (struct newborn){type, bytes, SH_NULL, (uint32_t)count, 0};
    return bytes;
}

void nursery_reset(struct nursery *nursery)
{
    nursery->first_bits += nursery->objects.count;
    ARRAY_CLEAR(&nursery->objects);
    arena_reset(&nursery->arena);
}

void nursery_destroy(struct nursery *nursery)
{
    alloc_free(nursery->objects.items);
    arena_free(&nursery->arena);
}
