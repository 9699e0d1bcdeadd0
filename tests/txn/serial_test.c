/* Serializability on real threads. Each transaction records the versions that it read and wrote,
 * and the graph of who must come before whom may have no cycle. */
#include "support/heap.h"
#include "support/threads.h"

#include <sched.h>
#include <stdlib.h>

enum { THREADS = 4, REGISTERS = 8, STEPS_MAX = 6 };

/* A register is a stable or volatile root that names one of these. */
struct version {
    int64_t number, writer;
};

static const sh_field version_fields[] = {SH_FIELD(struct version, number),
                                          SH_FIELD(struct version, writer)};
static const sh_type version_type = SH_TYPE("version", struct version, version_fields);

/* Another shape of the same type, so that objects are also rewritten while others wait for them,
 * and put back in their old shape when a child aborts. */
struct padded_version {
    struct version version;
    int64_t padding;
};

static const sh_field padded_fields[] = {SH_FIELD(struct version, number),
                                         SH_FIELD(struct version, writer),
                                         SH_FIELD(struct padded_version, padding)};
static const sh_type padded_type = SH_TYPE("version", struct padded_version, padded_fields);

/* A step saw a version, and if it wrote, made the next. */
struct step {
    size_t target;
    struct version seen;
    bool wrote;
    bool undone; /* its child aborted, but what it saw still counts as read */
};

struct trace {
    int64_t writer; /* differs for each try, so that a rolled-back value is known as one */
    struct step steps[STEPS_MAX];
    size_t count;
};

struct edge {
    size_t from, to;
};

struct graph {
    const struct trace *traces;
    size_t count;
    size_t *makers; /* for each register and version, the index of its trace plus 1 */
    struct edge *edges;
    size_t edge_count;
};

static size_t *maker_of(const struct graph *graph, size_t target, int64_t number)
{
    CHECK(number >= 0 && (size_t)number <= graph->count * STEPS_MAX);
    return &graph->makers[(size_t)number * REGISTERS + target];
}

/* False if two transactions made the same version: each then comes before the other. */
static bool find_makers(struct graph *graph)
{
    for (size_t i = 0; i < graph->count; i++)
        for (size_t at = 0; at < graph->traces[i].count; at++) {
            const struct step *step = &graph->traces[i].steps[at];
            size_t *maker = maker_of(graph, step->target, step->seen.number + 1);
            if (!step->wrote || step->undone)
                continue;
            if (*maker != 0)
                return false;
            *maker = i + 1;
        }
    return true;
}

/* A step follows the maker of what it saw, and precedes the maker of the next version. */
static void add_edges(struct graph *graph, size_t index, const struct step *step)
{
    size_t earlier = *maker_of(graph, step->target, step->seen.number);
    size_t later = *maker_of(graph, step->target, step->seen.number + 1);
    CHECK_EQUAL(step->seen.number == 0, earlier == 0);
    CHECK_EQUAL(earlier ? graph->traces[earlier - 1].writer : 0, step->seen.writer);
    if (earlier != 0 && earlier - 1 != index)
        graph->edges[graph->edge_count++] = (struct edge){earlier - 1, index};
    if (later != 0 && later - 1 != index)
        graph->edges[graph->edge_count++] = (struct edge){index, later - 1};
}

static int by_source(const void *a, const void *b)
{
    size_t first = ((const struct edge *)a)->from;
    size_t second = ((const struct edge *)b)->from;
    return (first > second) - (first < second);
}

/* Takes out transactions that wait for none. Any that are left are in or behind a cycle. */
static bool can_be_ordered(struct graph *graph)
{
    struct {
        size_t waits, first_edge, ready;
    } *nodes = calloc(graph->count, sizeof *nodes);
    size_t ready_count = 0;
    CHECK(nodes);
    qsort(graph->edges, graph->edge_count, sizeof *graph->edges, by_source);
    for (size_t i = graph->edge_count; i-- > 0;) {
        nodes[graph->edges[i].to].waits++;
        nodes[graph->edges[i].from].first_edge = i;
    }
    for (size_t i = 0; i < graph->count; i++)
        if (nodes[i].waits == 0)
            nodes[ready_count++].ready = i;
    for (size_t i = 0; i < ready_count; i++) {
        size_t from = nodes[i].ready;
        for (size_t at = nodes[from].first_edge;
             at < graph->edge_count && graph->edges[at].from == from; at++)
            if (--nodes[graph->edges[at].to].waits == 0)
                nodes[ready_count++].ready = graph->edges[at].to;
    }
    free(nodes);
    return ready_count == graph->count;
}

