/* A map's B+-tree: finds the path to a key, and splits and merges nodes as entries come and go.
 *
 * Levels count up from the leaves, which are at level 0. A branch is any node that is not a leaf.
 *
 * TREE_BALANCED  Every leaf is height - 1 branches below the root, and none is empty.
 * TREE_COUNT     A map with branches keeps its count in a tally. Any other is counted by its leaf.
 * LEAF_LOCKING   A transaction reads the map and its branches without keeping locks, as
 *                txn/descent.h describes. It locks only a leaf, or the map if that is empty. A key
 *                enters or leaves a node, and the node's range of keys shrinks, only under a write
 *                lock on that node. So there are no phantoms, and a key still leads to the node
 *                that was locked for it, whatever others do to the branches.
 */
#ifndef COLLECTIONS_TREE_H
#define COLLECTIONS_TREE_H

#include "collections/node.h"

enum { TREE_MAX_HEIGHT = 24 };

struct map {
    sh_ref root;
    sh_ref tally;
    uint32_t height; /* 0 if the map is empty */
    uint32_t root_slots;
};

struct step {
    struct node node;
    size_t position; /* in a branch, the index of the child that was taken */
};

/* The nodes from the root to a key. Once a descent has ended, only the steps whose nodes it locked
 * are valid, and only until those nodes are changed. */
struct path {
    sh_txn *txn;
    sh_ref map_ref;
    struct key key;
    struct map map; /* as the last descent saw it */
    bool found;
    struct step steps[TREE_MAX_HEIGHT]; /* the leaf comes first */
};

enum direction { BACKWARD, FORWARD };

/* Starts an empty path in a map. It reads nothing yet. */
sh_status tree_open(sh_txn *txn, sh_ref map, struct path *path);

/* Leads the path to the position that key has or would have. intent is for the leaf. */
sh_status tree_find(struct path *path, struct key key, enum intent intent);

/* Leads the path to the nearest entry from key on, or is SH_NOT_FOUND. With skips_key, the entry
 * must be beyond key. */
sh_status tree_seek(struct path *path, struct key key, enum direction direction, bool skips_key);

/* Both work at the end of a path that was found TO_WRITE. */
sh_status tree_insert(struct path *path, const struct entry *entry);
sh_status tree_remove(struct path *path);

sh_status tree_count(struct path *path, size_t *count);

#endif
