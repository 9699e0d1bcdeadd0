/* A CRC is linear: a flip k bits before the end changes it by k steps of its shift register, and
 * within 512 MiB no two bits change it alike. */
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
