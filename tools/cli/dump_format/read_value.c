/* Numbers, bytes and elements, read exactly. */
#include "cli/dump_format/read_value.h"

#include "cli/dump_format/format.h"

#include <errno.h>
#include <inttypes.h>
#include <math.h>
#include <stdlib.h>

#define HEX_DIGITS "0123456789abcdefABCDEF"

struct whole {
    bool is_negative;
    uint64_t magnitude;
};

/* NULL unless it is a string with no NUL in it. */
static const char *plain_string(const json_t *json)
{
    const char *text = json_string_value(json);
    return text && strlen(text) == json_string_length(json) ? text : NULL;
}

static sh_status read_whole(const json_t *json, struct whole *whole)
{
    if (json_is_number(json)) {
        double value = json_number_value(json), size = value < 0 ? -value : value;
        if (size > (double)EXACT_NUMBER_MAX)
            return FAIL(SH_INVALID,
                        "%.17g is too large; past 2^53 a whole number is exact only "
                        "in quotes",
                        value);
        *whole = (struct whole){value < 0, (uint64_t)size};
        return (double)whole->magnitude == size
                   ? SH_OK
                   : FAIL(SH_INVALID, "%.17g is not a whole number", value);
    }
    const char *text = plain_string(json);
    const char *digits = text ? text + (*text == '-') : "";
    if (*digits == '\0' || digits[strspn(digits, "0123456789")] != '\0')
        return FAIL(SH_INVALID, json ? "expected a whole number" : "it is missing");
    errno = 0;
    *whole = (struct whole){digits != text, strtoull(digits, NULL, 10)};
    return errno == 0 ? SH_OK : FAIL(SH_INVALID, "%.40s is too large", text);
}

sh_status load_count(const json_t *json, const char *what, uint64_t most, uint64_t *value)
{
    struct whole whole;
    *value = 0;
    if (read_whole(json, &whole) != SH_OK)
        return FAIL(SH_INVALID, "%s: %s", what, status_message());
    if (whole.is_negative || whole.magnitude > most)
        return FAIL(SH_INVALID, "%s: %s%" PRIu64 " is outside the limits of 0 and %" PRIu64, what,
                    whole.is_negative ? "-" : "", whole.magnitude, most);
    *value = whole.magnitude;
    return SH_OK;
}

sh_status load_id(const json_t *json, uint64_t *id)
{
    *id = 0;
    if (json_is_null(json))
        return SH_OK;
    TRY(load_count(json, "the id of an object", EXACT_NUMBER_MAX, id));
    return *id != 0 ? SH_OK : FAIL(SH_INVALID, "ids start at 1, and no object is written null");
}

static const char *hex_of(const json_t *json)
{
    return json_object_size(json) == 1 ? plain_string(json_object_get(json, "hex")) : NULL;
}

sh_status load_length(const json_t *json, size_t *length)
{
    const char *hex = hex_of(json);
    *length = hex ? strlen(hex) / 2 : json_string_length(json);
    if (!json)
        return FAIL(SH_INVALID, "it is missing");
    if (hex && (strspn(hex, HEX_DIGITS) != 2 * *length || hex[2 * *length] != '\0'))
        return FAIL(SH_INVALID, "\"hex\" needs pairs of hexadecimal digits");
    return hex || json_is_string(json)
               ? SH_OK
               : FAIL(SH_INVALID, "expected a string, or {\"hex\":\"...\"}");
}

static int hex_value(char digit)
{
    return digit <= '9' ? digit - '0' : (digit | 0x20) - 'a' + 10;
}

sh_status load_bytes(const json_t *json, void *to, size_t room_bytes, size_t *length)
{
    TRY(load_length(json, length));
    if (*length > room_bytes)
        return FAIL(SH_INVALID, "%zu bytes are more than the limit of %zu", *length, room_bytes);
    const char *hex = hex_of(json);
    if (!hex)
        memcpy(to, json_string_value(json), *length);
    for (size_t i = 0; hex && i < *length; i++)
        ((uint8_t *)to)[i] = (uint8_t)(hex_value(hex[2 * i]) * 16 + hex_value(hex[2 * i + 1]));
    return SH_OK;
}

sh_status load_name(const json_t *json, const char *what, char *to, size_t size_bytes)
{
    size_t length;
    if (load_bytes(json, to, size_bytes - 1, &length) != SH_OK)
        return FAIL(SH_INVALID, "%s: %s", what, status_message());
    to[length] = '\0';
    return strlen(to) == length ? SH_OK : FAIL(SH_INVALID, "%s has a NUL in it", what);
}

