/* Failures: a status for the program, and a message for the person who has to act on it. */
#ifndef BASE_STATUS_H
#define BASE_STATUS_H

#include <stableheap.h>

#include <stdatomic.h>

enum { MESSAGE_BYTES = 1024 };

#define TRY(call)                                                                                  \
    do {                                                                                           \
        sh_status try_status = (call);                                                             \
        if (try_status != SH_OK)                                                                   \
            return try_status;                                                                     \
    } while (0)

#define LIKELY(condition) __builtin_expect(!!(condition), 1)
#define UNLIKELY(condition) __builtin_expect(!!(condition), 0)

/* Sets this thread's message. An argument may be status_message() itself. Control characters
 * become '?', so a user's name in a message stays text. Keeps errno, and allocates nothing. */
void status_describe(const char *format, ...) __attribute__((format(printf, 1, 2), cold));
const char *status_message(void);
unsigned status_message_count(void); /* how many messages this thread has set */

/* Like strerror, but safe on any thread and inside a trap. */
const char *errno_text(int error);

/* return FAIL(SH_INVALID, "...", ...). A macro, so that analysers see which status comes back. */
#define FAIL(status, ...) (status_describe(__VA_ARGS__), (sh_status)(status))

/* A sticky failure: the first failure of a heap or a transaction, which every later call on it
 * returns again. Thread-safe. */
struct sticky {
    _Atomic sh_status status;
    atomic_bool claimed;
    char message[MESSAGE_BYTES];
};

/* Keeps status and this thread's message, unless status is SH_OK or a failure is kept already.
 * Returns status. */
sh_status sticky_keep(struct sticky *sticky, sh_status status);

/* Makes the kept message this thread's, and returns the kept status. */
sh_status sticky_recall(const struct sticky *sticky) __attribute__((cold));

static inline sh_status sticky_check(const struct sticky *sticky)
{
    if (LIKELY(atomic_load_explicit(&sticky->status, memory_order_acquire) == SH_OK))
        return SH_OK;
    return sticky_recall(sticky);
}

static inline void sticky_clear(struct sticky *sticky)
{
    atomic_store_explicit(&sticky->status, SH_OK, memory_order_relaxed);
    atomic_store_explicit(&sticky->claimed, false, memory_order_relaxed);
}

#endif
