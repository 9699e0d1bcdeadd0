/* The lock manager: conflicts, queue order, deadlocks, marks, and dependence on commits. */
#include "support/test.h"

#include "base/alloc.h"
#include "txn/lock/state.h"

#include <string.h>

enum { A = 1, B, C, LOCKERS = 5 };

static struct lock_table *table;
static struct locker *lockers[LOCKERS]; /* oldest first */

static void begin(size_t who)
{
    locker_begin(lockers[who], 100 + who, who, clock_now());
}

static void restart(size_t who, lsn_t commit_end)
{
    locker_end(lockers[who], commit_end);
    begin(who);
}

static void set_up(nanos_t timeout)
{
    CHECK_OK(lock_table_new(timeout, &table));
    for (size_t i = 0; i < LOCKERS; i++) {
        CHECK_OK(locker_new(table, &lockers[i]));
        begin(i);
    }
}

static void tear_down(void)
{
    for (size_t i = 0; i < LOCKERS; i++)
        locker_free(lockers[i]);
    lock_table_free(table);
}

static sh_status take(struct locker *locker, enum lock_mode mode, lock_key_t key)
{
    if (mode == LOCK_READ)
        return lock_read(locker, key);
    if (mode == LOCK_WRITE)
        return lock_write(locker, key);
    return lock_heap(locker, mode == LOCK_HEAP_EXCLUSIVE);
}

/* A request that is made on a thread of its own. */
static struct pending {
    struct thread thread;
    struct locker *locker;
    enum lock_mode mode;
    lock_key_t key;
    sh_status status;
    atomic_bool done;
} pendings[LOCKERS];

static void *run_pending(void *arg)
{
    struct pending *pending = arg;
    pending->status = take(pending->locker, pending->mode, pending->key);
    atomic_store(&pending->done, true);
    return NULL;
}

/* Returns once the request has joined the queue. */
static void queue(size_t who, enum lock_mode mode, lock_key_t key)
{
    struct pending *pending = &pendings[who];
    *pending = (struct pending){.locker = lockers[who], .mode = mode, .key = key};
    uint64_t waits = lock_table_stats(table).waits;
    CHECK_OK(thread_start(&pending->thread, "waiter", run_pending, pending));
    for (;;) {
        bool done = atomic_load(&pending->done);
        if (lock_table_stats(table).waits > waits)
            return;
        CHECK(!done);
        thread_yield();
    }
}

static sh_status outcome(size_t who)
{
    thread_join(&pendings[who].thread);
    return pendings[who].status;
}

static bool still_waits(size_t who)
{
    test_sleep_us(2000);
    return !atomic_load(&pendings[who].done);
}

static void modes_conflict_as_in_multi_granularity_locking(void)
{
    /* Rows hold and columns ask: read, write, shared heap, exclusive heap. */
    static const char *const same_key[] = {"+-+-", "----", "+-+-", "----"};
    static const char *const other_key[] = {"+++-", "++--", "+-+-", "----"};
    set_up(0);
    for (unsigned i = 0; i < 32; i++) {
        unsigned held = i % 4;
        unsigned asked = i / 4 % 4;
        bool granted = (i < 16 ? same_key : other_key)[held][asked] == '+';
        CHECK_OK(take(lockers[0], LOCK_READ + held, A));
        CHECK_STATUS(granted ? SH_OK : SH_TIMEOUT,
                     take(lockers[1], LOCK_READ + asked, i < 16 ? A : B));
        restart(0, 0);
        restart(1, 0);
    }
    CHECK_EQUAL(0, lock_table_stats(table).waits);
    CHECK_EQUAL(21, lock_table_stats(table).timeouts);
    tear_down();
}

static void timeout_names_the_lock_and_its_holder(void)
{
    set_up(2 * MILLISECOND);
    CHECK_OK(lock_write(lockers[0], 77));
    CHECK_OK(lock_read(lockers[0], LOCK_KEY_ROOTS + 9));
    CHECK_STATUS(SH_TIMEOUT, lock_read(lockers[1], 77));
    CHECK_MESSAGE("read object 77: held by transaction 100 of thread ");
    CHECK_MESSAGE("(this thread), open for ");
    CHECK_STATUS(SH_TIMEOUT, lock_write(lockers[1], LOCK_KEY_ROOTS + 9));
    CHECK_MESSAGE("write roots bucket 9: held by transaction 100");
    restart(1, 0);
    locker_set_name(lockers[0], "transfer-4");
    CHECK_STATUS(SH_TIMEOUT, lock_heap(lockers[1], false));
    CHECK_MESSAGE("read the whole heap: held by prepared transaction \"transfer-4\"");
    tear_down();
}

