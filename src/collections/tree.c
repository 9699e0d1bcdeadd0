/* Walks, grows and shrinks a map's tree. The invariants are in tree.h. */
#include "collections/tree.h"

#include "collections/tally.h"

enum {
    SPARSE_SLOTS = NODE_FULL_SLOTS / 4, /* a node this empty tries to merge */
    /* a merged node is no fuller, so it does not split at once */
    MERGED_SLOTS = NODE_FULL_SLOTS * 3 / 4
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
    path->txn = txn;
    path->map_ref = map;
    path->key = (struct key){(const unsigned char *)"", 0};
    return SH_OK;
}

static ALWAYS_INLINE sh_status begin_at_map(struct path *path)
{
    TRY(descent_begin(path->txn, &sh_map_type, path->map_ref));
    const struct map *stored = object_open(path->txn, &sh_map_type, path->map_ref, TO_READ);
    if (UNLIKELY(!stored))
        return object_failure(path->txn);
    path->map = *stored;
    if (UNLIKELY(path->map.height > TREE_MAX_HEIGHT ||
                 (path->map.height > 1 && path->map.root_slots != NODE_FULL_SLOTS)))
        return DAMAGED("a map has an impossible height");
    return SH_OK;
}

/* Visits the node that the steps above level lead to. */
static inline sh_status visit_step(struct path *path, size_t level, enum visit_mode mode)
{
    struct node *node = &path->steps[level].node;
    if (level + 1 == path->map.height)
        return node_visit(path->txn, path->map.root, path->map.root_slots, mode, node);
    const struct step *parent = &path->steps[level + 1];
    sh_ref child;
    TRY(node_child(&parent->node, parent->position, &child));
    return node_visit(path->txn, child, NODE_FULL_SLOTS, mode, node);
}

/* Follows the path's key down to the level target, passing the nodes above it and visiting that one
 * in mode. The map's own object counts as the level above the root. Lower steps are unchanged. */
static ALWAYS_INLINE sh_status descend_to_level(struct path *path, size_t target,
                                                enum visit_mode mode)
{
    if (UNLIKELY(path->map.height < target))
        return DAMAGED("a map has an impossible height");
    if (UNLIKELY(path->map.height == target))
        return descent_visit(path->txn, &sh_map_type, path->map_ref,
                             mode == VISIT_WRITE ? VISIT_RESTRUCTURE : mode);
    for (size_t level = path->map.height; level-- > target;) {
        struct step *step = &path->steps[level];
        bool found;
        TRY(visit_step(path, level, level == target ? mode : VISIT_PASS));
        if (level == 0)
            node_prefetch(&step->node);
        TRY(node_search(&step->node, path->key, &step->position, &found));
        if (level == 0)
            path->found = found;
        else
            step->position += found;
    }
    return SH_OK;
}

struct search {
    struct path *path;
    size_t level;
    enum visit_mode mode;
};

static sh_status try_to_find(void *context)
{
    const struct search *search = context;
    TRY(begin_at_map(search->path));
    return descend_to_level(search->path, search->level, search->mode);
}

static sh_status make_writable(struct node *node)
{
    return node_open(node->txn, node->ref, node->slots, TO_WRITE, node);
}

sh_status tree_find(struct path *path, struct key key, enum intent intent)
{
    path->key = key;
    path->found = false;
    TRY(descend(path->txn, try_to_find,
                &(struct search){path, 0, intent == TO_WRITE ? VISIT_WRITE : VISIT_READ}));
    return intent == TO_WRITE && path->map.height > 0 ? make_writable(&path->steps[0].node) : SH_OK;
}

/* Finds and write-locks the node at level, whose child on the path is write-locked already. That
 * takes a new descent, since other transactions may have changed the branches and the height. If
 * the child is now the root, the map is locked instead, and its height equals level. */
