/* The calls on objects, roots and handles. */
#include "base/bits.h"
#include "txn/access.h"
#include "txn/keep.h"
#include "txn/roots.h"

/* These two types are public only for sh_is_type, and a program's write would damage a collection.
 * The call that follows fails as any does in a doomed transaction. */
static void doom_if_collection(sh_txn *txn, const sh_type *type)
{
    if (UNLIKELY(type == &sh_map_type || type == &sh_vector_type) && access_check(txn) == SH_OK)
        access_doom(txn, FAIL(SH_INVALID, "a %s is made and changed only by the sh_%s_ calls",
                              type->name, type == &sh_map_type ? "map" : "vector"));
}

void *sh_new(sh_txn *txn, const sh_type *type, size_t count, sh_ref *ref)
{
    doom_if_collection(txn, type);
    return access_new(txn, type, count, ref);
}

const void *sh_read(sh_txn *txn, const sh_type *type, sh_ref ref)
{
    return access_read(txn, type, ref);
}

void *sh_write(sh_txn *txn, const sh_type *type, sh_ref ref)
{
    doom_if_collection(txn, type);
    return access_write(txn, type, ref);
}

sh_status sh_load(sh_txn *txn, const sh_type *type, sh_ref ref, size_t first, size_t count,
                  void *to)
{
    return access_load(txn, type, ref, first, count, to);
}

sh_status sh_store(sh_txn *txn, const sh_type *type, sh_ref ref, size_t first, size_t count,
                   const void *from)
{
    doom_if_collection(txn, type);
    return access_store(txn, type, ref, first, count, from);
}

sh_status sh_new_string(sh_txn *txn, const char *text, sh_ref *ref)
{
    size_t size_bytes = text ? strlen(text) + 1 : 0;
    char *string = access_new(txn, &sh_string_type, size_bytes, ref);
    if (!string)
        return access_check(txn);
    if (!text) {
        *ref = SH_NULL;
        return access_doom(txn, FAIL(SH_INVALID, "the text of a string is NULL"));
    }
    memcpy(string, text, size_bytes);
    return SH_OK;
}

size_t sh_count(sh_txn *txn, sh_ref ref)
{
    return access_count(txn, ref);
}

bool sh_is_null(sh_ref ref)
{
    return ref.bits == 0;
}

bool sh_is_type(sh_txn *txn, const sh_type *type, sh_ref ref)
{
    return access_is_type(txn, type, ref);
}

bool sh_same(sh_txn *txn, sh_ref a, sh_ref b)
{
    return access_same(txn, a, b);
}

sh_status sh_root_get(sh_txn *txn, sh_area area, const char *name, sh_ref *ref)
{
    return roots_get(txn, area, name, ref);
}

sh_status sh_root_set(sh_txn *txn, sh_area area, const char *name, sh_ref ref)
{
    return roots_set(txn, area, name, ref);
}

sh_status sh_list_roots(sh_txn *txn, sh_area area, sh_name_visitor visit, void *arg)
{
    return roots_list(txn, area, visit, arg);
}

sh_status sh_handle_new(sh_txn *txn, sh_ref ref, sh_handle *handle)
{
    return keep_new(txn, ref, handle);
}

sh_status sh_handle_get(sh_txn *txn, sh_handle handle, sh_ref *ref)
{
    return keep_get(txn, handle, ref);
}
