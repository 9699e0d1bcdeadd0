/* The life of a heap's handle, from sh_open to sh_close and after.
 *
 * One atomic word, users, says whether the heap is open, and counts its transactions and the calls
 * that are running. So sh_close decides in one step, and a call that races with it either comes
 * first and is waited for, or finds the heap closed.
 *
 * ZERO_IS_CLOSED  A freed handle stays mapped and reads as zero (see os/quarantine.h), and a users
 *                 word of zero means closed. Nothing is stored to a freed handle, because the
 *                 counts grow only by a compare-and-swap that expects IS_OPEN.
 */
#include "api/engine.h"
#include "log/background.h"

#include <inttypes.h>

#define ONE_CALL UINT64_C(1)
#define ONE_TXN (UINT64_C(1) << 32)
#define IS_OPEN (UINT64_C(1) << 63)

static struct quarantine heap_handles = {.item_bytes = sizeof(sh_heap)};

sh_heap *engine_allocate(void)
{
    process_watch_forks();
    exit_count_caller();
    struct handle_region region = {.quarantine = &heap_handles};
    sh_heap *heap = region_take(&region);
    if (!heap)
        return NULL;
    heap->fork_count = process_fork_count;
    maintenance_init(&heap->maintenance);
    mutex_init(&heap->lifetime.mutex, LATCH_LIFETIME);
    condition_init(&heap->lifetime.drained);
    heap->lifetime.region = region;
    heap->lifetime.users = IS_OPEN;
    return heap;
}

void engine_deallocate(sh_heap *heap)
{
    struct handle_region region = heap->lifetime.region;
    condition_destroy(&heap->lifetime.drained);
    mutex_destroy(&heap->lifetime.mutex);
    maintenance_destroy(&heap->maintenance);
    region_free(&region);
}

sh_status sh_open(const char *dir, const char *options, sh_heap **heap)
{
    DEFER_CANCEL;
    if (!heap)
        return FAIL(SH_INVALID, "sh_open needs a place for the heap, not NULL");
    *heap = NULL;
    if (!dir || !dir[0])
        return FAIL(SH_INVALID, "sh_open needs the name of a directory");
    struct options parsed;
    TRY(options_read(&parsed, options));
    return engine_open(dir, &parsed, false, heap);
}

static sh_status fail_closed(void)
{
    return FAIL(SH_INVALID, "the heap has been closed");
}

sh_status engine_check(const sh_heap *heap)
{
    if (UNLIKELY(!heap))
        return FAIL(SH_INVALID, "the heap is NULL");
    uint32_t fork_count = heap->fork_count; /* first, since a close may zero it at any moment */
    if (UNLIKELY(!(heap->lifetime.users & IS_OPEN)))
        return fail_closed();
    if (UNLIKELY(fork_count != process_fork_count))
        return FAIL(SH_INVALID, "the heap belongs to the process that forked this one");
    return SH_OK;
}

static sh_status add_user(sh_heap *heap, uint64_t user)
{
    TRY(engine_check(heap));
    exit_count_caller();
    uint64_t users = heap->lifetime.users;
    do {
        if (UNLIKELY(!(users & IS_OPEN)))
            return fail_closed();
    } while (!atomic_compare_exchange_weak(&heap->lifetime.users, &users, users + user));
    log_sync_if_due(heap->log);
    return SH_OK;
}

sh_status engine_add_txn(sh_heap *heap)
{
    return add_user(heap, ONE_TXN);
}

void engine_remove_txn(sh_heap *heap)
{
    heap->lifetime.users -= ONE_TXN;
}

sh_status engine_enter_call(sh_heap *heap, sh_heap **called)
{
    TRY(add_user(heap, ONE_CALL));
    *called = heap;
    return SH_OK;
}

/* Once sh_close is waiting, the count is lowered under the mutex. Otherwise sh_close could see zero
 * and free the heap before this thread had signalled. */
void engine_leave_call(sh_heap *const *called)
{
    if (!*called)
        return;
    struct lifetime *lifetime = &(*called)->lifetime;
    for (uint64_t users = lifetime->users; users & IS_OPEN;)
        if (atomic_compare_exchange_weak(&lifetime->users, &users, users - ONE_CALL))
            return;
    mutex_lock(&lifetime->mutex);
    lifetime->users -= ONE_CALL;
    condition_signal(&lifetime->drained);
    mutex_unlock(&lifetime->mutex);
}

static sh_status mark_closed(sh_heap *heap)
{
    IN_CALL(heap); /* so that another sh_close cannot free the path while it is printed */
    uint64_t users = heap->lifetime.users;
    do {
        uint64_t txns = (users & ~IS_OPEN) / ONE_TXN;
        if (!(users & IS_OPEN))
            return fail_closed();
        if (txns > 0)
            return FAIL(SH_BUSY, "cannot close %s: %" PRIu64 " %s open", heap->dir.path, txns,
                        txns == 1 ? "transaction is" : "transactions are");
    } while (!atomic_compare_exchange_weak(&heap->lifetime.users, &users, users & ~IS_OPEN));
    return SH_OK;
}

static void wait_for_calls(struct lifetime *lifetime)
{
    mutex_lock(&lifetime->mutex);
    while (lifetime->users > 0)
        condition_wait(&lifetime->drained, &lifetime->mutex, NEVER);
    mutex_unlock(&lifetime->mutex);
}

sh_status sh_close(sh_heap *heap)
{
    DEFER_CANCEL;
    TRY(mark_closed(heap));
    wait_for_calls(&heap->lifetime);
    /* Flush now: engine_close unregisters the flush at exit, and another thread may then exit. */
    maintenance_flush(heap);
    return engine_close(heap);
}
