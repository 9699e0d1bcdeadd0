/* Several threads make overlapping parts of one volatile graph stable while others change it.
 *
 * Each changer writes down what it is about to do, in memory that outlives a kill. Afterwards the
 * stable graph must hold the committed values and no others, and each vertex must be one object.
 * STABLEHEAP_TEST_ROUNDS sets the number of graphs for each test.
 */
#include "api/engine.h"
#include "support/heap.h"
#include "support/threads.h"

#include <sched.h>

enum {
    VERTICES = 1500,
    RING = 50,
    PROMOTERS = 3,
    ROOTS_EACH = 2,
    CHANGERS = 2, /* one has the even vertices, and one the odd */
    EDITS_MAX = 12,
    DEEDS_MAX = 200
};

/* next is the following vertex, across is one in the same ring, and note is null or a node that
 * repeats the stamp and names one more vertex. */
struct vertex {
    int64_t id, stamp;
    sh_ref next, across, note;
};

static const sh_field vertex_fields[] = {
    SH_FIELD(struct vertex, id),     SH_FIELD(struct vertex, stamp), SH_FIELD(struct vertex, next),
    SH_FIELD(struct vertex, across), SH_FIELD(struct vertex, note),
};
static const sh_type vertex_type = SH_TYPE("vertex", struct vertex, vertex_fields);

enum fate { FATE_ABORTING = -1, FATE_LOST, FATE_COMMITTING, FATE_COMMITTED };
enum pause { PAUSE_IN_PARENT, PAUSE_IN_CHILD, PAUSE_PREPARED, PAUSE_NEVER };

/* One transaction of a changer. */
struct deed {
    struct {
        size_t vertex;
        int64_t stamp;
    } edits[EDITS_MAX];
    size_t edit_count;
    _Atomic enum fate fate;
};

struct worker {
    struct round *round;
    size_t index;
    struct prng prng;
    pthread_t thread;
    enum pause pause;
    int64_t stamps;
    struct deed deeds[DEEDS_MAX];
    atomic_size_t acknowledged_roots;
};

struct round {
    sh_heap *heap;
    const char *options;
    struct prng prng;
    atomic_bool may_promote;
    atomic_size_t promotions;
    struct worker promoters[PROMOTERS], changers[CHANGERS];
};

static const char *const ROOT_NAMES[PROMOTERS * ROOTS_EACH] = {"a", "b", "c", "d", "e", "f"};
static const char *const CHANGER_NAMES[CHANGERS] = {"even", "odd"};

static size_t across_of(size_t id)
{
    return id - id % RING + id * 7 % RING;
}

static size_t noted_by(int64_t stamp)
{
    return (size_t)stamp * 31 % VERTICES;
}

static sh_ref vertex_at(sh_txn *txn, size_t id)
{
    sh_ref ref;
    CHECK_OK(sh_load(txn, &sh_ref_type, get_root(txn, SH_VOLATILE, "graph"), id, 1, &ref));
    return ref;
}

static void commit_graph(sh_heap *heap)
{
    sh_txn *txn = begin_txn(heap, 0);
    sh_ref graph;
    sh_ref *refs = sh_new(txn, &sh_ref_type, VERTICES, &graph);
    for (size_t id = 0; id < VERTICES; id++)
        CHECK(refs && sh_new(txn, &vertex_type, 1, &refs[id]));
    for (size_t id = 0; id < VERTICES; id++) {
        struct vertex vertex = {(int64_t)id, 0, id + 1 < VERTICES ? refs[id + 1] : SH_NULL,
                                refs[across_of(id)], SH_NULL};
        CHECK_OK(sh_store(txn, &vertex_type, refs[id], 0, 1, &vertex));
    }
    CHECK_OK(sh_root_set(txn, SH_VOLATILE, "graph", graph));
    for (size_t i = 0; i < COUNT_OF(ROOT_NAMES); i++)
        CHECK_OK(sh_root_set(txn, SH_STABLE, ROOT_NAMES[i], SH_NULL));
    CHECK_OK(sh_commit(txn));
}

/* Every root reaches the upper half of the graph. */
static void *promote(void *arg)
{
    struct worker *worker = arg;
    while (!worker->round->may_promote)
        sched_yield();
    for (size_t i = 0; i < ROOTS_EACH; i++) {
        sh_txn *txn = begin_txn(worker->round->heap, 0);
        sh_ref start = vertex_at(txn, prng_below(&worker->prng, VERTICES / 2));
        CHECK_OK(sh_root_set(txn, SH_STABLE, ROOT_NAMES[worker->index * ROOTS_EACH + i], start));
        CHECK_OK(sh_commit(txn));
        worker->acknowledged_roots++;
        worker->round->promotions++;
    }
    return NULL;
}

