/* Decodes the input, and finds where each object ends by its brackets. Jansson does the rest. */
#include "cli/dump_format/read_input.h"

#include "base/bits.h"

#include <errno.h>
#include <inttypes.h>

enum {
    DEPTH_MAX = 8, /* a dump has 5 */
    END = -1,
    NO_CHARACTER = -2,
    BYTE_ORDER_MARK = 0xfeff,
    DOS_END_OF_FILE = 0x1a
};

static int next_byte(struct input *input)
{
    if (UNLIKELY(input->ahead_used < input->ahead_count))
        return input->ahead[input->ahead_used++];
    return getc_unlocked(input->file);
}

/* A dump starts with a byte-order mark or with ASCII. So the zeros among its first four bytes show
 * the width and the byte order of the encoding. */
sh_status input_open(struct input *input, FILE *file)
{
    *input =
        (struct input){.file = file, .record_limit_bytes = 16 * MIB, .line = 1, .unit_bytes = 1};
    const uint8_t *start = input->ahead;
    input->ahead_count = fread(input->ahead, 1, sizeof input->ahead, file);
    if (input->ahead_count < sizeof input->ahead)
        return SH_OK;
    if (start[0] == 0x1f && start[1] == 0x8b)
        return FAIL(SH_INVALID, "the input is compressed; pipe it through zcat");
    input->is_big_endian = start[0] == 0 || (start[0] == 0xfe && start[1] == 0xff);
    if ((start[0] | start[1]) == 0 || (start[2] | start[3]) == 0)
        input->unit_bytes = 4;
    else if (input->is_big_endian || start[1] == 0 || (start[0] == 0xff && start[1] == 0xfe))
        input->unit_bytes = 2;
    return SH_OK;
}

void input_close(struct input *input)
{
    alloc_free(input->text.items);
}

static int64_t next_unit(struct input *input)
{
    int64_t unit = 0;
    for (unsigned i = 0; i < input->unit_bytes; i++) {
        int64_t byte = next_byte(input);
        if (byte == EOF)
            return END;
        unit = input->is_big_endian ? unit << 8 | byte : unit | byte << 8 * i;
    }
    return unit;
}

static int64_t next_wide(struct input *input)
{
    int64_t code = next_unit(input);
    if (code >= 0xd800 && code < 0xdc00 && input->unit_bytes == 2) {
        int64_t low = next_unit(input);
        if (low < 0xdc00 || low > 0xdfff)
            return low == END ? END : NO_CHARACTER;
        return 0x10000 + ((code - 0xd800) << 10) + (low - 0xdc00);
    }
    return (code >= 0xd800 && code <= 0xdfff) || code > 0x10ffff ? NO_CHARACTER : code;
}

/* Returns the next byte of UTF-8 input, or the next whole character of wider input. Every kind of
 * line ending comes back as one newline. */
static int64_t next(struct input *input)
{
    for (;;) {
        int64_t code = input->unit_bytes == 1 ? next_byte(input) : next_wide(input);
        bool ends_same_line = code == '\n' && input->after_return;
        input->after_return = code == '\r';
        if (code != '\n' && code != '\r')
            return code;
        if (!ends_same_line) {
            input->lines_ended++;
            return '\n';
        }
    }
}

static sh_status append(struct input *input, int64_t code)
{
    TRY(ARRAY_RESERVE(&input->text, 4));
    unsigned extra = input->unit_bytes == 1
                         ? 0U
                         : (unsigned)(code >= 0x80) + (code >= 0x800) + (code >= 0x10000);
    static const uint8_t leads[] = {0, 0xc0, 0xe0, 0xf0};
    input->text.items[input->text.count++] = (char)(leads[extra] | code >> 6 * extra);
    while (extra-- > 0)
        input->text.items[input->text.count++] = (char)(0x80 | (code >> 6 * extra & 0x3f));
    return SH_OK;
}

static int64_t skip_space(struct input *input)
{
    for (;;) {
        int64_t code = next(input);
        if (code == 0xef && input->unit_bytes == 1) {
            int second = next_byte(input), third = next_byte(input);
            code = second == 0xbb && third == 0xbf ? BYTE_ORDER_MARK : code;
        }
        if (code != ' ' && code != '\t' && code != '\n' && code != BYTE_ORDER_MARK &&
            code != DOS_END_OF_FILE)
            return code;
    }
}

static sh_status check_stream(const struct input *input)
{
    return ferror(input->file) ? FAIL(SH_IO, "cannot read the input: %s", errno_text(errno))
                               : SH_OK;
}

static sh_status check_character(const struct input *input, int64_t code, bool in_string)
{
    if (code == END) {
        TRY(check_stream(input));
        return FAIL(SH_INVALID, "the object that starts here never ends; the dump is cut off");
    }
    if (code == NO_CHARACTER)
        return FAIL(SH_INVALID, "the text is not valid UTF-%u", 8 * input->unit_bytes);
    if (code == '\n' && in_string)
        return FAIL(SH_INVALID, "a line ends inside a string; it was cut off or wrapped");
    if (code == 0)
        return FAIL(SH_INVALID, "the text has a NUL character");
    if (input->text.count > input->record_limit_bytes)
        return FAIL(SH_INVALID, "the object is longer than the limit of %" PRIu64 " MiB",
                    input->record_limit_bytes / MIB);
    return SH_OK;
}

static sh_status read_object_text(struct input *input)
{
    bool in_string = false, is_escaped = false;
    input->text.count = 0;
    TRY(append(input, '{'));
    for (unsigned depth = 1; depth > 0;) {
        int64_t code = next(input);
        TRY(check_character(input, code, in_string));
        TRY(append(input, code));
        if (in_string) {
            in_string = is_escaped || code != '"';
            is_escaped = !is_escaped && code == '\\';
        } else if (code == '"') {
            in_string = true;
        } else if (code == '}' || code == ']') {
            depth--;
        } else if ((code == '{' || code == '[') && ++depth > DEPTH_MAX) {
            return FAIL(SH_INVALID, "brackets nest deeper than the limit of %d", DEPTH_MAX);
        }
    }
    return SH_OK;
}

static const char *advice_on(const json_error_t *error)
{
    if (json_error_code(error) == json_error_invalid_utf8)
        return "; convert the dump to UTF-8, as with iconv";
    if (strstr(error->text, "'NaN'") || strstr(error->text, "'Infinity'"))
        return "; JSON has no such number, so write it in quotes";
    return "";
}

sh_status input_next(struct input *input, json_t **record)
{
    *record = NULL;
    int64_t first = skip_space(input);
    if (first == END)
        return check_stream(input);
    input->line = input->lines_ended + 1;
    if (first > ' ' && first < 0x7f && first != '{' && first != '[')
        return FAIL(SH_INVALID, "expected a JSON object, and the line starts with %c", (char)first);
    if (first != '{')
        return FAIL(SH_INVALID, "expected a JSON object, as \"stableheap dump\" writes%s",
                    first == '[' ? "; jq -c '.[]' takes an array apart" : "");
    TRY(read_object_text(input));

    json_error_t error;
    *record = json_loadb(input->text.items, input->text.count,
                         JSON_REJECT_DUPLICATES | JSON_DECODE_INT_AS_REAL | JSON_ALLOW_NUL, &error);
    if (*record)
        return SH_OK;
    input->line += (uint64_t)(error.line > 1 ? error.line - 1 : 0);
    return FAIL(SH_INVALID, "%s%s", error.text, advice_on(&error));
}
