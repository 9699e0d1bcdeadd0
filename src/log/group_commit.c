/* Group commit: which thread writes and syncs, and who waits for it.
 *
 * A thread that needs a sync joins the running round if that covers it, and otherwise queues for
 * the next. The end of a round wakes those that it served, and one of the queue.
 *
 * Left alone, busy committers would settle into two groups that take turns, with half of them in
 * each sync. So a round waits, for no longer than a sync takes, until as many have queued as took
 * part last time. The thread that completes the number leads it, so a lone one never waits.
 */
#include "os/sanitizer.h"
#include "log/state.h"

#include <assert.h>

#define GATHER_MAX MILLISECOND

void turns_init(struct turns *turns)
{
    mutex_init(&turns->mutex);
    condition_init(&turns->turn_over);
    condition_init(&turns->round_over[0]);
    condition_init(&turns->round_over[1]);
}

void turns_destroy(struct turns *turns)
{
    condition_destroy(&turns->round_over[1]);
    condition_destroy(&turns->round_over[0]);
    condition_destroy(&turns->turn_over);
    mutex_destroy(&turns->mutex);
}

static struct condition *round_over(struct turns *turns, uint64_t round)
{
    return &turns->round_over[round % 2];
}

static void pass_turn_on(struct turns *turns)
{
    turns->taken = false;
    condition_broadcast(&turns->turn_over);
    if (turns->queued > 0)
        condition_signal(round_over(turns, turns->rounds + 1));
}

void turns_take(struct turns *turns)
{
    critical_enter();
    mutex_lock(&turns->mutex);
    while (turns->taken)
        condition_wait(&turns->turn_over, &turns->mutex, NEVER);
    turns->taken = true;
    mutex_unlock(&turns->mutex);
}

void turns_give_up(struct turns *turns)
{
    mutex_lock(&turns->mutex);
    pass_turn_on(turns);
    mutex_unlock(&turns->mutex);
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

sh_status turns_write_out(struct log *log, lsn_t end)
{
    CRITICAL_SECTION;
    struct turns *turns = &log->turns;

    mutex_lock(&turns->mutex);
    while (turns->taken && log->written < end)
        condition_wait(&turns->turn_over, &turns->mutex, NEVER);
    bool needed = log->written < end;
    if (needed)
        turns->taken = true;
    mutex_unlock(&turns->mutex);
    if (!needed)
        return SH_OK;

    sh_status status = write_ring(log, log->published);
    if (status == SH_OK)
        backend_start_sync(&log->backend);
    mutex_lock(&turns->mutex);
    pass_turn_on(turns);
    mutex_unlock(&turns->mutex);
    return status;
}

/* Called with the mutex, and releases it. */
static sh_status lead_round(struct log *log)
{
    struct turns *turns = &log->turns;
    uint64_t round = ++turns->rounds;
    lsn_t end = log->published;

    turns->taken = true;
    turns->round_end = end;
    turns->serving = turns->queued;
    turns->queued = 0;
    turns->gathering = false;
    mutex_unlock(&turns->mutex);

    nanos_t began = clock_now();
    sh_status status = write_ring(log, end);
    if (status == SH_OK)
        status = writer_sync(log);
    nanos_t ended = clock_now();

    mutex_lock(&turns->mutex);
    turns->round_end = LSN_NONE;
    turns->expected = turns->serving + turns->queued;
    turns->gather_until = ended + min_u64(ended - began, GATHER_MAX);
    pass_turn_on(turns);
    mutex_unlock(&turns->mutex);

    /* Outside the mutex, which all of them are about to want. */
    condition_broadcast(round_over(turns, round));
    return status;
}

/* Waits once in the queue for a round that has not begun. True if it is time to lead it. */
static bool wait_in_queue(struct turns *turns, uint64_t round)
{
    if (!turns->taken && (turns->queued >= turns->expected || clock_now() >= turns->gather_until))
        return true;

    if (turns->taken || turns->gathering) {
        condition_wait(round_over(turns, round), &turns->mutex, NEVER);
        return false;
    }

    turns->gathering = true;
    bool in_time = condition_wait(round_over(turns, round), &turns->mutex, turns->gather_until);
    if (turns->rounds < round) {
        turns->gathering = false;
        if (!in_time)
            turns->expected = 0;
    }
    return false;
}

static bool is_settled(const struct log *log, lsn_t end)
{
    return log->durable >= end || log->config.failure->status != SH_OK;
}

sh_status log_force(struct log *log, lsn_t end)
{
    struct turns *turns = &log->turns;
    if (log->durable >= end)
        return SH_OK;
    assert(end <= log->published);

    CRITICAL_SECTION;
    mutex_lock(&turns->mutex);
    uint64_t round = turns->rounds;
    if (end <= turns->round_end) {
        turns->serving++;
    } else {
        round++;
        turns->queued++;
    }

    while (!is_settled(log, end)) {
        if (turns->rounds >= round)
            condition_wait(round_over(turns, round), &turns->mutex, NEVER);
        else if (wait_in_queue(turns, round))
            return lead_round(log);
    }

    /* Leaving the queue early, this thread may have been the one that was woken to lead it. */
    if (turns->rounds < round && --turns->queued > 0)
        condition_signal(round_over(turns, round));
    mutex_unlock(&turns->mutex);
    return log->durable >= end ? SH_OK : sticky_check(log->config.failure);
}
