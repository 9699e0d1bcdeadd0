/* A heap's real directory: what else is in it, who may write to it, who else opens it, and how it
 * is named. */
#include "api/backup.h"
#include "api/engine.h"
#include "base/crc.h"
#include "host/cargo.h"
#include "host/files.h"
#include "host/mount.h"
#include "log/label.h"
#include "log/segment.h"
#include "os/pmemlog_pool.h"

#include <fcntl.h>
#include <signal.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <unistd.h>

enum { NOBODY = 65534, CRATES = 5 };

static const char *const BACK_ENDS[] = {"gc=manual,log-backend=file",
                                        "gc=manual,log-backend=pmemlog"};

static size_t back_end_count(void)
{
    return pool_is_available() ? 2 : 1;
}

static struct cargo make_heap(const char *dir, const char *options)
{
    struct cargo cargo = {"cargo", 5000, 0};
    sh_heap *heap = open_heap_in(dir, options);
    cargo_add_many(heap, &cargo, CRATES);
    close_heap(heap);
    return cargo;
}

static void check_heap(const char *dir, const char *options, const struct cargo *cargo)
{
    sh_heap *heap = open_heap_in(dir, options);
    CHECK_OK(cargo_check(heap, cargo));
    close_heap(heap);
}

static void write_text(const char *dir, const char *name)
{
    static uint8_t text[] = "someone else's text\n";
    files_write(dir, name, (struct contents){text, sizeof text - 1});
}

static void check_refused_and_untouched(const char *dir, sh_status expected, const char *name)
{
    sh_heap *heap;
    uint32_t before = files_fingerprint(dir);
    CHECK_STATUS(expected, sh_open(dir, NULL, &heap));
    CHECK_MESSAGE(name);
    CHECK_EQUAL(before, files_fingerprint(dir));
}

static void someone_elses_files_are_refused_by_name(void)
{
    static const char *const names[] = {"thesis.txt", "control", "control.new", "notes~"};
    for (size_t i = 0; i < COUNT_OF(names); i++) {
        const char *dir = scratch_dir();
        write_text(dir, names[i]);
        check_refused_and_untouched(dir, SH_INVALID, names[i]);
    }
}

static const char *const LITTER[] = {
    ".DS_Store", ".gitkeep",   ".nfs00000000004a1b2c00000001", "._control", "._space-00000001",
    "Thumbs.db", "desktop.ini"};

static void leave_litter(const char *dir)
{
    for (size_t i = 0; i < COUNT_OF(LITTER); i++)
        write_text(dir, LITTER[i]);
    CHECK(chdir(dir) == 0 && mkdir("lost+found", 0700) == 0 && mkdir(".snapshot", 0700) == 0);
    CHECK(chdir("..") == 0);
}

static void check_litter(const char *dir)
{
    CHECK(chdir(dir) == 0 && rmdir("lost+found") == 0 && rmdir(".snapshot") == 0);
    for (size_t i = 0; i < COUNT_OF(LITTER); i++)
        CHECK(access(LITTER[i], F_OK) == 0);
    CHECK(chdir("..") == 0);
}

static void what_tools_leave_is_no_obstacle_and_is_left_alone(void)
{
    static const char *const dirs[] = {"heap", "archive", "backup", "restored"};
    struct options options;
    struct restore_report report;
    CHECK(chdir(scratch_dir()) == 0);
    for (size_t i = 0; i < COUNT_OF(dirs); i++)
        leave_litter(dirs[i]);

    struct cargo cargo = make_heap("heap", "archive=archive");
    sh_heap *heap = open_heap_in("heap", "archive=archive");
    CHECK_OK(sh_backup(heap, "backup"));
    cargo_add_many(heap, &cargo, 1);
    CHECK_OK(sh_collect(heap));
    close_heap(heap);
    CHECK_OK(options_read(&options, "archive=archive"));
    CHECK_STATUS(SH_INVALID,
                 engine_restore("backup", "restored", &options,
                                &(struct recovery_target){.before_txn = 1000}, &report));
    CHECK_OK(engine_restore("backup", "restored", &options, &(struct recovery_target){0}, &report));
    check_heap("restored", NULL, &cargo);
    for (size_t i = 0; i < COUNT_OF(dirs); i++)
        check_litter(dirs[i]);
}

