/* The owner, group and mode of the files and directories that are made for a heap. */
#include "cli/shell.h"
#include "host/cargo.h"
#include "os/disk.h"
#include "os/pmemlog_pool.h"

#include <fcntl.h>
#include <grp.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

enum { SERVICE = 61001, SERVICE_GROUP = 61002, OPERATOR = 61003, OPERATOR_GROUP = 61004 };

#define ALL_DIRS "heap archive backup restored"

/* Later names are relative, so other users need no way through the directories above. */
static void make_heap(void)
{
    struct cargo cargo = {"cargo", 100, 0};
    CHECK(chdir(scratch_path(".")) == 0 && chmod(".", 0777) == 0);
    sh_heap *heap = open_heap_in("heap", "gc=manual");
    cargo_add_many(heap, &cargo, 1);
    close_heap(heap);
}

/* Makes segments, spaces, a table, archive files and a backup. */
static void use_heap(void)
{
    struct cargo cargo = {"more", 100000, 0};
    sh_heap *heap =
        open_heap_in("heap", pool_is_available() ? "gc=manual,archive=archive,log-backend=pmemlog"
                                                 : "gc=manual,archive=archive");
    cargo_add_many(heap, &cargo, 15);
    CHECK_OK(sh_collect(heap));
    CHECK_OK(sh_collect_start(heap));
    CHECK_OK(sh_collect_step(heap, NULL));
    CHECK_OK(sh_backup(heap, "backup"));
    CHECK_OK(sh_close(heap));
}

static void make_every_kind_of_file(void)
{
    use_heap();
    shell(0, "stableheap restore --archive=archive backup restored && "
             "stableheap log --txn=2 heap && stableheap log --txn=2 archive && "
             "test -s heap/index.lmdb && test -s archive/index.lmdb");
}

/* The distinct values of a format of find, over the files or the directories. */
static const char *values_of(const char *format, char type, const char *dirs)
{
    return shell(0, "find %s -type %c -printf '%s\\n' | sort -u", dirs, type, format);
}

static bool may_act_as_others(void)
{
    shell(0, "touch probe");
    if (geteuid() == 0 && chown(scratch_path("probe"), SERVICE, SERVICE_GROUP) == 0)
        return true;
    printf("skipped: cannot give files away here\n");
    return false;
}

static void private_heap_stays_private_whatever_the_umask(void)
{
    umask(0);
    make_heap();
    shell(0, "chmod -R go= heap");
    make_every_kind_of_file();
    CHECK_STRING("600\n", values_of("%m", 'f', ALL_DIRS));
    CHECK_STRING("700\n", values_of("%m", 'd', ALL_DIRS));
}

static void shared_heap_stays_shared_whatever_the_umask(void)
{
    umask(077);
    make_heap();
    shell(0, "chmod 660 heap/*; chmod 770 heap");
    make_every_kind_of_file();
    CHECK_STRING("660\n", values_of("%m", 'f', ALL_DIRS));
    CHECK_STRING("770\n", values_of("%m", 'd', ALL_DIRS));
}

static void change_of_mode_counts_while_the_heap_is_open(void)
{
    umask(022);
    make_heap();
    sh_heap *heap = open_heap_in("heap", "gc=manual");
    shell(0, "chmod 640 heap/*");
    CHECK_OK(sh_collect(heap));
    close_heap(heap);
    CHECK_STRING("640\n", values_of("%m", 'f', "heap"));
}

static void heap_that_only_its_directory_protects_is_not_exposed_in_another(void)
{
    umask(022);
    make_heap();
    shell(0, "chmod 700 heap; mkdir archive backup");
    use_heap();
    CHECK_STRING("644\n", values_of("%m", 'f', "heap"));
    CHECK_STRING("600\n", values_of("%m", 'f', "archive backup"));
    CHECK_STRING("755\n", values_of("%m", 'd', "archive backup"));
}

static void write_protected_backup_gives_a_heap_that_its_owner_can_write(void)
{
    umask(022);
    make_heap();
    shell(0, "stableheap backup heap backup && chmod -R go=,u-w backup && "
             "stableheap restore backup restored; status=$?; chmod u+w backup; exit $status");
    CHECK_STRING("600\n", values_of("%m", 'f', "restored"));
    CHECK_STRING("700\n", values_of("%m", 'd', "restored"));
}

static unsigned created_count;

/* Whoever opens a file while it is still empty can read all that is written to it later. */
static int open_and_check_private(int dir_fd, const char *name, int flags)
{
    struct stat facts;
    int fd = real_disk.open(dir_fd, name, flags);
    if (fd >= 0 && strcmp(name, "..") != 0) {
        CHECK(fstat(fd, &facts) == 0);
        CHECK_EQUAL(0, facts.st_mode & (S_IRWXG | S_IRWXO));
        __atomic_fetch_add(&created_count, (flags & O_CREAT) != 0, __ATOMIC_RELAXED);
    }
    return fd;
}

