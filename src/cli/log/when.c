/* Prints and parses wall times. */
#include "cli/log/when.h"

#include "base/text.h"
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

static struct short_text local_date(int days_ago)
{
    struct short_text date = {{0}};
    time_t now = (time_t)(clock_wall() / SECOND);
    struct tm parts;
    if (localtime_r(&now, &parts)) {
        parts.tm_mday -= days_ago;
        (void)timegm(&parts); /* only to carry into the month */
        strftime(date.text, sizeof date.text, "%Y-%m-%d", &parts);
    }
    return date;
}

/* A date alone is its midnight, and a time alone is today's. */
static sh_status parse_calendar(const char *text, int64_t *micros)
{
    char whole[2 * MOMENT_MAX_BYTES];
    int days_ago = text_choice((struct text){text, strlen(text)}, "today|yesterday");
    if (days_ago >= 0)
        snprintf(whole, sizeof whole, "%s 00:00", local_date(days_ago).text);
    else if (text[strspn(text, "0123456789")] == ':')
        snprintf(whole, sizeof whole, "%s %s", local_date(0).text, text);
    else
        snprintf(whole, sizeof whole, "%s%s", text, strchr(text, ':') ? "" : " 00:00");

    nanos_t moment;
    TRY(parse_moment(whole, &moment));
    *micros = (int64_t)(moment / 1000);
    return SH_OK;
}

/* Cuts a last word "ago" off the text. */
static bool parse_ago(char *text, int64_t *micros)
{
    nanos_t ago;
    char *word = strrchr(text, ' ');
    if (word && strcasecmp(word, " ago") == 0)
        *word = '\0';
    if (parse_duration(text, &ago) != SH_OK)
        return false;
    *micros = ((int64_t)clock_wall() - (int64_t)ago) / 1000;
    return true;
}

sh_status when_parse(const char *typed, uint64_t *wall_micros)
{
    char text[MOMENT_MAX_BYTES] = "";
    struct text trimmed = text_trimmed(typed, strlen(typed));
    if (trimmed.length < sizeof text)
        memcpy(text, trimmed.start, trimmed.length);

    int64_t micros;
    if (strchr(text, ':'))
        TRY(parse_calendar(text, &micros));
    else if (!(text[0] == '@' ? parse_seconds(text + 1, &micros)
                              : parse_calendar(text, &micros) == SH_OK || parse_ago(text, &micros)))
        return FAIL(SH_INVALID,
                    "\"%.80s\" is not a time such as 2001-02-03T04:05:06Z, 04:05, @981173106 or "
                    "10min (ago)",
                    typed);
    *wall_micros = micros < 0 ? 0 : (uint64_t)micros;
    return SH_OK;
}
