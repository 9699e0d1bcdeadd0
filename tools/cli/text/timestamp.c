/* Prints and reads points in time: ISO 8601 and its everyday variants, seconds since 1970, and
 * times ago. A time that the calendar or the local clock does not have exactly once is refused. */
#include "cli/text/timestamp.h"

#include "base/options.h"

#include <stdlib.h>
#include <string.h>
#include <time.h>

enum { FIRST_YEAR = 1970, LAST_YEAR = 2500, DAY_SECONDS = 86400, TYPED_MAX_BYTES = 80 };

#define MICROS_PER_SECOND INT64_C(1000000)
#define SECONDS_MAX (INT64_C(1) << 38) /* the year 10000, roughly */

/* What a calendar and a clock on the wall would show. */
struct civil_time {
    struct tm parts;
    int64_t micros; /* within the second */
    bool has_time;  /* otherwise it is a whole day */
    bool has_zone;  /* otherwise it is local */
    time_t east_seconds;
    int days_ago; /* if it has no date; otherwise -1 */
};

struct short_text timestamp_text(uint64_t wall_micros)
{
    struct short_text when = human_time(wall_micros * 1000);
    size_t at = strlen(when.text) - 1;
    snprintf(when.text + at, sizeof when.text - at, ".%06uZ",
             (unsigned)(wall_micros % MICROS_PER_SECOND));
    return when;
}

/* ---- Syntax. Each take_ moves *text past what it has read. ---- */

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

static bool take_word(const char **text, const char *word)
{
    size_t length = strlen(word);
    bool found = text_is((struct text){*text, strnlen(*text, length)}, word);
    *text += found ? length : 0;
    return found;
}

