/* Children: what their abort undoes, which locks they inherit, and what they may not do. */
#include "support/heap.h"

#include <stdlib.h>

static sh_heap *open_with_lists(const char *options)
{
    sh_heap *heap = open_heap(options);
    commit_list(heap, SH_STABLE, "list", 0, 1);
    commit_list(heap, SH_VOLATILE, "list", 0, 1);
    return heap;
}

static void check_lists(sh_heap *heap, int64_t first, size_t count)
{
    check_root_list(heap, SH_STABLE, "list", first, count);
    check_root_list(heap, SH_VOLATILE, "list", first, count);
}

/* Whether lists grow through sh_write, whose copies stay private, or in place through sh_store. */
static bool grows_by_pointer;

/* Keeps the head, and moves its value to a new second node. */
static void grow_list(sh_txn *txn, sh_ref list)
{
    struct node head = *read_node(txn, list);
    head = (struct node){head.value - 1, new_node(txn, head.value, head.next)};
    if (grows_by_pointer)
        *write_node(txn, list) = head;
    else
        CHECK_OK(sh_store(txn, &node_type, list, 0, 1, &head));
}

static void grow_lists(sh_txn *txn)
{
    grow_list(txn, get_root(txn, SH_STABLE, "list"));
    grow_list(txn, get_root(txn, SH_VOLATILE, "list"));
}

/* Level i makes three lists one longer: a stable one, a volatile one, and the top's new one. */
static void descend(sh_txn **txns, size_t depth, sh_ref fresh)
{
    for (size_t i = 1; i <= depth; i++) {
        txns[i] = begin_child(txns[i - 1]);
        grow_lists(txns[i]);
        grow_list(txns[i], fresh);
    }
}

static void check_grown(sh_txn *txn, sh_ref fresh, size_t levels)
{
    check_list(txn, get_root(txn, SH_STABLE, "list"), -(int64_t)levels, levels + 1);
    check_list(txn, get_root(txn, SH_VOLATILE, "list"), -(int64_t)levels, levels + 1);
    check_list(txn, fresh, -(int64_t)levels, levels + 1);
}

static void each_of_many_levels_undoes_only_its_own_work_across_a_flip(void)
{
    size_t depth = test_setting("STABLEHEAP_TEST_FULL", 0) ? 200000 : 4000;
    sh_heap *heap = open_with_lists("gc=manual");
    sh_txn **txns = calloc(depth + 1, sizeof(sh_txn *));
    CHECK(txns);
    CHECK_OK(sh_collect_start(heap));
    txns[0] = begin_txn(heap, 0);
    sh_ref fresh = new_list(txns[0], 0, 1);
    descend(txns, depth / 2, fresh);
    CHECK_OK(sh_collect(heap));
    descend(txns + depth / 2, depth / 2, fresh);
    check_grown(txns[depth], fresh, depth);

    size_t level = depth;
    for (; level > depth * 3 / 4; level--)
        CHECK_OK(sh_commit(txns[level]));
    check_grown(txns[level], fresh, depth);
    for (; level > depth / 4; level--)
        CHECK_OK(sh_abort(txns[level]));
    check_grown(txns[level], fresh, depth / 4);
    for (; level > 0; level--)
        CHECK_OK(sh_commit(txns[level]));
    CHECK_OK(sh_commit(txns[0]));
    free(txns);

    CHECK_OK(sh_collect(heap));
    check_lists(heap, -(int64_t)depth / 4, depth / 4 + 1);
    heap = reopen_heap(heap, NULL);
    check_root_list(heap, SH_STABLE, "list", -(int64_t)depth / 4, depth / 4 + 1);
    close_heap(heap);
}

static void each_of_many_levels_undoes_only_its_own_writes_through_pointers(void)
{
    grows_by_pointer = true;
    each_of_many_levels_undoes_only_its_own_work_across_a_flip();
}

static void die_among_children(void *unused)
{
    (void)unused;
    sh_heap *heap = open_with_lists("gc=manual");
    sh_txn *txns[41] = {begin_txn(heap, 0)};
    descend(txns, 40, new_list(txns[0], 0, 1));
    CHECK_OK(sh_collect_start(heap));
    for (size_t level = 40; level > 10; level--)
        CHECK_OK(level % 3 ? sh_commit(txns[level]) : sh_abort(txns[level]));
    CHECK_OK(sh_sync(heap));
}

static void a_crash_loses_committed_children_of_an_unfinished_parent(void)
{
    child_crash(die_among_children, NULL);
    sh_heap *heap = open_heap(NULL);
    CHECK_EQUAL(1, counter_of(heap, "recovery.undone"));
    check_root_list(heap, SH_STABLE, "list", 0, 1);
    close_heap(heap);
}

