/* Keeps a user's bytes from being taken for anything but text. */
#ifndef CLI_ESCAPE_H
#define CLI_ESCAPE_H

#include <stdbool.h>
#include <stdint.h>
#include <stdio.h>

/* The size of the well-formed UTF-8 character at bytes, or 0. length is not 0. */
size_t utf8_decode(const void *bytes, size_t length, uint32_t *code);
bool utf8_is_valid(const void *bytes, size_t length);

/* Control characters, and those that break lines or reorder the text around them. */
bool is_unsafe_character(uint32_t code);

/* For a terminal: writes each byte of an unsafe character or of invalid UTF-8 as \xNN. */
void print_text(FILE *to, const void *bytes, size_t length);
void print_string(FILE *to, const char *string);

/* The same into a string, which ends in "..." if it is cut. Gives its width in characters. */
size_t escape_text(char *to, size_t size_bytes, const void *bytes, size_t length);

/* A JSON string with its quotes, safe in a terminal and inside an HTML script element. Valid UTF-8
 * reads back exactly. Any other byte reads back as the four characters \xNN. */
void print_json_text(FILE *to, const void *bytes, size_t length);

/* The same without the quotes, for a string that is written in pieces. */
void print_json_piece(FILE *to, const void *bytes, size_t length);

#endif
