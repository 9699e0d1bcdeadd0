/* What the library tells the sanitizers of a program that links it. The symbols are weak, so
 * without a sanitizer each of these is one test of a null pointer. */
#ifndef BASE_SANITIZER_H
#define BASE_SANITIZER_H

#include "base/status.h"

/* NOLINTBEGIN(bugprone-reserved-identifier,cert-dcl37-c,cert-dcl51-cpp) */
#define SANITIZER_CALL __attribute__((weak, visibility("default")))
SANITIZER_CALL void __lsan_register_root_region(const void *start, size_t size_bytes);
/* NOLINTEND(bugprone-reserved-identifier,cert-dcl37-c,cert-dcl51-cpp) */

/* LeakSanitizer does not look for pointers in a mapping unless it is told to. */
static inline void sanitizer_add_roots(const void *start, size_t size_bytes)
{
    if (__lsan_register_root_region)
        __lsan_register_root_region(start, size_bytes);
}

#endif
