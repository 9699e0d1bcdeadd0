/* Numbers and bytes, written exactly. */
#include "cli/dump_format/write_value.h"

#include "cli/dump_format/format.h"
#include "cli/text/escape.h"
#include "cli/text/json_writer.h"

#include <inttypes.h>
#include <math.h>

void dump_bytes(const char *key, const void *bytes, size_t length)
{
    if (!memchr(bytes, 0, length) && utf8_is_valid(bytes, length)) {
        json_write_text(key, bytes, length);
        return;
    }
    json_write_key(key);
    fputs_unlocked("{\"hex\":\"", output);
    print_hex(output, bytes, length);
    fputs_unlocked("\"}", output);
}

static struct short_text real_text(uint64_t bits, bool is_float, bool *needs_quotes)
{
    float narrow;
    double value;
    memcpy(&narrow, &bits, sizeof narrow);
    memcpy(&value, &bits, sizeof value);
    if (is_float)
        value = narrow;
    *needs_quotes = !isfinite(value) || (value == 0 && signbit(value));
    if (isfinite(value))
        return human_real(value, is_float);
    struct short_text text;
    if (isinf(value))
        snprintf(text.text, sizeof text.text, "%sInfinity", value < 0 ? "-" : "");
    else if (bits == (is_float ? QUIET_NAN_FLOAT : QUIET_NAN_DOUBLE))
        snprintf(text.text, sizeof text.text, "NaN");
    else
        snprintf(text.text, sizeof text.text, "NaN:%" PRIx64, bits);
    return text;
}

struct short_text number_text(sh_kind kind, const void *from, bool *needs_quotes)
{
    size_t size_bytes = kind_bytes(kind);
    uint64_t bits = 0;
    memcpy(&bits, from, size_bytes);
    if (kind == SH_KIND_FLOAT || kind == SH_KIND_DOUBLE)
        return real_text(bits, kind == SH_KIND_FLOAT, needs_quotes);

    bool is_negative = kind_is_signed(kind) && ((const uint8_t *)from)[size_bytes - 1] >= 0x80;
    uint64_t magnitude = 0;
    if (is_negative)
        bits = 0 - bits;
    memcpy(&magnitude, &bits, size_bytes);
    *needs_quotes = magnitude > EXACT_NUMBER_MAX;
    struct short_text text;
    if (kind == SH_KIND_BOOL && magnitude <= 1)
        snprintf(text.text, sizeof text.text, "%s", magnitude ? "true" : "false");
    else
        snprintf(text.text, sizeof text.text, "%s%" PRIu64, is_negative ? "-" : "", magnitude);
    return text;
}

void dump_number(const char *key, sh_kind kind, const void *from)
{
    bool needs_quotes;
    struct short_text text = number_text(kind, from, &needs_quotes);
    if (needs_quotes) {
        json_write_string(key, text.text);
        return;
    }
    json_write_key(key);
    fputs_unlocked(text.text, output);
}
