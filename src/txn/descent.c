/* Turns the references of a descent into the keys that lock/descent.c works with. */
#include "txn/descent.h"

#include "txn/resolve.h"

static ALWAYS_INLINE sh_status find_key(sh_txn *handle, const sh_type *type, sh_ref ref,
                                        lock_key_t *key)
{
    struct txn *txn = handle->txn;
    *key = 0;
    if (!txn->locks_objects || ref.bits == 0 || ref_kind(ref) == REF_NEW)
        return SH_OK;
    const uint8_t *header = txn->reads.holds_pages ? NULL
                                                   : resolve_cached(txn, heap_space(txn->heap),
                                                                    type, ref, PIN_SCRATCH, NULL);
    *key = header ? header_cell(header) : 0;
    if (LIKELY(cell_is_id(*key)))
        return SH_OK;
    struct location where;
    TRY(resolve(txn, ref, &where));
    *key = where.object.cell;
    return SH_OK;
}

sh_status descent_key(sh_txn *handle, const sh_type *type, sh_ref ref, lock_key_t *key)
{
    return find_key(handle, type, ref, key);
}

sh_status descent_begin(sh_txn *handle, const sh_type *type, sh_ref collection)
{
    lock_key_t key;
    TRY(find_key(handle, type, collection, &key));
    if (key == 0)
        return SH_OK;
    TRY(locker_begin_descent(handle->txn->locker, key));
    return lock_pass(handle->txn->locker, key);
}

sh_status descent_visit(sh_txn *handle, const sh_type *type, sh_ref part, enum visit_mode mode)
{
    struct locker *locker = handle->txn->locker;
    lock_key_t key;
    TRY(find_key(handle, type, part, &key));
    if (key == 0)
        return SH_OK;
    if (mode == VISIT_PASS)
        return lock_pass(locker, key);
    if (mode == VISIT_RESTRUCTURE)
        return lock_try_to_restructure(locker, key);
    return lock_try(locker, key, mode == VISIT_WRITE ? LOCK_WRITE : LOCK_READ);
}

sh_status descent_wait(sh_txn *handle)
{
    return locker_await_refused(handle->txn->locker);
}

void descent_end(sh_txn *handle)
{
    if (handle->txn->locks_objects)
        locker_end_descent(handle->txn->locker);
}

struct lock_mark descent_mark(const sh_txn *handle)
{
    return locker_mark(handle->txn->locker);
}

void descent_retract(sh_txn *handle, struct lock_mark mark)
{
    locker_retract_to(handle->txn->locker, mark);
}

sh_status descent_lock_collection(sh_txn *handle, const sh_type *type, sh_ref collection)
{
    lock_key_t key;
    TRY(find_key(handle, type, collection, &key));
    return key == 0 ? SH_OK : lock_to_restructure(handle->txn->locker, key);
}

sh_status descent_is_locked(sh_txn *handle, const sh_type *type, sh_ref part, bool *locked)
{
    lock_key_t key;
    TRY(find_key(handle, type, part, &key));
    *locked = key == 0 || locker_can_read(handle->txn->locker, key);
    return SH_OK;
}

sh_status descent_is_in_doubt(sh_txn *handle, const sh_type *type, sh_ref part, bool *in_doubt)
{
    lock_key_t key;
    TRY(find_key(handle, type, part, &key));
    *in_doubt = key != 0 && lock_is_held_by_prepared(handle->txn->locker, key);
    return SH_OK;
}
