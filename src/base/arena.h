/* Memory that is handed out by a pointer bump and given back all at once. All zero is empty. */
#ifndef BASE_ARENA_H
#define BASE_ARENA_H

#include "base/bits.h"
#include "base/status.h"

struct arena {
    uint8_t *next, *end;
    struct arena_block *blocks, *spares;
};

void *arena_take_slowly(struct arena *arena, size_t size_bytes);

/* 8-byte aligned and zeroed, or NULL with the message set. size_bytes is not 0. It never moves.
 * A large piece is a mapping of its own, which takes memory only where it is written. */
static inline void *arena_take(struct arena *arena, size_t size_bytes)
{
    /* The room is a multiple of 8, so compare before rounding, which could wrap. */
    if (UNLIKELY(!arena->next || size_bytes > (size_t)(arena->end - arena->next)))
        return arena_take_slowly(arena, size_bytes);
    size_bytes = round_up(size_bytes, 8);
    void *piece = arena->next;
    arena->next += size_bytes;
    return memset(piece, 0, size_bytes);
}

/* Keeps up to about a MiB for the next use, so that a steady load allocates nothing. */
void arena_reset(struct arena *arena);
void arena_free(struct arena *arena);

#endif
