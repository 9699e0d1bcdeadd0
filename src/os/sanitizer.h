/* What the library tells the sanitizers of a program that links it. The symbols are weak, so
 * without a sanitizer each of these is one test of a null pointer.
 *
 * When only the program is built with ThreadSanitizer, that sees the library's calls of memcpy,
 * pwrite and mmap, and its mutexes, but not its atomic operations. Where those alone order two
 * accesses, it has to be told. A library that is itself instrumented tells it nothing, so that our
 * own races are still found.
 */
#ifndef OS_SANITIZER_H
#define OS_SANITIZER_H

#include "base/status.h"

/* NOLINTBEGIN(bugprone-reserved-identifier,cert-dcl37-c,cert-dcl51-cpp) */
#define SANITIZER_CALL __attribute__((weak, visibility("default")))
SANITIZER_CALL void __lsan_register_root_region(const void *start, size_t size_bytes);
SANITIZER_CALL void __lsan_unregister_root_region(const void *start, size_t size_bytes);
SANITIZER_CALL void AnnotateHappensBefore(const char *file, int line, const void *token);
SANITIZER_CALL void AnnotateHappensAfter(const char *file, int line, const void *token);
SANITIZER_CALL void AnnotateIgnoreReadsBegin(const char *file, int line);
SANITIZER_CALL void AnnotateIgnoreReadsEnd(const char *file, int line);
/* NOLINTEND(bugprone-reserved-identifier,cert-dcl37-c,cert-dcl51-cpp) */

#ifdef __SANITIZE_THREAD__
#define TELLS_THREAD_SANITIZER false
#else
#define TELLS_THREAD_SANITIZER true
#endif

/* What a thread did before a release happens before what any does after a later acquire. */
static inline void sanitizer_release(const void *token)
{
    if (TELLS_THREAD_SANITIZER && UNLIKELY(AnnotateHappensBefore))
        AnnotateHappensBefore(__FILE__, __LINE__, token);
}

static inline void sanitizer_acquire(const void *token)
{
    if (TELLS_THREAD_SANITIZER && UNLIKELY(AnnotateHappensAfter))
        AnnotateHappensAfter(__FILE__, __LINE__, token);
}

/* Hides this thread's accesses, writes as well as reads, until sanitizer_unhide. They nest. */
static inline void sanitizer_hide(void)
{
    if (TELLS_THREAD_SANITIZER && UNLIKELY(AnnotateIgnoreReadsBegin))
        AnnotateIgnoreReadsBegin(__FILE__, __LINE__);
}

static inline void sanitizer_unhide(void)
{
    if (TELLS_THREAD_SANITIZER && UNLIKELY(AnnotateIgnoreReadsEnd))
        AnnotateIgnoreReadsEnd(__FILE__, __LINE__);
}

/* LeakSanitizer does not look for pointers in a mapping unless it is told to. */
static inline void sanitizer_add_roots(const void *start, size_t size_bytes)
{
    if (__lsan_register_root_region)
        __lsan_register_root_region(start, size_bytes);
}

static inline void sanitizer_remove_roots(const void *start, size_t size_bytes)
{
    if (__lsan_unregister_root_region)
        __lsan_unregister_root_region(start, size_bytes);
}

#endif
