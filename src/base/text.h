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

struct text text_trimmed(const char *start, size_t length);

/* Its place among words such as "on|off", in any case, or -1. */
int text_choice(struct text text, const char *choices);

/* The insertions, deletions, changes and swaps of neighbours that turn one word into the other,
 * ignoring case. Only the first EDIT_MAX_BYTES of each count. */
size_t edit_distance(const char *a, const char *b);

/* Of the names that name_at lists before NULL, the one most likely meant, or NULL if none is. */
const char *nearest_name(const char *typed, const char *(*name_at)(size_t index));

#endif
