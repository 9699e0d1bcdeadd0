/* Opens a directory's log, or makes a new one, and closes it.
 *
 * CREATION_MARK  control.new is durable before any other file is made, and stays until it is
 *                renamed to control. So heap files beside control.new are an unfinished creation,
 *                and heap files with neither name are a damaged heap.
 * CHECK_FIRST    Nothing is changed until every check has passed, so a refused directory is left as
 *                it was.
 * NEW_EPOCH      Before anything is appended, the tail is durable and the control file has a new
 *                epoch (see frame.h).
 * NEW_TIMELINE   Before anything is appended to a copy of a log, the control file has a new
 *                timeline, which names the one that the copy came from (see timeline.h).
 */
#include "base/alloc.h"
#include "log/state.h"
#include "log/tail.h"
#include "os/memory.h"

#include <stdio.h>
#include <strings.h>

enum { FIRST_SEGMENT_BYTES = 512 * 1024, NAME_MAX_BYTES = 256 };

struct name {
    char text[NAME_MAX_BYTES];
};

/* What the directory holds. */
struct survey {
    log_name_test is_heap_file;
    bool has_control, has_new_control, is_unfinished;
    struct name foreign;        /* one of someone else's files, or empty */
    ARRAY_OF(struct name) ours; /* segments, and the heap's other files */
};

static void name_set(struct name *name, const char *text)
{
    (void)snprintf(name->text, sizeof name->text, "%s", text);
}

bool log_ignores_name(const char *name)
{
    return name[0] == '.' || strcmp(name, "lost+found") == 0 ||
           strcasecmp(name, "Thumbs.db") == 0 || strcasecmp(name, "desktop.ini") == 0;
}

static sh_status survey_name(const char *name, void *context)
{
    struct survey *survey = context;
    lsn_t start;

    if (strcmp(name, CONTROL_NAME) == 0) {
        survey->has_control = true;
    } else if (strcmp(name, CONTROL_NEW_NAME) == 0) {
        survey->has_new_control = true;
    } else if (strcmp(name, UNFINISHED_NAME) == 0) {
        survey->is_unfinished = true;
    } else if (segment_parse_name(name, &start) ||
               (survey->is_heap_file && survey->is_heap_file(name))) {
        TRY(ARRAY_RESERVE(&survey->ours, 1));
        name_set(&survey->ours.items[survey->ours.count++], name);
    } else if (!log_ignores_name(name)) {
        name_set(&survey->foreign, name);
    }
    return SH_OK;
}

static sh_status refuse_foreign(const struct dir *dir, const char *name)
{
    return FAIL(SH_INVALID,
                "%s holds no heap, and %s/%s is someone else's file; use an empty directory",
                dir->path, dir->path, name);
}

/* Sets up what follows from the control file alone. */
static sh_status adopt_control(struct log *log)
{
    const struct control *control = &log->space.control;
    enum log_backend backend = log->config.options->log_backend;

    log->seed = frame_seed(&control->identity);
    log->epoch = control->state.epoch;
    log->first = log->space.keep_from = log->space.needed_from = control->state.first;
    log->copied = control->state.copied;
    log->checkpoint = control->state.checkpoint;
    log->wants_pool = backend == LOG_BACKEND_PMEMLOG ||
                      (backend == LOG_BACKEND_AUTO && pool_is_persistent(&control->file));
    TRY(segment_table_reset(&log->segment_table, control->state.start));
    return window_init(&log->space.window, &log->segment_table, &control->identity);
}

static void set_end(struct log *log, lsn_t end)
{
    log->opened_at = end;
    log->next = log->published = log->written = log->durable = end;
    log->limit = end; /* no room, until the control file has been updated */
}

/* If the archive is new, or the record that it needs next is gone, it starts at the oldest record
 * that the log has. */
static void set_archive_start(const struct log *log, struct control_state *state)
{
    if (log->archiver.path && state->archived.lsn < state->first)
        state->archived = (struct mark){.lsn = state->first, .link = LINK_UNKNOWN};
}

static sh_status check_creatable(const struct log_config *config, const struct survey *survey)
{
    const char *path = config->dir->path;

    if (survey->ours.count > 0 && !survey->has_new_control)
        return FAIL(SH_CORRUPT, "%s/%s is missing, though %s is there; restore from a backup", path,
                    CONTROL_NAME, survey->ours.items[0].text);
    if (!config->options->create || config->options->read_only)
        return FAIL(SH_NOT_FOUND, "%s holds no heap", path);
    if (survey->foreign.text[0] != '\0')
        return refuse_foreign(config->dir, survey->foreign.text);
    return survey->has_new_control ? control_check_new(config->dir) : SH_OK;
}

