/* The map from the inside: the shape of its tree, its stored bytes, and damage to them. */
#include "support/test.h"

#include "collections/tree.h"
#include "txn/access.h"

struct fixture {
    sh_heap *heap;
    sh_txn *txn;
    sh_ref map;
    size_t key_bytes; /* at least 8, or 0 for lengths of all kinds */
};

static struct fixture open_map(size_t key_bytes)
{
    struct fixture f = {.key_bytes = key_bytes};
    CHECK_OK(sh_open(scratch_dir(), NULL, &f.heap));
    CHECK_OK(sh_begin(f.heap, SH_LOCK_HEAP, &f.txn));
    CHECK_OK(sh_map_new(f.txn, &f.map));
    return f;
}

static void finish(const struct fixture *f)
{
    CHECK_OK(sh_abort(f->txn));
    CHECK_OK(sh_close(f->heap));
}

/* Keys of one length differ only in their last eight bytes. Good until the next call. */
static struct key key_for(const struct fixture *f, uint64_t number)
{
    static unsigned char bytes[SH_KEY_MAX_BYTES];
    size_t length = f->key_bytes ? f->key_bytes : 8 + (scatter(number) >> 32) % 72;
    memset(bytes, 'k', length);
    store_u64(f->key_bytes ? bytes + length - 8 : bytes, __builtin_bswap64(number));
    return (struct key){bytes, length};
}

static sh_status put(const struct fixture *f, uint64_t number)
{
    struct key key = key_for(f, number);
    return sh_map_put(f->txn, f->map, key.bytes, key.length, f->map);
}

static sh_status drop(const struct fixture *f, uint64_t number)
{
    struct key key = key_for(f, number);
    return sh_map_delete(f->txn, f->map, key.bytes, key.length);
}

/* ---- Shape ---- */

struct shape {
    size_t height, root_slots, leaves, entries, used_slots;
};

/* NODE_PREFIX and FREE_SLOT_ZERO of node.h. */
static void check_node(const struct node *node)
{
    static const unsigned char zeros[SLOT_KEY_BYTES];
    size_t prefix_bytes = node->header->prefix_bytes;
    uint64_t used = 0;
    for (size_t position = 0; position < node_count(node); position++) {
        struct extent at;
        struct entry first;
        struct entry entry;
        CHECK_OK(node_extent(node, position, &at));
        CHECK_OK(node_entry(node, 0, &first));
        CHECK_OK(node_entry(node, position, &entry));
        CHECK(key_shared_bytes(first.key, entry.key) >= prefix_bytes);
        CHECK_EQUAL(key_head(entry.key, prefix_bytes), node_heads(node)[at.slot]);
        uint64_t bits = ((UINT64_C(1) << at.slots) - 1) << at.slot;
        CHECK((used & bits) == 0);
        used |= bits;
    }
    CHECK(used == node->header->used);
    for (size_t slot = 0; slot < node->slots; slot++) {
        if (used >> slot & 1)
            continue;
        CHECK(node_lengths(node)[slot] == 0 && node_heads(node)[slot] == 0);
        CHECK(sh_is_null(node_refs(node)[slot]));
        CHECK(memcmp(node_key_bytes(node, slot), zeros, sizeof zeros) == 0);
    }
}

static struct shape check_shape(const struct fixture *f)
{
    struct path path;
    CHECK_OK(tree_open(f->txn, f->map, &path));
    sh_status status = tree_seek(&path, (struct key){(const unsigned char *)"", 0}, FORWARD, false);
    CHECK_EQUAL(path.map.height > 1, !sh_is_null(path.map.tally));
    CHECK_EQUAL(path.map.height > 0, !sh_is_null(path.map.root));
    struct shape shape = {.height = path.map.height, .root_slots = path.map.root_slots};
    while (status == SH_OK) {
        for (size_t level = 0; level < shape.height; level++) {
            check_node(&path.steps[level].node);
            if (path.steps[level].position > 0)
                break;
        }
        struct step *leaf = &path.steps[0];
        leaf->position = node_count(&leaf->node);
        CHECK(leaf->position > 0);
        shape.leaves++;
        shape.entries += leaf->position;
        shape.used_slots += node_used_slots(&leaf->node);
        struct entry last;
        CHECK_OK(node_entry(&leaf->node, leaf->position - 1, &last));
        status = tree_seek(&path, last.key, FORWARD, true);
    }
    CHECK_STATUS(SH_NOT_FOUND, status);
    size_t count = 0;
    CHECK_OK(sh_map_count(f->txn, f->map, &count));
    CHECK_EQUAL(shape.entries, count);
    return shape;
}

