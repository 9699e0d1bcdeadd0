/* Values as text and as JSON. */
#include "cli/commands/log/formatter.h"

#include "cli/text/escape.h"
#include "cli/text/json_writer.h"
#include "cli/text/output.h"
#include "cli/text/timestamp.h"
#include "heap/object.h"
#include "inspect/log/offline.h"

#include <inttypes.h>
#include <math.h>

enum { SHOWN_TEXT_BYTES = 48, SHOWN_HEX_BYTES = 16, WORD_BYTES = 48 };

void formatter_say(const struct formatter *formatter, const char *words)
{
    if (!formatter->json)
        fputs_unlocked(words, formatter->to);
}

static void begin(const struct formatter *formatter, struct tag tag)
{
    if (formatter->json) {
        json_write_key(tag.key);
    } else if (tag.label) {
        formatter_say(formatter, tag.label);
    } else {
        formatter_say(formatter, " ");
        formatter_say(formatter, tag.key);
        formatter_say(formatter, "=");
    }
}

/* word needs no escapes. */
static void put_word(const struct formatter *formatter, struct tag tag, const char *word,
                     bool is_json_string)
{
    const char *quote = formatter->json && is_json_string ? "\"" : "";
    begin(formatter, tag);
    fputs_unlocked(quote, formatter->to);
    fputs_unlocked(word, formatter->to);
    fputs_unlocked(quote, formatter->to);
}

static void put_integer(const struct formatter *formatter, struct tag tag, uint64_t size,
                        bool is_negative)
{
    char word[WORD_BYTES];
    char *start = word + sizeof word;
    *--start = '\0';
    for (uint64_t left = size; left > 0 || !*start; left /= 10)
        *--start = (char)('0' + left % 10);
    if (is_negative)
        *--start = '-';
    put_word(formatter, tag, start, size > EXACT_NUMBER_MAX);
}

void formatter_number(const struct formatter *formatter, struct tag tag, uint64_t number)
{
    put_integer(formatter, tag, number, false);
}

void formatter_signed(const struct formatter *formatter, struct tag tag, int64_t number)
{
    put_integer(formatter, tag, number < 0 ? 0 - (uint64_t)number : (uint64_t)number, number < 0);
}

void formatter_real(const struct formatter *formatter, struct tag tag, double number, bool is_float)
{
    put_word(formatter, tag, human_real(number, is_float).text, !isfinite(number));
}

void formatter_bool(const struct formatter *formatter, struct tag tag, bool value)
{
    put_word(formatter, tag, value ? "true" : "false", false);
}

void formatter_lsn(const struct formatter *formatter, const char *key, lsn_t lsn)
{
    if (lsn != LSN_NONE)
        formatter_number(formatter, KEY(key), lsn);
}

void formatter_ref(const struct formatter *formatter, struct tag tag, sh_ref ref)
{
    static const char *const others[] = {
        [REF_NONE] = "dead", [REF_VOLATILE] = "volatile", [REF_NEW] = "new"};
    char word[WORD_BYTES];
    if (ref.bits == 0) {
        put_word(formatter, tag, "null", false);
    } else if (ref_kind(ref) == REF_STABLE) {
        snprintf(word, sizeof word, "@%" PRIu64 ":%" PRIu64,
                 (ref.bits - space_tag(0)) >> OFFSET_BITS, ref_offset(ref));
        put_word(formatter, tag, word, true);
    } else {
        put_word(formatter, tag, others[ref_kind(ref)], true);
    }
}

void formatter_time(const struct formatter *formatter, const struct record *record)
{
    uint64_t wall_micros;
    if (record_time(record, &wall_micros))
        put_word(formatter, LABEL("time", " "), timestamp_text(wall_micros).text, true);
}

void formatter_name(const struct formatter *formatter, struct tag tag, const char *name)
{
    begin(formatter, tag);
    (formatter->json ? print_json_text : print_text)(formatter->to, name, strlen(name));
}

static size_t shown_bytes(const struct formatter *formatter, size_t length, size_t shown_max)
{
    return formatter->json || formatter->full ? length : min_u64(length, shown_max);
}

static void say_if_cut(const struct formatter *formatter, size_t shown, size_t length)
{
    if (shown < length)
        fprintf(formatter->to, "... (%zu bytes)", length);
}

void formatter_quoted(const struct formatter *formatter, struct tag tag, const void *bytes,
                      size_t length)
{
    const char *text = bytes;
    begin(formatter, tag);
    if (formatter->json) {
        print_json_text(formatter->to, text, length);
        return;
    }
    size_t shown = shown_bytes(formatter, length, SHOWN_TEXT_BYTES), plain = 0;
    for (int i = 0; i < 3 && shown < length && (text[shown] & 0xc0) == 0x80; i++)
        shown--; /* not within a character */
    formatter_say(formatter, "\"");
    for (size_t at = 0; at < shown; at++) {
        if (text[at] != '"' && text[at] != '\\')
            continue;
        print_text(formatter->to, text + plain, at - plain);
        formatter_say(formatter, "\\");
        plain = at;
    }
    print_text(formatter->to, text + plain, shown - plain);
    formatter_say(formatter, "\"");
    say_if_cut(formatter, shown, length);
}

void formatter_hex(const struct formatter *formatter, struct tag tag, const void *bytes,
                   size_t length)
{
    size_t shown = shown_bytes(formatter, length, SHOWN_HEX_BYTES);
    begin(formatter, tag);
    fputs_unlocked(formatter->json ? "\"0x" : "0x", formatter->to);
    print_hex(formatter->to, bytes, shown);
    if (formatter->json)
        putc_unlocked('"', formatter->to);
    say_if_cut(formatter, shown, length);
}

struct list list_begin(const struct formatter *formatter, struct tag tag, size_t shown_max)
{
    if (formatter->json)
        json_write_open(tag.key, '[');
    return (struct list){formatter, tag.label, ", ", 0,
                         formatter->json || formatter->full ? SIZE_MAX : shown_max};
}

bool list_item(struct list *list)
{
    if (list->count++ >= list->shown_max)
        return false;
    formatter_say(list->formatter, list->count > 1 ? list->separator : list->opening);
    if (list->formatter->json && list->count > 1)
        json_write_close('}');
    if (list->formatter->json)
        json_write_open(NULL, '{');
    return true;
}

void list_end(const struct list *list)
{
    if (list->count > list->shown_max)
        fprintf(list->formatter->to, ", and %zu more", list->count - list->shown_max);
    if (list->formatter->json && list->count > 0)
        json_write_close('}');
    if (list->formatter->json)
        json_write_close(']');
}
