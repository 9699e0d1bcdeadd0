/* Ten times the job costs about ten times the work, the memory and the log, for every public call.
 * STABLEHEAP_TEST_FULL=1 runs jobs of 2,000 and 20,000 steps, and prints what each cost. */
#include "base/bits.h"
#include "growth/jobs.h"

/* A tree gains a level, and a table that doubles may be nearly twice as large as it need be. */
enum { TENFOLD_AT_MOST = 20 };

static size_t usual_count(void)
{
    return test_setting("STABLEHEAP_TEST_FULL", 0) ? 2000 : 200;
}

static bool job_is_linear(struct job job)
{
    char name[128];
    snprintf(name, sizeof name, "%s, %s, %s", job.step->name, KIND_NAMES[job.kind],
             PATTERN_NAMES[job.pattern]);
    struct cost usual = job_run(job);
    job.count *= 10;
    return cost_is_within(name, job_run(job), TENFOLD_AT_MOST, usual);
}

/* A full run takes every job, and any other a random share of them. */
static void check_kind(enum kind kind)
{
    struct prng prng = prng_start(kind);
    uint64_t one_in = test_setting("STABLEHEAP_TEST_FULL", 0) ? 1 : 6;
    one_in = test_setting("STABLEHEAP_TEST_ONE_IN", one_in);
    size_t too_costly = 0;
    for (const struct step *step = STEPS; step < STEPS + STEP_COUNT; step++)
        for (enum pattern pattern = 0; pattern < PATTERN_COUNT; pattern++) {
            bool applies = (kind < KIND_OLD_STABLE || step->uses_shapes) &&
                           (kind != KIND_NEW || pattern != TRANSACTION_EACH);
            if (applies && prng_below(&prng, one_in) == 0)
                too_costly += !job_is_linear((struct job){step, kind, pattern, usual_count()});
        }
    CHECK_EQUAL(0, too_costly);
}

static void calls_on_new_objects_are_linear(void)
{
    check_kind(KIND_NEW);
}

static void calls_on_stable_objects_are_linear(void)
{
    check_kind(KIND_STABLE);
}

static void calls_on_volatile_objects_are_linear(void)
{
    check_kind(KIND_VOLATILE);
}

static void calls_on_objects_of_an_old_shape_are_linear(void)
{
    check_kind(KIND_OLD_STABLE);
    check_kind(KIND_OLD_VOLATILE);
}

/* ---- Calls on the whole heap ---- */

static void collect_in_steps(sh_heap *heap)
{
    CHECK_OK(sh_collect_start(heap));
    for (bool done = false; !done;)
        CHECK_OK(sh_collect_step(heap, &done));
}

static struct cost cost_of_upkeep(size_t count)
{
    sh_heap *heap = open_metered_heap();
    sh_txn *txn = begin_txn(heap, SH_NO_SYNC);
    for (sh_area area = SH_STABLE; area <= SH_VOLATILE; area++) {
        struct objects objects = {.area = area, .count = count};
        objects_make(txn, &objects);
        objects_free(&objects);
    }
    CHECK_OK(sh_commit(txn));
    const char *backup = scratch_dir();

    meter_start(heap);
    CHECK_OK(sh_sync(heap));
    CHECK_OK(sh_checkpoint(heap));
    CHECK_OK(sh_verify(heap));
    CHECK_OK(sh_backup(heap, backup));
    CHECK_OK(sh_collect(heap));
    collect_in_steps(heap);
    for (size_t i = 0; sh_stat_name(i); i++)
        counter_of(heap, sh_stat_name(i));
    CHECK_OK(sh_close(heap));
    heap = open_metered_heap();
    struct cost cost = meter_stop(heap);
    scratch_remove(backup);
    remove_metered_heap(heap);
    return cost;
}

static void calls_on_the_whole_heap_are_linear(void)
{
    size_t count = max_u64(usual_count(), 4000);
    CHECK(cost_is_within("upkeep", cost_of_upkeep(10 * count), TENFOLD_AT_MOST,
                         cost_of_upkeep(count)));
}

