/* Keeps the list of a chain's links. The invariant is in root_index.h. */
#include "txn/root_index.h"

#include "base/alloc.h"

#include <assert.h>

static void free_index(struct root_index *index)
{
    if (!index)
        return;
    mutex_destroy(&index->mutex);
    alloc_free(index->links);
    alloc_free(index->checksums);
    alloc_free(index);
}

sh_status root_index_make(struct root_index *_Atomic *index_slot)
{
    struct root_index *none = NULL;
    struct root_index *index = alloc_zeroed(sizeof *index);
    if (!index)
        return SH_NO_MEMORY;
    mutex_init(&index->mutex, LATCH_ROOT_INDEX);
    index->generation = 1;
    if (!atomic_compare_exchange_strong(index_slot, &none, index))
        free_index(index);
    return SH_OK;
}

void root_indexes_free(struct root_indexes *indexes)
{
    for (size_t i = 0; i < COUNT_OF(indexes->of_bucket); i++)
        free_index(indexes->of_bucket[i]);
}

void root_index_empty(struct root_index *index)
{
    index->count = 0;
    index->generation++;
}

size_t root_index_find_link(const struct root_index *index, size_t end, sh_ref link)
{
    while (end-- > 0)
        if (index->links[end].bits == link.bits)
            return end;
    return ROOT_INDEX_NONE;
}

size_t root_index_find_checksum(const struct root_index *index, size_t end, crc_t checksum)
{
    while (end-- > 0)
        if (index->checksums[end] == checksum)
            return end;
    return ROOT_INDEX_NONE;
}

sh_status root_index_add(struct root_index *index, sh_ref link, crc_t checksum)
{
    if (index->count == index->link_capacity)
        TRY(array_grow(&index->links, &index->link_capacity, index->count + 1, sizeof link));
    if (index->count == index->checksum_capacity)
        TRY(array_grow(&index->checksums, &index->checksum_capacity, index->count + 1,
                       sizeof checksum));
    index->links[index->count] = link;
    index->checksums[index->count++] = checksum;
    return SH_OK;
}

/* Moves the links from one position on to another, and sets the count to match. */
static void shift(struct root_index *index, size_t from, size_t to)
{
    assert(from <= index->count);
    size_t moved = index->count - from;
    if (moved > 0) {
        memmove(index->links + to, index->links + from, moved * sizeof *index->links);
        memmove(index->checksums + to, index->checksums + from, moved * sizeof *index->checksums);
    }
    index->count = to + moved;
}

void root_index_join(struct root_index *index, size_t kept, size_t added)
{
    for (size_t low = added, high = index->count; low + 1 < high; low++) {
        sh_ref link = index->links[--high];
        crc_t checksum = index->checksums[high];
        index->links[high] = index->links[low];
        index->checksums[high] = index->checksums[low];
        index->links[low] = link;
        index->checksums[low] = checksum;
    }
    shift(index, added, kept);
}

sh_status root_index_remove(struct root_index *_Atomic *index_slot, size_t position,
                            child_serial_t remover, struct root_removals *removals)
{
    TRY(ARRAY_RESERVE(removals, 1));
    struct root_index *index = *index_slot;
    struct root_removal *removal = &removals->items[removals->count++];
    *removal = (struct root_removal){.index = index_slot, .position = position, .remover = remover};
    if (index) {
        removal->generation = index->generation;
        removal->link = index->links[position];
        removal->checksum = index->checksums[position];
        shift(index, position + 1, position);
    }
    return SH_OK;
}

/* Later removals have been undone, and later roots lie above, so the position is still right. */
static void put_back(struct root_index *index, const struct root_removal *removal)
{
    if (index->generation != removal->generation ||
        index->count == min_u64(index->link_capacity, index->checksum_capacity)) {
        root_index_empty(index);
        return;
    }
    shift(index, removal->position, removal->position + 1);
    index->links[removal->position] = removal->link;
    index->checksums[removal->position] = removal->checksum;
}

void root_removals_undo(struct root_removals *removals, child_serial_t aborted)
{
    while (removals->count > 0 && removals->items[removals->count - 1].remover >= aborted) {
        const struct root_removal *removal = &removals->items[--removals->count];
        struct root_index *index = *removal->index;
        if (index)
            put_back(index, removal);
    }
}
