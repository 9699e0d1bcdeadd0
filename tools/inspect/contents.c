/* Walks maps and vectors by their stored layout, which docs/collections-format.md gives. */
#include "inspect/contents.h"

#include "base/table.h"
#include "collections/tree.h"
#include "collections/vector.h"

enum {
    SLOT_BYTES = 2 + sizeof(uint32_t) + SLOT_KEY_BYTES + sizeof(sh_ref),
    NODE_FIXED_BYTES = sizeof(struct node_header) + sizeof(sh_ref)
};

struct level {
    struct node node;
    size_t next_child;
    uint64_t words[(NODE_FIXED_BYTES + NODE_FULL_SLOTS * SLOT_BYTES) / 8];
};

struct map_walk {
    const struct inspection *inspection;
    const struct contents_visitor *visitor;
    struct table entered; /* the nodes below the root, by reference: a tree has each once */
    bool has_last;
    size_t last_length;
    unsigned char last[SH_KEY_MAX_BYTES];
    size_t depth;
    struct level levels[TREE_MAX_HEIGHT]; /* the root comes first */
};

static bool is_one_of(const struct object *object, const sh_type *type)
{
    return object->count == 1 && type_matches(object->type, type);
}

bool is_map(const struct object *object)
{
    return is_one_of(object, &sh_map_type);
}

bool is_vector(const struct object *object)
{
    return is_one_of(object, &sh_vector_type);
}

sh_status contents_report_loss(const struct contents_visitor *visitor, sh_status status)
{
    return status == SH_CORRUPT && visitor->loss ? visitor->loss(visitor->loss_context) : status;
}

static sh_status enter_node(struct map_walk *walk, sh_ref ref, size_t slots)
{
    struct level *level = &walk->levels[walk->depth];
    if (slots == 0 || slots > NODE_FULL_SLOTS || slots % NODE_SMALL_SLOTS != 0)
        return FAIL(SH_CORRUPT, "a map has an impossible shape");
    TRY(raw_read_struct(walk->inspection, ref, NODE_FIXED_BYTES + slots * SLOT_BYTES,
                        level->words));
    level->node = (struct node){.ref = ref, .header = (void *)level->words, .slots = slots};
    level->next_child = 0;
    walk->depth++;
    return SH_OK;
}

static sh_status read_long_key(const struct map_walk *walk, sh_ref ref, unsigned char *key,
                               size_t *length)
{
    struct object object;
    TRY(raw_find(walk->inspection, ref, &object));
    if (object.type->size_bytes != 1 || object.count > SH_KEY_MAX_BYTES)
        return FAIL(SH_CORRUPT, "%s is no key of a map", object_label(&object).text);
    *length = object.count;
    return raw_read(walk->inspection, &object, 0, *length, key);
}

/* Leaves the entry's key in walk->last. */
static sh_status read_entry(struct map_walk *walk, const struct node *leaf, size_t position,
                            sh_ref *value)
{
    struct extent at;
    unsigned char key[SH_KEY_MAX_BYTES];
    TRY(node_extent(leaf, position, &at));
    size_t length = at.stored_length;
    if (length > INLINE_KEY_MAX_BYTES)
        TRY(read_long_key(walk, node_refs(leaf)[at.slot + 1], key, &length));
    else
        memcpy(key, node_key_bytes(leaf, at.slot), length);

    int order = memcmp(key, walk->last, min_u64(length, walk->last_length));
    if (walk->has_last && (order < 0 || (order == 0 && length <= walk->last_length)))
        return FAIL(SH_CORRUPT, "a map's keys are out of order");
    memcpy(walk->last, key, length);
    walk->last_length = length;
    walk->has_last = true;
    *value = node_refs(leaf)[at.slot];
    return SH_OK;
}

static sh_status visit_leaf(struct map_walk *walk, const struct node *leaf)
{
    const struct contents_visitor *visitor = walk->visitor;
    for (size_t position = 0; position < node_count(leaf); position++) {
        sh_ref value;
        sh_status status = read_entry(walk, leaf, position, &value);
        TRY(status == SH_OK ? visitor->item(visitor->context,
                                            &(struct item){walk->last, walk->last_length, value})
                            : contents_report_loss(visitor, status));
    }
    return SH_OK;
}

static sh_status enter_next_child(struct map_walk *walk, struct level *branch)
{
    sh_ref child;
    TRY(node_child(&branch->node, branch->next_child++, &child));
    if (child.bits != 0) {
        if (table_find(&walk->entered, child.bits))
            return FAIL(SH_CORRUPT, "a map has a cycle, or a node with two parents");
        TRY(table_put(&walk->entered, child.bits, 0));
    }
    return enter_node(walk, child, NODE_FULL_SLOTS);
}

