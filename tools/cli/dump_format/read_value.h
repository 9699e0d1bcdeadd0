/* JSON back to stored values. What does not fit exactly is SH_INVALID, and is never rounded or cut,
 * except that a float takes the nearest value. A NULL json is a missing value. */
#ifndef CLI_DUMP_FORMAT_READ_VALUE_H
#define CLI_DUMP_FORMAT_READ_VALUE_H

#include "base/status.h"

#include <jansson.h>

/* A whole number from 0 to most. what names it in a message. */
sh_status load_count(const json_t *json, const char *what, uint64_t most, uint64_t *value);

/* An object's number, or 0 for null. */
sh_status load_id(const json_t *json, uint64_t *id);

/* How many bytes a string or a {"hex":...} stands for, and those bytes. */
sh_status load_length(const json_t *json, size_t *length);
sh_status load_bytes(const json_t *json, void *to, size_t room_bytes, size_t *length);

/* Reads a name: bytes with no NUL among them, to which this adds a final NUL. */
sh_status load_name(const json_t *json, const char *what, char *to, size_t size_bytes);

/* Fills a zeroed element. Each reference is left as the number of its object. */
sh_status load_element(const json_t *json, const sh_type *type, uint8_t *to);

#endif
