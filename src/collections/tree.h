/* A map's B+-tree: finds the path to a key, and keeps the shape as entries come and go.
 *
 * LEVEL     Every leaf is height - 1 branches below the root, and none is empty.
 * TALLY     A map with branches has a tally of its entries. Any other is counted by its leaf.
 * ISOLATED  A path read-locks the map and every branch on it. No key can enter or leave a leaf's
 *           range without a write lock on one of those or on the leaf, so an absent key stays so.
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

/* Good until the tree changes. */
struct path {
    sh_txn *txn;
    sh_ref map_ref;
    struct map map;
    bool found;
    struct step steps[TREE_MAX_HEIGHT]; /* the leaf comes first */
};

enum direction { BACKWARD, FORWARD };

/* Reads the map that a caller named, and takes no step yet. */
sh_status tree_open(sh_txn *txn, sh_ref map, struct path *path);

/* Leads the path to the position that key has or would have. intent is for the leaf. */
sh_status tree_find(struct path *path, struct key key, enum intent intent);

/* Moves the path from the gap before its position to the nearest entry, or is SH_NOT_FOUND. */
sh_status tree_nearest(struct path *path, enum direction direction);

/* Both work at the end of a path that was found TO_WRITE. */
sh_status tree_insert(struct path *path, const struct entry *entry);
sh_status tree_remove(struct path *path);

sh_status tree_count(struct path *path, size_t *count);

#endif
