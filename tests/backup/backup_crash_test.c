/* Power cuts and failing calls at every point of a backup, of archiving, and of a restore. */
#include "api/backup.h"
#include "backup/ledger.h"
#include "crashtest/sim/sim.h"

#define HEAP "/heap"
#define BACKUP "/backup"
#define RESTORED "/restored"
#define PLAIN "gc=manual,background=off,log-backend=file,cache-size=1M"
#define ARCHIVING PLAIN ",archive=/archive"

enum { CUTS_MAX = 4096 };

static struct sim *sim;
static struct prng prng;

static struct {
    struct sim *disks[CUTS_MAX];
    int64_t acknowledged[CUTS_MAX];
    size_t count;
} cuts;

static int64_t acknowledged;

static bool changes_the_disk(enum sim_call call)
{
    return call == SIM_WRITE || call == SIM_SYNC || call == SIM_SYNC_DIR || call == SIM_RENAME ||
           call == SIM_REMOVE || call == SIM_TRUNCATE;
}

static enum sim_fault cut_power(void *unused, enum sim_call call, const char *name)
{
    (void)unused, (void)name;
    if (changes_the_disk(call)) {
        CHECK(cuts.count < CUTS_MAX);
        cuts.acknowledged[cuts.count] = acknowledged;
        cuts.disks[cuts.count++] = sim_crash(sim, SIM_POWER_CUT, prng_next(&prng));
    }
    return SIM_NO_FAULT;
}

/* The last disk keeps only what was synced when the work returned. */
static void stop_cutting(void)
{
    sim_watch(sim, NULL, NULL);
    CHECK(cuts.count > 10 && cuts.count < CUTS_MAX);
    cuts.acknowledged[cuts.count] = acknowledged;
    cuts.disks[cuts.count++] = sim_crash(sim, SIM_LOSE_ALL, 0);
}

static void for_each_cut(void (*check)(size_t cut))
{
    for (size_t cut = 0; cut < cuts.count; cut++) {
        sim_install(cuts.disks[cut]);
        if (cut % TEST_THINNING == 0)
            check(cut);
        sim_install(NULL);
        sim_free(cuts.disks[cut]);
    }
    sim_free(sim);
}

static sh_heap *begin_life(const char *options)
{
    prng = prng_start(0);
    sim_install(sim = sim_new());
    sh_heap *heap = ledger_create(HEAP, options);
    ledger_advance(heap, 20);
    CHECK_OK(sh_collect_start(heap));
    ledger_advance(heap, 10);
    acknowledged = 30;
    return heap;
}

static sh_status restore(void)
{
    struct options options;
    struct restore_report report;
    CHECK_OK(options_read(&options, ARCHIVING));
    return engine_restore(BACKUP, RESTORED, &options, &(struct recovery_target){0}, &report);
}

static sh_status refuse_any_name(const char *name, void *unused)
{
    (void)name, (void)unused;
    return SH_BUSY;
}

/* False if the directory is refused, or has not been touched. Otherwise it holds all the steps. */
static bool is_whole(const char *path)
{
    struct dir dir;
    if (dir_open(&dir, path, false) == SH_NOT_FOUND)
        return false;
    bool is_empty = dir_list(&dir, refuse_any_name, NULL) == SH_OK;
    dir_close(&dir);
    if (is_empty)
        return false;

    sh_heap *heap;
    if (sh_open(path, PLAIN, &heap) != SH_OK) {
        CHECK_MESSAGE("did not finish");
        return false;
    }
    CHECK_EQUAL(acknowledged, ledger_check(heap));
    close_heap(heap);
    return true;
}

static void check_backup(size_t cut)
{
    CHECK(is_whole(BACKUP) || cut + 1 < cuts.count);
}

static void a_backup_is_whole_or_refused_after_a_power_cut(void)
{
    sh_heap *heap = begin_life(PLAIN);
    sim_watch(sim, cut_power, NULL);
    CHECK_OK(sh_backup(heap, BACKUP));
    stop_cutting();
    close_heap(heap);
    for_each_cut(check_backup);
}

static void check_opened_backup(size_t cut)
{
    (void)cut;
    CHECK(is_whole(BACKUP));
}

static void a_backup_survives_a_power_cut_in_its_first_open(void)
{
    sh_heap *heap = begin_life(PLAIN);
    sh_txn *txn = ledger_spoil(heap, 0);
    CHECK_OK(sh_backup(heap, BACKUP));
    CHECK_OK(sh_abort(txn));
    close_heap(heap);

    sim_watch(sim, cut_power, NULL);
    heap = open_heap_in(BACKUP, PLAIN);
    CHECK_OK(sh_checkpoint(heap));
    close_heap(heap);
    stop_cutting();
    for_each_cut(check_opened_backup);
}

