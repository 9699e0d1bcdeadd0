/* Runs seeded workloads in worker processes, and reports on them.
 *
 * A worker is a process so that a failed assertion, a wild pointer or a hang is reported like any
 * other failure. Each workload's seed follows from the last, and a worker's first is its own: so
 * giving a failed workload's seed as --seed repeats that workload alone.
 */
#include "cli/commands/crashtest/forms.h"
#include "cli/text/json_writer.h"
#include "cli/text/output.h"
#include "crashtest/workload.h"

#include <errno.h>
#include <inttypes.h>
#include <malloc.h>
#include <signal.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/wait.h>
#include <unistd.h>

enum { HANG_SECONDS = 600, POLL_MICROSECONDS = 20000 };

/* In memory that the worker shares with its parent. */
struct worker {
    pid_t pid; /* 0 once it has ended */
    struct tally tally;
    uint64_t seed, crashes_before; /* of the workload under way */
    char message[MESSAGE_BYTES];
};

static int run_worker(struct worker *worker, uint64_t crashes)
{
#ifdef __GLIBC__
    /* Memory that goes back to the kernel costs a fault a page when it is next used. */
    mallopt(M_TRIM_THRESHOLD, 1 << 30);
    mallopt(M_MMAP_THRESHOLD, 32 << 20);
#endif
    while (worker->tally.crashes < crashes) {
        struct plan plan = plan_draw(worker->seed);
        plan.crash_limit = crashes;
        worker->crashes_before = worker->tally.crashes;
        alarm(HANG_SECONDS);
        sh_status status = workload_run(&plan, &worker->tally);
        if (status != SH_OK) {
            snprintf(worker->message, sizeof worker->message, "%s", status_message());
            return EXIT_FAULT;
        }
        worker->seed = chance_next(&(struct chance){worker->seed});
    }
    return EXIT_OK;
}

static sh_status start_workers(const struct request *request, struct worker *workers)
{
    struct chance seeds = {~request->seed};
    fflush(NULL);
    for (uint64_t i = 0; i < request->jobs; i++) {
        workers[i].seed = i == 0 ? request->seed : chance_next(&seeds);
        pid_t pid = fork();
        if (pid < 0)
            return FAIL(SH_NO_MEMORY, "cannot start a worker: %s", errno_text(errno));
        if (pid == 0) {
            prctl(PR_SET_PDEATHSIG, SIGKILL);
            exit(run_worker(&workers[i], request->crashes / request->jobs +
                                             (i < request->crashes % request->jobs)));
        }
        workers[i].pid = pid;
    }
    return SH_OK;
}

static void add_up(const struct worker *workers, uint64_t jobs, struct tally *sum)
{
    *sum = (struct tally){0};
    for (const struct worker *worker = workers; worker < workers + jobs; worker++) {
#define ADD(name, text) sum->name += worker->tally.name;
        TALLIES(ADD)
        for (size_t place = 0; place < PLACE_LIMIT; place++)
            sum->by_place[place] += worker->tally.by_place[place];
    }
}

static bool has_failed(struct worker *worker)
{
    int status = 0;
    if (worker->pid == 0 || waitpid(worker->pid, &status, WNOHANG) == 0)
        return false;
    worker->pid = 0;
    if (WIFSIGNALED(status))
        snprintf(worker->message, sizeof worker->message, "the workload was ended: %s",
                 WTERMSIG(status) == SIGALRM ? "it hangs" : strsignal(WTERMSIG(status)));
    else if (status != 0 && !worker->message[0])
        snprintf(worker->message, sizeof worker->message, "the workload ended with status %d",
                 WEXITSTATUS(status));
    return status != 0;
}

/* Gives the first worker to fail, or NULL. */
static const struct worker *await_workers(const struct request *request, struct worker *workers)
{
    for (bool any_runs = true; any_runs;) {
        struct tally sum;
        usleep(POLL_MICROSECONDS);
        add_up(workers, request->jobs, &sum);
        progress("crashes", sum.crashes, request->crashes);
        any_runs = false;
        for (struct worker *worker = workers; worker < workers + request->jobs; worker++) {
            if (has_failed(worker))
                return worker;
            any_runs |= worker->pid != 0;
        }
    }
    return NULL;
}

static void stop_workers(const struct request *request, const struct worker *workers)
{
    for (const struct worker *worker = workers; worker < workers + request->jobs; worker++)
        if (worker->pid != 0 && kill(worker->pid, SIGKILL) == 0)
            waitpid(worker->pid, NULL, 0);
}

static enum exit_code report_failure(const struct request *request, const struct worker *worker,
                                     const struct tally *sum)
{
    char repeat[128];
    snprintf(repeat, sizeof repeat, "stableheap crashtest --seed=%" PRIu64 " --crashes=%" PRIu64,
             worker->seed, worker->tally.crashes - worker->crashes_before + 1);
    output_set_fault_status();
    if (request->json) {
        json_write_begin();
        json_write_bool("passed", false);
        json_write_u64("crashes", sum->crashes);
        json_write_string("failure", worker->message);
        json_write_string("repeat", repeat);
        json_write_end();
    }
    complain("failed at crash %" PRIu64 ": %s", (uint64_t)sum->crashes, worker->message);
    fprintf(stderr, "To repeat it: %s\n", repeat);
    return EXIT_FAULT;
}

static void print_json(const struct request *request, const struct tally *sum, double per_second)
{
    json_write_begin();
    json_write_bool("passed", true);
    json_write_u64("seed", request->seed);
#define PRINT_MEMBER(name, text) json_write_u64(#name, sum->name);
    TALLIES(PRINT_MEMBER)
    json_write_real("crashes_per_second", per_second);
    json_write_open("phases", '{');
    for (unsigned place = 0; place < PLACE_LIMIT; place++)
        json_write_u64(place_name(place), sum->by_place[place]);
    json_write_close('}');
    json_write_end();
}

static void print_table(const struct request *request, const struct tally *sum, double per_second)
{
    print("%-20s %11s\n", "phase", "crashes");
    for (unsigned place = 0; place < PLACE_LIMIT; place++)
        print("%-20s %11s\n", place_name(place), human_count(sum->by_place[place]).text);
    putc('\n', output);
#define PRINT_ROW(name, text_)                                                                     \
    if (sum->name > 0)                                                                             \
        print("%11s %s\n", human_count(sum->name).text, text_);
    TALLIES(PRINT_ROW)
    print("\nAll passed with seed %" PRIu64 ", at %.0f crashes a second.\n", request->seed,
          per_second);
}

enum exit_code crashtest_seeded(const struct request *request)
{
    size_t size_bytes = request->jobs * sizeof(struct worker);
    struct worker *workers =
        mmap(NULL, size_bytes, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);
    if (workers == MAP_FAILED)
        return report_status(FAIL(SH_NO_MEMORY, "cannot map memory: %s", errno_text(errno)));

    nanos_t start = clock_now();
    sh_status status = start_workers(request, workers);
    const struct worker *failed = status == SH_OK ? await_workers(request, workers) : NULL;
    stop_workers(request, workers);
    progress_clear();

    struct tally sum;
    add_up(workers, request->jobs, &sum);
    double per_second = (double)sum.crashes * SECOND / (double)(clock_now() - start);
    enum exit_code code = failed ? report_failure(request, failed, &sum) : report_status(status);
    if (code == EXIT_OK)
        (request->json ? print_json : print_table)(request, &sum, per_second);
    munmap(workers, size_bytes);
    return code;
}
