/* Damaged files, failed writes and syncs, and a crash in a creation, on the simulated disk.
 * STABLEHEAP_DAMAGE_TRIALS sets how many bits are flipped in each file. */
#include "api/engine.h"
#include "backup/page_copy.h"
#include "crashtest/sim/sim.h"
#include "host/cargo.h"
#include "host/files.h"

#include <stdlib.h>

#define HEAP_DIR "/heap"
#define OPTIONS "gc=manual,background=off"

enum state { CLOSED, CRASHED, CLOSED_COLLECTING, CRASHED_COLLECTING };
enum harm { DELETE, EMPTY, CUT, CUT_BY_ONE, FLIP };

struct trial {
    struct sim *sound;
    struct cargo small, large;
    const char *name;
    enum harm harm;
    size_t offset;
    uint64_t reported;
};

static void drop_disk(struct sim *sim)
{
    sim_install(NULL);
    sim_free(sim);
}

static void build(struct trial *trial, enum state state, const char *options)
{
    trial->small = (struct cargo){"small", 700, 0};
    trial->large = (struct cargo){"large", 50000, 0};
    sim_install(trial->sound = sim_new());
    sh_heap *heap = open_heap_in(HEAP_DIR, options);
    cargo_add_many(heap, &trial->small, 60);
    cargo_add_many(heap, &trial->large, 3);
    CHECK_OK(sh_checkpoint(heap));
    if (state >= CLOSED_COLLECTING) {
        CHECK_OK(sh_collect_start(heap));
        cargo_add_many(heap, &trial->small, 5);
        CHECK_OK(sh_collect_step(heap, NULL));
        CHECK_OK(sh_checkpoint(heap));
    }
    cargo_add_many(heap, &trial->small, 10);
    CHECK_OK(cargo_repack(heap, &trial->large));
    CHECK_EQUAL(state >= CLOSED_COLLECTING, counter_of(heap, "gc.active"));
    if (state == CLOSED || state == CLOSED_COLLECTING)
        CHECK_OK(sh_close(heap));
    else
        engine_free(heap);
}

/* Near a byte that is not zero, since most of a log segment has never been used. */
static size_t choose_offset(struct prng *prng, struct contents contents)
{
    size_t offset = 0;
    for (int tries = 0; tries < 10000 && (tries == 0 || contents.bytes[offset] == 0); tries++)
        offset = prng_below(prng, max_u64(contents.size_bytes >> prng_below(prng, 3) * 4, 1));
    return min_u64(offset + prng_below(prng, 8), contents.size_bytes - 1);
}

static void do_harm(struct trial *trial, struct prng *prng)
{
    struct contents contents = files_read(HEAP_DIR, trial->name);
    trial->offset = choose_offset(prng, contents);
    if (trial->harm == FLIP)
        contents.bytes[trial->offset] ^= (uint8_t)(1 << prng_below(prng, 8));
    else if (trial->harm == CUT_BY_ONE)
        contents.size_bytes--;
    else
        contents.size_bytes = trial->harm == CUT ? trial->offset : 0;
    files_write(HEAP_DIR, trial->name, contents);
    if (trial->harm == DELETE)
        files_remove(HEAP_DIR, trial->name);
    free(contents.bytes);
}

static bool is_fine(struct trial *trial, sh_status status)
{
    if (status != SH_OK && (status != SH_CORRUPT || !strstr(sh_last_error(), trial->name)))
        FAIL_TEST("harm %d to %s at offset %zu gave %s: %s", trial->harm, trial->name,
                  trial->offset, sh_strerror(status), sh_last_error());
    trial->reported += status != SH_OK;
    return status == SH_OK;
}

/* Twice, since a collection and a close must not make damage look good to the next open. */
static void use_damaged(struct trial *trial, const char *options, bool collects_first)
{
    sh_heap *heap;
    for (int life = 0; life < 2; life++) {
        if (!is_fine(trial, sh_open(HEAP_DIR, options, &heap)))
            continue;
        if (collects_first)
            is_fine(trial, sh_collect(heap));
        is_fine(trial, cargo_check(heap, &trial->small));
        is_fine(trial, cargo_check(heap, &trial->large));
        is_fine(trial, sh_collect(heap));
        is_fine(trial, sh_close(heap));
    }
}

