/* The calls that begin and end transactions. */
#include "api/engine.h"
#include "log/background.h"
#include "txn/commit.h"

static sh_status clear_handle(sh_txn **txn)
{
    if (!txn)
        return FAIL(SH_INVALID, "the place for the transaction is NULL");
    *txn = NULL;
    return SH_OK;
}

static sh_status begin(sh_heap *heap, unsigned flags, uint64_t age, sh_txn **txn)
{
    TRY(engine_add_txn(heap));
    sh_status status = txn_begin(heap->txns, flags, age, txn);
    if (UNLIKELY(status != SH_OK)) {
        collector_txn_ended(heap->collector, TXN_IS_OLD); /* it may have waited through a flip */
        engine_remove_txn(heap);
    }
    return status;
}

/* Commits or aborts through a handle that is live, on a heap that cannot close meanwhile. */
static sh_status end_live(sh_txn *txn, sh_status (*how)(sh_txn *))
{
    sh_heap *heap = txn->txn->table->owner.context;
    exit_count_caller();
    log_sync_if_due(heap->log);
    access_before_unlock();
    if (txn->parent || access_is_prepared(txn))
        return how(txn);
    uint64_t mark = collector_mark_txn(heap->collector, txn->txn->slot.began_in_space);
    sh_status status = how(txn);
    collector_txn_ended(heap->collector, mark);
    engine_remove_txn(heap);
    return status;
}

/* A usable handle keeps sh_close away. One that is prepared, or has ended, does not. */
static sh_status end(sh_txn *txn, sh_status (*how)(sh_txn *))
{
    if (access_is_open(txn))
        return end_live(txn, how);
    void *heap;
    TRY(access_find_owner(txn, &heap));
    IN_CALL(heap);
    TRY(access_check_live(txn));
    return end_live(txn, how);
}

sh_status sh_begin(sh_heap *heap, unsigned flags, sh_txn **txn)
{
    TRY(clear_handle(txn));
    return begin(heap, flags, 0, txn);
}

sh_status sh_commit(sh_txn *txn)
{
    return end(txn, txn_commit);
}

sh_status sh_abort(sh_txn *txn)
{
    return end(txn, txn_abort);
}

sh_status sh_txn_status(const sh_txn *txn)
{
    TRY(access_check_live(txn));
    access_sync_if_due(txn);
    return access_status(txn);
}

/* failure is the transaction's own, as opposed to what the body chose to return. */
static sh_status run_once(sh_txn *txn, sh_status (*body)(sh_txn *, void *), void *arg,
                          sh_status *failure)
{
    txn_id_t id = txn->txn->log_state.id;
    unsigned messages = status_message_count();
    sh_status result = body(txn, arg);
    TRY(access_check_live(txn));
    if (txn->txn->log_state.id != id)
        return FAIL(SH_INVALID, "the body of sh_transact ended its transaction");
    *failure = txn->status;
    if (result == SH_OK || *failure != SH_OK)
        return end(txn, txn_commit);
    TRY(end(txn, txn_abort));
    /* A body may pass on the failure of a child or of another call, whose message says more. */
    if (status_message_count() != messages)
        return result;
    return FAIL(result, "the body of sh_transact returned: %s", sh_strerror(result));
}

/* The body cannot be cancelled either, since nobody else has the handle to end its transaction. */
sh_status sh_transact(sh_heap *heap, unsigned flags, sh_status (*body)(sh_txn *, void *), void *arg)
{
    DEFER_CANCEL;
    TRY(engine_check(heap));
    if (!body)
        return FAIL(SH_INVALID, "the body of sh_transact is NULL");
    sh_status status;
    sh_status failure;
    uint64_t age = 0;
    do {
        sh_txn *txn;
        status = failure = begin(heap, flags, age, &txn);
        if (status == SH_OK) {
            age = txn->txn->slot.age;
            status = run_once(txn, body, arg, &failure);
        }
    } while (failure == SH_DEADLOCK);
    return status;
}

sh_status sh_begin_child(sh_txn *parent, sh_txn **child)
{
    TRY(access_doom(parent, clear_handle(child)));
    return txn_begin_child(parent, child);
}

sh_status sh_prepare(sh_txn *txn, const char *name)
{
    TRY(access_check(txn));
    sh_heap *heap = txn->txn->table->owner.context;
    sh_status status = txn_prepare(txn, name);
    if (access_is_prepared(txn)) {
        collector_txn_ended(heap->collector, TXN_IS_OLD);
        engine_remove_txn(heap);
    }
    return status;
}

sh_status sh_resume_prepared(sh_heap *heap, const char *name, sh_txn **txn)
{
    TRY(clear_handle(txn));
    IN_CALL(heap);
    TRY(sticky_check(&heap->failure));
    return txn_resume(heap->txns, name, txn);
}

static sh_status gather_prepared(sh_heap *heap, struct name_list *names)
{
    IN_CALL(heap);
    return txn_list_prepared(heap->txns, names);
}

/* The visitor runs outside the call, so it may close the heap. */
sh_status sh_list_prepared(sh_heap *heap, sh_name_visitor visit, void *arg)
{
    DEFER_CANCEL;
    TRY(engine_check(heap));
    if (!visit)
        return FAIL(SH_INVALID, "the visitor is NULL");
    struct name_list names = {0};
    return name_list_finish(&names, gather_prepared(heap, &names), visit, arg);
}
