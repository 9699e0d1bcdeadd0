/* Files that are removed, replaced or renamed under an open heap. */
#include "base/bits.h"
#include "cli/shell.h"
#include "host/cargo.h"
#include "host/files.h"

#define OPTIONS "gc=manual,background=off"

#define REMOVE "rm heap/%s"
#define REPLACE_BY_A_COPY "cd heap; name=%s; cp $name copy; mv copy $name"
#define REPLACE_BY_AN_EMPTY_FILE "cd heap; name=%s; rm $name; touch $name"

/* In a collection, so that it has every kind of file. It has nothing to checkpoint. */
static sh_heap *open_with_every_file(struct cargo *cargo)
{
    scratch_remove(scratch_path("heap"));
    *cargo = (struct cargo){"cargo", 5000, 0};
    sh_heap *heap = open_named("heap", OPTIONS);
    cargo_add_many(heap, cargo, 3);
    CHECK_OK(sh_collect_start(heap));
    CHECK_OK(sh_collect_step(heap, NULL));
    CHECK_OK(sh_checkpoint(heap));
    return heap;
}

static void list_every_file(struct listing *listing)
{
    struct cargo cargo;
    sh_heap *heap = open_with_every_file(&cargo);
    files_list(scratch_path("heap"), listing);
    CHECK(listing->count >= 6); /* control, two segments, two spaces and a table */
    CHECK_OK(sh_close(heap));
}

static void check_checkpoint_fails_for_good(sh_heap *heap, struct cargo *cargo, const char *name)
{
    CHECK_STATUS(SH_IO, sh_checkpoint(heap));
    CHECK_MESSAGE(name);
    CHECK_STATUS(SH_IO, cargo_add(heap, cargo));
    CHECK_STATUS(SH_IO, sh_close(heap));
}

static void checkpoint_reports_a_removed_directory(void)
{
    struct cargo cargo;
    sh_heap *heap = open_with_every_file(&cargo);
    shell(0, "rm -r heap");
    check_checkpoint_fails_for_good(heap, &cargo, "removed while the heap was open");
}

static void checkpoint_reports_a_directory_that_was_replaced_by_a_copy(void)
{
    struct cargo cargo;
    sh_heap *heap = open_with_every_file(&cargo);
    shell(0, "cp -r heap copy; rm -r heap; mv copy heap");
    check_checkpoint_fails_for_good(heap, &cargo, "removed while the heap was open");
}

static void checkpoint_reports_any_file_that_is_removed_or_replaced(void)
{
    struct listing listing;
    struct cargo cargo;
    list_every_file(&listing);
    for (size_t i = 0; i < listing.count; i++) {
        const char *name = listing.names[i];
        sh_heap *heap = open_with_every_file(&cargo);
        shell(0, REMOVE, name);
        check_checkpoint_fails_for_good(heap, &cargo, name);

        heap = open_with_every_file(&cargo);
        shell(0, REPLACE_BY_AN_EMPTY_FILE, name);
        check_checkpoint_fails_for_good(heap, &cargo, name);
    }
}

/* The copy has every right header, and lacks only what is written from now on. */
static void checkpoint_reports_an_open_file_that_is_replaced_by_its_copy(void)
{
    static const char *const names[] = {"control", "log-0000000000001000", "space-00000001",
                                        "space-00000002", "table-00000002"};
    for (size_t i = 0; i < COUNT_OF(names); i++) {
        struct cargo cargo;
        sh_heap *heap = open_with_every_file(&cargo);
        shell(0, REPLACE_BY_A_COPY, names[i]);
        check_checkpoint_fails_for_good(heap, &cargo, "replaced while the heap was open");
    }
}

static void replaced_segment_is_reported_as_the_log_leaves_it(void)
{
    struct cargo cargo = {"cargo", 100000, 0};
    sh_status status;
    sh_heap *heap = open_named("heap", OPTIONS);
    shell(0, REPLACE_BY_A_COPY, "log-0000000000001000");
    while ((status = cargo_add(heap, &cargo)) == SH_OK)
        CHECK(cargo.count < 30);
    CHECK_STATUS(SH_IO, status);
    CHECK_MESSAGE("log-0000000000001000 was replaced");
    CHECK_STATUS(SH_IO, sh_close(heap));
}

static void close_with_nothing_to_checkpoint_reports_any_removed_file(void)
{
    struct listing listing;
    struct cargo cargo;
    list_every_file(&listing);
    for (size_t i = 0; i < listing.count; i++) {
        sh_heap *heap = open_with_every_file(&cargo);
        shell(0, REMOVE, listing.names[i]);
        CHECK_STATUS(SH_IO, sh_close(heap));
        CHECK_MESSAGE(listing.names[i]);
    }
}

static void renamed_heap_keeps_working(void)
{
    struct cargo cargo;
    sh_heap *heap = open_with_every_file(&cargo);
    shell(0, "mkdir elsewhere; mv heap elsewhere/moved; mkdir heap");
    cargo_add_many(heap, &cargo, 200);
    CHECK_OK(sh_collect(heap));
    CHECK_OK(sh_checkpoint(heap));
    close_heap(heap);
    CHECK_STRING("", shell(0, "ls heap"));
    heap = open_named("elsewhere/moved", OPTIONS);
    CHECK_OK(cargo_check(heap, &cargo));
    close_heap(heap);
}

int main(int argc, char **argv)
{
    static const struct test tests[] = {
        TEST(checkpoint_reports_a_removed_directory),
        TEST(checkpoint_reports_a_directory_that_was_replaced_by_a_copy),
        TEST(checkpoint_reports_any_file_that_is_removed_or_replaced),
        TEST(checkpoint_reports_an_open_file_that_is_replaced_by_its_copy),
        TEST(replaced_segment_is_reported_as_the_log_leaves_it),
        TEST(close_with_nothing_to_checkpoint_reports_any_removed_file),
        TEST(renamed_heap_keeps_working),
    };
    return RUN_TESTS(argc, argv, tests);
}
