/* Fuzzy checkpoints. A checkpoint logs a record of the heap's global values, logs the types and the
 * unfinished transactions again, flushes the pages that were dirty at its record, and then points
 * the control file at that record. Each part is a short action, so other threads go on working.
 *
 * START         The control file names a checkpoint only once every page that was dirty at it has
 *               been synced and all its records are durable. So analysis and redo both start there,
 *               and only undo reads further back.
 * FILES_LINKED  The control file names it only if the heap's files are still in their directory. So
 *               no checkpoint succeeds, and no log is freed, on the strength of writes to a file
 *               that has been removed or replaced.
 */
#include "checkpoint/checkpoint.h"

enum { FILES = 3, BEHIND_FACTOR = 3, BEHIND_MIN_BYTES = 256 * KIB, WORTH_FREEING_BYTES = 64 * KIB };

void checkpointer_init(struct checkpointer *checkpointer, struct txn_table *txns)
{
    checkpointer->heap = txns->heap;
    checkpointer->txns = txns;
    checkpointer->options = txns->options;
    mutex_init(&checkpointer->mutex, LATCH_CHECKPOINT);
}

void checkpointer_destroy(struct checkpointer *checkpointer)
{
    if (checkpointer->heap)
        mutex_destroy(&checkpointer->mutex);
}

/* Asks the pager to wake the maintenance thread when the next checkpoint is due by bytes. */
static void set_alarm(struct checkpointer *checkpointer)
{
    uint64_t work_bytes = min_u64(checkpointer->options->checkpoint_bytes, INT64_MAX);
    pager_set_alarm(checkpointer->heap->pager, checkpointer->work_at + work_bytes);
}

void checkpointer_start(struct checkpointer *checkpointer, bool is_quiet)
{
    struct pager *pager = checkpointer->heap->pager;
    checkpointer->kept_from = log_first(pager->log);
    checkpointer->quiet_at = is_quiet ? log_end(pager->log) : LSN_NONE;
    checkpointer->work_at = log_checkpoint(pager->log);
    checkpointer->finished_at = clock_now();
    checkpointer->count = 0;
    set_alarm(checkpointer);
}

static void list_files(struct heap *heap, struct paged_file *files[FILES])
{
    assert_held(LATCH_PAGER);
    files[0] = heap_space(heap)->pages;
    files[1] = heap->from ? heap->from->pages : NULL;
    files[2] = heap_space(heap)->table;
}

static sh_status check_files(struct pager *pager, struct paged_file *const files[FILES])
{
    TRY(log_check_files(pager->log));
    return pager_check_files(pager, files, FILES);
}

static sh_status log_beginning(struct checkpointer *checkpointer, struct paged_file *files[FILES],
                               lsn_t *lsn, uint64_t *work)
{
    struct heap *heap = checkpointer->heap;
    TRY(action_begin(heap->pager, ACTION_UPKEEP));
    const struct space *space = heap_space(heap);
    list_files(heap, files);
    *work = pager_work(heap->pager);

    struct checkpoint_body *body = action_log(heap->pager, RECORD_CHECKPOINT, 0, sizeof *body, lsn);
    *body = (struct checkpoint_body){.wall_nanos = clock_wall(),
                                     .next_txn = checkpointer->txns->next_id,
                                     .next_id = heap->next_id,
                                     .anchor = {heap->anchor},
                                     .space = space->number,
                                     .top = space->top,
                                     .live_bytes = heap->live_bytes,
                                     .from_top = heap->from ? heap->from->top : 0,
                                     .scan_page = heap->scan_page,
                                     .flip = heap->flip,
                                     .drops_stubs = heap->drops_stubs};
    for (size_t i = 0; i < FILES; i++)
        if (files[i])
            body->files[i] = files[i]->synced;
    action_end(heap->pager);
    return SH_OK;
}

