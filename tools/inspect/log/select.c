/* Walks the log, either all of it or the stretches that the index names.
 *
 * SAME_RECORDS   The index only says which stretches of log to read. Every record then goes through
 *                the same filter, so the two ways give the same records.
 * TIME_POSITION  Few records carry a time. Any other counts as written with the next one that does,
 *                or at the end of the log with the last. So a time is first turned into an LSN.
 */
#include "inspect/log/select.h"

#include "base/alloc.h"
#include "inspect/log/keys.h"
#include "inspect/progress.h"

enum { PROGRESS_BYTES = 4 * MIB };

/* The lists of stretches that the index fills. The subject is the object or transaction asked for.
 */
enum { FOUND_TYPES, FOUND_SUBJECT, FOUND_PLACED, FOUND_SINCE, FOUND_UNTIL, FOUND_LISTS };

struct walk {
    struct selection *selection;
    struct stretch range; /* only records that start in it count, and one starts at its start */
    lsn_t covered;        /* the index has answered for the log below this */
    struct stretches found[FOUND_LISTS];
    ARRAY_OF(struct index_lookup) lookups;
    record_visitor visit;
    void *context;
};

typedef sh_status (*walk_step)(struct walk *walk, const struct record *record);

static sh_status read_record(struct selection *selection, lsn_t lsn, struct record *record)
{
    const struct offline *log = &selection->source->log;
    selection->stopped_at = lsn;
    TRY(source_read(selection->source, lsn, record));
    if (lsn / PROGRESS_BYTES != record->end / PROGRESS_BYTES)
        report_progress("reading the log", lsn - log->first, log->limit - log->first);
    return SH_OK;
}

static sh_status walk_stretch(struct walk *walk, struct stretch stretch, walk_step step)
{
    struct record record;
    lsn_t end = min_u64(stretch.end, walk->range.end);
    for (lsn_t lsn = max_u64(stretch.start, walk->range.start); lsn < end; lsn = record.end) {
        TRY(read_record(walk->selection, lsn, &record));
        TRY(step(walk, &record));
    }
    return SH_OK;
}

static sh_status walk_stretches(struct walk *walk, const struct stretches *list, walk_step step)
{
    for (size_t i = 0; i < list->count; i++)
        TRY(walk_stretch(walk, list->items[i], step));
    return SH_OK;
}

static sh_status visit_if_selected(struct walk *walk, const struct record *record)
{
    struct selection *selection = walk->selection;
    const struct filter *filter = &selection->filter;
    /* The focus comes first, since it learns from records that are not shown. */
    if ((filter->object != 0 && !focus_follow(&selection->focus, selection->source, record)) ||
        (filter->txn != 0 && record->txn != filter->txn) || !(filter->types >> record->type & 1))
        return SH_OK;
    return walk->visit(walk->context, record);
}

static sh_status add_lookup(struct walk *walk, struct index_lookup lookup)
{
    TRY(ARRAY_RESERVE(&walk->lookups, 1));
    walk->lookups.items[walk->lookups.count++] = lookup;
    return SH_OK;
}

static sh_status look_up(struct walk *walk, enum key_kind kind, uint64_t value, size_t list)
{
    index_key_t key = key_of(kind, value);
    return add_lookup(walk, (struct index_lookup){key, key, &walk->found[list]});
}

static sh_status plan_lookups(struct walk *walk)
{
    const struct filter *filter = &walk->selection->filter;
    if (filter->object != 0) {
        TRY(look_up(walk, KEY_CHANGED, filter->object, FOUND_SUBJECT));
        TRY(look_up(walk, KEY_PLACED, filter->object, FOUND_SUBJECT));
        TRY(look_up(walk, KEY_PLACED, filter->object, FOUND_PLACED));
    } else if (filter->txn != 0) {
        TRY(look_up(walk, KEY_TXN, filter->txn, FOUND_SUBJECT));
    }
    if (filter->since_micros != 0)
        TRY(add_lookup(walk, index_time_lookup(filter->since_micros, &walk->found[FOUND_SINCE])));
    if (filter->until_micros != UINT64_MAX)
        TRY(add_lookup(walk,
                       index_time_lookup(filter->until_micros + 1, &walk->found[FOUND_UNTIL])));
    return walk->lookups.count > 0 ? look_up(walk, KEY_TYPES, 0, FOUND_TYPES) : SH_OK;
}

