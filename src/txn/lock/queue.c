/* The queues of waiters: who waits for whom, who is woken next, and how a deadlock is broken.
 *
 * Waiters are served in the order of their tickets, and upgrades go first. A lock is not handed to
 * a waiter: the waiter is woken, and keeps its place until its own thread runs and takes the lock.
 *
 * Queued readers of one key also go one at a time, each waking the next. If all were granted
 * together and each went on to write, all but one would be victims of a deadlock. A new reader may
 * overtake queued readers, or else their queue would never drain. So that none starves, overtaking
 * stops once a woken reader has been overtaken OVERTAKES_MAX times, or has found itself blocked
 * again.
 */
#include "txn/lock/state.h"

#include <assert.h>

enum {
    UPGRADE_TICKET = 0,
    OVERTAKES_MAX = 64,
    SHORT_QUEUE_MAX = 32 /* a longer queue costs too much to check, and is not overtaken */
};

bool lock_goes_before(const struct lock_wait *first, const struct lock_wait *second)
{
    if (first->request.key != second->request.key || first->ticket >= second->ticket ||
        second->skips_queue)
        return false;
    if (first->request.mode & lock_conflicting_modes(second->request.mode))
        return true;
    return first->request.key != LOCK_KEY_HEAP && (second->queued || first->overtakes_left == 0);
}

/* The nearest waiter that goes before a locker, which need not be queued yet. */
static struct locker *find_ahead(const struct locker *locker)
{
    const struct lock_wait *wait = &locker->wait;
    const struct lock_bucket *bucket = lock_bucket(locker->table, wait->request.key);
    if (wait->ticket == UPGRADE_TICKET || wait->skips_queue)
        return NULL;
    bool is_long = wait->request.key != LOCK_KEY_HEAP && bucket->waiter_count > SHORT_QUEUE_MAX;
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
        condition_signal(&table->to_signal->wakeup);
    table->to_signal = NULL;
}

/* A thread that is woken while the mutex is held would at once go to sleep on the mutex. So the
 * last signal, which is usually the only one, is left for lock_table_unlock to send. */
static void signal_soon(struct locker *waiter)
{
    signal_now(waiter->table);
    waiter->table->to_signal = waiter;
}

void lock_table_unlock(struct lock_table *table)
{
    assert_held(LATCH_LEAF);
    struct locker *waiter = table->to_signal;
    if (LIKELY(!waiter)) {
        mutex_unlock(&table->mutex);
        return;
    }
    table->to_signal = NULL;
    atomic_fetch_add(&waiter->signallers, 1);
    mutex_unlock(&table->mutex);
    condition_signal(&waiter->wakeup);
    atomic_fetch_sub(&waiter->signallers, 1);
}

static void update_blocker(struct locker *waiter)
{
    set_blocker(waiter, find_blocker(waiter));
    if (!waiter->wait.blocker)
        signal_soon(waiter);
}

void lock_queue_wake(struct locker *locker)
{
    assert_held(LATCH_LEAF);
    /* A waiter that is still blocked by locker moves to the front of the list, so it is not visited
     * twice. */
    for (const struct lock_link *link = locker->blocked, *next; link; link = next) {
        next = link->next;
        update_blocker(link->locker);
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

/* The head of a queue is usually in no cycle, or in a cycle of two upgrades. Checking for those
 * cases first saves a search through all the waiters behind it. */
static bool is_in_cycle(struct locker *locker)
{
    if (find_ahead(locker))
        return lock_find_cycle(locker);
    struct locker *holder = lock_find_waiting_holder(locker, locker->wait.request);
    if (!holder)
        return false;
    if (lock_holder_conflicts(locker, holder->wait.request)) {
        locker->wait.waits_for = holder;
        holder->wait.waits_for = locker;
        return true;
    }
    return lock_find_cycle(locker);
}

/* If a member of the cycle waits only because of the order of a queue, it skips that queue, and no
 * victim is needed. Otherwise the youngest member is the victim. */
static void break_cycle(struct locker *start)
{
    struct locker *youngest = start;
    struct locker *member = start;
    do {
        if (!lock_holder_conflicts(member->wait.waits_for, member->wait.request)) {
            member->wait.skips_queue = true;
            update_blocker(member);
            return;
        }
        if (member->start_order > youngest->start_order)
            youngest = member;
        member = member->wait.waits_for;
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

static sh_status sleep_until_unblocked(struct locker *locker)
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
            wait->overtakes_left = 0;
        signal_now(table);
        in_time = condition_wait(&locker->wakeup, &table->mutex, deadline);
    }
    lock_describe_deadlock(locker);
    return SH_DEADLOCK;
}

static sh_status wait_in_queue(struct locker *locker, struct locker *blocker)
{
    assert_not_held(LATCH_GATE);
    assert_not_held(LATCH_PAGER);
    locker->table->stats.waits++;
    enqueue(locker);
    set_blocker(locker, blocker);
    while (locker->wait.queued && is_in_cycle(locker))
        break_cycle(locker);

    sh_status status = sleep_until_unblocked(locker);
    if (locker->wait.queued)
        dequeue(locker);
    return status;
}

/* Counts one overtaking against each waiter for key that has been woken and has not yet run. */
static void overtake_woken_readers(const struct lock_bucket *bucket, lock_key_t key)
{
    for (struct locker *waiter = bucket->first; waiter; waiter = waiter->wait.behind) {
        struct lock_wait *wait = &waiter->wait;
        if (wait->request.key == key && !wait->blocker && wait->overtakes_left > 0)
            wait->overtakes_left--;
    }
}

sh_status lock_queue_await(struct locker *locker, struct lock_request request,
                           enum lock_waiting waiting)
{
    assert_held(LATCH_LEAF);
    assert(!locker->wait.queued);
    struct lock_table *table = locker->table;
    const struct lock_bucket *bucket = lock_bucket(table, request.key);
    if ((table->waiter_count == 0 || !bucket->first) && !lock_find_holder(locker, request))
        return SH_OK;

    bool upgrades = request.key != LOCK_KEY_HEAP && lock_set_rights(&locker->set, request.key);
    locker->wait = (struct lock_wait){
        .request = request,
        .ticket = upgrades ? UPGRADE_TICKET : ++table->last_ticket,
        .overtakes_left = OVERTAKES_MAX,
    };
    struct locker *blocker = find_blocker(locker);
    if (blocker && waiting == LOCK_NO_WAIT)
        return SH_BUSY;
    if (blocker)
        return table->timeout == 0 ? time_out(locker, blocker) : wait_in_queue(locker, blocker);
    if (request.key != LOCK_KEY_HEAP && bucket->waiter_count <= SHORT_QUEUE_MAX)
        overtake_woken_readers(bucket, request.key);
    return SH_OK;
}
