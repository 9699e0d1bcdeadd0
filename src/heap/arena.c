/* An arena's blocks. They double in size, so a small arena stays small. */
#include "heap/arena.h"

#include "base/alloc.h"
#include "os/memory.h"

#define FIRST_BLOCK_BYTES (8 * KIB)
#define LAST_BLOCK_BYTES (256 * KIB) /* a larger piece is mapped */
#define KEPT_IDLE_BYTES (MIB + LAST_BLOCK_BYTES)
#define KEPT_USED_BYTES (4 * MIB)

struct arena_block {
    struct arena_block *next;
    size_t size_bytes;
    void *mapping; /* or NULL, and the memory is in bytes */
    uint8_t bytes[];
};

static void push(struct arena_block **list, struct arena_block *block)
{
    block->next = *list;
    *list = block;
}

static void *take_mapping(struct arena *arena, size_t size_bytes)
{
    struct arena_block *block = alloc_bytes(sizeof *block);
    if (!block)
        return NULL;
    block->size_bytes = size_bytes;
    block->mapping = memory_reserve(size_bytes);
    if (!block->mapping) {
        alloc_free(block);
        return NULL;
    }
    push(&arena->blocks, block);
    return block->mapping;
}

static struct arena_block *find_block(struct arena *arena, size_t size_bytes)
{
    for (struct arena_block **link = &arena->spares; *link; link = &(*link)->next) {
        struct arena_block *spare = *link;
        if (spare->size_bytes >= size_bytes) {
            *link = spare->next;
            return spare;
        }
    }
    size_t block_bytes = arena->blocks ? arena->blocks->size_bytes * 2 : FIRST_BLOCK_BYTES;
    block_bytes = max_u64(min_u64(block_bytes, LAST_BLOCK_BYTES), size_bytes);
    struct arena_block *block = alloc_bytes(sizeof *block + block_bytes);
    if (block)
        *block = (struct arena_block){.size_bytes = block_bytes};
    return block;
}

void *arena_take_slowly(struct arena *arena, size_t size_bytes, bool zeroed)
{
    if (size_bytes > LAST_BLOCK_BYTES)
        return take_mapping(arena, size_bytes);
    size_bytes = round_up(size_bytes, 8);
    struct arena_block *block = find_block(arena, size_bytes);
    if (!block)
        return NULL;
    push(&arena->blocks, block);
    arena->next = block->bytes + size_bytes;
    arena->end = block->bytes + block->size_bytes;
    return zeroed ? memset(block->bytes, 0, size_bytes) : block->bytes;
}

/* Makes spares of the blocks that fit in room_bytes and frees the rest. Returns the room left. */
static size_t recycle(struct arena *arena, struct arena_block *list, size_t room_bytes)
{
    while (list) {
        struct arena_block *block = list;
        list = block->next;
        if (!block->mapping && block->size_bytes <= room_bytes) {
            room_bytes -= block->size_bytes;
            push(&arena->spares, block);
        } else {
            memory_release(block->mapping, block->size_bytes);
            alloc_free(block);
        }
    }
    return room_bytes;
}

/* Blocks just used are kept before idle ones, so the spares follow the load. */
void arena_reset(struct arena *arena)
{
    struct arena old = *arena;
    if (!old.blocks)
        return;
    *arena = (struct arena){0};
    size_t room_bytes = recycle(arena, old.blocks, KEPT_USED_BYTES);
    recycle(arena, old.spares, min_u64(room_bytes, KEPT_IDLE_BYTES));
}

void arena_free(struct arena *arena)
{
    recycle(arena, arena->blocks, 0);
    recycle(arena, arena->spares, 0);
    *arena = (struct arena){0};
}
