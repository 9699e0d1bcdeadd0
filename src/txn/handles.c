/* The handles of sh_handle_new, which keep an object from one transaction to the next.
 *
 * A handle to a new object holds the new reference until its transaction publishes the object or
 * aborts. A new object has no lock, so the handle does a lock's two jobs. It keeps other
 * transactions out until the commit. And it makes whoever uses it depend on the commits that its
 * maker depended on, as EARLY_RELEASE of commit.c requires.
 */
#include "txn/table.h"

static sh_status unknown_handle(void)
{
    return FAIL(SH_INVALID, "the handle has been released, or is not of this heap");
}

/* Inside the gate, so that no flip comes between the forwarding and the store. */
static sh_status add_handle(struct txn *txn, sh_ref ref, sh_handle *kept)
{
    assert_held(LATCH_GATE);
    struct volatile_area *area = txn->heap->volatiles;
    TRY(tracker_admit(&txn->tracker, &ref));
    TRY(ARRAY_RESERVE(&txn->handles, 1));
    volatile_lock(area);
    sh_status status = handle_new(area, ref, kept);
    if (status == SH_OK)
        handle_find(area, *kept)->depends_on = locker_depends_on(txn->locker);
    if (status == SH_OK && ref_kind(ref) == REF_NEW) {
        handle_find(area, *kept)->maker = &txn->volatile_state;
        txn->handles.items[txn->handles.count++] = *kept;
    }
    volatile_unlock(area);
    return status;
}

sh_status sh_handle_new(sh_txn *txn, sh_ref ref, sh_handle *handle)
{
    if (handle)
        handle->bits = 0;
    TRY(access_check(txn));
    if (!handle)
        return access_doom(txn, FAIL(SH_INVALID, "the place for the handle is NULL"));
    txn_enter_gate(txn->txn);
    sh_status status = add_handle(txn->txn, ref, handle);
    txn_leave_gate(txn->txn);
    return access_doom(txn, status);
}

/* Under the volatile latch, so that from-space cannot close between reading the handle and
 * forwarding its reference. */
static sh_status read_handle(struct txn *txn, sh_handle kept, sh_ref *found)
{
    assert_held(LATCH_VOLATILE);
    struct volatile_area *area = txn->heap->volatiles;
    struct handle *slot = handle_find(area, kept);
    struct entry *entry;
    if (!slot)
        return unknown_handle();
    if (slot->ref.bits == REF_DEAD.bits || (slot->maker && slot->maker != &txn->volatile_state))
        return FAIL(SH_INVALID, "the transaction that made the handle's object has not committed");
    locker_depend_on(txn->locker, slot->depends_on);
    if (ref_kind(slot->ref) == REF_STABLE)
        TRY(heap_forward(txn->heap, &slot->ref, ACTION_WORK));
    else if (ref_kind(slot->ref) == REF_VOLATILE)
        TRY(volatile_touch(area, &txn->volatile_state, slot->ref, &entry));
    *found = slot->ref;
    return SH_OK;
}

sh_status sh_handle_get(sh_txn *txn, sh_handle handle, sh_ref *ref)
{
    if (ref)
        *ref = SH_NULL;
    TRY(access_check(txn));
    if (!ref)
        return access_doom(txn, FAIL(SH_INVALID, "the place for the reference is NULL"));
    volatile_lock(txn->txn->heap->volatiles);
    sh_status status = read_handle(txn->txn, handle, ref);
    volatile_unlock(txn->txn->heap->volatiles);
    return access_doom(txn, status);
}

sh_status handles_release(struct heap *heap, sh_handle kept)
{
    volatile_lock(heap->volatiles);
    struct handle *slot = handle_find(heap->volatiles, kept);
    if (slot)
        handle_free(heap->volatiles, slot);
    volatile_unlock(heap->volatiles);
    return slot || kept.bits == 0 ? SH_OK : unknown_handle();
}
