/* Writes one JSON object a line on standard output, as a stream and without allocating.
 *
 * A key is escaped like any text. It is NULL for an item of an array.
 */
#ifndef CLI_TEXT_JSON_WRITER_H
#define CLI_TEXT_JSON_WRITER_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

/* Programs that hold JSON numbers as doubles keep whole numbers exactly up to here. */
#define EXACT_NUMBER_MAX ((INT64_C(1) << 53) - 1)

void line_begin(void);
void line_end(void);

void line_u64(const char *key, uint64_t value);
void line_real(const char *key, double value); /* six digits; null if it is not finite */
void line_bool(const char *key, bool value);
void line_string(const char *key, const char *string); /* NULL is null */
void line_text(const char *key, const void *bytes, size_t length);

/* bracket is '[' or '{' to open, and ']' or '}' to close. */
void line_open(const char *key, char bracket);
void line_close(char bracket);

/* Writes the comma and the key. The caller prints one JSON value next. */
void line_key(const char *key);

#endif