static void new_file_of_a_private_heap_is_private_from_its_first_moment(void)
{
    static struct disk disk;
    umask(0);
    make_heap();
    shell(0, "chmod -R go= heap");
    disk = real_disk;
    disk.open = open_and_check_private;
    disk_install(&disk);
    use_heap();
    CHECK(created_count > 8);
}

static void become(uid_t user, gid_t group, gid_t other_group)
{
    CHECK(setgroups(1, &other_group) == 0 && setgid(group) == 0 && setuid(user) == 0);
}

static void collect_as_the_service(void *unused)
{
    (void)unused;
    become(SERVICE, SERVICE_GROUP, SERVICE_GROUP);
    sh_heap *heap = open_heap_in("heap", "gc=manual");
    CHECK_OK(sh_collect(heap));
    close_heap(heap);
}

static void upkeep_by_root_leaves_every_file_to_the_service(void)
{
    if (!may_act_as_others())
        return;
    make_heap();
    shell(0, "chown -R %d:%d heap; chmod 640 heap/*; chmod 750 heap", SERVICE, SERVICE_GROUP);
    make_every_kind_of_file();
    shell(0, "stableheap collect heap");
    CHECK_STRING("61001:61002 640\n", values_of("%U:%G %m", 'f', ALL_DIRS));
    CHECK_STRING("61001:61002 750\n", values_of("%U:%G %m", 'd', ALL_DIRS));
    CHECK_EQUAL(0, child_wait(child_start(collect_as_the_service, NULL)));
}

static void collect_as_a_member_of_the_group(void *unused)
{
    (void)unused;
    become(OPERATOR, OPERATOR_GROUP, SERVICE_GROUP);
    sh_heap *heap = open_heap_in("heap", "gc=manual");
    CHECK_OK(sh_collect(heap));
    close_heap(heap);
}

static void member_of_the_group_gives_new_files_that_group(void)
{
    if (!may_act_as_others())
        return;
    make_heap();
    shell(0, "chown -R %d:%d heap; chmod 660 heap/*; chmod 770 heap", SERVICE, SERVICE_GROUP);
    CHECK_EQUAL(0, child_wait(child_start(collect_as_a_member_of_the_group, NULL)));
    CHECK_STRING("61002 660\n", values_of("%G %m", 'f', "heap"));
    CHECK_EQUAL(0, child_wait(child_start(collect_as_the_service, NULL)));
}

static void back_up_as_an_owner_outside_the_group(void *unused)
{
    (void)unused;
    become(SERVICE, OPERATOR_GROUP, OPERATOR_GROUP);
    sh_heap *heap = open_heap_in("heap", "read-only=on");
    CHECK_OK(sh_backup(heap, "backup"));
    close_heap(heap);
}

static void group_that_cannot_be_given_passes_its_rights_to_no_other(void)
{
    if (!may_act_as_others())
        return;
    make_heap();
    shell(0, "chown -R %d:%d heap; chmod 660 heap/*; chmod 770 heap", SERVICE, SERVICE_GROUP);
    CHECK_EQUAL(0, child_wait(child_start(back_up_as_an_owner_outside_the_group, NULL)));
    CHECK_STRING("61004 600\n", values_of("%G %m", 'f', "backup"));
    CHECK_STRING("61004 700\n", values_of("%G %m", 'd', "backup"));
}

static void file_that_exists_keeps_its_own_permissions(void)
{
    umask(022);
    make_heap();
    shell(0, "touch notes; chmod 600 notes; ln -s ../notes heap/index.lmdb; "
             "stableheap log --txn=2 heap");
    CHECK_STRING("600 0\n", values_of("%m %s", 'f', "notes"));
}

int main(int argc, char **argv)
{
    static const struct test tests[] = {
        TEST(private_heap_stays_private_whatever_the_umask),
        TEST(shared_heap_stays_shared_whatever_the_umask),
        TEST(change_of_mode_counts_while_the_heap_is_open),
        TEST(heap_that_only_its_directory_protects_is_not_exposed_in_another),
        TEST(write_protected_backup_gives_a_heap_that_its_owner_can_write),
        TEST(new_file_of_a_private_heap_is_private_from_its_first_moment),
        TEST(upkeep_by_root_leaves_every_file_to_the_service),
        TEST(member_of_the_group_gives_new_files_that_group),
        TEST(group_that_cannot_be_given_passes_its_rights_to_no_other),
        TEST(file_that_exists_keeps_its_own_permissions),
    };
    return RUN_TESTS(argc, argv, tests);
}
