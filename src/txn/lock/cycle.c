/* Deadlock detection: finds a cycle in the waits-for graph that passes through a new waiter.
 *
 * The search is breadth first and follows the edges backwards, from a locker to those that wait for
 * it, because a new waiter seldom has any. They are either behind it in its own queue, or queued
 * for a key that it holds.
 */
#include "txn/lock/state.h"

struct search {
    uint64_t number;
    struct locker *last_found;
};

static void add_found(struct search *search, struct locker *waiter, struct locker *waited_for)
{
    if (waiter->wait.found_in_search == search->number)
        return;
    waiter->wait.found_in_search = search->number;
    waiter->wait.waits_for = waited_for;
    /* If waiter is the start, this cuts the list short. That is harmless: the search is over. */
    waiter->wait.next_found = NULL;
    search->last_found->wait.next_found = waiter;
    search->last_found = waiter;
}

/* Finds the waiters that are queued behind found and must let it go first. It stops where an
 * earlier walk of this search has covered the rest of the queue, which keeps the search linear. */
static void find_queued_behind(struct search *search, struct locker *found)
{
    struct lock_request request = found->wait.request;
    unsigned modes = request.key == LOCK_KEY_HEAP ? lock_conflicting_modes(request.mode) : ~0U;
    for (struct locker *waiter = found->wait.behind; waiter; waiter = waiter->wait.behind) {
        struct lock_wait *wait = &waiter->wait;
        if (wait->request.key != request.key || wait->ticket == found->wait.ticket)
            continue;
        if (wait->passed_in_search != search->number)
            wait->passed_for_modes = 0;
        if ((wait->passed_for_modes & modes) == modes)
            return;
        wait->passed_in_search = search->number;
        wait->passed_for_modes |= modes;
        if (lock_goes_before(&found->wait, wait))
            add_found(search, waiter, found);
    }
}

static void add_if_blocked(struct search *search, struct locker *waiter, struct locker *holder)
{
    if (waiter != holder && lock_holder_conflicts(holder, waiter->wait.request))
        add_found(search, waiter, holder);
}

static void find_blocked_on_key(struct search *search, struct locker *holder, lock_key_t key)
{
    struct locker *waiter = lock_bucket(holder->table, key)->first;
    for (; waiter; waiter = waiter->wait.behind)
        if (waiter->wait.request.key == key)
            add_if_blocked(search, waiter, holder);
}

/* Finds the waiters that holder's locks block. It goes through the holder's keys or through all
 * waiters, whichever are fewer. */
static void find_blocked_by(struct search *search, struct locker *holder)
{
    if (holder->set.count >= holder->table->waiter_count) {
        for (const struct lock_link *link = holder->table->waiters; link; link = link->next)
            add_if_blocked(search, link->locker, holder);
    } else if (holder->heap_modes) {
        find_blocked_on_key(search, holder, LOCK_KEY_HEAP);
        for (size_t i = 0; i < holder->set.count; i++)
            find_blocked_on_key(search, holder, holder->set.keys[i]);
    }
}

bool lock_find_cycle(struct locker *start)
{
    assert_held(LATCH_LEAF);
    assert(start->wait.queued);
    struct search search = {++start->table->last_search, start};
    start->wait.next_found = NULL;
    for (struct locker *found = start; found; found = found->wait.next_found) {
        find_blocked_by(&search, found);
        find_queued_behind(&search, found);
        if (start->wait.found_in_search == search.number)
            return true;
    }
    return false;
}
