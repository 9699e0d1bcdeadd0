/* The first phase of a two-phase commit.
 *
 * PREPARED  Once its prepare record is durable, the log holds all that a transaction needs: its
 *           changes, what they reach, its name and every lock. It holds no reference or pointer, so
 *           it delays no collection.
 */
#include "txn/commit.h"
#include "txn/precommit.h"
#include "txn/rollback.h"
#include "txn/table.h"

enum { LOCKS_PER_RECORD = PIECE_BYTES / sizeof(struct logged_lock) };

struct lock_writer {
    struct txn *txn;
    lsn_t last;
    size_t count; /* in the piece */
};

static sh_status claim_name(struct txn *txn, const char *name)
{
    if (!name[0])
        return FAIL(SH_INVALID, "the name of a prepared transaction is empty");
    mutex_lock(&txn->table->mutex);
    struct txn **named = txn_table_named(txn->table, name);
    bool taken = *named != NULL;
    if (!taken) {
        memcpy(txn->slot.name, name, strlen(name) + 1);
        txn->slot.next_named = NULL;
        *named = txn;
    }
    mutex_unlock(&txn->table->mutex);
    return taken
               ? FAIL(SH_INVALID, "the name \"%s\" is in use by another prepared transaction", name)
               : SH_OK;
}

static sh_status write_locks(struct lock_writer *writer)
{
    struct txn *txn = writer->txn;
    struct pager *pager = txn->heap->pager;
    size_t list_bytes = writer->count * sizeof(struct logged_lock);
    lsn_t lsn;
    TRY(action_begin(pager, ACTION_WORK));
    struct prepare_locks_body *body =
        action_log(pager, RECORD_PREPARE_LOCKS, txn->log_state.id, sizeof *body + list_bytes, &lsn);
    body->previous = writer->last;
    memcpy(body + 1, txn->piece, list_bytes);
    log_state_extend(pager, &txn->log_state, lsn, 0);
    action_end(pager);
    writer->last = lsn;
    writer->count = 0;
    return SH_OK;
}

static sh_status gather_lock(lock_key_t key, enum lock_mode mode, void *context)
{
    struct lock_writer *writer = context;
    struct logged_lock lock = {key, mode};
    memcpy(writer->txn->piece + writer->count++ * sizeof lock, &lock, sizeof lock);
    return writer->count == LOCKS_PER_RECORD ? write_locks(writer) : SH_OK;
}

static sh_status log_prepare(struct txn *txn, lsn_t *end)
{
    assert(latch_is_held(LATCH_VOLATILE) || txn->volatile_state.changes.count == 0);
    struct pager *pager = txn->heap->pager;
    struct lock_writer writer = {txn, LSN_NONE, 0};
    TRY(locker_visit(txn->locker, gather_lock, &writer));
    if (writer.count > 0)
        TRY(write_locks(&writer));

    size_t length = strlen(txn->slot.name);
    TRY(action_begin(pager, ACTION_WORK));
    struct prepare_body *body = action_log(pager, RECORD_PREPARE, txn->log_state.id,
                                           sizeof *body + length, &txn->log_state.prepare);
    *body = (struct prepare_body){writer.last, clock_wall()};
    memcpy(body + 1, txn->slot.name, length);
    log_state_extend(pager, &txn->log_state, txn->log_state.prepare, 0);
    *end = log_next(pager->log);
    action_end(pager);
    txn->volatile_state.prepared = true;
    return SH_OK;
}

static sh_status prepare(sh_txn *handle, const char *given_name)
{
    IN_PHASE(PHASE_COMMIT);
    struct txn *txn = handle->txn;
    char name[NAME_MAX_BYTES + 1];
    TRY(name_take("prepared transaction", given_name, name));
    if (handle->parent)
        return FAIL(SH_INVALID, "a child cannot be prepared, only a top-level transaction");
    TRY(heap_check_writable(txn->heap));
    TRY(txn_ready_rollback(txn));
    TRY(deferred_apply(handle));
    TRY(claim_name(txn, name));

    lsn_t end = LSN_NONE;
    TRY(txn_precommit(txn, log_prepare, &end));

    uint64_t promoted_bytes = txn->tracker.promoted_bytes;
    handle->usable_in = 0;
    locker_set_name(txn->locker, txn->slot.name);
    txn_forget_objects(txn);
    txn_set_state(txn, TXN_PREPARED);
    TRY(log_force(txn->heap->pager->log, end));
    txn->table->owner.maintain(txn->table->owner.context, promoted_bytes);
    return SH_OK;
}

