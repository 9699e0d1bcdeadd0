/* Both forms of "stableheap crashtest", as a user runs them. */
#include "support/program.h"
#include "support/test.h"

#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#define CRASHTEST(...) COMMAND("stableheap", "crashtest", __VA_ARGS__)
#define BANK "\"$BUILD\"/examples/bank/bank"

static const char run_bank[] = "--run=" BANK " run --threads=3 --transfers=15 \"$HEAP\"";
static const char verify_bank[] = "--verify=" BANK " audit --receipts=/dev/stdin \"$HEAP\"";

/* The shell commands find the programs and the heap through the environment. */
static const char *set_up(void)
{
    const char *heap = scratch_path("a heap");
    CHECK(setenv("BUILD", program_build_dir(), 1) == 0 && setenv("HEAP", heap, 1) == 0);
    CHECK(setenv("TMPDIR", scratch_dir(), 1) == 0);
    return heap;
}

static const char *audit(int expected_status, const char *heap)
{
    return program_run(expected_status, COMMAND("examples/bank/bank", "audit", heap));
}

static void found_bank(const char *heap)
{
    program_run(0, COMMAND("examples/bank/bank", "run", "--threads=1", "--transfers=1", heap));
}

static char *without_rate(const char *seed)
{
    char *text = strdup(program_run(0, CRASHTEST(seed, "--crashes=100", "--json")));
    char *rate = text ? strstr(text, "\"crashes_per_second\"") : NULL;
    char *phases = rate ? strstr(rate, "\"phases\"") : NULL;
    CHECK(phases);
    memmove(rate, phases, strlen(phases) + 1);
    return text;
}

static void the_same_seed_gives_the_same_run(void)
{
    char *first = without_rate("--seed=5"), *again = without_rate("--seed=5");
    char *other = without_rate("--seed=6");
    CHECK_STRING(first, again);
    CHECK_EQUAL(100, number_after("\"crashes\":", first));
    CHECK(number_after("\"calls\":", first) != number_after("\"calls\":", other));
    free(first);
    free(again);
    free(other);
}

static void workers_share_the_crashes(void)
{
    const char *text = program_run(0, CRASHTEST("--jobs=3", "--crashes=50"));
    CHECK_CONTAINS(" 50 crashes\n", text);
    CHECK_CONTAINS("freeing from-space", text);
}

static void workloads_archive_and_restore(void)
{
    const char *text = program_run(0, CRASHTEST("--seed=2", "--crashes=300", "--json"));
    static const char *const counts[] = {
        "\"archiving\":", "\"restore\":", "\"restores\":", "\"unfinished\":"};
    for (size_t i = 0; i < sizeof counts / sizeof *counts; i++)
        CHECK(number_after(counts[i], text) > 0);
}

static void the_bank_passes_and_keeps_its_heap(void)
{
    const char *heap = set_up();
    const char *text = program_run(0, CRASHTEST(run_bank, verify_bank, "--crashes=25", heap));
    CHECK(number_after("passed after each of ", text) >= 5);
    CHECK_CONTAINS(" 45 transfers", audit(0, heap));
}

static void a_transfer_in_two_transactions_is_caught(void)
{
    const char *heap = set_up();
    found_bank(heap);
    program_run(0, COMMAND("tests/crashtest/split_bank", heap));
    audit(0, heap);
    const char *text = program_run(
        1, CRASHTEST("--run=\"$BUILD\"/tests/crashtest/split_bank \"$HEAP\"", verify_bank, heap));
    CHECK_CONTAINS("after a power cut before call", text);
    CHECK_CONTAINS("but the journals give", text);
    CHECK_CONTAINS("but the journals give", audit(1, heap));
}

static void a_receipt_printed_too_early_is_caught(void)
{
    const char *heap = set_up();
    found_bank(heap);
    const char *run = "--run=echo promised; " BANK " run --threads=1 --transfers=1 \"$HEAP\"";
    const char *verify =
        "--verify=! grep -q promised || " BANK " audit \"$HEAP\" | grep ' 2 transfers'";
    const char *text = program_run(1, CRASHTEST(run, verify, "--crashes=10", heap));
    CHECK_CONTAINS("after a power cut before call", text);
}

static void a_restore_that_is_cut_short_keeps_its_mark(void)
{
    const char *heap = set_up();
    const char *bank = scratch_path("bank"), *backup = scratch_path("backup");
    found_bank(bank);
    program_run(0, COMMAND("stableheap", "backup", bank, backup));
    CHECK(setenv("BACKUP", backup, 1) == 0);
    const char *run = "--run=\"$BUILD\"/stableheap restore \"$BACKUP\" \"$HEAP\"";
    const char *verify = "--verify=test -e \"$HEAP\"/UNFINISHED-COPY || " BANK " audit \"$HEAP\"";
    const char *text = program_run(0, CRASHTEST(run, verify, "--crashes=8", heap));
    CHECK(number_after("passed after each of ", text) >= 4);
    CHECK_CONTAINS(" 1 transfers", audit(0, heap));
}

static void a_program_that_fails_or_writes_nothing_does_not_pass(void)
{
    const char *heap = set_up();
    found_bank(heap);
    CHECK_CONTAINS("status 3", program_run(1, CRASHTEST("--run=exit 3", verify_bank, heap)));
    CHECK_CONTAINS("wrote nothing", program_run(1, CRASHTEST("--run=true", verify_bank, heap)));
    CHECK_CONTAINS(" 1 transfers", audit(0, heap));
}

static void wrong_usage_is_refused(void)
{
    CHECK_CONTAINS("go together", program_run(2, CRASHTEST("--run=true")));
    CHECK_CONTAINS("go together", program_run(2, CRASHTEST(scratch_path("heap"))));
    CHECK_CONTAINS("at least 1", program_run(2, CRASHTEST("--crashes=0")));
    CHECK_CONTAINS("from 1 to", program_run(2, CRASHTEST("--jobs=0")));
    CHECK_CONTAINS("heap options", program_run(2, CRASHTEST("--cache-size=3M")));
}

int main(int argc, char **argv)
{
    static const struct test tests[] = {
        TEST(the_same_seed_gives_the_same_run),
        TEST(workers_share_the_crashes),
        TEST(workloads_archive_and_restore),
        TEST(the_bank_passes_and_keeps_its_heap),
        TEST(a_transfer_in_two_transactions_is_caught),
        TEST(a_receipt_printed_too_early_is_caught),
        TEST(a_restore_that_is_cut_short_keeps_its_mark),
        TEST(a_program_that_fails_or_writes_nothing_does_not_pass),
        TEST(wrong_usage_is_refused),
    };
    return RUN_TESTS(argc, argv, tests);
}