static void waiters_are_served_in_order(void)
{
    set_up(NEVER);
    CHECK_OK(lock_read(lockers[0], A));
    queue(4, LOCK_WRITE, A);
    queue(3, LOCK_READ, A);
    queue(2, LOCK_READ, A);
    queue(1, LOCK_WRITE, A);
    restart(0, 0);
    CHECK_OK(outcome(4));
    CHECK(still_waits(3));
    restart(4, 0);
    CHECK_OK(outcome(3));
    CHECK_OK(outcome(2));
    restart(3, 0);
    CHECK(still_waits(1));
    restart(2, 0);
    CHECK_OK(outcome(1));
    tear_down();
}

static void upgrade_goes_first(void)
{
    set_up(NEVER);
    CHECK_OK(lock_read(lockers[3], A));
    CHECK_OK(lock_read(lockers[2], A));
    queue(0, LOCK_WRITE, A);
    queue(1, LOCK_READ, A);
    queue(3, LOCK_WRITE, A);
    restart(2, 0);
    CHECK_OK(outcome(3));
    restart(3, 0);
    CHECK_OK(outcome(0));
    restart(0, 0);
    CHECK_OK(outcome(1));
    CHECK_EQUAL(0, lock_table_stats(table).deadlocks);
    tear_down();
}

static void readers_that_turn_to_writing_queue_behind_a_heap_locker(void)
{
    set_up(NEVER);
    CHECK_OK(lock_write(lockers[0], A));
    queue(1, LOCK_HEAP_SHARED, 0);
    CHECK_OK(lock_read(lockers[2], B));
    queue(2, LOCK_WRITE, B);
    restart(0, 0);
    CHECK_OK(outcome(1));
    CHECK(still_waits(2));
    restart(1, 0);
    CHECK_OK(outcome(2));
    tear_down();
}

static void request_passes_a_waiter_that_waits_for_it(void)
{
    set_up(NEVER);
    CHECK_OK(lock_read(lockers[0], A));
    queue(1, LOCK_HEAP_EXCLUSIVE, 0);
    queue(2, LOCK_READ, B);
    CHECK_OK(lock_write(lockers[0], B));
    restart(0, 0);
    CHECK_OK(outcome(1));
    CHECK(still_waits(2));
    restart(1, 0);
    CHECK_OK(outcome(2));
    CHECK_EQUAL(0, lock_table_stats(table).deadlocks);
    tear_down();
}

static void cycle_through_queue_order_needs_no_victim(void)
{
    set_up(NEVER);
    CHECK_OK(lock_read(lockers[0], A));
    CHECK_OK(lock_write(lockers[2], B));
    queue(1, LOCK_WRITE, A);
    queue(2, LOCK_READ, A);
    queue(0, LOCK_READ, B);
    CHECK_OK(outcome(2));
    restart(2, 0);
    CHECK_OK(outcome(0));
    restart(0, 0);
    CHECK_OK(outcome(1));
    CHECK_EQUAL(0, lock_table_stats(table).deadlocks);
    tear_down();
}

static void youngest_in_a_cycle_is_the_victim_even_asleep(void)
{
    set_up(NEVER);
    for (size_t i = 0; i < 3; i++)
        CHECK_OK(lock_write(lockers[i], A + i));
    queue(2, LOCK_WRITE, A);
    queue(1, LOCK_READ, C);
    queue(0, LOCK_WRITE, B);
    CHECK_STATUS(SH_DEADLOCK, outcome(2));
    restart(2, 0);
    CHECK_OK(outcome(1));
    CHECK_STATUS(SH_OK, lock_read(lockers[2], C));
    restart(1, 0);
    CHECK_OK(outcome(0));
    CHECK_EQUAL(1, lock_table_stats(table).deadlocks);
    tear_down();
}

