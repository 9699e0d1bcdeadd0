/* The public calls that walk a map in order.
 *
 * BYKEY     A cursor's place is a key. The leaf that it remembers is a short cut, taken only while
 *           the transaction has changed nothing.
 * PROGRESS  Each entry lies strictly beyond the one before, so a walk of any map ends.
 */
#include "collections/tree.h"

/* Where a cursor is, with respect to its key. It is beside the key after SH_NOT_FOUND. */
enum side { BEFORE_KEY = -1, ON_KEY, AFTER_KEY };

/* Lives in sh_cursor's internal words. */
struct __attribute__((may_alias)) place {
    uint64_t owner;
    sh_ref map;
    size_t key_length;
    enum side side;
    uint64_t epoch; /* this and what follows count only ON_KEY */
    struct node leaf;
    size_t position;
};

_Static_assert(sizeof(struct place) <= sizeof(((sh_cursor *)0)->internal), "a place must fit");

static struct place *place_of(sh_cursor *cursor)
{
    return (struct place *)cursor->internal;
}

static uint64_t owner_mark(const sh_txn *txn)
{
    return scatter((uintptr_t)txn ^ access_serial(txn));
}

/* Whether the entry with the cursor's own key is still ahead of it. */
static bool key_is_ahead(const struct place *place, enum direction direction)
{
    return place->side == (direction == FORWARD ? BEFORE_KEY : AFTER_KEY);
}

static ALWAYS_INLINE sh_status land(sh_cursor *cursor, size_t position, enum direction direction)
{
    struct place *place = place_of(cursor);
    struct entry entry;
    TRY(node_entry(&place->leaf, position, &entry));
    struct key from = {cursor->key, place->key_length};
    int order = key_order(entry.key, from, key_shared_bytes(entry.key, from));
    if (UNLIKELY((direction == FORWARD ? order : -order) <= 0) &&
        (order != 0 || !key_is_ahead(place, direction)))
        return DAMAGED("a map's keys are out of order");

    if (entry.key.length <= SLOT_KEY_BYTES) /* a whole slot is one move, and no call */
        memcpy(cursor->key, entry.key.bytes, SLOT_KEY_BYTES);
    else
        memcpy(cursor->key, entry.key.bytes, entry.key.length);
    cursor->value = entry.value;
    cursor->length = place->key_length = entry.key.length;
    place->side = ON_KEY;
    place->position = position;
    return SH_OK;
}

static sh_status move_from_root(sh_txn *txn, sh_cursor *cursor, enum direction direction)
{
    struct place *place = place_of(cursor);
    struct path path;
    TRY(tree_open(txn, place->map, &path));
    TRY(tree_seek(&path, (struct key){cursor->key, place->key_length}, direction,
                  !key_is_ahead(place, direction)));
    place->epoch = access_epoch(txn);
    place->leaf = path.steps[0].node;
    return land(cursor, path.steps[0].position, direction);
}

/* A walk that has crossed one leaf is likely to cross the next, whose values lie anywhere. */
static void prefetch_values(const struct node *leaf)
{
    for (size_t slot = 0; slot < leaf->slots; slot++)
        access_prefetch(leaf->txn, node_refs(leaf)[slot], sizeof(uint64_t));
}

static ALWAYS_INLINE sh_status move(sh_txn *txn, sh_cursor *cursor, enum direction direction)
{
    TRY(access_check(txn));
    if (UNLIKELY(!cursor))
        return FAIL(SH_INVALID, "the cursor is NULL");
    const struct place *place = place_of(cursor);
    if (UNLIKELY(place->owner != owner_mark(txn) || place->key_length > SH_KEY_MAX_BYTES))
        return FAIL(SH_INVALID, "the cursor was not positioned by this transaction; call "
                                "sh_map_first, sh_map_last or sh_map_seek");
    if (LIKELY(place->side == ON_KEY && place->epoch == access_epoch(txn))) {
        size_t position = direction == FORWARD ? place->position + 1 : place->position - 1;
        if (LIKELY(position < node_count(&place->leaf)))
            return land(cursor, position, direction);
    }
    bool leaves_leaf = place->epoch == access_epoch(txn);
    TRY(move_from_root(txn, cursor, direction));
    if (leaves_leaf)
        prefetch_values(&place->leaf);
    return SH_OK;
}

/* Puts the cursor beside a key, which may be its own, and moves it across. */
static sh_status start(sh_txn *txn, sh_ref map, const void *bytes, size_t length, sh_cursor *cursor,
                       enum direction direction)
{
    struct key key;
    TRY(access_check(txn));
    if (!cursor)
        return FAIL(SH_INVALID, "the cursor is NULL");
    TRY(key_from_caller(bytes, length, &key));
    memmove(cursor->key, key.bytes, key.length);
    *place_of(cursor) = (struct place){
        .owner = owner_mark(txn),
        .map = map,
        .key_length = key.length,
        .side = direction == FORWARD ? BEFORE_KEY : AFTER_KEY,
    };
    return move_from_root(txn, cursor, direction);
}

static inline sh_status conclude_move(sh_txn *txn, sh_status status, sh_cursor *cursor,
                                      enum direction direction)
{
    if (status == SH_OK || !cursor)
        return conclude(txn, status);
    cursor->value = SH_NULL;
    cursor->length = 0;
    struct place *place = place_of(cursor);
    if (status != SH_NOT_FOUND)
        *place = (struct place){0};
    else if (place->side == ON_KEY)
        place->side = direction == FORWARD ? AFTER_KEY : BEFORE_KEY;
    return conclude(txn, status);
}

sh_status sh_map_seek(sh_txn *txn, sh_ref map, const void *key, size_t length, sh_cursor *cursor)
{
    return conclude_move(txn, start(txn, map, key, length, cursor, FORWARD), cursor, FORWARD);
}

sh_status sh_map_first(sh_txn *txn, sh_ref map, sh_cursor *cursor)
{
    return conclude_move(txn, start(txn, map, "", 0, cursor, FORWARD), cursor, FORWARD);
}

sh_status sh_map_last(sh_txn *txn, sh_ref map, sh_cursor *cursor)
{
    unsigned char greatest[SH_KEY_MAX_BYTES];
    memset(greatest, UINT8_MAX, sizeof greatest);
    sh_status status = start(txn, map, greatest, sizeof greatest, cursor, BACKWARD);
    return conclude_move(txn, status, cursor, BACKWARD);
}

sh_status sh_map_next(sh_txn *txn, sh_cursor *cursor)
{
    return conclude_move(txn, move(txn, cursor, FORWARD), cursor, FORWARD);
}

sh_status sh_map_previous(sh_txn *txn, sh_cursor *cursor)
{
    return conclude_move(txn, move(txn, cursor, BACKWARD), cursor, BACKWARD);
}