static sh_status lock_parent(struct path *path, size_t level)
{
    TRY(descend(path->txn, try_to_find, &(struct search){path, level, VISIT_RESTRUCTURE}));
    return level < path->map.height ? make_writable(&path->steps[level].node) : SH_OK;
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

/* Moves the path from the gap before its position to the nearest entry. */
static sh_status move_to_nearest(struct path *path, enum direction direction)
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
            TRY(visit_step(path, level, level == 0 ? VISIT_READ : VISIT_PASS));
            step->position = direction == FORWARD ? 0 : node_count(&step->node);
        }
        node_prefetch(&path->steps[0].node);
        prefetch_next_leaf(&path->steps[1], direction);
    }
    if (direction == BACKWARD)
        path->steps[0].position--;
    return SH_OK;
}

struct seek {
    struct path *path;
    enum direction direction;
    bool skips_key;
};

static sh_status try_to_seek(void *context)
{
    const struct seek *seek = context;
    struct path *path = seek->path;
    path->found = false;
    TRY(try_to_find(&(struct search){path, 0, VISIT_READ}));
    if (path->found && seek->skips_key == (seek->direction == FORWARD))
        path->steps[0].position++;
    return move_to_nearest(path, seek->direction);
}

sh_status tree_seek(struct path *path, struct key key, enum direction direction, bool skips_key)
{
    path->key = key;
    return descend(path->txn, try_to_seek, &(struct seek){path, direction, skips_key});
}

static sh_status try_to_lock_count(void *context)
{
    struct path *path = context;
    TRY(begin_at_map(path));
    return path->map.height > 1 ? tally_visit(path->txn, path->map.tally)
                                : descend_to_level(path, 0, VISIT_READ);
}

sh_status tree_count(struct path *path, size_t *count)
{
    TRY(descend(path->txn, try_to_lock_count, path));
    if (path->map.height > 1)
        return tally_sum(path->txn, path->map.tally, count);
    *count = path->map.height == 1 ? node_count(&path->steps[0].node) : 0;
    return SH_OK;
}

/* ---- The root ---- */

/* root is NULL for a height of 0. The caller has write-locked the old root, or the map if it was
 * empty, so no other transaction has changed the map since the path read it. */
