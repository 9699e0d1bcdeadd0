/* Walks, grows and shrinks a map's tree. The invariants are in tree.h. */
#include "collections/tree.h"

#include "collections/tally.h"

enum {
    SPARSE_SLOTS = NODE_FULL_SLOTS / 4,    /* a node that uses no more looks for a merge */
    MERGED_SLOTS = NODE_FULL_SLOTS * 3 / 4 /* and leaves room, so that no split follows at once */
};

static const sh_field map_fields[] = {
    SH_FIELD(struct map, root),
    SH_FIELD(struct map, tally),
    SH_FIELD(struct map, height),
    SH_FIELD(struct map, root_slots),
};
const sh_type sh_map_type = SH_TYPE("stableheap.map", struct map, map_fields);

/* ---- Walking ---- */

sh_status tree_open(sh_txn *txn, sh_ref map, struct path *path)
{
    if (UNLIKELY(ref_is_null(map)))
        return FAIL(SH_INVALID, "the map is a null reference");
    const struct map *stored = object_open(txn, &sh_map_type, map, TO_READ);
    if (UNLIKELY(!stored))
        return object_failure(txn);
    path->txn = txn;
    path->map_ref = map;
    path->map = *stored;
    path->found = false;
    if (UNLIKELY(path->map.height > TREE_MAX_HEIGHT ||
                 (path->map.height > 1 && path->map.root_slots != NODE_FULL_SLOTS)))
        return DAMAGED("a map has an impossible height");
    return SH_OK;
}

/* Opens the node that the steps above level lead to. */
static inline sh_status open_step(struct path *path, size_t level, enum intent intent)
{
    struct node *node = &path->steps[level].node;
    if (level + 1 == path->map.height)
        return node_open(path->txn, path->map.root, path->map.root_slots, intent, node);
    const struct step *parent = &path->steps[level + 1];
    sh_ref child;
    TRY(node_child(&parent->node, parent->position, &child));
    return node_open(path->txn, child, NODE_FULL_SLOTS, intent, node);
}

sh_status tree_find(struct path *path, struct key key, enum intent intent)
{
    for (size_t level = path->map.height; level-- > 0;) {
        struct step *step = &path->steps[level];
        TRY(open_step(path, level, level == 0 ? intent : TO_READ));
        if (level == 0)
            node_prefetch(&step->node);
        TRY(node_search(&step->node, key, &step->position, &path->found));
        if (level > 0)
            step->position += path->found;
    }
    return SH_OK;
}

static bool at_edge(const struct step *step, enum direction direction)
{
    return direction == FORWARD ? step->position >= node_count(&step->node) : step->position == 0;
}

static void prefetch_next_leaf(const struct step *parent, enum direction direction)
{
    size_t index = direction == FORWARD ? parent->position + 1 : parent->position - 1;
    sh_ref leaf;
    if (!at_edge(parent, direction) && node_child(&parent->node, index, &leaf) == SH_OK)
        access_prefetch(parent->node.txn, leaf, NODE_FULL_BYTES);
}

sh_status tree_nearest(struct path *path, enum direction direction)
{
    size_t level = 0;
    while (level < path->map.height && at_edge(&path->steps[level], direction))
        level++;
    if (level == path->map.height)
        return SH_NOT_FOUND;
    if (level > 0) {
        struct step *turn = &path->steps[level];
        turn->position = direction == FORWARD ? turn->position + 1 : turn->position - 1;
        while (level-- > 0) {
            struct step *step = &path->steps[level];
            TRY(open_step(path, level, TO_READ));
            step->position = direction == FORWARD ? 0 : node_count(&step->node);
        }
        node_prefetch(&path->steps[0].node);
        prefetch_next_leaf(&path->steps[1], direction);
    }
    if (direction == BACKWARD)
        path->steps[0].position--;
    return SH_OK;
}

sh_status tree_count(struct path *path, size_t *count)
{
    if (path->map.height > 1)
        return tally_sum(path->txn, path->map.tally, count);
    if (path->map.height == 1)
        TRY(open_step(path, 0, TO_READ));
    *count = path->map.height == 1 ? node_count(&path->steps[0].node) : 0;
    return SH_OK;
}