static size_t fill_percent(const struct fixture *f)
{
    struct shape shape = check_shape(f);
    CHECK(shape.leaves > 0);
    return 100 * shape.used_slots / (shape.leaves * NODE_FULL_SLOTS);
}

enum { KEYS = 20000 };

static const size_t key_sizes[] = {16, 40, SH_KEY_MAX_BYTES, 0};

static void sorted_loads_fill_their_leaves(void)
{
    for (size_t size = 0; size < COUNT_OF(key_sizes); size++) {
        for (size_t order = 0; order < 3; order++) {
            struct fixture f = open_map(key_sizes[size]);
            for (uint64_t i = 0; i < KEYS / 4; i++) {
                uint64_t numbers[] = {i, KEYS - i, i % 3 * KEYS + i};
                CHECK_OK(put(&f, numbers[order]));
            }
            CHECK(fill_percent(&f) >= 90);
            finish(&f);
        }
    }
}

static void a_descending_load_behind_a_full_leaf_fills_its_leaves(void)
{
    struct fixture f = open_map(80);
    for (uint64_t i = 0; i < NODE_FULL_SLOTS / LONG_KEY_SLOTS; i++)
        CHECK_OK(put(&f, i));
    for (uint64_t i = 0; i < KEYS / 4; i++)
        CHECK_OK(put(&f, KEYS - i));
    CHECK(fill_percent(&f) >= 45);
    finish(&f);
}

static void deleting_gives_space_back(void)
{
    for (size_t size = 0; size < COUNT_OF(key_sizes); size++) {
        struct fixture f = open_map(key_sizes[size]);
        for (uint64_t i = 0; i < KEYS; i++)
            CHECK_OK(put(&f, scatter(i)));
        CHECK(fill_percent(&f) >= 50);
        CHECK(check_shape(&f).height >= 3);
        for (uint64_t i = KEYS; i-- > 1;) {
            CHECK_OK(drop(&f, scatter(i)));
            if (i == KEYS / 4 || i == KEYS / 40)
                CHECK(fill_percent(&f) >= 25);
        }
        struct shape last = check_shape(&f);
        CHECK(last.height == 1 && last.root_slots < NODE_FULL_SLOTS);
        CHECK_OK(drop(&f, 0));
        CHECK_EQUAL(0, check_shape(&f).height);
        finish(&f);
    }
}

/* Sweeps empty whole leaves and branches beside full ones, which no merge can take. */
static void sweeping_deletes_unlink_whole_branches(void)
{
    for (size_t downward = 0; downward < 2; downward++) {
        struct fixture f = open_map(INLINE_KEY_MAX_BYTES);
        for (uint64_t i = 0; i < KEYS; i++)
            CHECK_OK(put(&f, i));
        for (uint64_t i = 0; i < KEYS; i++) {
            CHECK_OK(drop(&f, ((downward ? KEYS - i : i) + KEYS / 3) % KEYS));
            if (i % 2000 == 0)
                CHECK(fill_percent(&f) >= 90);
        }
        CHECK_EQUAL(0, check_shape(&f).height);
        finish(&f);
    }
}

/* ---- Stored bytes ---- */

static void small_leaf_has_the_documented_layout(void)
{
    /* clang-format off */
    static const unsigned char expected[104] = {
        3, 0, 0, 0, 0, 0, 0, 0, 1, 0, 2, 0, 2, 0, 0, 0, /* header */
        1, 0, 0, 0, 3, 2, 0, 0,                         /* order, lengths */
        0, 0, 'z', 'y', 0, 0, 0, 'b',                   /* heads */
        [40] = 'a', 'y', 'z', [56] = 'a', 'b'};
    /* clang-format on */
    struct fixture f = open_map(0);
    CHECK_OK(sh_map_put(f.txn, f.map, "ayz", 3, SH_NULL));
    CHECK_OK(sh_map_put(f.txn, f.map, "ab", 2, f.map));
    struct path path;
    CHECK_OK(tree_open(f.txn, f.map, &path));
    CHECK_OK(tree_find(&path, key_for(&f, 0), TO_READ));
    CHECK_EQUAL(NODE_SMALL_SLOTS, path.map.root_slots);
    const unsigned char *bytes = (const unsigned char *)path.steps[0].node.header;
    CHECK(memcmp(expected, bytes, sizeof expected) == 0);
    CHECK(sh_same(f.txn, f.map, (sh_ref){load_u64(bytes + 112)}));
    finish(&f);
}

