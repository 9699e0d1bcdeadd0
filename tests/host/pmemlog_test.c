/* libpmemlog as a guest: when it is loaded, and the settings and file systems that make it unsafe.
 */
#include "base/bits.h"
#include "crashtest/sim/sim.h"
#include "host/cargo.h"
#include "host/files.h"
#include "host/mount.h"
#include "support/program.h"

#include <dlfcn.h>
#include <fcntl.h>
#include <stdlib.h>
#include <unistd.h>

#define PMEMLOG "log-backend=pmemlog"
#define LIBRARY_NAME "libpmemlog.so.1"

/* ---- On a simulated disk, in any build ---- */

static uint64_t sync_count;

static enum sim_fault count_syncs(void *unused, enum sim_call call, const char *name)
{
    (void)unused, (void)name;
    sync_count += call == SIM_SYNC;
    return SIM_NO_FAULT;
}

static uint64_t syncs_of_a_commit_to_persistent_memory(const char *variable, const char *value)
{
    struct cargo cargo = {"cargo", 100, 0};
    struct sim *sim = sim_new();
    CHECK(unsetenv("STABLEHEAP_OPTIONS") == 0 && setenv(variable, value, 1) == 0);
    sim_install(sim);
    sim_set_persistent(sim, true);
    sh_heap *heap = open_heap_in("heap", "background=off,gc=manual");
    cargo_add_many(heap, &cargo, 1);

    sim_watch(sim, count_syncs, NULL);
    cargo_add_many(heap, &cargo, 1);
    sim_watch(sim, NULL, NULL);

    close_heap(heap);
    sim_install(NULL);
    sim_free(sim);
    return sync_count;
}

static void persistent_memory_needs_no_sync_while_libpmem_flushes(void)
{
    CHECK_EQUAL(0, syncs_of_a_commit_to_persistent_memory("PMEM_NO_FLUSH", "0"));
}

static void persistent_memory_is_synced_when_libpmem_does_not_flush(void)
{
    CHECK_EQUAL(1, syncs_of_a_commit_to_persistent_memory("PMEM_NO_FLUSH", "1"));
}

static void persistent_memory_is_synced_when_libpmem_takes_it_for_a_disk(void)
{
    CHECK_EQUAL(1, syncs_of_a_commit_to_persistent_memory("PMEM_IS_PMEM_FORCE", "0"));
}

/* ---- With the library ---- */

#ifdef HAVE_PMEMLOG

static bool is_loaded(void)
{
    return dlopen(LIBRARY_NAME, RTLD_NOW | RTLD_NOLOAD) != NULL;
}

static void library_is_loaded_only_for_its_back_end(void)
{
    close_heap(open_heap("log-backend=file"));
    close_heap(open_heap(PMEMLOG ",read-only=on"));
    close_heap(open_heap(NULL));
    CHECK(!is_loaded());
    close_heap(open_heap(PMEMLOG));
    CHECK(is_loaded());
}

static const char *visit(int expected_status, const char *flag)
{
    return program_run(expected_status, COMMAND("examples/visits", flag, test_heap_dir()));
}

/* The loader stops at the first file of that name. */
static void library_that_cannot_be_loaded_fails_only_its_back_end(void)
{
    const char *dir = scratch_dir();
    files_write(dir, LIBRARY_NAME, (struct contents){(uint8_t *)"junk", 4});
    CHECK(setenv("LD_LIBRARY_PATH", dir, 1) == 0);
    CHECK_CONTAINS("cannot load libpmemlog", visit(1, "--" PMEMLOG));
    CHECK_STRING("visit 1\n", visit(0, "--log-backend=auto"));
}

static void check_setting_is_refused(const char *variable, const char *value)
{
    scratch_remove(test_heap_dir());
    CHECK(setenv(variable, value, 1) == 0);
    struct listing listing;
    CHECK_CONTAINS(variable, visit(1, "--" PMEMLOG));
    files_list(test_heap_dir(), &listing);
    CHECK_EQUAL(0, listing.count);
    CHECK_STRING("visit 1\n", visit(0, "--log-backend=auto"));
    CHECK(unsetenv(variable) == 0);
}

static void settings_that_lose_commits_are_refused(void)
{
    static char setting[] = "copy_on_write.at_open=1";
    files_write(scratch_path("."), "conf",
                (struct contents){(uint8_t *)setting, sizeof setting - 1});
    check_setting_is_refused("PMEMLOG_CONF", setting);
    check_setting_is_refused("PMEMLOG_CONF", "sds.at_create=0;copy_on_write.at_open=y");
    check_setting_is_refused("PMEMLOG_CONF_FILE", scratch_path("conf"));
}

static void settings_that_the_library_aborts_on_are_refused(void)
{
    check_setting_is_refused("PMEMLOG_CONF", "junk");
    check_setting_is_refused("PMEMLOG_CONF_FILE", scratch_path("missing"));
}

static void copy_on_write_set_by_the_program_is_refused(void)
{
    int (*set)(void *, const char *, void *);
    void *library = dlopen(LIBRARY_NAME, RTLD_NOW);
    CHECK(library && (*(void **)&set = dlsym(library, "pmemlog_ctl_set")));
    close_heap(open_heap(PMEMLOG));
    CHECK_EQUAL(0, set(NULL, "copy_on_write.at_open", &(int){1}));

    sh_heap *heap;
    CHECK_STATUS(SH_INVALID, sh_open(test_heap_dir(), PMEMLOG, &heap));
    CHECK_MESSAGE("copy_on_write.at_open");
}

static void commit_a_list(void *unused)
{
    (void)unused;
    commit_list(open_heap(PMEMLOG), SH_STABLE, "list", 1, 100);
}

