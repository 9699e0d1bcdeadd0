/* The logged actions that transactions and the tracker are made of.
 *
 * SCANNED    An action changes only bytes that the collector has filled and scanned, so neither can
 *            overwrite the other's work, in memory or in redo.
 * UNDO_ONCE  undo_next never names a compensation record, so nothing is undone twice.
 */
#include "heap/update.h"

/* The log that undoing an update takes besides its bytes. The last term allows for two records
 * about each of the three pages that it may dirty. */
enum { UNDO_OVERHEAD_BYTES = RECORD_OVERHEAD_BYTES + sizeof(struct update_body) + 192 };

/* Inside the gate: begins an action with a range of the current space scanned and fetched. */
static sh_status begin_on_scanned(struct heap *heap, struct extent extent, enum action action,
                                  enum fetch fetch)
{
    struct space *space = heap_space(heap);
    for (page_t page = page_of(extent.start); heap->from && page * PAGE_BYTES < extent.end; page++)
        if (!page_has(space->pages, page, PAGE_READY))
            TRY(heap->collector.scan_range(heap->collector.context, extent_in_page(extent, page),
                                           action));
    TRY(action_begin(heap->pager, action));
    sh_status status = pager_fetch(space->pages, extent, fetch);
    if (status != SH_OK)
        action_end(heap->pager);
    return status;
}

static void declare_changes(struct paged_file *pages, struct extent extent)
{
    for (page_t page = page_of(extent.start); page * PAGE_BYTES < extent.end; page++)
        pager_change(pages, page);
}

void log_state_extend(struct pager *pager, struct txn_log_state *state, lsn_t lsn,
                      uint64_t rollback_bytes)
{
    assert_held(LATCH_PAGER);
    if (state->first == LSN_NONE) {
        state->first = lsn;
        rollback_bytes += RECORD_OVERHEAD_BYTES + sizeof(struct outcome_body);
    }
    state->rollback_bytes += rollback_bytes;
    pager_keep_rollback_log(pager, (int64_t)rollback_bytes);
}

static void log_state_refund(struct pager *pager, struct txn_log_state *state,
                             uint64_t rollback_bytes)
{
    rollback_bytes = min_u64(rollback_bytes, state->rollback_bytes);
    state->rollback_bytes -= rollback_bytes;
    pager_keep_rollback_log(pager, -(int64_t)rollback_bytes);
}

static struct extent patch_extent(const struct object *object, struct patch patch)
{
    return extent_of(ref_offset(object->ref) + patch.offset, patch.size_bytes);
}

static void log_update(struct heap *heap, struct txn_log_state *state, enum record_type type,
                       const struct object *object, struct patch patch)
{
    assert(patch.size_bytes <= PIECE_BYTES);
    struct paged_file *pages = heap_space(heap)->pages;
    struct extent extent = patch_extent(object, patch);
    declare_changes(pages, extent);
    lsn_t at;
    struct update_body *body =
        action_log(heap->pager, type, state->id, sizeof *body + 2 * patch.size_bytes, &at);
    *body = (struct update_body){.previous = state->undo_next,
                                 .object = object->ref,
                                 .id = object->cell,
                                 .type = object->type->id,
                                 .offset = (uint32_t)patch.offset,
                                 .size_bytes = (uint32_t)patch.size_bytes,
                                 .header_bytes = (uint32_t)header_bytes(object->count)};
    uint8_t *values = (uint8_t *)(body + 1);
    uint8_t *target = pages->mirror.engine + extent.start;
    memcpy(values, patch.bytes, patch.size_bytes);
    memcpy(values + patch.size_bytes, target, patch.size_bytes);
    memcpy(target, patch.bytes, patch.size_bytes);
    state->undo_next = at;
    log_state_extend(heap->pager, state, at, UNDO_OVERHEAD_BYTES + patch.size_bytes);
}

