/* Writes the parts of a record either as words on a line or as JSON, so that one description serves
 * both. JSON goes through cli/text/json_writer.h.
 */
#ifndef CLI_COMMANDS_LOG_FORMATTER_H
#define CLI_COMMANDS_LOG_FORMATTER_H

#include "heap/type.h"

struct pen {
    FILE *to; /* output, if json */
    bool json;
    bool full; /* text leaves nothing out; JSON never does */
};

/* key names a value in JSON. In text, label goes before the value; NULL stands for " key=". */
struct tag {
    const char *key, *label;
};

#define KEY(key) ((struct tag){key, NULL})
#define LABEL(key, label) ((struct tag){key, label})

/* Our own words, in text only. */
void pen_say(const struct pen *pen, const char *words);

/* In JSON, a number that a double cannot hold exactly is a string. */
void pen_number(const struct pen *pen, struct tag tag, uint64_t number);
void pen_signed(const struct pen *pen, struct tag tag, int64_t number);
void pen_real(const struct pen *pen, struct tag tag, double number, bool is_float);
void pen_bool(const struct pen *pen, struct tag tag, bool value);
void pen_lsn(const struct pen *pen, const char *key, lsn_t lsn); /* nothing for LSN_NONE */
void pen_ref(const struct pen *pen, struct tag tag, sh_ref ref);
void pen_time(const struct pen *pen, const struct record *record);

/* A user's bytes: bare, between quotes, and in hexadecimal. */
void pen_name(const struct pen *pen, struct tag tag, const char *name);
void pen_quoted(const struct pen *pen, struct tag tag, const void *bytes, size_t length);
void pen_hex(const struct pen *pen, struct tag tag, const void *bytes, size_t length);

/* An array of objects in JSON. In text, items between commas, of which only the first are shown. */
struct list {
    const struct pen *pen;
    const char *opening, *separator; /* before the first item, and before the others */
    size_t count, shown_max;
};

struct list list_begin(const struct pen *pen, struct tag tag, size_t shown_max);
bool list_item(struct list *list); /* false if this one is left out */
void list_end(const struct list *list);

#endif
