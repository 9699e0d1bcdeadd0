/* Which flipped bit would explain a wrong CRC. */
#ifndef BASE_SYNDROME_H
#define BASE_SYNDROME_H

#include "base/crc.h"

#include <stdbool.h>

/* syndrome is the stored CRC xor the computed one. bit counts from the lowest bit of the first of
 * the last size_bytes that the CRC covers. Other damage passes for a flip by chance, at odds of
 * size_bytes to 2^29. */
bool syndrome_find_bit(crc_t syndrome, size_t size_bytes, uint64_t *bit);

#endif
