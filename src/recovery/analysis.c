/* The analysis pass: which pages may be stale or torn, and which transactions had not ended. */
#include "recovery/recovery.h"

#include <inttypes.h>

void analysis_free(struct analysis *analysis)
{
    table_free(&analysis->pages.since);
    table_free(&analysis->pages.torn);
    table_free(&analysis->pages.unproven);
    table_free(&analysis->txn_index);
    table_free(&analysis->file_pages);
    table_free(&analysis->file_stamps);
    alloc_free(analysis->txns.items);
}

/* A table has no key 0, and a file may have that number. */
static uint64_t file_key(uint64_t file)
{
    return file | UINT64_C(1) << 63;
}

static sh_status set_synced(struct analysis *analysis, uint64_t file, struct checkpoint_file synced)
{
    TRY(table_put(&analysis->file_pages, file_key(file), synced.pages));
    return table_put(&analysis->file_stamps, file_key(file), synced.stamp);
}

struct checkpoint_file analysis_file(const struct analysis *analysis, uint64_t file)
{
    const uint64_t *pages = table_find(&analysis->file_pages, file_key(file));
    const lsn_t *stamp = table_find(&analysis->file_stamps, file_key(file));
    return (struct checkpoint_file){pages ? *pages : 0, stamp ? *stamp : LSN_NONE};
}

static sh_status start_from_checkpoint(struct analysis *analysis, const struct record *record)
{
    if (record->type != RECORD_CHECKPOINT)
        return FAIL(SH_CORRUPT, "the control file takes it for a checkpoint");
    const struct checkpoint_body *body = record->body;
    if (body->space == 0 || body->space > UINT64_MAX / 4 ||
        (body->from_top != 0 && body->space == 1))
        return FAIL(SH_CORRUPT, "it names no space");
    analysis->checkpoint = *body;
    analysis->space = body->space;
    analysis->top_bound = max_u64(body->top, body->from_top);
    analysis->next_txn = body->next_txn;
    TRY(set_synced(analysis, space_file_number(body->space), body->files[0]));
    TRY(set_synced(analysis, space_file_number(body->space - 1), body->files[1]));
    return set_synced(analysis, lot_file_number(body->space), body->files[2]);
}

static sh_status analyse_page_fetch(struct analysis *analysis, const struct record *record)
{
    struct dirty_pages *pages = &analysis->pages;
    const page_id_t *ids = record->body;
    for (size_t i = 0; i < record->body_bytes / sizeof *ids && !pages->all; i++)
        if (ids[i] != 0 && !table_find(&pages->since, ids[i]))
            TRY(table_put(&pages->since, ids[i], record->lsn));
    return SH_OK;
}

/* Only a page's last write counts, since no sector on disk is newer than that. */
static sh_status analyse_page_write(struct analysis *analysis, const struct record *record)
{
    const struct page_write_body *body = record->body;
    const struct page_image *images = RECORD_TAIL(body);
    if (record->lsn < analysis->copied)
        return SH_OK;
    for (size_t i = 0; i < RECORD_ITEMS(record, body, images); i++) {
        page_id_t id = page_id_in(body->file, images[i].number);
        if (id == 0)
            return FAIL(SH_CORRUPT, "it names no file");
        TRY(table_put(&analysis->pages.torn, id, body->as_of));
        TRY(table_put(&analysis->pages.unproven, id, images[i].crc));
    }
    return SH_OK;
}

static sh_status analyse_end_write(struct analysis *analysis, const struct record *record)
{
    const struct end_write_body *body = record->body;
    const struct written_page *pages = RECORD_TAIL(body);
    struct checkpoint_file synced = {body->file_pages, body->file_stamp};
    /* Of the writes in a backup's log, its files are sure to hold only the checkpoint's. */
    if (analysis->pages.all)
        return synced.stamp == analysis->start ? set_synced(analysis, body->file, synced) : SH_OK;
    for (size_t i = 0; i < RECORD_ITEMS(record, body, pages); i++) {
        page_id_t id = page_id_in(body->file, pages[i].number);
        if (id == 0)
            return FAIL(SH_CORRUPT, "it names no file");
        if (pages[i].dirty_from == LSN_NONE)
            table_remove(&analysis->pages.since, id);
        else
            TRY(table_put(&analysis->pages.since, id, pages[i].dirty_from));
        if (!pages[i].rewritten) {
            table_remove(&analysis->pages.torn, id);
            table_remove(&analysis->pages.unproven, id);
        }
    }
    return set_synced(analysis, body->file, synced);
}

/* Finds the record's transaction in the table, or adds it. */
static sh_status log_state_of(struct analysis *analysis, const struct record *record,
                              struct txn_log_state **state)
{
    if (record->txn == 0)
        return FAIL(SH_CORRUPT, "it names no transaction");
    const uint64_t *index = table_find(&analysis->txn_index, record->txn);
    if (index) {
        *state = &analysis->txns.items[*index];
        assert(*index < analysis->txns.count && (*state)->id == record->txn);
        return SH_OK;
    }
    TRY(ARRAY_RESERVE(&analysis->txns, 1));
    TRY(table_put(&analysis->txn_index, record->txn, analysis->txns.count));
    *state = &analysis->txns.items[analysis->txns.count++];
    **state = (struct txn_log_state){.id = record->txn, .first = record->lsn};
    return SH_OK;
}

static sh_status analyse_update(struct analysis *analysis, const struct record *record)
{
    struct txn_log_state *state;
    TRY(log_state_of(analysis, record, &state));
    state->undo_next = record->lsn;
    return SH_OK;
}

