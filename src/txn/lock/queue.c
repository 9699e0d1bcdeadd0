/* Decides who waits for whom, wakes waiters in turn, and breaks cycles of waits.
 *
 * A waiter keeps its place until its own thread runs and takes the lock. Queued readers of a key
 * also go one at a time, each waking the next: if all were granted together, and each went on to
 * write, all but one would be victims. A reader that has not had to queue may pass them, or their
 * queue would never drain, but not once one of them has lost its turn or its patience that way.
 */
#include "txn/lock/state.h"

#include <assert.h>

enum {
    UPGRADE_TICKET = 0,
    PATIENCE = 64,
    PASSABLE_WAITERS_MAX = 32 /* to pass a queue, a request has to look at all of it */
};

bool lock_goes_before(const struct lock_wait *first, const struct lock_wait *second)
{
    if (first->request.key != second->request.key || first->ticket >= second->ticket ||
        second->jumps)
        return false;
    if (first->request.mode & lock_modes_against(second->request.mode))
        return true;
    return first->request.key != LOCK_KEY_HEAP && (second->queued || first->patience == 0);
}

/* The nearest waiter that goes before a locker, which need not be queued yet. */
static struct locker *find_ahead(const struct locker *locker)
{
    const struct lock_wait *wait = &locker->wait;
    const struct lock_bucket *bucket = lock_bucket(locker->table, wait->request.key);
    if (wait->ticket == UPGRADE_TICKET || wait->jumps)
        return NULL;
    bool is_long =
        wait->request.key != LOCK_KEY_HEAP && bucket->waiter_count > PASSABLE_WAITERS_MAX;
    struct locker *other = wait->queued ? wait->ahead : bucket->last;
    for (; other; other = other->wait.ahead) {
        locker->table->stats.probes++;
        if (lock_goes_before(&other->wait, wait) ||
            (is_long && other->wait.request.key == wait->request.key))
            break;
    }
    return other;
}

/* Prefers the nearest waiter ahead, so that a release concerns only the head of a queue. */
static struct locker *find_blocker(const struct locker *locker)
{
    struct locker *ahead = find_ahead(locker);
    return ahead ? ahead : lock_find_holder(locker, locker->wait.request);
}

static void set_blocker(struct locker *waiter, struct locker *blocker)
{
    if (waiter->wait.blocker)
        lock_link_remove(&waiter->wait.among_blocked);
    waiter->wait.blocker = blocker;
    if (blocker)
        lock_link_add(&blocker->blocked, &waiter->wait.among_blocked, waiter);
}

static void signal_now(struct lock_table *table)
{
    if (table->to_signal)
        condition_signal(&table->to_signal->turn);
    table->to_signal = NULL;
}

/* A thread that is woken under the mutex at once sleeps on the mutex. So the last signal, which is
 * usually the only one, is left to lock_table_leave. */
static void signal_soon(struct locker *waiter)
{
    signal_now(waiter->table);
    waiter->table->to_signal = waiter;
}

void lock_table_leave(struct lock_table *table)
{
    struct locker *waiter = table->to_signal;
    if (LIKELY(!waiter)) {
        mutex_unlock(&table->mutex);
        return;
    }
    table->to_signal = NULL;
    atomic_fetch_add(&waiter->signallers, 1);
    mutex_unlock(&table->mutex);
    condition_signal(&waiter->turn);
    atomic_fetch_sub(&waiter->signallers, 1);
}

static void reconsider(struct locker *waiter)
{
    set_blocker(waiter, find_blocker(waiter));
    if (!waiter->wait.blocker)
        signal_soon(waiter);
}

void lock_queue_wake(struct locker *locker)
{
    /* One that stays blocked by locker moves to the front, which has been passed. */
    for (const struct lock_link *link = locker->blocked, *next; link; link = next) {
        next = link->next;
        reconsider(link->locker);
    }
}

static void enqueue(struct locker *locker)
{
    struct lock_table *table = locker->table;
    struct lock_wait *wait = &locker->wait;
    struct lock_bucket *bucket = lock_bucket(table, wait->request.key);
    wait->behind = wait->ticket == UPGRADE_TICKET ? bucket->first : NULL;
    while (wait->behind && wait->behind->wait.ticket == UPGRADE_TICKET)
        wait->behind = wait->behind->wait.behind;
    wait->ahead = wait->behind ? wait->behind->wait.ahead : bucket->last;
    *(wait->ahead ? &wait->ahead->wait.behind : &bucket->first) = locker;
    *(wait->behind ? &wait->behind->wait.ahead : &bucket->last) = locker;
    bucket->waiter_count++;
    lock_link_add(&table->waiters, &wait->among_waiters, locker);
    table->waiter_count++;
    wait->queued = true;
    lock_filter_raise(locker, lock_filter_slot(table, wait->request.key));
}

