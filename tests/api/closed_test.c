/* Calls on a heap that has been closed, or that another thread is closing. */
#include "crashtest/sim/sim.h"
#include "host/usage.h"
#include "os/memory.h"
#include "os/quarantine.h"
#include "support/heap.h"
#include "support/threads.h"

#include <unistd.h>

/* Sets another message first, so that the one checked is the call's own. */
#define CHECK_CLOSED(is_refused)                                                                   \
    (status_describe("stale"), CHECK(is_refused), CHECK_MESSAGE("has been closed"))
#define CHECK_INVALID(call) CHECK_CLOSED((call) == SH_INVALID)

static sh_status do_nothing(sh_txn *txn, void *unused)
{
    (void)txn, (void)unused;
    return SH_OK;
}

static void check_heap_is_closed(sh_heap *heap)
{
    sh_txn *txn;
    uint64_t value;
    size_t count = 0;
    CHECK_INVALID(sh_begin(heap, 0, &txn));
    CHECK_INVALID(sh_transact(heap, 0, do_nothing, NULL));
    CHECK_INVALID(sh_resume_prepared(heap, "name", &txn));
    CHECK_INVALID(sh_list_prepared(heap, count_name, &count));
    CHECK_INVALID(sh_sync(heap));
    CHECK_INVALID(sh_checkpoint(heap));
    CHECK_INVALID(sh_backup(heap, scratch_path("backup")));
    CHECK_INVALID(sh_collect(heap));
    CHECK_INVALID(sh_collect_start(heap));
    CHECK_INVALID(sh_collect_step(heap, NULL));
    CHECK_INVALID(sh_stat(heap, "txn.open", &value));
    CHECK_INVALID(sh_verify(heap));
    CHECK_INVALID(sh_handle_release(heap, (sh_handle){1}));
    CHECK_INVALID(sh_close(heap));
}

static void every_call_on_a_closed_heap_is_invalid(void)
{
    sh_heap *closed = open_heap(NULL);
    close_heap(closed);
    check_heap_is_closed(closed);
    for (int round = 0; round < 20; round++) {
        sh_heap *heap = open_heap(NULL);
        check_heap_is_closed(closed);
        close_heap(heap);
    }
}

static void check_objects_are_closed(sh_txn *txn, sh_ref ref)
{
    struct node node = {0};
    sh_handle handle = {1};
    size_t count = 0;
    sh_ref got;
    CHECK_CLOSED(!sh_new(txn, &node_type, 1, &got));
    CHECK_CLOSED(!sh_read(txn, &node_type, ref));
    CHECK_CLOSED(!sh_write(txn, &node_type, ref));
    CHECK_CLOSED(sh_count(txn, ref) == 0);
    CHECK_CLOSED(!sh_is_type(txn, &node_type, ref));
    CHECK_CLOSED(!sh_same(txn, ref, ref));
    CHECK_INVALID(sh_load(txn, &node_type, ref, 0, 1, &node));
    CHECK_INVALID(sh_store(txn, &node_type, ref, 0, 1, &node));
    CHECK_INVALID(sh_new_string(txn, "text", &got));
    CHECK_INVALID(sh_root_get(txn, SH_STABLE, "list", &got));
    CHECK_INVALID(sh_root_set(txn, SH_STABLE, "list", ref));
    CHECK_INVALID(sh_list_roots(txn, SH_STABLE, count_name, &count));
    CHECK_INVALID(sh_handle_get(txn, handle, &got));
    CHECK_INVALID(sh_handle_new(txn, ref, &handle));
}

