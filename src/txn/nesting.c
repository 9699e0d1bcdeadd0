/* Begins, commits and aborts children.
 *
 * A child writes no log record of its own kind. Its updates join the top-level transaction's, so a
 * crash undoes them with the rest. Its commit only hands its before-images to its parent, and its
 * abort is ARIES's partial rollback to a savepoint.
 */
#include "txn/commit.h"
#include "txn/precommit.h"
#include "txn/rollback.h"
#include "txn/table.h"

static sh_status add_child(sh_txn *parent, sh_txn **made)
{
    struct txn *txn = parent->txn;
    if (txn->nesting.children_begun == CHILD_SERIAL_MAX)
        return FAIL(SH_INVALID, "the transaction has reached its limit of %d children",
                    CHILD_SERIAL_MAX);
    TRY(txn_check_assigned(txn));

    sh_txn *child = txn->nesting.spare_children ? txn->nesting.spare_children
                                                : region_take(&txn->table->handles);
    if (!child)
        return SH_NO_MEMORY;
    txn->nesting.spare_children = child->parent;
    /* If the parent has changed a volatile object, another thread's tracker may be logging
     * base-updates for it, which moves undo_next. The tracker does that under the volatile latch.
     */
    bool shares = txn->volatile_state.changes.count > 0;
    if (shares)
        volatile_lock(txn->heap->volatiles);
    *child = (sh_txn){.txn = txn,
                      .parent = parent,
                      .serial = ++txn->nesting.children_begun,
                      .savepoint = {.undo_next = txn->log_state.undo_next,
                                    .changes = txn->volatile_state.changes.count,
                                    .promoted = txn->volatile_state.promoted.count,
                                    .newborns = txn->nursery.objects.count,
                                    .copies = txn->workspace.copies.count,
                                    .links = txn->links.count,
                                    .handles = txn->handles.count,
                                    .locks = locker_mark(txn->locker)}};
    if (shares)
        volatile_unlock(txn->heap->volatiles);
    parent->usable_in = 0;
    txn->nesting.innermost = *made = child;
    txn->epoch++;
    access_open(child);
    return SH_OK;
}

sh_status txn_begin_child(sh_txn *parent, sh_txn **child)
{
    TRY(access_check(parent));
    return access_doom(parent, add_child(parent, child));
}

void txn_end_descendants(sh_txn *ancestor)
{
    struct txn *txn = ancestor->txn;
    while (txn->nesting.innermost != ancestor) {
        sh_txn *child = txn->nesting.innermost;
        txn->nesting.innermost = child->parent;
        access_end(child);
        before_images_free(&child->before_images);
        child->parent = txn->nesting.spare_children;
        txn->nesting.spare_children = child;
    }
    txn->epoch++;
}

sh_status txn_abort_child(sh_txn *child)
{
    struct txn *txn = child->txn;
    sh_txn *parent = child->parent;
    txn_enter_gate(txn);
    sh_status status = txn_roll_back(child);
    txn_leave_gate(txn);
    if (status == SH_OK)
        locker_release_to(txn->locker, child->savepoint.locks);
    txn_end_descendants(parent);
    access_open(parent);
    return access_doom(parent, status);
}

sh_status txn_commit_child(sh_txn *child)
{
    struct txn *txn = child->txn;
    sh_txn *parent = child->parent;
    assert(child == txn->nesting.innermost);
    /* Checked now, so that a bad reference fails the child that assigned it and not its parent. */
    TRY(txn_check_assigned(txn));
    before_images_inherit(&parent->before_images, parent->serial, &child->before_images);
    txn_end_descendants(parent);
    access_open(parent);
    return SH_OK;
}