static void one_wait_breaks_every_cycle_that_it_closes(void)
{
    set_up(NEVER);
    CHECK_OK(lock_write(lockers[0], B));
    for (size_t i = 1; i <= 2; i++) {
        CHECK_OK(lock_read(lockers[i], A));
        queue(i, LOCK_READ, B);
    }
    queue(0, LOCK_WRITE, A);
    for (size_t i = 1; i <= 2; i++) {
        CHECK_STATUS(SH_DEADLOCK, outcome(i));
        restart(i, 0);
    }
    CHECK_OK(outcome(0));
    tear_down();
}

static void deadlock_is_found_through_heap_locks(void)
{
    set_up(NEVER);
    CHECK_OK(lock_heap(lockers[0], false));
    CHECK_OK(lock_heap(lockers[1], false));
    queue(0, LOCK_WRITE, A);
    CHECK_STATUS(SH_DEADLOCK, lock_write(lockers[1], B));
    CHECK_MESSAGE("transaction 101 was the youngest in a deadlock");
    restart(1, 0);
    CHECK_OK(outcome(0));
    tear_down();
}

static void write_locks_since_a_mark_become_read_locks(void)
{
    set_up(0);
    struct lock_mark empty = locker_mark(lockers[0]);
    CHECK_OK(lock_read(lockers[0], B));
    CHECK_OK(lock_write(lockers[0], A));
    struct lock_mark writing = locker_mark(lockers[0]);
    for (lock_key_t key = A; key < 1000; key++)
        CHECK_OK(take(lockers[0], key % 2 ? LOCK_READ : LOCK_WRITE, key));

    locker_release_to(lockers[0], writing);
    for (lock_key_t key = A; key < 1000; key++) {
        CHECK_STATUS(key == A ? SH_TIMEOUT : SH_OK, lock_read(lockers[1], key));
        CHECK_STATUS(SH_TIMEOUT, lock_write(lockers[1], key));
    }
    restart(1, 0);
    CHECK_STATUS(SH_TIMEOUT, lock_heap(lockers[1], false));

    locker_release_to(lockers[0], empty);
    CHECK_STATUS(SH_TIMEOUT, lock_heap(lockers[1], true));
    CHECK_OK(lock_heap(lockers[1], false));
    tear_down();
}

/* Two decimal digits a lock: its key and its mode. */
static sh_status append_digits(lock_key_t key, enum lock_mode mode, void *context)
{
    uint64_t *digits = context;
    *digits = *digits * 100 + key * 10 + mode;
    return SH_OK;
}

static uint64_t visited(size_t who)
{
    uint64_t digits = 0;
    CHECK_OK(locker_visit(lockers[who], append_digits, &digits));
    return digits;
}

static void visit_gives_each_lock_once_in_its_strongest_mode(void)
{
    set_up(0);
    for (int i = 0; i < 2; i++) {
        CHECK_OK(lock_read(lockers[0], A));
        CHECK_OK(lock_read(lockers[0], B));
        CHECK_OK(lock_write(lockers[0], A));
    }
    CHECK_EQUAL(1221, visited(0));
    restart(0, 0);
    CHECK_OK(lock_heap(lockers[0], false));
    CHECK_OK(lock_read(lockers[0], A));
    CHECK_OK(lock_write(lockers[0], B));
    CHECK_EQUAL(322, visited(0));
    restart(0, 0);
    CHECK_OK(lock_heap(lockers[0], true));
    CHECK_OK(lock_write(lockers[0], B));
    CHECK_EQUAL(LOCK_HEAP_EXCLUSIVE, visited(0));
    tear_down();
}

static lsn_t depends_after(enum lock_mode mode, lock_key_t key)
{
    CHECK_OK(take(lockers[1], mode, key));
    lsn_t depends_on = locker_depends_on(lockers[1]);
    restart(1, 0);
    return depends_on;
}

static void dependence_follows_commits_through_every_kind_of_lock(void)
{
    set_up(0);
    CHECK_OK(lock_write(lockers[0], A));
    restart(0, 50);
    CHECK_EQUAL(50, depends_after(LOCK_READ, A));
    CHECK_EQUAL(50, depends_after(LOCK_WRITE, A));
    CHECK_EQUAL(50, depends_after(LOCK_HEAP_SHARED, 0));
    CHECK_EQUAL(0, depends_after(LOCK_READ, B));

    CHECK_OK(lock_write(lockers[0], B));
    CHECK_OK(lock_read(lockers[0], A));
    restart(0, 0);
    CHECK_EQUAL(50, depends_after(LOCK_READ, B));

    CHECK_OK(lock_heap(lockers[0], true));
    restart(0, 80);
    CHECK_EQUAL(80, depends_after(LOCK_READ, C));
    tear_down();
}

