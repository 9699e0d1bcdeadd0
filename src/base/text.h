/* Words as people type them. Nothing here depends on the locale. */
#ifndef BASE_TEXT_H
#define BASE_TEXT_H

#include <stdbool.h>
#include <stddef.h>

enum { EDIT_MAX_BYTES = 64 };

/* A piece of a string, with no NUL of its own. */
struct text {
    const char *start;
    size_t length;
};

struct text text_of_string(const char *string);
struct text text_trimmed(const char *start, size_t length);

/* The index of text among choices such as "on|off", or -1. Case is ignored, and _ stands for -. */
int text_choice(struct text text, const char *choices);
bool text_is(struct text text, const char *choices);

/* A word of a command line that reads --name or --name=value. */
struct flag_word {
    struct text name;
    const char *value; /* NULL without the = */
};

/* False if the word is NULL or does not start with two dashes. */
bool flag_word_split(const char *word, struct flag_word *flag);

/* Whether the word after a --name can be its value. Another flag cannot, so that a forgotten value
 * is noticed. */
bool can_be_flag_value(const char *word);

/* The insertions, deletions, changes and swaps of neighbours that turn one word into the other,
 * compared as by text_choice. Only the first EDIT_MAX_BYTES of each count. */
size_t edit_distance(const char *a, const char *b);

/* Of the names that name_at lists before NULL, the one most likely meant, or NULL if none is. */
const char *nearest_name(const char *typed, const char *(*name_at)(size_t index));

#endif
