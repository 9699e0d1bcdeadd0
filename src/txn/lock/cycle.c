/* Finds a cycle of waits through a new waiter.
 *
 * The search goes breadth first among those who wait for it, as a new waiter seldom has any. They
 * are behind it in its own queue, or in the queues of the keys that it holds.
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
    waiter->wait.found_behind = waited_for;
    /* Ends the list. If this is the start again, the search stops before it comes to that. */
    waiter->wait.next_found = NULL;
    search->last_found->wait.next_found = waiter;
    search->last_found = waiter;
}

/* Stops where an earlier pass along the queue has found all that this one would. */
static void find_behind(struct search *search, struct locker *found)
{
    struct lock_request request = found->wait.request;
    unsigned modes = request.key == LOCK_KEY_HEAP ? lock_modes_against(request.mode) : ~0U;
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

static void check_held_up(struct search *search, struct locker *waiter, struct locker *holder)
{
    if (waiter != holder && lock_holds_against(holder, waiter->wait.request))
        add_found(search, waiter, holder);
}

static void find_held_up_on(struct search *search, struct locker *holder, lock_key_t key)
{
    struct locker *waiter = lock_bucket(holder->table, key)->first;
    for (; waiter; waiter = waiter->wait.behind)
        if (waiter->wait.request.key == key)
            check_held_up(search, waiter, holder);
}

/* Goes through the holder's keys or through all waiters, whichever are fewer. */
static void find_held_up(struct search *search, struct locker *holder)
{
    if (holder->set.count >= holder->table->waiter_count) {
        for (const struct lock_link *link = holder->table->waiters; link; link = link->next)
            check_held_up(search, link->locker, holder);
    } else if (holder->heap_modes) {
        find_held_up_on(search, holder, LOCK_KEY_HEAP);
        for (size_t i = 0; i < holder->set.count; i++)
            find_held_up_on(search, holder, holder->set.keys[i]);
    }
}

bool lock_find_cycle(struct locker *start)
{
    struct search search = {++start->table->last_search, start};
    start->wait.next_found = NULL;
    for (struct locker *found = start; found; found = found->wait.next_found) {
        find_held_up(&search, found);
        find_behind(&search, found);
        if (start->wait.found_in_search == search.number)
            return true;
    }
    return false;
}
