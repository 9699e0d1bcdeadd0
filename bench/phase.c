/* Times an engine's steps, on one thread or several, and has their answers checked. */
#include "stage.h"
#include "system.h"

#include <inttypes.h>

/* The share of a phase's time that is run first and not measured. */
#define WARM_UP 0.2

struct runner {
    struct worker worker;
    const struct phase *phase;
    pthread_barrier_t *start;
    uint64_t timed_steps;
    double began, ended;
};

void expect(const char *what, uint64_t answer, uint64_t expected)
{
    if (answer != expected)
        die("wrong answer: %s gave %" PRIu64 ", expected %" PRIu64, what, answer, expected);
}

static uint64_t run_for(struct runner *runner, double seconds)
{
    const struct phase *phase = runner->phase;
    uint64_t limit = UINT64_MAX;
    if (phase->adds_records)
        limit = (uint64_t)(seconds * (double)MAX_ADDED_PER_SECOND) / phase->units_per_step /
                phase->thread_count;
    uint64_t count = 0;
    runner->began = now_seconds();
    do {
        phase->step(&runner->worker);
        runner->worker.step_count++;
        runner->ended = now_seconds();
    } while (++count < limit && runner->ended - runner->began < seconds);
    return count;
}

static void *run(void *context)
{
    struct runner *runner = context;
    run_for(runner, runner->phase->seconds * WARM_UP);
    pthread_barrier_wait(runner->start);
    runner->timed_steps = run_for(runner, runner->phase->seconds);
    return NULL;
}

static struct worker worker_make(const struct job *job, enum line line, unsigned thread)
{
    uint64_t seed = (job->seed * LINE_COUNT + line) * MAX_THREADS + thread;
    return (struct worker){.job = job, .thread = thread, .random = random_next(&seed)};
}

static void check(const struct phase *phase, const struct worker *worker)
{
    struct worker model = worker_make(worker->job, phase->line, worker->thread);
    for (; model.step_count < worker->step_count; model.step_count++)
        phase->model_step(&model);
    expect(line_texts[phase->line].title, worker->answer, model.answer);
}

void phase_run(const struct job *job, const struct phase *phase)
{
    if (!plan_has(job->plan, phase->line))
        return;
    struct runner runners[MAX_THREADS];
    pthread_t threads[MAX_THREADS];
    pthread_barrier_t start;
    unsigned count = phase->thread_count;
    pthread_barrier_init(&start, NULL, count);
    for (unsigned i = 0; i < count; i++) {
        runners[i] = (struct runner){worker_make(job, phase->line, i), phase, &start, 0, 0, 0};
        threads[i] = start_thread(run, &runners[i]);
    }
    for (unsigned i = 0; i < count; i++)
        pthread_join(threads[i], NULL);
    pthread_barrier_destroy(&start);

    double began = now_seconds(), ended = 0;
    uint64_t steps = 0;
    for (unsigned i = 0; i < count; i++) {
        began = runners[i].began < began ? runners[i].began : began;
        ended = runners[i].ended > ended ? runners[i].ended : ended;
        steps += runners[i].timed_steps;
        if (phase->model_step)
            check(phase, &runners[i].worker);
    }
    job->board->values[phase->line] = (double)(steps * phase->units_per_step) / (ended - began);
}

void phase_load(const struct job *job, enum line line, void (*load)(const struct job *job))
{
    double began = now_seconds();
    load(job);
    job->engine->flush();
    job->board->values[line] = job->setup.count / (now_seconds() - began);
}
