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

void format_words(const struct formatter *out, const char *words)
{
    if (!out->json)
        fputs_unlocked(words, out->to);
}

static void begin(const struct formatter *out, struct tag tag)
{
    if (out->json) {
        json_write_key(tag.key);
    } else if (tag.label) {
        format_words(out, tag.label);
    } else {
        format_words(out, " ");
        format_words(out, tag.key);
        format_words(out, "=");
    }
}

/* word needs no escapes. */
static void put_word(const struct formatter *out, struct tag tag, const char *word,
                     bool is_json_string)
{
    const char *quote = out->json && is_json_string ? "\"" : "";
    begin(out, tag);
    fputs_unlocked(quote, out->to);
    fputs_unlocked(word, out->to);
    fputs_unlocked(quote, out->to);
}

static void put_integer(const struct formatter *out, struct tag tag, uint64_t size,
                        bool is_negative)
{
    char word[WORD_BYTES];
    char *start = word + sizeof word;
    *--start = '\0';
    for (uint64_t left = size; left > 0 || !*start; left /= 10)
        *--start = (char)('0' + left % 10);
    if (is_negative)
        *--start = '-';
    put_word(out, tag, start, size > EXACT_NUMBER_MAX);
}

void format_number(const struct formatter *out, struct tag tag, uint64_t number)
{
    put_integer(out, tag, number, false);
}

void format_signed(const struct formatter *out, struct tag tag, int64_t number)
{
    put_integer(out, tag, number < 0 ? 0 - (uint64_t)number : (uint64_t)number, number < 0);
}

void format_real(const struct formatter *out, struct tag tag, double number, bool is_float)
{
    put_word(out, tag, human_real(number, is_float).text, !isfinite(number));
}

void format_bool(const struct formatter *out, struct tag tag, bool value)
{
    put_word(out, tag, value ? "true" : "false", false);
}

void format_lsn(const struct formatter *out, const char *key, lsn_t lsn)
{
    if (lsn != LSN_NONE)
        format_number(out, KEY(key), lsn);
}

void format_ref(const struct formatter *out, struct tag tag, sh_ref ref)
{
    static const char *const others[] = {
        [REF_NONE] = "dead", [REF_VOLATILE] = "volatile", [REF_NEW] = "new"};
    char word[WORD_BYTES];
    if (ref.bits == 0) {
        put_word(out, tag, "null", false);
    } else if (ref_kind(ref) == REF_STABLE) {
        snprintf(word, sizeof word, "@%" PRIu64 ":%" PRIu64,
                 (ref.bits - space_tag(0)) >> OFFSET_BITS, ref_offset(ref));
        put_word(out, tag, word, true);
    } else {
        put_word(out, tag, others[ref_kind(ref)], true);
    }
}

void format_time(const struct formatter *out, const struct record *record)
{
    uint64_t wall_micros;
    if (record_time(record, &wall_micros))
        put_word(out, LABEL("time", " "), timestamp_text(wall_micros).text, true);
}

void format_name(const struct formatter *out, struct tag tag, const char *name)
{
    begin(out, tag);
    (out->json ? print_json_text : print_text)(out->to, name, strlen(name));
}

static size_t shown_bytes(const struct formatter *out, size_t length, size_t shown_max)
{
    return out->json || out->full ? length : min_u64(length, shown_max);
}

static void say_if_cut(const struct formatter *out, size_t shown, size_t length)
{
    if (shown < length)
        fprintf(out->to, "... (%zu bytes)", length);
}

void format_quoted(const struct formatter *out, struct tag tag, const void *bytes, size_t length)
{
    const char *text = bytes;
    begin(out, tag);
    if (out->json) {
        print_json_text(out->to, text, length);
        return;
    }
    size_t shown = shown_bytes(out, length, SHOWN_TEXT_BYTES), plain = 0;
    for (int i = 0; i < 3 && shown < length && (text[shown] & 0xc0) == 0x80; i++)
        shown--; /* not within a character */
    format_words(out, "\"");
    for (size_t at = 0; at < shown; at++) {
        if (text[at] != '"' && text[at] != '\\')
            continue;
        print_text(out->to, text + plain, at - plain);
        format_words(out, "\\");
        plain = at;
    }
    print_text(out->to, text + plain, shown - plain);
    format_words(out, "\"");
    say_if_cut(out, shown, length);
}

void format_hex(const struct formatter *out, struct tag tag, const void *bytes, size_t length)
{
    size_t shown = shown_bytes(out, length, SHOWN_HEX_BYTES);
    begin(out, tag);
    fputs_unlocked(out->json ? "\"0x" : "0x", out->to);
    print_hex(out->to, bytes, shown);
    if (out->json)
        putc_unlocked('"', out->to);
    say_if_cut(out, shown, length);
}

struct list list_begin(const struct formatter *out, struct tag tag, size_t shown_max)
{
    if (out->json)
        json_write_open(tag.key, '[');
    return (struct list){out, tag.label, ", ", 0, out->json || out->full ? SIZE_MAX : shown_max};
}

bool list_item(struct list *list)
{
    if (list->count++ >= list->shown_max)
        return false;
    format_words(list->out, list->count > 1 ? list->separator : list->opening);
    if (list->out->json && list->count > 1)
        json_write_close('}');
    if (list->out->json)
        json_write_open(NULL, '{');
    return true;
}

void list_end(const struct list *list)
{
    if (list->count > list->shown_max)
        fprintf(list->out->to, ", and %zu more", list->count - list->shown_max);
    if (list->out->json && list->count > 0)
        json_write_close('}');
    if (list->out->json)
        json_write_close(']');
}