/* Spoils a node on the way to a key: a few bytes, all of it, or the links of a branch. */
static void damage(const struct fixture *f, uint64_t number, struct prng *prng)
{
    struct path path;
    struct node node;
    CHECK_OK(tree_open(f->txn, f->map, &path));
    CHECK_OK(tree_find(&path, key_for(f, number), TO_READ));
    size_t level = prng_below(prng, path.map.height);
    CHECK_OK(node_open(f->txn, path.steps[level].node.ref, path.steps[level].node.slots, TO_WRITE,
                       &node));
    unsigned char *bytes = (unsigned char *)node.header;
    size_t plain_bytes = (size_t)((unsigned char *)node_refs(&node) - bytes);
    size_t reach_bytes[] = {sizeof *node.header, sizeof *node.header + 2 * node.slots, plain_bytes};
    uint64_t kind = prng_below(prng, 6);
    if (kind < 3) {
        for (size_t i = 0; i < 4; i++)
            bytes[prng_below(prng, reach_bytes[kind])] = (unsigned char)prng_next(prng);
    } else if (kind == 3) {
        memset(bytes, 0, plain_bytes + (node.slots + 1) * sizeof(sh_ref));
    } else if (kind == 4) {
        for (size_t slot = 0; slot <= node.slots; slot++)
            node_refs(&node)[slot] = path.steps[prng_below(prng, path.map.height)].node.ref;
    } else {
        struct map *map = access_write(f->txn, &sh_map_type, f->map);
        CHECK(map);
        map->height = (uint32_t)prng_below(prng, TREE_MAX_HEIGHT + 4);
    }
}

static void exercise(const struct fixture *f, uint64_t keys, struct prng *prng)
{
    sh_cursor cursor;
    bool forward = prng_below(prng, 2);
    if (prng_below(prng, 3) == 0) {
        sh_status status = (forward ? sh_map_first : sh_map_last)(f->txn, f->map, &cursor);
        for (size_t seen = 0; status == SH_OK; seen++) {
            CHECK(seen <= 2 * keys + NODE_FULL_SLOTS);
            status = (forward ? sh_map_next : sh_map_previous)(f->txn, &cursor);
        }
    }
    for (uint64_t i = 0; i < 2 * keys && sh_txn_status(f->txn) == SH_OK; i++)
        (forward ? put : drop)(f, prng_below(prng, 2 * keys));
}

static void damaged_nodes_fail_cleanly(void)
{
    static const uint64_t sizes[] = {1, 5, 20, 150, 150, 1500};
    struct prng prng = prng_start(0);
    struct fixture f = open_map(0);
    size_t noticed = 0;
    for (uint64_t trial = test_setting("STABLEHEAP_TEST_TRIALS", 600); trial > 0; trial--) {
        uint64_t keys = sizes[trial % COUNT_OF(sizes)];
        for (uint64_t i = 0; i < keys; i++)
            CHECK_OK(put(&f, 2 * i));
        damage(&f, prng_below(&prng, 2 * keys), &prng);
        exercise(&f, keys, &prng);
        sh_status status = sh_txn_status(f.txn);
        CHECK(status == SH_OK || status == SH_CORRUPT || status == SH_TYPE_MISMATCH);
        noticed += status == SH_CORRUPT;
        CHECK_OK(sh_abort(f.txn));
        CHECK_OK(sh_begin(f.heap, SH_LOCK_HEAP, &f.txn));
        CHECK_OK(sh_map_new(f.txn, &f.map));
    }
    CHECK(noticed > 0);
    finish(&f);
}

int main(int argc, char **argv)
{
    static const struct test tests[] = {
        TEST(sorted_loads_fill_their_leaves),
        TEST(a_descending_load_behind_a_full_leaf_fills_its_leaves),
        TEST(deleting_gives_space_back),
        TEST(sweeping_deletes_unlink_whole_branches),
        TEST(small_leaf_has_the_documented_layout),
        TEST(damaged_nodes_fail_cleanly),
    };
    return RUN_TESTS(argc, argv, tests);
}