static sh_status set_root(struct path *path, const struct node *root, size_t height)
{
    TRY(descent_lock_collection(path->txn, &sh_map_type, path->map_ref));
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

/* Shrinks a write-locked sole leaf that is mostly empty, or removes it if it is empty. */
static sh_status fit_root(struct path *path)
{
    const struct node *leaf = &path->steps[0].node;
    if (node_count(leaf) == 0)
        return set_root(path, NULL, 0);
    size_t ample_slots = node_size_for(2 * node_used_slots(leaf));
    return ample_slots < leaf->slots ? resize_root(path, ample_slots) : SH_OK;
}

/* Removes branches that have only one child from the top of the tree. The root is write-locked. If
 * a leaf becomes the root and another transaction has locked it, this does not wait to shrink it.
 * It may stay too large for a while, and a transaction that empties it will remove it. */
static sh_status lower_root(struct path *path)
{
    size_t height = path->map.height;
    struct node root = path->steps[height - 1].node;
    while (height > 1 && node_count(&root) == 0) {
        root.ref = *node_first_child(&root);
        if (--height > 1)
            TRY(node_open(path->txn, root.ref, NODE_FULL_SLOTS, TO_READ, &root));
    }
    if (height < path->map.height)
        TRY(set_root(path, &root, height));
    if (height > 1)
        return SH_OK;
    sh_status status = visit_step(path, 0, VISIT_WRITE);
    if (status == SH_OK)
        return fit_root(path);
    return status == SH_BUSY ? SH_OK : status;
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

/* Finds the shortest key that separates two leaves. If even that is too long to store in a node,
 * the separator shares the key object of the right leaf's first entry. */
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
    for (size_t level = 1;; level++) {
        TRY(lock_parent(path, level));
        if (level == path->map.height)
            break;
        struct step *step = &path->steps[level];
        if (node_has_room(&step->node, &separator.entry))
            return node_insert(&step->node, step->position, &separator.entry);
        TRY(node_split(&step->node, step->position, &separator.entry, &right));
        TRY(separate_branches(&right, &separator));
    }
    if (path->map.height == 1)
        TRY(tally_new(path->txn, node_count(&leaf->node) + node_count(&right), &path->map.tally));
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

/* Two children of the branch above level: the one at index, and the next. */
struct pair {
    size_t level, index;
    struct node left, right;
};

/* Write-locks both nodes and their parent. SH_BUSY if that would wait, or if they are too full to
 * merge. */
static sh_status try_to_lock_pair(struct path *path, struct pair *pair)
{
    struct node *parent = &path->steps[pair->level + 1].node;
    enum visit_mode mode = pair->level == 0 ? VISIT_WRITE : VISIT_RESTRUCTURE;
    sh_ref left;
    sh_ref right;
    TRY(node_child(parent, pair->index, &left));
    TRY(node_child(parent, pair->index + 1, &right));
    TRY(node_visit(path->txn, left, NODE_FULL_SLOTS, mode, &pair->left));
    TRY(node_visit(path->txn, right, NODE_FULL_SLOTS, mode, &pair->right));
    if (node_used_slots(&pair->left) + node_used_slots(&pair->right) > MERGED_SLOTS)
        return SH_BUSY;
    return node_visit(path->txn, parent->ref, parent->slots, VISIT_RESTRUCTURE, parent);
}

/* A descent that pairs the path's node at a level with a neighbour, or is SH_BUSY. */
static sh_status try_to_find_pair(struct path *path, struct pair *pair)
{
    TRY(try_to_find(&(struct search){path, pair->level + 1, VISIT_PASS}));
    if (pair->level + 1 == path->map.height)
        return SH_BUSY;
    const struct step *parent = &path->steps[pair->level + 1];
    struct lock_mark mark = descent_mark(path->txn);
    for (enum direction side = BACKWARD; side <= FORWARD; side++) {
        if (at_edge(parent, side))
            continue;
        pair->index = side == BACKWARD ? parent->position - 1 : parent->position;
        sh_status status = try_to_lock_pair(path, pair);
        if (status != SH_BUSY)
            return status;
        descent_retract(path->txn, mark);
    }
    return SH_BUSY;
}

/* Moves the entries of the right node into the left, and unlinks the right. */
static sh_status merge(struct path *path, struct pair *pair)
{
    struct node *parent = &path->steps[pair->level + 1].node;
    TRY(make_writable(&pair->left));
    if (pair->level > 0) {
        struct entry separator;
        TRY(node_entry(parent, pair->index, &separator));
        separator.value = *node_first_child(&pair->right);
        TRY(node_insert(&pair->left, node_count(&pair->left), &separator));
    }
    TRY(node_append(&pair->left, &pair->right, 0));
    return remove_child(parent, pair->index + 1);
}

/* A merge only saves space, so it is skipped if it would wait for a lock. A later removal tries
 * again. */
static sh_status merge_if_sparse(struct path *path, size_t level, bool *merged)
{
    struct pair pair = {.level = level};
    *merged = false;
    if (node_used_slots(&path->steps[level].node) > SPARSE_SLOTS)
        return SH_OK;
    sh_status status = try_to_find_pair(path, &pair);
    descent_end(path->txn);
    *merged = status == SH_OK;
    if (*merged)
        return merge(path, &pair);
    return status == SH_BUSY ? SH_OK : status;
}

/* Unlinks an empty leaf, with the branches that led only to it. *level is that of the branch that
 * lost a child, or 0 if the leaf has meanwhile become the root. */
static sh_status unlink_leaf(struct path *path, size_t *level)
{
    for (*level = 1;; ++*level) {
        TRY(lock_parent(path, *level));
        if (*level == path->map.height)
            break;
        struct step *step = &path->steps[*level];
        if (node_count(&step->node) > 0)
            return remove_child(&step->node, step->position);
    }
    *level = 0;
    return path->map.height == 1 ? SH_OK : DAMAGED("a map's root has only one child");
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
    return level == 0 ? fit_root(path) : lower_root(path);
}
