/* Says what recovery would do, by running its own analysis pass on a log that is open read-only. */
#include "cli/commands/log/explain.h"

#include "cli/existing.h"
#include "cli/text/json_writer.h"
#include "inspect/log/source.h"
#include "cli/text/output.h"
#include "cli/text/timestamp.h"
#include "pager/page_file.h"
#include "recovery/recovery.h"

#include <stdlib.h>

enum { SHOWN_PAGE_RUNS = 12, SHOWN_TXNS = 50 };

struct collection_state {
    lsn_t flip;   /* LSN_NONE unless from-space is still open */
    lsn_t traced; /* where all that is reachable had been copied, if that is known */
    uint64_t from_top, copied_bytes, sweep_page;
};

struct explanation {
    const struct pen *pen;
    struct log_reader *reader;
    struct analysis analysis;
    uint64_t records;
    struct collection_state collection;
    size_t losers, prepared;
    lsn_t undo_from; /* the earliest record that recovery reads */
    struct {
        page_id_t *items;
        size_t count, capacity;
    } dirty; /* in order */
};

static void note_collection(struct collection_state *state, const struct record *record)
{
    if (record->type == RECORD_FLIP) {
        const struct flip_body *body = record->body;
        *state = (struct collection_state){.flip = record->lsn, .from_top = body->from_top};
    } else if (record->type == RECORD_COPY) {
        state->copied_bytes += copied_bytes_in(record);
    } else if (record->type == RECORD_SCAN) {
        state->sweep_page = ((const struct scan_body *)record->body)->sweep_page;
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
                                      checkpoint->live_bytes, checkpoint->sweep_page};
    for (struct record record = {.end = analysis->start}; record.end < analysis->end;) {
        TRY(log_read(explanation->reader, record.end, &record));
        explanation->records++;
        note_collection(&explanation->collection, &record);
    }
    return SH_OK;
}

static int compare_numbers(const void *a, const void *b)
{
    uint64_t left = load_u64(a), right = load_u64(b);
    return (left > right) - (left < right);
}

static sh_status sort_out(struct explanation *explanation)
{
    struct analysis *analysis = &explanation->analysis;
    const struct table *pages = &analysis->pages.since;
    TRY(ARRAY_RESERVE(&explanation->dirty, pages->count + 1));
    for (size_t i = 0; i < pages->capacity; i++)
        if (pages->slots[i].key != 0)
            explanation->dirty.items[explanation->dirty.count++] = pages->slots[i].key;
    qsort(explanation->dirty.items, explanation->dirty.count, sizeof(page_id_t), compare_numbers);

    _Static_assert(offsetof(struct chain, id) == 0, "chains sort as their ids");
    if (analysis->txns.count > 1)
        qsort(analysis->txns.items, analysis->txns.count, sizeof(struct chain), compare_numbers);
    explanation->undo_from = analysis->start;
    for (size_t i = 0; i < analysis->txns.count; i++) {
        const struct chain *chain = &analysis->txns.items[i];
        ++*(chain->prepare == LSN_NONE ? &explanation->losers : &explanation->prepared);
        if (chain->prepare == LSN_NONE)
            explanation->undo_from = min_u64(explanation->undo_from, chain->first);
    }
    return SH_OK;
}

/* A paragraph of text, or an object in JSON. */
static void begin_topic(const struct pen *pen, const char *key, const char *heading)
{
    if (pen->json)
        line_open(key, '{');
    else
        print("%s%-12s%s", colour(BOLD), heading, colour(PLAIN));
}

static void end_topic(const struct pen *pen)
{
    if (pen->json)
        line_close('}');
    pen_say(pen, "\n");
}

static void say_count(const struct pen *pen, struct tag tag, uint64_t count, const char *noun)
{
    pen_number(pen, tag, count);
    pen_say(pen, noun);
    pen_say(pen, plural(count));
}

static void explain_redo(const struct explanation *explanation)
{
    const struct pen *pen = explanation->pen;
    const struct analysis *analysis = &explanation->analysis;
    begin_topic(pen, "checkpoint", "checkpoint");
    pen_number(pen, LABEL("lsn", "at LSN "), analysis->start);
    pen_name(pen, LABEL("time", ", taken "),
             timestamp_text(analysis->checkpoint.wall_nanos / 1000).text);
    end_topic(pen);

    begin_topic(pen, "redo", "redo");
    pen_number(pen, LABEL("start", "starts at LSN "), analysis->start);
    pen_number(pen, LABEL("end", " and ends at "), analysis->end);
    say_count(pen, LABEL("records", ": "), explanation->records, " record");
    pen_say(pen, analysis->has_work ? "" : ", all the checkpoint's own");
    end_topic(pen);
}

static void explain_pages(const struct explanation *explanation)
{
    const struct pen *pen = explanation->pen;
    const page_id_t *ids = explanation->dirty.items;
    begin_topic(pen, "dirty", "dirty");
    say_count(pen, LABEL("pages", ""), explanation->dirty.count, " page");
    pen_number(pen, LABEL("maybe_torn", "; "), explanation->analysis.pages.torn.count);
    pen_say(pen, " may be torn");

    struct list list = list_begin(pen, LABEL("runs", "\n            "), SHOWN_PAGE_RUNS);
    for (size_t i = 0, last; i < explanation->dirty.count; i = last + 1) {
        for (last = i; last + 1 < explanation->dirty.count && ids[last + 1] == ids[last] + 1;)
            last++;
        if (!list_item(&list))
            continue;
        char name[FILE_NAME_BYTES];
        uint64_t file = ids[i] >> PAGE_NUMBER_BITS;
        bool names_file = pen->json || i == 0 || ids[i - 1] >> PAGE_NUMBER_BITS != file;
        page_file_name(file, name);
        if (names_file)
            pen_name(pen, LABEL("file", ""), name);
        pen_number(pen, LABEL("first", names_file ? " page " : ""),
                   ids[i] - (file << PAGE_NUMBER_BITS));
        if (last > i || pen->json)
            pen_number(pen, LABEL("last", "-"), ids[last] - (file << PAGE_NUMBER_BITS));
    }
    list_end(&list);
    end_topic(pen);
}

