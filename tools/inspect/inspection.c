/* Recovery's passes, run one by one on a read-only heap. */
#include "inspect/inspection.h"

#include "cli/existing.h"
#include "inspect/audit.h"

#include <stdlib.h>

/* With an audit, damage is a finding and not the end. */
static sh_status go_on(struct inspection *inspection, sh_status status, const char *pass)
{
    struct audit *audit = inspection->audit;
    if ((status != SH_CORRUPT && status != SH_IO) || !audit)
        return status;
    inspection->is_partial = true;
    status_describe("%s stopped: %s", pass, status_message());
    audit_report(audit, FINDING_FAULT, (struct spot){0}, NULL);
    return SH_OK;
}

static sh_status analyse(struct inspection *inspection)
{
    struct analysis *analysis = &inspection->analysis;
    struct audit *audit = inspection->audit;
    sh_status status =
        recovery_analyse(inspection->engine->log, &inspection->heap->types, analysis);
    if (!audit || audit->sound_end == LSN_NONE || (status != SH_OK && status != SH_CORRUPT))
        return status;
    analysis->end = min_u64(analysis->end, audit->sound_end);
    status_describe("the log is used only up to here: later commits are missing, or show in part");
    audit_report(audit, FINDING_NOTE, audit_log_spot(audit, analysis->end), NULL);
    return SH_OK;
}

static sh_status add_prepared(struct inspection *inspection, struct log_reader *reader,
                              const struct txn_log_state *log_state)
{
    struct record record;
    TRY(log_read(reader, log_state->prepare, &record));
    if (record.type != RECORD_PREPARE)
        return recovery_blame(FAIL(SH_CORRUPT, "it is taken for a prepare record"), &record);
    TRY(ARRAY_RESERVE(&inspection->prepared, 1));
    const struct prepare_body *body = record.body;
    struct prepared *prepared = &inspection->prepared.items[inspection->prepared.count++];
    *prepared = (struct prepared){.wall = body->wall_nanos,
                                  .held_log_bytes = inspection->analysis.end - log_state->first};
    memcpy(prepared->name, RECORD_TAIL(body),
           min_u64(record.body_bytes - sizeof *body, NAME_MAX_BYTES));
    return SH_OK;
}

static int compare_prepared(const void *a, const void *b)
{
    return strcmp(((const struct prepared *)a)->name, ((const struct prepared *)b)->name);
}

static sh_status sort_out_txns(struct inspection *inspection)
{
    struct analysis *analysis = &inspection->analysis;
    struct log_reader *reader;
    lsn_t first = analysis->start;
    sh_status status = log_reader_new(inspection->engine->log, &reader);
    for (size_t i = 0; i < analysis->txns.count && status == SH_OK; i++) {
        struct txn_log_state *log_state = &analysis->txns.items[i];
        if (log_state->prepare == LSN_NONE) {
            first = min_u64(first, log_state->first);
            inspection->unfinished_count++;
            continue;
        }
        status = go_on(inspection, add_prepared(inspection, reader, log_state), "analysis");
        if (inspection->hides_prepared)
            log_state->prepare = LSN_NONE;
    }
    log_reader_free(reader);
    inspection->recovery_log_bytes = analysis->end - first;
    if (inspection->prepared.count > 1)
        qsort(inspection->prepared.items, inspection->prepared.count, sizeof(struct prepared),
              compare_prepared);
    return status;
}

static sh_status redo_and_undo(struct inspection *inspection)
{
    sh_heap *engine = inspection->engine;
    struct analysis *analysis = &inspection->analysis;
    sh_status status = recovery_redo(engine->heap, analysis);
    TRY(heap_space(engine->heap) ? go_on(inspection, status, "redo") : status);
    status = pager_remove_strays(engine->pager); /* read-only, it only asks whose they are */
    if (status == SH_CORRUPT && inspection->audit)
        audit_report(inspection->audit, FINDING_FAULT, (struct spot){0}, NULL);
    else
        TRY(status);
    if (inspection->audit && inspection->audit->damaged.count > 0) {
        /* The audit has listed them as torn, which the pager accepts while it is in redo. */
        analysis->pages.all = true;
        engine->pager->redo = &analysis->pages;
    }
    collector_resume(engine->collector);
    uint64_t undone = 0;
    return go_on(inspection, recovery_undo(engine->txns, analysis, &undone), "undo");
}

sh_status inspection_open(struct inspection *inspection, const struct invocation *call)
{
    struct audit *audit = inspection->audit;
    const char *path = call->operands[0];
    struct dir dir;
    TRY(existing_dir_open(&dir, path));
    inspection->is_backup = existing_role(&dir).is_backup;
    sh_status status = audit ? audit_control(audit, &dir) : SH_OK;
    dir_close(&dir);
    TRY(status);

    struct options options = call->options;
    options.create = false;
    options.read_only = true;
    options.gc = GC_MANUAL;
    struct damage_listener listener = {audit ? audit_hear : NULL, audit};
    TRY(engine_assemble(path, &options, listener, &inspection->engine));
    inspection->heap = inspection->engine->heap;

    if (audit)
        TRY(audit_log(audit, inspection->engine->log, &inspection->heap->types));
    TRY(analyse(inspection));
    if (audit)
        TRY(audit_pages(audit, inspection->engine->pager, &inspection->analysis));
    if (inspection->analysis.space == 0)
        return FAIL(SH_CORRUPT, "without its checkpoint record, no object of %s can be found",
                    path);
    TRY(sort_out_txns(inspection));
    return redo_and_undo(inspection);
}

void inspection_close(struct inspection *inspection)
{
    if (inspection->engine)
        engine_free(inspection->engine);
    analysis_free(&inspection->analysis);
    alloc_free(inspection->prepared.items);
}
