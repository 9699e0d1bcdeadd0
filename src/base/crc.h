/* CRC-32 as zlib defines it, by the processor's instructions where it has them. */
#ifndef BASE_CRC_H
#define BASE_CRC_H

#include <stddef.h>
#include <stdint.h>

typedef uint32_t crc_t;

crc_t crc_extend(crc_t crc, const void *bytes, size_t size_bytes);

#endif
