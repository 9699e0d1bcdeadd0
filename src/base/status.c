/* Keeps each thread's last error message, and sticky failures. */
#include "base/status.h"

#include <errno.h>
#include <stdarg.h>
#include <string.h>

static _Thread_local char message[MESSAGE_BYTES];
static _Thread_local unsigned message_count;

/* Terminals also obey U+0080 to U+009F, which take two bytes. */
static bool is_wide_control(const unsigned char *text)
{
    return text[0] == 0xc2 && text[1] >= 0x80 && text[1] <= 0x9f;
}

static void copy_as_text(char *to, const unsigned char *from)
{
    for (; *from; from++) {
        bool wide = is_wide_control(from);
        *to++ = (char)(wide || *from < ' ' || *from == 0x7f ? '?' : *from);
        from += wide;
    }
    *to = '\0';
}

void status_describe(const char *format, ...)
{
    int saved_errno = errno;
    char draft[MESSAGE_BYTES] = "";
    va_list arguments;
    va_start(arguments, format);
    (void)vsnprintf(draft, sizeof draft, format, arguments);
    va_end(arguments);
    copy_as_text(message, (const unsigned char *)draft);
    message_count++;
    errno = saved_errno;
}

const char *status_message(void)
{
    return message;
}

unsigned status_message_count(void)
{
    return message_count;
}

const char *errno_text(int error)
{
#if defined(__GLIBC__) && (__GLIBC__ > 2 || __GLIBC_MINOR__ >= 32)
    /* strerror may load a translation, which a trap cannot afford. */
    const char *text = strerrordesc_np(error);
    return text ? text : "Unknown error";
#else
    return strerror(error);
#endif
}

sh_status sticky_keep(struct sticky *sticky, sh_status status)
{
    if (status == SH_OK)
        return status;
    if (!atomic_exchange(&sticky->claimed, true)) {
        memcpy(sticky->message, message, sizeof message);
        atomic_store_explicit(&sticky->status, status, memory_order_release);
    }
    /* A thread that loses the race waits until the winner has stored its status. Otherwise its next
     * sticky_check could succeed. */
    while (atomic_load_explicit(&sticky->status, memory_order_acquire) == SH_OK &&
           atomic_load(&sticky->claimed))
        continue;
    return status;
}

sh_status sticky_recall(const struct sticky *sticky)
{
    sh_status status = atomic_load_explicit(&sticky->status, memory_order_acquire);
    if (status != SH_OK) {
        memcpy(message, sticky->message, sizeof message);
        message_count++;
    }
    return status;
}
