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

void json_write_begin(void);
void json_write_end(void);

void json_write_u64(const char *key, uint64_t value);
void json_write_real(const char *key, double value); /* six digits; null if it is not finite */
void json_write_bool(const char *key, bool value);
void json_write_string(const char *key, const char *string); /* NULL is null */
void json_write_text(const char *key, const void *bytes, size_t length);

/* bracket is '[' or '{' to open, and ']' or '}' to close. */
void json_write_open(const char *key, char bracket);
void json_write_close(char bracket);

/* Writes the comma and the key. The caller prints one JSON value next. */
void json_write_key(const char *key);

#endif