static void check_collections_are_closed(sh_txn *txn, sh_ref ref)
{
    sh_cursor cursor = {0};
    size_t count;
    sh_ref got;
    CHECK_INVALID(sh_map_new(txn, &got));
    CHECK_INVALID(sh_map_put(txn, ref, "k", 1, ref));
    CHECK_INVALID(sh_map_get(txn, ref, "k", 1, &got));
    CHECK_INVALID(sh_map_delete(txn, ref, "k", 1));
    CHECK_INVALID(sh_map_count(txn, ref, &count));
    CHECK_INVALID(sh_map_first(txn, ref, &cursor));
    CHECK_INVALID(sh_map_last(txn, ref, &cursor));
    CHECK_INVALID(sh_map_seek(txn, ref, "k", 1, &cursor));
    CHECK_INVALID(sh_map_next(txn, &cursor));
    CHECK_INVALID(sh_map_previous(txn, &cursor));
    CHECK_INVALID(sh_vector_new(txn, &got));
    CHECK_INVALID(sh_vector_count(txn, ref, &count));
    CHECK_INVALID(sh_vector_get(txn, ref, 0, &got));
    CHECK_INVALID(sh_vector_set(txn, ref, 0, ref));
    CHECK_INVALID(sh_vector_push(txn, ref, ref));
    CHECK_INVALID(sh_vector_pop(txn, ref, &got));
}

static void check_txn_is_closed(sh_txn *txn, sh_ref ref)
{
    sh_txn *child;
    check_objects_are_closed(txn, ref);
    check_collections_are_closed(txn, ref);
    CHECK_INVALID(sh_txn_status(txn));
    CHECK_INVALID(sh_begin_child(txn, &child));
    CHECK_INVALID(sh_prepare(txn, "name"));
    CHECK_INVALID(sh_commit(txn));
    CHECK_INVALID(sh_abort(txn));
}

static void every_call_on_a_closed_heaps_transaction_is_invalid(void)
{
    sh_heap *heap = open_heap(NULL);
    sh_txn *ended = begin_txn(heap, 0), *child = begin_child(ended), *prepared = begin_txn(heap, 0);
    sh_ref ref = new_list(child, 1, 3);
    CHECK_OK(sh_commit(child));
    CHECK_OK(sh_commit(ended));
    CHECK_OK(sh_prepare(prepared, "name"));
    for (int round = 0; round < 3; round++) {
        heap = reopen_heap(heap, NULL);
        sh_txn *newer = begin_txn(heap, 0), *newer_child = begin_child(newer);
        check_txn_is_closed(ended, ref);
        check_txn_is_closed(child, ref);
        check_txn_is_closed(prepared, ref);
        CHECK_OK(sh_commit(newer_child));
        CHECK_OK(sh_commit(newer));
    }
    CHECK_EQUAL(1, counter_of(heap, "txn.prepared"));
    close_heap(heap);
}

static sh_status close_the_heap(const char *name, void *heap)
{
    (void)name;
    return sh_close(heap);
}

static void visitor_of_prepared_names_may_close_the_heap(void)
{
    sh_heap *heap = open_heap(NULL);
    CHECK_OK(sh_prepare(begin_txn(heap, 0), "name"));
    CHECK_OK(sh_list_prepared(heap, close_the_heap, heap));
    check_heap_is_closed(heap);
}

/* ---- Races with sh_close ---- */

struct race {
    sh_heap *heap;
    atomic_uint turns;
    atomic_bool stalled, resumed;
};

static sh_status make_a_call(sh_heap *heap, unsigned turn)
{
    sh_txn *txn;
    uint64_t value;
    switch (turn % 8) {
    case 0:
        return sh_checkpoint(heap);
    case 1:
        return sh_collect(heap);
    case 2:
        TRY(sh_begin(heap, SH_NO_SYNC, &txn));
        CHECK_OK(sh_commit(txn));
        return SH_OK;
    default:
        return sh_stat(heap, "txn.open", &value);
    }
}

static void *call_until_closed(void *arg)
{
    struct race *race = arg;
    sh_status status;
    while ((status = make_a_call(race->heap, race->turns++)) == SH_OK)
        continue;
    CHECK_STATUS(SH_INVALID, status);
    CHECK_MESSAGE("has been closed");
    return NULL;
}

static void call_that_races_with_close_works_or_is_invalid(void)
{
    for (unsigned round = 0; round < 24; round++) {
        struct race race = {.heap = open_heap(NULL)};
        pthread_t threads[3];
        for (size_t i = 0; i < COUNT_OF(threads); i++)
            threads[i] = start_thread(call_until_closed, &race);
        while (race.turns < round)
            thread_yield();
        sh_status status;
        while ((status = sh_close(race.heap)) == SH_BUSY)
            thread_yield();
        CHECK_OK(status);
        for (size_t i = 0; i < COUNT_OF(threads); i++)
            join_thread(threads[i]);
    }
}

