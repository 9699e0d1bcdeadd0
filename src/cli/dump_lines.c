/* Writes the graph as JSON Lines. No line grows with its object, only with one element of it. */
#include "cli/dump_format.h"
#include "cli/dump_value.h"
#include "cli/escape.h"
#include "cli/graph.h"
#include "cli/line.h"

#include "base/crc.h"
#include "txn/roots.h"

#include <inttypes.h>

#define FOUND_ROOT "lost+found"

enum {
    LINE_STORED_BYTES = 16 * 1024, /* about how much of an object goes on one line */
    ROOT_DIRECTORY_ID = 1          /* it is the first object of every heap */
};

/* A type, once it has been defined in the dump. */
struct defined {
    uint64_t shape; /* from 1, among those of its name */
    uint64_t line_elements;
    bool by_position; /* a field's name cannot be a JSON key */
};

struct writer {
    struct graph *graph;
    struct defined *types;     /* by id */
    struct table shape_counts; /* by a hash of the name: a collision only skips a number */
    uint8_t *buffer;
    size_t buffer_bytes;
    uint64_t root_count;
    uint64_t items_done, line_bytes; /* of the map or vector at hand */
    bool is_first_line;
    struct table root_names; /* the ids of those strings, which are no program's objects */
    struct {
        uint64_t *items;
        size_t count, capacity;
    } found;
};

static void dump_name(const char *key, const char *name)
{
    dump_bytes(key, name, strlen(name));
}

static void write_type_key(const char *key, const struct type *type, const struct defined *defined)
{
    dump_name(key, type->description.name);
    if (defined->shape > 1)
        line_u64("shape", defined->shape);
}

static void write_definition(const struct type *type, const struct defined *defined)
{
    line_begin();
    write_type_key("define", type, defined);
    line_u64("size", type->size_bytes);
    if (type->immutable)
        line_bool("immutable", true);
    line_open("fields", '[');
    for (size_t i = 0; i < type->description.field_count; i++) {
        const sh_field *field = &type->description.fields[i];
        line_open(NULL, '{');
        dump_name("name", field->name);
        line_string("kind", kind_name(field->kind));
        line_u64("offset", field->offset_bytes);
        if (field_length(field) > 1)
            line_u64("length", field_length(field));
        line_close('}');
    }
    line_close(']');
    line_end();
}

static sh_status define(struct writer *writer, const struct type *type)
{
    struct defined *defined = &writer->types[type->id];
    const sh_type *description = &type->description;
    uint64_t hash = UINT64_C(1) + crc_extend(0, description->name, strlen(description->name));
    const uint64_t *earlier = table_find(&writer->shape_counts, hash);
    defined->shape = earlier ? *earlier + 1 : 1;
    TRY(table_put(&writer->shape_counts, hash, defined->shape));

    uint64_t weight = type->size_bytes;
    for (size_t i = 0; i < description->field_count; i++) {
        const char *name = description->fields[i].name;
        defined->by_position |= !utf8_is_valid(name, strlen(name));
        weight += form_of_elements(description) == FORM_VALUES ? strlen(name) : 0;
    }
    defined->line_elements = max_u64(LINE_STORED_BYTES / weight, 1);
    write_definition(type, defined);
    return type->size_bytes <= writer->buffer_bytes
               ? SH_OK
               : array_grow(&writer->buffer, &writer->buffer_bytes, type->size_bytes, 1);
}

static void write_number_or_null(const char *key, uint64_t number)
{
    if (number == 0)
        line_string(key, NULL);
    else
        line_u64(key, number);
}

static sh_status write_scalar(struct writer *writer, const char *key, sh_kind kind,
                              const void *from)
{
    uint64_t number;
    if (kind != SH_KIND_REF) {
        dump_number(key, kind, from);
        return SH_OK;
    }
    TRY(graph_number(writer->graph, load_ref(from), &number));
    write_number_or_null(key, number);
    return SH_OK;
}

static sh_status write_field(struct writer *writer, const char *key, const sh_field *field,
                             const uint8_t *from)
{
    if (field_is_bytes(field)) {
        dump_bytes(key, from,
                   field->kind == SH_KIND_CHAR ? chars_length(from, field->size_bytes)
                                               : field->size_bytes);
        return SH_OK;
    }
    if (field_length(field) == 1)
        return write_scalar(writer, key, field->kind, from);
    line_open(key, '[');
    for (size_t at = 0; at < field->size_bytes; at += kind_bytes(field->kind))
        TRY(write_scalar(writer, NULL, field->kind, from + at));
    line_close(']');
    return SH_OK;
}

static sh_status write_element(struct writer *writer, const struct type *type, const uint8_t *from)
{
    bool by_position = writer->types[type->id].by_position;
    line_open(NULL, by_position ? '[' : '{');
    for (size_t i = 0; i < type->description.field_count; i++) {
        const sh_field *field = &type->description.fields[i];
        TRY(write_field(writer, by_position ? NULL : field->name, field,
                        from + field->offset_bytes));
    }
    line_close(by_position ? ']' : '}');
    return SH_OK;
}

