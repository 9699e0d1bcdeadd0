/* The memory of the volatile area's spaces.
 *
 * OLD_POINTERS  A transaction may hold sh_read pointers into from-space. So that stays mapped, and
 *               unchanged, until every transaction that used the area before the flip has ended.
 *
 * A few chunks are then kept for reuse, since fresh memory is slow to touch.
 */
#include "base/alloc.h"
#include "heap/volatile.h"

enum { CHUNK_MIN_BYTES = 256 * KIB, SPARE_MIN_BYTES = 16 * MIB, SPARE_CHUNKS_MAX = 64 };

void chunks_free(struct chunk *chunks)
{
    while (chunks) {
        struct chunk *next = chunks->next;
        mirror_close(&chunks->mirror);
        alloc_free(chunks);
        chunks = next;
    }
}

static sh_status take_chunk(struct volatile_area *area, uint64_t size_bytes, struct chunk **taken)
{
    size_bytes = round_up(max_u64(size_bytes, 1), CHUNK_MIN_BYTES);
    for (struct chunk **link = &area->spare; *link; link = &(*link)->next) {
        struct chunk *chunk = *link;
        if (chunk->mirror.size_bytes >= size_bytes && chunk->mirror.size_bytes <= 4 * size_bytes) {
            *link = chunk->next;
            chunk->next = NULL;
            chunk->used_bytes = 0;
            *taken = chunk;
            return SH_OK;
        }
    }
    struct chunk *chunk = alloc_zeroed(sizeof *chunk);
    if (!chunk)
        return SH_NO_MEMORY;
    sh_status status = mirror_open_filled(&chunk->mirror, size_bytes);
    if (status == SH_OK)
        *taken = chunk;
    else
        alloc_free(chunk);
    return status;
}

sh_status chunks_make_room(struct volatile_area *area, uint64_t size_bytes)
{
    struct chunk *chunk = area->chunks;
    if (chunk && chunk->used_bytes + size_bytes < chunk->mirror.size_bytes)
        return SH_OK;
    TRY(take_chunk(area, max_u64(size_bytes + 8, area->allocated_bytes / 8), &chunk));
    chunk->next = area->chunks;
    area->chunks = chunk;
    return SH_OK;
}

void chunks_place(struct volatile_area *area, struct entry *entry)
{
    struct chunk *chunk = area->chunks;
    entry->bytes = chunk->mirror.engine + chunk->used_bytes;
    entry->view = chunk->mirror.program + chunk->used_bytes;
    chunk->used_bytes += entry_payload_bytes(entry);
}

sh_status chunks_flip(struct volatile_area *area, uint64_t size_bytes)
{
    struct chunk *fresh;
    TRY(take_chunk(area, size_bytes + size_bytes / 8 + 8, &fresh));
    while (area->chunks) {
        struct chunk *chunk = area->chunks;
        area->chunks = chunk->next;
        chunk->retired = area->clock;
        chunk->next = area->retired;
        area->retired = chunk;
    }
    area->chunks = fresh;
    return SH_OK;
}

static void trim_spares(struct volatile_area *area)
{
    uint64_t allowed_bytes = max_u64(SPARE_MIN_BYTES, 3 * area->live_bytes);
    unsigned kept = 0;
    for (struct chunk **link = &area->spare; *link;) {
        struct chunk *chunk = *link;
        if (chunk->mirror.size_bytes <= allowed_bytes && kept++ < SPARE_CHUNKS_MAX) {
            allowed_bytes -= chunk->mirror.size_bytes;
            link = &chunk->next;
        } else {
            *link = chunk->next;
            chunk->next = NULL;
            chunks_free(chunk);
        }
    }
}

void chunks_release(struct volatile_area *area)
{
    if (!area->retired)
        return;
    volatile_time_t oldest = volatile_oldest_start(area);
    for (struct chunk **link = &area->retired; *link;) {
        struct chunk *chunk = *link;
        if (chunk->retired >= oldest) {
            link = &chunk->next;
            continue;
        }
        *link = chunk->next;
        chunk->next = area->spare;
        area->spare = chunk;
    }
    trim_spares(area);
}