static void archive_that_the_open_makes_inside_is_no_obstacle(void)
{
    char options[SH_OPTIONS_BYTES];
    (void)snprintf(options, sizeof options, "archive=%s/archive", test_heap_dir());
    struct cargo cargo = make_heap(test_heap_dir(), options);
    check_heap(test_heap_dir(), options, &cargo);
}

/* Under its own name in this heap too, or under the name that a later file will have. */
static void file_of_another_heap_is_refused_by_name(void)
{
    const char *other = scratch_dir();
    struct listing listing;
    make_heap(other, BACK_ENDS[0]);
    files_list(other, &listing);
    for (size_t i = 0; i <= listing.count; i++) {
        const char *dir = scratch_dir();
        const char *name = i < listing.count ? listing.names[i] : "space-00000002";
        make_heap(dir, BACK_ENDS[0]);
        struct contents contents = files_read(other, i < listing.count ? name : "space-00000001");
        files_write(dir, name, contents);
        free(contents.bytes);
        check_refused_and_untouched(dir, SH_CORRUPT, name);
    }
}

static void raise_version(const char *name, uint8_t *bytes)
{
    enum { PAGES_VERSION_AT = 8, PAGES_CRC_AT = 52 };
    if (strncmp(name, "space-", strlen("space-")) == 0) {
        bytes[PAGES_VERSION_AT]++;
        crc_t crc = crc_extend(0, bytes, PAGES_CRC_AT);
        memcpy(bytes + PAGES_CRC_AT, &crc, sizeof crc);
        return;
    }
    struct label *label = (void *)(strcmp(name, "control") ? bytes + SEGMENT_HEADER_OFFSET : bytes);
    label->version++;
    label->crc = crc_extend(0, label, offsetof(struct label, crc));
}

static void newer_format_is_refused_by_name(void)
{
    struct listing listing;
    make_heap(test_heap_dir(), BACK_ENDS[0]);
    files_list(test_heap_dir(), &listing);
    for (size_t i = 0; i < listing.count; i++) {
        const char *name = listing.names[i];
        struct contents old = files_read(test_heap_dir(), name);
        struct contents new = files_read(test_heap_dir(), name);
        raise_version(name, new.bytes);
        files_write(test_heap_dir(), name, new);
        check_refused_and_untouched(test_heap_dir(), SH_VERSION, name);
        files_write(test_heap_dir(), name, old);
        free(old.bytes);
        free(new.bytes);
    }
}

/* ---- Read-only ---- */

struct crashed {
    const char *dir, *options;
    struct cargo cargo;
};

/* In a collection, and with a change to undo. */
static struct crashed make_crashed_heap(const char *options)
{
    struct crashed crashed = {scratch_dir(), options, {0}};
    crashed.cargo = make_heap(crashed.dir, options);
    sh_heap *heap = open_heap_in(crashed.dir, options);
    CHECK_OK(sh_collect_start(heap));
    cargo_add_many(heap, &crashed.cargo, 1);
    sh_txn *txn = begin_txn(heap, 0);
    CHECK_OK(sh_root_set(txn, SH_STABLE, "cargo", SH_NULL));
    CHECK_OK(sh_sync(heap));
    engine_free(heap);
    return crashed;
}

static void check_only_reading_works(const char *dir, const struct crashed *crashed)
{
    char options[64];
    sh_heap *heap;
    CHECK_STATUS(SH_IO, sh_open(dir, crashed->options, &heap));
    CHECK_MESSAGE("read-only=on");
    snprintf(options, sizeof options, "%s,read-only=on", crashed->options);
    heap = open_heap_in(dir, options);
    CHECK_EQUAL(1, counter_of(heap, "recovery.undone"));
    CHECK_OK(cargo_check(heap, &crashed->cargo));
    close_heap(heap);
}

