/* Draws the start of the graph for Graphviz. A drawing is for the eye, so long things are cut. */
#include "cli/dump_format/format.h"
#include "cli/dump_format/graph.h"
#include "cli/dump_format/write_value.h"
#include "cli/text/escape.h"

#include <inttypes.h>

enum { ROWS_MAX = 16, EDGES_MAX = 64, TEXT_BYTES = 60 };

struct edge {
    uint64_t to;
    char label[2 * TEXT_BYTES];
};

struct drawing {
    struct graph *graph;
    uint64_t root_count;
    uint64_t rows; /* these three are of the current object, and also count what is left out */
    uint64_t edge_count, item_count;
    struct edge edges[EDGES_MAX];
};

/* Prints text inside a quoted label. Graphviz also gives meaning to backslashes and to HTML
 * entities, so those are escaped too. */
static void print_quoted_part(const char *text)
{
    for (; *text != '\0'; text++) {
        if (*text == '"' || *text == '\\')
            print("\\%c", *text);
        else if (*text == '&' || *text == '<' || *text == '>')
            print("&#%d;", *text);
        else
            putc(*text, output);
    }
}

static void print_cut(const void *bytes, size_t length)
{
    char text[TEXT_BYTES];
    escape_text(text, sizeof text, bytes, length);
    print_quoted_part(text);
}

static sh_status add_edge(struct drawing *drawing, sh_ref ref, const void *label, size_t length)
{
    if (ref.bits == 0 || drawing->edge_count++ >= EDGES_MAX)
        return SH_OK;
    struct edge *edge = &drawing->edges[drawing->edge_count - 1];
    escape_text(edge->label, sizeof edge->label, label, length);
    return graph_number(drawing->graph, ref, &edge->to);
}

static sh_status draw_item(void *context, const struct item *item)
{
    struct drawing *drawing = context;
    struct short_text index;
    snprintf(index.text, sizeof index.text, "%" PRIu64, drawing->item_count++);
    return item->key ? add_edge(drawing, item->value, item->key, item->key_length)
                     : add_edge(drawing, item->value, index.text, strlen(index.text));
}

static sh_status draw_scalar(struct drawing *drawing, const char *name, sh_kind kind,
                             const uint8_t *from)
{
    bool needs_quotes;
    if (kind == SH_KIND_REF)
        return add_edge(drawing, load_ref(from), name, strlen(name));
    if (drawing->rows++ < ROWS_MAX) {
        print_cut(name, strlen(name));
        print(" = %s\\l", number_text(kind, from, &needs_quotes).text);
    }
    return SH_OK;
}

static sh_status draw_field(struct drawing *drawing, const char *prefix, const sh_field *field,
                            const uint8_t *from)
{
    char name[TYPE_NAME_MAX_BYTES + 64];
    size_t length = (size_t)snprintf(name, sizeof name, "%s%s", prefix, field->name);
    if (!field_is_bytes(field)) {
        for (size_t i = 0; i < field_length(field); i++) {
            if (field_length(field) > 1)
                snprintf(name + length, sizeof name - length, "[%zu]", i);
            TRY(draw_scalar(drawing, name, field->kind, from + i * kind_bytes(field->kind)));
        }
    } else if (drawing->rows++ < ROWS_MAX) {
        print_cut(name, length);
        fputs(" = ", output);
        print_cut(from, chars_length(from, field->size_bytes));
        fputs("\\l", output);
    }
    return SH_OK;
}

static sh_status draw_elements(struct drawing *drawing, const uint8_t *bytes, uint64_t count)
{
    const struct object *object = &drawing->graph->object;
    const sh_type *type = &object->type->description;
    if (form_of_elements(type) == FORM_BYTES) {
        print_cut(bytes, chars_length(bytes, count));
        fputs("\\l", output);
        return SH_OK;
    }
    for (uint64_t i = 0; i < count; i++, bytes += type->size_bytes) {
        struct short_text prefix = {{0}};
        if (object->count > 1)
            snprintf(prefix.text, sizeof prefix.text, "[%" PRIu64 "].", i);
        for (const sh_field *field = type->fields; field < type->fields + type->field_count;
             field++)
            TRY(draw_field(drawing, prefix.text, field, bytes + field->offset_bytes));
    }
    return SH_OK;
}

static sh_status draw_array(struct drawing *drawing)
{
    const struct object *object = &drawing->graph->object;
    uint64_t count = min_u64(object->count, max_u64(PAGE_BYTES / object->type->size_bytes, 1));
    uint8_t *bytes = alloc_bytes(count * object->type->size_bytes + 1);
    if (!bytes)
        return SH_NO_MEMORY;
    sh_status status = graph_read(drawing->graph, 0, count, bytes);
    if (status == SH_OK)
        status = draw_elements(drawing, bytes, count);
    if (count < object->count)
        drawing->rows = ROWS_MAX + 1;
    alloc_free(bytes);
    return status;
}

static sh_status draw_object(struct drawing *drawing)
{
    struct graph *graph = drawing->graph;
    const struct object *object = &graph->object;
    const char *name = object->type->description.name;
    drawing->rows = drawing->edge_count = drawing->item_count = 0;
    print("  n%" PRIu64 " [label=\"", graph->number);
    print_cut(name, strlen(name));
    print(object->count == 1 ? "\\n" : "[%" PRIu64 "]\\n", object->count);
    if (is_map(object) || is_vector(object)) {
        TRY(graph_contents(graph, draw_item, drawing));
        print("count = %" PRIu64 "\\l", drawing->item_count);
    } else {
        TRY(draw_array(drawing));
    }
    print("%s\"];\n", drawing->rows > ROWS_MAX || drawing->edge_count > EDGES_MAX ? "...\\l" : "");
    for (size_t i = 0; i < min_u64(drawing->edge_count, EDGES_MAX); i++) {
        print("  n%" PRIu64 " -> n%" PRIu64 " [label=\"", graph->number, drawing->edges[i].to);
        print_quoted_part(drawing->edges[i].label);
        print("\"];\n");
    }
    return SH_OK;
}

static sh_status draw_root(void *context, const struct item *root)
{
    struct drawing *drawing = context;
    uint64_t number;
    TRY(graph_number(drawing->graph, root->value, &number));
    print("  r%" PRIu64 " [shape=ellipse, label=\"", ++drawing->root_count);
    print_cut(root->key, root->key_length);
    print("\"];\n  r%" PRIu64 " -> n%" PRIu64 ";\n", drawing->root_count, number);
    return SH_OK;
}

sh_status dump_dot(struct graph *graph, uint64_t object_limit)
{
    struct drawing drawing = {.graph = graph};
    print("digraph heap {\n  rankdir=LR;\n  node [shape=box, fontname=monospace];\n");
    TRY(graph_roots(graph, draw_root, &drawing));
    while (graph->number < min_u64(graph->queue.count, object_limit)) {
        TRY(graph_next(graph));
        TRY(draw_object(&drawing));
    }
    for (uint64_t number = graph->number + 1; number <= graph->queue.count; number++)
        print("  n%" PRIu64 " [shape=plaintext, label=\"...\"];\n", number);
    print("}\n");
    if (graph->number < graph->queue.count)
        complain("drew the first %s objects; --limit draws more", human_count(graph->number).text);
    return SH_OK;
}
