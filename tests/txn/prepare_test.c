/* Prepared transactions: what they keep, through what, and how they are found again. */
#include "support/heap.h"

#include <string.h>

#define OPTIONS "lock-timeout=0,gc=manual"

enum { LENGTH = 3000, NAMES_BYTES = 64 }; /* more locks than one log record holds */

static sh_txn *resume(sh_heap *heap, const char *name)
{
    sh_txn *txn;
    CHECK_OK(sh_resume_prepared(heap, name, &txn));
    return txn;
}

static sh_ref last_of(sh_txn *txn, sh_ref list)
{
    while (!sh_is_null(read_node(txn, list)->next))
        list = read_node(txn, list)->next;
    return list;
}

/* Adds 1 to a whole list, reads a node, and replaces a list that only its undo then reaches. */
static void prepare_and_die(void *unused)
{
    (void)unused;
    sh_heap *heap = open_heap(OPTIONS);
    commit_list(heap, SH_STABLE, "changed", 0, LENGTH);
    commit_list(heap, SH_STABLE, "replaced", 0, LENGTH);
    commit_list(heap, SH_STABLE, "read", 0, 1);
    sh_txn *txn = begin_txn(heap, 0);
    CHECK_OK(
        sh_root_set(txn, SH_STABLE, "last", last_of(txn, get_root(txn, SH_STABLE, "changed"))));
    CHECK_OK(sh_commit(txn));

    txn = begin_txn(heap, SH_NO_SYNC);
    for (sh_ref at = get_root(txn, SH_STABLE, "changed"); !sh_is_null(at);
         at = read_node(txn, at)->next)
        write_node(txn, at)->value++;
    read_node(txn, get_root(txn, SH_STABLE, "read"));
    CHECK_OK(sh_root_set(txn, SH_STABLE, "replaced", new_list(txn, 1, LENGTH)));
    CHECK_OK(sh_prepare(txn, "transfer"));
}

static sh_status try_root(sh_heap *heap, const char *name, bool writes)
{
    sh_txn *txn = begin_txn(heap, 0);
    sh_ref ref;
    sh_root_get(txn, SH_STABLE, name, &ref);
    if (writes)
        sh_write(txn, &node_type, ref);
    else
        sh_read(txn, &node_type, ref);
    return sh_commit(txn);
}

static void check_locks_are_held(sh_heap *heap)
{
    sh_txn *txn;
    CHECK_STATUS(SH_TIMEOUT, try_root(heap, "changed", false));
    CHECK_MESSAGE("prepared transaction \"transfer\"");
    CHECK_STATUS(SH_TIMEOUT, try_root(heap, "last", false));
    CHECK_STATUS(SH_TIMEOUT, try_root(heap, "replaced", false));
    CHECK_STATUS(SH_TIMEOUT, try_root(heap, "read", true));
    CHECK_OK(try_root(heap, "read", false));
    CHECK_STATUS(SH_TIMEOUT, sh_begin(heap, SH_READ_ONLY | SH_LOCK_HEAP, &txn));
}

static void collect_and_die(void *unused)
{
    (void)unused;
    sh_heap *heap = open_heap(OPTIONS);
    bool done;
    check_locks_are_held(heap);
    CHECK_OK(sh_collect(heap));
    CHECK_OK(sh_collect_start(heap));
    CHECK_OK(sh_collect_step(heap, &done));
    CHECK_OK(sh_sync(heap));
}

static void decide_and_die(void *commits)
{
    sh_heap *heap = open_heap(OPTIONS);
    check_locks_are_held(heap);
    CHECK_OK(sh_collect(heap));
    CHECK_EQUAL(0, counter_of(heap, "gc.held_bytes"));
    check_locks_are_held(heap);
    sh_txn *txn = resume(heap, "transfer");
    CHECK_OK(*(bool *)commits ? sh_commit(txn) : sh_abort(txn));
    CHECK_OK(try_root(heap, "last", true));
}

static void outlast_everything(bool commits)
{
    sh_txn *txn;
    child_crash(prepare_and_die, NULL);
    child_crash(collect_and_die, NULL);
    sh_heap *heap = open_heap(OPTIONS);
    CHECK_EQUAL(0, counter_of(heap, "recovery.undone"));
    check_locks_are_held(heap);
    CHECK_OK(sh_collect(heap));
    close_heap(heap);
    child_crash(decide_and_die, &commits);

    heap = open_heap(OPTIONS);
    CHECK_STATUS(SH_NOT_FOUND, sh_resume_prepared(heap, "transfer", &txn));
    check_root_list(heap, SH_STABLE, "changed", commits, LENGTH);
    check_root_list(heap, SH_STABLE, "replaced", commits, LENGTH);
    close_heap(heap);
}