static void read_without_permission_to_write(void *arg)
{
    const struct crashed *crashed = arg;
    struct listing listing;
    CHECK(chdir(crashed->dir) == 0 && chmod(".", 0555) == 0);
    files_list(".", &listing);
    for (size_t i = 0; i < listing.count; i++)
        CHECK(chmod(listing.names[i], 0444) == 0);
    if (geteuid() == 0 && setuid(NOBODY) != 0) {
        printf("skipped: cannot stop being root here\n");
        return;
    }
    check_only_reading_works(".", crashed);
}

static void crashed_heap_is_read_in_a_read_only_directory(void)
{
    for (size_t i = 0; i < back_end_count(); i++) {
        struct crashed crashed = make_crashed_heap(BACK_ENDS[i]);
        int status = child_wait(child_start(read_without_permission_to_write, &crashed));
        CHECK(chmod(crashed.dir, 0700) == 0);
        CHECK_EQUAL(0, status);
    }
}

static void crashed_heap_is_read_on_a_read_only_mount(void)
{
    for (size_t i = 0; i < back_end_count() && (i > 0 || mount_privately()); i++) {
        struct crashed crashed = make_crashed_heap(BACK_ENDS[i]);
        const char *view = mount_read_only_view(crashed.dir);
        if (!view)
            return;
        check_only_reading_works(view, &crashed);
        mount_end(view);
    }
}

/* ---- Opened twice ---- */

static void check_busy(const char *dir, const char *options, pid_t holder)
{
    char number[16];
    sh_heap *heap;
    snprintf(number, sizeof number, "%d", holder);
    CHECK_STATUS(SH_BUSY, sh_open(dir, options, &heap));
    if (!strstr(sh_last_error(), "another process, or this one")) /* /proc/locks does not say */
        CHECK_MESSAGE(number);
}

static void be_refused_by_the_parent(void *arg)
{
    (void)arg;
    check_busy(test_heap_dir(), NULL, getppid());
}

static void second_open_is_busy_by_any_path_and_the_first_keeps_its_lock(void)
{
    struct cargo cargo = {"cargo", 100, 0};
    sh_heap *heap = open_heap(NULL);
    CHECK(symlink(test_heap_dir(), scratch_path("link")) == 0);
    check_busy(test_heap_dir(), NULL, getpid());
    check_busy(scratch_path("link"), NULL, getpid());
    check_busy(scratch_path("heap/../heap/."), "read-only=on", getpid());

    /* Closing any descriptor of a file would drop a POSIX record lock on it. */
    close(open(test_heap_dir(), O_RDONLY | O_CLOEXEC));
    close(open(scratch_path("heap/control"), O_RDONLY | O_CLOEXEC));
    CHECK_EQUAL(0, child_wait(child_start(be_refused_by_the_parent, NULL)));
    cargo_add_many(heap, &cargo, 1);
    close_heap(heap);
    check_heap(scratch_path("link"), NULL, &cargo);
}

/* Lets go only once an open has asked for it, as a file server does. */
static void hold_lease(void *arg)
{
    const int *told_fd = arg;
    sigset_t asked;
    int signal_number;
    sigemptyset(&asked);
    sigaddset(&asked, SIGIO);
    CHECK(sigprocmask(SIG_BLOCK, &asked, NULL) == 0);
    int fd = open(scratch_path("leased"), O_RDONLY | O_CLOEXEC);
    bool holds = fcntl(fd, F_SETLEASE, F_RDLCK) == 0;
    CHECK(write(*told_fd, &holds, sizeof holds) == sizeof holds);
    CHECK(!holds || sigwait(&asked, &signal_number) == 0);
}

