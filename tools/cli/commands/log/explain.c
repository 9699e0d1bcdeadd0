/* Says what recovery would do, by running its own analysis pass on a log that is open read-only. */
#include "cli/commands/log/explain.h"

#include "cli/text/json_writer.h"
#include "cli/text/output.h"
#include "cli/text/timestamp.h"
#include "inspect/existing.h"
#include "inspect/log/source.h"
#include "pager/page_file.h"
#include "recovery/recovery.h"

#include <stdlib.h>

enum { SHOWN_PAGE_RUNS = 12, SHOWN_TXNS = 50 };

struct collection_state {
    lsn_t flip;   /* LSN_NONE unless from-space is still open */
    lsn_t traced; /* where all that is reachable had been copied, if that is known */
    uint64_t from_top, copied_bytes, scan_page;
};

struct explanation {
    const struct formatter *out;
    struct log_reader *reader;
    struct analysis analysis;
    uint64_t records;
    struct collection_state collection;
    ARRAY_OF(page_id_t) dirty; /* in order */
};

static void track_collection(struct collection_state *state, const struct record *record)
{
    if (record->type == RECORD_FLIP) {
        const struct flip_body *body = record->body;
        *state = (struct collection_state){.flip = record->lsn, .from_top = body->from_top};
    } else if (record->type == RECORD_COPY) {
        state->copied_bytes += record_copied_bytes(record);
    } else if (record->type == RECORD_SCAN) {
        state->scan_page = ((const struct scan_body *)record->body)->scan_page;
    } else if (record->type == RECORD_UTR && record->txn == 0) {
        state->traced = record->lsn;
    }
}

static sh_status survey_redo(struct explanation *explanation)
{
    const struct analysis *analysis = &explanation->analysis;
    const struct checkpoint_body *checkpoint = &analysis->checkpoint;
    if (checkpoint->from_top != 0)
        explanation->collection =
            (struct collection_state){checkpoint->flip, LSN_NONE, checkpoint->from_top,
                                      checkpoint->live_bytes, checkpoint->scan_page};
    for (struct record record = {.end = analysis->start}; record.end < analysis->end;) {
        TRY(log_read(explanation->reader, record.end, &record));
        explanation->records++;
        track_collection(&explanation->collection, &record);
    }
    return SH_OK;
}

static sh_status sort_pages_and_txns(struct explanation *explanation)
{
    struct analysis *analysis = &explanation->analysis;
    const struct table *pages = &analysis->pages.since;
    TRY(ARRAY_RESERVE(&explanation->dirty, pages->count + 1));
    for (size_t i = 0; i < pages->capacity; i++)
        if (pages->slots[i].key != 0)
            explanation->dirty.items[explanation->dirty.count++] = pages->slots[i].key;
    qsort(explanation->dirty.items, explanation->dirty.count, sizeof(page_id_t),
          compare_leading_u64);

    _Static_assert(offsetof(struct txn_log_state, id) == 0, "log states sort by their ids");
    if (analysis->txns.count > 1)
        qsort(analysis->txns.items, analysis->txns.count, sizeof(struct txn_log_state),
              compare_leading_u64);
    return SH_OK;
}

/* A paragraph of text, or an object in JSON. */
static void begin_topic(const struct formatter *out, const char *key, const char *heading)
{
    if (out->json)
        json_write_open(key, '{');
    else
        print("%s%-12s%s", colour(BOLD), heading, colour(PLAIN));
}

static void end_topic(const struct formatter *out)
{
    if (out->json)
        json_write_close('}');
    format_words(out, "\n");
}

static void say_count(const struct formatter *out, struct tag tag, uint64_t count, const char *noun)
{
    format_number(out, tag, count);
    format_words(out, noun);
    format_words(out, plural(count));
}