static bool is_serializable(const struct trace *traces, size_t count)
{
    struct graph graph = {traces, count,
                          calloc((count * STEPS_MAX + 1) * REGISTERS, sizeof(size_t)),
                          calloc(2 * count * STEPS_MAX, sizeof(struct edge)), 0};
    CHECK(graph.makers && graph.edges);
    bool is_sound = find_makers(&graph);
    for (size_t i = 0; is_sound && i < count; i++)
        for (size_t at = 0; at < traces[i].count; at++)
            add_edges(&graph, i, &traces[i].steps[at]);
    is_sound = is_sound && can_be_ordered(&graph);
    free(graph.makers);
    free(graph.edges);
    return is_sound;
}

enum way { WAY_READ, WAY_LOAD, WAY_WRITE, WAY_STORE, WAY_REPLACE, WAY_COUNT };

/* A register that is unset is at version 0. */
static sh_status take_step(sh_txn *txn, struct trace *trace, size_t target, enum way way,
                           const sh_type *type)
{
    const char name[] = {(char)('a' + target), '\0'};
    sh_area area = target % 2 ? SH_STABLE : SH_VOLATILE;
    struct padded_version value = {{0, 0}, 0};
    sh_ref ref;
    sh_root_get(txn, area, name, &ref);
    const struct version *seen = way == WAY_LOAD ? NULL : sh_read(txn, type, ref);
    if (seen)
        value.version = *seen;
    else if (!sh_is_null(ref))
        sh_load(txn, type, ref, 0, 1, &value);
    trace->steps[trace->count++] = (struct step){target, value.version, way >= WAY_WRITE, false};
    if (way < WAY_WRITE)
        return sh_txn_status(txn);

    if ((way == WAY_REPLACE || sh_is_null(ref)) && sh_new(txn, type, 1, &ref))
        sh_root_set(txn, area, name, ref);
    value.version = (struct version){value.version.number + 1, trace->writer};
    struct version *copy = way == WAY_WRITE ? sh_write(txn, type, ref) : NULL;
    if (copy)
        *copy = value.version;
    else
        sh_store(txn, type, ref, 0, 1, &value);
    return sh_txn_status(txn);
}

struct client {
    sh_heap *heap;
    pthread_t thread;
    struct prng prng;
    unsigned flags;
    int64_t last_writer;
    struct trace *trace, *end;
};

static sh_status take_random_step(sh_txn *txn, struct client *client)
{
    bool writes = !(client->flags & SH_READ_ONLY) && prng_below(&client->prng, 2);
    if (prng_below(&client->prng, 64) == 0)
        sched_yield();
    return take_step(txn, client->trace, prng_below(&client->prng, REGISTERS),
                     (enum way)prng_below(&client->prng, writes ? WAY_COUNT : WAY_WRITE),
                     prng_below(&client->prng, 3) ? &version_type : &padded_type);
}

static sh_status take_step_in_child(sh_txn *txn, struct client *client)
{
    sh_txn *child = begin_child(txn);
    if (take_random_step(child, client) != SH_OK || prng_below(&client->prng, 2))
        return sh_commit(child);
    client->trace->steps[client->trace->count - 1].undone = true;
    sh_status status = sh_abort(child);
    sched_yield(); /* so that a rival may change what the child saw */
    return status;
}

static sh_status take_steps(sh_txn *txn, void *arg)
{
    struct client *client = arg;
    *client->trace = (struct trace){.writer = client->last_writer += THREADS};
    sh_status status = SH_OK;
    for (size_t left = 2 + prng_below(&client->prng, STEPS_MAX - 1); left && !status; left--)
        status = prng_below(&client->prng, 4) ? take_random_step(txn, client)
                                              : take_step_in_child(txn, client);
    return status == SH_OK && prng_below(&client->prng, 10) == 0 ? SH_BUSY : status;
}

static void *run_client(void *arg)
{
    struct client *client = arg;
    while (client->trace < client->end) {
        client->flags = prng_below(&client->prng, 32) ? SH_NO_SYNC : 0;
        client->flags |= prng_below(&client->prng, 5) ? 0 : SH_READ_ONLY;
        client->flags |= prng_below(&client->prng, 20) ? 0 : SH_LOCK_HEAP;
        sh_status status = sh_transact(client->heap, client->flags, take_steps, client);
        if (status != SH_BUSY)
            CHECK_OK(status);
        client->trace += status == SH_OK;
    }
    return NULL;
}

static void the_histories_of_racing_threads_have_no_cycle(void)
{
    size_t each = test_setting("STABLEHEAP_TEST_TRANSACTIONS", 1000);
    sh_heap *heap = open_heap("gc-trigger=16K");
    struct trace *traces = calloc(THREADS * each, sizeof *traces);
    struct client clients[THREADS];
    CHECK(traces);
    for (size_t i = 0; i < THREADS; i++) {
        clients[i] = (struct client){.heap = heap,
                                     .prng = prng_start(i),
                                     .last_writer = (int64_t)i,
                                     .trace = traces + i * each,
                                     .end = traces + (i + 1) * each};
        clients[i].thread = start_thread(run_client, &clients[i]);
    }
    for (size_t i = 0; i < THREADS; i++)
        join_thread(clients[i].thread);
    CHECK(is_serializable(traces, THREADS * each));
    free(traces);
    close_heap(heap);
}

