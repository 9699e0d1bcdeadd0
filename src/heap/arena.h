/* Memory that is handed out by a pointer bump and given back all at once. All zero is empty. */
#ifndef HEAP_ARENA_H
#define HEAP_ARENA_H

#include "base/bits.h"
#include "base/status.h"

struct arena {
    uint8_t *next, *end;
    struct arena_block *blocks, *spares;
};

void *arena_take_slowly(struct arena *arena, size_t size_bytes, bool zeroed);

/* The room is a multiple of 8, so this compares before rounding, which could wrap. */
static inline void *arena_bump(struct arena *arena, size_t size_bytes)
{
    if (UNLIKELY(!arena->next || size_bytes > (size_t)(arena->end - arena->next)))
        return NULL;
    void *piece = arena->next;
    arena->next += round_up(size_bytes, 8);
    return piece;
}

/* 8-byte aligned and zeroed, or NULL with the message set. size_bytes is not 0. It never moves.
 * A large piece is a mapping of its own, which takes memory only where it is written. */
static inline void *arena_take(struct arena *arena, size_t size_bytes)
{
    void *piece = arena_bump(arena, size_bytes);
    return LIKELY(piece) ? memset(piece, 0, round_up(size_bytes, 8))
                         : arena_take_slowly(arena, size_bytes, true);
}

/* The same but not zeroed, for a caller that fills it. */
static inline void *arena_take_dirty(struct arena *arena, size_t size_bytes)
{
    void *piece = arena_bump(arena, size_bytes);
    return LIKELY(piece) ? piece : arena_take_slowly(arena, size_bytes, false);
}

/* Keeps up to a few MiB for the next use, so that a steady load allocates nothing. */
void arena_reset(struct arena *arena);
void arena_free(struct arena *arena);

#endif
