/* The offline reader's source for a heap's directory. It finds the end of the log with tail_find,
 * as recovery does.
 *
 * FAULT_DEFERRED  A fault in the control file, or in a segment as a whole, does not stop the
 *                 reading, since every record has a checksum of its own. The first such fault is
 *                 kept, and is reported when the reading comes to the end of the log.
 * END_ON_DEMAND   Finding the end reads a segment or two, so it is put off until a read passes the
 *                 point that the control file calls durable. So is checking the header of every
 *                 segment.
 */
#include "base/alloc.h"
#include "inspect/log/offline_source.h"
#include "log/label.h"
#include "log/tail.h"

#include <stdlib.h>
#include <sys/stat.h>
#include <time.h>

enum { LOCK_TRIES = 20, LOCK_PAUSE_MILLIS = 5 };

struct lsn_list {
    lsn_t *items;
    size_t count, capacity;
};

struct heap_files {
    bool has_control; /* a good one */
    struct control_state control;
    struct lsn_list listed; /* the segments in the directory, in order */
    struct lsn_list absent; /* where each run of missing segments starts */
    struct segment_table segment_table;
    struct window windows[CURSOR_COUNT];
    struct sticky fault;

    lsn_t tail_start; /* where the search for the end last began, and what it found: */
    struct offline_end tail_end;
    struct sticky tail_damage;
};

struct listing {
    struct lsn_list *segments;
    bool has_control;
};

static sh_status lsn_list_add(struct lsn_list *list, lsn_t lsn)
{
    TRY(ARRAY_RESERVE(list, 1));
    list->items[list->count++] = lsn;
    return SH_OK;
}

static sh_status classify_name(const char *name, void *context)
{
    struct listing *listing = context;
    lsn_t start;
    listing->has_control |= strcmp(name, CONTROL_NAME) == 0;
    if (!segment_parse_name(name, &start) || start == LSN_NONE || start >= LSN_BEYOND / 2 ||
        start % RECORD_ALIGN_BYTES != 0)
        return SH_OK;
    return lsn_list_add(listing->segments, start);
}

static int compare_lsns(const void *a, const void *b)
{
    lsn_t left = *(const lsn_t *)a, right = *(const lsn_t *)b;
    return (left > right) - (left < right);
}

static lsn_t first_after(const struct lsn_list *list, lsn_t lsn, lsn_t otherwise)
{
    for (size_t i = 0; i < list->count; i++)
        if (list->items[i] > lsn)
            return min_u64(list->items[i], otherwise);
    return otherwise;
}

/* The sequence number alone would not do, since two copies of a heap count their updates alike.
 * Their epochs and positions seldom agree as well. */
static uint64_t generation_of(const struct control *control)
{
    return scatter(scatter(control->sequence) ^ control->state.durable) ^ control->state.epoch;
}

static sh_status read_control(const struct offline *log, struct control *control)
{
    sh_status status = control_open(control, &log->dir, true);
    control_close(control);
    if (status == SH_NOT_FOUND)
        return FAIL(SH_CORRUPT, "%s/%s is missing; restore from a backup", log->dir.path,
                    CONTROL_NAME);
    return status;
}

/* Without a control file, the segments' own labels say whose they are. */
static bool guess_identity(struct offline *log, const struct lsn_list *listed)
{
    for (size_t i = 0; i < listed->count; i++) {
        struct file file = {0};
        struct label label;
        struct segment segment;
        if (segment_open(&file, &log->dir, listed->items[i], FILE_READ) != SH_OK)
            continue;
        sh_status status = file_read(&file, SEGMENT_HEADER_OFFSET, &label, sizeof label, NULL);
        file_close(&file);
        if (status == SH_OK &&
            segment_check(&log->dir, &label.identity, listed->items[i], &segment) == SH_OK) {
            log->identity = label.identity;
            return true;
        }
    }
    return false;
}

static sh_status adopt_control(struct offline *log, struct heap_files *files)
{
    struct control control = {0};
    sh_status status = read_control(log, &control);
    if (status == SH_OK) {
        files->has_control = true;
        files->control = control.state;
        log->identity = control.identity;
        log->generation = generation_of(&control);
        return SH_OK;
    }
    sticky_keep(&files->fault, status);
    if (status != SH_CORRUPT || !guess_identity(log, &files->listed))
        return sticky_check(&files->fault);

    lsn_t start = files->listed.items[0];
    lsn_t limit = files->listed.items[files->listed.count - 1] + SEGMENT_MAX_BYTES;
    files->control = (struct control_state){
        .start = start, .first = start, .checkpoint = start, .durable = limit, .limit = limit};
    return SH_OK;
}

static bool is_listed(const struct heap_files *files, lsn_t start)
{
    return files->listed.count > 0 &&
           bsearch(&start, files->listed.items, files->listed.count, sizeof start, compare_lsns);
}