static void explain_redo(const struct explanation *explanation)
{
    const struct formatter *out = explanation->out;
    const struct analysis *analysis = &explanation->analysis;
    begin_topic(out, "checkpoint", "checkpoint");
    format_number(out, LABEL("lsn", "at LSN "), analysis->start);
    format_name(out, LABEL("time", ", taken "),
                timestamp_text(analysis->checkpoint.wall_nanos / 1000).text);
    end_topic(out);

    begin_topic(out, "redo", "redo");
    format_number(out, LABEL("start", "starts at LSN "), analysis->start);
    format_number(out, LABEL("end", " and ends at "), analysis->end);
    say_count(out, LABEL("records", ": "), explanation->records, " record");
    format_words(out, analysis->has_work ? "" : ", all the checkpoint's own");
    end_topic(out);
}

static void explain_pages(const struct explanation *explanation)
{
    const struct formatter *out = explanation->out;
    const page_id_t *ids = explanation->dirty.items;
    begin_topic(out, "dirty", "dirty");
    say_count(out, LABEL("pages", ""), explanation->dirty.count, " page");
    format_number(out, LABEL("maybe_torn", "; "), explanation->analysis.pages.torn.count);
    format_words(out, " may be torn");

    struct list list = list_begin(out, LABEL("runs", "\n            "), SHOWN_PAGE_RUNS);
    for (size_t i = 0, last; i < explanation->dirty.count; i = last + 1) {
        for (last = i; last + 1 < explanation->dirty.count && ids[last + 1] == ids[last] + 1;)
            last++;
        if (!list_item(&list))
            continue;
        char name[FILE_NAME_BYTES];
        uint64_t file = ids[i] >> PAGE_NUMBER_BITS;
        bool names_file = out->json || i == 0 || ids[i - 1] >> PAGE_NUMBER_BITS != file;
        page_file_name(file, name);
        if (names_file)
            format_name(out, LABEL("file", ""), name);
        format_number(out, LABEL("first", names_file ? " page " : ""),
                      ids[i] - (file << PAGE_NUMBER_BITS));
        if (last > i || out->json)
            format_number(out, LABEL("last", "-"), ids[last] - (file << PAGE_NUMBER_BITS));
    }
    list_end(&list);
    end_topic(out);
}

static sh_status read_txn_record(struct log_reader *reader, const struct txn_log_state *log_state,
                                 lsn_t lsn, enum record_type type, struct record *record)
{
    TRY(log_read(reader, lsn, record));
    bool is_right =
        record->type == type || (type == RECORD_UPDATE && record->type == RECORD_BASE_UPDATE);
    if (!is_right || record->txn != log_state->id || load_u64(record->body) >= lsn)
        return recovery_blame(FAIL(SH_CORRUPT, "it does not fit its transaction"), record);
    return SH_OK;
}

static sh_status count_updates(struct log_reader *reader, const struct txn_log_state *log_state,
                               uint64_t *count)
{
    struct record record;
    *count = 0;
    for (lsn_t lsn = log_state->undo_next; lsn != LSN_NONE; ++*count) {
        TRY(read_txn_record(reader, log_state, lsn, RECORD_UPDATE, &record));
        lsn = ((const struct update_body *)record.body)->previous;
    }
    return SH_OK;
}

static sh_status explain_txn(const struct explanation *explanation,
                             const struct txn_log_state *log_state)
{
    const struct formatter *out = explanation->out;
    uint64_t updates;
    TRY(count_updates(explanation->reader, log_state, &updates));
    format_number(out, LABEL("txn", "\n            txn "), log_state->id);
    if (log_state->prepare != LSN_NONE) {
        struct record record;
        TRY(read_txn_record(explanation->reader, log_state, log_state->prepare, RECORD_PREPARE,
                            &record));
        const struct prepare_body *body = record.body;
        format_quoted(out, LABEL("name", " "), RECORD_TAIL(body), record.body_bytes - sizeof *body);
    }
    say_count(out, LABEL("updates", ": "), updates, " update");
    format_number(out, LABEL("first", " since LSN "), log_state->first);
    return SH_OK;
}