/* Each changes an object of its own, and all are prepared at once across a reopening. */
static struct cost cost_of_preparing(size_t count)
{
    char name[32];
    sh_heap *heap = open_metered_heap();
    commit_list(heap, SH_STABLE, "list", 0, count);
    sh_txn *txn = begin_txn(heap, SH_READ_ONLY);
    sh_ref node = get_root(txn, SH_STABLE, "list");
    CHECK_OK(sh_commit(txn));

    meter_start(heap);
    for (size_t i = 0; i < count; i++) {
        txn = begin_txn(heap, 0);
        struct node *written = write_node(txn, node);
        written->value++;
        node = written->next;
        snprintf(name, sizeof name, "%zu", i);
        CHECK_OK(sh_prepare(txn, name));
    }
    CHECK_OK(sh_collect(heap));
    CHECK_OK(sh_close(heap));
    heap = open_metered_heap();
    size_t listed = 0;
    CHECK_OK(sh_list_prepared(heap, count_name, &listed));
    CHECK_EQUAL(count, listed);
    for (size_t i = 0; i < count; i++) {
        snprintf(name, sizeof name, "%zu", i);
        CHECK_OK(sh_resume_prepared(heap, name, &txn));
        CHECK_OK(sh_commit(txn));
    }
    struct cost cost = meter_stop(heap);
    check_root_list(heap, SH_STABLE, "list", 1, count);
    remove_metered_heap(heap);
    return cost;
}

static void many_prepared_transactions_are_linear(void)
{
    size_t count = test_setting("STABLEHEAP_TEST_FULL", 0) ? 400 : 50;
    CHECK(cost_is_within("prepared at once", cost_of_preparing(10 * count), TENFOLD_AT_MOST,
                         cost_of_preparing(count)));
}

/* ---- Jobs that are easily made costly ---- */

static void linking_volatile_objects_and_making_them_stable_is_linear(void)
{
    for (enum pattern pattern = ONE_TRANSACTION; pattern <= PREPARED; pattern++)
        CHECK(job_is_linear(
            (struct job){step_named("link_and_make_stable"), KIND_VOLATILE, pattern, 300}));
}

static struct cost cost_of_stores_and_promotion(size_t elements, size_t stores)
{
    sh_heap *heap = open_metered_heap();
    sh_txn *txn = begin_txn(heap, 0);
    sh_ref array;
    CHECK(sh_new(txn, &number_type, elements, &array));
    CHECK_OK(sh_root_set(txn, SH_VOLATILE, "array", array));
    CHECK_OK(sh_commit(txn));

    meter_start(heap);
    txn = begin_txn(heap, 0);
    array = get_root(txn, SH_VOLATILE, "array");
    for (size_t i = 0; i < stores; i++)
        CHECK_OK(sh_store(txn, &number_type, array, i % elements, 1, &(int64_t){1}));
    CHECK_OK(sh_root_set(txn, SH_STABLE, "array", array));
    CHECK_OK(sh_commit(txn));
    struct cost cost = meter_stop(heap);
    remove_metered_heap(heap);
    return cost;
}

static void promoting_a_changed_array_costs_its_size_plus_its_changes(void)
{
    enum { ELEMENTS = 2000000, STORES = 20000 };
    struct cost size = cost_of_stores_and_promotion(ELEMENTS, 1);
    struct cost changes = cost_of_stores_and_promotion(1, STORES);
    struct cost sum = {size.work + changes.work, size.peak_bytes + changes.peak_bytes,
                       size.log_bytes + changes.log_bytes};
    CHECK(cost_is_within("both", cost_of_stores_and_promotion(ELEMENTS, STORES), 2, sum));
}

static void shapes_by_turns_cost_the_same_at_each_write(void)
{
    static const enum pattern patterns[] = {ONE_TRANSACTION, TRANSACTION_EACH, CHILD_EACH};
    for (size_t i = 0; i < COUNT_OF(patterns); i++) {
        struct job job = {step_named("write_shapes_by_turns"), KIND_STABLE, patterns[i], 200};
        CHECK(job_is_linear(job));
        job.step = step_named("store_shapes_by_turns");
        CHECK(job_is_linear(job));
    }
}