static void ending_an_ancestor_aborts_its_open_children(void)
{
    grows_by_pointer = true;
    sh_heap *heap = open_with_lists(NULL);
    sh_txn *txns[6] = {begin_txn(heap, 0)};
    sh_ref fresh = new_list(txns[0], 0, 1);
    descend(txns, 5, fresh);
    CHECK_OK(sh_abort(txns[4]));
    CHECK_STATUS(SH_INVALID, sh_commit(txns[5]));
    CHECK_MESSAGE("already ended");
    check_grown(txns[3], fresh, 3);
    CHECK_STATUS(SH_INVALID, sh_commit(txns[2]));
    CHECK_MESSAGE("child is open");
    check_grown(txns[1], fresh, 1);
    CHECK_STATUS(SH_INVALID, sh_commit(txns[0]));
    check_lists(heap, 0, 1);
    close_heap(heap);
}

static void a_childs_commit_costs_no_sync(void)
{
    sh_heap *heap = open_with_lists("gc=manual,background=off");
    sh_txn *txn = begin_txn(heap, 0);
    uint64_t syncs = counter_of(heap, "log.syncs");
    for (int i = 0; i < 20; i++) {
        sh_txn *child = begin_child(txn);
        grow_lists(child);
        CHECK_OK(sh_commit(child));
    }
    CHECK_EQUAL(syncs, counter_of(heap, "log.syncs"));
    CHECK_OK(sh_commit(txn));
    check_lists(heap, -20, 21);
    close_heap(heap);
}

static sh_status try_head(sh_heap *heap, bool writes)
{
    sh_txn *txn = begin_txn(heap, 0);
    sh_ref list = get_root(txn, SH_STABLE, "list");
    if (writes)
        sh_write(txn, &node_type, list);
    else
        sh_read(txn, &node_type, list);
    return sh_commit(txn);
}

static void a_childs_locks_go_to_its_parent_and_after_an_abort_as_read_locks(void)
{
    sh_heap *heap = open_with_lists("lock-timeout=0");
    sh_txn *txn = begin_txn(heap, 0);
    sh_txn *child = begin_child(txn);
    grow_lists(child);
    CHECK_STATUS(SH_TIMEOUT, try_head(heap, false));
    CHECK_OK(sh_abort(child));
    CHECK_OK(try_head(heap, false));
    CHECK_STATUS(SH_TIMEOUT, try_head(heap, true));

    child = begin_child(txn);
    grow_lists(child);
    CHECK_OK(sh_commit(child));
    CHECK_STATUS(SH_TIMEOUT, try_head(heap, false));
    CHECK_OK(sh_abort(txn));
    check_lists(heap, 0, 1);
    close_heap(heap);
}

static void what_an_aborted_child_read_cannot_change_under_its_parent(void)
{
    sh_heap *heap = open_with_lists("lock-timeout=0");
    sh_txn *txn = begin_txn(heap, 0);
    sh_txn *child = begin_child(txn);
    read_node(child, get_root(child, SH_STABLE, "list"));
    CHECK_OK(sh_abort(child));
    CHECK_STATUS(SH_TIMEOUT, try_head(heap, true));
    CHECK_OK(sh_commit(txn));
    CHECK_OK(try_head(heap, true));
    close_heap(heap);
}

static void check_child_refused(sh_txn *child, sh_status status, const char *cause)
{
    CHECK_STATUS(status, sh_commit(child));
    CHECK_MESSAGE(cause);
}

static sh_txn *begin_busy_child(sh_txn *parent)
{
    sh_txn *child = begin_child(parent);
    grow_lists(child);
    return child;
}

static void a_childs_failure_dooms_only_itself(void)
{
    sh_heap *heap = open_with_lists("lock-timeout=0");
    sh_txn *other = begin_txn(heap, 0);
    sh_txn *txn = begin_txn(heap, 0);
    sh_ref text;
    CHECK_OK(sh_root_set(other, SH_STABLE, "taken", SH_NULL));
    CHECK_OK(sh_new_string(txn, "text", &text));
    grow_lists(txn);

    sh_txn *child = begin_busy_child(txn);
    sh_ref orphan = new_list(child, 0, 1);
    sh_root_set(child, SH_STABLE, "taken", orphan);
    check_child_refused(child, SH_TIMEOUT, "timed out");
    child = begin_busy_child(txn);
    CHECK(!sh_read(child, &node_type, orphan));
    check_child_refused(child, SH_INVALID, "names no object");
    child = begin_busy_child(txn);
    write_node(child, get_root(child, SH_STABLE, "list"))->next = orphan;
    check_child_refused(child, SH_INVALID, "node.next");
    child = begin_busy_child(txn);
    CHECK(!sh_write(child, &sh_string_type, text));
    check_child_refused(child, SH_INVALID, "parent's immutable");
    child = begin_busy_child(txn);
    sh_prepare(child, "child");
    check_child_refused(child, SH_INVALID, "child cannot be prepared");

    CHECK_OK(sh_commit(txn));
    CHECK_OK(sh_commit(other));
    check_lists(heap, -1, 2);
    close_heap(heap);
}