static void lease_of_another_process_is_waited_for(void)
{
    struct listing listing;
    struct cargo cargo = make_heap(test_heap_dir(), BACK_ENDS[0]);
    files_list(test_heap_dir(), &listing);
    CHECK(chdir(test_heap_dir()) == 0);
    for (size_t i = 0; i < listing.count; i++) {
        int ends[2];
        bool holds;
        scratch_remove(scratch_path("leased"));
        CHECK(link(listing.names[i], scratch_path("leased")) == 0 && pipe(ends) == 0);
        pid_t holder = child_start(hold_lease, &ends[1]);
        CHECK(read(ends[0], &holds, sizeof holds) == sizeof holds);
        if (!holds)
            printf("skipped: cannot take a lease here\n");
        check_heap(test_heap_dir(), BACK_ENDS[0], &cargo);
        CHECK_EQUAL(0, child_wait(holder));
        CHECK(close(ends[0]) == 0 && close(ends[1]) == 0);
    }
}

/* ---- Paths ---- */

static void use_new_files(sh_heap *heap, struct cargo *cargo)
{
    cargo_add_many(heap, cargo, 30);
    CHECK_OK(sh_collect(heap));
    CHECK_OK(sh_checkpoint(heap));
}

static void chdir_and_odd_letters_in_the_path_do_no_harm(void)
{
    static const char name[] = "a heap, 100% \xc3\xa9\xe6\x97\xa5 \xff";
    for (size_t i = 0; i < back_end_count(); i++) {
        struct cargo cargo = {"cargo", 100000, 0};
        const char *home = scratch_dir(), *elsewhere = scratch_dir();
        CHECK(chdir(home) == 0);
        sh_heap *heap = open_heap_in(name, BACK_ENDS[i]);
        CHECK(chdir(elsewhere) == 0);
        use_new_files(heap, &cargo);
        close_heap(heap);
        CHECK(chdir(home) == 0 && rmdir(elsewhere) == 0);
        check_heap(name, BACK_ENDS[i], &cargo);
    }
}

static void umask_is_respected(void)
{
    static const mode_t masks[] = {0077, 0002};
    for (size_t i = 0; i < COUNT_OF(masks); i++) {
        struct cargo cargo = {"cargo", 100000, 0};
        struct listing listing;
        struct stat facts;
        umask(masks[i]);
        CHECK(chdir(scratch_dir()) == 0);
        sh_heap *heap = open_heap_in("heap", BACK_ENDS[back_end_count() - 1]);
        use_new_files(heap, &cargo);
        engine_free(heap);
        CHECK(chdir("heap") == 0 && stat(".", &facts) == 0);
        CHECK_EQUAL(0777 & ~masks[i], facts.st_mode & 0777);
        files_list(".", &listing);
        for (size_t j = 0; j < listing.count; j++) {
            CHECK(stat(listing.names[j], &facts) == 0);
            CHECK_EQUAL(0666 & ~masks[i], facts.st_mode & 07777);
        }
    }
}

/* SH_NOT_FOUND would be taken for an answer, and would doom nothing. */
static void directory_removed_under_an_open_heap_is_a_failure(void)
{
    struct cargo cargo = {"cargo", 100000, 0};
    sh_status status;
    sh_heap *heap = open_heap("gc=manual");
    scratch_remove(test_heap_dir());
    CHECK_STATUS(SH_IO, sh_collect(heap));
    while ((status = cargo_add(heap, &cargo)) == SH_OK)
        CHECK(cargo.count < 100);
    CHECK(status == SH_IO || status == SH_CORRUPT);
    (void)sh_close(heap);
}

int main(int argc, char **argv)
{
    static const struct test tests[] = {
        TEST(someone_elses_files_are_refused_by_name),
        TEST(what_tools_leave_is_no_obstacle_and_is_left_alone),
        TEST(archive_that_the_open_makes_inside_is_no_obstacle),
        TEST(file_of_another_heap_is_refused_by_name),
        TEST(newer_format_is_refused_by_name),
        TEST(crashed_heap_is_read_in_a_read_only_directory),
        TEST(crashed_heap_is_read_on_a_read_only_mount),
        TEST(second_open_is_busy_by_any_path_and_the_first_keeps_its_lock),
        TEST(lease_of_another_process_is_waited_for),
        TEST(chdir_and_odd_letters_in_the_path_do_no_harm),
        TEST(umask_is_respected),
        TEST(directory_removed_under_an_open_heap_is_a_failure),
    };
    return RUN_TESTS(argc, argv, tests);
}
