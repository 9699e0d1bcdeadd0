/* Reading elements of one shape of a type as another. */
#ifndef HEAP_CONVERT_H
#define HEAP_CONVERT_H

#include "heap/type.h"

/* SH_TYPE_MISMATCH, naming the type or the field, unless objects of stored can be used as wanted.
 */
sh_status convert_check(const struct type *stored, const struct type *wanted);

/* SH_INVALID if an object of count elements would be too large as wanted. */
sh_status convert_check_count(const struct type *wanted, uint64_t count);

/* The two have passed convert_check. */
void convert_elements(const struct type *stored, const uint8_t *from, const struct type *wanted,
                      uint8_t *to, size_t count);

#endif
