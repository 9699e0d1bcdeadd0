/* Commit and abort.
 *
 * A top-level commit goes from txn_commit through commit_top and finish_commit:
 *   1. deferred_apply adds to the counts of maps, and may wait for their locks.
 *   2. txn_precommit logs and applies all that is still private, and then calls log_commit, which
 *      appends the commit record.
 *   3. locker_end releases the locks.
 *   4. log_force waits until the record is on disk, sharing one sync with other commits.
 *   5. maintenance_after_commit does the collection and the checkpoint that are due, if any.
 * The commit itself needs no page written. After a crash, redo repeats its changes from the log.
 *
 * EARLY_RELEASE  Locks are released before the commit record is durable. Whoever takes one of them
 *                comes to depend on that record, and its own commit waits until the log is durable
 *                up to there. So transactions that take turns on one object still share syncs, and
 *                no commit returns before the commits that it read from are safe.
 */
#include "txn/commit.h"

#include "txn/precommit.h"
#include "txn/rollback.h"
#include "txn/table.h"

static sh_status abort_top(struct txn *txn)
{
    struct pager *pager = txn->heap->pager;
    bool prepared = txn->volatile_state.prepared;
    lsn_t end = LSN_NONE;
    txn_end_descendants(txn->nesting.top);
    access_end(txn->nesting.top);

    txn_enter_gate(txn);
    sh_status status = txn_roll_back(txn->nesting.top);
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
    access_end(txn->nesting.top);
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
    return handle->parent ? txn_abort_child(handle) : abort_top(handle->txn);
}

/* Rolls back, and returns the failure that caused it, whatever the rollback has to say. */
static sh_status abort_because(sh_txn *handle, sh_status status)
{
    char message[MESSAGE_BYTES];
    (void)snprintf(message, sizeof message, "%s", status_message());
    (void)txn_abort(handle);
    return FAIL(status, "%s", message);
}

/* Logs the commit record, and lets other transactions use this one's volatile changes and handles.
 */
static sh_status log_commit(struct txn *txn, lsn_t *end)
{
    assert(latch_is_held(LATCH_VOLATILE) ||
           (txn->volatile_state.changes.count == 0 && txn->handles.count == 0));
    TRY(sticky_check(txn->heap->pager->failure));
    TRY(log_state_end(txn->heap->pager, &txn->log_state, RECORD_COMMIT, end));
    volatile_end_changes(txn->heap->volatiles, &txn->volatile_state, 0, false);
    for (size_t i = 0; i < txn->handles.count; i++) {
        struct handle *kept = handle_find(txn->heap->volatiles, txn->handles.items[i]);
        if (kept) {
            kept->maker = NULL;
            kept->depends_on = max_u64(*end, locker_depends_on(txn->locker));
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
    access_end(txn->nesting.top);
    /* Before the locks go, so that whoever locks the heap next sees that a sync is owed. */
    if (!syncs && end != LSN_NONE)
        log_force_soon(log);
    locker_end(txn->locker, syncs ? end : LSN_NONE);
    txn_forget_objects(txn);
    atomic_store_explicit(&txn->slot.state, TXN_ENDING, memory_order_release);

    sh_status status = SH_OK;
    lsn_t needed = max_u64(end, locker_depends_on(txn->locker));
    if (syncs && needed > log_durable(log))
        status = log_force(log, needed);
    if (status == SH_OK && !(txn->flags & SH_READ_ONLY))
        /* Any logged change counts as a byte at least, so the collector knows of possible garbage.
         */
        table->owner.maintain(table->owner.context, max_u64(promoted_bytes, end != LSN_NONE));
    txn_release(txn, status == SH_OK);
    return status == SH_OK
               ? SH_OK
               : FAIL(SH_IO, "%s; the commit may or may not have happened", status_message());
}

static sh_status commit_top(struct txn *txn)
{
    lsn_t end = LSN_NONE;
    sh_status status = has_work(txn) ? txn_precommit(txn, log_commit, &end)
                                     : sticky_check(txn->heap->pager->failure);
    if (status == SH_OK)
        return finish_commit(txn, end);
    return txn->volatile_state.prepared ? leave_in_doubt(txn, status)
                                        : abort_because(txn->nesting.top, status);
}

sh_status txn_commit(sh_txn *handle)
{
    IN_PHASE(PHASE_COMMIT);
    TRY(access_check_live(handle));
    TRY(check_can_decide(handle->txn));
    sh_status status = access_status(handle);
    if (status == SH_OK && handle != handle->txn->nesting.innermost)
        status = FAIL(SH_INVALID, "the transaction cannot commit while its child is open");
    bool is_child = handle->parent != NULL;
    if (status == SH_OK)
        status = is_child ? txn_commit_child(handle) : deferred_apply(handle);
    if (status != SH_OK)
        return abort_because(handle, status);
    return is_child ? SH_OK : commit_top(handle->txn);
}
