/* The program's calls that make and change objects. They refuse the library's own types, which the
 * calls of txn/access.h accept. The calls that read need no such check, and are in txn/read.c. */
#include "base/bits.h"
#include "txn/resolve.h"

/* A program's write would damage a map, a vector or a root, whichever description it came with. The
 * call that follows fails as any does in a doomed transaction. */
static void doom_if_internal(sh_txn *txn, const sh_type *given)
{
    const struct type *type = NULL;
    if (!access_is_open(txn) || access_doom(txn, txn_bind(txn->txn, given, &type)) != SH_OK ||
        LIKELY(!type->is_internal))
        return;
    const char *owner = type->description.name + strlen("stableheap.");
    access_doom(txn, FAIL(SH_INVALID, "a %s is made and changed only by the sh_%.*s_ calls",
                          type->description.name, (int)strcspn(owner, "."), owner));
}

void *sh_new(sh_txn *txn, const sh_type *type, size_t count, sh_ref *ref)
{
    doom_if_internal(txn, type);
    return access_new(txn, type, count, ref);
}

void *sh_write(sh_txn *txn, const sh_type *type, sh_ref ref)
{
    doom_if_internal(txn, type);
    return access_write(txn, type, ref);
}

sh_status sh_store(sh_txn *txn, const sh_type *type, sh_ref ref, size_t first, size_t count,
                   const void *from)
{
    doom_if_internal(txn, type);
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

bool sh_is_null(sh_ref ref)
{
    return ref.bits == 0;
}
