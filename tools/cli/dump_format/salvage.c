/* Rescues the objects that damage has cut off from the roots, by a search of every readable page.
 * They are written under new roots, whose names start with lost+found. */
#include "cli/dump_format/write_lines.h"

#include "cli/dump_format/format.h"
#include "cli/text/output.h"
#include "txn/roots.h"

#include <inttypes.h>

#define FOUND_ROOT "lost+found"

enum { ROOT_DIRECTORY_ID = 1 }; /* it is the first object of every heap */

struct search {
    struct writer *writer;
    struct table root_names; /* the ids of the strings that name roots, which are left out */
    struct {
        uint64_t *items; /* numbers in the dump */
        size_t count, capacity;
    } found;
};

static bool is_written(const struct graph *graph, const struct object *object)
{
    return table_find(&graph->numbers, object->cell) != NULL;
}

static sh_status exclude_name(struct search *search, const struct root *root)
{
    struct object name;
    TRY(raw_find(&search->writer->graph->inspection, root->name, &name));
    return table_put(&search->root_names, name.cell, 0);
}

/* Writes a lost+found root, and leaves its name in name. The heap may have such roots from an
 * earlier salvage, so this counts up until the name is free. old_name is the root's former name, or
 * NULL. */
static sh_status write_found_root(struct writer *writer, uint64_t number, const char *old_name,
                                  char name[NAME_MAX_BYTES + 1])
{
    uint64_t label = number;
    do {
        snprintf(name, NAME_MAX_BYTES + 1, FOUND_ROOT "/%" PRIu64 "%s%.960s", label++,
                 old_name ? "/" : "", old_name ? old_name : "");
    } while (may_have_root(writer, name));
    return write_root_line(writer, name, number);
}

/* A link of the root directory that can no longer be reached still holds a root's name and value.
 * So the value is rescued under a name that includes the old one. */
static sh_status adopt_root(void *context, const struct object *link)
{
    struct search *search = context;
    struct graph *graph = search->writer->graph;
    struct root root;
    struct object value;
    char name[NAME_MAX_BYTES + 1], new_name[NAME_MAX_BYTES + 1];
    if (!type_matches(link->type, &root_type) ||
        root_read(&graph->inspection, link->ref, &root, name) != SH_OK)
        return SH_OK;
    TRY(exclude_name(search, &root));
    if (raw_find(&graph->inspection, root.value, &value) != SH_OK || is_written(graph, &value))
        return SH_OK;
    uint64_t number;
    TRY(graph_number(graph, value.ref, &number));
    TRY(write_found_root(search->writer, number, name, new_name));
    return write_queued(search->writer);
}

/* Whether it is a part of a map, a vector or the root directory, and so no object of the program's.
 */
static bool is_internal(const struct object *object)
{
    const char *name = object->type->description.name;
    return strncmp(name, "stableheap.map.", strlen("stableheap.map.")) == 0 ||
           strncmp(name, "stableheap.vector.", strlen("stableheap.vector.")) == 0 ||
           type_matches(object->type, &root_type);
}

static sh_status adopt_object(void *context, const struct object *object)
{
    struct search *search = context;
    struct graph *graph = search->writer->graph;
    if (is_written(graph, object) || is_internal(object) || object->cell == ROOT_DIRECTORY_ID ||
        table_find(&search->root_names, object->cell))
        return SH_OK;
    TRY(ARRAY_RESERVE(&search->found, 1));
    TRY(graph_number(graph, object->ref, &search->found.items[search->found.count++]));
    return write_queued(search->writer);
}

static sh_status adopt_all(struct search *search)
{
    struct graph *graph = search->writer->graph;
    const size_t line_items = LINE_STORED_BYTES / sizeof(sh_ref);
    TRY(raw_visit_all(&graph->inspection, adopt_root, search));
    TRY(raw_visit_all(&graph->inspection, adopt_object, search));
    if (search->found.count == 0)
        return SH_OK;

    uint64_t number;
    char name[NAME_MAX_BYTES + 1];
    TRY(graph_reserve(graph, &number));
    TRY(write_found_root(search->writer, number, NULL, name));
    for (size_t first = 0; first < search->found.count; first += line_items) {
        begin_object_line(number, first);
        if (first == 0)
            json_write_u64("count", search->found.count);
        json_write_open(form_key(FORM_VECTOR), '[');
        for (size_t i = first; i < min_u64(first + line_items, search->found.count); i++)
            json_write_u64(NULL, search->found.items[i]);
        json_write_close(']');
        json_write_end();
    }
    complain("what nothing reaches any more is under root %s, along with any garbage", name);
    return SH_OK;
}

sh_status write_found(struct writer *writer)
{
    struct search search = {.writer = writer};
    sh_status status = adopt_all(&search);
    alloc_free(search.found.items);
    table_free(&search.root_names);
    return status;
}
