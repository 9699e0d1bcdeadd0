/* Lengths of time and readings of a clock, in nanoseconds. */
#ifndef BASE_NANOS_H
#define BASE_NANOS_H

#include <stdint.h>

typedef uint64_t nanos_t;

#define MILLISECOND ((nanos_t)1000000)
#define SECOND (1000 * MILLISECOND)
#define NEVER UINT64_MAX

#endif
