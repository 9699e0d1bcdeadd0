/* The stages of OO1. */
#include "stage.h"

static uint64_t model_fetch(void *context, uint32_t id, uint32_t links[LINK_COUNT])
{
    const struct job *job = context;
    struct part part;
    part_make(id, job->setup.count, &part);
    for (size_t i = 0; i < LINK_COUNT; i++)
        links[i] = part.links[i];
    return part_answer(&part.facts);
}

/* Looks up every part of a range, and traverses from the last of each batch. */
static void check_range(struct job *job, uint32_t first, uint32_t end)
{
    while (first < end) {
        uint32_t ids[BATCH_COUNT];
        size_t count = 0;
        while (count < BATCH_COUNT && first < end)
            ids[count++] = first++;
        expect("looking up parts in order", job->engine->look_up(ids, count),
               look_up_by_id(model_fetch, job, ids, count));
        if (first == end || first / BATCH_COUNT % 16 == 0)
            expect("a traversal", job->engine->traverse(0, first - 1, LOCK_STORE),
                   traverse_by_id(model_fetch, job, first - 1));
    }
}

static uint32_t choose_id(struct worker *worker)
{
    return random_below(&worker->random, worker->job->setup.count);
}

static void traverse(struct worker *worker, enum locking locking)
{
    worker->answer += worker->job->engine->traverse(worker->thread, choose_id(worker), locking);
}

static void traverse_store(struct worker *worker)
{
    traverse(worker, LOCK_STORE);
}

static void traverse_records(struct worker *worker)
{
    traverse(worker, LOCK_RECORDS);
}

static void model_traverse(struct worker *worker)
{
    worker->answer += traverse_by_id(model_fetch, (void *)worker->job, choose_id(worker));
}

static void choose_ids(struct worker *worker, uint32_t ids[BATCH_COUNT])
{
    for (size_t i = 0; i < BATCH_COUNT; i++)
        ids[i] = choose_id(worker);
}

static void look_up(struct worker *worker)
{
    uint32_t ids[BATCH_COUNT];
    choose_ids(worker, ids);
    worker->answer += worker->job->engine->look_up(ids, BATCH_COUNT);
}

static void model_look_up(struct worker *worker)
{
    uint32_t ids[BATCH_COUNT];
    choose_ids(worker, ids);
    worker->answer += look_up_by_id(model_fetch, (void *)worker->job, ids, BATCH_COUNT);
}

static uint32_t first_inserted(const struct worker *worker)
{
    return worker->job->setup.count + (uint32_t)worker->step_count * INSERT_COUNT;
}

static void insert(struct worker *worker)
{
    struct part parts[INSERT_COUNT];
    for (uint32_t i = 0; i < INSERT_COUNT; i++)
        part_make(first_inserted(worker) + i, worker->job->setup.count, &parts[i]);
    worker->job->engine->insert(parts, INSERT_COUNT);
}

static void model_insert(struct worker *worker)
{
    worker->job->board->acknowledged += INSERT_COUNT;
}

static void load(const struct job *job)
{
    job->engine->load_parts();
}

void parts_load(struct job *job)
{
    job->engine->open(&job->setup);
    phase_load(job, LINE_PARTS_LOAD, load);
    check_range(job, job->setup.count - BATCH_COUNT, job->setup.count);
    job->engine->close();
}

void parts_work(struct job *job)
{
    const struct engine *engine = job->engine;
    double seconds = job->plan->seconds;
    uint32_t count = job->setup.count;
    engine->open(&job->setup);
    if (engine->is_volatile)
        engine->load_parts();
    check_range(job, 0, count);

    phase_run(job, &(struct phase){LINE_TRAVERSE, 1, seconds, TRAVERSAL_VISITS, false,
                                   traverse_store, model_traverse});
    for (unsigned threads = 1; threads <= 2 && !engine->lacks_read_locks; threads++)
        phase_run(job, &(struct phase){threads == 1 ? LINE_LOCKED : LINE_READERS, threads, seconds,
                                       TRAVERSAL_VISITS, false, traverse_records, model_traverse});
    phase_run(job,
              &(struct phase){LINE_LOOKUP, 1, seconds, BATCH_COUNT, false, look_up, model_look_up});
    if (engine->insert)
        phase_run(job, &(struct phase){LINE_INSERT, 1, seconds, INSERT_COUNT, true, insert,
                                       model_insert});
    check_range(job, count, count + (uint32_t)job->board->acknowledged);
    engine->close();
}