static bool always(void)
{
    return true;
}

static void lock_range(lock_key_t count)
{
    for (lock_key_t key = 1; key <= count; key++)
        CHECK_OK(take(lockers[0], key % 8 ? LOCK_READ : LOCK_WRITE, key));
}

static void memory_is_reused_unless_it_is_huge(void)
{
    enum { USUAL = 7000, VAST = 600000 };
    set_up(0);
    lock_range(USUAL);
    restart(0, 0);
    alloc_should_fail = always;
    lock_range(1);
    restart(0, 0);
    lock_range(USUAL);
    alloc_should_fail = NULL;

    lock_range(VAST);
    for (lock_key_t key = 1; key <= VAST; key += 997)
        CHECK_STATUS(SH_TIMEOUT, lock_write(lockers[1], key));
    restart(0, 0);
    CHECK_OK(lock_write(lockers[1], VAST));
    alloc_should_fail = always;
    CHECK_STATUS(SH_NO_MEMORY, lock_read(lockers[0], A));
    alloc_should_fail = NULL;
    CHECK_OK(lock_read(lockers[0], A));
    tear_down();
}

static void children_that_take_the_same_locks_take_no_more_memory(void)
{
    set_up(0);
    for (int child = 0; child < 10000; child++) {
        struct lock_mark mark = locker_mark(lockers[0]);
        lock_range(40);
        locker_release_to(lockers[0], mark);
        alloc_should_fail = always;
    }
    alloc_should_fail = NULL;
    tear_down();
}

static void writer_sees_each_of_thousands_of_readers(void)
{
    enum { MANY = 4096 };
    static struct locker *readers[MANY];
    set_up(0);
    for (size_t i = 0; i < MANY; i++) {
        CHECK_OK(locker_new(table, &readers[i]));
        locker_begin(readers[i], i, i, 0);
        CHECK_OK(lock_read(readers[i], 1 + i));
    }
    for (size_t step = 0; step < MANY; step++) {
        size_t i = step * 1237 % MANY;
        CHECK_STATUS(SH_TIMEOUT, lock_write(lockers[0], 1 + i));
        locker_free(readers[i]);
        CHECK_OK(lock_write(lockers[0], 1 + i));
        restart(0, 0);
    }
    tear_down();
}

enum { CROWD = 400, PROBES_EACH_MAX = 200 };

static void *queue_for_a_then_b(void *arg)
{
    struct locker *locker = arg;
    CHECK_OK(lock_read(locker, C));
    CHECK_OK(lock_write(locker, A));
    CHECK_OK(lock_write(locker, B));
    locker_end(locker, 0);
    return NULL;
}

/* All share a read lock and queue for a write lock, as threads that append to one map do. The
 * holder then waits too, behind one that waits for it, so that the search for a cycle meets them
 * all. */
static void a_crowd_costs_each_member_the_same_few_probes(void)
{
    static struct locker *crowd[CROWD];
    static struct thread threads[CROWD];
    set_up(NEVER);
    CHECK_OK(lock_write(lockers[0], A));
    for (size_t i = 0; i < CROWD; i++) {
        CHECK_OK(locker_new(table, &crowd[i]));
        locker_begin(crowd[i], i, LOCKERS + i, 0);
        CHECK_OK(thread_start(&threads[i], "member", queue_for_a_then_b, crowd[i]));
    }
    while (lock_table_stats(table).waits < CROWD)
        thread_yield();
    CHECK_OK(lock_write(lockers[1], C + 1));
    queue(1, LOCK_WRITE, A);
    queue(0, LOCK_WRITE, C + 1);
    CHECK_STATUS(SH_DEADLOCK, outcome(1));
    restart(1, 0);
    CHECK_OK(outcome(0));
    restart(0, 0);
    for (size_t i = 0; i < CROWD; i++) {
        thread_join(&threads[i]);
        locker_free(crowd[i]);
    }
    CHECK(lock_table_stats(table).probes < (uint64_t)CROWD * PROBES_EACH_MAX);
    tear_down();
}

