/* Sizes and times, read with whole-number arithmetic.
 *
 * No result is above NO_LIMIT, so adding one to a clock or an offset cannot wrap.
 */
#include "base/options.h"

#include "base/bits.h"

#define DIGITS "0123456789"

struct unit {
    const char *names;
    uint64_t scale;
};

/* A number and its unit, such as "1.5 G". A time may have several, as "1m30s" has. */
struct quantity {
    struct text whole, fraction, unit;
    const char *rest; /* the next one, or the end of the text */
};

static const struct unit size_units[] = {
    {"|b|byte|bytes", 1},
    {"k|kb|kib|ki|kilobyte|kilobytes", KIB},
    {"m|mb|mib|mi|megabyte|megabytes", MIB},
    {"g|gb|gib|gi|gigabyte|gigabytes", GIB},
    {"t|tb|tib|ti|terabyte|terabytes", 1024 * GIB},
    {"p|pb|pib|pi", 1024 * (1024 * GIB)},
};

static const struct unit time_units[] = {
    {"ns|nsec|nanosecond|nanoseconds", 1},
    {"us|\xc2\xb5s|\xce\xbcs|usec|microsecond|microseconds", 1000}, /* the micro sign, and mu */
    {"ms|msec|msecs|millisecond|milliseconds", MILLISECOND},
    {"s|sec|secs|second|seconds", SECOND},
    {"m|min|mins|minute|minutes", 60 * SECOND},
    {"h|hr|hrs|hour|hours", 3600 * SECOND},
    {"d|day|days", 86400 * SECOND},
    {"w|week|weeks", 7 * (86400 * SECOND)},
};

/* False if there is no number at the start. */
static bool split(const char *text, struct quantity *quantity)
{
    const char *at = text + strspn(text, " \t\n\v\f\r");
    quantity->whole = (struct text){at, strspn(at, DIGITS)};
    at += quantity->whole.length;
    at += *at == '.';
    quantity->fraction = (struct text){at, strspn(at, DIGITS)};
    at += quantity->fraction.length;
    quantity->rest = at + strcspn(at, DIGITS ".");
    quantity->unit = text_trimmed(at, (size_t)(quantity->rest - at));
    return quantity->whole.length + quantity->fraction.length > 0;
}

static uint64_t scale_of(struct text name, const struct unit *units, size_t count)
{
    for (size_t i = 0; i < count; i++)
        if (text_is(name, units[i].names))
            return units[i].scale;
    return 0;
}

static bool is_zero(struct text digits)
{
    return strspn(digits.start, "0") >= digits.length;
}

static sh_status fail_too_large(const char *text)
{
    return FAIL(SH_INVALID, "\"%.80s\" is too large", text);
}

/* Rounds down. */
static sh_status multiply(const char *text, const struct quantity *quantity, uint64_t scale,
                          uint64_t *result)
{
    uint64_t part = 0;
    for (size_t i = quantity->fraction.length; i-- > 0;)
        part = (part + (uint64_t)(quantity->fraction.start[i] - '0') * scale) / 10;

    uint64_t most = (NO_LIMIT - part) / scale;
    uint64_t whole = 0;
    for (size_t i = 0; i < quantity->whole.length; i++) {
        uint64_t digit = (uint64_t)(quantity->whole.start[i] - '0');
        if (whole > (most - digit) / 10)
            return fail_too_large(text);
        whole = whole * 10 + digit;
    }
    *result = whole * scale + part;
    return SH_OK;
}

sh_status parse_size(const char *text, uint64_t *size_bytes)
{
    *size_bytes = 0;
    struct quantity quantity;
    uint64_t scale =
        split(text, &quantity) ? scale_of(quantity.unit, size_units, COUNT_OF(size_units)) : 0;
    if (scale == 0 || *quantity.rest != '\0' || (scale == 1 && !is_zero(quantity.fraction)))
        return FAIL(SH_INVALID, "\"%.80s\" is not a size such as 512K, 64M or 1.5G", text);
    return multiply(text, &quantity, scale, size_bytes);
}

sh_status parse_duration(const char *text, nanos_t *duration)
{
    *duration = 0;
    nanos_t total = 0;
    uint64_t last_scale = UINT64_MAX;
    struct quantity part = {.rest = text};
    do {
        bool has_number = split(part.rest, &part);
        if (has_number && part.unit.length == 0 && *part.rest == '\0') {
            if (total == 0 && is_zero(part.whole) && is_zero(part.fraction))
                return SH_OK;
            return FAIL(SH_INVALID, "\"%.80s\" needs a unit, as in 500ms, 30s or 1m30s", text);
        }
        /* Units must get smaller, since "1m30m" is more likely a slip than 31 minutes. */
        uint64_t scale = has_number ? scale_of(part.unit, time_units, COUNT_OF(time_units)) : 0;
        if (scale == 0 || scale >= last_scale)
            return FAIL(SH_INVALID, "\"%.80s\" is not a time such as 500ms, 30s or 1m30s", text);
        last_scale = scale;

        nanos_t amount;
        TRY(multiply(text, &part, scale, &amount));
        if (amount > NO_LIMIT - total)
            return fail_too_large(text);
        total += amount;
    } while (*part.rest != '\0');
    *duration = total;
    return SH_OK;
}
