/* The simulated disk keeps what was synced, and can lose the rest in every way that it claims. */
#include "crashtest/sim/sim.h"
#include "os/pmemlog_pool.h"
#include "support/test.h"

enum { TRIES = 400, SECTORS = 16, FILE_BYTES = SECTORS * SECTOR_BYTES };

static struct sim *sim;
static struct dir dir;
static struct file file;

static void fill(const struct file *target, char letter)
{
    char bytes[FILE_BYTES];
    memset(bytes, letter, sizeof bytes);
    CHECK_OK(file_write(target, 0, bytes, sizeof bytes));
}

/* A file "f" of FILE_BYTES of 'a', all durable. */
static void set_up(void)
{
    sim_install(sim = sim_new());
    CHECK_OK(dir_open(&dir, "d", true));
    CHECK_OK(file_open(&file, &dir, "f", FILE_CREATE));
    fill(&file, 'a');
    CHECK_OK(file_sync(&file));
    CHECK_OK(dir_sync(&dir));
}

/* A letter for each sector of the file, '0' for zeros, or "missing". */
static const char *sectors_of(struct sim *disk, const char *name)
{
    static char letters[2 * SECTORS + 1];
    char bytes[2 * FILE_BYTES];
    struct dir copy;
    struct file found;
    size_t got_bytes = 0;

    sim_install(disk);
    CHECK_OK(dir_open(&copy, "d", false));
    bool exists = file_open(&found, &copy, name, FILE_READ) == SH_OK;
    if (exists)
        CHECK_OK(file_read(&found, 0, bytes, sizeof bytes, &got_bytes));
    memset(letters, 0, sizeof letters);
    for (size_t at = 0; at < got_bytes; at += SECTOR_BYTES) {
        CHECK(memcmp(bytes + at, bytes + at + 1, SECTOR_BYTES - 1) == 0);
        letters[at / SECTOR_BYTES] = (char)(bytes[at] ? bytes[at] : '0');
    }
    file_close(&found);
    dir_close(&copy);
    sim_install(sim);
    return exists ? letters : "missing";
}

static const char *after(enum sim_crash crash, uint64_t seed, const char *name)
{
    struct sim *crashed = sim_crash(sim, crash, seed);
    const char *letters = sectors_of(crashed, name);
    sim_free(crashed);
    return letters;
}

static bool can_leave(const char *name, const char *part)
{
    for (uint64_t seed = 0; seed < TRIES; seed++)
        if (strstr(after(SIM_POWER_CUT, seed, name), part))
            return true;
    return false;
}

static void synced_data_survives_every_cut(void)
{
    set_up();
    for (uint64_t seed = 0; seed < TRIES; seed++)
        CHECK_STRING("aaaaaaaaaaaaaaaa", after(SIM_POWER_CUT, seed, "f"));
}

static void unsynced_writes_are_kept_lost_reordered_and_torn(void)
{
    set_up();
    fill(&file, 'b');
    fill(&file, 'c');
    CHECK(can_leave("f", "aaaaaaaaaaaaaaaa"));
    CHECK(can_leave("f", "cccccccccccccccc"));
    CHECK(can_leave("f", "aaaaaaaacccccccc"));
    CHECK(can_leave("f", "bbbbbbbb"));
    CHECK(can_leave("f", "aca"));
    CHECK(!can_leave("f", "0"));
    CHECK_STRING("aaaaaaaaaaaaaaaa", after(SIM_LOSE_ALL, 0, "f"));
    CHECK_STRING("cccccccccccccccc", sectors_of(sim, "f"));
}

static void a_change_of_size_may_be_lost(void)
{
    set_up();
    CHECK_OK(file_truncate(&file, SECTOR_BYTES));
    CHECK_OK(file_truncate(&file, 3 * SECTOR_BYTES));
    CHECK(can_leave("f", "aaaaaaaaaaaaaaaa"));
    CHECK(can_leave("f", "a00"));
    CHECK_OK(file_sync(&file));
    CHECK_STRING("a00", after(SIM_LOSE_ALL, 0, "f"));
}

static void names_may_be_lost_until_the_directory_is_synced(void)
{
    set_up();
    CHECK_OK(dir_rename(&dir, "f", "g"));
    CHECK(can_leave("f", "a") && can_leave("g", "a"));
    for (uint64_t seed = 0; seed < TRIES; seed++) {
        bool has_old = after(SIM_POWER_CUT, seed, "f")[0] == 'a';
        CHECK(has_old != (after(SIM_POWER_CUT, seed, "g")[0] == 'a'));
    }
    CHECK_OK(dir_sync(&dir));
    CHECK(!can_leave("f", "aa") && !can_leave("g", "missing"));

    struct file made;
    CHECK_OK(dir_remove(&dir, "g"));
    CHECK_OK(file_open(&made, &dir, "h", FILE_CREATE));
    fill(&made, 'h');
    CHECK_OK(file_sync(&made));
    CHECK(can_leave("g", "aa") && can_leave("g", "missing"));
    CHECK(can_leave("h", "hh") && can_leave("h", "missing"));
}

