/* Makes a job's objects, and runs its steps in its pattern of transactions. */
#include "growth/jobs.h"

#include <stdlib.h>

static const sh_field item_fields[] = {SH_FIELD(struct item, value), SH_FIELD(struct item, next)};
static const sh_field wide_item_fields[] = {SH_FIELD(struct wide_item, added),
                                            SH_FIELD(struct wide_item, value),
                                            SH_FIELD(struct wide_item, next)};
const sh_type item_type = SH_TYPE("item", struct item, item_fields);
const sh_type wide_item_type = SH_TYPE("item", struct wide_item, wide_item_fields);

const char *const KIND_NAMES[KIND_COUNT] = {"new", "stable", "volatile", "old stable",
                                            "old volatile"};
const char *const PATTERN_NAMES[PATTERN_COUNT] = {"one transaction",
                                                  "prepared",
                                                  "aborted",
                                                  "a transaction each",
                                                  "a child each",
                                                  "an aborted child each",
                                                  "a grandchild each",
                                                  "ever deeper, committed",
                                                  "ever deeper, aborted"};

void objects_make(sh_txn *txn, struct objects *objects)
{
    objects->items = calloc(objects->count, sizeof *objects->items);
    objects->handles = calloc(objects->count, sizeof *objects->handles);
    CHECK(objects->items && objects->handles);
    CHECK(sh_new(txn, &item_type, objects->count, &objects->array));
    CHECK_OK(sh_map_new(txn, &objects->map));
    CHECK_OK(sh_vector_new(txn, &objects->vector));
    for (size_t i = 0; i < objects->count; i++) {
        uint64_t key = __builtin_bswap64(i);
        CHECK(sh_new(txn, &item_type, 1, &objects->items[i]));
        CHECK_OK(sh_map_put(txn, objects->map, &key, sizeof key, objects->items[i]));
        CHECK_OK(sh_vector_push(txn, objects->vector, objects->items[i]));
        CHECK_OK(sh_handle_new(txn, objects->items[i], &objects->handles[i]));
    }
    CHECK_OK(sh_root_set(txn, objects->area, "items", objects->array));
    CHECK_OK(sh_root_set(txn, objects->area, "map", objects->map));
    CHECK_OK(sh_root_set(txn, objects->area, "vector", objects->vector));
}

void objects_free(struct objects *objects)
{
    free(objects->items);
    free(objects->handles);
}

/* Nothing is collected during a job, so these references stay good from one transaction to the
 * next. */
static void objects_find(sh_heap *heap, struct objects *objects)
{
    sh_txn *txn = begin_txn(heap, SH_READ_ONLY);
    objects->array = get_root(txn, objects->area, "items");
    objects->map = get_root(txn, objects->area, "map");
    objects->vector = get_root(txn, objects->area, "vector");
    for (size_t i = 0; i < objects->count; i++)
        CHECK_OK(sh_handle_get(txn, objects->handles[i], &objects->items[i]));
    CHECK_OK(sh_commit(txn));
}

static void run_side_by_side(struct job job, sh_txn *parent, const struct objects *objects)
{
    for (size_t i = 0; i < job.count; i++) {
        sh_txn *txn = parent ? begin_child(parent) : begin_txn(objects->heap, SH_NO_SYNC);
        job.step->run(txn, objects, i);
        /* The first child stays, since it may have to rewrite a whole array in another shape. */
        CHECK_OK(job.pattern == ABORTED_CHILD_EACH && i > 0 ? sh_abort(txn) : sh_commit(txn));
    }
}

static void run_ever_deeper(struct job job, sh_txn **txns, const struct objects *objects)
{
    for (size_t i = 0; i < job.count; i++) {
        txns[i + 1] = begin_child(txns[i]);
        job.step->run(txns[i + 1], objects, i);
    }
    for (size_t i = job.count; i > 0; i--)
        CHECK_OK(job.pattern == EVER_DEEPER_ABORTED ? sh_abort(txns[i]) : sh_commit(txns[i]));
}

/* txns has room for a child for each step. */
static void run_steps(struct job job, sh_txn **txns, const struct objects *objects)
{
    switch (job.pattern) {
    case TRANSACTION_EACH:
        run_side_by_side(job, NULL, objects);
        break;
    case CHILD_EACH:
    case ABORTED_CHILD_EACH:
        run_side_by_side(job, txns[0], objects);
        break;
    case GRANDCHILD_EACH:
        txns[1] = begin_child(txns[0]);
        run_side_by_side(job, txns[1], objects);
        CHECK_OK(sh_commit(txns[1]));
        break;
    case EVER_DEEPER_COMMITTED:
    case EVER_DEEPER_ABORTED:
        run_ever_deeper(job, txns, objects);
        break;
    default:
        for (size_t i = 0; i < job.count; i++)
            job.step->run(txns[0], objects, i);
    }
    if (job.pattern == PREPARED)
        CHECK_OK(sh_prepare(txns[0], "job"));
    CHECK_OK(job.pattern == ABORTED ? sh_abort(txns[0]) : sh_commit(txns[0]));
}

struct cost job_run(struct job job)
{
    bool is_volatile = job.kind == KIND_VOLATILE || job.kind == KIND_OLD_VOLATILE;
    sh_heap *heap = open_metered_heap();
    struct objects objects = {.heap = heap,
                              .type = job.kind >= KIND_OLD_STABLE ? &wide_item_type : &item_type,
                              .area = is_volatile ? SH_VOLATILE : SH_STABLE,
                              .count = job.count};
    sh_txn **txns = (sh_txn **)calloc(job.count + 1, sizeof(sh_txn *));
    CHECK(txns);
    txns[0] = begin_txn(heap, SH_NO_SYNC);
    meter_start(heap);
    objects_make(txns[0], &objects);
    if (job.kind != KIND_NEW) {
        CHECK_OK(sh_commit(txns[0]));
        objects_find(heap, &objects);
        txns[0] = begin_txn(heap, SH_NO_SYNC);
        meter_start(heap);
    }
    run_steps(job, txns, &objects);
    struct cost cost = meter_stop(heap);
    free((void *)txns);
    objects_free(&objects);
    remove_metered_heap(heap);
    return cost;
}
