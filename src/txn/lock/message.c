/* The messages of a timeout and of a deadlock: which lock was wanted, and who blocked it. */
#include "txn/lock/state.h"

#include <inttypes.h>
#include <stdio.h>

struct phrase {
    char text[MESSAGE_BYTES / 2];
};

static struct phrase describe_request(struct lock_request request)
{
    struct phrase phrase;
    const char *verb = request.mode & (MODE_IS | MODE_S) ? "read" : "write";
    if (request.key == LOCK_KEY_HEAP)
        (void)snprintf(phrase.text, sizeof phrase.text, "%s %s heap", verb,
                       request.mode & MODE_WHOLE_HEAP ? "the whole" : "in the");
    else if (request.key >= LOCK_KEY_ROOTS)
        (void)snprintf(phrase.text, sizeof phrase.text, "%s roots bucket %" PRIu64, verb,
                       request.key - LOCK_KEY_ROOTS);
    else
        (void)snprintf(phrase.text, sizeof phrase.text, "%s object %" PRIu64, verb, request.key);
    return phrase;
}

static struct phrase describe_locker(const struct locker *locker)
{
    struct phrase phrase;
    if (locker->name) {
        (void)snprintf(phrase.text, sizeof phrase.text,
                       "prepared transaction \"%.300s\", which must be committed or aborted",
                       locker->name);
        return phrase;
    }
    nanos_t now = clock_now();
    (void)snprintf(phrase.text, sizeof phrase.text,
                   "transaction %" PRIu64 " of thread %" PRIu32 "%s, open for %" PRIu64 " ms",
                   locker->txn, locker->thread,
                   locker->thread == thread_id() ? " (this thread)" : "",
                   (now - min_u64(now, locker->began)) / MILLISECOND);
    return phrase;
}

void lock_describe_timeout(const struct locker *waiter, const struct locker *blocker)
{
    assert_held(LATCH_LEAF);
    struct lock_request request = waiter->wait.request;
    const struct locker *holder = lock_find_holder(waiter, request);
    struct phrase wanted = describe_request(request);
    struct phrase who = describe_locker(holder ? holder : blocker);
    status_describe("timed out after %" PRIu64 " ms waiting to %s: %s %s",
                    waiter->table->timeout / MILLISECOND, wanted.text,
                    holder ? "held by" : "queued behind", who.text);
    if (holder)
        return;

    /* The waiter ahead is blocked too, so also name the holder that it is waiting for. */
    holder = lock_find_holder(blocker, blocker->wait.request);
    if (holder) {
        who = describe_locker(holder);
        status_describe("%s; held by %s", status_message(), who.text);
    }
}

void lock_describe_deadlock(const struct locker *waiter)
{
    struct phrase wanted = describe_request(waiter->wait.request);
    status_describe("transaction %" PRIu64 " was the youngest in a deadlock, waiting to %s; "
                    "abort it and run it again",
                    waiter->txn, wanted.text);
}
