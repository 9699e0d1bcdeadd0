/* Runs recovery on a read-only heap, and audits the heap between its steps. */
#include "inspect/inspection.h"

#include "inspect/audit.h"
#include "inspect/existing.h"

#include <stdlib.h>

/* With an audit, damage that stops a pass is reported as a finding, and the inspection goes on. */
static sh_status tolerate_damage(struct inspection *inspection, sh_status status, const char *pass)
{
    struct audit *audit = inspection->audit;
    if ((status != SH_CORRUPT && status != SH_IO) || !audit)
        return status;
    inspection->is_partial = true;
    status_describe("%s stopped: %s", pass, status_message());
    audit_report(audit, FINDING_FAULT, (struct spot){0}, NULL);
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

static sh_status list_prepared(struct inspection *inspection)
{
    struct analysis *analysis = &inspection->analysis;
    struct log_reader *reader;
    sh_status status = log_reader_new(inspection->engine->log, &reader);
    for (size_t i = 0; i < analysis->txns.count && status == SH_OK; i++) {
        struct txn_log_state *log_state = &analysis->txns.items[i];
        if (log_state->prepare == LSN_NONE)
            continue;
        status =
            tolerate_damage(inspection, add_prepared(inspection, reader, log_state), "analysis");
        if (inspection->hides_prepared)
            log_state->prepare = LSN_NONE;
    }
    log_reader_free(reader);
    if (inspection->prepared.count > 1)
        qsort(inspection->prepared.items, inspection->prepared.count, sizeof(struct prepared),
              compare_prepared);
    return status;
}

static sh_status after_analysis(struct inspection *inspection, sh_status status)
{
    struct analysis *analysis = &inspection->analysis;
    struct audit *audit = inspection->audit;
    if (audit && audit->sound_end != LSN_NONE && (status == SH_OK || status == SH_CORRUPT)) {
        analysis->end = min_u64(analysis->end, audit->sound_end);
        status_describe(
            "the log is used only up to here: later commits are missing, or show in part");
        audit_report(audit, FINDING_NOTE, audit_log_spot(audit, analysis->end), NULL);
    } else {
        TRY(status);
    }
    if (audit)
        TRY(audit_pages(audit, inspection->engine->pager, analysis));
    if (analysis->space == 0)
        return FAIL(SH_CORRUPT, "without its checkpoint record, no object of %s can be found",
                    inspection->path);
    inspection->recovery_log_bytes = analysis->end - analysis->undo_start;
    inspection->unfinished_count = analysis->losers;
    return list_prepared(inspection);
}

/* A read-only pager removes no stray file. It only checks that they belong to this heap. */
static sh_status after_strays(struct inspection *inspection, sh_status status)
{
    if (status == SH_CORRUPT && inspection->audit)
        audit_report(inspection->audit, FINDING_FAULT, (struct spot){0}, NULL);
    else
        TRY(status);
    if (inspection->audit && inspection->audit->damaged.count > 0) {
        /* The audit has listed the damaged pages as torn, and only in redo can those be fetched. */
        inspection->analysis.pages.all = true;
        pager_begin_redo(inspection->engine->pager, &inspection->analysis.pages);
    }
    return SH_OK;
}

static sh_status after_step(void *context, enum recovery_step step, sh_status status)
{
    struct inspection *inspection = context;
    switch (step) {
    case RECOVERY_ANALYSIS:
        return after_analysis(inspection, status);
    case RECOVERY_REDO: /* without a space there is nothing to go on with */
        return heap_space(inspection->heap) ? tolerate_damage(inspection, status, "redo") : status;
    case RECOVERY_STRAYS:
        return after_strays(inspection, status);
    case RECOVERY_UNDO:
        break;
    }
    return tolerate_damage(inspection, status, "undo");
}

sh_status inspection_open(struct inspection *inspection, const char *path, struct options options)
{
    struct audit *audit = inspection->audit;
    inspection->path = path;
    struct dir dir;
    TRY(existing_dir_open(&dir, path));
    inspection->is_backup = existing_role(&dir).is_backup;
    sh_status status = audit ? audit_control(audit, &dir) : SH_OK;
    dir_close(&dir);
    TRY(status);

    options.create = false;
    options.read_only = true;
    options.gc = GC_MANUAL;
    struct damage_listener listener = {audit ? audit_on_damage : NULL, audit};
    TRY(engine_assemble(path, &options, listener, &inspection->engine));
    inspection->heap = inspection->engine->heap;

    if (audit)
        TRY(audit_log(audit, inspection->engine->log, &inspection->heap->types));
    return recovery_run(inspection->engine->txns, inspection->engine->collector,
                        (struct recovery_observer){after_step, inspection}, &inspection->analysis);
}

void inspection_close(struct inspection *inspection)
{
    if (inspection->engine)
        engine_free(inspection->engine);
    analysis_free(&inspection->analysis);
    alloc_free(inspection->prepared.items);
}
