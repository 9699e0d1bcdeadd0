/* Races that are staged step by step on real threads: write skew, the choice of a deadlock's
 * victim, and locks that are released before their commit is durable. */
#include "os/disk.h"
#include "support/heap.h"
#include "support/threads.h"

#include <stdatomic.h>

static void await(const atomic_int *count, int least)
{
    while (*count < least)
        test_sleep_us(100);
}

static const char *const NAMES[] = {"x", "y"};

static struct node *write_named(sh_txn *txn, sh_area area, const char *name)
{
    sh_ref ref;
    sh_root_get(txn, area, name, &ref);
    return sh_write(txn, &node_type, ref);
}

/* ---- Write skew: each of two claims its own flag if it sees neither claimed. ---- */

enum medium { IN_OBJECTS, IN_MISSING_KEYS, IN_UNSET_ROOTS, MEDIUM_COUNT };

struct skew {
    sh_heap *heap;
    sh_area area;
    enum medium medium;
    atomic_int started, looked;
};

struct claimant {
    struct skew *skew;
    const char *name;
};

static bool is_claimed(sh_txn *txn, const struct skew *skew, const char *name)
{
    sh_ref ref;
    sh_root_get(txn, skew->area, skew->medium == IN_MISSING_KEYS ? "map" : name, &ref);
    if (skew->medium == IN_MISSING_KEYS)
        return sh_map_get(txn, ref, name, 1, &ref) == SH_OK;
    const struct node *node = sh_read(txn, &node_type, ref);
    return node && node->value == 1;
}

static sh_status claim(sh_txn *txn, void *arg)
{
    const struct claimant *claimant = arg;
    struct skew *skew = claimant->skew;
    if (is_claimed(txn, skew, NAMES[0]) || is_claimed(txn, skew, NAMES[1]) || sh_txn_status(txn))
        return SH_OK;
    skew->looked++;
    await(&skew->looked, 2);
    if (skew->medium == IN_MISSING_KEYS)
        return sh_map_put(txn, get_root(txn, skew->area, "map"), claimant->name, 1, SH_NULL);
    if (skew->medium == IN_UNSET_ROOTS)
        return sh_root_set(txn, skew->area, claimant->name, new_list(txn, 1, 1));
    struct node *node = write_named(txn, skew->area, claimant->name);
    if (node)
        node->value = 1;
    return SH_OK;
}

static void *run_claimant(void *arg)
{
    struct skew *skew = arg;
    CHECK_OK(sh_transact(skew->heap, 0, claim, &(struct claimant){skew, NAMES[skew->started++]}));
    return NULL;
}

static void clear_claims(const struct skew *skew)
{
    sh_txn *txn = begin_txn(skew->heap, 0);
    sh_ref map;
    CHECK_OK(sh_map_new(txn, &map));
    CHECK_OK(sh_root_set(txn, skew->area, "map", map));
    for (size_t i = 0; i < 2; i++)
        CHECK_OK(
            sh_root_set(txn, skew->area, NAMES[i], new_list(txn, 0, skew->medium == IN_OBJECTS)));
    CHECK_OK(sh_commit(txn));
}

static void write_skew_is_impossible_on_objects_missing_keys_and_unset_roots(void)
{
    sh_heap *heap = open_heap(NULL);
    for (int i = 0; i < 2 * MEDIUM_COUNT; i++) {
        struct skew skew = {heap, (sh_area)(i % 2), (enum medium)(i / 2), 0, 0};
        clear_claims(&skew);
        pthread_t other = start_thread(run_claimant, &skew);
        run_claimant(&skew);
        join_thread(other);
        sh_txn *txn = begin_txn(heap, SH_READ_ONLY);
        CHECK_EQUAL(1, is_claimed(txn, &skew, NAMES[0]) + is_claimed(txn, &skew, NAMES[1]));
        CHECK_OK(sh_commit(txn));
    }
    close_heap(heap);
}

/* ---- Deadlocks: a rival takes y and then x, against transactions that take x and then y. ---- */

struct rival {
    sh_heap *heap;
    bool in_child;
    atomic_int runs_allowed, runs;
};

static sh_status take_y_then_x(sh_txn *parent, void *arg)
{
    struct rival *rival = arg;
    await(&rival->runs_allowed, rival->runs + 1);
    CHECK(write_named(parent, SH_STABLE, "y"));
    rival->runs++;
    sh_txn *txn = rival->in_child ? begin_child(parent) : parent;
    struct node *x = write_named(txn, SH_STABLE, "x");
    if (x)
        x->value++;
    if (rival->in_child)
        sh_commit(txn);
    return SH_OK;
}

static void *run_rival(void *arg)
{
    struct rival *rival = arg;
    CHECK_OK(sh_transact(rival->heap, 0, take_y_then_x, rival));
    return NULL;
}

static void check_the_victim_keeps_its_age(bool in_child)
{
    struct rival rival = {open_heap(NULL), in_child, 1, 0};
    commit_list(rival.heap, SH_STABLE, "x", 0, 1);
    commit_list(rival.heap, SH_STABLE, "y", 0, 1);
    sh_txn *older = begin_txn(rival.heap, 0);
    CHECK(write_named(older, SH_STABLE, "x"));
    pthread_t thread = start_thread(run_rival, &rival);
    await(&rival.runs, 1);

    /* This one begins between the rival's first try and its second. */
    sh_txn *newer = begin_txn(rival.heap, 0);
    CHECK(write_named(older, SH_STABLE, "y"));
    CHECK_OK(sh_commit(older));
    CHECK(write_named(newer, SH_STABLE, "x"));
    rival.runs_allowed = 2;
    await(&rival.runs, 2);
    CHECK(!write_named(newer, SH_STABLE, "y"));
    CHECK_STATUS(SH_DEADLOCK, sh_commit(newer));
    CHECK_MESSAGE("deadlock");

    join_thread(thread);
    CHECK_EQUAL(2, rival.runs);
    check_root_list(rival.heap, SH_STABLE, "x", 1, 1);
    close_heap(rival.heap);
}

