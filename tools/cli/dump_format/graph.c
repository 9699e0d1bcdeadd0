/* Numbers the graph, and decides what damage does to a dump. */
#include "cli/dump_format/graph.h"

#include "cli/text/escape.h"
#include "cli/text/output.h"

#include <inttypes.h>

/* Passes on to a visitor only the roots that --root names. */
struct root_filter {
    struct graph *graph;
    item_visitor visit;
    void *context;
    uint64_t found; /* a bit for each --root */
};

_Static_assert(MAX_GIVEN_FLAGS <= 64, "found has a bit for each");

void graph_free(struct graph *graph)
{
    for (size_t i = 0; i < graph->losses.count; i++)
        alloc_free(graph->losses.items[i].message);
    alloc_free(graph->losses.items);
    alloc_free(graph->queue.items);
    table_free(&graph->numbers);
    inspection_close(&graph->inspection);
}

sh_status graph_add_loss(struct graph *graph)
{
    size_t size_bytes = strlen(status_message()) + 1;
    output_set_fault_status();
    complain("lost: %s", status_message());
    TRY(ARRAY_RESERVE(&graph->losses, 1));
    char *message = alloc_bytes(size_bytes);
    if (!message)
        return SH_NO_MEMORY;
    graph->losses.items[graph->losses.count++] =
        (struct loss){graph->number, memcpy(message, status_message(), size_bytes)};
    return SH_OK;
}

static sh_status lose(struct graph *graph, const char *what)
{
    status_describe("%s of %s: %s", what,
                    graph->number ? object_label(&graph->object).text : "the root directory",
                    status_message());
    graph->has_lost_link = true;
    return graph->salvages ? graph_add_loss(graph) : SH_CORRUPT;
}

static sh_status lose_entries(void *graph)
{
    return lose(graph, "some entries");
}

static sh_status filter_root(void *context, const struct item *root)
{
    struct root_filter *filter = context;
    const struct invocation *call = filter->graph->call;
    bool is_wanted = !flag_given(call, "root");
    for (size_t i = 0; flag_value_at(call, "root", i); i++) {
        const char *typed = flag_value_at(call, "root", i);
        if (strcmp(typed, root->key) == 0 || is_shown_as(root->key, typed)) {
            filter->found |= UINT64_C(1) << i;
            is_wanted = true;
        }
    }
    return is_wanted && filter->visit ? filter->visit(filter->context, root) : SH_OK;
}

sh_status graph_roots(struct graph *graph, item_visitor visit, void *context)
{
    struct root_filter filter = {graph, visit, context, 0};
    TRY(roots_visit(&graph->inspection,
                    &(struct contents_visitor){filter_root, &filter, lose_entries, graph}));
    for (size_t i = 0; flag_value_at(graph->call, "root", i); i++)
        if (!(filter.found >> i & 1))
            return FAIL(SH_INVALID, "no root is named \"%s\"; \"stableheap stat\" lists them",
                        flag_value_at(graph->call, "root", i));
    return SH_OK;
}

sh_status graph_contents(struct graph *graph, item_visitor visit, void *context)
{
    return contents_visit(&graph->inspection, &graph->object,
                          &(struct contents_visitor){visit, context, lose_entries, graph});
}

sh_status graph_next(struct graph *graph)
{
    while (graph->number < graph->queue.count) {
        sh_ref ref = graph->queue.items[graph->number++];
        if (graph->number % 4096 == 0)
            progress("objects", graph->number, 0);
        if (ref.bits != 0)
            return raw_find(&graph->inspection, ref, &graph->object);
    }
    return SH_NOT_FOUND;
}

sh_status graph_reserve(struct graph *graph, uint64_t *number)
{
    *number = graph->queue.count + 1;
    return ref_list_add(&graph->queue, SH_NULL);
}

sh_status graph_number(struct graph *graph, sh_ref ref, uint64_t *number)
{
    struct object object;
    *number = 0;
    if (ref.bits == 0)
        return SH_OK;
    sh_status status = raw_find(&graph->inspection, ref, &object);
    if (status != SH_OK)
        return status == SH_CORRUPT ? lose(graph, "the target of a reference") : status;
    const uint64_t *known = table_find(&graph->numbers, object.cell);
    if (known) {
        *number = *known;
        return SH_OK;
    }
    TRY(ref_list_add(&graph->queue, object.ref));
    *number = graph->queue.count;
    return table_put(&graph->numbers, object.cell, *number);
}

sh_status graph_read(struct graph *graph, uint64_t first, uint64_t count, void *to)
{
    uint64_t element_bytes = graph->object.type->size_bytes;
    sh_status status = raw_read(&graph->inspection, &graph->object, first * element_bytes,
                                count * element_bytes, to);
    if (status != SH_CORRUPT)
        return status;
    char what[96];
    snprintf(what, sizeof what, "all or part of elements %" PRIu64 " to %" PRIu64, first,
             first + count - 1);
    return lose(graph, what);
}