static sh_status write_buffer(struct writer *writer, const struct type *type, uint64_t count)
{
    enum form form = form_of_elements(&type->description);
    if (form == FORM_BYTES) {
        dump_bytes(form_key(form), writer->buffer, count);
        return SH_OK;
    }
    line_open(form_key(form), '[');
    for (uint64_t i = 0; i < count; i++) {
        const uint8_t *from = writer->buffer + i * type->size_bytes;
        TRY(form == FORM_REFS ? write_scalar(writer, NULL, SH_KIND_REF, from)
                              : write_element(writer, type, from));
    }
    line_close(']');
    return SH_OK;
}

static void begin_object_line(uint64_t number, uint64_t first)
{
    line_begin();
    line_u64("id", number);
    if (first > 0)
        line_u64("from", first);
}

static sh_status write_array(struct writer *writer)
{
    struct graph *graph = writer->graph;
    const struct object *object = &graph->object;
    const struct defined *defined = &writer->types[object->type->id];
    if (defined->shape == 0)
        TRY(define(writer, object->type));
    uint64_t first = 0;
    do {
        uint64_t count = min_u64(object->count - first, defined->line_elements);
        TRY(graph_read(graph, first, count, writer->buffer));
        begin_object_line(graph->number, first);
        if (first == 0)
            write_type_key("type", object->type, defined);
        if (first == 0 && count < object->count)
            line_u64("count", object->count);
        TRY(write_buffer(writer, object->type, count));
        line_end();
        first += count;
    } while (first < object->count);
    return SH_OK;
}

/* False for a string that is long, has no NUL at its end or cannot be read: that is an array. */
static bool write_if_string(struct writer *writer)
{
    const struct graph *graph = writer->graph;
    const struct object *object = &graph->object;
    if (object->count == 0 || object->count > LINE_STORED_BYTES ||
        !type_matches(object->type, &sh_string_type) ||
        peek_bytes(&graph->inspection, object, 0, object->count, writer->buffer) != SH_OK ||
        writer->buffer[object->count - 1] != '\0')
        return false;
    begin_object_line(graph->number, 0);
    dump_bytes(form_key(FORM_STRING), writer->buffer, object->count - 1);
    line_end();
    return true;
}

static sh_status break_line(struct writer *writer, enum form form)
{
    const struct graph *graph = writer->graph;
    line_close(']');
    if (writer->is_first_line) {
        uint64_t count;
        TRY(contents_count(&graph->inspection, &graph->object, &count));
        line_u64("count", count);
    }
    line_end();
    begin_object_line(graph->number, writer->items_done);
    line_open(form_key(form), '[');
    writer->is_first_line = false;
    writer->line_bytes = 0;
    return SH_OK;
}

static sh_status write_item(void *context, const struct item *item)
{
    struct writer *writer = context;
    if (writer->line_bytes >= LINE_STORED_BYTES)
        TRY(break_line(writer, item->key ? FORM_MAP : FORM_VECTOR));
    writer->items_done++;
    writer->line_bytes += item->key_length + sizeof item->value;
    if (!item->key)
        return write_scalar(writer, NULL, SH_KIND_REF, &item->value);
    line_open(NULL, '[');
    dump_bytes(NULL, item->key, item->key_length);
    TRY(write_scalar(writer, NULL, SH_KIND_REF, &item->value));
    line_close(']');
    return SH_OK;
}

static sh_status write_collection(struct writer *writer, enum form form)
{
    writer->items_done = writer->line_bytes = 0;
    writer->is_first_line = true;
    begin_object_line(writer->graph->number, 0);
    line_open(form_key(form), '[');
    TRY(graph_contents(writer->graph, write_item, writer));
    line_close(']');
    line_end();
    return SH_OK;
}

static sh_status write_queued(struct writer *writer)
{
    const struct object *object = &writer->graph->object;
    sh_status status;
    while ((status = graph_next(writer->graph)) == SH_OK) {
        if (is_map(object) || is_vector(object))
            TRY(write_collection(writer, is_map(object) ? FORM_MAP : FORM_VECTOR));
        else if (!write_if_string(writer))
            TRY(write_array(writer));
    }
    return status == SH_NOT_FOUND ? SH_OK : status;
}

static void write_root_line(struct writer *writer, const char *name, uint64_t number)
{
    line_begin();
    dump_name("root", name);
    line_u64("ref", number);
    line_end();
    writer->root_count++;
}

static sh_status write_root(void *context, const struct item *root)
{
    struct writer *writer = context;
    uint64_t number;
    TRY(graph_number(writer->graph, root->value, &number));
    if (number != 0) {
        write_root_line(writer, root->key, number);
        return SH_OK;
    }
    status_describe("root \"%s\"", (const char *)root->key);
    return graph_add_loss(writer->graph);
}

