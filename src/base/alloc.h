/* The library allocates only through these calls, so that tests can fail any allocation. */
#ifndef BASE_ALLOC_H
#define BASE_ALLOC_H

#include "base/status.h"

/* Both give NULL on failure, with the message set: return SH_NO_MEMORY. */
void *alloc_zeroed(size_t size_bytes);
void *alloc_bytes(size_t size_bytes);
void alloc_free(void *memory);

/* items points to the pointer of a growable array. On failure the array is as it was. */
sh_status array_grow(void *items, size_t *capacity, size_t needed, size_t item_bytes);

#define ARRAY_ITEM_BYTES(array) sizeof(__typeof__(*(array)->items))

/* The type of a growable array. All zero is empty. */
#define ARRAY_OF(item_type)                                                                        \
    struct {                                                                                       \
        item_type *items;                                                                          \
        size_t count, capacity;                                                                    \
    } /* NOLINT: a type */

/* Makes room for extra more in a struct with those three members. */
#define ARRAY_RESERVE(array, extra)                                                                \
    (LIKELY((array)->count + (extra) <= (array)->capacity)                                         \
         ? SH_OK                                                                                   \
         : array_grow(&(array)->items, &(array)->capacity, (array)->count + (extra),               \
                      ARRAY_ITEM_BYTES(array)))

/* Empties such an array, and frees its memory if one large use has made it large. */
void array_clear(void *items, size_t *capacity, size_t item_bytes);
#define ARRAY_CLEAR(array)                                                                         \
    ((array)->count = 0, array_clear(&(array)->items, &(array)->capacity, ARRAY_ITEM_BYTES(array)))

/* For tests: asked before each allocation and each mapping, which fails if it says true. */
extern bool (*alloc_should_fail)(void);

#endif
