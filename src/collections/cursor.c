/* The public calls that walk a map in order.
 *
 * CURSOR_BY_KEY    A cursor's position is a key, so it survives any change to the map. The leaf
 *                  that it remembers is only a short cut, taken while the transaction has changed
 *                  nothing.
 * CURSOR_ADVANCES  Each entry lies strictly beyond the one before, so a walk ends even if the map
 *                  is damaged.
 */
#include "collections/tree.h"

/* Where a cursor is with respect to its key. After SH_NOT_FOUND it is just before or after it. */
enum side { BEFORE_KEY = -1, ON_KEY, AFTER_KEY };

/* Lives in sh_cursor's internal words. */
struct __attribute__((may_alias)) cursor_state {
    uint64_t owner;
    sh_ref map;
    size_t key_length;
    enum side side;
    uint64_t epoch; /* this and the members below are valid only ON_KEY */
    struct node leaf;
    size_t position;
};

_Static_assert(sizeof(struct cursor_state) <= sizeof(((sh_cursor *)0)->internal),
               "the state must fit");

static struct cursor_state *state_of(sh_cursor *cursor)
{
    return (struct cursor_state *)cursor->internal;
}

/* Identifies the transaction, so that a cursor that another one positioned is refused. */
static uint64_t owner_tag(const sh_txn *txn)
{
    return scatter((uintptr_t)txn ^ access_serial(txn));
}

/* Whether the entry with the cursor's own key is still ahead of it. */
static bool key_is_ahead(const struct cursor_state *state, enum direction direction)
{
    return state->side == (direction == FORWARD ? BEFORE_KEY : AFTER_KEY);
}

/* Puts the cursor on an entry of its leaf, and copies out the key and the value. */
static ALWAYS_INLINE sh_status move_to_entry(sh_cursor *cursor, size_t position,
                                             enum direction direction)
{
    struct cursor_state *state = state_of(cursor);
    struct entry entry;
    TRY(node_entry(&state->leaf, position, &entry));
    struct key from = {cursor->key, state->key_length};
    int order = key_order(entry.key, from, key_shared_bytes(entry.key, from));
    if (UNLIKELY((direction == FORWARD ? order : -order) <= 0) &&
        (order != 0 || !key_is_ahead(state, direction)))
        return DAMAGED("a map's keys are out of order");

    if (entry.key.length <= SLOT_KEY_BYTES) /* a fixed size needs no call of memcpy */
        memcpy(cursor->key, entry.key.bytes, SLOT_KEY_BYTES);
    else
        memcpy(cursor->key, entry.key.bytes, entry.key.length);
    cursor->value = entry.value;
    cursor->length = state->key_length = entry.key.length;
    state->side = ON_KEY;
    state->position = position;
    return SH_OK;
}

static sh_status move_from_root(sh_txn *txn, sh_cursor *cursor, enum direction direction)
{
    struct cursor_state *state = state_of(cursor);
    struct path path;
    TRY(tree_open(txn, state->map, &path));
    TRY(tree_seek(&path, (struct key){cursor->key, state->key_length}, direction,
                  !key_is_ahead(state, direction)));
    state->epoch = access_epoch(txn);
    state->leaf = path.steps[0].node;
    return move_to_entry(cursor, path.steps[0].position, direction);
}

/* A walk that has finished one leaf is likely to read all of the next, whose values are
 * scattered. */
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
    const struct cursor_state *state = state_of(cursor);
    if (UNLIKELY(state->owner != owner_tag(txn) || state->key_length > SH_KEY_MAX_BYTES))
        return FAIL(SH_INVALID, "the cursor was not positioned by this transaction; call "
                                "sh_map_first, sh_map_last or sh_map_seek");
    if (LIKELY(state->side == ON_KEY && state->epoch == access_epoch(txn))) {
        size_t position = direction == FORWARD ? state->position + 1 : state->position - 1;
        if (LIKELY(position < node_count(&state->leaf)))
            return move_to_entry(cursor, position, direction);
    }
    bool leaves_leaf = state->epoch == access_epoch(txn);
    TRY(move_from_root(txn, cursor, direction));
    if (leaves_leaf)
        prefetch_values(&state->leaf);
    return SH_OK;
}

/* Puts the cursor just short of a key, and moves it once. bytes may point into the cursor. */
static sh_status start_at_key(sh_txn *txn, sh_ref map, const void *bytes, size_t length,
                              sh_cursor *cursor, enum direction direction)
{
    struct key key;
    TRY(access_check(txn));
    if (!cursor)
        return FAIL(SH_INVALID, "the cursor is NULL");
    TRY(key_from_caller(bytes, length, &key));
    memmove(cursor->key, key.bytes, key.length);
    *state_of(cursor) = (struct cursor_state){
        .owner = owner_tag(txn),
        .map = map,
        .key_length = key.length,
        .side = direction == FORWARD ? BEFORE_KEY : AFTER_KEY,
    };
    return move_from_root(txn, cursor, direction);
}

static inline sh_status end_move(sh_txn *txn, sh_status status, sh_cursor *cursor,
                                 enum direction direction)
{
    if (status == SH_OK || !cursor)
        return end_call(txn, status);
    cursor->value = SH_NULL;
    cursor->length = 0;
    struct cursor_state *state = state_of(cursor);
    if (status != SH_NOT_FOUND)
        *state = (struct cursor_state){0};
    else if (state->side == ON_KEY)
        state->side = direction == FORWARD ? AFTER_KEY : BEFORE_KEY;
    return end_call(txn, status);
}

sh_status sh_map_seek(sh_txn *txn, sh_ref map, const void *key, size_t length, sh_cursor *cursor)
{
    return end_move(txn, start_at_key(txn, map, key, length, cursor, FORWARD), cursor, FORWARD);
}

sh_status sh_map_first(sh_txn *txn, sh_ref map, sh_cursor *cursor)
{
    return end_move(txn, start_at_key(txn, map, "", 0, cursor, FORWARD), cursor, FORWARD);
}

sh_status sh_map_last(sh_txn *txn, sh_ref map, sh_cursor *cursor)
{
    unsigned char greatest[SH_KEY_MAX_BYTES];
    memset(greatest, UINT8_MAX, sizeof greatest);
    sh_status status = start_at_key(txn, map, greatest, sizeof greatest, cursor, BACKWARD);
    return end_move(txn, status, cursor, BACKWARD);
}

sh_status sh_map_next(sh_txn *txn, sh_cursor *cursor)
{
    return end_move(txn, move(txn, cursor, FORWARD), cursor, FORWARD);
}

sh_status sh_map_previous(sh_txn *txn, sh_cursor *cursor)
{
    return end_move(txn, move(txn, cursor, BACKWARD), cursor, BACKWARD);
}