static sh_status walk_tree(struct map_walk *walk, const struct map *map)
{
    TRY(contents_report_loss(walk->visitor, enter_node(walk, map->root, map->root_slots)));
    while (walk->depth > 0) {
        struct level *level = &walk->levels[walk->depth - 1];
        bool is_leaf = walk->depth == map->height;
        if (is_leaf)
            TRY(visit_leaf(walk, &level->node));
        if (is_leaf || level->next_child > node_count(&level->node))
            walk->depth--;
        else
            TRY(contents_report_loss(walk->visitor, enter_next_child(walk, level)));
    }
    return SH_OK;
}

static sh_status visit_map(const struct inspection *inspection, const struct object *object,
                           const struct contents_visitor *visitor)
{
    struct map map;
    sh_status status = raw_read(inspection, object, 0, sizeof map, &map);
    if (status == SH_OK && map.height > TREE_MAX_HEIGHT)
        status = FAIL(SH_CORRUPT, "a map has an impossible height");
    if (status != SH_OK || map.height == 0)
        return contents_report_loss(visitor, status);

    struct map_walk walk; /* its levels are too large to clear for each small map */
    memset(&walk, 0, offsetof(struct map_walk, levels));
    walk.inspection = inspection;
    walk.visitor = visitor;
    status = walk_tree(&walk, &map);
    table_free(&walk.entered);
    return status;
}

static sh_status read_slots(const struct inspection *inspection, sh_ref chunk, size_t first,
                            size_t count, sh_ref *to)
{
    struct object object;
    TRY(raw_find(inspection, chunk, &object));
    if (object.type->size_bytes != sizeof *to || first + count > object.count)
        return FAIL(SH_CORRUPT, "%s is no chunk of this vector", object_label(&object).text);
    return raw_read(inspection, &object, first * sizeof *to, count * sizeof *to, to);
}

static uint64_t span_of(uint64_t height)
{
    uint64_t span = 1;
    while (height-- > 0)
        span *= FANOUT;
    return span;
}

static sh_status read_elements(const struct inspection *inspection, const struct vector *vector,
                               uint64_t first, size_t count, sh_ref *to)
{
    sh_ref chunk = vector->root;
    memset(to, 0, count * sizeof *to);
    for (uint64_t level = vector->height - 1; level > 0; level--)
        TRY(read_slots(inspection, chunk, first / span_of(level) % FANOUT, 1, &chunk));
    return read_slots(inspection, chunk, 0, count, to);
}

static sh_status visit_vector(const struct inspection *inspection, const struct object *object,
                              const struct contents_visitor *visitor)
{
    struct vector vector;
    sh_status status = raw_read(inspection, object, 0, sizeof vector, &vector);
    if (status == SH_OK && vector.count > 0 &&
        (vector.height == 0 || vector.height > MAX_HEIGHT ||
         vector.count > span_of(vector.height) ||
         vector.count > raw_allocated_bytes(inspection) / sizeof(sh_ref)))
        status = FAIL(SH_CORRUPT, "a vector has an impossible count");
    if (status != SH_OK)
        return contents_report_loss(visitor, status);

    /* The bound above comes from the log, which may be damaged too. So also bound the count by what
     * the files hold. A salvage keeps as many elements as could be there. */
    uint64_t stored_bytes;
    TRY(raw_stored_bytes(inspection, &stored_bytes));
    if (vector.count > stored_bytes / sizeof(sh_ref)) {
        TRY(contents_report_loss(visitor,
                                 FAIL(SH_CORRUPT, "a vector is longer than the heap's files")));
        vector.count = stored_bytes / sizeof(sh_ref);
    }

    for (uint64_t first = 0; first < vector.count; first += FANOUT) {
        sh_ref values[FANOUT];
        size_t count = min_u64(FANOUT, vector.count - first);
        TRY(contents_report_loss(visitor,
                                 read_elements(inspection, &vector, first, count, values)));
        for (size_t i = 0; i < count; i++)
            TRY(visitor->item(visitor->context, &(struct item){.value = values[i]}));
    }
    return SH_OK;
}

sh_status contents_visit(const struct inspection *inspection, const struct object *object,
                         const struct contents_visitor *visitor)
{
    assert(is_map(object) || is_vector(object));
    return is_map(object) ? visit_map(inspection, object, visitor)
                          : visit_vector(inspection, object, visitor);
}

static sh_status count_item(void *count, const struct item *item)
{
    (void)item;
    ++*(uint64_t *)count;
    return SH_OK;
}

static sh_status ignore_loss(void *context)
{
    (void)context;
    return SH_OK;
}

sh_status contents_count(const struct inspection *inspection, const struct object *object,
                         uint64_t *count)
{
    *count = 0;
    return contents_visit(inspection, object,
                          &(struct contents_visitor){count_item, count, ignore_loss, NULL});
}
