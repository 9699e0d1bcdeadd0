/* The table of transactions: slots that are reused, so that a steady load allocates nothing. */
#include "txn/table.h"

#include "log/background.h"
#include "os/trap.h"
#include "txn/rollback.h"

static struct quarantine txn_handles = {.item_bytes = sizeof(sh_txn)};

sh_status txn_table_new(struct heap *heap, const struct options *options, struct txn_owner owner,
                        struct txn_table **table)
{
    struct txn_table *made = *table = alloc_zeroed(sizeof *made);
    if (!made)
        return SH_NO_MEMORY;
    made->heap = heap;
    made->options = options;
    made->owner = owner;
    made->handles = (struct handle_region){.quarantine = &txn_handles, .owner = owner.context};
    made->fork_count = process_fork_count;
    made->next_id = 1;
    constants_find(&made->constants);
    mutex_init(&made->mutex, LATCH_LEAF);
    return lock_table_new(options->lock_timeout, &made->locks);
}

static void txn_free(struct txn *txn)
{
    for (sh_txn *child = txn->nesting.innermost; child && child != txn->nesting.top;
         child = child->parent)
        before_images_free(&child->before_images);
    volatile_end_changes(txn->heap->volatiles, &txn->volatile_state, 0, false);
    alloc_free(txn->volatile_state.changes.items);
    alloc_free(txn->volatile_state.promoted.items);
    alloc_free(txn->links.items);
    alloc_free(txn->handles.items);
    alloc_free(txn->root_removals.items);
    alloc_free(txn->piece);
    deferred_list_free(&txn->deferred);
    workspace_destroy(&txn->workspace);
    table_free(&txn->undo.translations);
    table_free(&txn->reads.pins.held);
    tracker_destroy(&txn->tracker);
    nursery_destroy(&txn->nursery);
    log_reader_free(txn->undo.reader);
    locker_free(txn->locker);
    alloc_free(txn);
}

void txn_table_free(struct txn_table *table)
{
    if (!table)
        return;
    pins_unregister_all(table->heap->pager);
    for (size_t slot = 0; slot < table->slot_count; slot++)
        txn_free(table->slots[slot]);
    root_indexes_free(&table->root_indexes);
    region_free(&table->handles);
    lock_table_free(table->locks);
    mutex_destroy(&table->mutex);
    alloc_free(table);
}

static sh_status make_top_handles(struct txn *txn)
{
    for (size_t i = 0; i < TOP_HANDLES; i++) {
        sh_txn *handle = txn->nesting.top_handles[i] = region_take(&txn->table->handles);
        if (!handle)
            return SH_NO_MEMORY;
        *handle = (sh_txn){.txn = txn, .ended = true};
    }
    txn->nesting.top = txn->nesting.top_handles[0];
    return SH_OK;
}

static sh_status txn_make(struct txn_table *table, struct txn **made)
{
    struct txn *txn = alloc_zeroed(sizeof *txn);
    if (!txn)
        return SH_NO_MEMORY;
    txn->heap = table->heap;
    txn->table = table;
    txn->piece = alloc_bytes(2 * (size_t)PIECE_BYTES);
    if (!txn->piece || locker_new(table->locks, &txn->locker) != SH_OK ||
        make_top_handles(txn) != SH_OK) {
        txn_free(txn);
        return SH_NO_MEMORY;
    }
    txn->reads.seal_key = table->heap->seal_key;
    txn->reads.heap_failure = table->heap->pager->failure;
    txn->reads.owed_sync_time = log_owed_sync_time(table->heap->pager->log);
    txn->reads.holds_pages = table->options->barrier == BARRIER_SOFTWARE;
    txn->stress = table->options->gc_stress;
    txn->volatile_state.log_state = &txn->log_state;
    txn->workspace.nursery = &txn->nursery;
    txn->tracker = (struct tracker){.reader = {table->heap, &txn->reads.pins, ACTION_WORK},
                                    .nursery = &txn->nursery,
                                    .volatile_state = &txn->volatile_state,
                                    .piece = txn->piece + PIECE_BYTES};
    *made = txn;
    return SH_OK;
}

static sh_status fail_full(void)
{
    return FAIL(SH_INVALID, "the heap has reached its limit of %d open transactions", TXN_SLOTS);
}