static void increments_conflict_with_all_but_each_other(void)
{
    set_up(0);
    struct lock_mark mark = locker_mark(lockers[0]);
    CHECK_OK(lock_increment(lockers[0], A));
    CHECK_OK(lock_increment(lockers[1], A));
    CHECK_STATUS(SH_TIMEOUT, lock_read(lockers[1], A));
    CHECK_STATUS(SH_TIMEOUT, lock_read(lockers[2], A));
    CHECK_STATUS(SH_TIMEOUT, lock_write(lockers[2], A));
    CHECK_EQUAL(0, visited(1));

    locker_release_to(lockers[0], mark);
    CHECK_OK(lock_read(lockers[1], A));
    CHECK_EQUAL(12, visited(1));
    CHECK_STATUS(SH_TIMEOUT, lock_increment(lockers[0], A));
    restart(1, 0);
    CHECK_OK(lock_read(lockers[0], A));
    CHECK_STATUS(SH_TIMEOUT, lock_increment(lockers[1], A));
    tear_down();
}

static void *lock_b_to_restructure(void *arg)
{
    struct pending *pending = arg;
    CHECK_OK(locker_begin_descent(pending->locker, A));
    pending->status = lock_try_to_restructure(pending->locker, B);
    locker_end_descent(pending->locker);
    atomic_store(&pending->done, true);
    return NULL;
}

/* A is a collection, B a branch of it, and C another collection. */
static void a_branch_changes_only_after_the_descents_that_passed_it(void)
{
    set_up(NEVER);
    CHECK_OK(locker_begin_descent(lockers[0], A));
    CHECK_OK(lock_pass(lockers[0], B));
    CHECK_OK(locker_begin_descent(lockers[2], C));
    pendings[1] = (struct pending){.locker = lockers[1]};
    CHECK_OK(thread_start(&pendings[1].thread, "writer", lock_b_to_restructure, &pendings[1]));
    while (lock_pass(lockers[0], B) != SH_BUSY)
        thread_yield();
    CHECK(still_waits(1));
    locker_end_descent(lockers[0]);
    CHECK_OK(outcome(1));
    locker_end_descent(lockers[2]);
    CHECK_EQUAL(0, visited(0));
    tear_down();
}

enum { KEYS = 12, THREADS = 6, ROUNDS = 3000, WRITER = 1 << 16 };

/* The record that the lock manager is checked against. It is relaxed, and versions is plain, so
 * that ThreadSanitizer sees only the order that the locks give. */
static _Atomic int users[KEYS]; /* 1 for each reader, and WRITER for each writer */
static lsn_t versions[KEYS];
static _Atomic uint64_t ticks;

struct actor {
    struct thread thread;
    struct prng prng;
    struct locker *locker;
    int shares[KEYS]; /* its part of users */
};

static void set_share(struct actor *actor, size_t key, int share)
{
    int before = actor->shares[key];
    int others = atomic_fetch_add_explicit(&users[key], share - before, memory_order_relaxed);
    others -= before;
    actor->shares[key] = share;
    if (share > 0) {
        CHECK(others < (share == WRITER ? 1 : WRITER));
        CHECK(locker_depends_on(actor->locker) >= versions[key]);
    }
}

static sh_status use_keys(struct actor *actor, bool may_write)
{
    for (uint64_t steps = prng_below(&actor->prng, 5); steps > 0; steps--) {
        size_t key = prng_below(&actor->prng, KEYS);
        bool write = may_write && prng_below(&actor->prng, 3) == 0;
        TRY(take(actor->locker, write ? LOCK_WRITE : LOCK_READ, 1 + key));
        set_share(actor, key, write || actor->shares[key] == WRITER ? WRITER : 1);
        if (prng_below(&actor->prng, 16) == 0)
            thread_yield();
    }
    return SH_OK;
}

/* Idle readers then take all places for unindexed holders but two, and rule out an exclusive lock
 * on the heap. */
static bool indexes_actors;

static sh_status run_transaction(struct actor *actor)
{
    uint64_t kind = prng_below(&actor->prng, 40);
    if (kind < 3)
        TRY(lock_heap(actor->locker, kind == 0 && !indexes_actors));
    TRY(use_keys(actor, kind != 1));

    int parent_shares[KEYS];
    memcpy(parent_shares, actor->shares, sizeof parent_shares);
    struct lock_mark mark = locker_mark(actor->locker);
    TRY(use_keys(actor, kind != 1));
    if (kind % 2 == 0) {
        for (size_t key = 0; key < KEYS; key++)
            set_share(actor, key, parent_shares[key] == WRITER ? WRITER : actor->shares[key] > 0);
        locker_release_to(actor->locker, mark);
    }
    return use_keys(actor, kind != 1);
}

