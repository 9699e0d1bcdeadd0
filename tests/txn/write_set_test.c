/* A private copy is stored in runs, and adjacent stores share a link. So these change an object of
 * several pieces in many places, while flips, children and another transaction's tracker come in
 * between, and compare it with an array. */
#include "support/heap.h"

#include <string.h>

enum { ROWS = 3000, STEPS = 12, DEPTH_MAX = 3, STRETCH_MAX = 40, KILLS = 6, ROUNDS = 5 };

/* Each row's value, and that of the node on its left, or 0 for none. */
struct expected {
    int64_t values[ROWS], lefts[ROWS];
};

struct run {
    struct prng prng;
    sh_heap *heap;
    sh_handle table;
    int64_t last_value;
    bool flipped;
    size_t depth;
    sh_txn *txns[DEPTH_MAX];
    struct expected committed, expected[DEPTH_MAX];
};

static sh_ref table_in(const struct run *run, sh_txn *txn)
{
    sh_ref table;
    CHECK_OK(sh_handle_get(txn, run->table, &table));
    return table;
}

static void check_table(sh_txn *txn, sh_ref table, const struct expected *expected)
{
    const struct pair *rows = sh_read(txn, &pair_type, table);
    CHECK(rows);
    for (size_t i = 0; i < ROWS; i++) {
        CHECK_EQUAL(expected->values[i], rows[i].value);
        CHECK_EQUAL(expected->lefts[i],
                    sh_is_null(rows[i].left) ? 0 : read_node(txn, rows[i].left)->value);
    }
}

static struct pair next_row(struct run *run, size_t index)
{
    struct expected *expected = &run->expected[run->depth];
    struct pair row = {.value = expected->values[index] = ++run->last_value};
    expected->lefts[index] = prng_below(&run->prng, 4) ? -row.value : 0;
    if (expected->lefts[index])
        row.left = new_node(run->txns[run->depth], -row.value, SH_NULL);
    return row;
}

static void write_scattered_rows(struct run *run)
{
    sh_txn *txn = run->txns[run->depth];
    struct pair *rows = sh_write(txn, &pair_type, table_in(run, txn));
    CHECK(rows);
    for (size_t i = 0; (i += 1 + prng_below(&run->prng, STRETCH_MAX)) < ROWS;)
        rows[i] = next_row(run, i);
}

/* Every stretch starts where another may have ended. */
static void store_adjacent_rows(struct run *run)
{
    sh_txn *txn = run->txns[run->depth];
    size_t first = STRETCH_MAX * prng_below(&run->prng, 3);
    for (size_t i = first; i < first + STRETCH_MAX; i++) {
        struct pair row = next_row(run, i);
        CHECK_OK(sh_store(txn, &pair_type, table_in(run, txn), i, 1, &row));
    }
}

static void end_child(struct run *run)
{
    bool commits = prng_below(&run->prng, 2);
    CHECK_OK(commits ? sh_commit(run->txns[run->depth]) : sh_abort(run->txns[run->depth]));
    if (commits)
        run->expected[run->depth - 1] = run->expected[run->depth];
    run->depth--;
}

static void begin_or_end_child(struct run *run)
{
    if (run->depth + 1 == DEPTH_MAX || (run->depth > 0 && prng_below(&run->prng, 2))) {
        end_child(run);
        return;
    }
    run->txns[run->depth + 1] = begin_child(run->txns[run->depth]);
    run->expected[run->depth + 1] = run->expected[run->depth];
    run->depth++;
}

/* A second flip would wait for the open transaction. */
static void flip_or_step(struct run *run)
{
    CHECK_OK(run->flipped ? sh_collect_step(run->heap, NULL) : sh_collect_start(run->heap));
    run->flipped = true;
}

static void make_table_stable(struct run *run)
{
    sh_txn *other = begin_txn(run->heap, SH_NO_SYNC);
    CHECK_OK(sh_root_set(other, SH_STABLE, "table", table_in(run, other)));
    CHECK_OK(sh_commit(other));
}

static void run_round(struct run *run)
{
    static void (*const steps[])(struct run *) = {
        write_scattered_rows, store_adjacent_rows, store_adjacent_rows, begin_or_end_child,
        begin_or_end_child,   flip_or_step,        flip_or_step};
    run->flipped = false;
    run->txns[0] = begin_txn(run->heap, SH_NO_SYNC);
    run->expected[0] = run->committed;
    for (unsigned i = 0; i < STEPS; i++) {
        steps[prng_below(&run->prng, sizeof steps / sizeof *steps)](run);
        if (prng_below(&run->prng, (uint64_t)2 * STEPS) == 0)
            make_table_stable(run);
    }
    while (run->depth > 0)
        end_child(run);

    bool commits = prng_below(&run->prng, 4);
    CHECK_OK(commits ? sh_commit(run->txns[0]) : sh_abort(run->txns[0]));
    if (commits)
        run->committed = run->expected[0];
    CHECK_OK(sh_verify(run->heap));
    sh_txn *reader = begin_txn(run->heap, SH_READ_ONLY);
    check_table(reader, table_in(run, reader), &run->committed);
    CHECK_OK(sh_commit(reader));
}

static void change_a_table_until_killed(void *context)
{
    struct run *run = context;
    sh_ref table;
    run->heap = open_heap("gc=manual");
    sh_txn *txn = begin_txn(run->heap, 0);
    CHECK(sh_new(txn, &pair_type, ROWS, &table));
    CHECK_OK(sh_handle_new(txn, table, &run->table));
    CHECK_OK(sh_commit(txn));
    memset(&run->committed, 0, sizeof run->committed);

    for (unsigned round = 0; round < ROUNDS; round++)
        run_round(run);
    make_table_stable(run);
    CHECK_OK(sh_sync(run->heap));
}

static void scattered_and_adjacent_changes_reach_the_heap_and_the_log(void)
{
    struct run *run = child_shared(sizeof *run);
    for (unsigned i = 0; i < KILLS; i++) {
        run->prng = prng_start(i);
        child_crash(change_a_table_until_killed, run);
        sh_heap *heap = open_heap("gc=manual");
        sh_txn *txn = begin_txn(heap, SH_READ_ONLY);
        check_table(txn, get_root(txn, SH_STABLE, "table"), &run->committed);
        CHECK_OK(sh_commit(txn));
        close_heap(heap);
    }
}

int main(int argc, char **argv)
{
    static const struct test tests[] = {
        TEST(scattered_and_adjacent_changes_reach_the_heap_and_the_log),
    };
    return RUN_TESTS(argc, argv, tests);
}
