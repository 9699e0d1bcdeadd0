/* Memory that cannot change while the library is loaded: the read-only segments of the main program
 * and of the library itself. Those of other libraries do not count, since they may be unloaded. */
#ifndef OS_CONSTANTS_H
#define OS_CONSTANTS_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

enum { CONSTANT_SEGMENTS_MAX = 12 };

struct constants {
    struct {
        uintptr_t start;
        size_t size_bytes;
    } segments[CONSTANT_SEGMENTS_MAX];
    size_t count;
};

/* It may miss some, but never lists memory that is not constant. */
void constants_find(struct constants *constants);
bool constants_hold(const struct constants *constants, const void *start, size_t size_bytes);

#endif
