/* Data that is dropped and collected is in no file of the heap once that is closed. */
#include "api/engine.h"
#include "cli/shell.h"
#include "crashtest/sim/sim.h"
#include "host/cargo.h"
#include "host/files.h"
#include "os/pmemlog_pool.h"

#include <stdlib.h>

#define SECRET "open-sesame-0451"
#define OPTIONS "gc=manual,background=off,checkpoint-bytes=256K"
#define SIMULATED_HEAP "/heap"

static const char *const BACK_ENDS[] = {OPTIONS ",log-backend=file",
                                        OPTIONS ",log-backend=pmemlog"};

static bool holds_secret(const char *dir)
{
    struct listing listing;
    bool holds = false;
    files_list(dir, &listing);
    for (size_t i = 0; i < listing.count; i++) {
        struct contents contents = files_read(dir, listing.names[i]);
        holds |= memmem(contents.bytes, contents.size_bytes, SECRET, strlen(SECRET)) != NULL;
        free(contents.bytes);
    }
    return holds;
}

static void commit_secrets(sh_heap *heap, size_t count)
{
    sh_txn *txn = begin_txn(heap, 0);
    sh_ref ref;
    char *bytes = sh_new(txn, &sh_byte_type, count * sizeof SECRET, &ref);
    CHECK(bytes);
    for (size_t i = 0; i < count; i++)
        memcpy(bytes + i * sizeof SECRET, SECRET, sizeof SECRET);
    CHECK_OK(sh_root_set(txn, SH_STABLE, SECRET, ref));
    CHECK_OK(sh_commit(txn));
}

static void drop_secrets(sh_heap *heap)
{
    sh_txn *txn = begin_txn(heap, 0);
    CHECK_OK(sh_root_set(txn, SH_STABLE, SECRET, SH_NULL));
    CHECK_OK(sh_commit(txn));
}

/* Many rounds take the log round its segments, so that the spare ones are full of the secret. */
static sh_heap *open_with_dropped_secret(const char *dir, const char *options, unsigned rounds,
                                         struct cargo *kept)
{
    *kept = (struct cargo){"kept", 1000, 0};
    sh_heap *heap = open_heap_in(dir, options);
    cargo_add_many(heap, kept, 2);
    commit_secrets(heap, 1);
    for (unsigned i = 0; i < rounds; i++)
        commit_secrets(heap, 10000);
    drop_secrets(heap);
    CHECK(holds_secret(dir));
    return heap;
}

static void check_erased(const char *dir, const struct cargo *kept)
{
    CHECK(!holds_secret(dir));
    sh_heap *heap = open_heap_in(dir, OPTIONS);
    CHECK_OK(cargo_check(heap, kept));
    close_heap(heap);
}

static void check_with_each_log(void (*collect_and_close)(sh_heap *, const char *, const char *))
{
    static const unsigned rounds[] = {0, 4, 30};
    for (size_t back_end = 0; back_end <= pool_is_available(); back_end++) {
        for (size_t i = 0; i < COUNT_OF(rounds); i++) {
            struct cargo kept;
            const char *dir = scratch_dir(), *options = BACK_ENDS[back_end];
            collect_and_close(open_with_dropped_secret(dir, options, rounds[i], &kept), dir,
                              options);
            check_erased(dir, &kept);
        }
    }
}

static void in_one_open(sh_heap *heap, const char *dir, const char *options)
{
    (void)dir, (void)options;
    CHECK_OK(sh_collect(heap));
    close_heap(heap);
}

static void in_the_next_open(sh_heap *heap, const char *dir, const char *options)
{
    close_heap(heap);
    in_one_open(open_heap_in(dir, options), dir, options);
}

static void with_a_crash_between(sh_heap *heap, const char *dir, const char *options)
{
    CHECK_OK(sh_collect(heap));
    engine_free(heap);
    close_heap(open_heap_in(dir, options));
}

static void collection_and_close_erase_what_was_dropped(void)
{
    check_with_each_log(in_one_open);
}

static void collection_and_close_erase_what_an_earlier_open_dropped(void)
{
    check_with_each_log(in_the_next_open);
}

static void close_erases_what_an_earlier_open_collected(void)
{
    check_with_each_log(with_a_crash_between);
}

static void overwritten_and_aborted_values_are_erased_too(void)
{
    static const char blank[sizeof SECRET];
    sh_heap *heap = open_heap(OPTIONS);
    sh_txn *txn = begin_txn(heap, 0);
    sh_ref ref;
    memcpy(sh_new(txn, &sh_byte_type, sizeof SECRET, &ref), SECRET, sizeof SECRET);
    CHECK_OK(sh_root_set(txn, SH_STABLE, "field", ref));
    CHECK_OK(sh_commit(txn));
    txn = begin_txn(heap, 0);
    sh_store(txn, &sh_byte_type, get_root(txn, SH_STABLE, "field"), 0, sizeof blank, blank);
    CHECK_OK(sh_commit(txn));
    txn = begin_txn(heap, 0);
    sh_store(txn, &sh_byte_type, get_root(txn, SH_STABLE, "field"), 0, sizeof SECRET, SECRET);
    CHECK_OK(sh_abort(txn));
    CHECK_OK(sh_collect(heap));
    close_heap(heap);
    CHECK(!holds_secret(test_heap_dir()));
}

