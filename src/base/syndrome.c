/* A CRC is linear, so flipping one bit changes it by a value that depends only on how far that bit
 * is from the end. Each step of the shift register gives the value for the next bit back. Within
 * 512 MiB, no two bits have the same value. */
#include "base/syndrome.h"

#define POLYNOMIAL UINT32_C(0xedb88320)

bool syndrome_find_bit(crc_t syndrome, size_t size_bytes, uint64_t *bit)
{
    crc_t effect = 1;
    for (uint64_t at = 8 * (uint64_t)size_bytes; at-- > 0;) {
        effect = effect >> 1 ^ (effect & 1 ? POLYNOMIAL : 0);
        if (effect == syndrome) {
            *bit = at;
            return true;
        }
    }
    return false;
}