static void edit(struct worker *worker, sh_txn *txn, struct deed *deed, size_t id, bool in_place)
{
    int64_t stamp = ++worker->stamps;
    sh_ref ref = vertex_at(txn, id);
    struct vertex vertex;
    CHECK_OK(sh_load(txn, &vertex_type, ref, 0, 1, &vertex));
    vertex.stamp = stamp;
    vertex.note = new_node(txn, stamp, vertex_at(txn, noted_by(stamp)));
    if (!in_place)
        CHECK(sh_write(txn, &vertex_type, ref));
    CHECK_OK(sh_store(txn, &vertex_type, ref, 0, 1, &vertex));
    deed->edits[deed->edit_count].vertex = id;
    deed->edits[deed->edit_count++].stamp = stamp;
}

/* The first edit is in place and in the upper half, so a paused changer is sure to be met. */
static void edit_some(struct worker *worker, sh_txn *txn, struct deed *deed)
{
    for (size_t i = 0; i < EDITS_MAX / 3; i++) {
        size_t pair = VERTICES / 2 - 1 - prng_below(&worker->prng, i ? VERTICES / 2 : VERTICES / 4);
        bool again = i == 1 && prng_below(&worker->prng, 2);
        edit(worker, txn, deed, again ? deed->edits[0].vertex : 2 * pair + worker->index,
             i == 0 || prng_below(&worker->prng, 2));
    }
}

static void pause_if(struct worker *worker, enum pause place)
{
    if (worker->pause != place)
        return;
    worker->pause = PAUSE_NEVER;
    worker->round->may_promote = true;
    while (worker->round->promotions == 0)
        test_sleep_us(100);
}

static void do_deed(struct worker *worker, struct deed *deed)
{
    sh_txn *txn = begin_txn(worker->round->heap, 0);
    edit_some(worker, txn, deed);
    pause_if(worker, PAUSE_IN_PARENT);

    size_t parents_edits = deed->edit_count;
    sh_txn *child = begin_child(txn);
    edit_some(worker, child, deed);
    pause_if(worker, PAUSE_IN_CHILD);
    bool keeps = prng_below(&worker->prng, 2);
    CHECK_OK(keeps ? sh_commit(child) : sh_abort(child));
    deed->edit_count = keeps ? deed->edit_count : parents_edits;
    if (prng_below(&worker->prng, 2))
        edit_some(worker, txn, deed);

    if (worker->pause == PAUSE_PREPARED || prng_below(&worker->prng, 4) == 0)
        CHECK_OK(sh_prepare(txn, CHANGER_NAMES[worker->index]));
    pause_if(worker, PAUSE_PREPARED);
    if (prng_below(&worker->prng, 3) == 0) {
        deed->fate = FATE_ABORTING;
        CHECK_OK(sh_abort(txn));
        return;
    }
    deed->fate = FATE_COMMITTING;
    CHECK_OK(sh_commit(txn));
    deed->fate = FATE_COMMITTED;
}

static void *change(void *arg)
{
    struct worker *worker = arg;
    for (size_t i = 0; i < DEEDS_MAX && worker->round->promotions < COUNT_OF(ROOT_NAMES); i++)
        do_deed(worker, &worker->deeds[i]);
    return NULL;
}

static void start_worker(struct round *round, struct worker *worker, size_t index,
                         void *(*work)(void *))
{
    *worker = (struct worker){.round = round, .index = index, .prng = {prng_next(&round->prng)}};
    worker->pause = index == 0 ? (enum pause)prng_below(&round->prng, PAUSE_NEVER) : PAUSE_NEVER;
    worker->thread = start_thread(work, worker);
}

static void start_round(struct round *round)
{
    round->may_promote = false;
    round->promotions = 0;
    commit_graph(round->heap);
    for (size_t i = 0; i < PROMOTERS; i++)
        start_worker(round, &round->promoters[i], i, promote);
    for (size_t i = 0; i < CHANGERS; i++)
        start_worker(round, &round->changers[i], i, change);
}

static void join_round(struct round *round)
{
    for (size_t i = 0; i < PROMOTERS; i++)
        join_thread(round->promoters[i].thread);
    for (size_t i = 0; i < CHANGERS; i++)
        join_thread(round->changers[i].thread);
}