/* ---- The root ---- */

static sh_status make_writable(struct node *node)
{
    return node_open(node->txn, node->ref, node->slots, TO_WRITE, node);
}

/* root is NULL for a height of 0. */
static sh_status set_root(struct path *path, const struct node *root, size_t height)
{
    struct map *map = object_open(path->txn, &sh_map_type, path->map_ref, TO_WRITE);
    if (!map)
        return object_failure(path->txn);
    path->map = (struct map){
        .root = root ? root->ref : SH_NULL,
        .tally = height > 1 ? path->map.tally : SH_NULL,
        .height = (uint32_t)height,
        .root_slots = root ? (uint32_t)root->slots : 0,
    };
    *map = path->map;
    return SH_OK;
}

/* Replaces the sole leaf, or gives an empty map one. */
static sh_status resize_root(struct path *path, size_t slots)
{
    struct node leaf;
    TRY(node_new(path->txn, node_size_for(slots), &leaf));
    if (path->map.height > 0)
        TRY(node_append(&leaf, &path->steps[0].node, 0));
    else
        path->steps[0].position = 0;
    path->steps[0].node = leaf;
    return set_root(path, &leaf, 1);
}

static sh_status raise_root(struct path *path, const struct entry *separator)
{
    if (path->map.height == TREE_MAX_HEIGHT)
        return DAMAGED("a map has an impossible height");
    struct node root;
    TRY(node_new(path->txn, NODE_FULL_SLOTS, &root));
    *node_first_child(&root) = path->map.root;
    TRY(node_insert(&root, 0, separator));
    return set_root(path, &root, path->map.height + 1);
}

/* Drops branches with one child from the top, and fits a sole leaf to what it holds. */
static sh_status lower_root(struct path *path)
{
    size_t height = path->map.height;
    struct node root = path->steps[height - 1].node;
    for (; height > 1 && node_count(&root) == 0; height--)
        TRY(node_open(path->txn, *node_first_child(&root), NODE_FULL_SLOTS, TO_READ, &root));
    if (height < path->map.height)
        TRY(set_root(path, &root, height));
    if (height > 1)
        return SH_OK;
    if (node_count(&root) == 0)
        return set_root(path, NULL, 0);
    path->steps[0].node = root;
    size_t ample_slots = node_size_for(2 * node_used_slots(&root));
    return ample_slots < root.slots ? resize_root(path, ample_slots) : SH_OK;
}

/* ---- Inserting ---- */

static void set_separator(struct separator *separator, const struct entry *entry, sh_ref child)
{
    separator->entry = *entry;
    separator->entry.value = child;
    if (entry->key.length <= INLINE_KEY_MAX_BYTES) {
        separator->entry.key.bytes = memcpy(separator->bytes, entry->key.bytes, entry->key.length);
        separator->entry.key_object = SH_NULL;
    }
}

/* The shortest key that parts two leaves. If even that is long, the whole key's object serves. */
static sh_status separate_leaves(const struct node *left, const struct node *right,
                                 struct separator *separator)
{
    struct entry last;
    struct entry first;
    TRY(node_entry(left, node_count(left) - 1, &last));
    TRY(node_entry(right, 0, &first));
    size_t length = key_shared_bytes(last.key, first.key) + 1;
    if (length <= INLINE_KEY_MAX_BYTES && length < first.key.length)
        first.key.length = length;
    set_separator(separator, &first, right->ref);
    return SH_OK;
}

/* The first key of a new right branch moves up to its parent. */
static sh_status separate_branches(struct node *right, struct separator *separator)
{
    struct entry first;
    TRY(node_entry(right, 0, &first));
    set_separator(separator, &first, right->ref);
    *node_first_child(right) = first.value;
    return node_remove(right, 0);
}

