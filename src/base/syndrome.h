/* Finds the one flipped bit that would explain a wrong CRC. */
#ifndef BASE_SYNDROME_H
#define BASE_SYNDROME_H

#include "base/crc.h"

#include <stdbool.h>

/* syndrome is the stored CRC xor the computed one. Only the last size_bytes that the CRC covers are
 * searched, and *bit counts from the lowest bit of the first of those. Other damage looks like one
 * flipped bit with a probability of size_bytes / 2^29. */
bool syndrome_find_bit(crc_t syndrome, size_t size_bytes, uint64_t *bit);

#endif