static void index_of_the_log_holds_no_data(void)
{
    struct cargo kept;
    close_heap(open_with_dropped_secret(scratch_path("heap"), OPTIONS, 1, &kept));
    shell(0, "stableheap log --txn=2 heap; test -s heap/index.lmdb && stableheap collect heap");
    check_erased(scratch_path("heap"), &kept);
    shell(0, "stableheap check heap && stableheap log heap");
}

static void log_that_a_prepared_transaction_needs_is_kept_until_it_ends(void)
{
    struct cargo kept = {"kept", 1000, 0};
    sh_heap *heap = open_heap(OPTIONS);
    cargo_add_many(heap, &kept, 1);
    commit_secrets(heap, 1);
    sh_txn *txn = begin_txn(heap, 0);
    CHECK_OK(sh_root_set(txn, SH_STABLE, "kept", SH_NULL));
    CHECK_OK(sh_prepare(txn, "doubt"));
    commit_secrets(heap, 1);
    drop_secrets(heap);
    CHECK_OK(sh_collect(heap));
    CHECK_OK(sh_close(heap));

    heap = open_heap(OPTIONS);
    CHECK_OK(sh_resume_prepared(heap, "doubt", &txn));
    CHECK_OK(sh_abort(txn));
    close_heap(heap);
    check_erased(test_heap_dir(), &kept);
}

static void log_that_the_archive_lacks_is_kept_until_it_has_it(void)
{
    struct cargo kept;
    const char *dir = scratch_path("heap");
    shell(0, "stableheap load --archive=archive heap <<< '{\"format\":\"stableheap-dump\","
             "\"version\":1}{\"end\":true,\"roots\":0,\"objects\":0}' && "
             "stableheap backup heap backup");
    in_one_open(open_with_dropped_secret(dir, OPTIONS, 1, &kept), dir, OPTIONS);
    shell(0, "stableheap recover --archive=archive heap && "
             "stableheap restore --archive=archive backup restored && "
             "stableheap collect restored");
    check_erased(dir, &kept);
    check_erased(scratch_path("restored"), &kept);
}

static void full_disk_does_not_stop_the_erasure(void)
{
    struct cargo kept;
    struct sim *sim = sim_new();
    sim_install(sim);
    sh_heap *heap = open_with_dropped_secret(SIMULATED_HEAP, OPTIONS, 30, &kept);
    CHECK_OK(sh_collect(heap));
    sim_set_capacity(sim, 1);
    close_heap(heap);
    check_erased(SIMULATED_HEAP, &kept);
    sim_install(NULL);
    sim_free(sim);
}

struct cuts {
    struct sim *live;
    struct sim **items;
    size_t count, capacity;
};

static enum sim_fault cut_before_each_sync(void *context, enum sim_call call, const char *name)
{
    struct cuts *cuts = context;
    (void)name;
    if (call == SIM_SYNC || call == SIM_SYNC_DIR) {
        struct sim *crashed = sim_crash(cuts->live, SIM_POWER_CUT, cuts->count);
        sim_grow(&cuts->items, &cuts->capacity, cuts->count + 1, sizeof(struct sim *));
        cuts->items[cuts->count++] = crashed;
    }
    return SIM_NO_FAULT;
}

static void next_close_finishes_an_erasure_that_lost_power(void)
{
    struct cargo kept;
    struct cuts cuts = {.live = sim_new()};
    sim_install(cuts.live);
    sh_heap *heap = open_with_dropped_secret(SIMULATED_HEAP, OPTIONS, 4, &kept);
    CHECK_OK(sh_collect(heap));
    sim_watch(cuts.live, cut_before_each_sync, &cuts);
    close_heap(heap);
    CHECK(cuts.count > 2);
    for (size_t i = 0; i < cuts.count; i++) {
        sim_install(cuts.items[i]);
        close_heap(open_heap_in(SIMULATED_HEAP, OPTIONS));
        struct sim *synced = sim_crash(cuts.items[i], SIM_LOSE_ALL, 0);
        sim_install(synced);
        check_erased(SIMULATED_HEAP, &kept);
        sim_install(NULL);
        sim_free(synced);
        sim_free(cuts.items[i]);
    }
    free(cuts.items);
    sim_free(cuts.live);
}

int main(int argc, char **argv)
{
    static const struct test tests[] = {
        TEST(collection_and_close_erase_what_was_dropped),
        TEST(collection_and_close_erase_what_an_earlier_open_dropped),
        TEST(close_erases_what_an_earlier_open_collected),
        TEST(overwritten_and_aborted_values_are_erased_too),
        TEST(index_of_the_log_holds_no_data),
        TEST(log_that_a_prepared_transaction_needs_is_kept_until_it_ends),
        TEST(log_that_the_archive_lacks_is_kept_until_it_has_it),
        TEST(full_disk_does_not_stop_the_erasure),
        TEST(next_close_finishes_an_erasure_that_lost_power),
    };
    return RUN_TESTS(argc, argv, tests);
}
