/* A map's B+-tree: finds the path to a key, and keeps the shape as entries come and go.
 *
 * LEVEL     Every leaf is height - 1 branches below the root, and none is empty.
 * TALLY     A map with branches has a tally of its entries. Any other is counted by its leaf.
 * ISOLATED  A transaction passes the map and its branches, as txn/descent.h says, and locks a
 *           leaf, or the map if that is empty. No key can enter or leave a node, nor can its range
 *           of keys shrink, without a write lock on the node. So an absent key stays so, and a key
 *           still leads to the node that was locked for it, whatever others do to the branches.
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

/* Once a descent has ended, only the steps that it locked are good, until they are changed. */
struct path {
    sh_txn *txn;
    sh_ref map_ref;
    struct key key;
    struct map map; /* as the last descent saw it */
    bool found;
    struct step steps[TREE_MAX_HEIGHT]; /* the leaf comes first */
};

enum direction { BACKWARD, FORWARD };

/* Names the map, and takes no step yet. */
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