/* What the stable roots reach. */
struct survey {
    sh_txn *txn;
    sh_ref refs[VERTICES];
    int64_t stamps[VERTICES];
    size_t queue[VERTICES], count;
};

static void meet(struct survey *survey, sh_ref ref, size_t id)
{
    CHECK(id < VERTICES && !sh_is_null(ref));
    if (sh_is_null(survey->refs[id])) {
        survey->refs[id] = ref;
        survey->queue[survey->count++] = id;
    }
    CHECK(sh_same(survey->txn, survey->refs[id], ref));
}

static const struct vertex *read_vertex(sh_txn *txn, sh_ref ref)
{
    const struct vertex *vertex = sh_read(txn, &vertex_type, ref);
    CHECK_OK(sh_txn_status(txn));
    CHECK(vertex);
    return vertex;
}

static void take_survey(const struct round *round, struct survey *survey)
{
    for (size_t i = 0; i < COUNT_OF(ROOT_NAMES); i++) {
        sh_ref root = get_root(survey->txn, SH_STABLE, ROOT_NAMES[i]);
        if (!sh_is_null(root) ||
            i % ROOTS_EACH < round->promoters[i / ROOTS_EACH].acknowledged_roots)
            meet(survey, root, (size_t)read_vertex(survey->txn, root)->id);
    }
    for (size_t i = 0; i < survey->count; i++) {
        size_t id = survey->queue[i];
        struct vertex vertex = *read_vertex(survey->txn, survey->refs[id]);
        CHECK_EQUAL(id, vertex.id);
        survey->stamps[id] = vertex.stamp;
        meet(survey, vertex.across, across_of(id));
        if (id + 1 < VERTICES)
            meet(survey, vertex.next, id + 1);
        CHECK_EQUAL(vertex.stamp == 0, sh_is_null(vertex.note));
        if (vertex.stamp != 0) {
            CHECK_EQUAL(vertex.stamp, read_node(survey->txn, vertex.note)->value);
            meet(survey, read_node(survey->txn, vertex.note)->next, noted_by(vertex.stamp));
        }
    }
}

/* Whether the changer's vertices are as its deeds left them, counting those from least on. */
static bool agrees(const struct survey *survey, const struct worker *changer, enum fate least)
{
    int64_t stamps[VERTICES] = {0};
    for (const struct deed *deed = changer->deeds; deed < changer->deeds + DEEDS_MAX; deed++)
        for (size_t i = 0; deed->fate >= least && i < deed->edit_count; i++)
            stamps[deed->edits[i].vertex] = deed->edits[i].stamp;
    for (size_t id = changer->index; id < VERTICES; id += CHANGERS)
        if (!sh_is_null(survey->refs[id]) && survey->stamps[id] != stamps[id])
            return false;
    return true;
}

static void check_round(const struct round *round, bool has_volatiles)
{
    static struct survey survey;
    survey = (struct survey){.txn = begin_txn(round->heap, SH_READ_ONLY)};
    take_survey(round, &survey);
    for (size_t i = 0; i < CHANGERS; i++)
        CHECK(agrees(&survey, &round->changers[i], FATE_COMMITTED) ||
              agrees(&survey, &round->changers[i], FATE_COMMITTING));
    for (size_t i = 0; has_volatiles && i < survey.count; i++)
        meet(&survey, vertex_at(survey.txn, survey.queue[i]), survey.queue[i]);
    CHECK_OK(sh_commit(survey.txn));
    CHECK_OK(sh_verify(round->heap));
}

static size_t count_base_updates(sh_heap *heap, lsn_t from)
{
    struct log_reader *reader;
    struct record record = {.end = from};
    size_t count = 0;
    CHECK_OK(sh_sync(heap));
    CHECK_OK(log_reader_new(heap->log, &reader));
    while (log_read(reader, record.end, &record) == SH_OK)
        count += record.type == RECORD_BASE_UPDATE;
    log_reader_free(reader);
    return count;
}

static struct round *new_round(const char *options)
{
    struct round *round = child_shared(sizeof *round);
    round->options = options;
    round->prng = prng_start(0);
    return round;
}

static uint64_t round_count(void)
{
    return test_setting("STABLEHEAP_TEST_ROUNDS", 8);
}