static sh_status log_types(struct heap *heap)
{
    for (type_id_t id = 1; id < heap->types.id_limit; id++) {
        const struct type *type = catalog_type(&heap->types, id);
        if (!type || !type->logged)
            continue;
        TRY(action_begin(heap->pager, ACTION_UPKEEP));
        type_log(heap->pager, RECORD_CHECKPOINT_TYPE, type);
        action_end(heap->pager);
    }
    return SH_OK;
}

/* Logs each unfinished transaction, and lowers *keep_from to the earliest record that any of them
 * needs. */
static sh_status log_txns(struct txn_table *txns, lsn_t *keep_from)
{
    struct pager *pager = txns->heap->pager;
    for (size_t slot = 0; slot < txns->slot_count; slot++) {
        const struct txn_log_state *log_state = &txns->slots[slot]->log_state;
        TRY(action_begin(pager, ACTION_UPKEEP));
        if (log_state->first != LSN_NONE) {
            struct checkpoint_txn_body *body =
                action_log(pager, RECORD_CHECKPOINT_TXN, log_state->id, sizeof *body, NULL);
            *body = (struct checkpoint_txn_body){log_state->first, log_state->undo_next,
                                                 log_state->last_utr, log_state->prepare};
            *keep_from = min_u64(*keep_from, log_state->first);
        }
        action_end(pager);
    }
    return SH_OK;
}

static sh_status take_checkpoint(struct checkpointer *checkpointer)
{
    IN_PHASE(PHASE_CHECKPOINT);
    assert_held(LATCH_CHECKPOINT);
    struct pager *pager = checkpointer->heap->pager;
    struct paged_file *files[FILES];
    lsn_t lsn;
    uint64_t work;
    TRY(log_beginning(checkpointer, files, &lsn, &work));
    lsn_t keep_from = lsn;
    TRY(log_types(checkpointer->heap));
    TRY(log_txns(checkpointer->txns, &keep_from));
    TRY(pager_flush(pager, files, FILES, lsn));

    lsn_t end = log_end(pager->log);
    TRY(log_force(pager->log, end));
    TRY(check_files(pager, files));
    assert(log_durable(pager->log) >= end); /* START */
    TRY(log_set_checkpoint(pager->log, lsn, keep_from));
    checkpointer->kept_from = keep_from;
    checkpointer->quiet_at = end;
    checkpointer->work_at = work;
    checkpointer->finished_at = clock_now();
    checkpointer->count++;
    return SH_OK;
}

static sh_status take_and_rearm(struct checkpointer *checkpointer)
{
    sh_status status = take_checkpoint(checkpointer);
    checkpointer->retry_at = status == SH_OK ? 0 : clock_now() + SECOND;
    set_alarm(checkpointer);
    return status;
}

static bool is_needed(struct checkpointer *checkpointer)
{
    return !pager_is_clean_at(checkpointer->heap->pager, checkpointer->quiet_at);
}

uint64_t checkpoint_work_since(const struct checkpointer *checkpointer)
{
    uint64_t work_at = checkpointer->work_at;
    return pager_work(checkpointer->heap->pager) - work_at;
}

sh_status checkpoint_take(struct checkpointer *checkpointer)
{
    mutex_lock(&checkpointer->mutex);
    sh_status status = take_and_rearm(checkpointer);
    mutex_unlock(&checkpointer->mutex);
    return status;
}

sh_status checkpoint_if_needed(struct checkpointer *checkpointer)
{
    mutex_lock(&checkpointer->mutex);
    sh_status status = is_needed(checkpointer) ? take_and_rearm(checkpointer) : SH_OK;
    mutex_unlock(&checkpointer->mutex);
    return status;
}

