/* Group commit: threads that need the log durable at about the same time share one sync.
 *
 * One thread at a time may write to the log's segments. It is said to hold the writer role. A group
 * is the set of threads that one sync serves. Its leader is the member that takes the writer role,
 * writes everything published so far, and syncs it, while the other members sleep. No thread is set
 * aside for this work: any caller of log_force may lead.
 *
 * In log_force, a thread does one of three things:
 *
 *   1. If its records are durable already, it returns.
 *   2. If a group is running and will cover them, it joins that group and sleeps.
 *   3. Otherwise it queues for the next group, and either leads that or sleeps through it.
 *
 * When a group is done, its leader wakes the members, and one queued thread to lead the next.
 *
 * If the next group began at once, busy committers would split into two halves that alternate: the
 * half that has just been woken is still running its transactions when the other half starts a
 * sync. So a group first gathers. It waits until as many threads have queued as were in the last
 * group or queued behind it, but no longer than that group's sync took, nor than GATHER_MAX. The
 * thread that completes the number leads, so a committer that is alone never waits.
 *
 * The writer role is also taken without a group: to empty the ring without a sync, and to keep the
 * writer out while the segments are checked or replaced.
 */
#include "log/state.h"
#include "os/sanitizer.h"

#include <assert.h>

#define GATHER_MAX MILLISECOND

void group_commit_init(struct group_commit *groups)
{
    mutex_init(&groups->mutex, LATCH_LEAF);
    condition_init(&groups->writer_free);
    condition_init(&groups->group_done[0]);
    condition_init(&groups->group_done[1]);
}

void group_commit_destroy(struct group_commit *groups)
{
    condition_destroy(&groups->group_done[1]);
    condition_destroy(&groups->group_done[0]);
    condition_destroy(&groups->writer_free);
    mutex_destroy(&groups->mutex);
}

static struct condition *group_done(struct group_commit *groups, uint64_t group)
{
    return &groups->group_done[group % 2];
}

/* Called with the mutex. Wakes those who want the role, and one queued thread to lead a group. */
static void give_up_writer(struct group_commit *groups)
{
    assert(groups->has_writer);
    groups->has_writer = false;
    condition_broadcast(&groups->writer_free);
    if (groups->queued > 0)
        condition_signal(group_done(groups, groups->groups_begun + 1));
}

void group_commit_acquire_writer(struct group_commit *groups)
{
    critical_enter();
    mutex_lock(&groups->mutex);
    while (groups->has_writer)
        condition_wait(&groups->writer_free, &groups->mutex, NEVER);
    groups->has_writer = true;
    mutex_unlock(&groups->mutex);
}

void group_commit_release_writer(struct group_commit *groups)
{
    mutex_lock(&groups->mutex);
    give_up_writer(groups);
    mutex_unlock(&groups->mutex);
    critical_leave(NULL);
}

/* The appender hands records to the writer through atomic positions alone. A program's
 * ThreadSanitizer does not see those (os/sanitizer.h), so the writer's accesses are hidden from it.
 */
static sh_status write_ring(struct log *log, lsn_t end)
{
    sanitizer_hide();
    sh_status status = writer_write(log, end);
    sanitizer_unhide();
    return status;
}

sh_status group_commit_write_out(struct log *log, lsn_t end)
{
    CRITICAL_SECTION;
    struct group_commit *groups = &log->group_commit;

    mutex_lock(&groups->mutex);
    while (groups->has_writer && log->written < end)
        condition_wait(&groups->writer_free, &groups->mutex, NEVER);
    bool needed = log->written < end;
    if (needed)
        groups->has_writer = true;
    mutex_unlock(&groups->mutex);
    if (!needed)
        return SH_OK;

    sh_status status = write_ring(log, log->published);
    if (status == SH_OK)
        backend_start_sync(&log->backend);
    mutex_lock(&groups->mutex);
    give_up_writer(groups);
    mutex_unlock(&groups->mutex);
    return status;
}

/* Makes the queue into a group, and writes and syncs for it. Called with the mutex, which it
 * releases. */
static sh_status lead_group(struct log *log)
{
    struct group_commit *groups = &log->group_commit;
    assert(!groups->has_writer && groups->queued > 0);
    uint64_t group = ++groups->groups_begun;
    lsn_t end = log->published;

    groups->has_writer = true;
    groups->group_end = end;
    groups->members = groups->queued;
    groups->queued = 0;
    groups->gathering = false;
    mutex_unlock(&groups->mutex);

    nanos_t began = clock_now();
    sh_status status = write_ring(log, end);
    if (status == SH_OK)
        status = writer_sync(log);
    nanos_t ended = clock_now();

    mutex_lock(&groups->mutex);
    groups->group_end = LSN_NONE;
    groups->expected = groups->members + groups->queued;
    groups->gather_until = ended + min_u64(ended - began, GATHER_MAX);
    give_up_writer(groups);
    mutex_unlock(&groups->mutex);

    /* Wake the members after unlocking, or each would at once block on the mutex. */
    condition_broadcast(group_done(groups, group));
    return status;
}

/* For a thread that has queued for a group that has not begun. Returns true if the thread should
 * lead it now. Otherwise it sleeps once, and the caller looks again. Of the threads that sleep
 * while the group gathers, only one sets a timer. */
static bool wait_in_queue(struct group_commit *groups, uint64_t group)
{
    if (!groups->has_writer &&
        (groups->queued >= groups->expected || clock_now() >= groups->gather_until))
        return true;

    if (groups->has_writer || groups->gathering) {
        condition_wait(group_done(groups, group), &groups->mutex, NEVER);
        return false;
    }

    groups->gathering = true;
    bool in_time = condition_wait(group_done(groups, group), &groups->mutex, groups->gather_until);
    if (groups->groups_begun < group) {
        groups->gathering = false;
        if (!in_time)
            groups->expected = 0;
    }
    return false;
}

static bool is_durable_or_failed(const struct log *log, lsn_t end)
{
    return log->durable >= end || log->config.failure->status != SH_OK;
}

sh_status log_force(struct log *log, lsn_t end)
{
    struct group_commit *groups = &log->group_commit;
    if (log->durable >= end)
        return SH_OK;
    assert(end <= log->published);
    assert_not_held(LATCH_PAGER);

    CRITICAL_SECTION;
    mutex_lock(&groups->mutex);
    uint64_t group = groups->groups_begun;
    if (end <= groups->group_end) {
        groups->members++;
    } else {
        group++;
        groups->queued++;
    }

    while (!is_durable_or_failed(log, end)) {
        if (groups->groups_begun >= group)
            condition_wait(group_done(groups, group), &groups->mutex, NEVER);
        else if (wait_in_queue(groups, group))
            return lead_group(log);
    }

    /* This thread's group has not begun, yet it need wait no longer: another write made its records
     * durable, or the heap failed. It may have been the one woken to lead, so it wakes another. */
    if (groups->groups_begun < group && --groups->queued > 0)
        condition_signal(group_done(groups, group));
    mutex_unlock(&groups->mutex);
    return log->durable >= end ? SH_OK : sticky_check(log->config.failure);
}
