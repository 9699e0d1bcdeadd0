/* The phases of one collection, after its flip.
 *
 *    roots      The root directory, and the volatile area's references, are forwarded.
 *    scan       The Cheney scan: gray pages are scanned in order, which copies what they name to
 *               the top, until the scan reaches the top. The read barrier scans others out of turn.
 *    wait       A transaction from before the flip may hold any from-space reference, in its locals
 *               or its undo information. From-space stays until it ends, and whatever it hands back
 *               meanwhile is copied then, and scanned in turn.
 *    translate  A prepared transaction is not waited for. What its undo information names is
 *               copied, and the new addresses are logged in undo translation records (utr).
 *    release    From-space is closed, and removed after a checkpoint.
 *
 * FREE  From-space is removed only once the control file names a checkpoint taken after it closed.
 *       Every page that a copy or a scan wrote is then synced, every utr is durable, and redo
 *       cannot start before them.
 */
#include "gc/disk_reserve.h"
#include "gc/state.h"
#include "heap/volatile.h"

enum { ROOTS_PER_STEP = 128, PAGES_PER_SEARCH = 1024 };

void collector_reset_state(struct collector *collector)
{
    const struct space *from = collector->heap->from;
    collector->volatiles_collected = collector->traced = false;
    collector->next_entry = collector->next_handle = 0;
    collector->from_bytes = from ? from->top : 0;
    collector->debt_bytes = 0;
    collector->held = collector->releasing = false;
    collector->collecting = from != NULL;
}

static sh_status forward_handle(struct heap *heap, struct handle *handle)
{
    if (ref_kind(handle->ref) != REF_STABLE)
        return SH_OK;
    sh_status status = heap_forward(heap, &handle->ref, ACTION_WORK);
    if (status == SH_INVALID)
        handle->ref = REF_DEAD;
    return status == SH_INVALID ? SH_OK : status;
}

static sh_status forward_volatile_roots(struct collector *collector, bool *done)
{
    assert_held(LATCH_VOLATILE);
    struct volatile_area *area = collector->heap->volatiles;
    *done = false;
    /* Collect the volatile area first: a dead volatile object would otherwise keep the stable
     * objects that it refers to. If there is no memory for that, go on, and they last until the
     * next collection. */
    if (!collector->volatiles_collected && area->allocated_bytes > 0)
        (void)volatile_collect(collector);
    collector->volatiles_collected = true;

    for (unsigned i = 0; i < ROOTS_PER_STEP; i++) {
        if (collector->next_entry < area->entries.count) {
            struct entry *entry = &area->entries.items[collector->next_entry];
            if (entry->state != ENTRY_FREE)
                TRY(volatile_refresh(area, entry, ACTION_WORK));
            collector->next_entry++;
        } else if (collector->next_handle < area->handles.count) {
            TRY(forward_handle(area->heap, &area->handles.items[collector->next_handle]));
            collector->next_handle++;
        } else {
            collector->next_entry = collector->next_handle = SIZE_MAX;
            *done = true;
            break;
        }
    }
    return SH_OK;
}

static sh_status forward_roots(struct collector *collector, bool *done)
{
    struct heap *heap = collector->heap;
    *done = collector->next_handle == SIZE_MAX;
    if (*done)
        return SH_OK;
    disk_reserve_keep_promise(heap);

    sh_ref anchor = {heap->anchor};
    sh_status status = heap_forward(heap, &anchor, ACTION_WORK);
    if (status != SH_OK)
        return status == SH_INVALID ? FAIL(SH_CORRUPT, "the root directory is lost") : status;
    volatile_lock(heap->volatiles);
    status = forward_volatile_roots(collector, done);
    volatile_unlock(heap->volatiles);
    return status;
}