static void damage_every_file(enum state state)
{
    struct prng prng = prng_start(state);
    const char *options = prng_below(&prng, 2) ? OPTIONS : OPTIONS ",log-backend=pmemlog";
    uint64_t harms = FLIP + test_setting("STABLEHEAP_DAMAGE_TRIALS", 12 / TEST_THINNING);
    struct trial trial = {0};
    struct listing listing;
    build(&trial, state, options);
    files_list(HEAP_DIR, &listing);
    for (size_t i = 0; i < listing.count; i++) {
        trial.name = listing.names[i];
        trial.reported = 0;
        for (uint64_t harm = 0; harm < harms; harm++) {
            struct sim *copy = sim_crash(trial.sound, SIM_KILL, 0);
            sim_install(copy);
            trial.harm = (enum harm)min_u64(harm, FLIP);
            do_harm(&trial, &prng);
            use_damaged(&trial, options, prng_below(&prng, 2));
            drop_disk(copy);
        }
        CHECK(trial.reported > 0);
    }
    sim_free(trial.sound);
}

static void damage_to_a_closed_heap_is_named_or_harmless(void)
{
    damage_every_file(CLOSED);
}

static void damage_to_a_crashed_heap_is_named_or_harmless(void)
{
    damage_every_file(CRASHED);
}

static void damage_to_a_heap_closed_in_a_collection_is_named_or_harmless(void)
{
    damage_every_file(CLOSED_COLLECTING);
}

static void damage_to_a_heap_crashed_in_a_collection_is_named_or_harmless(void)
{
    damage_every_file(CRASHED_COLLECTING);
}

/* Flips a bit in the newest small crate, which only the log holds. */
static void flip_in_newest_crate(struct trial *trial, struct listing *listing)
{
    uint8_t crate[64];
    prng_fill(&(struct prng){(uint64_t)trial->small.count - 1}, crate, sizeof crate);
    files_list(HEAP_DIR, listing);
    for (size_t i = 0; i < listing->count && !trial->name; i++) {
        struct contents contents = files_read(HEAP_DIR, listing->names[i]);
        uint8_t *found = memmem(contents.bytes, contents.size_bytes, crate, sizeof crate);
        if (found) {
            *found ^= 1;
            files_write(HEAP_DIR, trial->name = listing->names[i], contents);
        }
        free(contents.bytes);
    }
    CHECK(trial->name);
}

static void flipped_bit_below_a_later_sync_is_not_the_logs_end(void)
{
    struct trial trial = {.harm = FLIP};
    struct listing listing;
    sh_heap *heap;
    build(&trial, CRASHED, OPTIONS);
    flip_in_newest_crate(&trial, &listing);
    CHECK(!is_fine(&trial, sh_open(HEAP_DIR, OPTIONS, &heap)));
    drop_disk(trial.sound);
}

static void flipped_bit_in_the_last_sync_loses_no_commit(void)
{
    static const char *const opens[] = {OPTIONS ",read-only=on", OPTIONS, OPTIONS};
    struct trial trial = {.harm = FLIP};
    struct listing listing;
    build(&trial, CLOSED, OPTIONS);
    sh_heap *heap = open_heap_in(HEAP_DIR, OPTIONS);
    cargo_add_many(heap, &trial.small, 1);
    engine_free(heap);
    flip_in_newest_crate(&trial, &listing);
    for (size_t i = 0; i < COUNT_OF(opens); i++) {
        heap = open_heap_in(HEAP_DIR, opens[i]);
        CHECK_OK(cargo_check(heap, &trial.small));
        engine_free(heap);
    }
    drop_disk(trial.sound);
}

/* ---- Damage to what was written since the checkpoint ---- */

#define SMALL_CACHE OPTIONS ",cache-size=1M"

/* Crates of several times the cache, so that pages are written, some of them more than once. */
static sh_heap *build_with_stolen_pages(struct trial *trial)
{
    trial->large = (struct cargo){"large", 50000, 0};
    sim_install(trial->sound = sim_new());
    sh_heap *heap = open_heap_in(HEAP_DIR, SMALL_CACHE);
    cargo_add_many(heap, &trial->large, 1);
    CHECK_OK(sh_checkpoint(heap));
    cargo_add_many(heap, &trial->large, 60);
    return heap;
}

/* In the last bytes of the first crate, which share a page with the second: that page has been
 * written since the checkpoint, and redo does not store these bytes. */