static void a_parent_that_is_used_while_its_child_is_open_is_doomed(void)
{
    sh_heap *heap = open_with_lists(NULL);
    sh_txn *txn = begin_txn(heap, 0);
    sh_txn *child = begin_busy_child(txn);
    CHECK_STATUS(SH_INVALID, sh_root_set(txn, SH_STABLE, "list", SH_NULL));
    CHECK_MESSAGE("waiting for its child");
    CHECK_OK(sh_commit(child));
    CHECK_STATUS(SH_INVALID, sh_commit(txn));
    CHECK_MESSAGE("waiting for its child");
    check_lists(heap, 0, 1);
    close_heap(heap);
}

static void a_parent_and_its_child_each_keep_their_own_message(void)
{
    sh_heap *heap = open_with_lists(NULL);
    for (int parent_fails_first = 0; parent_fails_first <= 1; parent_fails_first++) {
        sh_txn *txn = begin_txn(heap, 0);
        sh_txn *child = begin_child(txn);
        if (parent_fails_first)
            sh_count(txn, SH_NULL);
        sh_load(child, &node_type, SH_NULL, 0, 0, NULL);
        sh_count(txn, SH_NULL);
        check_child_refused(child, SH_INVALID, "null reference");
        CHECK_STATUS(SH_INVALID, sh_commit(txn));
        CHECK_MESSAGE("waiting for its child");
    }
    close_heap(heap);
}

static void a_parents_pointers_can_still_be_read_after_a_child(void)
{
    sh_heap *heap = open_with_lists(NULL);
    sh_txn *txn = begin_txn(heap, 0);
    sh_ref refs[] = {get_root(txn, SH_STABLE, "list"), get_root(txn, SH_VOLATILE, "list"),
                     new_list(txn, 0, 1)};
    for (size_t i = 0; i < 3; i++) {
        struct node *node = write_node(txn, refs[i]);
        node->value = 5;
        sh_txn *child = begin_child(txn);
        CHECK_EQUAL(5, node->value);
        CHECK_EQUAL(5, write_node(child, refs[i])->value++);
        CHECK_OK(sh_abort(child));
        CHECK_EQUAL(5, node->value);
        CHECK_EQUAL(5, write_node(txn, refs[i])->value++);
    }
    CHECK_OK(sh_commit(txn));
    check_lists(heap, 6, 1);
    close_heap(heap);
}

static void a_store_through_a_pointer_from_before_a_child_counts(void)
{
    sh_heap *heap = open_with_lists(NULL);
    for (int64_t round = 1; round <= 4; round++) {
        bool child_writes = round > 2;
        sh_txn *txn = begin_txn(heap, 0);
        sh_ref refs[] = {get_root(txn, SH_STABLE, "list"), get_root(txn, SH_VOLATILE, "list")};
        struct node *nodes[] = {write_node(txn, refs[0]), write_node(txn, refs[1])};
        sh_txn *child = begin_child(txn);
        for (size_t i = 0; i < 2 && child_writes; i++)
            write_node(child, refs[i])->value = -1;
        CHECK_OK(round % 2 ? sh_commit(child) : sh_abort(child));
        for (size_t i = 0; i < 2; i++)
            *nodes[i] = (struct node){round, new_list(txn, round + 1, 2)};
        CHECK_OK(sh_commit(txn));
        check_lists(heap, round, 3);
    }
    close_heap(heap);
}

static void a_store_through_an_ended_childs_pointer_counts_or_fails_the_commit(void)
{
    sh_heap *heap = open_with_lists(NULL);
    for (int aborts = 0; aborts <= 1; aborts++) {
        sh_txn *txn = begin_txn(heap, 0);
        sh_txn *child = begin_child(txn);
        struct node *node = write_node(child, get_root(child, SH_STABLE, "list"));
        CHECK_OK(aborts ? sh_abort(child) : sh_commit(child));
        node->value++;
        CHECK_STATUS(aborts ? SH_INVALID : SH_OK, sh_commit(txn));
        check_root_list(heap, SH_STABLE, "list", 1, 1);
    }
    CHECK_MESSAGE("a child that had aborted");
    close_heap(heap);
}

static sh_ref new_orphan(sh_txn *parent)
{
    sh_txn *child = begin_child(parent);
    sh_ref orphan = new_list(child, 0, 1);
    CHECK_OK(sh_abort(child));
    return orphan;
}

