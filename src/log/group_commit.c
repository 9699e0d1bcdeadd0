/* Group commit: which thread writes and syncs, and who waits for it.
 *
 * A thread that needs a sync joins the running round if that covers it, and otherwise queues for
 * the next. The end of a round wakes those that it served, and one of the queue.
 *
 * Left alone, busy committers would settle into two groups that take turns, with half of them in
 * each sync. So a round waits, for no longer than a sync takes, until as many have queued as took
 * part last time. The thread that completes the number leads it, so a lone one never waits.
 */
#include "log/state.h"
#include "os/sanitizer.h"

#include <assert.h>

#define GATHER_MAX MILLISECOND

void group_commit_init(struct group_commit *group_commit)
{
    mutex_init(&group_commit->mutex, LATCH_LEAF);
    condition_init(&group_commit->turn_over);
    condition_init(&group_commit->round_over[0]);
    condition_init(&group_commit->round_over[1]);
}

void group_commit_destroy(struct group_commit *group_commit)
{
    condition_destroy(&group_commit->round_over[1]);
    condition_destroy(&group_commit->round_over[0]);
    condition_destroy(&group_commit->turn_over);
    mutex_destroy(&group_commit->mutex);
}

static struct condition *round_over(struct group_commit *group_commit, uint64_t round)
{
    return &group_commit->round_over[round % 2];
}

static void pass_turn_on(struct group_commit *group_commit)
{
    group_commit->taken = false;
    condition_broadcast(&group_commit->turn_over);
    if (group_commit->queued > 0)
        condition_signal(round_over(group_commit, group_commit->rounds + 1));
}

void group_commit_lead(struct group_commit *group_commit)
{
    critical_enter();
    mutex_lock(&group_commit->mutex);
    while (group_commit->taken)
        condition_wait(&group_commit->turn_over, &group_commit->mutex, NEVER);
    group_commit->taken = true;
    mutex_unlock(&group_commit->mutex);
}

void group_commit_resign(struct group_commit *group_commit)
{
    mutex_lock(&group_commit->mutex);
    pass_turn_on(group_commit);
    mutex_unlock(&group_commit->mutex);
    critical_leave(NULL);
}

/* The ring passes between appender and writer by atomic positions alone. */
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
    struct group_commit *group_commit = &log->group_commit;

    mutex_lock(&group_commit->mutex);
    while (group_commit->taken && log->written < end)
        condition_wait(&group_commit->turn_over, &group_commit->mutex, NEVER);
    bool needed = log->written < end;
    if (needed)
        group_commit->taken = true;
    mutex_unlock(&group_commit->mutex);
    if (!needed)
        return SH_OK;

    sh_status status = write_ring(log, log->published);
    if (status == SH_OK)
        backend_start_sync(&log->backend);
    mutex_lock(&group_commit->mutex);
    pass_turn_on(group_commit);
    mutex_unlock(&group_commit->mutex);
    return status;
}

/* Called with the mutex, and releases it. */
static sh_status lead_round(struct log *log)
{
    struct group_commit *group_commit = &log->group_commit;
    uint64_t round = ++group_commit->rounds;
    lsn_t end = log->published;

    group_commit->taken = true;
    group_commit->round_end = end;
    group_commit->serving = group_commit->queued;
    group_commit->queued = 0;
    group_commit->gathering = false;
    mutex_unlock(&group_commit->mutex);

    nanos_t began = clock_now();
    sh_status status = write_ring(log, end);
    if (status == SH_OK)
        status = writer_sync(log);
    nanos_t ended = clock_now();

    mutex_lock(&group_commit->mutex);
    group_commit->round_end = LSN_NONE;
    group_commit->expected = group_commit->serving + group_commit->queued;
    group_commit->gather_until = ended + min_u64(ended - began, GATHER_MAX);
    pass_turn_on(group_commit);
    mutex_unlock(&group_commit->mutex);

    /* Outside the mutex, which all of them are about to want. */
    condition_broadcast(round_over(group_commit, round));
    return status;
}

/* Waits once in the queue for a round that has not begun. True if it is time to lead it. */
static bool wait_in_queue(struct group_commit *group_commit, uint64_t round)
{
    if (!group_commit->taken && (group_commit->queued >= group_commit->expected ||
                                 clock_now() >= group_commit->gather_until))
        return true;

    if (group_commit->taken || group_commit->gathering) {
        condition_wait(round_over(group_commit, round), &group_commit->mutex, NEVER);
        return false;
    }

    group_commit->gathering = true;
    bool in_time = condition_wait(round_over(group_commit, round), &group_commit->mutex,
                                  group_commit->gather_until);
    if (group_commit->rounds < round) {
        group_commit->gathering = false;
        if (!in_time)
            group_commit->expected = 0;
    }
    return false;
}

static bool is_settled(const struct log *log, lsn_t end)
{
    return log->durable >= end || log->config.failure->status != SH_OK;
}

sh_status log_force(struct log *log, lsn_t end)
{
    struct group_commit *group_commit = &log->group_commit;
    if (log->durable >= end)
        return SH_OK;
    assert(end <= log->published);

    CRITICAL_SECTION;
    mutex_lock(&group_commit->mutex);
    uint64_t round = group_commit->rounds;
    if (end <= group_commit->round_end) {
        group_commit->serving++;
    } else {
        round++;
        group_commit->queued++;
    }

    while (!is_settled(log, end)) {
        if (group_commit->rounds >= round)
            condition_wait(round_over(group_commit, round), &group_commit->mutex, NEVER);
        else if (wait_in_queue(group_commit, round))
            return lead_round(log);
    }

    /* Leaving the queue early, this thread may have been the one that was woken to lead it. */
    if (group_commit->rounds < round && --group_commit->queued > 0)
        condition_signal(round_over(group_commit, round));
    mutex_unlock(&group_commit->mutex);
    return log->durable >= end ? SH_OK : sticky_check(log->config.failure);
}
