/* The audit of the control file and of every record that the log still keeps. */
#include "inspect/audit.h"

#include "inspect/log/offline.h"
#include "inspect/progress.h"
#include "log/state.h"
#include "log/tail.h"

#include <inttypes.h>

struct log_audit {
    struct audit *audit;
    struct log_reader *reader;
    struct catalog *types;
    struct table undo_next; /* of each unfinished transaction seen so far */
};

void audit_free(struct audit *audit)
{
    alloc_free(audit->damaged.items);
    table_free(&audit->damaged_index);
}

/* The library's messages begin with the file's path, which a finding gives on its own. */
static const char *after_path(const char *message, const char *dir, const char *file)
{
    char path[MESSAGE_BYTES];
    snprintf(path, sizeof path, "%s/%s", dir, file);
    if (!file[0] || strncmp(message, path, strlen(path)) != 0)
        return message;
    message += strlen(path);
    return message + strspn(message, ": ");
}

void audit_report(struct audit *audit, enum finding_kind kind, struct spot spot, const char *object)
{
    char message[MESSAGE_BYTES];
    snprintf(message, sizeof message, "%s", after_path(status_message(), audit->path, spot.file));
    char *advice = strstr(message, "; restore from a backup");
    if (advice)
        *advice = '\0';
    audit->fault_count += kind == FINDING_FAULT;
    audit->report(audit->context, &(struct finding){kind, spot, object, message});
}

sh_status audit_control(struct audit *audit, const struct dir *dir)
{
    struct file file;
    TRY(file_open(&file, dir, CONTROL_NAME, FILE_READ));
    unsigned good_count = 0;
    sh_status status = SH_OK;
    for (unsigned i = 0; i < CONTROL_COPIES && (status == SH_OK || status == SH_CORRUPT); i++) {
        status = control_check_copy(&file, i);
        good_count += status == SH_OK;
        if (status == SH_CORRUPT)
            audit_report(audit, FINDING_FAULT,
                         (struct spot){CONTROL_NAME, (uint64_t)i * CONTROL_SPACING_BYTES}, NULL);
    }
    file_close(&file);
    if (status != SH_OK && status != SH_CORRUPT)
        return status;
    if (good_count == 0)
        return FAIL(SH_CORRUPT, "with no good copy in %s/%s, nothing more can be read", dir->path,
                    CONTROL_NAME);
    audit->mendable_count = CONTROL_COPIES - good_count;
    if (audit->mendable_count > 0) {
        status_describe("its other copy is good");
        audit_report(audit, FINDING_NOTE, (struct spot){CONTROL_NAME, 0}, NULL);
    }
    return SH_OK;
}

void audit_on_damage(void *context, const char *file, lsn_t lsn)
{
    struct audit *audit = context;
    if (lsn != LSN_NONE) {
        audit->tail_damage = lsn; /* audit_tail reports it, in its turn */
        return;
    }
    struct spot spot = {.offset = SEGMENT_HEADER_OFFSET};
    snprintf(spot.file, sizeof spot.file, "%s", file);
    audit_report(audit, FINDING_FAULT, spot, NULL);
}

struct spot audit_log_spot(const struct audit *audit, lsn_t lsn)
{
    struct segment segment = segment_table_find(&audit->log->segment_table, lsn);
    struct spot spot = {.offset = segment_offset(segment, lsn)};
    snprintf(spot.file, sizeof spot.file, "%s", segment_name(segment.start).text);
    return spot;
}

static void report_record(struct audit *audit, lsn_t lsn)
{
    audit_report(audit, FINDING_FAULT, audit_log_spot(audit, lsn), NULL);
    if (audit->sound_end == LSN_NONE && lsn >= log_checkpoint(audit->log))
        audit->sound_end = lsn;
}

/* Checks that each update points back to its transaction's previous one, which undo would visit
 * next. */
static sh_status check_undo_chain(struct table *undo_next, const struct record *record)
{
    const struct update_body *update = record->body;
    if (record->txn == 0)
        return SH_OK;
    if (record->type == RECORD_COMMIT || record->type == RECORD_ABORT)
        table_remove(undo_next, record->txn);
    if (record->type == RECORD_CLR)
        return table_put(undo_next, record->txn, update->previous);
    if (record->type != RECORD_UPDATE && record->type != RECORD_BASE_UPDATE)
        return SH_OK;
    const lsn_t *expected = table_find(undo_next, record->txn);
    bool holds = expected ? update->previous == *expected : update->previous < record->lsn;
    TRY(table_put(undo_next, record->txn, record->lsn));
    return holds ? SH_OK
                 : FAIL(SH_CORRUPT,
                        "the record at LSN %" PRIu64 " breaks the chain of transaction %" PRIu64,
                        record->lsn, record->txn);
}

static sh_status check_record(struct log_audit *scan, lsn_t lsn, struct record *record)
{
    TRY(log_read(scan->reader, lsn, record));
    if (record->type != RECORD_BASE_TYPE && record->type != RECORD_CHECKPOINT_TYPE)
        return check_undo_chain(&scan->undo_next, record);
    /* Ids that a recovery has forgotten may be given out again, so older records do not count. */
    const struct type_body *body = record->body;
    if (lsn < log_checkpoint(scan->audit->log))
        return SH_OK;
    return catalog_restore(scan->types, body->id, RECORD_TAIL(body), body->size_bytes);
}

static sh_status audit_records(struct log_audit *scan)
{
    struct audit *audit = scan->audit;
    lsn_t first = log_first(audit->log), end = log_end(audit->log);
    for (lsn_t lsn = first; lsn < end;) {
        struct record record;
        sh_status status = check_record(scan, lsn, &record);
        if (status == SH_CORRUPT) {
            report_record(audit, lsn);
            table_clear(&scan->undo_next);
            lsn += RECORD_ALIGN_BYTES;
            TRY(skip_log_damage(&audit->log->space.window, &lsn, end, end, NULL));
            continue;
        }
        TRY(status);
        lsn = record.end;
        if (++audit->record_count % 4096 == 0)
            report_progress("checking the log", lsn - first, end - first);
    }
    return SH_OK;
}

/* Opening the log stopped at the first damage in the tail. This reports that, and any more beyond
 * it. */
static sh_status audit_tail(struct audit *audit)
{
    struct window *window = &audit->log->space.window;
    struct control_state state = audit->log->space.control.state;
    for (state.durable = audit->tail_damage; state.durable < state.limit;) {
        struct tail tail;
        sh_status status = tail_find(window, &state, &tail);
        if (status != SH_CORRUPT)
            return status;
        report_record(audit, tail.end);
        state.durable = tail.end + RECORD_ALIGN_BYTES;
        TRY(skip_log_damage(window, &state.durable, state.limit, state.limit, &state.epoch));
    }
    return SH_OK;
}

static void report_torn_tail(struct audit *audit, lsn_t end)
{
    status_describe(
        "the log ends in a torn write at LSN %" PRIu64 ", which is normal after a crash", end);
    audit_report(audit, FINDING_NOTE, audit_log_spot(audit, end), NULL);
}

sh_status audit_log(struct audit *audit, struct log *log, struct catalog *types)
{
    struct log_audit scan = {.audit = audit, .types = types};
    audit->log = log;
    TRY(log_reader_new(log, &scan.reader));
    sh_status status = audit_records(&scan);
    log_reader_free(scan.reader);
    table_free(&scan.undo_next);
    TRY(status);
    if (audit->tail_damage != LSN_NONE)
        return audit_tail(audit);
    if (log->had_torn_tail)
        report_torn_tail(audit, log_end(log));
    return SH_OK;
}