static void flip_in_first_crate(struct trial *trial)
{
    uint8_t *crate = malloc(trial->large.crate_bytes);
    prng_fill(&(struct prng){0}, crate, trial->large.crate_bytes);
    struct contents contents = files_read(HEAP_DIR, trial->name);
    uint8_t *found =
        memmem(contents.bytes, contents.size_bytes, crate + trial->large.crate_bytes - 16, 16);
    CHECK(found);
    *found ^= 1;
    files_write(HEAP_DIR, trial->name, contents);
    free(contents.bytes);
    free(crate);
}

static void flipped_bit_in_a_stolen_page_is_not_taken_for_a_torn_write(void)
{
    static const char *const opens[] = {SMALL_CACHE, SMALL_CACHE, OPTIONS ",read-only=on"};
    struct trial trial = {.name = "space-00000001", .harm = FLIP};
    sh_heap *heap = build_with_stolen_pages(&trial);
    engine_free(heap);
    flip_in_first_crate(&trial);
    for (size_t i = 0; i < COUNT_OF(opens); i++) {
        CHECK(!is_fine(&trial, sh_open(HEAP_DIR, opens[i], &heap)));
        CHECK_MESSAGE("after redo");
    }
    drop_disk(trial.sound);
}

/* The first open evicts the page before redo can check it, and writes it with a good checksum. */
static void refused_recovery_does_not_make_damage_look_good(void)
{
    struct trial trial = {.name = "space-00000001", .harm = FLIP};
    trial.large = (struct cargo){"large", 50000, 0};
    sim_install(trial.sound = sim_new());
    sh_heap *heap = open_heap_in(HEAP_DIR, OPTIONS);
    cargo_add_many(heap, &trial.large, 1);
    CHECK_OK(sh_checkpoint(heap));
    cargo_add_many(heap, &trial.large, 60);
    engine_free(heap);
    /* This recovery writes the page, and the next, with its smaller cache, does so sooner. */
    engine_free(open_heap_in(HEAP_DIR, OPTIONS ",cache-size=2M"));
    flip_in_first_crate(&trial);
    for (int life = 0; life < 2; life++)
        CHECK(!is_fine(&trial, sh_open(HEAP_DIR, SMALL_CACHE, &heap)));
    drop_disk(trial.sound);
}

static void backup_does_not_make_a_damaged_stolen_page_look_good(void)
{
    struct trial trial = {.name = "space-00000001", .harm = FLIP};
    sh_heap *heap = build_with_stolen_pages(&trial);
    flip_in_first_crate(&trial);

    /* As if the page had been stolen since the checkpoint with which sh_backup starts. */
    struct page_copy page_copy;
    struct dir pages;
    CHECK_OK(dir_open_like(&pages, "/pages", true, &heap->dir));
    CHECK_OK(page_copy_open(&page_copy, heap->pager));
    CHECK(!is_fine(&trial, page_copy_run(&page_copy, &pages)));
    page_copy_close(&page_copy);
    dir_close(&pages);

    CHECK(!is_fine(&trial, sh_backup(heap, "/copy")));
    engine_free(heap);
    drop_disk(trial.sound);
}

static void half_stamp_header(const char *name)
{
    enum { STAMP_OFFSET = 40 };
    struct contents contents = files_read(HEAP_DIR, name);
    contents.bytes[STAMP_OFFSET] += 8;
    files_write(HEAP_DIR, name, contents);
    free(contents.bytes);
}

/* What a short write of the header and then a kill leave. Only a write under way excuses it. */
static void half_stamped_header_is_no_damage_while_pages_are_being_written(void)
{
    struct trial trial = {.name = "space-00000001", .harm = FLIP};
    sh_heap *heap = build_with_stolen_pages(&trial);
    engine_free(heap);
    half_stamp_header(trial.name);
    heap = open_heap_in(HEAP_DIR, OPTIONS ",read-only=on");
    CHECK_OK(sh_backup(heap, "/copy"));
    CHECK_OK(sh_close(heap));

    static const char *const paths[] = {"/copy", HEAP_DIR, HEAP_DIR};
    for (size_t i = 0; i < COUNT_OF(paths); i++) {
        heap = open_heap_in(paths[i], OPTIONS);
        CHECK_OK(cargo_check(heap, &trial.large));
        CHECK_OK(sh_close(heap));
    }
    drop_disk(trial.sound);

    build(&trial, CLOSED, OPTIONS);
    half_stamp_header(trial.name);
    CHECK_STATUS(SH_CORRUPT, sh_open(HEAP_DIR, OPTIONS, &heap));
    CHECK_MESSAGE("damaged header");
    drop_disk(trial.sound);
}