sh_status update_apply(struct heap *heap, struct txn_log_state *state, const struct object *object,
                       const struct patch patches[], size_t count)
{
    assert_held(LATCH_GATE);
    assert(count >= 1 && count <= PATCHES_MAX);
    struct extent span = {patch_extent(object, patches[0]).start,
                          patch_extent(object, patches[count - 1]).end};
    TRY(begin_on_scanned(heap, span, ACTION_WORK, FETCH_WRITTEN));
    for (size_t i = 0; i < count; i++)
        log_update(heap, state, RECORD_UPDATE, object, patches[i]);
    action_end(heap->pager);
    return SH_OK;
}

sh_status base_update(struct heap *heap, struct txn_log_state *state, const struct object *object,
                      struct patch patch)
{
    assert_held(LATCH_GATE);
    TRY(begin_on_scanned(heap, patch_extent(object, patch), ACTION_WORK, FETCH_WRITTEN));
    log_update(heap, state, RECORD_BASE_UPDATE, object, patch);
    action_end(heap->pager);
    return SH_OK;
}

sh_status update_undo(struct heap *heap, struct txn_log_state *state,
                      const struct update_body *update, sh_ref object, const void *old_bytes)
{
    assert_held(LATCH_GATE);
    struct paged_file *pages = heap_space(heap)->pages;
    struct extent extent = extent_of(ref_offset(object) + update->offset, update->size_bytes);
    TRY(begin_on_scanned(heap, extent, ACTION_FINISH, FETCH_WRITTEN));

    pager_put(pages, extent.start, old_bytes, update->size_bytes);
    struct update_body *body =
        action_log(heap->pager, RECORD_CLR, state->id, sizeof *body + update->size_bytes, NULL);
    *body = *update;
    body->object = object;
    memcpy(body + 1, old_bytes, update->size_bytes);
    state->undo_next = update->previous;
    state->prepare = LSN_NONE; /* half undone, it can no longer commit */
    log_state_refund(heap->pager, state, UNDO_OVERHEAD_BYTES + update->size_bytes);
    action_end(heap->pager);
    return SH_OK;
}

static void log_state_clear(struct pager *pager, struct txn_log_state *state)
{
    log_state_refund(pager, state, state->rollback_bytes);
    state->first = state->undo_next = state->last_utr = state->prepare = LSN_NONE;
}

sh_status log_state_end(struct pager *pager, struct txn_log_state *state, enum record_type type,
                        lsn_t *end)
{
    *end = LSN_NONE;
    if (state->first == LSN_NONE)
        return SH_OK;
    struct outcome_body outcome = {clock_wall()};
    TRY(action_begin(pager, ACTION_FINISH));
    memcpy(action_log(pager, type, state->id, sizeof outcome, NULL), &outcome, sizeof outcome);
    *end = log_next(pager->log);
    log_state_clear(pager, state);
    action_end(pager);
    return SH_OK;
}

void log_state_abandon(struct pager *pager, struct txn_log_state *state)
{
    action_begin_bare(pager);
    log_state_clear(pager, state);
    action_end_bare(pager);
}

void type_log(struct pager *pager, enum record_type record, const struct type *type)
{
    struct type_body *body =
        action_log(pager, record, 0, sizeof *body + type->encoding_bytes, NULL);
    *body = (struct type_body){type->id, (uint32_t)type->encoding_bytes};
    memcpy(body + 1, type->encoding, type->encoding_bytes);
}

sh_status promote_log_type(struct heap *heap, const struct type *type)
{
    if (LIKELY(atomic_load_explicit(&type->logged, memory_order_acquire)))
        return SH_OK;
    TRY(action_begin(heap->pager, ACTION_WORK));
    if (!type->logged) {
        type_log(heap->pager, RECORD_BASE_TYPE, type);
        pager_keep_catalog_log(heap->pager, type_log_bytes(type));
        heap->types.types[type->id]->logged = true;
    }
    action_end(heap->pager);
    return SH_OK;
}