static sh_status integer_bits(const json_t *json, sh_kind kind, uint64_t *bits)
{
    struct whole whole = {false, json_is_true(json)};
    if (kind != SH_KIND_BOOL || !json_is_boolean(json))
        TRY(read_whole(json, &whole));
    uint64_t most = UINT64_MAX >> (64 - 8 * kind_bytes(kind));
    if (kind_is_signed(kind))
        most = most / 2 + whole.is_negative;
    else if (whole.is_negative)
        most = 0;
    if (whole.magnitude > most)
        return FAIL(SH_INVALID, "%s%" PRIu64 " does not fit in %s", whole.is_negative ? "-" : "",
                    whole.magnitude, kind_name(kind));
    *bits = whole.is_negative ? 0 - whole.magnitude : whole.magnitude;
    return SH_OK;
}

static sh_status nan_bits(const char *payload, bool is_float, uint64_t *bits)
{
    size_t digits = is_float ? 8 : 16;
    uint64_t sign = UINT64_C(1) << (4 * digits - 1);
    uint64_t infinity = is_float ? UINT64_C(0x7f800000) : UINT64_C(0x7ff0000000000000);
    *bits = is_float ? QUIET_NAN_FLOAT : QUIET_NAN_DOUBLE;
    if (*payload == '\0')
        return SH_OK;
    if (*payload == ':' && strlen(payload + 1) == digits &&
        strspn(payload + 1, HEX_DIGITS) == digits) {
        *bits = strtoull(payload + 1, NULL, 16);
        if ((*bits & ~sign) > infinity)
            return SH_OK;
    }
    return FAIL(SH_INVALID, "expected \"NaN:\" and the %zu hexadecimal digits of a NaN", digits);
}

static sh_status real_bits(const json_t *json, bool is_float, uint64_t *bits)
{
    const char *text = plain_string(json);
    double value = json_number_value(json);
    if (text && strncmp(text, "NaN", 3) == 0)
        return nan_bits(text + 3, is_float, bits);
    if (text && strcmp(text, "-0") == 0)
        value = -0.0;
    else if (text && strcmp(text + (*text == '-'), "Infinity") == 0)
        value = *text == '-' ? -INFINITY : INFINITY;
    else if (!json_is_number(json))
        return FAIL(SH_INVALID, "expected a number, \"NaN\", \"Infinity\" or \"-Infinity\"");
    float narrow = (float)value;
    if (is_float && isinf(narrow) && !isinf(value))
        return FAIL(SH_INVALID, "%g does not fit in float", value);
    memcpy(bits, is_float ? (void *)&narrow : &value, is_float ? sizeof narrow : sizeof value);
    return SH_OK;
}

static sh_status load_scalar(const json_t *json, sh_kind kind, uint8_t *to)
{
    uint64_t bits = 0;
    if (kind == SH_KIND_REF)
        TRY(load_id(json, &bits));
    else if (kind == SH_KIND_FLOAT || kind == SH_KIND_DOUBLE)
        TRY(real_bits(json, kind == SH_KIND_FLOAT, &bits));
    else
        TRY(integer_bits(json, kind, &bits));
    memcpy(to, &bits, kind_bytes(kind));
    return SH_OK;
}

static sh_status load_field(const json_t *json, const sh_field *field, uint8_t *to)
{
    size_t length = field_length(field);
    if (!json)
        return FAIL(SH_INVALID, "it is missing");
    if (field_is_bytes(field))
        return load_bytes(json, to, field->size_bytes, &length);
    if (length == 1)
        return load_scalar(json, field->kind, to);
    if (json_array_size(json) != length)
        return FAIL(SH_INVALID, "expected an array of %zu", length);
    for (size_t i = 0; i < length; i++)
        TRY(load_scalar(json_array_get(json, i), field->kind, to + i * kind_bytes(field->kind)));
    return SH_OK;
}

sh_status load_element(const json_t *json, const sh_type *type, uint8_t *to)
{
    bool by_position = json_is_array(json);
    if (!by_position && !json_is_object(json))
        return FAIL(SH_INVALID, "expected the fields of a %s", type->name);
    for (size_t i = 0; i < type->field_count; i++) {
        const sh_field *field = &type->fields[i];
        if (load_field(by_position ? json_array_get(json, i) : json_object_get(json, field->name),
                       field, to + field->offset_bytes) != SH_OK)
            return FAIL(SH_INVALID, "%s.%s: %s", type->name, field->name, status_message());
    }
    size_t given = by_position ? json_array_size(json) : json_object_size(json);
    return given == type->field_count
               ? SH_OK
               : FAIL(SH_INVALID, "%zu fields are given, and type %s has %zu", given, type->name,
                      type->field_count);
}
