/* Sizes and times, read with whole-number arithmetic.
 *
 * No result is above INT64_MAX, so adding one to a clock or an offset cannot wrap.
 */
#include "base/options.h"

#include "base/bits.h"
#include "base/text.h"

#define DIGITS "0123456789"

struct unit {
    const char *names;
    uint64_t scale;
};

struct quantity {
    struct text whole, fraction, unit;
};

static const struct unit size_units[] = {
    {"|b|byte|bytes", 1}, {"k|kb|kib|ki", KIB},      {"m|mb|mib|mi", MIB},
    {"g|gb|gib|gi", GIB}, {"t|tb|tib|ti", KIB *GIB}, {"p|pb|pib|pi", MIB *GIB},
};

static const struct unit time_units[] = {
    {"ns", 1},
    {"us|\xc2\xb5s", 1000},
    {"ms|msec|millisecond|milliseconds", MILLISECOND},
    {"s|sec|secs|second|seconds", SECOND},
    {"m|min|mins|minute|minutes", 60 * SECOND},
    {"h|hr|hrs|hour|hours", 3600 * SECOND},
    {"d|day|days", 86400 * SECOND},
};

/* False if there is no number at the start. */
static bool split(const char *text, struct quantity *quantity)
{
    const char *at = text_trimmed(text, strlen(text)).start;
    quantity->whole = (struct text){at, strspn(at, DIGITS)};
    at += quantity->whole.length;
    at += *at == '.';
    quantity->fraction = (struct text){at, strspn(at, DIGITS)};
    at += quantity->fraction.length;
    quantity->unit = text_trimmed(at, strlen(at));
    return quantity->whole.length + quantity->fraction.length > 0;
}

static uint64_t scale_of(struct text name, const struct unit *units, size_t count)
{
    for (size_t i = 0; i < count; i++)
        if (text_choice(name, units[i].names) >= 0)
            return units[i].scale;
    return 0;
}

static bool is_zero(struct text digits)
{
    return strspn(digits.start, "0") >= digits.length;
}

/* Rounds down. */
static sh_status multiply(const char *text, const struct quantity *quantity, uint64_t scale,
                          uint64_t *result)
{
    uint64_t part = 0;
    for (size_t i = quantity->fraction.length; i-- > 0;)
        part = (part + (uint64_t)(quantity->fraction.start[i] - '0') * scale) / 10;

    uint64_t most = (INT64_MAX - part) / scale;
    uint64_t whole = 0;
    for (size_t i = 0; i < quantity->whole.length; i++) {
        uint64_t digit = (uint64_t)(quantity->whole.start[i] - '0');
        if (whole > (most - digit) / 10)
            return FAIL(SH_INVALID, "\"%.80s\" is too large", text);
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
    if (scale == 0 || (scale == 1 && !is_zero(quantity.fraction)))
        return FAIL(SH_INVALID, "\"%.80s\" is not a size such as 4096, 64M or 1.5G", text);
    return multiply(text, &quantity, scale, size_bytes);
}

sh_status parse_duration(const char *text, nanos_t *duration)
{
    *duration = 0;
    struct quantity quantity;
    bool has_number = split(text, &quantity);
    if (has_number && quantity.unit.length == 0) {
        if (is_zero(quantity.whole) && is_zero(quantity.fraction))
            return SH_OK;
        return FAIL(SH_INVALID, "\"%.80s\" needs a unit, as in 500ms, 30s or 5min", text);
    }
    uint64_t scale = has_number ? scale_of(quantity.unit, time_units, COUNT_OF(time_units)) : 0;
    if (scale == 0)
        return FAIL(SH_INVALID, "\"%.80s\" is not a time such as 500ms, 30s or 5min", text);
    return multiply(text, &quantity, scale, duration);
}