static sh_status create(struct log *log, const struct survey *survey)
{
    const struct dir *dir = log->config.dir;
    struct control *control = &log->space.control;

    TRY(check_creatable(&log->config, survey));
    for (size_t i = 0; i < survey->ours.count; i++)
        TRY(dir_remove(dir, survey->ours.items[i].text));
    TRY(control_create(control, dir)); /* its sync of the directory covers the removals */
    TRY(adopt_control(log));
    set_end(log, control->state.start);

    struct control_state state = control->state;
    struct segment segment =
        segment_at(state.start, max_u64(FIRST_SEGMENT_BYTES, segments_smallest_bytes(log)));
    TRY(segment_create(dir, &control->identity, segment));
    TRY(dir_sync(dir));
    segment_table_push(&log->segment_table, segment);
    state.limit = segment.end;
    set_archive_start(log, &state);
    return segments_update_control(log, state);
}

/* A read-only open that has a damage listener reports damage to it, and goes on. */
static sh_status tolerate_damage(const struct log *log, sh_status status, const char *file,
                                 lsn_t lsn)
{
    struct damage_listener damage = log->config.damage;
    if (status != SH_CORRUPT || !damage.hear || !log->config.options->read_only)
        return status;
    damage.hear(damage.context, file, lsn);
    return SH_OK;
}

/* A segment whose header cannot be read is taken to run up to the start of the next. */
static struct segment guess_segment(const struct log *log, const struct survey *survey, lsn_t start)
{
    struct segment segment = {start, log->space.control.state.limit};
    lsn_t next;

    for (size_t i = 0; i < survey->ours.count; i++)
        if (segment_parse_name(survey->ours.items[i].text, &next) && next > start)
            segment.end = min_u64(segment.end, next);
    return segment;
}

static sh_status load_segment_table(struct log *log, const struct survey *survey)
{
    const struct control *control = &log->space.control;
    struct segment segment = {.end = control->state.start};

    while (segment.end < control->state.limit) {
        TRY(segment_table_check_room(&log->segment_table));
        lsn_t start = segment.end;
        sh_status status = segment_check(log->config.dir, &control->identity, start, &segment);
        TRY(tolerate_damage(log, status, segment_name(start).text, LSN_NONE));
        if (status != SH_OK)
            segment = guess_segment(log, survey, start);
        segment_table_push(&log->segment_table, segment);
    }
    if (segment.end != control->state.limit || log->segment_table.count == 0)
        return FAIL(SH_CORRUPT, "%s/%s does not match the log's segments; restore from a backup",
                    log->config.dir->path, CONTROL_NAME);
    return SH_OK;
}

/* A stray is a segment file that the control file does not list. A crash leaves one if it comes
 * while a segment is being made, reused or removed. */
static bool is_stray(struct log *log, const struct name *name, lsn_t *start)
{
    if (!segment_parse_name(name->text, start))
        return false;

    struct segment listed = segment_table_find(&log->segment_table, *start);
    return listed.start != *start || listed.start == listed.end;
}

static sh_status check_strays(struct log *log, const struct survey *survey)
{
    lsn_t start;

    for (size_t i = 0; i < survey->ours.count; i++)
        if (is_stray(log, &survey->ours.items[i], &start))
            TRY(segment_check_stray(log->config.dir, log_identity(log), start));
    return SH_OK;
}

/* A random step for an epoch or a timeline's id. It is odd, so the number always changes, and even
 * the same step drawn again and again would pass through every value before it repeated one. */
static uint32_t random_step(void)
{
    uint32_t step;
    random_fill(&step, sizeof step);
    return step | 1;
}

