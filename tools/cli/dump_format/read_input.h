/* Cuts a stream into JSON objects, however an editor, a shell or jq has saved it.
 *
 * It takes UTF-8, UTF-16 and UTF-32 with or without a byte-order mark, any line ending, blank
 * lines, and objects spread over several lines.
 */
#ifndef CLI_DUMP_FORMAT_READ_INPUT_H
#define CLI_DUMP_FORMAT_READ_INPUT_H

#include "base/alloc.h"
#include "base/status.h"

#include <jansson.h>

struct input {
    FILE *file;
    uint64_t record_limit_bytes; /* the caller may raise it */
    uint64_t line; /* for messages: where the last object began, or where it is wrong */

    uint64_t lines_ended;
    bool after_return;
    unsigned unit_bytes;
    bool is_big_endian;
    uint8_t ahead[4]; /* read to tell the encoding */
    size_t ahead_count, ahead_used;
    ARRAY_OF(char) text; /* UTF-8 */
};

sh_status input_open(struct input *input, FILE *file);
void input_close(struct input *input);

/* Gives an object to release with json_decref, or NULL at the end. Its numbers are all reals. */
sh_status input_next(struct input *input, json_t **record);

#endif
