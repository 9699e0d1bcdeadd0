/* stableheap crashtest */
#include "cli/commands/crashtest/forms.h"

#include <signal.h>
#include <string.h>

enum { SEEDED_CRASHES = 5000, PROGRAM_CRASHES = 200 };

static sh_status check_no_heap_options(const struct invocation *call)
{
    struct options plain;
    TRY(options_read(&plain, NULL));
    /* NOLINTNEXTLINE(bugprone-suspicious-memory-comparison,cert-exp42-c,cert-flp37-c) */
    if (memcmp(&plain, &call->options, sizeof plain) == 0)
        return SH_OK;
    return FAIL(SH_INVALID, "heap options do not apply: workloads draw their own, and a program "
                            "reads its own and STABLEHEAP_OPTIONS");
}

static sh_status read_request(const struct invocation *call, struct request *request)
{
    *request = (struct request){.seed = 1,
                                .jobs = 1,
                                .run = flag_value(call, "run"),
                                .verify = flag_value(call, "verify"),
                                .dir = call->operands[0],
                                .json = call->json};
    bool has_program = request->run || request->verify || request->dir;
    request->crashes = has_program ? PROGRAM_CRASHES : SEEDED_CRASHES;
    TRY(flag_number(call, "seed", &request->seed));
    TRY(flag_number(call, "crashes", &request->crashes));
    TRY(flag_number(call, "jobs", &request->jobs));
    if (has_program && !(request->run && request->verify && request->dir))
        return FAIL(SH_INVALID, "--run, --verify and DIR go together");
    if (has_program && (!request->run[0] || !request->verify[0]))
        return FAIL(SH_INVALID, "--%s is empty", request->run[0] ? "verify" : "run");
    if (has_program && request->jobs != 1)
        return FAIL(SH_INVALID, "--jobs does not go with --run, whose checks all use DIR");
    if (request->crashes == 0)
        return FAIL(SH_INVALID, "--crashes must be at least 1");
    if (request->jobs == 0 || request->jobs > MAX_JOBS)
        return FAIL(SH_INVALID, "--jobs must be from 1 to %d", MAX_JOBS);
    return check_no_heap_options(call);
}

static enum exit_code run(const struct invocation *call)
{
    struct request request;
    if (read_request(call, &request) != SH_OK)
        return report_usage(call);
    signal(SIGCHLD, SIG_DFL); /* if it is ignored, no child's status can be had */
    return request.run ? crashtest_program(&request) : crashtest_seeded(&request);
}

static const struct flag flags[] = {
    {"seed", "N", "the same seed gives the same run (default 1)"},
    {"crashes", "N", "how many (default 5000, or 200 with --run)"},
    {"jobs", "N", "worker processes for the workloads (default 1)"},
    {"run", "CMD", "shell command that works on the heap in DIR"},
    {"verify", "CMD", "shell command that exits 0 if DIR is right"},
    {NULL, NULL, NULL},
};

const struct command crashtest_command = {
    .name = "crashtest",
    .summary = "cut the power in simulation, and check what is left",
    .operands = "[DIR]",
    .help = "Without DIR, runs random workloads on a disk in memory, crashes them anywhere,\n"
            "and compares each recovered heap with a model. It touches no file.\n"
            "\n"
            "With --run, --verify and DIR, runs your program once and records its writes to\n"
            "the heap in DIR. Then, for each crash, it puts in DIR a state that a power cut\n"
            "could have left, and runs your check, whose standard input is what the program\n"
            "had printed by then. Use a scratch heap: DIR ends as the program left it, or\n"
            "holds the state that failed the check.\n",
    .example = "  stableheap crashtest --seed=7 --crashes=100000\n"
               "  stableheap crashtest --run='bank run --transfers=50 b.heap' \\\n"
               "      --verify='bank audit --receipts=/dev/stdin b.heap' b.heap\n",
    .flags = flags,
    .run = run,
};