static void it_commits_after_two_crashes_a_close_and_four_collections(void)
{
    outlast_everything(true);
}

static void it_aborts_after_two_crashes_a_close_and_four_collections(void)
{
    outlast_everything(false);
}

static sh_txn *prepare_list(sh_heap *heap, const char *name)
{
    sh_txn *txn = begin_txn(heap, 0);
    CHECK_OK(sh_root_set(txn, SH_STABLE, name, new_list(txn, 1, 3)));
    CHECK_OK(sh_prepare(txn, name));
    return txn;
}

static sh_status append_name(const char *name, void *names)
{
    size_t length = strlen(names);
    snprintf((char *)names + length, NAMES_BYTES - length, "%s;", name);
    return SH_OK;
}

static void check_names(sh_heap *heap, const char *expected)
{
    char names[NAMES_BYTES] = "";
    CHECK_OK(sh_list_prepared(heap, append_name, names));
    CHECK_STRING(expected, names);
}

static void names_are_listed_in_order_and_each_has_one_handle(void)
{
    sh_heap *heap = open_heap(OPTIONS);
    sh_txn *txn = prepare_list(heap, "b");
    prepare_list(heap, "a");
    CHECK_STATUS(SH_BUSY, sh_resume_prepared(heap, "b", &txn));
    CHECK_MESSAGE("\"b\" is still held");
    CHECK(!txn);
    CHECK_STATUS(SH_NOT_FOUND, sh_resume_prepared(heap, "c", &txn));
    CHECK_STATUS(SH_NOT_FOUND, sh_resume_prepared(heap, "", &txn));
    CHECK_STATUS(SH_INVALID, sh_resume_prepared(heap, NULL, &txn));

    heap = reopen_heap(heap, OPTIONS);
    check_names(heap, "a;b;");
    sh_txn *resumed = resume(heap, "a");
    CHECK_STATUS(SH_BUSY, sh_resume_prepared(heap, "a", &txn));
    CHECK_OK(sh_abort(resumed));
    check_names(heap, "b;");
    CHECK_OK(sh_commit(prepare_list(heap, "a")));
    check_root_list(heap, SH_STABLE, "a", 1, 3);
    close_heap(heap);
}

static void a_bad_name_or_one_in_use_is_refused(void)
{
    static const char *const cases[][2] = {{"a", "in use"}, {"", "empty"}, {NULL, "NULL"}};
    sh_heap *heap = open_heap(OPTIONS);
    sh_txn *first = prepare_list(heap, "a");
    for (size_t i = 0; i < sizeof cases / sizeof *cases; i++) {
        sh_txn *txn = begin_txn(heap, 0);
        CHECK_OK(sh_root_set(txn, SH_STABLE, "other", new_list(txn, 1, 3)));
        CHECK_STATUS(SH_INVALID, sh_prepare(txn, cases[i][0]));
        CHECK_STATUS(SH_INVALID, sh_commit(txn));
        CHECK_MESSAGE(cases[i][1]);
        check_root_list(heap, SH_STABLE, "other", 0, 0);
        check_names(heap, "a;");
    }
    CHECK_OK(sh_commit(first));
    close_heap(heap);
}

static void a_stray_call_is_refused_and_does_not_break_the_promise(void)
{
    sh_heap *heap = open_heap(OPTIONS);
    sh_txn *txn = prepare_list(heap, "a");
    sh_txn *child;
    CHECK_STATUS(SH_INVALID, sh_root_set(txn, SH_STABLE, "a", SH_NULL));
    CHECK_MESSAGE("can only commit or abort");
    CHECK_STATUS(SH_INVALID, sh_begin_child(txn, &child));
    CHECK_STATUS(SH_INVALID, sh_prepare(txn, "again"));
    CHECK_OK(sh_commit(txn));
    check_root_list(heap, SH_STABLE, "a", 1, 3);
    close_heap(heap);
}

static void a_bad_reference_fails_the_prepare_and_not_the_commit(void)
{
    sh_heap *heap = open_heap(OPTIONS);
    for (sh_area area = SH_STABLE; area <= SH_VOLATILE; area++) {
        sh_txn *txn = begin_txn(heap, 0);
        CHECK_OK(sh_root_set(txn, area, "a", new_node(txn, 1, (sh_ref){12345})));
        CHECK_STATUS(SH_INVALID, sh_prepare(txn, "a"));
        CHECK_MESSAGE("node.next");
        check_names(heap, "");
        CHECK_OK(sh_abort(txn));
        check_root_list(heap, area, "a", 0, 0);
    }
    close_heap(heap);
}