sh_status checkpoint_at_close(struct checkpointer *checkpointer)
{
    struct heap *heap = checkpointer->heap;
    struct pager *pager = heap->pager;
    struct paged_file *files[FILES];

    mutex_lock(&checkpointer->mutex);
    action_begin_bare(pager);
    list_files(heap, files);
    /* A close erases the log from before the last flip, which holds dropped data. The log learns
     * which records nobody needs only from a checkpoint of this open, so take one if there was
     * none. */
    bool has_log_to_erase = checkpointer->count == 0 && log_first(pager->log) < heap->flip;
    action_end_bare(pager);
    sh_status status = check_files(pager, files);
    if (status == SH_OK && (has_log_to_erase || is_needed(checkpointer)))
        status = take_and_rearm(checkpointer);
    mutex_unlock(&checkpointer->mutex);
    return status;
}

static nanos_t due_at(const struct checkpointer *checkpointer)
{
    nanos_t interval = min_u64(checkpointer->options->checkpoint_interval, INT64_MAX);
    return interval == 0 ? NEVER : checkpointer->finished_at + interval;
}

/* When the maintenance thread should next wake. With nothing to write it sets no timer, and the
 * pager's alarm wakes it at the next change instead. */
static nanos_t timer_or_alarm(struct checkpointer *checkpointer)
{
    assert_held(LATCH_CHECKPOINT);
    assert(!checkpointer->is_idle);
    if (!checkpointer->options->background || due_at(checkpointer) == NEVER)
        return due_at(checkpointer);
    if (!is_needed(checkpointer)) {
        pager_set_alarm(checkpointer->heap->pager, 0);
        /* Look again, since a change just before the alarm was set would not ring it. */
        checkpointer->is_idle = !is_needed(checkpointer);
        if (checkpointer->is_idle)
            return NEVER;
    }
    set_alarm(checkpointer);
    return due_at(checkpointer);
}

nanos_t checkpoint_if_due(struct checkpointer *checkpointer)
{
    mutex_lock(&checkpointer->mutex);
    nanos_t now = clock_now();
    if (checkpointer->is_idle) /* the interval runs from the first change */
        checkpointer->finished_at = now;
    checkpointer->is_idle = false;
    bool by_time = now >= due_at(checkpointer);
    bool due =
        by_time || checkpoint_work_since(checkpointer) >= checkpointer->options->checkpoint_bytes;
    nanos_t next = checkpointer->retry_at;
    if (now >= next) {
        bool taken = due && is_needed(checkpointer);
        if (taken)
            (void)take_and_rearm(checkpointer);
        else if (by_time)
            checkpointer->finished_at = now;
        /* Another may be due by the time that one ends, so after a success come back at once. */
        next = taken ? checkpointer->retry_at : timer_or_alarm(checkpointer);
    }
    mutex_unlock(&checkpointer->mutex);
    return next;
}

static bool is_far_behind(const struct checkpointer *checkpointer)
{
    return checkpoint_work_since(checkpointer) / BEHIND_FACTOR >
               max_u64(checkpointer->options->checkpoint_bytes, BEHIND_MIN_BYTES) &&
           clock_now() >= checkpointer->retry_at;
}

void checkpoint_bound_redo(struct checkpointer *checkpointer)
{
    if (checkpointer->options->read_only)
        return;
    if (!checkpointer->options->background) {
        (void)log_maintain(checkpointer->heap->pager->log);
        checkpoint_if_due(checkpointer);
    } else if (UNLIKELY(is_far_behind(checkpointer))) {
        mutex_lock(&checkpointer->mutex);
        if (is_far_behind(checkpointer))
            (void)take_and_rearm(checkpointer);
        mutex_unlock(&checkpointer->mutex);
    }
}

void checkpoint_for_room(struct checkpointer *checkpointer)
{
    mutex_lock(&checkpointer->mutex);
    lsn_t keep_from =
        txn_table_first_lsn(checkpointer->txns, log_end(checkpointer->heap->pager->log));
    if (keep_from >= checkpointer->kept_from + WORTH_FREEING_BYTES)
        (void)take_and_rearm(checkpointer);
    mutex_unlock(&checkpointer->mutex);
}