/* True if the file's size takes it exactly to another segment, or to the limit. */
static bool fits_by_size(const struct offline *log, lsn_t start, struct segment *segment)
{
    struct stat facts;
    if (fstatat(log->dir.fd, segment_name(start).text, &facts, 0) != 0 ||
        facts.st_size < SEGMENT_MIN_BYTES)
        return false;
    *segment = segment_at(start, (uint64_t)facts.st_size);
    return segment->end == log->limit || is_listed(log->state, segment->end);
}

static void check_headers(const struct offline *log, struct heap_files *files)
{
    struct segment checked;
    for (size_t i = 0; i < files->segment_table.count; i++)
        sticky_keep(&files->fault, segment_check(&log->dir, &log->identity,
                                                 files->segment_table.bounds[i], &checked));
}

/* A segment that does not say where it ends is taken to reach the next. */
static sh_status add_segment(struct offline *log, struct heap_files *files, lsn_t start)
{
    struct segment segment;
    TRY(segment_table_check_room(&files->segment_table));
    sh_status status = fits_by_size(log, start, &segment)
                           ? SH_OK
                           : segment_check(&log->dir, &log->identity, start, &segment);
    if (status == SH_VERSION || status == SH_NO_MEMORY)
        return status;
    if (status != SH_OK) {
        sticky_keep(&files->fault, status);
        segment = (struct segment){start, first_after(&files->listed, start, log->limit)};
        if (!is_listed(files, start))
            TRY(lsn_list_add(&files->absent, start));
    }
    segment_table_push(&files->segment_table, segment);
    return SH_OK;
}

static sh_status survey(struct offline *log, struct heap_files *files)
{
    TRY(adopt_control(log, files));
    log->first = files->control.first;
    log->checkpoint = files->control.checkpoint;
    log->limit = files->control.limit;
    TRY(segment_table_reset(&files->segment_table, files->control.start));
    TRY(keep_across_fork(files->segment_table.bounds,
                         (SEGMENT_TABLE_MAX_SEGMENTS + 1) * sizeof(lsn_t)));
    while (segment_table_end(&files->segment_table) < log->limit)
        TRY(add_segment(log, files, segment_table_end(&files->segment_table)));
    for (size_t i = 0; i < CURSOR_COUNT; i++)
        TRY(window_init(&files->windows[i], &files->segment_table, &log->identity));
    return SH_OK;
}

static void pause_briefly(void)
{
    struct timespec pause = {.tv_nsec = (long)(LOCK_PAUSE_MILLIS * MILLISECOND)};
    nanosleep(&pause, NULL);
}

/* Another offline reader holds the lock only for a moment, and is worth waiting for. */
static sh_status survey_while_locked(struct offline *log, struct heap_files *files)
{
    struct dir lock;
    TRY(dir_open(&lock, log->dir.path, false));
    sh_status status = dir_lock(&lock);
    for (int tries = 1; status == SH_BUSY && tries < LOCK_TRIES; tries++) {
        pause_briefly();
        status = dir_lock(&lock);
    }
    if (status == SH_OK)
        status = survey(log, files);
    dir_close(&lock);
    return status;
}

/* How far a read from lsn may go: to the next missing segment, or else to the limit. */
static lsn_t bound_of(const struct offline *log, lsn_t lsn)
{
    const struct heap_files *files = log->state;
    return first_after(&files->absent, lsn, log->limit);
}

static sh_status search(struct offline *log, enum offline_cursor cursor, lsn_t *lsn, lsn_t stop)
{
    struct heap_files *files = log->state;
    for (lsn_t at = *lsn; at < min_u64(stop, log->limit);) {
        lsn_t bound = bound_of(log, at), run_stop = min_u64(stop, bound);
        TRY(skip_log_damage(&files->windows[cursor], &at, run_stop, bound, NULL));
        if (at < run_stop) {
            *lsn = at;
            return SH_OK;
        }
    }
    return SH_NOT_FOUND;
}

static sh_status open_files(struct offline *log)
{
    struct heap_files *files = log->state = alloc_zeroed(sizeof *files);
    if (!files)
        return SH_NO_MEMORY;
    segment_table_init(&files->segment_table, &log->dir);

    struct listing listing = {.segments = &files->listed};
    TRY(dir_list(&log->dir, classify_name, &listing));
    if (!listing.has_control && files->listed.count == 0)
        return SH_NOT_FOUND;
    if (log->timeline)
        return FAIL(SH_INVALID, "--history is for an archive, and %s is a heap", log->dir.path);
    if (files->listed.count > 1)
        qsort(files->listed.items, files->listed.count, sizeof(lsn_t), compare_lsns);
    (void)snprintf(log->model_name, sizeof log->model_name, "%s",
                   listing.has_control ? CONTROL_NAME : segment_name(files->listed.items[0]).text);
    TRY(survey_while_locked(log, files));
    if (files->has_control)
        return SH_OK;

    sh_status status = search(log, CURSOR_MAIN, &log->first, log->limit);
    log->checkpoint = log->first;
    return status == SH_NOT_FOUND ? sticky_check(&files->fault) : status;
}

