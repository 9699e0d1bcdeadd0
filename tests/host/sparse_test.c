/* Copies of a heap in which runs of zeros have become holes, as cp, tar and rsync make them. */
#include "base/bits.h"
#include "cli/shell.h"
#include "host/cargo.h"
#include "host/mount.h"

#define OPTIONS "gc=manual,background=off,log-backend=file"

enum { ZEROS_BYTES = 2 * MIB };

static struct cargo make_heap(bool is_collecting)
{
    struct cargo cargo = {"cargo", 1000, 0};
    sh_ref zeros;
    sh_heap *heap = open_named("heap", OPTIONS);
    sh_txn *txn = begin_txn(heap, 0);
    sh_new(txn, &sh_byte_type, ZEROS_BYTES, &zeros);
    CHECK_OK(sh_root_set(txn, SH_STABLE, "zeros", zeros));
    CHECK_OK(sh_commit(txn));
    cargo_add_many(heap, &cargo, 2);
    if (is_collecting) {
        CHECK_OK(sh_collect_start(heap));
        for (int i = 0; i < 20; i++)
            CHECK_OK(sh_collect_step(heap, NULL));
    }
    CHECK_OK(sh_close(heap));
    return cargo;
}

static const char *sparse_files(const char *dir)
{
    return shell(0, "find %s -type f -printf '%%b %%s %%f\\n' | awk '$1 * 512 < $2 {print $3}'",
                 dir);
}

static void fill_disk(const char *mount)
{
    shell(1, "cat /dev/zero >> %s/neighbour", mount);
}

/* On a tmpfs, which has holes and fallocate whatever the scratch directory is on. */
static const char *copy_sparsely(const char *mount)
{
    static char dir[SH_OPTIONS_BYTES];
    (void)snprintf(dir, sizeof dir, "%s/copy", mount);
    shell(0, "cp -r --sparse=always heap %s", dir);
    CHECK_CONTAINS("log-", sparse_files(dir));
    CHECK_CONTAINS("space-00000001", sparse_files(dir));
    return dir;
}

static void change_every_page(sh_heap *heap)
{
    for (size_t at = 0; at < ZEROS_BYTES; at += 16 * KIB) {
        sh_txn *txn = begin_txn(heap, 0);
        CHECK_OK(sh_store(txn, &sh_byte_type, get_root(txn, SH_STABLE, "zeros"), at, 1, "x"));
        CHECK_OK(sh_commit(txn));
    }
}

static void check_copy_outlasts_a_full_disk(bool is_collecting)
{
    const char *mount = mount_privately() ? mount_tmpfs(16 * MIB) : NULL;
    if (!mount)
        return;
    struct cargo cargo = make_heap(is_collecting);
    const char *dir = copy_sparsely(mount);
    sh_heap *heap = open_heap_in(dir, OPTIONS);
    CHECK_STRING("", sparse_files(dir));
    fill_disk(mount);
    change_every_page(heap);
    for (bool done = false; !done;)
        CHECK_OK(sh_collect_step(heap, &done));
    CHECK_OK(sh_checkpoint(heap));
    CHECK_OK(cargo_check(heap, &cargo));
    close_heap(heap);
    mount_end(mount);
}

static void sparse_copy_gets_its_disk_back_when_it_is_opened(void)
{
    check_copy_outlasts_a_full_disk(false);
}

static void sparse_copy_in_a_collection_gets_the_disk_to_finish_it(void)
{
    check_copy_outlasts_a_full_disk(true);
}

static void sparse_copy_on_a_full_disk_can_be_read_and_refuses_changes_cleanly(void)
{
    const char *mount = mount_privately() ? mount_tmpfs(16 * MIB) : NULL;
    if (!mount)
        return;
    struct cargo cargo = make_heap(false);
    const char *dir = copy_sparsely(mount);
    fill_disk(mount);
    sh_heap *heap = open_heap_in(dir, OPTIONS);
    CHECK_OK(cargo_check(heap, &cargo));
    sh_status status;
    for (int i = 0; (status = cargo_repack(heap, &cargo)) == SH_OK; i++)
        CHECK(i < 1000);
    CHECK_STATUS(SH_NO_SPACE, status);

    shell(0, "rm %s/neighbour", mount);
    cargo_add_many(heap, &cargo, 1);
    CHECK_STRING("", sparse_files(dir));
    close_heap(heap);
    mount_end(mount);
}

int main(int argc, char **argv)
{
    static const struct test tests[] = {
        TEST(sparse_copy_gets_its_disk_back_when_it_is_opened),
        TEST(sparse_copy_in_a_collection_gets_the_disk_to_finish_it),
        TEST(sparse_copy_on_a_full_disk_can_be_read_and_refuses_changes_cleanly),
    };
    return RUN_TESTS(argc, argv, tests);
}
