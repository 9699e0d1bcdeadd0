/* Guards against two hazards of real descriptors, whether of a file or of memory. A new one may get
 * the number of a closed standard stream, and a write past ulimit -f raises SIGXFSZ. */
#ifndef OS_DESCRIPTOR_H
#define OS_DESCRIPTOR_H

#include <stdbool.h>
#include <stdint.h>

/* Between these, whichever of 0, 1 and 2 are closed hold a stand-in that refuses reads and writes,
 * so another thread's printf cannot land in a new file. Put them around any call that opens one,
 * another library's too. They nest, and keep errno. */
void descriptor_guard_begin(void);
void descriptor_guard_end(void);

/* Moves fd above 2, for a stream that was closed during the guard. -1 stays -1. */
int descriptor_raise(int fd);

/* ulimit -f, and whether it lets a file reach end_bytes. If not, errno is EFBIG. The kernel is
 * asked each time, since the limit can be lowered at any moment, from outside too. */
uint64_t size_limit_bytes(void);
bool size_limit_allows(uint64_t end_bytes);

#endif
