/* Copies the durable log into the archive, on a thread of its own. Each file is written under a
 * temporary name, as a draft, and then renamed.
 *
 * ARCHIVE_FIRST  A file is whole and durably named before the control file counts it as archived,
 *                and its part of the log is not freed before that. So a failure only makes the log
 *                longer.
 * NAME_ONCE      No file is ever replaced. If the next name is taken, either this log wrote the
 *                file just before a crash, or a copy of the heap's directory has got there first.
 *
 * The directory is opened anew for each run, so that one that is mounted or made again is found.
 */
#include "base/alloc.h"
#include "log/archive/archive.h"
#include "log/state.h"
#include "os/path.h"

#include <inttypes.h>

struct run {
    struct log *log;
    struct dir dir;
    struct window window;

    /* The next file. */
    struct archive_header header;
    struct archive_key key;
    struct archive_name name, draft;
};

static void name_next_file(struct run *run)
{
    struct control_state state = segments_state(run->log);
    const struct heap_identity *identity = log_identity(run->log);

    run->header = (struct archive_header){.label = label_make(ARCHIVE_MAGIC, identity),
                                          .timeline = state.timeline,
                                          .start = state.archived};
    run->key = (struct archive_key){*identity, state.timeline.id, state.archived.lsn};
    run->name = archive_name(&run->key);
    (void)snprintf(run->draft.text, sizeof run->draft.text, "%.80s.%08" PRIx32, run->name.text,
                   run->log->epoch);
}

/* Checks that a file that is there already ends with the same record as this log has at that LSN.
 */
static sh_status check_is_ours(struct run *run, struct mark end)
{
    lsn_t durable = run->log->durable;
    struct mark at = run->header.start;

    while (at.lsn < end.lsn && end.lsn <= durable) {
        const struct frame *frame;
        TRY(window_read(&run->window, at.lsn, durable, &frame));
        at = mark_after(at.lsn, frame);
    }
    if (at.lsn != end.lsn || at.link != end.link)
        return FAIL(SH_INVALID,
                    "%s/%s was written by another copy of the heap %s; give this one an archive "
                    "of its own",
                    run->dir.path, run->name.text, run->log->config.dir->path);
    return SH_OK;
}

/* Counts as archived the files that were finished just before a crash, and leaves run naming the
 * first file that is missing. */
static sh_status catch_up(struct run *run)
{
    for (;;) {
        struct archive_header found;
        name_next_file(run);
        sh_status status = archive_read_header(&run->dir, &run->key, &found);
        if (status != SH_OK)
            return status == SH_NOT_FOUND ? SH_OK : status;

        TRY(check_is_ours(run, found.end));
        TRY(dir_sync(&run->dir));
        TRY(segments_set_archived(run->log, found.end));
    }
}

static sh_status remove_if_rival(const char *name, void *context)
{
    const struct run *run = context;
    size_t length = strlen(run->name.text);

    if (strlen(name) != strlen(run->draft.text) ||
        strncmp(name, run->draft.text, length + 1) != 0 || strcmp(name, run->draft.text) == 0)
        return SH_OK;
    sh_status status = dir_remove(&run->dir, name);
    return status == SH_NOT_FOUND ? SH_OK : status;
}

/* Gives the draft its name. Any other draft of this file was left by a crash, or belongs to a
 * running copy of the heap. Removing those first makes a rival's rename fail, so whoever then finds
 * the name free is the only one who can take it. */
static sh_status publish(struct run *run)
{
    struct archive_header found;

    TRY(dir_list(&run->dir, remove_if_rival, run));
    sh_status status = archive_read_header(&run->dir, &run->key, &found);
    if (status == SH_OK)
        return FAIL(SH_BUSY, "%s/%s has just been written by another copy of the heap",
                    run->dir.path, run->name.text);
    if (status != SH_NOT_FOUND)
        return status;
    TRY(dir_rename(&run->dir, run->draft.text, run->name.text));
    return dir_sync(&run->dir);
}

static sh_status write_draft(struct run *run)
{
    struct file file;

    TRY(log_create_file(&file, &run->dir, run->draft.text));
    sh_status status = file_truncate(&file, 0);
    if (status == SH_OK)
        status = archive_write(&file, &run->window, run->log->durable, &run->header);
    file_close(&file);
    return status;
}