static uint64_t tick(void)
{
    return atomic_fetch_add_explicit(&ticks, 1, memory_order_relaxed) + 1;
}

static void end_transaction(struct actor *actor, lsn_t commit_end)
{
    for (size_t key = 0; key < KEYS; key++) {
        if (commit_end && actor->shares[key] == WRITER)
            versions[key] = commit_end;
        set_share(actor, key, 0);
    }
    locker_end(actor->locker, commit_end);
}

/* The first actor is always the oldest, and so never a victim. */
static struct actor actors[THREADS];

static void *act(void *arg)
{
    struct actor *actor = arg;
    CHECK_OK(locker_new(table, &actor->locker));
    for (int round = 0; round < ROUNDS; round++) {
        locker_begin(actor->locker, 1, actor == actors ? 0 : tick(), 0);
        sh_status status = run_transaction(actor);
        CHECK(status != SH_DEADLOCK || actor != actors);
        end_transaction(actor, status == SH_OK ? tick() : 0);
    }
    locker_free(actor->locker);
    return NULL;
}

static struct lock_stats run_actors(nanos_t timeout)
{
    struct locker *idle[UNINDEXED_HOLDERS - 2] = {0};
    set_up(timeout);
    for (size_t i = 0; indexes_actors && i < COUNT_OF(idle); i++) {
        CHECK_OK(locker_new(table, &idle[i]));
        CHECK_OK(lock_read(idle[i], 1 + KEYS));
    }
    for (size_t i = 0; i < THREADS; i++) {
        actors[i].prng = prng_start(i);
        CHECK_OK(thread_start(&actors[i].thread, "actor", act, &actors[i]));
    }
    for (size_t i = 0; i < THREADS; i++)
        thread_join(&actors[i].thread);
    for (size_t i = 0; i < COUNT_OF(idle); i++)
        locker_free(idle[i]);
    CHECK_OK(lock_heap(lockers[0], true));
    struct lock_stats stats = lock_table_stats(table);
    tear_down();
    return stats;
}

static void random_transactions_exclude_each_other_and_never_hang(void)
{
    CHECK_EQUAL(0, run_actors(120 * SECOND).timeouts);
}

static void random_transactions_exclude_each_other_through_the_index(void)
{
    indexes_actors = true;
    CHECK_EQUAL(0, run_actors(120 * SECOND).timeouts);
}

static void random_transactions_exclude_each_other_amid_timeouts(void)
{
    run_actors(MILLISECOND / 50); /* set_share does the checking */
}

int main(int argc, char **argv)
{
    static const struct test tests[] = {
        TEST(modes_conflict_as_in_multi_granularity_locking),
        TEST(timeout_names_the_lock_and_its_holder),
        TEST(waiters_are_served_in_order),
        TEST(upgrade_goes_first),
        TEST(readers_that_turn_to_writing_queue_behind_a_heap_locker),
        TEST(request_passes_a_waiter_that_waits_for_it),
        TEST(cycle_through_queue_order_needs_no_victim),
        TEST(youngest_in_a_cycle_is_the_victim_even_asleep),
        TEST(one_wait_breaks_every_cycle_that_it_closes),
        TEST(deadlock_is_found_through_heap_locks),
        TEST(write_locks_since_a_mark_become_read_locks),
        TEST(visit_gives_each_lock_once_in_its_strongest_mode),
        TEST(dependence_follows_commits_through_every_kind_of_lock),
        TEST(memory_is_reused_unless_it_is_huge),
        TEST(children_that_take_the_same_locks_take_no_more_memory),
        TEST(writer_sees_each_of_thousands_of_readers),
        TEST(a_crowd_costs_each_member_the_same_few_probes),
        TEST(increments_conflict_with_all_but_each_other),
        TEST(a_branch_changes_only_after_the_descents_that_passed_it),
        TEST(random_transactions_exclude_each_other_through_the_index),
        TEST(random_transactions_exclude_each_other_and_never_hang),
        TEST(random_transactions_exclude_each_other_amid_timeouts),
    };
    return RUN_TESTS(argc, argv, tests);
}
