/* Sizes, times and numbers as text. */
#include "cli/text/human.h"

#include <float.h>
#include <inttypes.h>
#include <stdlib.h>
#include <time.h>

struct short_text human_size(uint64_t size_bytes)
{
    static const char *const units[] = {"B", "KiB", "MiB", "GiB", "TiB", "PiB", "EiB"};
    double value = (double)size_bytes;
    size_t unit = 0;
    for (; value >= 1023.95; unit++)
        value /= 1024;
    struct short_text result;
    snprintf(result.text, sizeof result.text, "%.*f %s", unit > 0, value, units[unit]);
    return result;
}

struct short_text human_duration(nanos_t duration)
{
    nanos_t unit = duration >= SECOND ? SECOND : MILLISECOND;
    double value = (double)duration / (double)unit;
    struct short_text result;
    snprintf(result.text, sizeof result.text, "%.*f %s", value < 10 ? 2 : value < 100, value,
             unit == SECOND ? "s" : "ms");
    return result;
}

struct short_text human_count(uint64_t count)
{
    struct short_text digits, result = {{0}};
    int length = snprintf(digits.text, sizeof digits.text, "%" PRIu64, count);
    char *to = result.text;
    for (int i = 0; i < length; i++) {
        if (i > 0 && (length - i) % 3 == 0)
            *to++ = ',';
        *to++ = digits.text[i];
    }
    return result;
}

struct short_text human_time(nanos_t since_1970)
{
    time_t seconds = (time_t)(since_1970 / SECOND);
    struct tm parts;
    struct short_text result = {{0}};
    if (gmtime_r(&seconds, &parts))
        strftime(result.text, sizeof result.text, "%Y-%m-%dT%H:%M:%SZ", &parts);
    return result;
}

struct short_text human_real(double value, bool is_float)
{
    struct short_text text;
    for (int digits = is_float ? FLT_DIG : DBL_DIG; digits <= DBL_DECIMAL_DIG; digits++) {
        snprintf(text.text, sizeof text.text, "%.*g", digits, value);
        double back = strtod(text.text, NULL);
        if (is_float ? (float)back == (float)value : back == value)
            break;
    }
    return text;
}
