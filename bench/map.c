/* The stages of the map. */
#include "stage.h"

static struct scan expected_scan;

static void prepare_scan(const struct job *job)
{
    for (uint32_t i = 0; i < job->setup.count; i++) {
        struct entry entry;
        entry_make(i, &entry);
        scan_add(&expected_scan, entry.key, entry.value);
    }
}

static void check_scan(const struct job *job)
{
    struct scan found = {0};
    job->engine->scan(&found);
    expect("counting the map", found.count, expected_scan.count);
    expect("summing the map", found.answer, expected_scan.answer);
    expect("looking for keys out of order", found.out_of_order, false);
}

static void scan(struct worker *worker)
{
    check_scan(worker->job);
}

/* Gives the sum of the values, and hides them from the engine. */
static uint64_t choose_keys(struct worker *worker, struct entry entries[BATCH_COUNT])
{
    uint64_t sum = 0;
    for (size_t i = 0; i < BATCH_COUNT; i++) {
        entry_make(random_below(&worker->random, worker->job->setup.count), &entries[i]);
        sum += entries[i].value;
        entries[i].value = 0;
    }
    return sum;
}

static void get(struct worker *worker)
{
    struct entry entries[BATCH_COUNT];
    choose_keys(worker, entries);
    worker->answer += worker->job->engine->get(entries, BATCH_COUNT);
}

static void model_get(struct worker *worker)
{
    struct entry entries[BATCH_COUNT];
    worker->answer += choose_keys(worker, entries);
}

static void put_all(const struct job *job)
{
    for (uint32_t next = 0; next < job->setup.count;) {
        struct entry entries[BATCH_COUNT];
        size_t count = 0;
        while (count < BATCH_COUNT && next < job->setup.count)
            entry_make(next++, &entries[count++]);
        job->engine->put(entries, count);
    }
}

void map_load(struct job *job)
{
    prepare_scan(job);
    job->engine->open(&job->setup);
    phase_load(job, LINE_PUT, put_all);
    check_scan(job);
    job->engine->close();
}

void map_read(struct job *job)
{
    double seconds = job->plan->seconds;
    prepare_scan(job);
    job->engine->open(&job->setup);
    check_scan(job);
    phase_run(job, &(struct phase){LINE_GET, 1, seconds, BATCH_COUNT, false, get, model_get});
    phase_run(job, &(struct phase){LINE_SCAN, 1, seconds, job->setup.count, false, scan, NULL});
    job->engine->close();
}
