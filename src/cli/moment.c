/* Reads ISO 8601 dates with times, and refuses one that the calendar or the local clock does not
 * have exactly once. */
#include "cli/moment.h"

#include "base/text.h"

#include <string.h>
#include <time.h>

enum { FIRST_YEAR = 1970, LAST_YEAR = 2500 };

static bool is_digit(char c)
{
    return c >= '0' && c <= '9';
}

static bool take_one_of(const char **text, const char *choices)
{
    bool found = **text != '\0' && strchr(choices, **text);
    *text += found;
    return found;
}

static bool take_number(const char **text, int digits, int most, int *value)
{
    for (*value = 0; digits > 0 && is_digit(**text); digits--, ++*text)
        *value = *value * 10 + (**text - '0');
    return digits == 0 && *value <= most;
}

/* A month, a day or an hour may lack its leading zero. */
static bool take_short_number(const char **text, int most, int *value)
{
    return take_number(text, is_digit(**text) && is_digit((*text)[1]) ? 2 : 1, most, value);
}

static bool take_date(const char **text, struct tm *parts)
{
    if (!take_number(text, 4, LAST_YEAR, &parts->tm_year) || parts->tm_year < FIRST_YEAR ||
        !take_one_of(text, "-/") || !take_short_number(text, 12, &parts->tm_mon) ||
        !take_one_of(text, "-/") || !take_short_number(text, 31, &parts->tm_mday))
        return false;
    parts->tm_year -= 1900;
    parts->tm_mon--;

    struct tm normal = *parts;
    (void)timegm(&normal);
    return normal.tm_mon == parts->tm_mon && normal.tm_mday == parts->tm_mday;
}

static bool take_time(const char **text, struct tm *parts, nanos_t *fraction)
{
    if (!take_short_number(text, 23, &parts->tm_hour) || !take_one_of(text, ":") ||
        !take_number(text, 2, 59, &parts->tm_min))
        return false;
    if (!take_one_of(text, ":"))
        return true;
    if (!take_number(text, 2, 59, &parts->tm_sec))
        return false;
    if (!take_one_of(text, ".,"))
        return true;

    bool has_digits = is_digit(**text);
    for (nanos_t unit = SECOND / 10; is_digit(**text); unit /= 10, ++*text)
        *fraction += unit * (nanos_t)(**text - '0');
    return has_digits;
}

static bool read_zone(struct text zone, time_t *east_seconds)
{
    const char *at = zone.start, *end = zone.start + zone.length;
    int sign = *at == '-' ? -1 : 1, hours, minutes = 0;
    *east_seconds = 0;
    if (text_choice(zone, "z|utc|gmt") >= 0)
        return true;
    if (!take_one_of(&at, "+-") || !take_number(&at, 2, 23, &hours))
        return false;
    if ((take_one_of(&at, ":") || at != end) && !take_number(&at, 2, 59, &minutes))
        return false;
    *east_seconds = (time_t)sign * (hours * 60 + minutes) * 60;
    return at == end;
}

/* Where clocks change for the summer, one hour of a year comes twice and another never. */
static sh_status local_seconds(const char *text, const struct tm *parts, time_t *seconds)
{
    int readings = 0;
    for (int is_summer = 0; is_summer <= 1; is_summer++) {
        struct tm reading = *parts;
        reading.tm_isdst = is_summer;
        time_t candidate = mktime(&reading);
        if (reading.tm_isdst == is_summer && reading.tm_hour == parts->tm_hour &&
            reading.tm_min == parts->tm_min) {
            *seconds = candidate;
            readings++;
        }
    }
    if (readings == 1)
        return SH_OK;
    return FAIL(SH_INVALID, "local clocks %s \"%.80s\"; add its zone, such as Z or +01:00",
                readings == 0 ? "skip" : "twice show", text);
}

static sh_status refuse(const char *text)
{
    return FAIL(SH_INVALID,
                "\"%.80s\" is not a time such as 2031-02-03T04:05:06Z or \"2031-02-03 04:05\"",
                text);
}

sh_status parse_moment(const char *text, nanos_t *since_1970)
{
    struct tm parts = {0};
    nanos_t fraction = 0;
    time_t seconds = 0, east_seconds;
    const char *at = text_trimmed(text, strlen(text)).start;
    if (!take_date(&at, &parts) || !take_one_of(&at, "Tt ") || !take_time(&at, &parts, &fraction))
        return refuse(text);

    struct text zone = text_trimmed(at, strlen(at));
    if (zone.length == 0)
        TRY(local_seconds(text, &parts, &seconds));
    else if (read_zone(zone, &east_seconds))
        seconds = timegm(&parts) - east_seconds;
    else
        return refuse(text);
    *since_1970 = seconds < 0 ? 0 : (nanos_t)seconds * SECOND + fraction;
    return SH_OK;
}