static void close_files(struct offline *log)
{
    struct heap_files *files = log->state;
    if (!files)
        return;
    for (size_t i = 0; i < CURSOR_COUNT; i++)
        window_destroy(&files->windows[i]);
    segment_table_destroy(&files->segment_table);
    alloc_free(files->listed.items);
    alloc_free(files->absent.items);
    alloc_free(files);
}

static sh_status find_end(struct offline *log, struct window *window, lsn_t start)
{
    struct heap_files *files = log->state;
    struct control_state state = files->control;
    state.durable = start;
    state.limit = bound_of(log, start - 1);

    struct tail tail;
    sh_status status = tail_find(window, &state, &tail);
    if (status != SH_OK && status != SH_CORRUPT)
        return status;
    for (size_t i = 0; i < CURSOR_COUNT; i++)
        window_clear(&files->windows[i]); /* it may have read a bit that is now repaired */
    if (files->tail_start == LSN_NONE)
        check_headers(log, files);
    sticky_clear(&files->tail_damage);
    sticky_keep(&files->tail_damage, status != SH_OK ? status : sticky_check(&files->fault));
    files->tail_start = start;
    files->tail_end = (struct offline_end){tail.end, tail.is_torn};
    if (files->tail_damage.status == SH_OK)
        log->end = files->tail_end;
    return SH_OK;
}

/* SH_OK if lsn is below the end of the log. When the reader has skipped past damage, the end is
 * searched for again from there. */
static sh_status check_in_tail(struct offline *log, struct window *window, lsn_t lsn)
{
    struct heap_files *files = log->state;
    if (log->end.lsn == LSN_NONE && (files->tail_start == LSN_NONE || lsn < files->tail_start))
        TRY(find_end(log, window, files->control.durable));
    if (log->end.lsn == LSN_NONE && lsn > files->tail_end.lsn)
        TRY(find_end(log, window, lsn));
    if (log->end.lsn == LSN_NONE)
        return lsn < files->tail_end.lsn ? SH_OK : sticky_check(&files->tail_damage);
    if (lsn < log->end.lsn)
        return SH_OK;
    TRY(sticky_check(&files->fault));
    return SH_NOT_FOUND;
}

/* If the caller filled in the end, tail_find has not run, and so no bit has been repaired. A bad
 * record is then read again after running it. */
static sh_status read_in_tail(struct offline *log, struct window *window, lsn_t lsn,
                              const struct frame **frame)
{
    struct heap_files *files = log->state;
    TRY(check_in_tail(log, window, lsn));
    sh_status status = window_read(window, lsn, bound_of(log, lsn), frame);
    if (status != SH_CORRUPT || files->tail_start != LSN_NONE)
        return status;
    TRY(find_end(log, window, files->control.durable));
    return window_read(window, lsn, bound_of(log, lsn), frame);
}

/* Looks for what lies behind a bad record: a bad control file or segment, or a program that has
 * opened the heap meanwhile. SH_OK if there is nothing, and the record's own fault should be given.
 */
static sh_status explain_damage(struct offline *log, lsn_t lsn)
{
    struct heap_files *files = log->state;
    if (!files->has_control)
        return sticky_check(&files->fault);

    struct sticky first = {0};
    struct control control = {0};
    if (read_control(log, &control) == SH_OK && generation_of(&control) != log->generation)
        return FAIL(SH_BUSY, "%s is in use: it was opened while its log was being read",
                    log->dir.path);

    struct segment segment = segment_table_find(&files->segment_table, lsn), checked;
    if (lsn + RECORD_MAX_BYTES > segment.end && segment.end < log->limit)
        sticky_keep(&first, segment_check(&log->dir, &log->identity, segment.end, &checked));
    if (segment.start < segment.end)
        TRY(segment_check(&log->dir, &log->identity, segment.start, &checked));
    return sticky_check(&first);
}

static sh_status read_frame(struct offline *log, enum offline_cursor cursor, lsn_t lsn,
                            const struct frame **frame)
{
    struct heap_files *files = log->state;
    struct window *window = &files->windows[cursor];
    sh_status status = lsn < files->control.durable
                           ? window_read(window, lsn, bound_of(log, lsn), frame)
                           : read_in_tail(log, window, lsn, frame);
    if (LIKELY(status != SH_CORRUPT))
        return status;

    struct sticky symptom = {0};
    sticky_keep(&symptom, status);
    TRY(explain_damage(log, lsn));
    return sticky_check(&symptom);
}

const struct offline_source heap_source = {open_files, close_files, read_frame, search};
