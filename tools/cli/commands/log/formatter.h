/* Writes the parts of a record either as words on a line or as JSON, so that one description serves
 * both. JSON goes through cli/text/json_writer.h.
 */
#ifndef CLI_COMMANDS_LOG_FORMATTER_H
#define CLI_COMMANDS_LOG_FORMATTER_H

#include "heap/type.h"

struct formatter {
    FILE *to; /* must be `output` if json is set */
    bool json;
    bool full; /* text leaves nothing out; JSON never does */
};

/* key names a value in JSON. In text, label goes before the value; NULL stands for " key=". */
struct tag {
    const char *key, *label;
};

#define KEY(key) ((struct tag){key, NULL})
#define LABEL(key, label) ((struct tag){key, label})

/* Writes fixed words, which JSON leaves out. */
void format_words(const struct formatter *out, const char *words);

/* In JSON, a number that a double cannot hold exactly is a string. */
void format_number(const struct formatter *out, struct tag tag, uint64_t number);
void format_signed(const struct formatter *out, struct tag tag, int64_t number);
void format_real(const struct formatter *out, struct tag tag, double number, bool is_float);
void format_bool(const struct formatter *out, struct tag tag, bool value);
void format_lsn(const struct formatter *out, const char *key, lsn_t lsn); /* nothing for LSN_NONE */
void format_ref(const struct formatter *out, struct tag tag, sh_ref ref);
void format_time(const struct formatter *out, const struct record *record);

/* A user's bytes: bare, between quotes, and in hexadecimal. */
void format_name(const struct formatter *out, struct tag tag, const char *name);
void format_quoted(const struct formatter *out, struct tag tag, const void *bytes, size_t length);
void format_hex(const struct formatter *out, struct tag tag, const void *bytes, size_t length);

/* An array of objects in JSON. In text, items between commas, of which only the first are shown. */
struct list {
    const struct formatter *out;
    const char *opening, *separator; /* before the first item, and before the others */
    size_t count, shown_max;
};

struct list list_begin(const struct formatter *out, struct tag tag, size_t shown_max);
bool list_item(struct list *list); /* false if this one is left out */
void list_end(const struct list *list);

#endif