static sh_status analyse_clr(struct analysis *analysis, const struct record *record)
{
    struct txn_log_state *state;
    TRY(log_state_of(analysis, record, &state));
    state->undo_next = ((const struct update_body *)record->body)->previous;
    state->prepare = LSN_NONE; /* its rollback has begun, so it is no longer in doubt */
    return SH_OK;
}

static sh_status analyse_locks(struct analysis *analysis, const struct record *record)
{
    struct txn_log_state *state;
    return log_state_of(analysis, record, &state);
}

static sh_status analyse_prepare(struct analysis *analysis, const struct record *record)
{
    struct txn_log_state *state;
    TRY(log_state_of(analysis, record, &state));
    state->prepare = record->lsn;
    return SH_OK;
}

static sh_status analyse_utr(struct analysis *analysis, const struct record *record)
{
    struct txn_log_state *state;
    if (record->txn == 0)
        return SH_OK;
    TRY(log_state_of(analysis, record, &state));
    state->last_utr = record->lsn;
    return SH_OK;
}

static sh_status analyse_checkpoint_txn(struct analysis *analysis, const struct record *record)
{
    struct txn_log_state *state;
    TRY(log_state_of(analysis, record, &state));
    const struct checkpoint_txn_body *body = record->body;
    *state = (struct txn_log_state){record->txn,    body->first,   body->undo_next,
                                    body->last_utr, body->prepare, 0};
    return SH_OK;
}

/* The transaction leaves the table, and the last one takes its place. */
static sh_status analyse_outcome(struct analysis *analysis, const struct record *record)
{
    struct txn_log_state *state;
    TRY(log_state_of(analysis, record, &state));
    *state = analysis->txns.items[--analysis->txns.count];
    TRY(table_put(&analysis->txn_index, state->id, (uint64_t)(state - analysis->txns.items)));
    table_remove(&analysis->txn_index, record->txn);
    assert(analysis->txn_index.count == analysis->txns.count);
    return SH_OK;
}

static sh_status analyse_type(struct analysis *analysis, const struct record *record)
{
    const struct type_body *body = record->body;
    return catalog_restore(analysis->types, body->id, RECORD_TAIL(body), body->size_bytes);
}

static sh_status raise_top_bound(struct analysis *analysis, uint64_t top)
{
    analysis->top_bound = max_u64(analysis->top_bound, top);
    return SH_OK;
}

static sh_status analyse_base_commit(struct analysis *analysis, const struct record *record)
{
    return raise_top_bound(analysis, ((const struct base_commit_body *)record->body)->top);
}

static sh_status analyse_copy(struct analysis *analysis, const struct record *record)
{
    const struct copy_body *body = record->body;
    return raise_top_bound(analysis, ref_offset(body->to) + record_copied_bytes(record));
}

static sh_status analyse_flip(struct analysis *analysis, const struct record *record)
{
    analysis->space++;
    return raise_top_bound(analysis, ((const struct flip_body *)record->body)->from_top);
}

#define NO_ANALYSIS NULL

static sh_status (*const ANALYSE[RECORD_TYPE_LIMIT])(struct analysis *, const struct record *) = {
#define RECORD(constant, number, name, size, time, analysis, ...) [constant] = (analysis),
#include "log/record_list.h"
};

/* True for the records that taking a checkpoint writes. Any other shows that the heap was used. */
static bool is_checkpoints_own(enum record_type type)
{
    return type == RECORD_CHECKPOINT_TYPE || type == RECORD_CHECKPOINT_TXN ||
           type == RECORD_PAGE_WRITE || type == RECORD_END_WRITE;
}

sh_status recovery_blame(sh_status status, const struct record *record)
{
    if (status != SH_CORRUPT)
        return status;
    return FAIL(status, "%s (in recovering the %s record at LSN %" PRIu64 ")", status_message(),
                record_name(record->type), record->lsn);
}

static sh_status read_log(struct log_reader *reader, struct analysis *analysis)
{
    struct record record;
    sh_status status = log_read(reader, analysis->start, &record);
    if (status != SH_OK)
        return status == SH_NOT_FOUND ? FAIL(SH_CORRUPT, "the log ends before its checkpoint")
                                      : status;
    TRY(recovery_blame(start_from_checkpoint(analysis, &record), &record));
    while (record.end < analysis->end) {
        TRY(log_read(reader, record.end, &record));
        analysis->next_txn = max_u64(analysis->next_txn, record.txn + 1);
        if (ANALYSE[record.type])
            TRY(recovery_blame(ANALYSE[record.type](analysis, &record), &record));
        analysis->has_work |= !is_checkpoints_own(record.type);
    }
    if (analysis->top_bound > SPACE_MAX_BYTES)
        return FAIL(SH_CORRUPT, "the log allocates past the end of a space");
    return SH_OK;
}

static void count_losers(struct analysis *analysis)
{
    analysis->undo_start = analysis->start;
    for (size_t i = 0; i < analysis->txns.count; i++) {
        if (analysis->txns.items[i].prepare != LSN_NONE)
            continue;
        analysis->losers++;
        analysis->undo_start = min_u64(analysis->undo_start, analysis->txns.items[i].first);
    }
}

sh_status recovery_analyse(struct log *log, struct catalog *types, struct analysis *analysis)
{
    IN_PHASE(PHASE_ANALYSIS);
    struct log_reader *reader;
    *analysis = (struct analysis){.start = log_checkpoint(log),
                                  .end = log_end(log),
                                  .copied = log_copied(log),
                                  .types = types};
    analysis->pages.all = analysis->copied > analysis->start;
    TRY(log_reader_new(log, &reader));
    sh_status status = read_log(reader, analysis);
    count_losers(analysis); /* even after damage, which an inspection may go past */
    analysis->types = NULL;
    log_reader_free(reader);
    return status;
}