/* ---- Salvage of what the damage has cut off ---- */

static bool is_written(const struct graph *graph, const struct object *object)
{
    return table_find(&graph->numbers, object->cell) != NULL;
}

static sh_status pass_over_name(struct writer *writer, const struct root *root)
{
    struct object name;
    TRY(peek_find(&writer->graph->inspection, root->name, &name));
    return table_put(&writer->root_names, name.cell, 0);
}

/* A link of the root directory may be all that is left of a root's name. */
static sh_status adopt_root(void *context, const struct object *link)
{
    struct writer *writer = context;
    struct graph *graph = writer->graph;
    struct root root;
    struct object value;
    char name[NAME_MAX_BYTES + 1], new_name[NAME_MAX_BYTES + 1];
    if (!type_matches(link->type, &root_type) ||
        root_read(&graph->inspection, link->ref, &root, name) != SH_OK)
        return SH_OK;
    TRY(pass_over_name(writer, &root));
    if (peek_find(&graph->inspection, root.value, &value) != SH_OK || is_written(graph, &value))
        return SH_OK;
    uint64_t number;
    TRY(graph_number(graph, value.ref, &number));
    snprintf(new_name, sizeof new_name, FOUND_ROOT "/%" PRIu64 "/%.960s", number, name);
    write_root_line(writer, new_name, number);
    return write_queued(writer);
}

static bool is_part_of_something(const struct object *object)
{
    const char *name = object->type->description.name;
    return strncmp(name, "stableheap.map.", strlen("stableheap.map.")) == 0 ||
           strncmp(name, "stableheap.vector.", strlen("stableheap.vector.")) == 0 ||
           type_matches(object->type, &root_type);
}

static sh_status adopt_object(void *context, const struct object *object)
{
    struct writer *writer = context;
    struct graph *graph = writer->graph;
    if (is_written(graph, object) || is_part_of_something(object) ||
        object->cell == ROOT_DIRECTORY_ID || table_find(&writer->root_names, object->cell))
        return SH_OK;
    TRY(ARRAY_RESERVE(&writer->found, 1));
    TRY(graph_number(graph, object->ref, &writer->found.items[writer->found.count++]));
    return write_queued(writer);
}

static sh_status write_found(struct writer *writer)
{
    struct graph *graph = writer->graph;
    const size_t line_items = LINE_STORED_BYTES / sizeof(sh_ref);
    TRY(peek_sweep(&graph->inspection, adopt_root, writer));
    TRY(peek_sweep(&graph->inspection, adopt_object, writer));
    if (writer->found.count == 0)
        return SH_OK;

    uint64_t number;
    char name[64];
    TRY(graph_reserve(graph, &number));
    snprintf(name, sizeof name, FOUND_ROOT "/%" PRIu64, number);
    write_root_line(writer, name, number);
    for (size_t first = 0; first < writer->found.count; first += line_items) {
        begin_object_line(number, first);
        if (first == 0)
            line_u64("count", writer->found.count);
        line_open(form_key(FORM_VECTOR), '[');
        for (size_t i = first; i < min_u64(first + line_items, writer->found.count); i++)
            line_u64(NULL, writer->found.items[i]);
        line_close(']');
        line_end();
    }
    complain("what nothing reaches any more is under root %s, along with any garbage", name);
    return SH_OK;
}

static void write_ending(const struct writer *writer)
{
    const struct graph *graph = writer->graph;
    for (size_t i = 0; i < graph->losses.count; i++) {
        line_begin();
        line_string("lost", graph->losses.items[i].message);
        write_number_or_null("in", graph->losses.items[i].holder);
        line_end();
    }
    line_begin();
    line_bool("end", true);
    line_u64("roots", writer->root_count);
    line_u64("objects", graph->queue.count);
    line_end();
}

static sh_status write_all(struct writer *writer)
{
    struct graph *graph = writer->graph;
    TRY(array_grow(&writer->buffer, &writer->buffer_bytes, LINE_STORED_BYTES, 1));
    line_begin();
    line_string("format", DUMP_FORMAT_NAME);
    line_u64("version", DUMP_VERSION);
    line_end();
    TRY(graph_roots(graph, write_root, writer));
    TRY(write_queued(writer));
    if (graph->has_lost_link && !flag_given(graph->call, "root"))
        TRY(write_found(writer));
    write_ending(writer);
    return SH_OK;
}

sh_status dump_lines(struct graph *graph)
{
    struct writer writer = {.graph = graph};
    writer.types = alloc_zeroed(graph->inspection.heap->types.id_limit * sizeof *writer.types);
    sh_status status = writer.types ? write_all(&writer) : SH_NO_MEMORY;
    alloc_free(writer.types);
    alloc_free(writer.buffer);
    alloc_free(writer.found.items);
    table_free(&writer.shape_counts);
    table_free(&writer.root_names);
    return status;
}
