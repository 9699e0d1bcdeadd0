/* The public calls that make a map, and that read and change it by key. */
#include "collections/tree.h"

static sh_status map_new(sh_txn *txn, sh_ref *map)
{
    TRY(access_check_writable(txn));
    if (!map)
        return FAIL(SH_INVALID, "sh_map_new: the place for the map is NULL");
    return access_new(txn, &sh_map_type, 1, map) ? SH_OK : object_failure(txn);
}

static sh_status map_put(sh_txn *txn, sh_ref map, const void *bytes, size_t length, sh_ref value)
{
    struct key key;
    struct path path;
    TRY(access_check_writable(txn));
    TRY(key_from_caller(bytes, length, &key));
    TRY(access_check_ref(txn, &value));
    TRY(tree_open(txn, map, &path));
    TRY(tree_find(&path, key, TO_WRITE));
    if (path.found)
        return node_set_value(&path.steps[0].node, path.steps[0].position, value);
    struct entry entry;
    TRY(entry_new(txn, key, value, &entry));
    return tree_insert(&path, &entry);
}

static sh_status map_get(sh_txn *txn, sh_ref map, const void *bytes, size_t length, sh_ref *value)
{
    struct key key;
    struct path path;
    TRY(access_check(txn));
    if (!value)
        return FAIL(SH_INVALID, "sh_map_get: the place for the value is NULL");
    TRY(key_from_caller(bytes, length, &key));
    TRY(tree_open(txn, map, &path));
    TRY(tree_find(&path, key, TO_READ));
    if (!path.found)
        return SH_NOT_FOUND;
    struct extent at;
    TRY(node_extent(&path.steps[0].node, path.steps[0].position, &at));
    *value = node_refs(&path.steps[0].node)[at.slot];
    return SH_OK;
}

static sh_status map_delete(sh_txn *txn, sh_ref map, const void *bytes, size_t length)
{
    struct key key;
    struct path path;
    TRY(access_check_writable(txn));
    TRY(key_from_caller(bytes, length, &key));
    TRY(tree_open(txn, map, &path));
    TRY(tree_find(&path, key, TO_WRITE));
    return path.found ? tree_remove(&path) : SH_NOT_FOUND;
}

static sh_status map_count(sh_txn *txn, sh_ref map, size_t *count)
{
    struct path path;
    TRY(access_check(txn));
    if (!count)
        return FAIL(SH_INVALID, "sh_map_count: the place for the count is NULL");
    TRY(tree_open(txn, map, &path));
    return tree_count(&path, count);
}

sh_status sh_map_new(sh_txn *txn, sh_ref *map)
{
    return end_call_with_ref(txn, map_new(txn, map), map);
}

sh_status sh_map_put(sh_txn *txn, sh_ref map, const void *key, size_t length, sh_ref value)
{
    return end_call(txn, map_put(txn, map, key, length, value));
}

sh_status sh_map_get(sh_txn *txn, sh_ref map, const void *key, size_t length, sh_ref *value)
{
    return end_call_with_ref(txn, map_get(txn, map, key, length, value), value);
}

sh_status sh_map_delete(sh_txn *txn, sh_ref map, const void *key, size_t length)
{
    return end_call(txn, map_delete(txn, map, key, length));
}

sh_status sh_map_count(sh_txn *txn, sh_ref map, size_t *count)
{
    return end_call_with_count(txn, map_count(txn, map, count), count);
}