/* Three programs take two steps each, in the given order, and commit after every step. */
static bool is_serializable_in_order(const char *order, const size_t written[3])
{
    sh_heap *heap = open_heap_in(scratch_dir(), NULL);
    struct trace traces[3] = {{.writer = 1}, {.writer = 2}, {.writer = 3}};
    for (; *order; order++) {
        size_t who = (size_t)(*order - '0');
        sh_txn *txn = begin_txn(heap, SH_NO_SYNC);
        bool writes = traces[who].count == 1;
        take_step(txn, &traces[who], writes ? written[who] : who, writes ? WAY_STORE : WAY_READ,
                  &version_type);
        CHECK_OK(sh_commit(txn));
    }
    close_heap(heap);
    return is_serializable(traces, 3);
}

static void the_checker_finds_a_cycle_when_locks_are_not_held_to_the_end(void)
{
    CHECK(is_serializable_in_order("001122", (const size_t[]){1, 2, 0}));
    CHECK(!is_serializable_in_order("012012", (const size_t[]){1, 2, 0}));
    CHECK(!is_serializable_in_order("010122", (const size_t[]){1, 0, 2}));
    CHECK(is_serializable_in_order("012012", (const size_t[]){0, 1, 2}));
}

struct skew {
    size_t seen; /* by the child; its parent writes another */
    enum way way;
    const sh_type *type;
    bool starts_unset;
};

/* A child looks at one register and aborts, and its parent writes a second one. In between, a rival
 * reads the second and tries to write the first. */
static void check_skew_through_a_child(sh_heap *heap, struct skew skew)
{
    size_t written = skew.seen + 2; /* in the same area */
    struct trace traces[3] = {{.writer = 1}, {.writer = 2}, {.writer = 3}};
    sh_txn *txn = begin_txn(heap, SH_NO_SYNC);
    CHECK_OK(take_step(txn, &traces[0], written, WAY_STORE, &version_type));
    if (!skew.starts_unset)
        CHECK_OK(take_step(txn, &traces[0], skew.seen, WAY_STORE, &version_type));
    CHECK_OK(sh_commit(txn));

    sh_txn *parent = begin_txn(heap, SH_NO_SYNC);
    sh_txn *child = begin_child(parent);
    CHECK_OK(take_step(child, &traces[1], skew.seen, skew.way, skew.type));
    CHECK_OK(sh_abort(child));
    traces[1].steps[0].undone = true;

    sh_txn *rival = begin_txn(heap, SH_NO_SYNC);
    CHECK_OK(take_step(rival, &traces[2], written, WAY_READ, &version_type));
    CHECK_OK(take_step(rival, &traces[2], skew.seen, WAY_READ, &padded_type));
    take_step(rival, &traces[2], skew.seen, WAY_STORE, &version_type);
    bool rival_committed = sh_commit(rival) == SH_OK;

    CHECK_OK(take_step(parent, &traces[1], written, WAY_WRITE, skew.type));
    CHECK_OK(sh_commit(parent));
    CHECK(is_serializable(traces, rival_committed ? 3 : 2));
}

static sh_status unset_root(const char *name, void *txn)
{
    sh_root_set(txn, SH_STABLE, name, SH_NULL);
    return sh_root_set(txn, SH_VOLATILE, name, SH_NULL);
}

static void what_an_aborted_child_saw_allows_no_write_skew(void)
{
    sh_heap *heap = open_heap("lock-timeout=0");
    for (unsigned i = 0; i < 8 * WAY_COUNT; i++) {
        check_skew_through_a_child(heap, (struct skew){.seen = i & 1,
                                                       .type = i & 2 ? &padded_type : &version_type,
                                                       .starts_unset = i & 4,
                                                       .way = (enum way)(i / 8)});
        sh_txn *txn = begin_txn(heap, SH_NO_SYNC);
        CHECK_OK(sh_list_roots(txn, i & 1 ? SH_STABLE : SH_VOLATILE, unset_root, txn));
        CHECK_OK(sh_commit(txn));
    }
    close_heap(heap);
}

int main(int argc, char **argv)
{
    static const struct test tests[] = {
        TEST(the_histories_of_racing_threads_have_no_cycle),
        TEST(what_an_aborted_child_saw_allows_no_write_skew),
        TEST(the_checker_finds_a_cycle_when_locks_are_not_held_to_the_end),
    };
    return RUN_TESTS(argc, argv, tests);
}