static void a_kill_keeps_the_cache_but_does_not_sync_it(void)
{
    set_up();
    fill(&file, 'b');
    struct sim *killed = sim_crash(sim, SIM_KILL, 0);
    CHECK_STRING("bbbbbbbbbbbbbbbb", sectors_of(killed, "f"));
    struct sim *cut = sim_crash(killed, SIM_LOSE_ALL, 0);
    CHECK_STRING("aaaaaaaaaaaaaaaa", sectors_of(cut, "f"));
    sim_free(cut);
    sim_free(killed);
}

static void a_sync_after_a_failed_one_proves_nothing(void)
{
    set_up();
    char letter = 'a';
    do {
        CHECK(letter++ < 'z');
        fill(&file, letter);
        sim_fail_call(sim, sim_call_count(sim) + 1, SIM_EIO);
        CHECK_STATUS(SH_IO, file_sync(&file));
        CHECK_OK(file_sync(&file));
    } while (after(SIM_POWER_CUT, 0, "f")[0] == letter);
    CHECK_EQUAL(letter, after(SIM_KILL, 0, "f")[0]);
    CHECK(after(SIM_KILL_EVICT, 0, "f")[0] != letter);
}

static void the_planned_call_fails_and_no_other(void)
{
    set_up();
    sim_fail_call(sim, sim_call_count(sim) + 2, SIM_ENOSPC);
    CHECK_OK(file_write(&file, 0, "a", 1));
    CHECK_STATUS(SH_NO_SPACE, file_write(&file, 0, "a", 1));
    CHECK_OK(file_write(&file, 0, "a", 1));

    uint64_t before = sim_call_count(sim);
    sim_fail_call(sim, before + 1, SIM_SHORT);
    fill(&file, 'b');
    CHECK_EQUAL(before + 2, sim_call_count(sim));
    CHECK_EQUAL(2, sim_fault_count(sim));
    CHECK_STRING("bbbbbbbbbbbbbbbb", sectors_of(sim, "f"));
}

static void a_full_disk_takes_only_what_was_reserved(void)
{
    set_up();
    sim_set_capacity(sim, 2 * FILE_BYTES);
    CHECK_OK(file_reserve(&file, FILE_BYTES, FILE_BYTES));
    CHECK_EQUAL(2 * FILE_BYTES, sim_used_bytes(sim));
    CHECK_OK(file_write(&file, 2 * FILE_BYTES - 1, "a", 1));
    CHECK_STATUS(SH_NO_SPACE, file_write(&file, 2 * FILE_BYTES, "a", 1));
}

static void an_append_is_durable_at_once_only_on_persistent_memory(void)
{
    set_up();
    char bytes[SECTOR_BYTES];
    memset(bytes, 'x', sizeof bytes);
    for (int persistent = 0; persistent <= 1; persistent++) {
        struct pool pool;
        sim_set_persistent(sim, persistent);
        CHECK_OK(file_truncate(&file, 2 * FILE_BYTES));
        CHECK_OK(file_sync(&file));
        CHECK_OK(pool_open(&pool, &file, 2 * FILE_BYTES, POOL_HEADER_BYTES));
        CHECK_OK(pool_append(&pool, bytes, sizeof bytes));
        CHECK_EQUAL(persistent, strchr(after(SIM_LOSE_ALL, 0, "f"), 'x') != NULL);
        CHECK_OK(file_truncate(&file, FILE_BYTES));
        pool_close(&pool);
    }
}

static void a_heap_runs_on_it(void)
{
    sh_heap *heap;
    sh_txn *txn;
    sh_ref ref;
    sim_install(sim = sim_new());
    CHECK_OK(sh_open("heap", NULL, &heap));
    CHECK_OK(sh_begin(heap, 0, &txn));
    CHECK_OK(sh_new_string(txn, "kept", &ref));
    CHECK_OK(sh_root_set(txn, SH_STABLE, "text", ref));
    CHECK_OK(sh_commit(txn));
    struct sim *crashed = sim_crash(sim, SIM_LOSE_ALL, 0);
    CHECK_OK(sh_close(heap));

    sim_install(crashed);
    CHECK_OK(sh_open("heap", NULL, &heap));
    CHECK_OK(sh_begin(heap, 0, &txn));
    CHECK_OK(sh_root_get(txn, SH_STABLE, "text", &ref));
    CHECK_STRING("kept", sh_read(txn, &sh_string_type, ref));
    CHECK_OK(sh_commit(txn));
    CHECK_OK(sh_close(heap));
    sim_free(crashed);
}

int main(int argc, char **argv)
{
    static const struct test tests[] = {
        TEST(synced_data_survives_every_cut),
        TEST(unsynced_writes_are_kept_lost_reordered_and_torn),
        TEST(a_change_of_size_may_be_lost),
        TEST(names_may_be_lost_until_the_directory_is_synced),
        TEST(a_kill_keeps_the_cache_but_does_not_sync_it),
        TEST(a_sync_after_a_failed_one_proves_nothing),
        TEST(the_planned_call_fails_and_no_other),
        TEST(a_full_disk_takes_only_what_was_reserved),
        TEST(an_append_is_durable_at_once_only_on_persistent_memory),
        TEST(a_heap_runs_on_it),
    };
    return RUN_TESTS(argc, argv, tests);
}