static void a_bad_reference_in_a_new_object_fails_the_child_that_assigned_it(void)
{
    sh_heap *heap = open_with_lists(NULL);
    sh_txn *txn = begin_txn(heap, 0);
    sh_ref orphan = new_orphan(txn);
    sh_ref parents = new_list(txn, 0, 1);
    CHECK_OK(sh_root_set(txn, SH_STABLE, "parent's", parents));

    sh_txn *child = begin_child(txn);
    CHECK_OK(sh_root_set(child, SH_STABLE, "child's", new_node(child, 0, orphan)));
    check_child_refused(child, SH_INVALID, "node.next");
    child = begin_child(txn);
    write_node(child, parents)->next = orphan;
    check_child_refused(child, SH_INVALID, "node.next");
    CHECK_OK(sh_commit(txn));
    check_root_list(heap, SH_STABLE, "parent's", 0, 1);
    check_root_list(heap, SH_STABLE, "child's", 0, 0);
    close_heap(heap);
}

static void a_parents_bad_reference_is_found_when_its_child_begins(void)
{
    sh_heap *heap = open_with_lists(NULL);
    for (int is_new = 0; is_new <= 1; is_new++) {
        sh_txn *txn = begin_txn(heap, 0);
        sh_txn *child;
        sh_ref node = is_new ? new_list(txn, 0, 1) : get_root(txn, SH_STABLE, "list");
        write_node(txn, node);
        sh_ref orphan = new_orphan(txn);
        write_node(txn, node)->next = orphan;
        CHECK_STATUS(SH_INVALID, sh_begin_child(txn, &child));
        CHECK_MESSAGE("node.next");
        CHECK_STATUS(SH_INVALID, sh_commit(txn));
    }
    close_heap(heap);
}

/* The tracker chains the changes of parent and child alike, so the abort undoes too much at first.
 */
static void promote_under_a_child(void *commits)
{
    sh_heap *heap = open_with_lists(NULL);
    sh_txn *txn = begin_txn(heap, 0);
    grow_lists(txn);
    sh_txn *child = begin_busy_child(txn);
    sh_txn *grandchild = begin_child(child);

    sh_txn *promoter = begin_txn(heap, 0);
    CHECK_OK(sh_root_set(promoter, SH_STABLE, "taken", get_root(promoter, SH_VOLATILE, "list")));
    CHECK_OK(sh_commit(promoter));
    grow_lists(grandchild);
    CHECK_OK(sh_abort(grandchild));
    check_list(child, get_root(child, SH_VOLATILE, "list"), -2, 3);
    CHECK_OK(sh_abort(child));
    check_list(txn, get_root(txn, SH_VOLATILE, "list"), -1, 2);
    CHECK_OK(*(bool *)commits ? sh_commit(txn) : sh_sync(heap));
}

static void a_childs_abort_spares_its_parents_change_to_an_object_promoted_meanwhile(void)
{
    for (size_t commits = 0; commits < 2; commits++) {
        child_crash(promote_under_a_child, &(bool){commits});
        sh_heap *heap = open_heap(NULL);
        check_root_list(heap, SH_STABLE, "taken", -(int64_t)commits, 1 + commits);
        close_heap(heap);
    }
}

int main(int argc, char **argv)
{
    static const struct test tests[] = {
        TEST(each_of_many_levels_undoes_only_its_own_work_across_a_flip),
        TEST(each_of_many_levels_undoes_only_its_own_writes_through_pointers),
        TEST(a_crash_loses_committed_children_of_an_unfinished_parent),
        TEST(ending_an_ancestor_aborts_its_open_children),
        TEST(a_childs_commit_costs_no_sync),
        TEST(a_childs_locks_go_to_its_parent_and_after_an_abort_as_read_locks),
        TEST(what_an_aborted_child_read_cannot_change_under_its_parent),
        TEST(a_childs_failure_dooms_only_itself),
        TEST(a_parent_that_is_used_while_its_child_is_open_is_doomed),
        TEST(a_parent_and_its_child_each_keep_their_own_message),
        TEST(a_parents_pointers_can_still_be_read_after_a_child),
        TEST(a_store_through_a_pointer_from_before_a_child_counts),
        TEST(a_store_through_an_ended_childs_pointer_counts_or_fails_the_commit),
        TEST(a_bad_reference_in_a_new_object_fails_the_child_that_assigned_it),
        TEST(a_parents_bad_reference_is_found_when_its_child_begins),
        TEST(a_childs_abort_spares_its_parents_change_to_an_object_promoted_meanwhile),
    };
    return RUN_TESTS(argc, argv, tests);
}
