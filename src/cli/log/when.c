/* Prints and parses wall times. */
#include "cli/log/when.h"

#include "cli/moment.h"

#include <ctype.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>

enum { MOMENT_MAX_BYTES = 80 };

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

/* A date alone is its midnight, and a time alone is today's. */
static bool parse_calendar(const char *text, int64_t *micros)
{
    char today[sizeof "2001-02-03 "] = "", whole[MOMENT_MAX_BYTES];
    time_t now = (time_t)(clock_wall() / SECOND);
    struct tm parts;
    nanos_t moment;
    if (strchr(text, ':') == text + strnlen(text, strlen("04")) && localtime_r(&now, &parts))
        strftime(today, sizeof today, "%Y-%m-%d ", &parts);
    int length =
        snprintf(whole, sizeof whole, "%s%s%s", today, text, strchr(text, ':') ? "" : " 00:00");
    if ((size_t)length >= sizeof whole || parse_moment(whole, &moment) != SH_OK)
        return false;
    *micros = (int64_t)(moment / 1000);
    return true;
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
