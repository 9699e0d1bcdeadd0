/* The reachable graph of a heap, as a dump writes it. The walk is breadth first, and numbers each
 * object when it first reaches it. A salvage is a dump that goes on past damage, and lists each
 * loss.
 *
 * CANONICAL  Roots come in order of name, objects breadth first, and references in order of element
 *            and offset, or of key. So a number depends on the graph alone: not on addresses, ids,
 *            the history of a map, or how far a collection has come.
 */
#ifndef CLI_DUMP_FORMAT_GRAPH_H
#define CLI_DUMP_FORMAT_GRAPH_H

#include "cli/command.h"
#include "inspect/contents.h"
#include "inspect/inspection.h"

struct loss {
    uint64_t holder; /* the number of the object that lacks something, or 0 */
    char *message;
};

struct graph {
    const struct invocation *call;
    struct inspection inspection;

    struct table numbers;  /* from an object's id to its number */
    struct ref_list queue; /* by number - 1; null for a number that no object has */
    uint64_t number;       /* of the current object, or 0 */
    struct object object;

    bool salvages;
    bool has_lost_link; /* so there may be objects that nothing reaches any more */
    ARRAY_OF(struct loss) losses;
};

void graph_free(struct graph *graph);

/* Visits the roots that --root names, or else all. */
sh_status graph_roots(struct graph *graph, item_visitor visit, void *context);

/* Makes the next object the current one. SH_NOT_FOUND after the last. */
sh_status graph_next(struct graph *graph);

/* Gives the number of an object, and queues the object if it had none yet. The number is 0 for a
 * null reference and, in a salvage, for an object that is lost. */
sh_status graph_number(struct graph *graph, sh_ref ref, uint64_t *number);

/* Gives a number to an object that the dump itself adds, and that is not in the heap. */
sh_status graph_reserve(struct graph *graph, uint64_t *number);

/* These read the current object. A salvage lists what it cannot read, and goes on. */
sh_status graph_read(struct graph *graph, uint64_t first, uint64_t count, void *to);
sh_status graph_contents(struct graph *graph, item_visitor visit, void *context);

/* Lists this thread's message as a loss, on standard error too. */
sh_status graph_add_loss(struct graph *graph);

/* Write the graph as JSON Lines, or draw it for Graphviz. */
sh_status dump_lines(struct graph *graph);
sh_status dump_dot(struct graph *graph, uint64_t object_limit);

#endif