static sh_status add_file(struct run *run)
{
    struct archiver *archiver = &run->log->archiver;
    struct sticky failure = {0};

    if (sticky_keep(&failure, write_draft(run)) != SH_OK ||
        sticky_keep(&failure, publish(run)) != SH_OK) {
        (void)dir_remove(&run->dir, run->draft.text);
        return sticky_recall(&failure);
    }
    archiver->files++;
    archiver->bytes += sizeof run->header + run->header.stream_bytes;
    return segments_set_archived(run->log, run->header.end);
}

static sh_status add_files(struct run *run, lsn_t end)
{
    struct log *log = run->log;

    assert_held(LATCH_ARCHIVER);
    TRY(check_writable(log));
    TRY(dir_open_like(&run->dir, log->archiver.path, false, log->config.dir));
    TRY(window_init(&run->window, &log->segment_table, log_identity(log)));
    for (;;) {
        TRY(catch_up(run));
        if (log->archived >= end)
            return SH_OK;
        TRY(add_file(run));
    }
}

static sh_status archive_up_to(struct log *log, lsn_t end)
{
    struct run run = {.log = log};

    mutex_lock(&log->archiver.work);
    sh_status status = add_files(&run, end);
    mutex_unlock(&log->archiver.work);
    window_destroy(&run.window);
    dir_close(&run.dir);
    return status;
}

sh_status log_archive(struct log *log)
{
    lsn_t end = log->durable;
    if (!log->archiver.path || log->archived >= end)
        return SH_OK;

    struct archiver *archiver = &log->archiver;
    sh_status status = archive_up_to(log, end);
    nanos_t since = status == SH_OK ? NEVER : min_u64(archiver->failing_since, clock_now());
    archiver->failing_since = since;
    if (status != SH_OK) {
        archiver->failures++;
        if (log->config.failure->status == SH_OK)
            archiver_ask(archiver, back_off_delay(since));
    }
    return status;
}

void archiver_ask(struct archiver *archiver, nanos_t delay)
{
    if (!archiver->path)
        return;

    mutex_lock(&archiver->mutex);
    archiver->due_at = min_u64(archiver->due_at, clock_now() + delay);
    condition_signal(&archiver->wake);
    mutex_unlock(&archiver->mutex);
}

void archiver_maintain(struct log *log)
{
    nanos_t due_at = log->archiver.due_at;

    if (due_at != NEVER && clock_now() >= due_at &&
        atomic_compare_exchange_strong(&log->archiver.due_at, &due_at, NEVER))
        (void)log_archive(log);
}

/* False when it is time to stop. */
static bool wait_until_due(struct archiver *archiver)
{
    mutex_lock(&archiver->mutex);
    while (!archiver->stop && clock_now() < archiver->due_at)
        condition_wait(&archiver->wake, &archiver->mutex, archiver->due_at);
    bool stop = archiver->stop;
    mutex_unlock(&archiver->mutex);
    return !stop;
}

static void *run_thread(void *arg)
{
    struct log *log = arg;

    while (wait_until_due(&log->archiver))
        archiver_maintain(log);
    return NULL;
}

void archiver_init(struct archiver *archiver)
{
    mutex_init(&archiver->work, LATCH_ARCHIVER);
    mutex_init(&archiver->mutex, LATCH_LEAF);
    condition_init(&archiver->wake);
    archiver->due_at = archiver->failing_since = NEVER;
}

sh_status archiver_locate(struct log *log)
{
    const char *path = log->config.options->archive;
    struct dir dir;

    if (path[0] == '\0')
        return SH_OK;
    TRY(path_absolute(path, &log->archiver.path));
    sh_status status = dir_open_like(&dir, log->archiver.path, true, log->config.dir);
    if (status != SH_OK)
        return FAIL(status == SH_NOT_FOUND ? SH_INVALID : status, "archive: %s", status_message());
    dir_close(&dir);
    return SH_OK;
}

sh_status archiver_start(struct log *log)
{
    if (!log->archiver.path)
        return SH_OK;

    TRY(archive_up_to(log, LSN_NONE));
    if (log->archived < log->durable)
        archiver_ask(&log->archiver, 0);
    if (!log->config.options->background)
        return SH_OK;
    return thread_start(&log->archiver.thread, "sh-archive", run_thread, log);
}

void archiver_destroy(struct archiver *archiver)
{
    thread_stop(&archiver->thread, &archiver->mutex, &archiver->wake, &archiver->stop);
    condition_destroy(&archiver->wake);
    mutex_destroy(&archiver->mutex);
    mutex_destroy(&archiver->work);
    alloc_free(archiver->path);
}
