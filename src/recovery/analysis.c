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

static uint64_t file_key(uint64_t file)
{
    return file | UINT64_C(1) << 63;
}

static sh_status note_file(struct analysis *analysis, uint64_t file, struct checkpoint_file synced)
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

static sh_status start_from(struct analysis *analysis, const struct record *record)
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
    TRY(note_file(analysis, 2 * body->space, body->files[0]));
    TRY(note_file(analysis, 2 * body->space - 2, body->files[1]));
    return note_file(analysis, 2 * body->space + 1, body->files[2]);
}

static sh_status note_page_fetch(struct dirty_pages *pages, const struct record *record)
{
    const page_id_t *ids = record->body;
    for (size_t i = 0; i < record->body_bytes / sizeof *ids; i++)
        if (ids[i] != 0 && !table_find(&pages->since, ids[i]))
            TRY(table_put(&pages->since, ids[i], record->lsn));
    return SH_OK;
}

/* Only a page's last write counts: no sector on disk is newer than that. */
static sh_status note_page_write(struct dirty_pages *pages, const struct record *record)
{
    const struct page_write_body *body = record->body;
    const struct page_image *images = RECORD_TAIL(body);
    for (size_t i = 0; i < RECORD_ITEMS(record, body, images); i++) {
        page_id_t id = page_id_in(body->file, images[i].number);
        if (id == 0)
            return FAIL(SH_CORRUPT, "it names no file");
        TRY(table_put(&pages->torn, id, body->as_of));
        TRY(table_put(&pages->unproven, id, images[i].crc));
    }
    return SH_OK;
}

static sh_status note_end_write(struct analysis *analysis, const struct record *record)
{
    const struct end_write_body *body = record->body;
    const struct written_page *pages = RECORD_TAIL(body);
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
    return note_file(analysis, body->file,
                     (struct checkpoint_file){body->file_pages, body->file_stamp});
}

/* Of the writes in a backup's log, its files are sure to hold only the checkpoint's. */
static sh_status note_copied_write(struct analysis *analysis, const struct record *record)
{
    const struct end_write_body *body = record->body;
    if (body->file_stamp != analysis->start)
        return SH_OK;
    return note_file(analysis, body->file,
                     (struct checkpoint_file){body->file_pages, body->file_stamp});
}

static sh_status chain_of(struct analysis *analysis, const struct record *record,
                          struct txn_log_state **log_state)
{
    if (record->txn == 0)
        return FAIL(SH_CORRUPT, "it names no transaction");
    const uint64_t *index = table_find(&analysis->txn_index, record->txn);
    if (index) {
        *log_state = &analysis->txns.items[*index];
        return SH_OK;
    }
    TRY(ARRAY_RESERVE(&analysis->txns, 1));
    TRY(table_put(&analysis->txn_index, record->txn, analysis->txns.count));
    *log_state = &analysis->txns.items[analysis->txns.count++];
    **log_state = (struct txn_log_state){.id = record->txn, .first = record->lsn};
    return SH_OK;
}

static sh_status note_txn(struct analysis *analysis, const struct record *record)
{
    struct txn_log_state *log_state;
    TRY(chain_of(analysis, record, &log_state));
    if (record->type == RECORD_UPDATE || record->type == RECORD_BASE_UPDATE) {
        log_state->undo_next = record->lsn;
    } else if (record->type == RECORD_CLR) {
        log_state->undo_next = ((const struct update_body *)record->body)->previous;
        log_state->prepare = LSN_NONE;
    } else if (record->type == RECORD_PREPARE) {
        log_state->prepare = record->lsn;
    } else if (record->type == RECORD_UTR) {
        log_state->last_utr = record->lsn;
    } else if (record->type == RECORD_CHECKPOINT_TXN) {
        const struct checkpoint_txn_body *body = record->body;
        *log_state = (struct txn_log_state){record->txn,    body->first,   body->undo_next,
                                            body->last_utr, body->prepare, 0};
    } else if (record->type == RECORD_COMMIT || record->type == RECORD_ABORT) {
        *log_state = analysis->txns.items[--analysis->txns.count];
        TRY(table_put(&analysis->txn_index, log_state->id,
                      (uint64_t)(log_state - analysis->txns.items)));
        table_remove(&analysis->txn_index, record->txn);
    }
    return SH_OK;
}

