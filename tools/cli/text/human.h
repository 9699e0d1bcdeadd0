/* Numbers for people to read. */
#ifndef CLI_TEXT_HUMAN_H
#define CLI_TEXT_HUMAN_H

#include "os/thread.h"

/* Use in place: printf("%s", human_size(n).text). */
struct short_text {
    char text[40];
};

struct short_text human_size(uint64_t size_bytes);  /* 1.5 MiB */
struct short_text human_duration(nanos_t duration); /* 12.3 ms */
struct short_text human_count(uint64_t count);      /* 1,234,567 */
struct short_text human_time(nanos_t since_1970);   /* 2001-02-03T04:05:06Z */

/* With the fewest digits, from six or fifteen up, that read back the same. */
struct short_text human_real(double value, bool is_float);

static inline const char *plural(uint64_t count)
{
    return count == 1 ? "" : "s";
}

#endif
