/* One node of a map's B+-tree: a sorted list of keys, each with a reference.
 * docs/collections-format.md gives the layout.
 *
 * An entry stays in the slots that it was given, and an array of one-byte slot numbers gives the
 * order. So a change touches few words and moves no reference. That makes a commit cheap, since it
 * logs the words that have changed.
 *
 * NODE_PREFIX     All of a node's keys share their first prefix_bytes, and node_heads holds the
 *                 head (see key.h) that follows that prefix in each.
 * FREE_SLOT_ZERO  A free slot is all zero.
 * NODE_UNTRUSTED  Stored bytes may be damaged, and a node opened TO_READ turns to zeros if its page
 *                 cannot be fetched again. So every index is checked after it is read.
 */
#ifndef COLLECTIONS_NODE_H
#define COLLECTIONS_NODE_H

#include "collections/key.h"
#include "collections/object.h"

enum {
    /* The sizes of node. Only a map's sole leaf is ever less than full size. */
    NODE_SMALL_SLOTS = 4,
    NODE_MEDIUM_SLOTS = 16,
    NODE_FULL_SLOTS = 64,
    NODE_FULL_BYTES = 1944,

    SLOT_KEY_BYTES = 16,
    INLINE_KEY_MAX_BYTES = 64, /* a longer key is an object of its own */
    LONG_KEY_MARK = 255,       /* in place of such a key's length */
    LONG_KEY_SLOTS = 2         /* for the value, and for the key's object */
};

struct node_header {
    uint64_t used; /* a bit for each slot */
    uint16_t prefix_bytes;
    uint8_t count;
    uint8_t last_position; /* of the latest insertion */
    uint8_t streak;        /* insertions in a row that were each next to the one before */
    uint8_t unused[3];
};

/* An open node. A position counts entries in key order; a slot is where one is kept. */
struct node {
    sh_txn *txn;
    sh_ref ref;
    struct node_header *header;
    size_t slots;
};

struct entry {
    struct key key;
    sh_ref key_object; /* null unless the key is long */
    sh_ref value;      /* in a branch, the child for keys from this one on */
};

/* An entry on its way up to a parent. It has its own copy of a short key, since the node that it
 * came from may change. */
struct separator {
    struct entry entry;
    unsigned char bytes[INLINE_KEY_MAX_BYTES];
};

static inline uint8_t *node_order(const struct node *node)
{
    return (uint8_t *)(node->header + 1);
}

static inline uint8_t *node_lengths(const struct node *node)
{
    return node_order(node) + node->slots;
}

static inline uint32_t *node_heads(const struct node *node)
{
    return (uint32_t *)(void *)(node_lengths(node) + node->slots);
}

static inline unsigned char *node_key_bytes(const struct node *node, size_t slot)
{
    return (unsigned char *)(node_heads(node) + node->slots) + slot * SLOT_KEY_BYTES;
}

static inline sh_ref *node_refs(const struct node *node)
{
    return (sh_ref *)(void *)node_key_bytes(node, node->slots);
}

/* A branch's child for the keys before its first entry. */
static inline sh_ref *node_first_child(const struct node *node)
{
    return node_refs(node) + node->slots;
}

static inline size_t node_count(const struct node *node)
{
    return node->header->count;
}

static inline size_t node_used_slots(const struct node *node)
{
    return (size_t)__builtin_popcountll(node->header->used);
}

/* The adjacent slots that an entry takes, given its key's length or LONG_KEY_MARK. */
static inline size_t slots_for_key(size_t length)
{
    if (LIKELY(length <= SLOT_KEY_BYTES))
        return 1;
    if (length > INLINE_KEY_MAX_BYTES)
        return LONG_KEY_SLOTS;
    return (length + SLOT_KEY_BYTES - 1) / SLOT_KEY_BYTES;
}

static inline bool node_has_room(const struct node *node, const struct entry *entry)
{
    return node_used_slots(node) + slots_for_key(entry->key.length) <= node->slots;
}

/* Where an entry is kept. All of its slots lie inside the node. */
struct extent {
    size_t slot, slots;
    size_t stored_length;
};

static ALWAYS_INLINE sh_status node_extent(const struct node *node, size_t position,
                                           struct extent *extent)
{
    if (UNLIKELY(position >= node_count(node)))
        return DAMAGED("a map's node lacks an entry");
    size_t slot = node_order(node)[position];
    size_t length = slot < node->slots ? node_lengths(node)[slot] : 0;
    *extent = (struct extent){slot, slots_for_key(length), length};
    if (UNLIKELY(slot + extent->slots > node->slots))
        return DAMAGED("a map's entry lies outside its node");
    return SH_OK;
}

sh_status long_key_open(sh_txn *txn, sh_ref key_object, struct key *key);

/* The entry's key points into the node, unless it is long. */
static ALWAYS_INLINE sh_status node_entry(const struct node *node, size_t position,
                                          struct entry *entry)
{
    struct extent at;
    TRY(node_extent(node, position, &at));
    const sh_ref *refs = node_refs(node) + at.slot;
    if (LIKELY(at.stored_length <= INLINE_KEY_MAX_BYTES)) {
        *entry =
            (struct entry){{node_key_bytes(node, at.slot), at.stored_length}, SH_NULL, refs[0]};
        return SH_OK;
    }
    struct key key;
    TRY(long_key_open(node->txn, refs[1], &key));
    *entry = (struct entry){key, refs[1], refs[0]};
    return SH_OK;
}

/* A branch has one child more than it has entries. */
static inline sh_status node_child(const struct node *node, size_t index, sh_ref *child)
{
    struct extent at = {.slot = node->slots};
    if (index > 0)
        TRY(node_extent(node, index - 1, &at));
    *child = node_refs(node)[at.slot];
    return SH_OK;
}

/* The smallest size of node that has this many slots, or else the largest. */
size_t node_size_for(size_t slots);

sh_status node_new(sh_txn *txn, size_t slots, struct node *node);
sh_status node_open(sh_txn *txn, sh_ref ref, size_t slots, enum intent intent, struct node *node);

/* descent_visit for a node, which is then opened TO_READ. */
sh_status node_visit(sh_txn *txn, sh_ref ref, size_t slots, enum visit_mode mode,
                     struct node *node);

/* Starts to bring the whole node into the processor's cache. */
void node_prefetch(const struct node *node);

/* The position of the first entry at or after key, and whether that is key itself. */
sh_status node_search(const struct node *node, struct key key, size_t *position, bool *found);

/* Makes an object for the key if it is long. */
sh_status entry_new(sh_txn *txn, struct key key, sh_ref value, struct entry *entry);

/* The rest change a node, which must be new or open TO_WRITE. Only node_split takes a full one. */

sh_status node_insert(struct node *node, size_t position, const struct entry *entry);
sh_status node_set_value(struct node *node, size_t position, sh_ref value);
sh_status node_remove(struct node *node, size_t position);

/* Copies the entries of from, which is only read, from position first on. */
sh_status node_append(struct node *to, const struct node *from, size_t first);

/* Inserts entry into a node that has no room for it, by moving the greater entries to right. */
sh_status node_split(struct node *node, size_t position, const struct entry *entry,
                     struct node *right);

#endif