sh_status txn_prepare(sh_txn *handle, const char *name)
{
    TRY(access_check(handle));
    return access_doom(handle, prepare(handle, name));
}

sh_status txn_resume(struct txn_table *table, const char *given_name, sh_txn **handle)
{
    char name[NAME_MAX_BYTES + 1];
    TRY(name_take("prepared transaction", given_name, name));
    mutex_lock(&table->mutex);
    struct txn *txn = *txn_table_named(table, name);
    bool in_doubt = txn && txn->slot.state == TXN_IN_DOUBT;
    if (in_doubt)
        txn->slot.state = TXN_PREPARED;
    mutex_unlock(&table->mutex);
    if (!txn)
        return FAIL(SH_NOT_FOUND, "no prepared transaction is named \"%s\"", name);
    if (!in_doubt)
        return FAIL(SH_BUSY, "the handle of prepared transaction \"%s\" is still held", name);
    txn->nesting.top->ended = false;
    *handle = txn->nesting.top;
    return SH_OK;
}

sh_status txn_list_prepared(struct txn_table *table, struct name_list *names)
{
    sh_status status = SH_OK;
    mutex_lock(&table->mutex);
    for (size_t slot = 0; slot < table->slot_count && status == SH_OK; slot++) {
        const struct txn *txn = table->slots[slot];
        if (txn->slot.state == TXN_PREPARED || txn->slot.state == TXN_IN_DOUBT)
            status = name_list_add(names, txn->slot.name);
    }
    mutex_unlock(&table->mutex);
    return status;
}

static sh_status take_lock_again(struct txn *txn, struct logged_lock lock)
{
    if (lock.mode == LOCK_HEAP_SHARED || lock.mode == LOCK_HEAP_EXCLUSIVE)
        return lock_heap(txn->locker, lock.mode == LOCK_HEAP_EXCLUSIVE);
    if (lock.key == 0 || lock.key >= 2 * LOCK_KEY_ROOTS)
        return FAIL(SH_CORRUPT, "prepared transaction \"%s\" has a lock on nothing",
                    txn->slot.name);
    /* The id of a volatile object is in no other record, and must not be given out again. */
    if (lock.key < LOCK_KEY_ROOTS)
        txn->heap->next_id = max_u64(txn->heap->next_id, lock.key + 1);
    return lock.mode == LOCK_WRITE ? lock_write(txn->locker, lock.key)
                                   : lock_read(txn->locker, lock.key);
}

sh_status txn_restore_prepared(struct txn *txn)
{
    struct record record;
    TRY(txn_read_record(txn, txn->log_state.prepare, RECORD_PREPARE, &record));
    const struct prepare_body *body = record.body;
    size_t length = min_u64(record.body_bytes - sizeof *body, NAME_MAX_BYTES);
    char name[NAME_MAX_BYTES + 1] = "";
    if (claim_name(txn, memcpy(name, RECORD_TAIL(body), length)) != SH_OK)
        return FAIL(SH_CORRUPT, "the log is damaged: %s", status_message());

    for (lsn_t lsn = body->locks; lsn != LSN_NONE;) {
        TRY(txn_read_record(txn, lsn, RECORD_PREPARE_LOCKS, &record));
        const struct prepare_locks_body *list = record.body;
        const struct logged_lock *locks = RECORD_TAIL(list);
        for (size_t i = 0; i < (record.body_bytes - sizeof *list) / sizeof *locks; i++)
            TRY(take_lock_again(txn, locks[i]));
        lsn = list->previous;
    }
    locker_set_name(txn->locker, txn->slot.name);
    txn->volatile_state.prepared = true;
    txn_set_state(txn, TXN_IN_DOUBT);
    return SH_OK;
}