static sh_status add_slot(struct txn_table *table, struct txn **txn)
{
    /* Also checked first, since the handles of a refused transaction last as long as the heap. */
    if (table->slot_count == TXN_SLOTS)
        return fail_full();
    TRY(txn_make(table, txn));
    mutex_lock(&table->mutex);
    size_t slot = table->slot_count;
    if (slot < TXN_SLOTS) {
        table->slots[slot] = *txn;
        table->slot_count = slot + 1;
    }
    mutex_unlock(&table->mutex);
    if (slot == TXN_SLOTS) {
        txn_free(*txn);
        return fail_full();
    }
    nursery_init(&(*txn)->nursery, (unsigned)slot);
    (*txn)->epoch = (uint64_t)slot << NEW_SERIAL_BITS;
    pins_register(table->heap->pager, &(*txn)->reads.pins);
    return SH_OK;
}

static sh_status take_slot(struct txn_table *table, txn_id_t id, uint64_t age, struct txn **taken)
{
    nanos_t now = clock_now();
    mutex_lock(&table->mutex);
    struct txn *txn = table->free;
    if (LIKELY(txn)) {
        table->free = txn->slot.next_free;
    } else {
        mutex_unlock(&table->mutex);
        TRY(add_slot(table, &txn));
        mutex_lock(&table->mutex);
    }
    if (id == 0) {
        id = atomic_load_explicit(&table->next_id, memory_order_relaxed);
        atomic_store_explicit(&table->next_id, id + 1, memory_order_relaxed);
    }
    atomic_store_explicit(&txn->slot.state, TXN_RUNNING, memory_order_relaxed);
    txn->slot.began = now;
    txn->slot.began_in_space = heap_space(table->heap)->number;
    mutex_unlock(&table->mutex);

    txn->log_state.id = id;
    txn->slot.age = age ? age : id;
    txn->epoch++;
    txn->nesting.top = txn->nesting.top_handles[++txn->nesting.top_turn % TOP_HANDLES];
    txn->nesting.innermost = txn->nesting.top;
    txn->nesting.top->status = SH_OK;
    locker_begin(txn->locker, id, txn->slot.age, now);
    *taken = txn;
    return SH_OK;
}

sh_status txn_begin(struct txn_table *table, unsigned flags, uint64_t age, sh_txn **handle)
{
    struct pager *pager = table->heap->pager;
    struct txn *txn;
    if (flags & ~(unsigned)(SH_READ_ONLY | SH_LOCK_HEAP | SH_NO_SYNC))
        return FAIL(SH_INVALID, "unknown transaction flags %#x", flags);
    TRY(sticky_check(pager->failure));
    if (pager_uses_traps(pager))
        trap_allow_once();

    TRY(take_slot(table, 0, age, &txn));
    txn->flags = flags;
    memset(txn->reads.next_pins, 0, sizeof txn->reads.next_pins);
    txn->locks_objects = !(flags & SH_LOCK_HEAP);
    sh_status status = txn->locks_objects ? SH_OK : lock_heap(txn->locker, !(flags & SH_READ_ONLY));
    if (status != SH_OK) {
        locker_end(txn->locker, LSN_NONE);
        txn_release(txn, false);
        return status;
    }
    /* Under a lock on the whole heap nobody else commits, so no new sync can come to be owed. */
    txn_choose_read_path(txn);
    access_open(txn->nesting.top);
    *handle = txn->nesting.top;
    return SH_OK;
}

sh_status txn_adopt(struct txn_table *table, const struct txn_log_state *log_state,
                    struct txn **txn)
{
    TRY(take_slot(table, log_state->id, 0, txn));
    (*txn)->flags = 0;
    (*txn)->log_state = *log_state;
    (*txn)->reshaped = true; /* the log is not searched, so assume that it has */
    TRY(txn_ready_rollback(*txn));
    return txn_load_translations(*txn);
}

struct txn **txn_table_named(struct txn_table *table, const char *name)
{
    assert_held(LATCH_LEAF);
    struct txn **link =
        &table->by_name[crc_extend(0, name, strlen(name)) % COUNT_OF(table->by_name)];
    while (*link && strcmp((*link)->slot.name, name) != 0)
        link = &(*link)->slot.next_named;
    return link;
}

