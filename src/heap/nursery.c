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

uint8_t *nursery_new(struct nursery *nursery, const struct type *type, uint64_t count,
                     child_serial_t maker, sh_ref *ref)
{
    if (ARRAY_RESERVE(&nursery->objects, 1) != SH_OK)
        return NULL;
    uint8_t *bytes = arena_take(&nursery->arena, max_u64(type->size_bytes * count, 1));
    if (!bytes)
        return NULL;
    ref->bits = nursery->first_bits + nursery->objects.count;
    nursery->objects.items[nursery->objects.count++] =
        (struct newborn){{type, bytes, (uint32_t)count, maker & CHILD_SERIAL_MAX, true}, SH_NULL};
    return bytes;
}

/* Each one's count then says how many dead ones start there, so that an ancestor's abort does not
 * go through them again. */
void nursery_drop(struct nursery *nursery, size_t first)
{
    for (size_t i = first, run; i < nursery->objects.count; i += run) {
        struct private_value *value = &nursery->objects.items[i].value;
        run = value->type ? 1 : value->count;
        value->type = NULL;
        value->count = (uint32_t)min_u64(nursery->objects.count - i, UINT32_MAX);
    }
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
