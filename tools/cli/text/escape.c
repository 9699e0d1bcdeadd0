/* Escapes for terminals and for JSON. */
#include "cli/text/escape.h"

#include <string.h>

enum { PIECE_BYTES = sizeof "\\xNN" };

/* The size of the well-formed UTF-8 character at bytes, or 0. length is not 0. */
static size_t utf8_decode(const void *bytes, size_t length, uint32_t *code)
{
    static const uint32_t least[] = {[2] = 0x80, [3] = 0x800, [4] = 0x10000};
    const uint8_t *at = bytes;
    *code = at[0];
    if (at[0] < 0x80)
        return 1;
    size_t size = at[0] >= 0xf0 ? 4 : at[0] >= 0xe0 ? 3 : 2;
    if (at[0] < 0xc0 || at[0] >= 0xf8 || size > length)
        return 0;
    uint32_t value = at[0] & (0x7FU >> size);
    for (size_t i = 1; i < size; i++) {
        if ((at[i] & 0xc0) != 0x80)
            return 0;
        value = value << 6 | (at[i] & 0x3FU);
    }
    if (value < least[size] || value > 0x10ffff || (value >= 0xd800 && value <= 0xdfff))
        return 0;
    *code = value;
    return size;
}

bool utf8_is_valid(const void *bytes, size_t length)
{
    uint32_t code;
    for (size_t at = 0, size; at < length; at += size) {
        size = utf8_decode((const char *)bytes + at, length - at, &code);
        if (size == 0)
            return false;
    }
    return true;
}

size_t chars_length(const void *chars, size_t size_bytes)
{
    while (size_bytes > 0 && ((const char *)chars)[size_bytes - 1] == '\0')
        size_bytes--;
    return size_bytes;
}

/* Control characters, and those that break lines or reorder the text around them. */
static bool is_unsafe_character(uint32_t code)
{
    return code < 0x20 || (code >= 0x7f && code <= 0x9f) || code == 0x61c || code == 0x200e ||
           code == 0x200f || (code >= 0x2028 && code <= 0x202e) ||
           (code >= 0x2066 && code <= 0x2069) || code == 0xfeff;
}

/* Writes the next character, or the escape of the next byte, into piece. Returns how many bytes of
 * the input it used. */
static size_t next_piece(const char *at, size_t length, char piece[PIECE_BYTES])
{
    uint32_t code;
    size_t size = utf8_decode(at, length, &code);
    if (size == 0 || is_unsafe_character(code)) {
        snprintf(piece, PIECE_BYTES, "\\x%02x", (unsigned char)*at);
        return 1;
    }
    memcpy(piece, at, size);
    piece[size] = '\0';
    return size;
}

void print_text(FILE *to, const void *bytes, size_t length)
{
    char piece[PIECE_BYTES];
    for (size_t at = 0; at < length;) {
        at += next_piece((const char *)bytes + at, length - at, piece);
        fputs_unlocked(piece, to);
    }
}

void print_string(FILE *to, const char *string)
{
    print_text(to, string, strlen(string));
}

void print_hex(FILE *to, const void *bytes, size_t length)
{
    static const char digits[] = "0123456789abcdef";
    for (const uint8_t *at = bytes; length > 0; length--, at++) {
        putc_unlocked(digits[*at >> 4], to);
        putc_unlocked(digits[*at & 15], to);
    }
}

bool is_shown_as(const char *name, const char *typed)
{
    char piece[PIECE_BYTES];
    for (size_t at = 0, length = strlen(name); at < length; typed += strlen(piece)) {
        at += next_piece(name + at, length - at, piece);
        if (strncmp(typed, piece, strlen(piece)) != 0)
            return false;
    }
    return *typed == '\0';
}

void escape_text(char *to, size_t size_bytes, const void *bytes, size_t length)
{
    char piece[PIECE_BYTES];
    size_t used = 0;
    for (size_t at = 0; at < length;) {
        at += next_piece((const char *)bytes + at, length - at, piece);
        size_t size = strlen(piece);
        if (used + size + (at < length ? sizeof "..." : 1) > size_bytes) {
            snprintf(to + used, size_bytes - used, "...");
            return;
        }
        memcpy(to + used, piece, size);
        used += size;
    }
    to[used] = '\0';
}

static void print_json_escape(FILE *to, uint32_t code)
{
    if (code == '"' || code == '\\')
        fprintf(to, "\\%c", (char)code);
    else if (code == '\n' || code == '\t')
        fputs_unlocked(code == '\n' ? "\\n" : "\\t", to);
    else
        fprintf(to, "\\u%04x", code);
}

void print_json_text(FILE *to, const void *bytes, size_t length)
{
    const char *text = bytes;
    size_t plain = 0; /* where the run that needs no escape starts */
    putc_unlocked('"', to);
    for (size_t at = 0; at < length;) {
        uint32_t code;
        size_t size = utf8_decode(text + at, length - at, &code);
        if (size > 0 && !is_unsafe_character(code) && code != '"' && code != '\\' && code != '<') {
            at += size;
            continue;
        }
        fwrite_unlocked(text + plain, 1, at - plain, to);
        if (size == 0)
            fprintf(to, "\\\\x%02x", code);
        else
            print_json_escape(to, code);
        at += size > 0 ? size : 1;
        plain = at;
    }
    if (plain < length)
        fwrite_unlocked(text + plain, 1, length - plain, to);
    putc_unlocked('"', to);
}