static void older_copy_of_a_file_is_no_step_back_in_time(void)
{
    static const char *const names[] = {"space-00000001", "control"};
    for (size_t i = 0; i < COUNT_OF(names); i++) {
        struct trial trial = {.name = names[i]};
        build(&trial, CLOSED, OPTIONS);
        struct contents old = files_read(HEAP_DIR, trial.name);
        sh_heap *heap = open_heap_in(HEAP_DIR, OPTIONS);
        cargo_add_many(heap, &trial.small, 1);
        close_heap(heap);
        files_write(HEAP_DIR, trial.name, old);
        free(old.bytes);
        sh_status status = sh_open(HEAP_DIR, OPTIONS, &heap);
        if (is_fine(&trial, status)) {
            is_fine(&trial, cargo_check(heap, &trial.small));
            (void)sh_close(heap);
        }
        drop_disk(trial.sound);
    }
}

/* ---- Failed writes and syncs ---- */

static enum sim_fault fail_one(void *context, enum sim_call call, const char *name)
{
    (void)name;
    int64_t *calls_left = context;
    bool counts = call == SIM_WRITE || call == SIM_SYNC || call == SIM_SYNC_DIR;
    return counts && --*calls_left == 0 ? SIM_EIO : SIM_NO_FAULT;
}

static sh_status work_until_failure(sh_heap *heap, struct cargo *cargo)
{
    for (int i = 0; i < 6; i++)
        TRY(cargo_add(heap, cargo));
    TRY(sh_checkpoint(heap));
    TRY(cargo_add(heap, cargo));
    TRY(sh_collect(heap));
    return cargo_add(heap, cargo);
}

static void check_refuses_everything(sh_heap *heap, struct cargo *cargo)
{
    sh_txn *txn;
    CHECK_STATUS(SH_IO, sh_begin(heap, SH_READ_ONLY, &txn));
    CHECK_MESSAGE(HEAP_DIR);
    CHECK_STATUS(SH_IO, cargo_add(heap, cargo));
    CHECK_STATUS(SH_IO, sh_sync(heap));
    CHECK_STATUS(SH_IO, sh_checkpoint(heap));
    CHECK_STATUS(SH_IO, sh_collect(heap));
    CHECK_STATUS(SH_IO, sh_close(heap));
}

/* The commit that failed may have happened. */
static void check_acknowledged_survives(struct sim *sim, enum sim_crash crash, struct cargo cargo)
{
    struct sim *after = sim_crash(sim, crash, test_seed());
    sim_install(after);
    sh_heap *heap = open_heap_in(HEAP_DIR, OPTIONS);
    int64_t count = cargo_count(heap, &cargo);
    CHECK(count == cargo.count || count == cargo.count + 1);
    cargo.count = count;
    CHECK_OK(cargo_check(heap, &cargo));
    engine_free(heap);
    drop_disk(after);
}

static void failed_write_or_sync_stops_all_work_until_a_reopen(void)
{
    sh_status status = SH_IO;
    for (int64_t nth = 1; status != SH_OK; nth++) {
        struct cargo cargo = {"cargo", 100000, 0};
        struct sim *sim = sim_new();
        int64_t calls_left = nth;
        sim_install(sim);
        sh_heap *heap = open_heap_in(HEAP_DIR, OPTIONS);
        sim_watch(sim, fail_one, &calls_left);
        status = work_until_failure(heap, &cargo);
        CHECK_EQUAL(calls_left <= 0 ? SH_IO : SH_OK, status);
        if (status == SH_OK)
            engine_free(heap);
        else
            check_refuses_everything(heap, &cargo);
        check_acknowledged_survives(sim, nth % 2 ? SIM_KILL : SIM_POWER_CUT, cargo);
        sim_free(sim);
    }
}

