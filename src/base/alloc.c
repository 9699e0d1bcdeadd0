/* Every allocation of the library. */
#include "base/alloc.h"

#include "base/bits.h"

#include <stdlib.h>

enum { FIRST_CAPACITY = 8 };

bool (*alloc_should_fail)(void);

static bool may_allocate(size_t size_bytes)
{
    return size_bytes <= PTRDIFF_MAX && !(alloc_should_fail && alloc_should_fail());
}

static void *describe_if_null(void *memory, size_t size_bytes)
{
    if (!memory)
        status_describe("out of memory: cannot allocate %zu bytes; check ulimit -v", size_bytes);
    return memory;
}

void *alloc_zeroed(size_t size_bytes)
{
    return describe_if_null(may_allocate(size_bytes) ? calloc(1, max_u64(size_bytes, 1)) : NULL,
                            size_bytes);
}

void *alloc_bytes(size_t size_bytes)
{
    return describe_if_null(may_allocate(size_bytes) ? malloc(max_u64(size_bytes, 1)) : NULL,
                            size_bytes);
}

void alloc_free(void *memory)
{
    free(memory);
}

sh_status array_grow(void *items, size_t *capacity, size_t needed, size_t item_bytes)
{
    if (needed <= *capacity)
        return SH_OK;
    size_t count = max_u64(max_u64(needed, *capacity * 2), FIRST_CAPACITY);
    size_t size_bytes;
    if (__builtin_mul_overflow(count, item_bytes, &size_bytes))
        size_bytes = SIZE_MAX;

    void *array;
    memcpy(&array, items, sizeof array);
    array = may_allocate(size_bytes) ? realloc(array, size_bytes) : NULL;
    if (!describe_if_null(array, size_bytes))
        return SH_NO_MEMORY;
    memcpy(items, &array, sizeof array);
    *capacity = count;
    return SH_OK;
}

void array_clear(void *items, size_t *capacity, size_t item_bytes)
{
    if (LIKELY(*capacity * item_bytes <= MIB))
        return;
    void *array;
    memcpy(&array, items, sizeof array);
    free(array);
    memset(items, 0, sizeof array);
    *capacity = 0;
}
