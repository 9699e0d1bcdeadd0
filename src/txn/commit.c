/* How transactions and their children end.
 *
 * EARLY  Locks are released as soon as the commit record has its place in the log. Whoever takes
 *        one of them inherits that place, and its own commit waits until the log is durable there.
 *        So a hot object costs no sync of its own, and no commit returns ahead of what it read.
 */
#include "txn/txn.h"

static sh_status add_child(sh_txn *parent, sh_txn **made)
{
    struct txn *txn = parent->txn;
    if (txn->children_begun == CHILD_SERIAL_MAX)
        return FAIL(SH_INVALID, "the transaction has reached its limit of %d children",
                    CHILD_SERIAL_MAX);
    TRY(txn_check_assigned(txn));

    sh_txn *child = txn->spare_children ? txn->spare_children : region_take(&txn->table->handles);
    if (!child)
        return SH_NO_MEMORY;
    txn->spare_children = child->parent;
    /* A tracker may be chaining base-updates to the parent. */
    bool shares = txn->volatile_state.changes.count > 0;
    if (shares)
        volatile_lock(txn->heap->volatiles);
    *child = (sh_txn){.txn = txn,
                      .parent = parent,
                      .serial = ++txn->children_begun,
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
    txn->innermost = *made = child;
    txn->epoch++;
    access_open(child);
    return SH_OK;
}

sh_status txn_begin_child(sh_txn *parent, sh_txn **child)
{
    TRY(access_check(parent));
    return access_doom(parent, add_child(parent, child));
}

/* Ends the handles of a transaction's children down to, but not including, keep. */
static void pop_children(struct txn *txn, sh_txn *keep)
{
    while (txn->innermost != keep) {
        sh_txn *child = txn->innermost;
        txn->innermost = child->parent;
        access_end(child);
        before_images_free(&child->before_images);
        child->parent = txn->spare_children;
        txn->spare_children = child;
    }
    txn->epoch++;
}

static sh_status abort_child(sh_txn *child)
{
    struct txn *txn = child->txn;
    sh_txn *parent = child->parent;
    txn_enter_gate(txn);
    sh_status status = txn_roll_back(child);
    txn_leave_gate(txn);
    if (status == SH_OK)
        locker_release_to(txn->locker, child->savepoint.locks);
    pop_children(txn, parent);
    access_open(parent);
    return access_doom(parent, status);
}

static sh_status abort_top(struct txn *txn)
{
    struct pager *pager = txn->heap->pager;
    bool prepared = txn->volatile_state.prepared;
    lsn_t end = LSN_NONE;
    pop_children(txn, txn->top);
    access_end(txn->top);

    txn_enter_gate(txn);
    sh_status status = txn_roll_back(txn->top);
    if (status == SH_OK)
        status =
            sticky_keep(pager->failure, log_state_end(pager, &txn->log_state, RECORD_ABORT, &end));
    if (status != SH_OK)
        log_state_abandon(pager, &txn->log_state);
    txn_leave_gate(txn);

    locker_end(txn->locker, LSN_NONE);
    txn_forget_objects(txn);
    if (status == SH_OK && prepared)
        status = log_force(pager->log, end);
    txn_release(txn, false);
    return status;
}

/* For a prepared transaction whose outcome cannot be recorded. */
static sh_status leave_in_doubt(struct txn *txn, sh_status status)
{
    access_end(txn->top);
    txn_set_state(txn, TXN_IN_DOUBT);
    return status;
}

static sh_status check_can_decide(struct txn *txn)
{
    sh_status status = txn->volatile_state.prepared ? heap_check_writable(txn->heap) : SH_OK;
    return status == SH_OK ? SH_OK : leave_in_doubt(txn, status);
}

sh_status txn_abort(sh_txn *handle)
{
    IN_PHASE(PHASE_ABORT);
    TRY(access_check_live(handle));
    TRY(check_can_decide(handle->txn));
    return handle->parent ? abort_child(handle) : abort_top(handle->txn);
}

/* Rolls back, and returns the failure that caused it, whatever the rollback has to say. */
static sh_status abort_because(sh_txn *handle, sh_status status)
{
    char message[MESSAGE_BYTES];
    (void)snprintf(message, sizeof message, "%s", status_message());
    (void)txn_abort(handle);
    return FAIL(status, "%s", message);
}

/* Under the volatile latch, if the transaction has volatile changes or handles. */
static sh_status log_commit(struct txn *txn, lsn_t *end)
{
    TRY(sticky_check(txn->heap->pager->failure));
    TRY(log_state_end(txn->heap->pager, &txn->log_state, RECORD_COMMIT, end));
    volatile_end_changes(txn->heap->volatiles, &txn->volatile_state, 0, false);
    for (size_t i = 0; i < txn->handles.count; i++) {
        struct handle *handle = handle_find(txn->heap->volatiles, txn->handles.items[i]);
        if (handle) {
            handle->maker = NULL;
            handle->depends_on = max_u64(*end, locker_depends_on(txn->locker));
        }
    }
    return SH_OK;
}

static bool has_work(const struct txn *txn)
{
    return txn->workspace.copies.count > 0 || txn->workspace.retired.count > 0 ||
           txn->volatile_state.changes.count > 0 || txn->handles.count > 0 ||
           txn->log_state.first != LSN_NONE;
}

static sh_status finish_commit(struct txn *txn, lsn_t end)
{
    struct txn_table *table = txn->table;
    struct log *log = txn->heap->pager->log;
    bool syncs = txn->volatile_state.prepared || !(txn->flags & SH_NO_SYNC);
    uint64_t promoted_bytes = txn->tracker.promoted_bytes;
    access_end(txn->top);
    if (!syncs && end != LSN_NONE)
        log_force_soon(log); /* first, so that whoever locks the heap next sees what is owed */
    locker_end(txn->locker, syncs ? end : LSN_NONE);
    txn_forget_objects(txn);
    atomic_store_explicit(&txn->state, TXN_ENDING, memory_order_release);

    sh_status status = SH_OK;
    lsn_t needed = max_u64(end, locker_depends_on(txn->locker));
    if (syncs && needed > log_durable(log))
        status = log_force(log, needed);
    if (status == SH_OK && !(txn->flags & SH_READ_ONLY))
        table->owner.maintain(table->owner.context, max_u64(promoted_bytes, end != LSN_NONE));
    txn_release(txn, status == SH_OK);
    return status == SH_OK
               ? SH_OK
               : FAIL(SH_IO, "%s; the commit may or may not have happened", status_message());
}

static sh_status commit_top(struct txn *txn)
{
    lsn_t end = LSN_NONE;
    sh_status status;
    if (has_work(txn)) {
        txn_enter_gate(txn);
        status = txn_precommit(txn, log_commit, &end);
        txn_leave_gate(txn);
    } else {
        status = sticky_check(txn->heap->pager->failure);
    }
    if (status == SH_OK)
        return finish_commit(txn, end);
    return txn->volatile_state.prepared ? leave_in_doubt(txn, status)
                                        : abort_because(txn->top, status);
}

static sh_status commit_child(sh_txn *child)
{
    struct txn *txn = child->txn;
    sh_txn *parent = child->parent;
    /* Now, so that a bad reference dooms the child that assigned it. */
    sh_status status = txn_check_assigned(txn);
    if (status != SH_OK)
        return abort_because(child, status);
    before_images_inherit(&parent->before_images, parent->serial, &child->before_images);
    pop_children(txn, parent);
    access_open(parent);
    return SH_OK;
}

sh_status txn_commit(sh_txn *handle)
{
    IN_PHASE(PHASE_COMMIT);
    TRY(access_check_live(handle));
    TRY(check_can_decide(handle->txn));
    sh_status status = access_status(handle);
    if (status == SH_OK && handle != handle->txn->innermost)
        status = FAIL(SH_INVALID, "the transaction cannot commit while its child is open");
    if (status == SH_OK && !handle->parent)
        status = deferred_apply(handle);
    if (status != SH_OK)
        return abort_because(handle, status);
    return handle->parent ? commit_child(handle) : commit_top(handle->txn);
}
