/* Backups and restores: the workload's own, and those that are tried on a crashed disk. The heap
 * that either one makes is called a copy.
 *
 * RESTORE_REACHES  A restore to the end reaches all the log that the archive was known to hold.
 * RESTORE_EXACT    A restored heap holds each commit that ended before the LSN at which its log was
 *                  cut, and none that began after.
 * COPY_COMPLETE    A copy that a crash or a fault cut short either is refused by an open, or holds
 *                  all that was asked for.
 */
#include "api/backup.h"
#include "crashtest/run.h"

#include <inttypes.h>

enum { MAX_COPIES = 5 }; /* each stays on the disk, and makes every later crash dearer */

static const struct path restored_path = {"restored"};

void archive_read_progress(struct run *run)
{
    if (!run->heap || !run->options.archive[0])
        return;
    struct log *log = run->heap->log;
    lsn_t archived = log_end(log) - log_stats(log).unarchived_bytes;
    run->restore_source.archived = max_u64(run->restore_source.archived, archived);
}

void archive_expect(struct run *run, lsn_t end)
{
    bool may_have_failed =
        run->disk_has_failed || run->memory_has_failed || run->plan->capacity_bytes > 0;
    if (run->options.archive[0] && !may_have_failed)
        run->restore_source.archived = max_u64(run->restore_source.archived, end);
}

/* A call that makes a copy. The crashes from first_crash on came during it. */
struct copying {
    struct path path;
    size_t first_crash;
    struct outcomes outcomes;
};

static void aim_at_copy(struct crash *crash, const struct copying *copying, enum crash_target is)
{
    crash->path = copying->path;
    crash->outcomes = copying->outcomes;
    crash->is = is;
}

/* Makes some of the crashes during the call check the copy in place of the live heap, and adds one
 * more right after the call. */
static void check_copy(struct run *run, const struct sim *disk, const struct copying *copying,
                       unsigned percent, sh_status status)
{
    for (size_t i = copying->first_crash; i < run->crashes.count; i++)
        if (chance_percent(&run->crash_chance, percent))
            aim_at_copy(&run->crashes.items[i], copying, UNFINISHED_COPY);
    struct crash crash = crash_now(run, disk);
    aim_at_copy(&crash, copying, status == SH_OK ? FINISHED_COPY : UNFINISHED_COPY);
    snprintf(crash.when, sizeof crash.when, "once the making of %s had %s", copying->path.text,
             status == SH_OK ? "succeeded" : "failed");
    SIM_PUSH(&run->crashes, crash);
}

static struct copying begin_copy(struct run *run, const char *prefix)
{
    struct copying copying = {.first_crash = run->crashes.count};
    snprintf(copying.path.text, sizeof copying.path.text, "%s-%u", prefix, ++run->copies);
    return copying;
}

sh_status copies_back_up(struct run *run)
{
    if (run->copies >= (run->plan->archives ? MAX_COPIES : 1))
        return SH_OK;
    struct copying copying = begin_copy(run, "backup");
    struct copy_report report;
    lsn_t end = log_end(run->heap->log);

    run->task = PLACE_BACKUP;
    sh_status status = engine_backup(run->heap, copying.path.text, &report);
    copying.outcomes = (struct outcomes){run->model.outcomes.newest, run->model.outcomes.newest};
    check_copy(run, run->disk, &copying, 70, status);
    run->task = PLACE_ELSEWHERE;
    TRY(status);

    run->tally->backups++;
    archive_expect(run, end);
    run->restore_source.backup = copying.path;
    run->restore_source.backup_end = report.end;
    return SH_OK;
}

bool copies_can_restore(const struct run *run, const struct restore_source *restore_source)
{
    return run->plan->archives && restore_source->backup_end != LSN_NONE;
}

static sh_status call_restore(struct run *run, const struct restore_source *from,
                              const struct recovery_target *target, const char *path, lsn_t *end)
{
    struct options options;
    struct restore_report report;
    options_draw(&options, &run->crash_chance, true);

    run->is_opening = true;
    sh_status status = engine_restore(from->backup.text, path, &options, target, &report);
    /* An archive that has failed so far may have nothing of this backup's history. */
    if (status == SH_INVALID && from->archived <= from->backup_end) {
        options.archive[0] = '\0';
        status = engine_restore(from->backup.text, path, &options, target, &report);
    }
    run->is_opening = false;
    *end = report.log.end;
    return status;
}

/* Sets the copy's outcomes, and the place where its log was cut. */
static sh_status restore(struct run *run, const struct sim *disk, const struct restore_source *from,
                         lsn_t before_lsn, struct copying *copying, lsn_t *cut)
{
    run->task = PLACE_RESTORE;
    sh_status status = call_restore(run, from, &(struct recovery_target){.before_lsn = before_lsn},
                                    copying->path.text, cut);
    if (before_lsn != LSN_NONE)
        *cut = before_lsn;
    copying->outcomes = model_at(from->newest, min_u64(*cut, from->tail));
    check_copy(run, disk, copying, 100, status);
    run->task = PLACE_ELSEWHERE;

    if (status != SH_OK)
        return FAIL(status, "the restore of %s: %s", from->backup.text, status_message());
    if (before_lsn == LSN_NONE && *cut < from->archived)
        return FAIL(SH_CORRUPT,
                    "a restore ends at LSN %" PRIu64 ", but the archive had the log up to %" PRIu64,
                    *cut, from->archived);
    return SH_OK;
}

/* Draws a recovery target: LSN_NONE for the end of the archive, or else mostly the start or the end
 * of a commit, where a few bytes decide the outcome. */
static lsn_t draw_target(struct chance *chance, const struct restore_source *from)
{
    if (from->archived <= from->backup_end || chance_percent(chance, 50))
        return LSN_NONE;
    lsn_t lsn = from->backup_end + chance_below(chance, from->archived - from->backup_end + 1);
    struct span span = model_at(from->newest, lsn).oldest->span;
    lsn_t edge = chance_percent(chance, 50) ? span.asked : span.done;
    return edge >= from->backup_end && chance_percent(chance, 70) ? edge : lsn;
}

sh_status copies_try_restore(struct run *run, const struct crash *crash)
{
    const struct restore_source *from = &crash->restore_source;
    struct copying copying = {.path = crash->is == UNFINISHED_COPY ? crash->path : restored_path,
                              .first_crash = run->crashes.count};
    lsn_t before_lsn = draw_target(&run->crash_chance, from), cut;

    struct sim *disk = sim_crash(crash->disk, SIM_KILL, chance_next(&run->crash_chance));
    crashes_watch(run, disk);
    sh_status status = restore(run, disk, from, before_lsn, &copying, &cut);
    sim_install(crash->disk);
    sim_free(disk);
    run->tally->restores++;
    run->tally->to_lsn += before_lsn != LSN_NONE;
    return status;
}

bool copies_can_replace_heap(const struct run *run)
{
    return copies_can_restore(run, &run->restore_source) && run->copies < MAX_COPIES;
}

sh_status copies_replace_heap(struct run *run)
{
    struct copying copying = begin_copy(run, "heap");
    struct restore_source from = run->restore_source;
    lsn_t cut;

    from.newest = run->model.outcomes.newest;
    TRY(restore(run, run->disk, &from, LSN_NONE, &copying, &cut));
    run->tally->restores++;
    run->tally->replacements++;
    run->path = copying.path;
    run->model.outcomes = copying.outcomes;
    run->restore_source.tail = min_u64(run->restore_source.tail, cut);
    return SH_OK;
}
