/* The redo pass: repeats history, for losers too, in one LSN order across both spaces.
 *
 * MEND  Every redo is a blind store, or is derived from frozen from-space. A torn page is a mix of
 *       images that are all at least as new as its last end-write, so repeating every later change
 *       makes it whole without a page image. The pager checks the result: see PROVE.
 */
#include "gc/collector.h"
#include "recovery/recovery.h"

static sh_status redo_bytes(struct heap *heap, sh_ref base, struct patch patch, enum fetch fetch)
{
    struct space *space = heap_space(heap);
    struct extent extent = extent_of(ref_offset(base) + patch.offset, patch.size_bytes);
    if (!ref_has_tag(base, space->tag) || extent.end > space->top)
        return FAIL(SH_CORRUPT, "it writes outside the current space");
    TRY(pager_fetch(space->pages, extent, fetch));
    pager_put(space->pages, extent.start, patch.bytes, patch.size_bytes);
    return SH_OK;
}

static sh_status update_redo(struct heap *heap, const struct record *record)
{
    const struct update_body *body = record->body;
    return redo_bytes(heap, body->object,
                      (struct patch){body->offset, RECORD_TAIL(body), body->size_bytes},
                      FETCH_WRITTEN);
}

static sh_status base_commit_redo(struct heap *heap, const struct record *record)
{
    const struct base_commit_body *body = record->body;
    struct space *space = heap_space(heap);
    if (body->top % 8 != 0)
        return FAIL(SH_CORRUPT, "it allocates a part of a word");
    space_raise_top(space, body->top);
    heap->next_id = max_u64(heap->next_id, body->next_id);
    return redo_bytes(heap, body->start,
                      (struct patch){0, RECORD_TAIL(body), record->body_bytes - sizeof *body},
                      FETCH_ANY);
}

/* A type without an entry changes no page. */
static sh_status (*const REDO[RECORD_TYPE_LIMIT])(struct heap *, const struct record *) = {
    [RECORD_UPDATE] = update_redo,      [RECORD_CLR] = update_redo,
    [RECORD_BASE_UPDATE] = update_redo, [RECORD_BASE_COMMIT] = base_commit_redo,
    [RECORD_COPY] = copy_redo,          [RECORD_COPY_PAGE] = copy_page_redo,
    [RECORD_SCAN] = scan_redo,
};

static sh_status open_space(struct heap *heap, const struct analysis *analysis, uint64_t number,
                            bool with_table, struct space **space)
{
    struct checkpoint_file pages = analysis_file(analysis, 2 * number);
    struct checkpoint_file table = analysis_file(analysis, 2 * number + 1);
    uint64_t expected_bytes = analysis->top_bound + analysis->checkpoint.from_top;
    TRY(space_open(heap, number, expected_bytes, &pages, space));
    sh_status status = (*space)->limit_bytes >= analysis->top_bound
                           ? SH_OK
                           : FAIL(SH_CORRUPT, "the log allocates past the end of a space");
    if (status == SH_OK && with_table)
        status = space_open_table(*space, &table);
    if (status != SH_OK) {
        space_close(*space, false);
        *space = NULL;
    }
    return status;
}

static sh_status flip_redo(struct heap *heap, const struct analysis *analysis,
                           const struct record *record)
{
    const struct flip_body *body = record->body;
    struct space *space = heap_space(heap);
    if (body->space != space->number + 1 || (heap->from && !analysis->pages.all))
        return FAIL(SH_CORRUPT, "it flips out of turn");
    /* Only a restore goes on past the end of a collection. */
    space_close(heap->from, true);
    pager_detach(space->table, true);
    heap->from = NULL;
    space->table = NULL;

    struct space *to;
    TRY(open_space(heap, analysis, body->space, true, &to));
    flip_apply(heap, to, body, record->lsn);
    return SH_OK;
}

static sh_status restore_checkpoint(struct heap *heap, const struct analysis *analysis)
{
    const struct checkpoint_body *body = &analysis->checkpoint;
    struct space *space;
    TRY(open_space(heap, analysis, body->space, body->from_top != 0, &space));
    heap->space = space;
    space_raise_top(space, body->top);
    heap->anchor = body->anchor.bits;
    heap->next_id = body->next_id;
    heap->live_bytes = body->live_bytes;
    heap->scan_page = body->scan_page;
    heap->flip = body->flip;
    heap->drops_stubs = body->drops_stubs != 0;
    for (type_id_t id = 1; id < heap->types.id_limit; id++)
        if (catalog_type(&heap->types, id))
            heap->pager->catalog_bytes += type_log_bytes(catalog_type(&heap->types, id));
    if (body->from_top == 0)
        return SH_OK;
    TRY(open_space(heap, analysis, body->space - 1, false, &heap->from));
    heap->from->top = body->from_top;
    return SH_OK;
}

static sh_status repeat_history(struct heap *heap, const struct analysis *analysis,
                                struct log_reader *reader)
{
    struct pager *pager = heap->pager;
    TRY(restore_checkpoint(heap, analysis));
    for (struct record record = {.end = analysis->start}; record.end < analysis->end;) {
        sh_status status = SH_OK;
        TRY(log_read(reader, record.end, &record));
        if (record.type == RECORD_FLIP) {
            status = flip_redo(heap, analysis, &record);
        } else if (REDO[record.type]) {
            TRY(action_begin(pager, ACTION_READ));
            pager->redo_lsn = record.lsn;
            status = REDO[record.type](heap, &record);
            action_end(pager);
        }
        TRY(recovery_blame(status, &record));
    }
    TRY(pager_adopt_torn(pager));
    return sticky_check(pager->failure);
}

sh_status recovery_redo(struct heap *heap, struct analysis *analysis)
{
    IN_PHASE(PHASE_REDO);
    struct log_reader *reader;
    TRY(log_reader_new(heap->pager->log, &reader));
    heap->pager->redo = &analysis->pages;
    sh_status status = repeat_history(heap, analysis, reader);
    heap->pager->redo = NULL;
    log_reader_free(reader);
    return status;
}