static sh_status read_link(struct log_reader *reader, const struct chain *chain, lsn_t lsn,
                           enum record_type type, struct record *record)
{
    TRY(log_read(reader, lsn, record));
    bool is_right =
        record->type == type || (type == RECORD_UPDATE && record->type == RECORD_BASE_UPDATE);
    if (!is_right || record->txn != chain->id || load_u64(record->body) >= lsn)
        return recovery_blame(FAIL(SH_CORRUPT, "it does not fit its transaction"), record);
    return SH_OK;
}

static sh_status count_updates(struct log_reader *reader, const struct chain *chain,
                               uint64_t *count)
{
    struct record record;
    *count = 0;
    for (lsn_t lsn = chain->undo_next; lsn != LSN_NONE; ++*count) {
        TRY(read_link(reader, chain, lsn, RECORD_UPDATE, &record));
        lsn = ((const struct update_body *)record.body)->previous;
    }
    return SH_OK;
}

static sh_status explain_txn(const struct explanation *explanation, const struct chain *chain)
{
    const struct pen *pen = explanation->pen;
    uint64_t updates;
    TRY(count_updates(explanation->reader, chain, &updates));
    pen_number(pen, LABEL("txn", "\n            txn "), chain->id);
    if (chain->prepare != LSN_NONE) {
        struct record record;
        TRY(read_link(explanation->reader, chain, chain->prepare, RECORD_PREPARE, &record));
        const struct prepare_body *body = record.body;
        pen_quoted(pen, LABEL("name", " "), RECORD_TAIL(body), record.body_bytes - sizeof *body);
    }
    say_count(pen, LABEL("updates", ": "), updates, " update");
    pen_number(pen, LABEL("first", " since LSN "), chain->first);
    return SH_OK;
}

static sh_status explain_txns(const struct explanation *explanation, bool prepared)
{
    const struct pen *pen = explanation->pen;
    const struct analysis *analysis = &explanation->analysis;
    const char *topic = prepared ? "prepared" : "undo";
    size_t count = prepared ? explanation->prepared : explanation->losers;
    begin_topic(pen, topic, topic);
    say_count(pen, LABEL("count", ""), count, " transaction");
    if (count > 0)
        pen_say(pen, prepared ? " would stay in doubt, with locks held" : " would be rolled back");

    struct list list = list_begin(pen, LABEL("txns", ""), SHOWN_TXNS);
    list.separator = "";
    for (size_t i = 0; i < analysis->txns.count; i++) {
        const struct chain *chain = &analysis->txns.items[i];
        if ((chain->prepare != LSN_NONE) == prepared && list_item(&list))
            TRY(explain_txn(explanation, chain));
    }
    list_end(&list);
    end_topic(pen);
    return SH_OK;
}

static void explain_collection(const struct explanation *explanation)
{
    const struct pen *pen = explanation->pen;
    const struct collection_state *state = &explanation->collection;
    bool is_active = state->flip != LSN_NONE;
    begin_topic(pen, "collection", "collection");
    if (pen->json)
        pen_bool(pen, KEY("active"), is_active);
    pen_number(pen, LABEL("space", is_active ? "would go on, into space " : "none; in space "),
               explanation->analysis.space);
    if (is_active) {
        pen_number(pen, LABEL("flip", ", from its flip at LSN "), state->flip);
        pen_number(pen, LABEL("copied_bytes", "\n            "), state->copied_bytes);
        pen_number(pen, LABEL("from_bytes", " of at most "), state->from_top);
        pen_number(pen, LABEL("sweep_page", " bytes are copied; the sweep is at page "),
                   state->sweep_page);
    }
    if (is_active && state->traced != LSN_NONE)
        pen_number(pen, LABEL("traced", "\n            all that is reachable was copied by LSN "),
                   state->traced);
    end_topic(pen);
}

static sh_status explain(struct explanation *explanation)
{
    const struct pen *pen = explanation->pen;
    TRY(survey_redo(explanation));
    TRY(sort_out(explanation));
    if (pen->json)
        line_begin();
    explain_redo(explanation);
    explain_pages(explanation);
    TRY(explain_txns(explanation, false));
    TRY(explain_txns(explanation, true));
    explain_collection(explanation);
    begin_topic(pen, "log", "log");
    pen_number(pen, LABEL("bytes", "recovery would read "),
               explanation->analysis.end - explanation->undo_from);
    pen_number(pen, LABEL("start", " bytes, from LSN "), explanation->undo_from);
    end_topic(pen);
    if (pen->json)
        line_end();
    return SH_OK;
}

static sh_status explain_log(const struct pen *pen, struct log *log)
{
    struct explanation explanation = {.pen = pen};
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

sh_status explain_recovery(const struct pen *pen, const char *path)
{
    struct dir dir;
    struct existing_log opened;
    TRY(existing_dir_open(&dir, path));
    sh_status status = existing_log_open(&opened, &dir);
    if (status == SH_OK)
        status = explain_log(pen, opened.log);
    log_close(opened.log);
    dir_close(&dir);
    if (status == SH_CORRUPT)
        return FAIL(status, "recovery would fail: %s", status_message());
    return status;
}