sh_status promote_allocate(struct heap *heap, uint64_t size_bytes, struct extent *extent)
{
    assert(latch_is_held(LATCH_GATE) || heap->anchor == 0); /* or the heap is being created */
    struct space *space = heap_space(heap);
    action_begin_bare(heap->pager);
    sh_status status = space_make_room(space, size_bytes, false);
    if (status == SH_OK) {
        *extent = extent_of(space->top, size_bytes);
        space_raise_top(space, extent->end);
    }
    action_end_bare(heap->pager);
    return status;
}

/* The rest of promote_write, once the action has begun. */
static void base_commit(struct heap *heap, txn_id_t txn, struct patch patch, uint64_t skip_bytes)
{
    struct space *space = heap_space(heap);
    pager_put(space->pages, patch.offset, patch.bytes, patch.size_bytes);
    struct base_commit_body *body =
        action_log(heap->pager, RECORD_BASE_COMMIT, txn, sizeof *body + patch.size_bytes, NULL);
    *body = (struct base_commit_body){
        {space->tag + patch.offset}, space->top, heap->next_id, skip_bytes};
    memcpy(body + 1, patch.bytes, patch.size_bytes);
    action_end(heap->pager);
}

sh_status promote_write(struct heap *heap, txn_id_t txn, struct patch patch, uint64_t skip_bytes)
{
    /* These bytes are newly allocated and name no from-space object, so even a gray page needs no
     * scan first. */
    TRY(action_begin(heap->pager, ACTION_WORK));
    sh_status status =
        pager_fetch(heap_space(heap)->pages, extent_of(patch.offset, patch.size_bytes), FETCH_ANY);
    if (status == SH_OK)
        base_commit(heap, txn, patch, skip_bytes);
    else
        action_end(heap->pager);
    return status;
}

sh_status promote_fill(struct heap *heap, txn_id_t txn, const struct object *object,
                       struct extent part, const uint8_t *bytes)
{
    static const uint8_t zeros[PIECE_BYTES];
    for (uint64_t at = part.start; at < part.end; at += PIECE_BYTES) {
        struct patch patch = {object_payload(object) + at,
                              bytes ? bytes + (at - part.start) : zeros,
                              min_u64(part.end - at, PIECE_BYTES)};
        TRY(begin_on_scanned(heap, extent_of(patch.offset, patch.size_bytes), ACTION_WORK,
                             FETCH_ANY));
        base_commit(heap, txn, patch, patch.size_bytes);
    }
    return SH_OK;
}

sh_status stub_redirect(struct heap *heap, txn_id_t txn, sh_ref stub, sh_ref body)
{
    struct patch patch = {ref_offset(stub) + CELL_OFFSET, &body, sizeof body};
    TRY(begin_on_scanned(heap, extent_of(patch.offset, patch.size_bytes), ACTION_WORK,
                         FETCH_WRITTEN));
    base_commit(heap, txn, patch, patch.size_bytes);
    return SH_OK;
}

sh_status promote_create(struct heap *heap, txn_id_t txn, struct object *object,
                         const uint8_t *elements)
{
    uint64_t header[LONG_HEADER_BYTES / 8];
    struct extent extent;
    TRY(promote_log_type(heap, object->type));
    TRY(promote_allocate(heap, object_bytes(object), &extent));
    object->ref = (sh_ref){heap_space(heap)->tag + extent.start};
    header_encode(heap->seal_key, object, (uint8_t *)header);
    struct patch patch = {extent.start, header, header_bytes(object->count)};
    TRY(promote_write(heap, txn, patch, 0));
    /* A collection may copy the object before it has a value, and would take a page that was never
     * written for damage. So even zeros are written, unless the header has dirtied the only page.
     */
    if (!elements && page_of(extent.start) == page_of(extent.end - 1))
        return SH_OK;
    struct extent all = extent_of(0, payload_bytes(object->type, object->count));
    return promote_fill(heap, txn, object, all, elements);
}
