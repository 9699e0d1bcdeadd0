/* The log's thread, which does the work that nobody waits for: it writes the ring out early, makes
 * the syncs that log_force_soon asks for, and prepares the next segment.
 *
 * LOG_THREAD_IDLE  The thread wakes only when the log has grown or a sync has been asked for.
 *
 * It can ignore failures. Each is either kept in the heap's sticky status, or happens again to the
 * next caller that needs the work done.
 */
#include "log/background.h"

#include "log/state.h"
#include "os/exit.h"

/* Leaves most of the promised second for the sync, and for a segment that is being prepared. */
#define FORCE_DELAY (300 * MILLISECOND)

void background_init(struct background *background)
{
    mutex_init(&background->mutex, LATCH_LEAF);
    condition_init(&background->wake);
    background->force_at = NEVER;
}

void background_destroy(struct background *background)
{
    thread_stop(&background->thread, &background->mutex, &background->wake, &background->stop);
    condition_destroy(&background->wake);
    mutex_destroy(&background->mutex);
}

void background_wake(struct background *background)
{
    mutex_lock(&background->mutex);
    background->has_maintenance = true;
    mutex_unlock(&background->mutex);
    condition_signal(&background->wake);
}

/* force_wanted is exchanged both here and in force_if_due, which clears it before it reads the end
 * of the log. So a caller that finds it set knows that the coming sync will cover its records, and
 * a caller that finds it clear asks for another. */
void log_force_soon(struct log *log)
{
    struct background *background = &log->background;
    bool is_asked_for = atomic_exchange(&log->force_wanted, true);
    if (UNLIKELY(exit_forbids_delay()))
        (void)log_force(log, log->published);
    if (is_asked_for)
        return;

    mutex_lock(&background->mutex);
    background->force_at = clock_now() + FORCE_DELAY;
    mutex_unlock(&background->mutex);
    condition_signal(&background->wake);
}

static sh_status force_if_due(struct log *log, nanos_t now)
{
    nanos_t force_at = log->background.force_at;
    if (force_at == NEVER || now < force_at ||
        !atomic_compare_exchange_strong(&log->background.force_at, &force_at, NEVER))
        return SH_OK;

    (void)atomic_exchange(&log->force_wanted, false);
    return log_force(log, log->published);
}

const _Atomic nanos_t *log_owed_sync_time(const struct log *log)
{
    static const _Atomic nanos_t never = NEVER;
    return log->config.options->background ? &never : &log->background.force_at;
}

bool log_owes_sync(const struct log *log)
{
    return *log_owed_sync_time(log) != NEVER;
}

void log_sync_if_due(struct log *log)
{
    if (UNLIKELY(log_owes_sync(log)))
        (void)force_if_due(log, clock_coarse());
}

void log_sync_if_owed(struct log *log)
{
    if (log_owes_sync(log))
        (void)force_if_due(log, NEVER);
}

sh_status log_maintain(struct log *log)
{
    if (log->config.options->background)
        return SH_OK;
    archiver_maintain(log);
    return log_owes_sync(log) ? force_if_due(log, clock_now()) : SH_OK;
}

static void do_maintenance(struct log *log)
{
    /* Committers that sync keep the ring nearly empty. Writing for them would only make them wait
     * for the writer role, so write only once much has piled up. */
    lsn_t end = log->published;
    if (end >= log->written + WRITE_OUT_BYTES / 2)
        (void)group_commit_write_out(log, end);
    segments_prepare_ahead(log);
}

/* False when it is time to stop. */
static bool wait_for_work(struct background *background, bool *has_maintenance)
{
    mutex_lock(&background->mutex);
    while (!background->stop && !background->has_maintenance &&
           condition_wait(&background->wake, &background->mutex, background->force_at))
        continue;

    bool stop = background->stop;
    *has_maintenance = background->has_maintenance;
    background->has_maintenance = false;
    mutex_unlock(&background->mutex);
    return !stop;
}

static void *run(void *arg)
{
    struct log *log = arg;
    bool has_maintenance;

    while (wait_for_work(&log->background, &has_maintenance)) {
        (void)force_if_due(log, clock_now());
        if (has_maintenance)
            do_maintenance(log);
    }
    return NULL;
}

sh_status background_start(struct log *log)
{
    log->maintenance_at = log->opened_at + WRITE_OUT_BYTES;
    return thread_start(&log->background.thread, "sh-log", run, log);
}

void log_stop_threads(struct log *log)
{
    struct background *background = &log->background;
    struct archiver *archiver = &log->archiver;
    thread_stop(&background->thread, &background->mutex, &background->wake, &background->stop);
    thread_stop(&archiver->thread, &archiver->mutex, &archiver->wake, &archiver->stop);
}

sh_status log_restart_threads(struct log *log)
{
    TRY(thread_restart(&log->background.thread));
    return thread_restart(&log->archiver.thread);
}
