/* Opens the objects that collections are made of, and tells a caller's mistake from damage. */
#ifndef COLLECTIONS_OBJECT_H
#define COLLECTIONS_OBJECT_H

#include "base/bits.h"
#include "txn/access.h"
#include "txn/descent.h"

enum intent { TO_READ, TO_WRITE };

#define DAMAGED(what) FAIL(SH_CORRUPT, "%s; restore the heap from a backup", what)

/* The status to return after an access call has given NULL. If that call did not doom the
 * transaction, the reference was null or the object had the wrong size, so the collection is
 * damaged. */
static inline sh_status object_failure(sh_txn *txn)
{
    TRY(access_check(txn));
    return DAMAGED("a part of a map or vector is missing or of the wrong size");
}

/* Gives an object of one element, or NULL: then return object_failure. The result may be written
 * only with TO_WRITE, which takes the write lock first so that it never has to be upgraded. */
static inline void *object_open(sh_txn *txn, const sh_type *type, sh_ref ref, enum intent intent)
{
    void *copy = intent == TO_WRITE ? access_write(txn, type, ref) : NULL;
    size_t count = 0;
    const void *object = access_read_part(txn, type, ref, &count);
    if (UNLIKELY(!object || count != 1))
        return NULL;
    return intent == TO_WRITE ? copy : (void *)object;
}

/* Runs a descent. Each time that it meets a lock, this waits for the lock and runs it again. */
static ALWAYS_INLINE sh_status descend(sh_txn *txn, sh_status (*attempt)(void *context),
                                       void *context)
{
    sh_status status = attempt(context);
    while (UNLIKELY(status == SH_BUSY)) {
        TRY(descent_wait(txn));
        status = attempt(context);
    }
    descent_end(txn);
    return status;
}

static inline bool ref_is_null(sh_ref ref)
{
    return ref.bits == 0;
}

/* Ends a public call. Any failure but SH_NOT_FOUND dooms the transaction. */
static inline sh_status end_call(sh_txn *txn, sh_status status)
{
    return LIKELY(status == SH_OK) || !txn ? status : access_doom(txn, status);
}

/* The same, for calls with a result, which is zero unless they succeed. */
static inline sh_status end_call_with_ref(sh_txn *txn, sh_status status, sh_ref *result)
{
    if (status != SH_OK && result)
        *result = SH_NULL;
    return end_call(txn, status);
}

static inline sh_status end_call_with_count(sh_txn *txn, sh_status status, size_t *result)
{
    if (status != SH_OK && result)
        *result = 0;
    return end_call(txn, status);
}

#endif
