/* The calls that begin and end transactions. */
#include "api/engine.h"

static sh_status clear_handle(sh_txn **txn)
{
    if (!txn)
        return FAIL(SH_INVALID, "the place for the transaction is NULL");
    *txn = NULL;
    return SH_OK;
}

sh_status sh_begin(sh_heap *heap, unsigned flags, sh_txn **txn)
{
    TRY(clear_handle(txn));
    TRY(engine_check(heap));
    return txn_begin(heap->txns, flags, 0, txn);
}

sh_status sh_commit(sh_txn *txn)
{
    return txn_commit(txn);
}

sh_status sh_abort(sh_txn *txn)
{
    return txn_abort(txn);
}

sh_status sh_txn_status(const sh_txn *txn)
{
    TRY(access_check_live(txn));
    return access_status(txn);
}

/* failure is the transaction's own, as opposed to what the body chose to return. */
static sh_status run_once(sh_txn *txn, sh_status (*body)(sh_txn *, void *), void *arg,
                          sh_status *failure)
{
    txn_id_t id = txn->txn->chain.id;
    unsigned messages = status_message_count();
    sh_status result = body(txn, arg);
    TRY(access_check_live(txn));
    if (txn->txn->chain.id != id)
        return FAIL(SH_INVALID, "the body of sh_transact ended its transaction");
    *failure = txn->status;
    if (result == SH_OK || *failure != SH_OK)
        return txn_commit(txn);
    TRY(txn_abort(txn));
    /* A body may pass on the failure of a child or of another call, whose message says more. */
    if (status_message_count() != messages)
        return result;
    return FAIL(result, "the body of sh_transact returned: %s", sh_strerror(result));
}

sh_status sh_transact(sh_heap *heap, unsigned flags, sh_status (*body)(sh_txn *, void *), void *arg)
{
    TRY(engine_check(heap));
    if (!body)
        return FAIL(SH_INVALID, "the body of sh_transact is NULL");
    sh_status status;
    sh_status failure;
    uint64_t age = 0;
    do {
        sh_txn *txn;
        status = failure = txn_begin(heap->txns, flags, age, &txn);
        if (status == SH_OK) {
            age = txn->txn->age;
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
    return txn_prepare(txn, name);
}

sh_status sh_resume_prepared(sh_heap *heap, const char *name, sh_txn **txn)
{
    TRY(clear_handle(txn));
    TRY(engine_check(heap));
    TRY(sticky_check(&heap->failure));
    return txn_resume(heap->txns, name, txn);
}

sh_status sh_list_prepared(sh_heap *heap, sh_name_visitor visit, void *arg)
{
    TRY(engine_check(heap));
    return visit ? txn_list_prepared(heap->txns, visit, arg)
                 : FAIL(SH_INVALID, "the visitor is NULL");
}
