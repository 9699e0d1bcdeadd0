/* The state of a dump in JSON Lines. write_lines.c writes the reachable graph, and salvage.c adds
 * what damage has cut off. */
#ifndef CLI_DUMP_FORMAT_WRITE_LINES_H
#define CLI_DUMP_FORMAT_WRITE_LINES_H

#include "cli/dump_format/graph.h"

enum { LINE_STORED_BYTES = 16 * 1024 }; /* about how much of an object goes on one line */

struct writer {
    struct graph *graph;
    struct defined *types;     /* by id */
    struct table shape_counts; /* by a hash of the name: a collision only skips a number */
    struct table root_names;   /* the hashes of those that are written */
    uint8_t *buffer;
    size_t buffer_bytes;
    uint64_t root_count;
    uint64_t items_done, line_bytes; /* of the current map or vector */
    bool is_first_line;
};

/* first is the index of the line's first element. */
void begin_object_line(uint64_t number, uint64_t first);
sh_status write_root_line(struct writer *writer, const char *name, uint64_t number);

/* False means that no root of that name has been written. True may be a collision of hashes. */
bool may_have_root(const struct writer *writer, const char *name);

/* Writes every object that has a number and no line yet, and all that those reach. */
sh_status write_queued(struct writer *writer);

/* ---- salvage.c ---- */

/* Writes the objects that no root reaches, under roots of their own. */
sh_status write_found(struct writer *writer);

#endif