static void a_read_only_heap_leaves_it_in_doubt(void)
{
    sh_heap *heap = open_heap(OPTIONS);
    prepare_list(heap, "a");
    heap = reopen_heap(heap, OPTIONS ",read-only=on");
    CHECK_STATUS(SH_INVALID, sh_commit(resume(heap, "a")));
    CHECK_STATUS(SH_INVALID, sh_abort(resume(heap, "a")));
    CHECK_MESSAGE("read-only");
    heap = reopen_heap(heap, OPTIONS);
    CHECK_OK(sh_commit(resume(heap, "a")));
    check_root_list(heap, SH_STABLE, "a", 1, 3);
    close_heap(heap);
}

static void a_lock_on_the_whole_heap_is_kept_too(void)
{
    sh_heap *heap = open_heap(OPTIONS);
    CHECK_OK(sh_prepare(begin_txn(heap, SH_LOCK_HEAP), "all"));
    heap = reopen_heap(heap, OPTIONS);
    CHECK_STATUS(SH_TIMEOUT, try_root(heap, "any", false));
    CHECK_OK(sh_commit(resume(heap, "all")));
    CHECK_OK(try_root(heap, "any", false));
    close_heap(heap);
}

/* When it prepares, nothing that it has changed is in the log. */
static void be_promoted_while_prepared(void *unused)
{
    (void)unused;
    sh_heap *heap = open_heap(OPTIONS);
    commit_list(heap, SH_VOLATILE, "list", 0, 2);
    sh_txn *txn = begin_txn(heap, 0);
    *write_node(txn, get_root(txn, SH_VOLATILE, "list")) = (struct node){1, new_list(txn, 2, 1)};
    CHECK_OK(sh_prepare(txn, "a"));
    CHECK_OK(sh_collect(heap));

    txn = begin_txn(heap, 0);
    CHECK_OK(sh_root_set(txn, SH_STABLE, "list", get_root(txn, SH_VOLATILE, "list")));
    CHECK_OK(sh_commit(txn));
}

static void its_change_to_a_volatile_object_survives_if_another_makes_that_stable(void)
{
    for (int commits = 0; commits < 2; commits++) {
        child_crash(be_promoted_while_prepared, NULL);
        sh_heap *heap = open_heap(OPTIONS);
        CHECK_STATUS(SH_TIMEOUT, try_root(heap, "list", false));
        CHECK_OK(sh_collect(heap));
        CHECK_OK(commits ? sh_commit(resume(heap, "a")) : sh_abort(resume(heap, "a")));
        check_root_list(heap, SH_STABLE, "list", commits, 2);
        close_heap(heap);
    }
}

static void prepare_after_an_aborted_child_and_die(void *unused)
{
    (void)unused;
    sh_heap *heap = open_heap(OPTIONS);
    commit_list(heap, SH_STABLE, "seen", 0, 1);
    sh_txn *txn = begin_txn(heap, 0);
    sh_txn *child = begin_child(txn);
    write_node(child, get_root(child, SH_STABLE, "seen"))->value++;
    CHECK_OK(sh_abort(child));
    CHECK_OK(sh_prepare(txn, "parent"));
}

static void the_locks_of_its_aborted_child_are_kept_as_read_locks(void)
{
    child_crash(prepare_after_an_aborted_child_and_die, NULL);
    sh_heap *heap = open_heap(OPTIONS);
    CHECK_OK(try_root(heap, "seen", false));
    CHECK_STATUS(SH_TIMEOUT, try_root(heap, "seen", true));
    CHECK_OK(sh_commit(resume(heap, "parent")));
    CHECK_OK(try_root(heap, "seen", true));
    close_heap(heap);
}

int main(int argc, char **argv)
{
    static const struct test tests[] = {
        TEST(it_commits_after_two_crashes_a_close_and_four_collections),
        TEST(it_aborts_after_two_crashes_a_close_and_four_collections),
        TEST(names_are_listed_in_order_and_each_has_one_handle),
        TEST(a_bad_name_or_one_in_use_is_refused),
        TEST(a_stray_call_is_refused_and_does_not_break_the_promise),
        TEST(a_bad_reference_fails_the_prepare_and_not_the_commit),
        TEST(a_read_only_heap_leaves_it_in_doubt),
        TEST(the_locks_of_its_aborted_child_are_kept_as_read_locks),
        TEST(a_lock_on_the_whole_heap_is_kept_too),
        TEST(its_change_to_a_volatile_object_survives_if_another_makes_that_stable),
    };
    return RUN_TESTS(argc, argv, tests);
}
