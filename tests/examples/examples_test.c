/* The small examples, and the command line that all of them share. */
#include "support/program.h"
#include "support/test.h"

#define VISITS "examples/visits"
#define JOBS "examples/jobs"

enum { MIB = 1024 * 1024 };

static void every_example_explains_itself_and_refuses_bad_options(void)
{
    static const char *const programs[] = {VISITS, JOBS, "examples/bank/bank",
                                           "examples/wordnet/wordnet"};
    for (size_t i = 0; i < sizeof programs / sizeof *programs; i++) {
        const char *help = program_run(0, COMMAND(programs[i], "--help"));
        CHECK_CONTAINS("usage:", help);
        CHECK_CONTAINS("--checkpoint-bytes", help);
        CHECK_CONTAINS("cache-size", program_run(2, COMMAND(programs[i], "--cache-size=lots")));
        program_run(2, COMMAND(programs[i], "--misspelt"));
        program_run(2, COMMAND(programs[i]));
    }
}

static void a_bad_flag_is_named_as_plain_text(void)
{
    const char *heap = scratch_path("heap");
    CHECK_CONTAINS("--jobs takes a whole number", program_run(2, COMMAND(JOBS, "--jobs=-1", heap)));
    CHECK_CONTAINS("--jobs takes a whole number", program_run(2, COMMAND(JOBS, "--jobs=0", heap)));
    CHECK_CONTAINS("unknown flag --?[2J", program_run(2, COMMAND(JOBS, "--\033[2J", heap)));
    CHECK_CONTAINS("unknown flag --a??2J", program_run(2, COMMAND(JOBS, "--a\302\2332J", heap)));
}

static void visits_are_remembered(void)
{
    const char *heap = scratch_path("heap");
    CHECK_STRING("visit 1\n", program_run(0, COMMAND(VISITS, heap)));
    CHECK_STRING("visit 2\n", program_run(0, COMMAND(VISITS, "--checkpoint-bytes=1M", heap)));
    CHECK_STRING("visit 3\n", program_run(0, COMMAND(VISITS, heap)));
}

static void only_a_stable_queue_outlives_its_process(void)
{
    const char *heap = scratch_path("heap");
    const char *const *stable = COMMAND(JOBS, "--jobs=30", "--backlog=10", heap);
    const char *const *fleeting = COMMAND(JOBS, "--jobs=30", "--backlog=10", "--volatile", heap);
    CHECK_CONTAINS("\n20 jobs finished", program_run(0, stable));
    CHECK_CONTAINS("\n20 jobs finished", program_run(0, fleeting));
    CHECK_CONTAINS("\n50 jobs finished", program_run(0, stable));
    CHECK_CONTAINS("\n20 jobs finished", program_run(0, fleeting));
}

static void a_churning_queue_stays_small(void)
{
    /* 64 MiB pass through a backlog of 640 KiB. */
    const char *output =
        program_run(0, COMMAND(JOBS, "--jobs=2048", "--payload=32768", "--backlog=20",
                               "--gc-trigger=2M", "--counters", scratch_path("heap")));
    CHECK(number_after("\ngc.flips ", output) > 1);
    CHECK(number_after("\nstable.bytes ", output) < 16 * MIB);
}

int main(int argc, char **argv)
{
    static const struct test tests[] = {
        TEST(every_example_explains_itself_and_refuses_bad_options),
        TEST(a_bad_flag_is_named_as_plain_text),
        TEST(visits_are_remembered),
        TEST(only_a_stable_queue_outlives_its_process),
        TEST(a_churning_queue_stays_small),
    };
    return RUN_TESTS(argc, argv, tests);
}