void txn_set_state(struct txn *txn, enum txn_state state)
{
    mutex_lock(&txn->table->mutex);
    txn->slot.state = state;
    mutex_unlock(&txn->table->mutex);
}

void txn_forget_objects(struct txn *txn)
{
    if (txn->volatile_state.since != 0) {
        volatile_lock(txn->heap->volatiles);
        volatile_leave(txn->heap->volatiles, &txn->volatile_state);
        volatile_unlock(txn->heap->volatiles);
    }
    bindings_end_txn(&txn->bindings);
    pins_release(txn->heap->pager, &txn->reads.pins);
    deferred_list_clear(&txn->deferred);
    workspace_reset(&txn->workspace);
    ARRAY_CLEAR(&txn->links);
    tracker_reset(&txn->tracker);
    nursery_reset(&txn->nursery);
    txn->nesting.children_begun = 0;
}

void txn_release(struct txn *txn, bool committed)
{
    struct txn_table *table = txn->table;
    ARRAY_CLEAR(&txn->handles);
    ARRAY_CLEAR(&txn->root_removals);
    ARRAY_CLEAR(&txn->volatile_state.changes);
    ARRAY_CLEAR(&txn->volatile_state.promoted);
    table_clear(&txn->undo.translations);
    txn->undo.translated_space = 0;
    txn->volatile_state.prepared = false;
    atomic_store_explicit(&txn->reshaped, false, memory_order_relaxed);

    mutex_lock(&table->mutex);
    atomic_store_explicit(&txn->slot.state, TXN_FREE, memory_order_relaxed);
    if (txn->slot.name[0])
        *txn_table_named(table, txn->slot.name) = txn->slot.next_named;
    txn->slot.name[0] = '\0';
    txn->slot.next_free = table->free;
    table->free = txn;
    table->commits += committed;
    table->aborts += !committed;
    mutex_unlock(&table->mutex);
}

bool txn_table_has_before(struct txn_table *table, uint64_t space)
{
    bool found = false;
    mutex_lock(&table->mutex);
    for (size_t slot = 0; slot < table->slot_count && !found; slot++)
        found = table->slots[slot]->slot.state == TXN_RUNNING &&
                table->slots[slot]->slot.began_in_space < space;
    mutex_unlock(&table->mutex);
    return found;
}

bool txn_table_has_reshaped(struct txn_table *table)
{
    assert_held(LATCH_GATE);
    for (size_t slot = 0; slot < table->slot_count; slot++)
        if (table->slots[slot]->reshaped)
            return true;
    return false;
}

bool txn_table_has_writers(struct txn_table *table)
{
    assert_held(LATCH_GATE);
    for (size_t slot = 0; slot < table->slot_count; slot++) {
        const struct txn_log_state *log_state = &table->slots[slot]->log_state;
        if (log_state->first != LSN_NONE && log_state->prepare == LSN_NONE)
            return true;
    }
    return false;
}

lsn_t txn_table_first_lsn(struct txn_table *table, lsn_t limit)
{
    action_begin_bare(table->heap->pager);
    for (size_t slot = 0; slot < table->slot_count; slot++)
        if (table->slots[slot]->log_state.first != LSN_NONE)
            limit = min_u64(limit, table->slots[slot]->log_state.first);
    action_end_bare(table->heap->pager);
    return limit;
}

struct txn_stats txn_table_stats(struct txn_table *table)
{
    lsn_t end = log_end(table->heap->pager->log);
    struct txn_stats stats = {.log_held_bytes = end - txn_table_first_lsn(table, end)};
    mutex_lock(&table->mutex);
    nanos_t now = clock_now();
    stats.commits = table->commits;
    stats.aborts = table->aborts;
    for (size_t slot = 0; slot < table->slot_count; slot++) {
        const struct txn *txn = table->slots[slot];
        stats.open += txn->slot.state == TXN_RUNNING || txn->slot.state == TXN_ENDING;
        stats.prepared += txn->slot.state == TXN_PREPARED || txn->slot.state == TXN_IN_DOUBT;
        if (txn->slot.state != TXN_FREE)
            stats.oldest_age = max_u64(stats.oldest_age, now - txn->slot.began);
    }
    mutex_unlock(&table->mutex);
    return stats;
}