static void failed_heap_refuses_the_reads_of_an_open_transaction(void)
{
    struct cargo cargo = {"cargo", 100, 0};
    struct sim *sim = sim_new();
    int64_t calls_left = 1;
    sim_install(sim);
    sh_heap *heap = open_heap_in(HEAP_DIR, OPTIONS);
    commit_list(heap, SH_STABLE, "list", 0, 3);
    sh_txn *txn = begin_txn(heap, SH_READ_ONLY);
    sh_ref list = get_root(txn, SH_STABLE, "list");
    check_list(txn, list, 0, 3);

    sim_watch(sim, fail_one, &calls_left);
    CHECK_STATUS(SH_IO, cargo_add(heap, &cargo));
    CHECK(!sh_read(txn, &node_type, list));
    CHECK_STATUS(SH_IO, sh_commit(txn));
    check_refuses_everything(heap, &cargo);
    drop_disk(sim);
}

static enum sim_fault interrupt_every_other(void *context, enum sim_call call, const char *name)
{
    (void)name;
    bool *interrupts = context;
    if (call == SIM_POOL_STORE || call == SIM_POOL_FLUSH)
        return SIM_NO_FAULT;
    return (*interrupts = !*interrupts) ? SIM_EINTR : SIM_NO_FAULT;
}

static void interrupted_calls_are_made_again(void)
{
    struct cargo cargo = {"cargo", 100000, 0};
    struct sim *sim = sim_new();
    bool interrupts = false;
    sim_install(sim);
    sim_watch(sim, interrupt_every_other, &interrupts);
    for (int life = 0; life < 2; life++) {
        sh_heap *heap = open_heap_in(HEAP_DIR, OPTIONS);
        CHECK_OK(work_until_failure(heap, &cargo));
        CHECK_OK(cargo_check(heap, &cargo));
        close_heap(heap);
    }
    CHECK(sim_fault_count(sim) > 100);
    drop_disk(sim);
}

/* ---- Creation ---- */

enum { CRASHES_MAX = 1024 };

struct crashes {
    struct sim *sim, *disks[CRASHES_MAX];
    size_t count;
};

static enum sim_fault crash_here(void *context, enum sim_call call, const char *name)
{
    (void)name;
    struct crashes *crashes = context;
    bool changes = call == SIM_SYNC || call == SIM_SYNC_DIR || call == SIM_RENAME;
    for (int i = 0; changes && i < 3; i++, crashes->count++) {
        CHECK(crashes->count < CRASHES_MAX);
        crashes->disks[crashes->count] =
            sim_crash(crashes->sim, i ? SIM_POWER_CUT : SIM_KILL, test_seed() + crashes->count);
    }
    return SIM_NO_FAULT;
}

static void crash_in_creation_opens_as_new(void)
{
    struct crashes crashes = {.sim = sim_new()};
    sim_install(crashes.sim);
    sim_watch(crashes.sim, crash_here, &crashes);
    engine_free(open_heap_in(HEAP_DIR, OPTIONS));
    CHECK(crashes.count > 20);
    for (size_t i = 0; i < crashes.count; i++) {
        struct cargo cargo = {"cargo", 100, 0};
        sim_install(crashes.disks[i]);
        sh_heap *heap = open_heap_in(HEAP_DIR, OPTIONS);
        cargo_add_many(heap, &cargo, 1);
        CHECK_OK(cargo_check(heap, &cargo));
        close_heap(heap);
        drop_disk(crashes.disks[i]);
    }
    sim_free(crashes.sim);
}

int main(int argc, char **argv)
{
    static const struct test tests[] = {
        TEST(damage_to_a_closed_heap_is_named_or_harmless),
        TEST(damage_to_a_crashed_heap_is_named_or_harmless),
        TEST(damage_to_a_heap_closed_in_a_collection_is_named_or_harmless),
        TEST(damage_to_a_heap_crashed_in_a_collection_is_named_or_harmless),
        TEST(flipped_bit_below_a_later_sync_is_not_the_logs_end),
        TEST(flipped_bit_in_the_last_sync_loses_no_commit),
        TEST(flipped_bit_in_a_stolen_page_is_not_taken_for_a_torn_write),
        TEST(refused_recovery_does_not_make_damage_look_good),
        TEST(backup_does_not_make_a_damaged_stolen_page_look_good),
        TEST(half_stamped_header_is_no_damage_while_pages_are_being_written),
        TEST(older_copy_of_a_file_is_no_step_back_in_time),
        TEST(failed_write_or_sync_stops_all_work_until_a_reopen),
        TEST(failed_heap_refuses_the_reads_of_an_open_transaction),
        TEST(interrupted_calls_are_made_again),
        TEST(crash_in_creation_opens_as_new),
    };
    return RUN_TESTS(argc, argv, tests);
}
