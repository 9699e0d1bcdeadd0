/* Escapes names and values from a heap, so that a terminal, a JSON reader or a browser takes them
 * only as text. */
#ifndef CLI_TEXT_ESCAPE_H
#define CLI_TEXT_ESCAPE_H

#include <stdbool.h>
#include <stdint.h>
#include <stdio.h>

bool utf8_is_valid(const void *bytes, size_t length);

/* The length of a char array without the NULs at its end. */
size_t chars_length(const void *chars, size_t size_bytes);

/* For a terminal: writes as \xNN each byte of invalid UTF-8, of a control character, and of one
 * that breaks lines or reorders text. */
void print_text(FILE *to, const void *bytes, size_t length);
void print_string(FILE *to, const char *string);

/* The same into a string, which ends in "..." if it is cut. */
void escape_text(char *to, size_t size_bytes, const void *bytes, size_t length);

/* Whether typed is what print_string writes for name. */
bool is_shown_as(const char *name, const char *typed);

/* Two digits for each byte. */
void print_hex(FILE *to, const void *bytes, size_t length);

/* A JSON string with its quotes, safe in a terminal and inside an HTML script element. Valid UTF-8
 * reads back exactly. Any other byte reads back as the four characters \xNN. */
void print_json_text(FILE *to, const void *bytes, size_t length);

#endif
