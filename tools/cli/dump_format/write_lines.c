/* Writes the graph as JSON Lines. A large object is split over several lines, so the length of a
 * line is bounded by the size of one element and not by that of the object. */
#include "cli/dump_format/write_lines.h"

#include "cli/dump_format/format.h"
#include "cli/dump_format/write_value.h"
#include "cli/text/escape.h"
#include "cli/text/json_writer.h"

#include "base/crc.h"

#include <inttypes.h>

/* A type, once it has been defined in the dump. */
struct defined {
    uint64_t shape; /* from 1, among those of its name */
    uint64_t line_elements;
    bool by_position; /* a field's name cannot be a JSON key */
};

static uint64_t hash_of(const char *name)
{
    return UINT64_C(1) + crc_extend(0, name, strlen(name));
}

static void dump_name(const char *key, const char *name)
{
    dump_bytes(key, name, strlen(name));
}

static void write_type_key(const char *key, const struct type *type, const struct defined *defined)
{
    dump_name(key, type->description.name);
    if (defined->shape > 1)
        json_write_u64("shape", defined->shape);
}

static void write_definition(const struct type *type, const struct defined *defined)
{
    json_write_begin();
    write_type_key("define", type, defined);
    json_write_u64("size", type->size_bytes);
    if (type->immutable)
        json_write_bool("immutable", true);
    json_write_open("fields", '[');
    for (size_t i = 0; i < type->description.field_count; i++) {
        const sh_field *field = &type->description.fields[i];
        json_write_open(NULL, '{');
        dump_name("name", field->name);
        json_write_string("kind", kind_name(field->kind));
        json_write_u64("offset", field->offset_bytes);
        if (field_length(field) > 1)
            json_write_u64("length", field_length(field));
        json_write_close('}');
    }
    json_write_close(']');
    json_write_end();
}

static sh_status define(struct writer *writer, const struct type *type)
{
    struct defined *defined = &writer->types[type->id];
    const sh_type *description = &type->description;
    uint64_t hash = hash_of(description->name);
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
        json_write_string(key, NULL);
    else
        json_write_u64(key, number);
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
    json_write_open(key, '[');
    for (size_t at = 0; at < field->size_bytes; at += kind_bytes(field->kind))
        TRY(write_scalar(writer, NULL, field->kind, from + at));
    json_write_close(']');
    return SH_OK;
}

static sh_status write_element(struct writer *writer, const struct type *type, const uint8_t *from)
{
    bool by_position = writer->types[type->id].by_position;
    json_write_open(NULL, by_position ? '[' : '{');
    for (size_t i = 0; i < type->description.field_count; i++) {
        const sh_field *field = &type->description.fields[i];
        TRY(write_field(writer, by_position ? NULL : field->name, field,
                        from + field->offset_bytes));
    }
    json_write_close(by_position ? ']' : '}');
    return SH_OK;
}

static sh_status write_buffer(struct writer *writer, const struct type *type, uint64_t count)
{
    enum form form = form_of_elements(&type->description);
    if (form == FORM_BYTES) {
        dump_bytes(form_key(form), writer->buffer, count);
        return SH_OK;
    }
    json_write_open(form_key(form), '[');
    for (uint64_t i = 0; i < count; i++) {
        const uint8_t *from = writer->buffer + i * type->size_bytes;
        TRY(form == FORM_REFS ? write_scalar(writer, NULL, SH_KIND_REF, from)
                              : write_element(writer, type, from));
    }
    json_write_close(']');
    return SH_OK;
}

void begin_object_line(uint64_t number, uint64_t first)
{
    json_write_begin();
    json_write_u64("id", number);
    if (first > 0)
        json_write_u64("from", first);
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
            json_write_u64("count", object->count);
        TRY(write_buffer(writer, object->type, count));
        json_write_end();
        first += count;
    } while (first < object->count);
    return SH_OK;
}

/* Returns false, having written nothing, unless the object is a short, readable string that ends in
 * a NUL. The caller then writes it as an array. */
static bool write_if_string(struct writer *writer)
{
    const struct graph *graph = writer->graph;
    const struct object *object = &graph->object;
    if (object->count == 0 || object->count > LINE_STORED_BYTES ||
        !type_matches(object->type, &sh_string_type) ||
        raw_read(&graph->inspection, object, 0, object->count, writer->buffer) != SH_OK ||
        writer->buffer[object->count - 1] != '\0')
        return false;
    begin_object_line(graph->number, 0);
    dump_bytes(form_key(FORM_STRING), writer->buffer, object->count - 1);
    json_write_end();
    return true;
}

static sh_status break_line(struct writer *writer, enum form form)
{
    const struct graph *graph = writer->graph;
    json_write_close(']');
    if (writer->is_first_line) {
        uint64_t count;
        TRY(contents_count(&graph->inspection, &graph->object, &count));
        json_write_u64("count", count);
    }
    json_write_end();
    begin_object_line(graph->number, writer->items_done);
    json_write_open(form_key(form), '[');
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
    json_write_open(NULL, '[');
    dump_bytes(NULL, item->key, item->key_length);
    TRY(write_scalar(writer, NULL, SH_KIND_REF, &item->value));
    json_write_close(']');
    return SH_OK;
}

static sh_status write_collection(struct writer *writer, enum form form)
{
    writer->items_done = writer->line_bytes = 0;
    writer->is_first_line = true;
    begin_object_line(writer->graph->number, 0);
    json_write_open(form_key(form), '[');
    TRY(graph_contents(writer->graph, write_item, writer));
    json_write_close(']');
    json_write_end();
    return SH_OK;
}

sh_status write_queued(struct writer *writer)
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

sh_status write_root_line(struct writer *writer, const char *name, uint64_t number)
{
    json_write_begin();
    dump_name("root", name);
    json_write_u64("ref", number);
    json_write_end();
    writer->root_count++;
    return table_put(&writer->root_names, hash_of(name), 0);
}

bool may_have_root(const struct writer *writer, const char *name)
{
    return table_find(&writer->root_names, hash_of(name)) != NULL;
}

static sh_status write_root(void *context, const struct item *root)
{
    struct writer *writer = context;
    uint64_t number;
    TRY(graph_number(writer->graph, root->value, &number));
    if (number != 0)
        return write_root_line(writer, root->key, number);
    status_describe("root \"%s\"", (const char *)root->key);
    return graph_add_loss(writer->graph);
}

static void write_ending(const struct writer *writer)
{
    const struct graph *graph = writer->graph;
    for (size_t i = 0; i < graph->losses.count; i++) {
        json_write_begin();
        json_write_string("lost", graph->losses.items[i].message);
        write_number_or_null("in", graph->losses.items[i].holder);
        json_write_end();
    }
    json_write_begin();
    json_write_bool("end", true);
    json_write_u64("roots", writer->root_count);
    json_write_u64("objects", graph->queue.count);
    json_write_end();
}

static sh_status write_all(struct writer *writer)
{
    struct graph *graph = writer->graph;
    TRY(array_grow(&writer->buffer, &writer->buffer_bytes, LINE_STORED_BYTES, 1));
    json_write_begin();
    json_write_string("format", DUMP_FORMAT_NAME);
    json_write_u64("version", DUMP_VERSION);
    json_write_end();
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
    table_free(&writer.shape_counts);
    table_free(&writer.root_names);
    return status;
}