static void a_changer_met_by_a_tracker_gets_base_updates(void)
{
    struct round *round = new_round("gc=manual,checkpoint-interval=off");
    round->heap = open_heap(round->options);
    for (uint64_t i = round_count(); i > 0; i--) {
        lsn_t start = log_end(round->heap->log);
        start_round(round);
        join_round(round);
        CHECK(count_base_updates(round->heap, start) > 0);
        check_round(round, true);
        round->heap = reopen_heap(round->heap, round->options);
        check_round(round, false);
    }
    close_heap(round->heap);
}

static void trackers_and_changers_run_beside_the_collectors(void)
{
    struct round *round = new_round("gc-trigger=32K,cache-size=1M");
    round->heap = open_heap(round->options);
    for (uint64_t i = round_count(); i > 0; i--) {
        start_round(round);
        while (round->promotions < COUNT_OF(ROOT_NAMES))
            CHECK_OK(sh_collect(round->heap));
        join_round(round);
        check_round(round, true);
    }
    close_heap(round->heap);
}

static void run_until_killed(void *arg)
{
    struct round *round = arg;
    round->heap = open_heap(round->options);
    start_round(round);
    size_t promotions = prng_below(&round->prng, 4);
    while (!round->may_promote || round->promotions < promotions)
        sched_yield();
    test_sleep_us(prng_below(&round->prng, 1500));
}

/* A changer that the kill left in doubt may still go either way, unless its abort had begun. */
static void decide(struct round *round, struct worker *changer)
{
    sh_txn *txn;
    if (sh_resume_prepared(round->heap, CHANGER_NAMES[changer->index], &txn) == SH_NOT_FOUND)
        return;
    struct deed *deed = &changer->deeds[DEEDS_MAX - 1];
    while (deed->edit_count == 0)
        deed--;
    CHECK(deed->fate != FATE_COMMITTED);
    if (deed->fate != FATE_ABORTING)
        deed->fate = prng_below(&round->prng, 2) ? FATE_COMMITTED : FATE_LOST;
    CHECK_OK(deed->fate == FATE_COMMITTED ? sh_commit(txn) : sh_abort(txn));
}

static void only_committed_values_survive_a_kill(void)
{
    struct round *round = new_round("gc-trigger=256K");
    for (uint64_t i = round_count(); i > 0; i--) {
        child_crash(run_until_killed, round);
        round->heap = open_heap(round->options);
        CHECK_OK(sh_verify(round->heap));
        for (size_t changer = 0; changer < CHANGERS; changer++)
            decide(round, &round->changers[changer]);
        check_round(round, false);
        CHECK_OK(sh_close(round->heap));
    }
}

static void ten_thousand_volatile_transactions_write_no_log(void)
{
    sh_heap *heap = open_heap("checkpoint-interval=off");
    uint64_t log_bytes = counter_of(heap, "log.bytes");
    commit_list(heap, SH_VOLATILE, "list", 0, 1);
    for (int64_t i = 1; i <= 10000; i++) {
        sh_txn *txn = begin_txn(heap, 0);
        struct node *head = write_node(txn, get_root(txn, SH_VOLATILE, "list"));
        *head = (struct node){i, new_list(txn, i + 1, 20)};
        CHECK_OK(i % 3 ? sh_commit(txn) : sh_abort(txn));
    }
    check_root_list(heap, SH_VOLATILE, "list", 10000, 21);
    CHECK_EQUAL(log_bytes, counter_of(heap, "log.bytes"));
    CHECK(counter_of(heap, "gc.volatile_collections") > 0);
    close_heap(heap);
}

static void new_objects_that_nothing_reaches_write_no_log(void)
{
    sh_heap *heap = open_heap("gc=manual");
    uint64_t log_bytes = counter_of(heap, "log.bytes");
    sh_txn *txn = begin_txn(heap, 0);
    CHECK_OK(sh_root_set(txn, SH_STABLE, "list", new_list(txn, 1, 10000)));
    CHECK_OK(sh_root_set(txn, SH_STABLE, "list", new_list(txn, 1, 1)));
    CHECK_OK(sh_commit(txn));
    CHECK(counter_of(heap, "log.bytes") - log_bytes < 4096);
    close_heap(heap);
}

int main(int argc, char **argv)
{
    static const struct test tests[] = {
        TEST(a_changer_met_by_a_tracker_gets_base_updates),
        TEST(trackers_and_changers_run_beside_the_collectors),
        TEST(only_committed_values_survive_a_kill),
        TEST(ten_thousand_volatile_transactions_write_no_log),
        TEST(new_objects_that_nothing_reaches_write_no_log),
    };
    return RUN_TESTS(argc, argv, tests);
}
