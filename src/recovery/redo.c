/* The redo pass: repeats history, for losers too, in one LSN order across both spaces.
 *
 * TORN_PAGE_REPAIR  Every redo is harmless to repeat, whatever the page holds. It stores bytes from
 *     its record, or copies them from from-space, where only forwarding references change, or it
 *     corrects those references that still name from-space, as gc/scan.c explains. Each sector of a
 *     torn page is at least as new as the page's last end-write. So repeating every later change
 *     makes the page whole, and the log needs no image of it. The pager checks the result against
 *     the checksum in the page-write record.
 */
#include "recovery/recovery.h"

static struct extent update_extent(const struct record *record)
{
    const struct update_body *body = record->body;
    return extent_of(ref_offset(body->object) + body->offset, body->size_bytes);
}

static struct extent base_commit_extent(const struct record *record)
{
    const struct base_commit_body *body = record->body;
    return extent_of(ref_offset(body->start), record->body_bytes - sizeof *body);
}

/* base is the reference that the extent was reckoned from. */
static sh_status redo_bytes(struct heap *heap, sh_ref base, struct extent extent, const void *bytes,
                            enum fetch fetch)
{
    assert_held(LATCH_PAGER);
    struct space *space = heap_space(heap);
    if (!ref_has_tag(base, space->tag) || extent.end > space->top)
        return FAIL(SH_CORRUPT, "it writes outside the current space");
    TRY(pager_fetch(space->pages, extent, fetch));
    pager_put(space->pages, extent.start, bytes, extent.end - extent.start);
    return SH_OK;
}

static sh_status update_redo(struct heap *heap, const struct record *record)
{
    const struct update_body *body = record->body;
    return redo_bytes(heap, body->object, update_extent(record), RECORD_TAIL(body), FETCH_WRITTEN);
}

static sh_status base_commit_redo(struct heap *heap, const struct record *record)
{
    const struct base_commit_body *body = record->body;
    struct space *space = heap_space(heap);
    if (body->top % 8 != 0)
        return FAIL(SH_CORRUPT, "it allocates a part of a word");
    space_raise_top(space, body->top);
    heap->next_id = max_u64(heap->next_id, body->next_id);
    return redo_bytes(heap, body->start, base_commit_extent(record), RECORD_TAIL(body), FETCH_ANY);
}

static sh_status open_space(struct heap *heap, const struct analysis *analysis, uint64_t number,
                            bool with_table, struct space **space)
{
    struct checkpoint_file pages = analysis_file(analysis, space_file_number(number));
    struct checkpoint_file table = analysis_file(analysis, lot_file_number(number));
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
    assert_not_held(LATCH_PAGER);
    const struct flip_body *body = record->body;
    struct space *space = heap_space(heap);
    if (body->space != space->number + 1 || (heap->from && !analysis->pages.all))
        return FAIL(SH_CORRUPT, "it flips out of turn");
    /* A from-space is still open only in a restore. In any other log, a checkpoint lies between
     * the end of one collection and the next flip, and redo starts there. */
    space_close(heap->from, true);
    pager_detach(space->table, true);
    heap->from = NULL;
    space->table = NULL;

    struct space *to;
    TRY(open_space(heap, analysis, body->space, true, &to));
    flip_apply(heap, to, body, record->lsn);
    return SH_OK;
}

/* The values of the redo column. Most redo changes pages, which is done inside an action. A flip
 * opens and closes files, which may not be. */
#define IN_ACTION(redo) redo, NULL
#define BETWEEN_ACTIONS(redo) NULL, redo
#define NO_REDO NULL, NULL
#define NO_EXTENT NULL

static const struct redo {
    sh_status (*in_action)(struct heap *, const struct record *);
    sh_status (*between_actions)(struct heap *, const struct analysis *, const struct record *);
    struct extent (*extent)(const struct record *);
} REDO[RECORD_TYPE_LIMIT] = {
#define RECORD(constant, number, name, size, time, analysis, redo, extent, ...)                    \
    [constant] = {redo, extent},
#include "log/record_list.h"
};

struct extent recovery_extent(const struct record *record)
{
    return REDO[record->type].extent ? REDO[record->type].extent(record) : extent_of(0, 0);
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
            pager_keep_catalog_log(heap->pager, type_log_bytes(catalog_type(&heap->types, id)));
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
        const struct redo *redo = &REDO[record.type];
        if (redo->between_actions) {
            status = redo->between_actions(heap, analysis, &record);
        } else if (redo->in_action) {
            TRY(action_begin(pager, ACTION_UNLOGGED));
            pager_redo_at(pager, record.lsn);
            status = redo->in_action(heap, &record);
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
    assert(!heap_space(heap) && analysis->space != 0);
    struct log_reader *reader;
    TRY(log_reader_new(heap->pager->log, &reader));
    pager_begin_redo(heap->pager, &analysis->pages);
    sh_status status = repeat_history(heap, analysis, reader);
    pager_end_redo(heap->pager);
    log_reader_free(reader);
    return status;
}