static void dequeue(struct locker *locker)
{
    struct lock_table *table = locker->table;
    struct lock_wait *wait = &locker->wait;
    struct lock_bucket *bucket = lock_bucket(table, wait->request.key);
    assert(wait->queued);
    set_blocker(locker, NULL);
    *(wait->ahead ? &wait->ahead->wait.behind : &bucket->first) = wait->behind;
    *(wait->behind ? &wait->behind->wait.ahead : &bucket->last) = wait->ahead;
    bucket->waiter_count--;
    lock_link_remove(&wait->among_waiters);
    table->waiter_count--;
    wait->queued = false;
    lock_filter_lower(lock_filter_slot(table, wait->request.key));
}

/* The head of a queue is mostly in no cycle, or in one of two upgrades. Telling those apart first
 * spares it a search through all who are behind it. */
static bool is_in_cycle(struct locker *locker)
{
    if (find_ahead(locker))
        return lock_find_cycle(locker);
    struct locker *holder = lock_find_waiting_holder(locker, locker->wait.request);
    if (!holder)
        return false;
    if (lock_holds_against(locker, holder->wait.request)) {
        locker->wait.found_behind = holder;
        holder->wait.found_behind = locker;
        return true;
    }
    return lock_find_cycle(locker);
}

/* A cycle that passes through the order of a queue needs no victim. */
static void break_cycle(struct locker *start)
{
    struct locker *youngest = start;
    struct locker *member = start;
    do {
        if (!lock_holds_against(member->wait.found_behind, member->wait.request)) {
            member->wait.jumps = true;
            reconsider(member);
            return;
        }
        if (member->age > youngest->age)
            youngest = member;
        member = member->wait.found_behind;
    } while (member != start);

    start->table->stats.deadlocks++;
    youngest->wait.victim = true;
    dequeue(youngest);
    lock_queue_wake(youngest);
    signal_soon(youngest);
}

static sh_status time_out(struct locker *locker, const struct locker *blocker)
{
    locker->table->stats.timeouts++;
    lock_describe_timeout(locker, blocker);
    return SH_TIMEOUT;
}

static sh_status sleep_until_turn(struct locker *locker)
{
    struct lock_table *table = locker->table;
    struct lock_wait *wait = &locker->wait;
    nanos_t now = clock_now();
    nanos_t deadline = now + min_u64(table->timeout, NEVER - now);
    bool in_time = true;
    while (!wait->victim) {
        bool woken = !wait->blocker;
        set_blocker(locker, find_blocker(locker));
        if (!wait->blocker)
            return SH_OK;
        if (!in_time)
            return time_out(locker, wait->blocker);
        if (woken)
            wait->patience = 0;
        signal_now(table);
        in_time = condition_wait(&locker->turn, &table->mutex, deadline);
    }
    lock_describe_deadlock(locker);
    return SH_DEADLOCK;
}

static sh_status wait_in_queue(struct locker *locker, struct locker *blocker)
{
    locker->table->stats.waits++;
    enqueue(locker);
    set_blocker(locker, blocker);
    while (locker->wait.queued && is_in_cycle(locker))
        break_cycle(locker);

    sh_status status = sleep_until_turn(locker);
    if (locker->wait.queued)
        dequeue(locker);
    return status;
}

static void pass_woken_readers(const struct lock_bucket *bucket, lock_key_t key)
{
    for (struct locker *waiter = bucket->first; waiter; waiter = waiter->wait.behind) {
        struct lock_wait *wait = &waiter->wait;
        if (wait->request.key == key && !wait->blocker && wait->patience > 0)
            wait->patience--;
    }
}

sh_status lock_queue_await(struct locker *locker, struct lock_request request,
                           enum lock_waiting waiting)
{
    struct lock_table *table = locker->table;
    const struct lock_bucket *bucket = lock_bucket(table, request.key);
    if ((table->waiter_count == 0 || !bucket->first) && !lock_find_holder(locker, request))
        return SH_OK;

    bool upgrades = request.key != LOCK_KEY_HEAP && lock_set_rights(&locker->set, request.key);
    locker->wait = (struct lock_wait){
        .request = request,
        .ticket = upgrades ? UPGRADE_TICKET : ++table->last_ticket,
        .patience = PATIENCE,
    };
    struct locker *blocker = find_blocker(locker);
    if (blocker && waiting == LOCK_REFUSES)
        return SH_BUSY;
    if (blocker)
        return table->timeout == 0 ? time_out(locker, blocker) : wait_in_queue(locker, blocker);
    if (request.key != LOCK_KEY_HEAP && bucket->waiter_count <= PASSABLE_WAITERS_MAX)
        pass_woken_readers(bucket, request.key);
    return SH_OK;
}