static void check_backup_of_crashed_heap(size_t cut)
{
    (void)cut;
    sh_heap *heap = open_heap_in(HEAP, PLAIN ",read-only=on");
    CHECK_OK(sh_backup(heap, BACKUP));
    close_heap(heap);
    CHECK(is_whole(BACKUP));
}

static void a_heap_with_torn_pages_can_be_backed_up(void)
{
    sh_heap *heap = begin_life(PLAIN);
    CHECK_OK(sh_checkpoint(heap));
    ledger_advance(heap, 20);
    acknowledged += 20;
    sim_watch(sim, cut_power, NULL);
    CHECK_OK(sh_checkpoint(heap));
    stop_cutting();
    close_heap(heap);
    for_each_cut(check_backup_of_crashed_heap);
}

static void check_archive(size_t cut)
{
    sh_heap *heap = open_heap_in(HEAP, ARCHIVING);
    ledger_advance(heap, 1);
    int64_t steps = ledger_check(heap);
    CHECK(steps > cuts.acknowledged[cut]);
    CHECK_OK(sh_close(heap));
    CHECK_OK(restore());
    CHECK_EQUAL(steps, ledger_check_dir(RESTORED, PLAIN ",read-only=on"));
}

static void the_archive_has_no_gap_after_a_power_cut(void)
{
    sh_heap *heap = begin_life(ARCHIVING);
    CHECK_OK(sh_backup(heap, BACKUP));
    sim_watch(sim, cut_power, NULL);
    ledger_advance(heap, 120);
    acknowledged += 120;
    CHECK_OK(sh_close(heap));
    stop_cutting();
    for_each_cut(check_archive);
}

static void live_on_after_a_backup(void)
{
    sh_heap *heap = begin_life(ARCHIVING);
    CHECK_OK(sh_backup(heap, BACKUP));
    for (unsigned i = 0; i < 2; i++, acknowledged += 10) {
        CHECK_OK(sh_collect_start(heap));
        ledger_advance(heap, 10);
    }
    CHECK_OK(sh_close(heap));
}

static void check_restore(size_t cut)
{
    if (is_whole(RESTORED))
        return;
    CHECK(cut + 1 < cuts.count);
    if (prng_below(&prng, 4) == 0) {
        CHECK_OK(restore());
        CHECK(is_whole(RESTORED));
    }
}

static void a_restore_is_whole_or_refused_after_a_power_cut(void)
{
    live_on_after_a_backup();
    sim_watch(sim, cut_power, NULL);
    CHECK_OK(restore());
    stop_cutting();
    for_each_cut(check_restore);
}

static void a_failed_backup_harms_nothing(void)
{
    sh_heap *heap = begin_life(PLAIN);
    CHECK_OK(sh_checkpoint(heap));
    uint64_t calls = sim_call_count(sim), failures = 0;
    CHECK_OK(sh_backup(heap, BACKUP));
    calls = sim_call_count(sim) - calls;

    for (uint64_t call = 1; call <= calls; call += 1 + prng_below(&prng, 3)) {
        char path[32];
        (void)snprintf(path, sizeof path, "/%u", (unsigned)call);
        sim_fail_call(sim, sim_call_count(sim) + call, call % 2 ? SIM_EIO : SIM_ENOSPC);
        sh_status status = sh_backup(heap, path);
        sim_fail_call(sim, 0, SIM_NO_FAULT);
        CHECK(is_whole(path) || status != SH_OK);
        failures += status != SH_OK;
    }
    CHECK(failures > 10);
    CHECK_OK(sh_collect(heap));
    CHECK_EQUAL(acknowledged, ledger_check(heap));
    close_heap(heap);
    sim_install(NULL);
    sim_free(sim);
}

int main(int argc, char **argv)
{
    static const struct test tests[] = {
        TEST(a_backup_is_whole_or_refused_after_a_power_cut),
        TEST(a_backup_survives_a_power_cut_in_its_first_open),
        TEST(a_heap_with_torn_pages_can_be_backed_up),
        TEST(the_archive_has_no_gap_after_a_power_cut),
        TEST(a_restore_is_whole_or_refused_after_a_power_cut),
        TEST(a_failed_backup_harms_nothing),
    };
    return RUN_TESTS(argc, argv, tests);
}
