/* Prints and parses wall times. */
#include "cli/log/when.h"

#include "base/bits.h"

#include <ctype.h>
#include <stdlib.h>
#include <time.h>

#define MICROS INT64_C(1000000)
#define SECONDS_MAX (INT64_C(1) << 38) /* the year 10000, roughly */

struct short_text when_text(uint64_t wall_micros)
{
    struct short_text when = human_time(wall_micros * 1000);
    size_t at = strlen(when.text) - 1;
    snprintf(when.text + at, sizeof when.text - at, ".%06uZ", (unsigned)(wall_micros % MICROS));
    return when;
}

static int64_t take_fraction(const char **text)
{
    int64_t micros = 0;
    if (**text != '.' || !isdigit((unsigned char)(*text)[1]))
        return 0;
    for (int64_t unit = MICROS / 10; isdigit((unsigned char)*++*text); unit /= 10)
        micros += unit * (**text - '0');
    return micros;
}

static bool parse_seconds(const char *text, int64_t *micros)
{
    char *end;
    long long seconds = strtoll(text, &end, 10);
    const char *rest = end;
    if (!isdigit((unsigned char)*text) || seconds > SECONDS_MAX)
        return false;
    *micros = seconds * MICROS + take_fraction(&rest);
    return *rest == '\0';
}

/* The longer forms come first. A time alone is today's. */
static const char *take_calendar(const char *text, struct tm *parts)
{
    static const char *const forms[] = {
        "%Y-%m-%dT%H:%M:%S", "%Y-%m-%d %H:%M:%S", "%Y-%m-%dT%H:%M", "%Y-%m-%d %H:%M",
        "%Y-%m-%d",          "%H:%M:%S",          "%H:%M"};
    time_t now = (time_t)(clock_wall() / SECOND);
    for (size_t i = 0; i < COUNT_OF(forms); i++) {
        if (!localtime_r(&now, parts))
            return NULL;
        parts->tm_hour = parts->tm_min = parts->tm_sec = 0;
        const char *rest = strptime(text, forms[i], parts);
        if (rest)
            return rest;
    }
    return NULL;
}

static bool parse_calendar(const char *text, int64_t *micros)
{
    struct tm parts;
    const char *rest = take_calendar(text, &parts);
    if (!rest)
        return false;
    int64_t fraction = take_fraction(&rest);
    int day = parts.tm_mday;
    time_t seconds;
    if (*rest == '\0') {
        parts.tm_isdst = -1;
        seconds = mktime(&parts);
    } else {
        parts.tm_gmtoff = 0;
        rest = strptime(rest, " %z", &parts);
        long east_seconds = parts.tm_gmtoff;
        seconds = timegm(&parts) - east_seconds;
    }
    *micros = seconds * MICROS + fraction;
    return rest && *rest == '\0' && parts.tm_mday == day; /* no 31st of April */
}

static bool parse_ago(const char *text, int64_t *micros)
{
    nanos_t ago;
    if (parse_duration(text, &ago) != SH_OK)
        return false;
    *micros = ((int64_t)clock_wall() - (int64_t)ago) / 1000;
    return true;
}

sh_status when_parse(const char *text, uint64_t *wall_micros)
{
    int64_t micros;
    if (!(text[0] == '@' ? parse_seconds(text + 1, &micros)
                         : parse_calendar(text, &micros) || parse_ago(text, &micros)))
        return FAIL(SH_INVALID,
                    "\"%.80s\" is not a time such as 2001-02-03T04:05:06Z, 04:05, @981173106 or "
                    "10min (ago)",
                    text);
    *wall_micros = micros < 0 ? 0 : (uint64_t)micros;
    return SH_OK;
}
