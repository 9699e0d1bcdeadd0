/* Reads ISO 8601 dates with times, and refuses one that the calendar does not have. */
#include "cli/moment.h"

#include <string.h>
#include <time.h>

enum { FIRST_YEAR = 1971, LAST_YEAR = 2500 };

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

static bool take_date(const char **text, struct tm *parts)
{
    if (!take_number(text, 4, LAST_YEAR, &parts->tm_year) || parts->tm_year < FIRST_YEAR ||
        !take_one_of(text, "-") || !take_number(text, 2, 12, &parts->tm_mon) ||
        !take_one_of(text, "-") || !take_number(text, 2, 31, &parts->tm_mday))
        return false;
    parts->tm_year -= 1900;
    parts->tm_mon--;

    struct tm normal = *parts;
    (void)timegm(&normal);
    return normal.tm_mon == parts->tm_mon && normal.tm_mday == parts->tm_mday;
}

static bool take_time(const char **text, struct tm *parts, nanos_t *fraction)
{
    if (!take_number(text, 2, 23, &parts->tm_hour) || !take_one_of(text, ":") ||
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

static bool take_zone(const char **text, struct tm *parts, time_t *seconds)
{
    int sign = **text == '-' ? -1 : 1, hours = 0, minutes = 0;

    if (**text == '\0') {
        *seconds = mktime(parts);
        return *seconds > 0;
    }
    if (!take_one_of(text, "Zz")) {
        if (!take_one_of(text, "+-") || !take_number(text, 2, 23, &hours))
            return false;
        if ((take_one_of(text, ":") || **text != '\0') && !take_number(text, 2, 59, &minutes))
            return false;
    }
    *seconds = timegm(parts) - (time_t)sign * (hours * 60 + minutes) * 60;
    return **text == '\0';
}

sh_status parse_moment(const char *text, nanos_t *since_1970)
{
    struct tm parts = {.tm_isdst = -1};
    nanos_t fraction = 0;
    time_t seconds;
    const char *at = text;

    if (!take_date(&at, &parts) || !take_one_of(&at, "Tt ") || !take_time(&at, &parts, &fraction) ||
        !take_zone(&at, &parts, &seconds))
        return FAIL(SH_INVALID,
                    "\"%.80s\" is not a time such as 2031-02-03T04:05:06Z or \"2031-02-03 04:05\"",
                    text);
    *since_1970 = (nanos_t)seconds * SECOND + fraction;
    return SH_OK;
}