static void skip_spaces(const char **text)
{
    *text += strspn(*text, " \t");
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

/* There need not be one. Digits beyond the microsecond are dropped. */
static bool take_fraction(const char **text, int64_t *micros)
{
    *micros = 0;
    if (!take_one_of(text, ".,"))
        return true;
    bool has_digits = is_digit(**text);
    for (int64_t unit = MICROS_PER_SECOND / 10; is_digit(**text); unit /= 10, ++*text)
        *micros += unit * (**text - '0');
    return has_digits;
}

static bool take_time(const char **text, struct civil_time *civil)
{
    struct tm *parts = &civil->parts;
    if (!take_short_number(text, 23, &parts->tm_hour) || !take_one_of(text, ":") ||
        !take_number(text, 2, 59, &parts->tm_min))
        return false;
    return !take_one_of(text, ":") ||
           (take_number(text, 2, 59, &parts->tm_sec) && take_fraction(text, &civil->micros));
}

static bool read_zone(struct text zone, time_t *east_seconds)
{
    const char *at = zone.start, *end = zone.start + zone.length;
    int sign = *at == '-' ? -1 : 1, hours, minutes = 0;
    *east_seconds = 0;
    if (text_is(zone, "z|utc|gmt"))
        return true;
    if (!take_one_of(&at, "+-") || !take_number(&at, 2, 23, &hours))
        return false;
    if ((take_one_of(&at, ":") || at != end) && !take_number(&at, 2, 59, &minutes))
        return false;
    *east_seconds = (time_t)sign * (hours * 60 + minutes) * 60;
    return at == end;
}

/* A day, a time of day, or both, and then perhaps a zone. */
static bool read_civil_time(const char *text, struct civil_time *civil)
{
    *civil = (struct civil_time){0};
    bool starts_with_time = text[strspn(text, "0123456789")] == ':';
    if (starts_with_time || take_word(&text, "today"))
        civil->days_ago = 0;
    else if (take_word(&text, "yesterday"))
        civil->days_ago = 1;
    else if (take_date(&text, &civil->parts))
        civil->days_ago = -1;
    else
        return false;

    bool has_space = take_one_of(&text, " \t");
    skip_spaces(&text);
    civil->has_time = starts_with_time || (has_space ? is_digit(*text) : take_one_of(&text, "Tt"));
    if (civil->has_time && !take_time(&text, civil))
        return false;
    struct text zone = text_trimmed(text, strlen(text));
    civil->has_zone = zone.length > 0;
    return !civil->has_zone || read_zone(zone, &civil->east_seconds);
}

/* "@981173106.5" */
static bool read_epoch_time(const char *text, int64_t *micros)
{
    if (!take_one_of(&text, "@") || !is_digit(*text))
        return false;
    char *end;
    long long seconds = strtoll(text, &end, 10);
    text = end;
    if (seconds > SECONDS_MAX || !take_fraction(&text, micros))
        return false;
    *micros += seconds * MICROS_PER_SECOND;
    return *text == '\0';
}

/* "now", "10min" or "10 min ago". The last word is cut off the text. */
static bool read_time_ago(char *text, int64_t *micros)
{
    nanos_t ago = 0;
    char *last_word = strrchr(text, ' ');
    if (last_word && text_is(text_of_string(last_word), " ago"))
        *last_word = '\0';
    if (!text_is(text_of_string(text), "now") && parse_duration(text, &ago) != SH_OK)
        return false;
    *micros = ((int64_t)clock_wall() - (int64_t)ago) / 1000;
    return true;
}

/* ---- From the calendar to the clock ---- */

/* How far the time's zone is ahead of UTC at an instant. */
static time_t east_seconds_at(const struct civil_time *civil, time_t instant)
{
    struct tm local;
    if (civil->has_zone)
        return civil->east_seconds;
    return localtime_r(&instant, &local) ? local.tm_gmtoff : 0;
}

static void fill_in_date(struct civil_time *civil)
{
    time_t now = (time_t)(clock_wall() / SECOND);
    time_t shown = now + east_seconds_at(civil, now) - (time_t)civil->days_ago * DAY_SECONDS;
    struct tm date = {0};
    (void)gmtime_r(&shown, &date);
    civil->parts.tm_year = date.tm_year;
    civil->parts.tm_mon = date.tm_mon;
    civil->parts.tm_mday = date.tm_mday;
}

/* The first instant at which the zone's clocks show this midnight or later. It is searched for,
 * since some zones change their clocks at midnight, which then comes twice or never. */
static time_t start_of_day(const struct civil_time *civil, time_t midnight)
{
    time_t before = midnight - DAY_SECONDS, start = midnight + DAY_SECONDS;
    while (start - before > 1) {
        time_t middle = before + (start - before) / 2;
        if (middle + east_seconds_at(civil, middle) >= midnight)
            start = middle;
        else
            before = middle;
    }
    return start;
}

/* Converts a local time to an instant. Where clocks change for the summer, one hour of the year
 * comes twice and another never, and a time in either is refused. */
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

static struct period period_of(int64_t first_micros, int64_t last_micros)
{
    return (struct period){first_micros < 0 ? 0 : (uint64_t)first_micros,
                           last_micros < 0 ? 0 : (uint64_t)last_micros};
}

static sh_status resolve(const char *typed, struct civil_time civil, struct period *period)
{
    tzset(); /* which localtime_r need not do */
    if (civil.days_ago >= 0)
        fill_in_date(&civil);
    time_t shown = timegm(&civil.parts);
    if (!civil.has_time) {
        *period = period_of(start_of_day(&civil, shown) * MICROS_PER_SECOND,
                            start_of_day(&civil, shown + DAY_SECONDS) * MICROS_PER_SECOND - 1);
        return SH_OK;
    }
    time_t seconds = shown - civil.east_seconds;
    if (!civil.has_zone)
        TRY(local_seconds(typed, &civil.parts, &seconds));
    int64_t micros = seconds * MICROS_PER_SECOND + civil.micros;
    *period = period_of(micros, micros);
    return SH_OK;
}

sh_status timestamp_parse(const char *typed, struct period *period)
{
    char text[TYPED_MAX_BYTES] = "";
    struct text trimmed = text_trimmed(typed, strlen(typed));
    if (trimmed.length < sizeof text)
        memcpy(text, trimmed.start, trimmed.length);

    struct civil_time civil;
    if (read_civil_time(text, &civil))
        return resolve(typed, civil, period);
    int64_t micros;
    if (!read_epoch_time(text, &micros) && !read_time_ago(text, &micros))
        return FAIL(SH_INVALID,
                    "\"%.80s\" is not a time such as 2001-02-03T04:05:06Z, 2001-02-03, 16:05, "
                    "@981173106, now or 10min (ago)",
                    typed);
    *period = period_of(micros, micros);
    return SH_OK;
}
