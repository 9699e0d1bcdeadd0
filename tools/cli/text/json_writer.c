/* JSON Lines output. */
#include "cli/text/json_writer.h"

#include "cli/text/escape.h"
#include "cli/text/output.h"

#include <math.h>
#include <string.h>

static bool needs_comma;

void json_write_key(const char *key)
{
    if (needs_comma)
        putc_unlocked(',', output);
    needs_comma = true;
    if (!key)
        return;
    print_json_text(output, key, strlen(key));
    putc_unlocked(':', output);
}

void json_write_open(const char *key, char bracket)
{
    json_write_key(key);
    putc_unlocked(bracket, output);
    needs_comma = false;
}

void json_write_close(char bracket)
{
    putc_unlocked(bracket, output);
    needs_comma = true;
}

void json_write_begin(void)
{
    needs_comma = false;
    json_write_open(NULL, '{');
}

void json_write_end(void)
{
    fputs_unlocked("}\n", output);
}

void json_write_u64(const char *key, uint64_t value)
{
    char digits[20];
    size_t start = sizeof digits;
    do {
        digits[--start] = (char)('0' + value % 10);
        value /= 10;
    } while (value > 0);
    json_write_key(key);
    fwrite_unlocked(digits + start, 1, sizeof digits - start, output);
}

void json_write_real(const char *key, double value)
{
    json_write_key(key);
    if (isfinite(value))
        print("%.6g", value);
    else
        fputs_unlocked("null", output);
}

void json_write_bool(const char *key, bool value)
{
    json_write_key(key);
    fputs_unlocked(value ? "true" : "false", output);
}

void json_write_text(const char *key, const void *bytes, size_t length)
{
    json_write_key(key);
    print_json_text(output, bytes, length);
}

void json_write_string(const char *key, const char *string)
{
    json_write_key(key);
    if (string)
        print_json_text(output, string, strlen(string));
    else
        fputs_unlocked("null", output);
}