/* Holds the first call of the disk until sh_close has shut the door. */
static enum sim_fault stall_until_closed(void *arg, enum sim_call call, const char *name)
{
    (void)call, (void)name;
    struct race *race = arg;
    if (!atomic_exchange(&race->stalled, true)) {
        while (sh_list_prepared(race->heap, count_name, &(size_t){0}) == SH_OK)
            test_sleep_us(200);
        race->resumed = true;
    }
    return SIM_NO_FAULT;
}

static void *commit_it(void *txn)
{
    CHECK_OK(sh_commit(txn));
    return NULL;
}

static void close_waits_for_the_commit_of_a_prepared_transaction(void)
{
    struct sim *sim = sim_new();
    sim_install(sim);
    struct race race = {.heap = open_heap("background=off,log-backend=file")};
    sh_txn *txn = begin_txn(race.heap, 0);
    CHECK_OK(sh_root_set(txn, SH_STABLE, "list", new_list(txn, 1, 3)));
    CHECK_OK(sh_prepare(txn, "name"));
    sim_watch(sim, stall_until_closed, &race);
    pthread_t thread = start_thread(commit_it, txn);
    while (!race.stalled)
        test_sleep_us(200);
    CHECK_OK(sh_close(race.heap));
    CHECK(race.resumed);
    join_thread(thread);

    sh_heap *heap = open_heap("log-backend=file");
    check_root_list(heap, SH_STABLE, "list", 1, 3);
    close_heap(heap);
    sim_install(NULL);
    sim_free(sim);
}

static void *back_up(void *heap)
{
    CHECK_OK(sh_backup(heap, "backup"));
    return NULL;
}

static void close_waits_for_a_backup(void)
{
    struct sim *sim = sim_new();
    sim_install(sim);
    struct race race = {.heap = open_heap("background=off,log-backend=file")};
    sim_watch(sim, stall_until_closed, &race);
    pthread_t thread = start_thread(back_up, race.heap);
    while (!race.stalled)
        test_sleep_us(200);
    CHECK_OK(sh_close(race.heap));
    CHECK(race.resumed);
    join_thread(thread);
    sim_install(NULL);
    sim_free(sim);
}

/* ---- The quarantine ---- */

static void freed_handles_take_bounded_room_and_come_back_late(void)
{
    static struct quarantine quarantine = {.item_bytes = 100};
    uint64_t blocks = QUARANTINE_BYTES / memory_page_bytes();
    uint64_t returns = 0;
    uint8_t *first = NULL;
    uint64_t address_kib = 0;
    for (uint64_t round = 0; round <= 2 * blocks; round++) {
        struct handle_region region = {.quarantine = &quarantine, .owner = &returns};
        uint8_t *item = region_take(&region);
        CHECK(item && item[99] == 0 && region_owner_of(item) == &returns);
        item[99] = 1;
        region_free(&region);
        if (round == 0) {
            CHECK(item[99] == 0 && !region_owner_of(item));
            first = item;
            address_kib = usage_status(getpid(), "VmSize:");
        } else if (item == first) {
            CHECK_EQUAL(++returns * blocks, round);
        }
    }
    CHECK_EQUAL(2, returns);
    CHECK(usage_status(getpid(), "VmSize:") < address_kib + QUARANTINE_BYTES / KIB / 2);
}

int main(int argc, char **argv)
{
    static const struct test tests[] = {
        TEST(every_call_on_a_closed_heap_is_invalid),
        TEST(every_call_on_a_closed_heaps_transaction_is_invalid),
        TEST(visitor_of_prepared_names_may_close_the_heap),
        TEST(call_that_races_with_close_works_or_is_invalid),
        TEST(close_waits_for_the_commit_of_a_prepared_transaction),
        TEST(close_waits_for_a_backup),
        TEST(freed_handles_take_bounded_room_and_come_back_late),
    };
    return RUN_TESTS(argc, argv, tests);
}