static void harmless_settings_are_taken(void)
{
    CHECK(setenv("PMEMLOG_CONF", ";prefault.at_open=1;;sds.at_create=0;", 1) == 0);
    CHECK(setenv("PMEMLOG_CONF_FILE", "", 1) == 0);
    CHECK(setenv("PMEM_IS_PMEM_FORCE", "1", 1) == 0 && setenv("PMEM_NO_FLUSH", "1", 1) == 0);
    child_crash(commit_a_list, NULL);
    sh_heap *heap = open_heap(NULL);
    check_root_list(heap, SH_STABLE, "list", 1, 100);
    close_heap(heap);
}

/* ---- On full file systems where an overwrite can need a new block ---- */

static void run_shell(void *script)
{
    execlp("sh", "sh", "-c", script, (char *)NULL);
    _exit(EXIT_FAILURE);
}

static bool shell_succeeds(const char *script)
{
    return child_wait(child_start(run_shell, (void *)script)) == 0;
}

/* Mounts what mkfs makes of a file named "image", and goes into it. */
static bool enter_file_system(const char *mkfs)
{
    if (!mount_privately())
        return false;
    CHECK(chdir(scratch_dir()) == 0);
    if (shell_succeeds(mkfs) && shell_succeeds("mkdir disk && mount -n -o loop image disk"))
        return chdir("disk") == 0;
    printf("skipped: cannot mount the result of \"%s\" here\n", mkfs);
    return false;
}

/* Not every file system has fallocate, and Btrfs finds more room after a sync. */
static void fill_disk(void)
{
    static const char block[4096];
    int fd = open("filler", O_CREAT | O_WRONLY | O_APPEND | O_CLOEXEC, 0600);
    CHECK(fd >= 0);
    for (int round = 0; round < 2; round++) {
        (void)syncfs(fd);
        while (fallocate(fd, 0, lseek(fd, 0, SEEK_END), MIB) == 0)
            continue;
        while (write(fd, block, sizeof block) > 0)
            continue;
    }
    close(fd);
}

static sh_heap *start_heap(struct cargo *cargo)
{
    *cargo = (struct cargo){"cargo", 50000, 0};
    sh_heap *heap = open_heap_in("heap", PMEMLOG);
    cargo_add_many(heap, cargo, 3);
    return heap;
}

/* Writes more log than a segment holds. Commits may fail, but SIGBUS would end the test. */
static void check_full_disk_is_survived(const char *dir, sh_heap *heap, struct cargo *cargo)
{
    sh_status status = SH_OK;
    fill_disk();
    for (int i = 0; i < 30 && status == SH_OK; i++)
        status = cargo_repack(heap, cargo);
    if (status != SH_OK) {
        CHECK(status == SH_NO_SPACE || status == SH_IO);
        CHECK_MESSAGE(dir);
    }
    (void)sh_close(heap);

    CHECK(shell_succeeds("rm filler && sync -f ."));
    heap = open_heap_in(dir, PMEMLOG);
    CHECK_OK(cargo_check(heap, cargo));
    close_heap(heap);
}

static void fill_under_the_heap(const char *script_while_open)
{
    struct cargo cargo;
    sh_heap *heap = start_heap(&cargo);
    CHECK(shell_succeeds(script_while_open));
    check_full_disk_is_survived("heap", heap, &cargo);
}

static void fill_under_a_copy(const char *copy_script)
{
    struct cargo cargo;
    close_heap(start_heap(&cargo));
    CHECK(shell_succeeds(copy_script));
    check_full_disk_is_survived("copy", open_heap_in("copy", PMEMLOG), &cargo);
}

#define MAKE_BTRFS "truncate -s 64M image && mkfs.btrfs -q --mixed image >/dev/null"
#define MAKE_XFS "truncate -s 300M image && mkfs.xfs -q -m reflink=1 image"
#define MAKE_EXT3 "truncate -s 16M image && mkfs.ext3 -q -m0 -b4096 image"

static void full_btrfs_sends_no_signal(void)
{
    if (enter_file_system(MAKE_BTRFS))
        fill_under_the_heap("true");
}

static void reflinked_copy_on_a_full_disk_sends_no_signal(void)
{
    if (enter_file_system(MAKE_XFS))
        fill_under_a_copy("cp -r --reflink=always heap copy");
}

static void heap_reflinked_while_open_sends_no_signal(void)
{
    if (enter_file_system(MAKE_XFS))
        fill_under_the_heap("cp -r --reflink=always heap copy");
}

static void sparse_copy_on_a_full_disk_without_fallocate_sends_no_signal(void)
{
    if (enter_file_system(MAKE_EXT3))
        fill_under_a_copy("cp -r --sparse=always heap copy");
}

#endif

int main(int argc, char **argv)
{
    static const struct test tests[] = {
        TEST(persistent_memory_needs_no_sync_while_libpmem_flushes),
        TEST(persistent_memory_is_synced_when_libpmem_does_not_flush),
        TEST(persistent_memory_is_synced_when_libpmem_takes_it_for_a_disk),
#ifdef HAVE_PMEMLOG
        TEST(library_is_loaded_only_for_its_back_end),
        TEST(library_that_cannot_be_loaded_fails_only_its_back_end),
        TEST(settings_that_lose_commits_are_refused),
        TEST(settings_that_the_library_aborts_on_are_refused),
        TEST(copy_on_write_set_by_the_program_is_refused),
        TEST(harmless_settings_are_taken),
        TEST(full_btrfs_sends_no_signal),
        TEST(reflinked_copy_on_a_full_disk_sends_no_signal),
        TEST(heap_reflinked_while_open_sends_no_signal),
        TEST(sparse_copy_on_a_full_disk_without_fallocate_sends_no_signal),
#endif
    };
    return RUN_TESTS(argc, argv, tests);
}