static sh_status explain_txns(const struct explanation *explanation, bool prepared)
{
    const struct formatter *out = explanation->out;
    const struct analysis *analysis = &explanation->analysis;
    const char *topic = prepared ? "prepared" : "undo";
    size_t count = prepared ? analysis->txns.count - analysis->losers : analysis->losers;
    begin_topic(out, topic, topic);
    say_count(out, LABEL("count", ""), count, " transaction");
    if (count > 0)
        format_words(out,
                     prepared ? " would stay in doubt, with locks held" : " would be rolled back");

    struct list list = list_begin(out, LABEL("txns", ""), SHOWN_TXNS);
    list.separator = "";
    for (size_t i = 0; i < analysis->txns.count; i++) {
        const struct txn_log_state *log_state = &analysis->txns.items[i];
        if ((log_state->prepare != LSN_NONE) == prepared && list_item(&list))
            TRY(explain_txn(explanation, log_state));
    }
    list_end(&list);
    end_topic(out);
    return SH_OK;
}

static void explain_collection(const struct explanation *explanation)
{
    const struct formatter *out = explanation->out;
    const struct collection_state *state = &explanation->collection;
    bool is_active = state->flip != LSN_NONE;
    begin_topic(out, "collection", "collection");
    if (out->json)
        format_bool(out, KEY("active"), is_active);
    format_number(out, LABEL("space", is_active ? "would go on, into space " : "none; in space "),
                  explanation->analysis.space);
    if (is_active) {
        format_number(out, LABEL("flip", ", from its flip at LSN "), state->flip);
        format_number(out, LABEL("copied_bytes", "\n            "), state->copied_bytes);
        format_number(out, LABEL("from_bytes", " of at most "), state->from_top);
        format_number(out, LABEL("sweep_page", " bytes are copied; the sweep is at page "),
                      state->scan_page);
    }
    if (is_active && state->traced != LSN_NONE)
        format_number(out,
                      LABEL("traced", "\n            all that is reachable was copied by LSN "),
                      state->traced);
    end_topic(out);
}

static sh_status explain(struct explanation *explanation)
{
    const struct formatter *out = explanation->out;
    TRY(survey_redo(explanation));
    TRY(sort_pages_and_txns(explanation));
    if (out->json)
        json_write_begin();
    explain_redo(explanation);
    explain_pages(explanation);
    TRY(explain_txns(explanation, false));
    TRY(explain_txns(explanation, true));
    explain_collection(explanation);
    begin_topic(out, "log", "log");
    format_number(out, LABEL("bytes", "recovery would read "),
                  explanation->analysis.end - explanation->analysis.undo_start);
    format_number(out, LABEL("start", " bytes, from LSN "), explanation->analysis.undo_start);
    end_topic(out);
    if (out->json)
        json_write_end();
    return SH_OK;
}

static sh_status explain_log(const struct formatter *out, struct log *log)
{
    struct explanation explanation = {.out = out};
    struct catalog types = {0};
    sh_status status = catalog_init(&types);
    if (status == SH_OK)
        status = recovery_analyse(log, &types, &explanation.analysis);
    if (status == SH_OK)
        status = log_reader_new(log, &explanation.reader);
    if (status == SH_OK)
        status = explain(&explanation);
    log_reader_free(explanation.reader);
    alloc_free(explanation.dirty.items);
    analysis_free(&explanation.analysis);
    catalog_destroy(&types);
    return status;
}

sh_status explain_recovery(const struct formatter *out, const char *path)
{
    struct dir dir;
    struct existing_log opened;
    TRY(existing_dir_open(&dir, path));
    sh_status status = existing_log_open(&opened, &dir);
    if (status == SH_OK)
        status = explain_log(out, opened.log);
    log_close(opened.log);
    dir_close(&dir);
    if (status == SH_CORRUPT)
        return FAIL(status, "recovery would fail: %s", status_message());
    return status;
}
