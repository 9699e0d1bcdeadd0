/* The program's handle on a transaction: whether it may be used, and its first failure.
 *
 * DOOM  The first failure is kept in the handle, which is then doomed: it refuses every call but
 *       sh_abort. So a program that forgets to check for an error cannot commit half of its work. A
 *       deadlock dooms the ancestors too, since the locks in the cycle belong to them all.
 */
#include "log/background.h"
#include "os/sanitizer.h"
#include "txn/table.h"

void access_open(sh_txn *handle)
{
    handle->ended = false;
    handle->usable_in = handle->status == SH_OK ? handle->txn->table->fork_count + 1 : 0;
}

void access_end(sh_txn *handle)
{
    handle->ended = true;
    handle->usable_in = 0;
}

static sh_status fail_null(void)
{
    return FAIL(SH_INVALID, "the transaction is NULL");
}

static sh_status fail_closed(void)
{
    return FAIL(SH_INVALID, "the transaction's heap has been closed");
}

sh_status access_check_live(const sh_txn *handle)
{
    if (!handle)
        return fail_null();
    if (handle->ended)
        return FAIL(SH_INVALID, "the transaction has already ended");
    if (!handle->txn)
        return fail_closed();
    if (handle->txn->table->fork_count != process_fork_count)
        return FAIL(SH_INVALID, "the transaction belongs to the process that forked this one");
    return SH_OK;
}

/* It follows no pointer in the handle, so it is safe while another thread closes the heap. */
sh_status access_find_owner(const sh_txn *handle, void **owner)
{
    if (!handle)
        return fail_null();
    *owner = region_owner_of(handle);
    return *owner ? SH_OK : fail_closed();
}

void access_sync_if_due(const sh_txn *handle)
{
    if (txn_owes_sync(handle->txn))
        log_sync_if_due(handle->txn->heap->pager->log);
}

sh_status access_status(const sh_txn *handle)
{
    return handle->status == SH_OK ? SH_OK : FAIL(handle->status, "%s", handle->message);
}

bool access_is_prepared(const sh_txn *handle)
{
    return handle->txn->volatile_state.prepared;
}

/* A read lock is taken without a mutex, so ThreadSanitizer would not see that what its holder does
 * follows the last writer. Every call that takes a lock passes its result through access_doom. */
static const char lock_order_token;

void access_before_unlock(void)
{
    sanitizer_release(&lock_order_token);
}

static const char WAITING_FOR_CHILD[] = "the transaction is waiting for its child to end";

static void doom_one(sh_txn *handle, sh_status status, const char *message)
{
    if (handle->status != SH_OK)
        return;
    handle->status = status;
    handle->message = message;
    handle->usable_in = 0;
}

static const char *keep_message(struct txn *txn)
{
    (void)snprintf(txn->nesting.message, MESSAGE_BYTES, "%s", status_message());
    return txn->nesting.message;
}

void access_doom_all(struct txn *txn, sh_status status)
{
    if (status == SH_OK)
        return;
    const char *message = keep_message(txn);
    for (sh_txn *handle = txn->nesting.innermost; handle; handle = handle->parent)
        doom_one(handle, status, message);
}

sh_status access_doom(sh_txn *handle, sh_status status)
{
    sanitizer_acquire(&lock_order_token);
    if (LIKELY(status == SH_OK || status == SH_NOT_FOUND))
        return status;
    if (!handle || handle->ended || !handle->txn || handle->status != SH_OK ||
        access_is_prepared(handle) || handle->txn->table->fork_count != process_fork_count)
        return status;
    /* A parent's mistake must leave the buffer to its child, which may fail too. */
    if (handle != handle->txn->nesting.innermost)
        doom_one(handle, status, WAITING_FOR_CHILD);
    else if (status == SH_DEADLOCK)
        access_doom_all(handle->txn, status);
    else
        doom_one(handle, status, keep_message(handle->txn));
    return status;
}

static sh_status refusal(sh_txn *handle)
{
    TRY(access_check_live(handle));
    TRY(access_status(handle));
    if (access_is_prepared(handle))
        return FAIL(SH_INVALID, "the transaction is prepared, so it can only commit or abort");
    return FAIL(SH_INVALID, "%s", WAITING_FOR_CHILD);
}

static __attribute__((noinline, cold)) sh_status refuse(sh_txn *handle)
{
    if (!handle || handle->usable_in != process_fork_count + 1)
        return access_doom(handle, refusal(handle));
    return access_doom(handle, sticky_check(handle->txn->reads.heap_failure));
}

sh_status access_check(sh_txn *handle)
{
    if (!access_is_open(handle))
        return refuse(handle);
    access_sync_if_due(handle);
    return SH_OK;
}

sh_status access_check_writable(sh_txn *handle)
{
    TRY(access_check(handle));
    if (handle->txn->flags & SH_READ_ONLY)
        return access_doom(handle, FAIL(SH_INVALID, "the transaction is read-only"));
    return SH_OK;
}

uint64_t access_epoch(const sh_txn *handle)
{
    return handle->txn->epoch;
}

uint64_t access_serial(const sh_txn *handle)
{
    return scatter(handle->txn->log_state.id) + handle->serial;
}

unsigned access_slot(const sh_txn *handle)
{
    return (unsigned)(handle->txn->epoch >> NEW_SERIAL_BITS);
}