static void a_child_for_each_put_takes_no_more_memory(void)
{
    for (enum kind kind = KIND_NEW; kind <= KIND_VOLATILE; kind++) {
        struct job job = {step_named("map_put"), kind, ONE_TRANSACTION, 10000};
        uint64_t plain_bytes = job_run(job).peak_bytes;
        for (job.pattern = CHILD_EACH; job.pattern <= GRANDCHILD_EACH; job.pattern++)
            CHECK(job_run(job).peak_bytes < plain_bytes + plain_bytes / 4 + 256 * KIB);
    }
}

static sh_ref commit_array(sh_heap *heap, sh_area area, size_t count, sh_txn **txn)
{
    sh_ref array;
    *txn = begin_txn(heap, 0);
    CHECK(sh_new(*txn, &item_type, count, &array));
    CHECK_OK(sh_root_set(*txn, area, "array", array));
    CHECK_OK(sh_commit(*txn));
    *txn = begin_txn(heap, 0);
    return get_root(*txn, area, "array");
}

static void reading_in_a_newer_shape_between_writes_converts_once(void)
{
    enum { ELEMENTS = 5000, READS = 1000, ARRAY_BYTES = ELEMENTS * sizeof(struct wide_item) };
    for (sh_area area = SH_STABLE; area <= SH_VOLATILE; area++) {
        sh_heap *heap = open_metered_heap();
        sh_txn *txn;
        sh_ref array = commit_array(heap, area, ELEMENTS, &txn);
        sh_ref counter = new_node(txn, 0, SH_NULL);
        meter_start(heap);
        for (int i = 0; i < READS; i++) {
            CHECK(sh_read(txn, &wide_item_type, array));
            write_node(txn, counter)->value++;
        }
        CHECK(meter_stop(heap).work < READS * ELEMENTS / 10);

        /* A change to the array itself means another conversion, into the same memory. */
        for (size_t i = 0; i < 100; i++) {
            CHECK_OK(sh_store(txn, &item_type, array, i, 1, &(struct item){.value = 7}));
            const struct wide_item *items = sh_read(txn, &wide_item_type, array);
            CHECK(items && items[i].value == 7 && items[i + 1].value == 0);
        }
        CHECK(meter_stop(heap).peak_bytes < 4 * ARRAY_BYTES);
        CHECK_OK(sh_commit(txn));
        remove_metered_heap(heap);
    }
}

static void a_store_in_a_new_shape_logs_the_array_once(void)
{
    enum { ELEMENTS = 100000, ARRAY_BYTES = ELEMENTS * sizeof(struct wide_item) };
    sh_heap *heap = open_metered_heap();
    sh_txn *txn;
    sh_ref array = commit_array(heap, SH_STABLE, ELEMENTS, &txn);
    meter_start(heap);
    for (size_t i = 0; i < 100; i++)
        CHECK_OK(sh_store(txn, &wide_item_type, array, i, 1, &(struct wide_item){.added = 1}));
    CHECK_OK(sh_commit(txn));
    CHECK(meter_stop(heap).log_bytes < ARRAY_BYTES + ARRAY_BYTES / 20);
    remove_metered_heap(heap);
}

int main(int argc, char **argv)
{
    static const struct test tests[] = {
        TEST(calls_on_new_objects_are_linear),
        TEST(calls_on_stable_objects_are_linear),
        TEST(calls_on_volatile_objects_are_linear),
        TEST(calls_on_objects_of_an_old_shape_are_linear),
        TEST(calls_on_the_whole_heap_are_linear),
        TEST(many_prepared_transactions_are_linear),
        TEST(linking_volatile_objects_and_making_them_stable_is_linear),
        TEST(promoting_a_changed_array_costs_its_size_plus_its_changes),
        TEST(shapes_by_turns_cost_the_same_at_each_write),
        TEST(a_child_for_each_put_takes_no_more_memory),
        TEST(reading_in_a_newer_shape_between_writes_converts_once),
        TEST(a_store_in_a_new_shape_logs_the_array_once),
    };
    return RUN_TESTS(argc, argv, tests);
}