static void a_victim_keeps_its_age_so_no_later_transaction_starves_it(void)
{
    check_the_victim_keeps_its_age(false);
}

static void a_deadlock_in_a_child_reruns_the_whole_transaction(void)
{
    check_the_victim_keeps_its_age(true);
}

/* ---- Early release: a commit's sync is held up while another transaction reads its work. ---- */

static atomic_int syncs_waiting, syncs_allowed = 1;

static int sync_when_allowed(int fd)
{
    syncs_waiting += !syncs_allowed;
    await(&syncs_allowed, 1);
    return real_disk.sync(fd);
}

/* From BY_RELAY on, a third transaction passes the value on. */
enum route {
    BY_OBJECT,
    BY_ROOT,
    BY_HANDLE,
    BY_RELAY,
    BY_RELAY_FROM_HANDLE,
    BY_RELAY_TO_HANDLE,
    BY_RELAY_TO_NEW_OBJECTS_HANDLE,
    ROUTE_COUNT
};

struct race {
    sh_heap *heap;
    enum route route;
    unsigned writer_flags, reader_flags;
    int64_t value;
    sh_handle handle;
    atomic_int has_read, has_returned;
};

static void *write_value(void *arg)
{
    struct race *race = arg;
    sh_txn *txn = begin_txn(race->heap, race->writer_flags);
    sh_ref fresh = new_list(txn, race->value, 1);
    write_node(txn, get_root(txn, SH_STABLE, "x"))->value = race->value;
    CHECK_OK(sh_root_set(txn, SH_STABLE, "y", fresh));
    CHECK_OK(sh_handle_new(txn, fresh, &race->handle));
    CHECK_OK(sh_commit(txn));
    return NULL;
}

/* Passes the value on by a volatile root or a handle, in a transaction that waits for nothing. */
static void relay(struct race *race)
{
    sh_txn *txn = begin_txn(race->heap, SH_NO_SYNC);
    sh_ref ref;
    if (race->route == BY_RELAY_FROM_HANDLE)
        CHECK_OK(sh_handle_get(txn, race->handle, &ref));
    else if (race->route == BY_RELAY_TO_HANDLE)
        ref = get_root(txn, SH_STABLE, "y");
    else
        ref = new_list(txn, read_node(txn, get_root(txn, SH_STABLE, "x"))->value, 1);
    CHECK_OK(race->route >= BY_RELAY_TO_HANDLE ? sh_handle_new(txn, ref, &race->handle)
                                               : sh_root_set(txn, SH_VOLATILE, "x", ref));
    CHECK_OK(sh_commit(txn));
}

static void *read_value(void *arg)
{
    struct race *race = arg;
    if (race->route >= BY_RELAY)
        relay(race);
    sh_txn *txn = begin_txn(race->heap, race->reader_flags);
    sh_ref ref;
    if (race->route == BY_HANDLE || race->route >= BY_RELAY_TO_HANDLE)
        CHECK_OK(sh_handle_get(txn, race->handle, &ref));
    else
        ref = get_root(txn, race->route >= BY_RELAY ? SH_VOLATILE : SH_STABLE,
                       NAMES[race->route == BY_ROOT]);
    check_list(txn, ref, race->value, 1);
    race->has_read = 1;
    CHECK_OK(sh_commit(txn));
    race->has_returned = 1;
    return NULL;
}

static void run_race(struct race *race)
{
    syncs_waiting = syncs_allowed = 0;
    pthread_t writer = start_thread(write_value, race);
    await(&syncs_waiting, 1);
    pthread_t reader = start_thread(read_value, race);
    await(&race->has_read, 1);
    test_sleep_us(10000); /* only gives a wrong engine its chance to return */
    CHECK(!race->has_returned);
    syncs_allowed = 1;
    join_thread(writer);
    join_thread(reader);
}

static void no_commit_returns_before_what_it_read_is_durable(void)
{
    static struct disk disk;
    disk = real_disk;
    disk.sync = sync_when_allowed;
    disk_install(&disk);
    sh_heap *heap = open_heap("gc=manual,background=off,checkpoint-interval=off");
    commit_list(heap, SH_STABLE, "x", 0, 1);
    for (int i = 0; i < 4 * ROUTE_COUNT; i++)
        run_race(&(struct race){.heap = heap,
                                .route = (enum route)(i / 4),
                                .writer_flags = i & 1 ? SH_LOCK_HEAP : 0,
                                .reader_flags = SH_READ_ONLY | (i & 2 ? SH_LOCK_HEAP : 0),
                                .value = i + 1});
    close_heap(heap);
}

int main(int argc, char **argv)
{
    static const struct test tests[] = {
        TEST(write_skew_is_impossible_on_objects_missing_keys_and_unset_roots),
        TEST(a_victim_keeps_its_age_so_no_later_transaction_starves_it),
        TEST(a_deadlock_in_a_child_reruns_the_whole_transaction),
        TEST(no_commit_returns_before_what_it_read_is_durable),
    };
    return RUN_TESTS(argc, argv, tests);
}
