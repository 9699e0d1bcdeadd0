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

void pen_say(const struct pen *pen, const char *words)
{
    if (!pen->json)
        fputs_unlocked(words, pen->to);
}

static void begin(const struct pen *pen, struct tag tag)
{
    if (pen->json) {
        line_key(tag.key);
    } else if (tag.label) {
        pen_say(pen, tag.label);
    } else {
        pen_say(pen, " ");
        pen_say(pen, tag.key);
        pen_say(pen, "=");
    }
}

/* word needs no escapes. */
static void put_word(const struct pen *pen, struct tag tag, const char *word, bool is_json_string)
{
    const char *quote = pen->json && is_json_string ? "\"" : "";
    begin(pen, tag);
    fputs_unlocked(quote, pen->to);
    fputs_unlocked(word, pen->to);
    fputs_unlocked(quote, pen->to);
}

static void put_integer(const struct pen *pen, struct tag tag, uint64_t size, bool is_negative)
{
    char word[WORD_BYTES];
    char *start = word + sizeof word;
    *--start = '\0';
    for (uint64_t left = size; left > 0 || !*start; left /= 10)
        *--start = (char)('0' + left % 10);
    if (is_negative)
        *--start = '-';
    put_word(pen, tag, start, size > EXACT_NUMBER_MAX);
}

void pen_number(const struct pen *pen, struct tag tag, uint64_t number)
{
    put_integer(pen, tag, number, false);
}

void pen_signed(const struct pen *pen, struct tag tag, int64_t number)
{
    put_integer(pen, tag, number < 0 ? 0 - (uint64_t)number : (uint64_t)number, number < 0);
}

void pen_real(const struct pen *pen, struct tag tag, double number, bool is_float)
{
    put_word(pen, tag, human_real(number, is_float).text, !isfinite(number));
}

void pen_bool(const struct pen *pen, struct tag tag, bool value)
{
    put_word(pen, tag, value ? "true" : "false", false);
}

void pen_lsn(const struct pen *pen, const char *key, lsn_t lsn)
{
    if (lsn != LSN_NONE)
        pen_number(pen, KEY(key), lsn);
}

void pen_ref(const struct pen *pen, struct tag tag, sh_ref ref)
{
    static const char *const others[] = {
        [REF_NONE] = "dead", [REF_VOLATILE] = "volatile", [REF_NEW] = "new"};
    char word[WORD_BYTES];
    if (ref.bits == 0) {
        put_word(pen, tag, "null", false);
    } else if (ref_kind(ref) == REF_STABLE) {
        snprintf(word, sizeof word, "@%" PRIu64 ":%" PRIu64,
                 (ref.bits - space_tag(0)) >> OFFSET_BITS, ref_offset(ref));
        put_word(pen, tag, word, true);
    } else {
        put_word(pen, tag, others[ref_kind(ref)], true);
    }
}

void pen_time(const struct pen *pen, const struct record *record)
{
    uint64_t wall_micros;
    if (record_time(record, &wall_micros))
        put_word(pen, LABEL("time", " "), timestamp_text(wall_micros).text, true);
}

void pen_name(const struct pen *pen, struct tag tag, const char *name)
{
    begin(pen, tag);
    (pen->json ? print_json_text : print_text)(pen->to, name, strlen(name));
}

static size_t shown_bytes(const struct pen *pen, size_t length, size_t shown_max)
{
    return pen->json || pen->full ? length : min_u64(length, shown_max);
}

static void note_cut(const struct pen *pen, size_t shown, size_t length)
{
    if (shown < length)
        fprintf(pen->to, "... (%zu bytes)", length);
}

void pen_quoted(const struct pen *pen, struct tag tag, const void *bytes, size_t length)
{
    const char *text = bytes;
    begin(pen, tag);
    if (pen->json) {
        print_json_text(pen->to, text, length);
        return;
    }
    size_t shown = shown_bytes(pen, length, SHOWN_TEXT_BYTES), plain = 0;
    for (int i = 0; i < 3 && shown < length && (text[shown] & 0xc0) == 0x80; i++)
        shown--; /* not within a character */
    pen_say(pen, "\"");
    for (size_t at = 0; at < shown; at++) {
        if (text[at] != '"' && text[at] != '\\')
            continue;
        print_text(pen->to, text + plain, at - plain);
        pen_say(pen, "\\");
        plain = at;
    }
    print_text(pen->to, text + plain, shown - plain);
    pen_say(pen, "\"");
    note_cut(pen, shown, length);
}

void pen_hex(const struct pen *pen, struct tag tag, const void *bytes, size_t length)
{
    size_t shown = shown_bytes(pen, length, SHOWN_HEX_BYTES);
    begin(pen, tag);
    fputs_unlocked(pen->json ? "\"0x" : "0x", pen->to);
    print_hex(pen->to, bytes, shown);
    if (pen->json)
        putc_unlocked('"', pen->to);
    note_cut(pen, shown, length);
}

struct list list_begin(const struct pen *pen, struct tag tag, size_t shown_max)
{
    if (pen->json)
        line_open(tag.key, '[');
    return (struct list){pen, tag.label, ", ", 0, pen->json || pen->full ? SIZE_MAX : shown_max};
}

bool list_item(struct list *list)
{
    if (list->count++ >= list->shown_max)
        return false;
    pen_say(list->pen, list->count > 1 ? list->separator : list->opening);
    if (list->pen->json && list->count > 1)
        line_close('}');
    if (list->pen->json)
        line_open(NULL, '{');
    return true;
}

void list_end(const struct list *list)
{
    if (list->count > list->shown_max)
        fprintf(list->pen->to, ", and %zu more", list->count - list->shown_max);
    if (list->pen->json && list->count > 0)
        line_close('}');
    if (list->pen->json)
        line_close(']');
}
