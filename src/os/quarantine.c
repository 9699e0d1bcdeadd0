/* Hands out and takes back the memory of handles.
 *
 * Address space comes in chunks, which are never unmapped, and one is nearly always enough. A chunk
 * is cut into blocks of whole pages. A block in use begins with its owner, and then has as many
 * items as fit. The list nodes of the blocks are at the chunk's start, so that a freed block can be
 * all zero.
 */
#include "os/quarantine.h"

#include "base/alloc.h"
#include "os/memory.h"
#include "os/thread.h"

enum { CHUNK_MIN_BLOCKS = 16, ADDRESS_LIMIT_SHARE = 64 };

struct block {
    uint8_t *start;
    struct block *next;
};

struct block_header {
    _Alignas(CACHE_LINE_BYTES) void *_Atomic owner;
};

/* Items of different threads share no cache line. */
static size_t stride_bytes(const struct quarantine *quarantine)
{
    return round_up(quarantine->item_bytes, CACHE_LINE_BYTES);
}

static size_t block_bytes(const struct quarantine *quarantine)
{
    return round_up(sizeof(struct block_header) + stride_bytes(quarantine), memory_page_bytes());
}

static sh_status add_chunk(struct quarantine *quarantine)
{
    uint64_t wanted_bytes = min_u64(QUARANTINE_BYTES, memory_address_limit() / ADDRESS_LIMIT_SHARE);
    size_t count = max_u64(wanted_bytes / block_bytes(quarantine), CHUNK_MIN_BLOCKS);
    size_t nodes_bytes = round_up(count * sizeof(struct block), memory_page_bytes());
    size_t chunk_bytes = nodes_bytes + count * block_bytes(quarantine);
    void *chunk = memory_reserve_for_good(chunk_bytes);
    if (!chunk)
        return SH_NO_MEMORY;
    TRY(memory_commit(chunk, nodes_bytes));
    quarantine->chunk_bytes = chunk_bytes;
    quarantine->next_node = chunk;
    quarantine->unused = (uint8_t *)chunk + nodes_bytes;
    quarantine->chunk_end = (uint8_t *)chunk + chunk_bytes;
    return SH_OK;
}

static struct block *pop(struct block **list)
{
    struct block *block = *list;
    *list = block->next;
    return block;
}

static struct block *take_block(struct quarantine *quarantine)
{
    size_t size_bytes = block_bytes(quarantine);
    if (quarantine->unused == quarantine->chunk_end) {
        if (quarantine->queued_bytes > quarantine->chunk_bytes / 2) {
            quarantine->queued_bytes -= size_bytes;
            return pop(&quarantine->oldest);
        }
        if (add_chunk(quarantine) != SH_OK)
            return NULL;
    }
    if (memory_commit(quarantine->unused, size_bytes) != SH_OK)
        return NULL;
    struct block *block = quarantine->next_node++;
    block->start = quarantine->unused;
    quarantine->unused += size_bytes;
    return block;
}

static void *take_item(struct handle_region *region)
{
    struct quarantine *quarantine = region->quarantine;
    if (!region->blocks ||
        region->used_bytes + stride_bytes(quarantine) > block_bytes(quarantine)) {
        struct block *block = take_block(quarantine);
        if (!block)
            return NULL;
        block->next = region->blocks;
        region->blocks = block;
        region->used_bytes = sizeof(struct block_header);
        ((struct block_header *)block->start)->owner = region->owner;
    }
    void *item = region->blocks->start + region->used_bytes;
    region->used_bytes += stride_bytes(quarantine);
    return item;
}

void *region_take(struct handle_region *region)
{
    if (alloc_should_fail && alloc_should_fail()) {
        status_describe("out of memory: cannot allocate a handle; check ulimit -v");
        return NULL;
    }
    process_lock();
    void *item = take_item(region);
    process_unlock();
    return item;
}

void region_free(struct handle_region *region)
{
    struct quarantine *quarantine = region->quarantine;
    while (region->blocks) {
        struct block *block = pop(&region->blocks);
        memory_discard(block->start, block_bytes(quarantine));
        block->next = NULL;

        process_lock();
        *(quarantine->oldest ? &quarantine->newest->next : &quarantine->oldest) = block;
        quarantine->newest = block;
        quarantine->queued_bytes += block_bytes(quarantine);
        process_unlock();
    }
}

void *region_owner_of(const void *item)
{
    const uint8_t *page = (const uint8_t *)item - (uintptr_t)item % memory_page_bytes();
    return ((const struct block_header *)page)->owner;
}