static sh_status begin_epoch(struct log *log, const struct survey *survey, struct tail tail)
{
    struct control_state state = log->space.control.state;
    lsn_t start;

    /* A heap opens however full the disk is. It can be read, and the first change tries again. */
    log->may_have_holes = true;
    sh_status status = segments_fill_holes(log);
    if (status != SH_NO_SPACE)
        TRY(status);
    TRY(tail_secure(&log->space.window, tail));
    TRY(dir_sync(log->config.dir)); /* a killed creation may not have synced its rename */
    state.epoch = log->epoch += random_step(); /* so that two copies write different records */
    if (state.will_fork)
        state.timeline =
            (struct timeline){state.timeline.id + random_step(), state.timeline.id, tail.end};
    state.will_fork = false;
    set_archive_start(log, &state);
    TRY(segments_update_control(log, state));

    /* Remove the strays only now, when neither copy of the control file can list them. */
    for (size_t i = 0; i < survey->ours.count; i++)
        if (is_stray(log, &survey->ours.items[i], &start))
            TRY(segment_remove(log->config.dir, start));
    return SH_OK;
}

static sh_status reopen(struct log *log, const struct survey *survey)
{
    struct control *control = &log->space.control;
    bool read_only = log->config.options->read_only;
    struct tail tail;

    sh_status status = control_open(control, log->config.dir, read_only);
    if (status == SH_CORRUPT && survey->ours.count == 0)
        return refuse_foreign(log->config.dir, CONTROL_NAME);
    TRY(status);

    TRY(adopt_control(log));
    TRY(load_segment_table(log, survey));
    TRY(check_strays(log, survey));
    status = tail_find(&log->space.window, &control->state, &tail);
    TRY(tolerate_damage(log, status, NULL, tail.end));
    set_end(log, tail.end);
    log->had_torn_tail = tail.is_torn;
    return read_only ? SH_OK : begin_epoch(log, survey, tail);
}

static sh_status open_files(struct log *log)
{
    struct survey survey = {.is_heap_file = log->config.is_heap_file};

    sh_status status = dir_list(log->config.dir, survey_name, &survey);
    if (status == SH_OK && survey.is_unfinished && !log->config.is_destination)
        status = FAIL(SH_CORRUPT,
                      "%s is no heap: %s in it marks a backup, a restore or a load that did not "
                      "finish; make it again",
                      log->config.dir->path, UNFINISHED_NAME);
    if (status == SH_OK && !log->config.options->read_only)
        status = archiver_locate(log); /* after the survey, since it may make a directory here */
    if (status == SH_OK)
        status = survey.has_control ? reopen(log, &survey) : create(log, &survey);
    alloc_free(survey.ours.items);
    return status;
}

static sh_status start_up(struct log *log)
{
    const struct options *options = log->config.options;
    if (options->read_only)
        return open_files(log);

    if (options->log_backend == LOG_BACKEND_PMEMLOG)
        TRY(pool_load()); /* before any file is made or changed */
    log->ring = memory_reserve(RING_MAPPED_BYTES);
    if (!log->ring)
        return SH_NO_MEMORY;

    TRY(open_files(log));
    /* A heap that exists opens however full the disk is. */
    sh_status status = segments_ensure_turnover(log);
    if (status != SH_NO_SPACE || log->checkpoint == LSN_NONE)
        TRY(status);
    if (log->opened_at < log->limit)
        TRY(writer_enter_segment(log, log->opened_at));
    TRY(archiver_start(log));
    return options->background ? background_start(log) : SH_OK;
}

sh_status log_open(const struct log_config *config, struct log **log)
{
    struct log *opened = alloc_zeroed(sizeof *opened);

    *log = NULL;
    if (!opened)
        return SH_NO_MEMORY;

    opened->config = *config;
    opened->maintenance_at = UINT64_MAX;
    mutex_init(&opened->ring_mutex, LATCH_LEAF);
    mutex_init(&opened->space.mutex, LATCH_SEGMENTS);
    segment_table_init(&opened->segment_table, config->dir);
    group_commit_init(&opened->group_commit);
    background_init(&opened->background);
    archiver_init(&opened->archiver);

    sh_status status = start_up(opened);
    if (status == SH_OK)
        *log = opened;
    else
        log_close(opened);
    return status;
}

void log_close(struct log *log)
{
    if (!log)
        return;

    background_destroy(&log->background); /* first, since it may ask the archiver for work */
    archiver_destroy(&log->archiver);
    backend_leave(&log->backend);
    window_destroy(&log->space.window);
    control_close(&log->space.control);
    group_commit_destroy(&log->group_commit);
    segment_table_destroy(&log->segment_table);
    mutex_destroy(&log->space.mutex);
    mutex_destroy(&log->ring_mutex);
    memory_release(log->ring, RING_MAPPED_BYTES);
    alloc_free(log);
}