static void ask_index(struct walk *walk)
{
    for (size_t i = 0; i < FOUND_LISTS; i++)
        walk->found[i].count = 0;
    if (!index_ask(walk->selection->source, walk->lookups.items, walk->lookups.count,
                   &walk->covered))
        walk->covered = LSN_NONE;
}

/* Errors are ignored: if the walk needs a damaged stretch, it reads it again and reports that. */
static void learn_types(struct source *source, const struct stretches *list)
{
    struct record record;
    for (size_t i = 0; i < list->count; i++)
        for (lsn_t lsn = max_u64(list->items[i].start, source->log.first);
             lsn < list->items[i].end && source_read(source, lsn, &record) == SH_OK;)
            lsn = record.end;
}

/* Where the records of this time and later begin. If there are none, where the reading ended. */
static sh_status find_time(struct walk *walk, uint64_t wanted_micros, size_t list, lsn_t *position)
{
    const struct stretches *hint = &walk->found[list];
    *position = max_u64(walk->range.start, hint->count > 0 ? hint->items[0].start : LSN_NONE);
    struct record record;
    for (lsn_t lsn = *position;; lsn = record.end) {
        uint64_t wall_micros;
        sh_status status = read_record(walk->selection, lsn, &record);
        if (status != SH_OK) {
            *position = lsn;
            return status;
        }
        if (!record_time(&record, &wall_micros))
            continue;
        if (wall_micros >= wanted_micros)
            return SH_OK;
        *position = record.end;
    }
}

static sh_status find_range(struct walk *walk)
{
    const struct filter *filter = &walk->selection->filter;
    walk->range = (struct stretch){filter->from, min_u64(filter->to, LSN_BEYOND) + 1};
    TRY(offline_seek(&walk->selection->source->log, &walk->range.start));

    /* Whatever stops one of these searches stops the walk too, which reports it. */
    lsn_t position;
    if (filter->until_micros != UINT64_MAX &&
        find_time(walk, filter->until_micros + 1, FOUND_UNTIL, &position) == SH_OK)
        walk->range.end = min_u64(walk->range.end, position);
    if (filter->since_micros != 0) {
        (void)find_time(walk, filter->since_micros, FOUND_SINCE, &position);
        walk->range.start = position;
    }
    return SH_OK;
}

static sh_status look_up_pieces(struct walk *walk, const struct record *record)
{
    struct focus *focus = &walk->selection->focus;
    uint64_t before = focus->start;
    focus_follow(focus, walk->selection->source, record);
    if (focus->start == before || focus->start >= focus->end)
        return SH_OK;
    return add_lookup(walk, (struct index_lookup){key_of(KEY_PIECE, focus->start),
                                                  key_of(KEY_PIECE, focus->end - 1),
                                                  &walk->found[FOUND_SUBJECT]});
}

/* Only the object's own records say where its pieces are, so the index is asked again. */
static sh_status ask_for_pieces(struct walk *walk)
{
    size_t asked = walk->lookups.count;
    sh_status status = walk_stretches(walk, &walk->found[FOUND_PLACED], look_up_pieces);
    walk->selection->focus = (struct focus){.id = walk->selection->filter.object};
    if (walk->lookups.count > asked)
        ask_index(walk);
    return status == SH_NO_MEMORY ? status : SH_OK;
}

static sh_status run(struct walk *walk)
{
    struct selection *selection = walk->selection;
    if (selection->filter.may_index)
        TRY(plan_lookups(walk));
    if (walk->lookups.count > 0)
        ask_index(walk);
    learn_types(selection->source, &walk->found[FOUND_TYPES]);
    TRY(find_range(walk));
    TRY(ask_for_pieces(walk));

    bool has_subject = selection->filter.object != 0 || selection->filter.txn != 0;
    TRY(walk_stretches(walk, &walk->found[FOUND_SUBJECT], visit_if_selected));
    return walk_stretch(walk, (struct stretch){has_subject ? walk->covered : LSN_NONE, UINT64_MAX},
                        visit_if_selected);
}

sh_status select_records(struct selection *selection, record_visitor visit, void *context)
{
    struct walk walk = {.selection = selection, .visit = visit, .context = context};
    selection->focus = (struct focus){.id = selection->filter.object};
    sh_status status = run(&walk);
    for (size_t i = 0; i < FOUND_LISTS; i++)
        alloc_free(walk.found[i].items);
    alloc_free(walk.lookups.items);
    selection->reached_end = status == SH_NOT_FOUND;
    return selection->reached_end ? SH_OK : status;
}
