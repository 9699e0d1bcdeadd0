/* Decides who waits for whom, wakes waiters in turn, and breaks cycles of waits.
 *
 * A waiter keeps its place until its own thread runs and takes the lock. Queued readers of a key
 * also go one at a time, each waking the next: if all were granted together, and each went on to
 * write, all but one would be victims. A reader that has not had to queue may pass them, or their
 * queue would never drain, but not once one of them has lost its turn or its patience that way.
 */
#include "txn/lock_state.h"

enum { UPGRADE_TICKET = 0, PATIENCE = 64 };

static unsigned modes_against(enum claim_mode mode)
{
    switch (mode) {
    case CLAIM_INTEND_READ:
        return CLAIM_EXCLUSIVE;
    case CLAIM_INTEND_WRITE:
        return CLAIM_WHOLE;
    case CLAIM_SHARED:
        return CLAIM_INTEND_WRITE | CLAIM_EXCLUSIVE;
    default:
        return CLAIM_INTEND_READ | CLAIM_INTEND_WRITE | CLAIM_WHOLE;
    }
}

static bool holds_against(const struct locker *holder, struct lock_request request)
{
    if (request.key == LOCK_KEY_HEAP)
        return (holder->heap_modes & modes_against(request.mode)) != 0;
    return (holder->heap_modes & CLAIM_INTEND_READ) &&
           (lock_set_rights(&holder->set, request.key) &
            (request.mode == CLAIM_SHARED ? RIGHT_CHANGE : RIGHTS_ALL));
}

static bool goes_before(const struct lock_wait *first, const struct lock_wait *second)
{
    if (first->request.key != second->request.key || first->ticket >= second->ticket ||
        second->jumps)
        return false;
    if (first->request.mode & modes_against(second->request.mode))
        return true;
    return first->request.key != LOCK_KEY_HEAP && (second->queued || first->patience == 0);
}

struct locker *lock_find_holder(const struct locker *asker, struct lock_request request)
{
    const struct lock_table *table = asker->table;
    if (!(request.mode & CLAIM_WHOLE) && table->whole_heap_holders == 0)
        return NULL;
    for (size_t i = 0; i < table->holders.count; i++) {
        struct locker *holder = table->holders.items[i];
        if (holder != asker && holds_against(holder, request))
            return holder;
    }
    return NULL;
}

/* Prefers the nearest waiter ahead, so that a release concerns only the head of a queue. */
static struct locker *find_blocker(const struct locker *locker)
{
    const struct locker_list *waiters = &locker->table->waiters;
    for (size_t i = waiters->count; i-- > 0;) {
        if (goes_before(&waiters->items[i]->wait, &locker->wait))
            return waiters->items[i];
    }
    return lock_find_holder(locker, locker->wait.request);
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
    waiter->wait.blocker = find_blocker(waiter);
    if (!waiter->wait.blocker)
        signal_soon(waiter);
}

void lock_queue_wake(const struct locker *locker)
{
    const struct locker_list *waiters = &locker->table->waiters;
    for (size_t i = 0; i < waiters->count; i++) {
        if (waiters->items[i]->wait.blocker == locker)
            reconsider(waiters->items[i]);
    }
}

static void enqueue(struct locker *locker)
{
    struct locker_list *waiters = &locker->table->waiters;
    size_t i = waiters->count++;
    for (; i > 0 && waiters->items[i - 1]->wait.ticket > locker->wait.ticket; i--)
        waiters->items[i] = waiters->items[i - 1];
    waiters->items[i] = locker;
    locker->wait.queued = true;
    lock_filter_raise(locker, lock_filter_slot(locker->table, locker->wait.request.key));
}

static void dequeue(struct locker *locker)
{
    struct locker_list *waiters = &locker->table->waiters;
    size_t kept = 0;
    for (size_t i = 0; i < waiters->count; i++) {
        if (waiters->items[i] != locker)
            waiters->items[kept++] = waiters->items[i];
    }
    waiters->count = kept;
    locker->wait.queued = false;
    lock_filter_lower(lock_filter_slot(locker->table, locker->wait.request.key));
}

static bool waits_for(const struct locker *waiter, const struct locker *other)
{
    return waiter != other &&
           (goes_before(&other->wait, &waiter->wait) || holds_against(other, waiter->wait.request));
}

/* No cycle exists otherwise. It spares an upgrade a search through the whole queue behind it. */
static bool waits_for_a_waiter(const struct locker *locker)
{
    const struct locker_list *waiters = &locker->table->waiters;
    for (size_t i = waiters->count; i-- > 0;) {
        if (waits_for(locker, waiters->items[i]))
            return true;
    }
    return false;
}

/* Searches breadth first among those who wait for start, as a new waiter seldom has any. If start
 * is one of them, found_behind leads from it round a shortest cycle. */
static bool find_cycle(struct locker *start)
{
    struct lock_table *table = start->table;
    uint64_t search = ++table->last_search;
    struct locker *last = start;
    start->wait.next_found = NULL;
    for (struct locker *found = start; found; found = found->wait.next_found) {
        for (size_t i = 0; i < table->waiters.count; i++) {
            struct locker *waiter = table->waiters.items[i];
            if (waiter->wait.found_in_search == search || !waits_for(waiter, found))
                continue;
            waiter->wait.found_in_search = search;
            waiter->wait.found_behind = found;
            if (waiter == start)
                return true;
            waiter->wait.next_found = NULL;
            last->wait.next_found = waiter;
            last = waiter;
        }
    }
    return false;
}

/* A cycle that passes through the order of a queue needs no victim. */
static void break_cycle(struct locker *start)
{
    struct locker *youngest = start;
    struct locker *member = start;
    do {
        if (!holds_against(member->wait.found_behind, member->wait.request)) {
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

static sh_status time_out(struct locker *locker)
{
    locker->table->stats.timeouts++;
    lock_describe_timeout(locker);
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
        wait->blocker = find_blocker(locker);
        if (!wait->blocker)
            return SH_OK;
        if (!in_time)
            return time_out(locker);
        if (woken)
            wait->patience = 0;
        signal_now(table);
        in_time = condition_wait(&locker->turn, &table->mutex, deadline);
    }
    lock_describe_deadlock(locker);
    return SH_DEADLOCK;
}

static sh_status wait_in_queue(struct locker *locker)
{
    locker->table->stats.waits++;
    enqueue(locker);
    while (locker->wait.queued && waits_for_a_waiter(locker) && find_cycle(locker))
        break_cycle(locker);

    sh_status status = sleep_until_turn(locker);
    if (locker->wait.queued)
        dequeue(locker);
    return status;
}

static void pass_woken_readers(const struct locker_list *waiters, lock_key_t key)
{
    for (size_t i = 0; i < waiters->count; i++) {
        struct lock_wait *wait = &waiters->items[i]->wait;
        if (wait->request.key == key && !wait->blocker && wait->patience > 0)
            wait->patience--;
    }
}

sh_status lock_queue_await(struct locker *locker, struct lock_request request, bool upgrade)
{
    struct lock_table *table = locker->table;
    if (table->waiters.count == 0 && !lock_find_holder(locker, request))
        return SH_OK;

    locker->wait = (struct lock_wait){
        .request = request,
        .ticket = upgrade ? UPGRADE_TICKET : ++table->last_ticket,
        .patience = PATIENCE,
    };
    locker->wait.blocker = find_blocker(locker);
    if (locker->wait.blocker)
        return table->timeout == 0 ? time_out(locker) : wait_in_queue(locker);
    pass_woken_readers(&table->waiters, request.key);
    return SH_OK;
}
