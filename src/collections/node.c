/* Searches and changes one node of a map. The invariants are in node.h. */
#include "collections/node.h"

enum {
    SLOT_PLAIN_BYTES = 2 + sizeof(uint32_t) + SLOT_KEY_BYTES, /* order, length, head and key */
    SEQUENTIAL_STREAK = 8 /* this many neighbouring insertions are taken for a sorted load */
};

/* The engine needs to know only where the references are. */
#define DEFINE_NODE(size, slots)                                                                   \
    struct size##_node {                                                                           \
        uint8_t bytes[sizeof(struct node_header) + (size_t)(slots)*SLOT_PLAIN_BYTES];              \
        sh_ref refs[(slots) + 1];                                                                  \
    };                                                                                             \
    static const sh_field size##_fields[] = {SH_FIELD(struct size##_node, bytes),                  \
                                             SH_FIELD(struct size##_node, refs)};                  \
    static const sh_type size##_type =                                                             \
        SH_TYPE("stableheap.map." #size, struct size##_node, size##_fields)

DEFINE_NODE(small, NODE_SMALL_SLOTS);
DEFINE_NODE(medium, NODE_MEDIUM_SLOTS);
DEFINE_NODE(full, NODE_FULL_SLOTS);

_Static_assert(sizeof(struct small_node) == 144 && sizeof(struct medium_node) == 504 &&
                   sizeof(struct full_node) == NODE_FULL_BYTES,
               "the layout of nodes is a released format");

struct key_byte {
    uint8_t byte;
};

static const sh_field key_fields[] = {SH_FIELD(struct key_byte, byte)};
static const sh_type key_type =
    SH_IMMUTABLE_TYPE("stableheap.map.key", struct key_byte, key_fields);

size_t node_size_for(size_t slots)
{
    if (slots > NODE_MEDIUM_SLOTS)
        return NODE_FULL_SLOTS;
    return slots > NODE_SMALL_SLOTS ? NODE_MEDIUM_SLOTS : NODE_SMALL_SLOTS;
}

static const sh_type *type_for(size_t slots)
{
    if (slots == NODE_FULL_SLOTS)
        return &full_type;
    return slots == NODE_MEDIUM_SLOTS ? &medium_type : &small_type;
}

sh_status node_new(sh_txn *txn, size_t slots, struct node *node)
{
    *node = (struct node){.txn = txn, .slots = slots};
    node->header = access_new(txn, type_for(slots), 1, &node->ref);
    return node->header ? SH_OK : object_failure(txn);
}

sh_status node_open(sh_txn *txn, sh_ref ref, size_t slots, enum intent intent, struct node *node)
{
    if (UNLIKELY(slots != node_size_for(slots)))
        return DAMAGED("a map's root is of no known size");
    *node = (struct node){txn, ref, object_open(txn, type_for(slots), ref, intent), slots};
    if (UNLIKELY(!node->header))
        return object_failure(txn);
    if (UNLIKELY(node_count(node) > slots))
        return DAMAGED("a map's node has more entries than slots");
    return SH_OK;
}

sh_status node_visit(sh_txn *txn, sh_ref ref, size_t slots, enum visit_mode mode, struct node *node)
{
    TRY(descent_visit(txn, type_for(slots), ref, mode));
    return node_open(txn, ref, slots, TO_READ, node);
}

sh_status long_key_open(sh_txn *txn, sh_ref key_object, struct key *key)
{
    key->length = 0;
    key->bytes = access_read_part(txn, &key_type, key_object, &key->length);
    if (!key->bytes || key->length <= INLINE_KEY_MAX_BYTES || key->length > SH_KEY_MAX_BYTES)
        return object_failure(txn);
    return SH_OK;
}

void node_prefetch(const struct node *node)
{
    const char *end = (const char *)node_first_child(node);
    for (const char *line = (const char *)node->header; line < end; line += CACHE_LINE_BYTES)
        __builtin_prefetch(line);
}

/* ---- Searching ---- */

struct span {
    size_t low, high;
};

/* The positions whose head equals head. It counts the greater and the equal heads, which needs no
 * branch, ignores the order of slots, and compiles to vector instructions. Counting the lesser
 * heads would not work, because a free slot has a head of zero. */
static inline struct span span_of_head(const uint32_t *heads, size_t slots, size_t count,
                                       uint32_t head)
{
    uint32_t above = 0;
    uint32_t equal = 0;
    for (size_t slot = 0; slot < slots; slot++) {
        above += heads[slot] > head;
        equal += heads[slot] == head;
    }
    size_t high = count - min_u64(above, count);
    return (struct span){high - min_u64(equal, high), high};
}

/* The heads narrow the search on the assumption that key has the node's prefix. The first
 * comparison of whole keys checks that assumption, and is most often the only one. */
sh_status node_search(const struct node *node, struct key key, size_t *position, bool *found)
{
    size_t count = node_count(node);
    size_t prefix_bytes = node->header->prefix_bytes;
    uint32_t head = key_head(key, prefix_bytes);
    struct span span = node->slots == NODE_FULL_SLOTS /* a constant bound lets it unroll */
                           ? span_of_head(node_heads(node), NODE_FULL_SLOTS, count, head)
                           : span_of_head(node_heads(node), node->slots, count, head);
    *position = 0;
    *found = false;
    if (count == 0)
        return SH_OK;
    do {
        size_t probe = min_u64((span.low + span.high) / 2, count - 1);
        struct entry entry;
        TRY(node_entry(node, probe, &entry));
        size_t shared_bytes = key_shared_bytes(key, entry.key);
        int order = key_order(key, entry.key, shared_bytes);
        *found = order == 0;
        if (*found)
            span.low = span.high = probe;
        else if (shared_bytes < prefix_bytes)
            span.low = span.high = order < 0 ? 0 : count;
        else if (order < 0)
            span.high = probe;
        else
            span.low = probe + 1;
    } while (span.low < span.high);
    *position = span.low;
    return SH_OK;
}

/* ---- Slots ---- */

static uint64_t bits_of(size_t slot, size_t slots)
{
    return ((UINT64_C(1) << slots) - 1) << slot;
}

/* A bit for each slot that starts a run of this many free ones. */
static uint64_t free_runs(const struct node *node, size_t slots)
{
    uint64_t vacant = ~node->header->used & (UINT64_MAX >> (NODE_FULL_SLOTS - node->slots));
    uint64_t runs = vacant;
    for (size_t i = 1; i < slots; i++)
        runs &= vacant >> i;
    return runs;
}

/* Gathers the free slots at the end. Only keys of mixed lengths ever need it. */
static sh_status compact(struct node *node)
{
    struct full_node copy;
    struct node old = *node;
    old.header = memcpy(&copy, node->header, type_for(node->slots)->size_bytes);
    memset(node_order(node), 0, node->slots * (SLOT_PLAIN_BYTES + sizeof(sh_ref)));
    node->header->used = 0;

    size_t slot = 0;
    for (size_t position = 0; position < node_count(&old); position++) {
        struct extent from;
        TRY(node_extent(&old, position, &from));
        if (slot + from.slots > node->slots)
            return DAMAGED("the entries of a map's node overlap");
        node_order(node)[position] = (uint8_t)slot;
        node_lengths(node)[slot] = (uint8_t)from.stored_length;
        node_heads(node)[slot] = node_heads(&old)[from.slot];
        memcpy(node_key_bytes(node, slot), node_key_bytes(&old, from.slot),
               from.slots * SLOT_KEY_BYTES);
        memcpy(node_refs(node) + slot, node_refs(&old) + from.slot, from.slots * sizeof(sh_ref));
        node->header->used |= bits_of(slot, from.slots);
        slot += from.slots;
    }
    return SH_OK;
}

/* Stores an entry at a position. If it is the new first or last one, the caller must then call
 * fit_prefix to restore NODE_PREFIX. */
static sh_status store_entry(struct node *node, size_t position, const struct entry *entry)
{
    size_t slots = slots_for_key(entry->key.length);
    if (!free_runs(node, slots))
        TRY(compact(node));
    uint64_t runs = free_runs(node, slots);
    size_t count = node_count(node);
    if (!runs || count >= node->slots || position > count)
        return DAMAGED("a map's node miscounts its free slots");

    size_t slot = (size_t)__builtin_ctzll(runs);
    if (entry->key.length > INLINE_KEY_MAX_BYTES) {
        node_lengths(node)[slot] = LONG_KEY_MARK;
        node_refs(node)[slot + 1] = entry->key_object;
    } else {
        node_lengths(node)[slot] = (uint8_t)entry->key.length;
        memmove(node_key_bytes(node, slot), entry->key.bytes, entry->key.length);
    }
    node_refs(node)[slot] = entry->value;
    node_heads(node)[slot] = key_head(entry->key, node->header->prefix_bytes);
    memmove(node_order(node) + position + 1, node_order(node) + position, count - position);
    node_order(node)[position] = (uint8_t)slot;
    node->header->used |= bits_of(slot, slots);
    node->header->count++;
    return SH_OK;
}

/* Sets the prefix to all that the first and last keys share, and computes the heads again. */
static sh_status fit_prefix(struct node *node)
{
    struct entry first;
    struct entry last;
    TRY(node_entry(node, 0, &first));
    TRY(node_entry(node, node_count(node) - 1, &last));
    size_t prefix_bytes = key_shared_bytes(first.key, last.key);
    if (prefix_bytes == node->header->prefix_bytes)
        return SH_OK;
    node->header->prefix_bytes = (uint16_t)prefix_bytes;
    for (size_t position = 0; position < node_count(node); position++) {
        struct entry entry;
        TRY(node_entry(node, position, &entry));
        node_heads(node)[node_order(node)[position]] = key_head(entry.key, prefix_bytes);
    }
    return SH_OK;
}

/* ---- Changes ---- */

sh_status entry_new(sh_txn *txn, struct key key, sh_ref value, struct entry *entry)
{
    *entry = (struct entry){.key = key, .value = value};
    if (key.length <= INLINE_KEY_MAX_BYTES)
        return SH_OK;
    void *bytes = access_new(txn, &key_type, key.length, &entry->key_object);
    if (!bytes)
        return object_failure(txn);
    memcpy(bytes, key.bytes, key.length);
    return SH_OK;
}

static bool continues_streak(const struct node_header *header, size_t position)
{
    return position == header->last_position || position == header->last_position + 1U;
}

sh_status node_insert(struct node *node, size_t position, const struct entry *entry)
{
    struct node_header *header = node->header;
    TRY(store_entry(node, position, entry));
    if (!continues_streak(header, position))
        header->streak = 0;
    else if (header->streak < SEQUENTIAL_STREAK)
        header->streak++;
    header->last_position = (uint8_t)position;
    return position == 0 || position + 1 == node_count(node) ? fit_prefix(node) : SH_OK;
}

sh_status node_set_value(struct node *node, size_t position, sh_ref value)
{
    struct extent at;
    TRY(node_extent(node, position, &at));
    node_refs(node)[at.slot] = value;
    return SH_OK;
}

sh_status node_remove(struct node *node, size_t position)
{
    struct extent at;
    TRY(node_extent(node, position, &at));
    node_lengths(node)[at.slot] = 0;
    node_heads(node)[at.slot] = 0;
    memset(node_key_bytes(node, at.slot), 0, at.slots * SLOT_KEY_BYTES);
    memset(node_refs(node) + at.slot, 0, at.slots * sizeof(sh_ref));
    node->header->used &= ~bits_of(at.slot, at.slots);

    size_t count = --node->header->count;
    memmove(node_order(node) + position, node_order(node) + position + 1, count - position);
    node_order(node)[count] = 0;
    return SH_OK;
}

sh_status node_append(struct node *to, const struct node *from, size_t first)
{
    size_t count = node_count(from);
    for (size_t position = first; position < count; position++) {
        struct entry entry;
        TRY(node_entry(from, position, &entry));
        TRY(store_entry(to, node_count(to), &entry));
    }
    return first < count ? fit_prefix(to) : SH_OK;
}

/* ---- Splitting ---- */

/* How many slots the left node should keep, the new entry counted. That is usually half. During a
 * sorted load the node is cut at the point of insertion, so that the nodes left behind are full. */
static size_t slots_to_keep(const struct node *node, size_t position, const uint8_t *slots)
{
    const struct node_header *header = node->header;
    if (header->streak < SEQUENTIAL_STREAK || !continues_streak(header, position))
        return node->slots / 2;
    bool ascending = position > header->last_position;
    size_t keep = ascending ? slots[position] : 0;
    for (size_t i = 0; i < position; i++)
        keep += slots[i];
    return keep;
}

/* How many entries stay on the left, the new one counted. Both sides get some, and both fit. */
static sh_status choose_cut(const struct node *node, size_t position, const struct entry *entry,
                            size_t *cut)
{
    size_t count = node_count(node);
    if (count == 0 || position > count)
        return DAMAGED("a map's node miscounts its free slots");
    uint8_t slots[NODE_FULL_SLOTS + 1] = {0};
    size_t total = slots[position] = (uint8_t)slots_for_key(entry->key.length);
    for (size_t i = 0; i < count; i++) {
        struct extent at;
        TRY(node_extent(node, i, &at));
        slots[i < position ? i : i + 1] = (uint8_t)at.slots;
        total += at.slots;
    }
    size_t keep = min_u64(slots_to_keep(node, position, slots), node->slots);
    size_t kept = slots[0];
    for (*cut = 1; *cut < count; ++*cut) {
        if (kept + slots[*cut] > keep && total - kept <= node->slots)
            break;
        kept += slots[*cut];
    }
    return SH_OK;
}

sh_status node_split(struct node *node, size_t position, const struct entry *entry,
                     struct node *right)
{
    size_t cut = 0;
    TRY(choose_cut(node, position, entry, &cut));
    bool goes_left = position < cut;
    size_t staying = goes_left ? cut - 1 : cut;
    TRY(node_new(node->txn, node->slots, right));
    TRY(node_append(right, node, staying));
    while (node_count(node) > staying)
        TRY(node_remove(node, node_count(node) - 1));
    /* The sorted load continues in the right node. If this node kept its streak, each later key
     * that fell at its end would split it again. */
    if (!goes_left)
        node->header->streak = 0;
    TRY(goes_left ? node_insert(node, position, entry)
                  : node_insert(right, position - staying, entry));
    return fit_prefix(node);
}