/* Moves scan_page on to a gray page, looking at no more than PAGES_PER_SEARCH. */
static sh_status find_gray_page(struct heap *heap, bool *all_black)
{
    assert_held(LATCH_PAGER);
    struct space *space = heap_space(heap);
    bool gray = false;
    for (unsigned i = 0; i < PAGES_PER_SEARCH && !gray; i++) {
        *all_black = heap->scan_page * PAGE_BYTES >= space->top;
        if (*all_black)
            break;
        TRY(lot_is_gray(space, heap->scan_page, &gray));
        heap->scan_page += !gray;
    }
    return SH_OK;
}

static sh_status cheney_scan_step(struct collector *collector, bool *all_black)
{
    struct heap *heap = collector->heap;
    TRY(action_begin(heap->pager, ACTION_UNLOGGED));
    sh_status status = find_gray_page(heap, all_black);
    page_t page = heap->scan_page;
    action_end(heap->pager);
    return status != SH_OK || *all_black ? status : scan_step(collector, page, ACTION_WORK);
}

/* Logs a utr of no transaction, which marks in the log that all that was reachable is copied. */
static sh_status log_traced(struct collector *collector)
{
    struct heap *heap = collector->heap;
    struct utr_body body = {LSN_NONE, heap_space(heap)->number};
    TRY(action_begin(heap->pager, ACTION_WORK));
    memcpy(action_log(heap->pager, RECORD_UTR, 0, sizeof body, NULL), &body, sizeof body);
    action_end(heap->pager);
    collector->traced = true;
    return SH_OK;
}

/* Makes from-space unreachable. If the translation, or a stale reference, has copied more, it does
 * nothing, and the Cheney scan goes on. */
static sh_status close_from_space(struct collector *collector)
{
    assert_held(LATCH_COLLECTOR);
    assert_held(LATCH_GATE);
    struct heap *heap = collector->heap;
    struct space *space = heap_space(heap);
    bool all_black = false;
    TRY(txn_table_translate_undo(collector->txns));
    TRY(action_begin(heap->pager, ACTION_UNLOGGED));
    sh_status status = find_gray_page(heap, &all_black);
    if (status == SH_OK && all_black) {
        collector->closed = heap->from;
        collector->releasing = true;
        collector->closed_table = space->table;
        heap->from = NULL;
        space->table = NULL;
        heap->promised_bytes = 0;
    }
    action_end(heap->pager);
    return status;
}

sh_status collection_advance(struct collector *collector, enum progress *progress)
{
    assert_held(LATCH_COLLECTOR);
    struct heap *heap = collector->heap;
    bool done = false;
    *progress = collector->closed ? PROGRESS_RELEASABLE : PROGRESS_NONE;
    if (!heap->from)
        return SH_OK;
    *progress = PROGRESS_WORKED;
    TRY(sticky_check(heap->pager->failure));
    TRY(forward_roots(collector, &done));
    if (done)
        TRY(cheney_scan_step(collector, &done));
    if (!done)
        return SH_OK;
    if (!collector->traced)
        TRY(log_traced(collector));

    collector->held = txn_table_has_before(collector->txns, heap_space(heap)->number);
    if (collector->held) {
        *progress = PROGRESS_HELD;
        return SH_OK;
    }
    gate_close(&heap->gate);
    sh_status status = close_from_space(collector);
    gate_open(&heap->gate);
    if (collector->closed)
        *progress = PROGRESS_RELEASABLE;
    return status;
}

sh_status collection_release(struct collector *collector)
{
    IN_PHASE(PHASE_RELEASE);
    assert_held(LATCH_COLLECTOR);
    assert(collector->closed && !collector->heap->from);
    /* Give back the disk that the flip set aside first. After the checkpoint, a recovery would no
     * longer know that there is any to give back. */
    disk_reserve_trim(collector->heap);
    TRY(checkpoint_take(collector->checkpointer));
    disk_reserve_before_removal(collector->heap);
    pager_detach(collector->closed_table, true);
    space_close(collector->closed, true);
    collector->closed = NULL;
    collector->closed_table = NULL;
    disk_reserve_after_removal(collector->heap);
    collector_reset_state(collector);
    return SH_OK;
}