static sh_status split_upward(struct path *path, const struct entry *entry)
{
    struct step *leaf = &path->steps[0];
    struct node right;
    struct separator separator;
    TRY(node_split(&leaf->node, leaf->position, entry, &right));
    TRY(separate_leaves(&leaf->node, &right, &separator));
    if (path->map.height == 1)
        TRY(tally_new(path->txn, node_count(&leaf->node) + node_count(&right), &path->map.tally));

    for (size_t level = 1; level < path->map.height; level++) {
        struct step *step = &path->steps[level];
        TRY(make_writable(&step->node));
        if (node_has_room(&step->node, &separator.entry))
            return node_insert(&step->node, step->position, &separator.entry);
        TRY(node_split(&step->node, step->position, &separator.entry, &right));
        TRY(separate_branches(&right, &separator));
    }
    return raise_root(path, &separator.entry);
}

sh_status tree_insert(struct path *path, const struct entry *entry)
{
    struct step *leaf = &path->steps[0];
    size_t slots = slots_for_key(entry->key.length);
    if (path->map.height > 1)
        TRY(tally_add(path->txn, path->map.tally, 1));
    if (path->map.height == 0)
        TRY(resize_root(path, slots));
    else if (node_has_room(&leaf->node, entry))
        return node_insert(&leaf->node, leaf->position, entry);
    else if (leaf->node.slots == NODE_FULL_SLOTS)
        return split_upward(path, entry);
    else
        TRY(resize_root(path, node_used_slots(&leaf->node) + slots));
    return node_insert(&leaf->node, leaf->position, entry);
}

/* ---- Removing ---- */

/* The branch must have another child. */
static sh_status remove_child(struct node *branch, size_t index)
{
    TRY(make_writable(branch));
    if (index > 0)
        return node_remove(branch, index - 1);
    TRY(node_child(branch, 1, node_first_child(branch)));
    return node_remove(branch, 0);
}

/* Moves all that is in child index + 1 of the branch above level into child index, if it fits. */
static sh_status try_merge(struct path *path, size_t level, size_t index, bool *merged)
{
    struct node *parent = &path->steps[level + 1].node;
    struct entry separator;
    sh_ref left_ref;
    struct node left;
    struct node right;
    TRY(node_child(parent, index, &left_ref));
    TRY(node_entry(parent, index, &separator));
    TRY(node_open(path->txn, left_ref, NODE_FULL_SLOTS, TO_READ, &left));
    TRY(node_open(path->txn, separator.value, NODE_FULL_SLOTS, TO_READ, &right));
    *merged = node_used_slots(&left) + node_used_slots(&right) <= MERGED_SLOTS;
    if (!*merged)
        return SH_OK;

    TRY(make_writable(&left));
    if (level > 0) {
        separator.value = *node_first_child(&right);
        TRY(node_insert(&left, node_count(&left), &separator));
    }
    TRY(node_append(&left, &right, 0));
    return remove_child(parent, index + 1);
}

static sh_status merge_if_sparse(struct path *path, size_t level, bool *merged)
{
    const struct step *parent = &path->steps[level + 1];
    *merged = false;
    if (node_used_slots(&path->steps[level].node) > SPARSE_SLOTS)
        return SH_OK;
    if (!at_edge(parent, BACKWARD))
        TRY(try_merge(path, level, parent->position - 1, merged));
    if (!*merged && !at_edge(parent, FORWARD))
        TRY(try_merge(path, level, parent->position, merged));
    return SH_OK;
}

/* Unlinks an empty leaf, with the branches that led only to it. Gives the level that lost it. */
static sh_status unlink_leaf(struct path *path, size_t *level)
{
    for (*level = 1; *level < path->map.height; ++*level) {
        struct step *step = &path->steps[*level];
        if (node_count(&step->node) > 0)
            return remove_child(&step->node, step->position);
    }
    return DAMAGED("a map's root has only one child");
}

/* Entries are never borrowed from a neighbour: a new separator might not fit in the parent. */
sh_status tree_remove(struct path *path)
{
    struct step *leaf = &path->steps[0];
    size_t level = 0;
    TRY(node_remove(&leaf->node, leaf->position));
    if (path->map.height > 1) {
        TRY(tally_add(path->txn, path->map.tally, -1));
        if (node_count(&leaf->node) == 0)
            TRY(unlink_leaf(path, &level));
    }
    for (; level + 1 < path->map.height; level++) {
        bool merged = false;
        TRY(merge_if_sparse(path, level, &merged));
        if (!merged)
            return SH_OK;
    }
    return lower_root(path);
}