static void note_copies(struct analysis *analysis, const struct record *record)
{
    const struct copy_body *body = record->body;
    const struct copied_object *copies = RECORD_TAIL(body);
    uint64_t end = ref_offset(body->to);
    for (size_t i = 0; i < RECORD_ITEMS(record, body, copies); i++)
        end += copies[i].size_bytes;
    analysis->top_bound = max_u64(analysis->top_bound, end);
}

static sh_status note(struct analysis *analysis, struct catalog *types, const struct record *record)
{
    analysis->next_txn = max_u64(analysis->next_txn, record->txn + 1);
    switch (record->type) {
    case RECORD_PAGE_FETCH:
        return analysis->pages.all ? SH_OK : note_page_fetch(&analysis->pages, record);
    case RECORD_PAGE_WRITE:
        return record->lsn < analysis->copied ? SH_OK : note_page_write(&analysis->pages, record);
    case RECORD_END_WRITE:
        return analysis->pages.all ? note_copied_write(analysis, record)
                                   : note_end_write(analysis, record);
    case RECORD_BASE_TYPE:
    case RECORD_CHECKPOINT_TYPE: {
        const struct type_body *body = record->body;
        return catalog_restore(types, body->id, RECORD_TAIL(body), body->size_bytes);
    }
    case RECORD_BASE_COMMIT:
        analysis->top_bound =
            max_u64(analysis->top_bound, ((const struct base_commit_body *)record->body)->top);
        return SH_OK;
    case RECORD_COPY:
        note_copies(analysis, record);
        return SH_OK;
    case RECORD_FLIP:
        analysis->space++;
        analysis->top_bound =
            max_u64(analysis->top_bound, ((const struct flip_body *)record->body)->from_top);
        return SH_OK;
    case RECORD_CHECKPOINT: /* a later one, which the control file never came to name */
    case RECORD_COPY_PAGE:
    case RECORD_SCAN:
        return SH_OK;
    case RECORD_UTR:
        return record->txn == 0 ? SH_OK : note_txn(analysis, record);
    default:
        return note_txn(analysis, record);
    }
}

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

static sh_status read_log(struct log_reader *reader, struct catalog *types,
                          struct analysis *analysis)
{
    struct record record;
    sh_status status = log_read(reader, analysis->start, &record);
    if (status != SH_OK)
        return status == SH_NOT_FOUND ? FAIL(SH_CORRUPT, "the log ends before its checkpoint")
                                      : status;
    TRY(recovery_blame(start_from(analysis, &record), &record));
    while (record.end < analysis->end) {
        TRY(log_read(reader, record.end, &record));
        TRY(recovery_blame(note(analysis, types, &record), &record));
        analysis->has_work |= !is_checkpoints_own(record.type);
    }
    if (analysis->top_bound > SPACE_MAX_BYTES)
        return FAIL(SH_CORRUPT, "the log allocates past the end of a space");
    return SH_OK;
}

sh_status recovery_analyse(struct log *log, struct catalog *types, struct analysis *analysis)
{
    IN_PHASE(PHASE_ANALYSIS);
    struct log_reader *reader;
    *analysis = (struct analysis){
        .start = log_checkpoint(log), .end = log_end(log), .copied = log_copied(log)};
    analysis->pages.all = analysis->copied > analysis->start;
    TRY(log_reader_new(log, &reader));
    sh_status status = read_log(reader, types, analysis);
    log_reader_free(reader);
    return status;
}
