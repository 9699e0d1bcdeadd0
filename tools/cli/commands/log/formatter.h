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
void formatter_say(const struct formatter *formatter, const char *words);

/* In JSON, a number that a double cannot hold exactly is a string. */
void formatter_number(const struct formatter *formatter, struct tag tag, uint64_t number);
void formatter_signed(const struct formatter *formatter, struct tag tag, int64_t number);
void formatter_real(const struct formatter *formatter, struct tag tag, double number,
                    bool is_float);
void formatter_bool(const struct formatter *formatter, struct tag tag, bool value);
void formatter_lsn(const struct formatter *formatter, const char *key,
                   lsn_t lsn); /* nothing for LSN_NONE */
void formatter_ref(const struct formatter *formatter, struct tag tag, sh_ref ref);
void formatter_time(const struct formatter *formatter, const struct record *record);

/* A user's bytes: bare, between quotes, and in hexadecimal. */
void formatter_name(const struct formatter *formatter, struct tag tag, const char *name);
void formatter_quoted(const struct formatter *formatter, struct tag tag, const void *bytes,
                      size_t length);
void formatter_hex(const struct formatter *formatter, struct tag tag, const void *bytes,
                   size_t length);

/* An array of objects in JSON. In text, items between commas, of which only the first are shown. */
struct list {
    const struct formatter *formatter;
    const char *opening, *separator; /* before the first item, and before the others */
    size_t count, shown_max;
};

struct list list_begin(const struct formatter *formatter, struct tag tag, size_t shown_max);
bool list_item(struct list *list); /* false if this one is left out */
void list_end(const struct list *list);

#endif
