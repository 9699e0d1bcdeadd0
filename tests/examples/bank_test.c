/* Kills the bank example at random moments. STABLEHEAP_TEST_KILLS sets how often, on each back end.
 *
 * Every audit is given the receipts of all runs so far, so a later recovery cannot quietly lose
 * what an earlier one kept.
 */
#include "../examples/bank/bank.h"
#include "support/program.h"
#include "support/test.h"

#include <fcntl.h>
#include <inttypes.h>
#include <poll.h>
#include <string.h>
#include <sys/stat.h>
#include <time.h>
#include <unistd.h>

#define BANK "examples/bank/bank"

enum { DEFAULT_KILLS = 6, RUN_MAX_US = 100000, POLL_US = 500, LINE_BYTES = 4096 };

struct trial {
    const char *heap;
    const char *backend_flag;
    char receipts_flag[LINE_BYTES];
    int receipts_fd;
    struct prng prng;
    uint64_t open_us; /* how long the last open took: the window for a kill in recovery */
    unsigned misses;  /* of that window, in a row; each halves it */
};

struct run {
    pid_t pid;
    FILE *progress;
};

static uint64_t now_us(void)
{
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return (uint64_t)now.tv_sec * 1000000 + (uint64_t)now.tv_nsec / 1000;
}

static struct trial trial_start(const char *backend_flag)
{
    const char *receipts = scratch_path("receipts");
    struct trial trial = {
        .heap = scratch_path("heap"),
        .backend_flag = backend_flag,
        .receipts_fd = open(receipts, O_RDWR | O_CREAT | O_APPEND | O_CLOEXEC, 0600),
        .prng = prng_start(0),
    };
    CHECK(trial.receipts_fd >= 0);
    snprintf(trial.receipts_flag, sizeof trial.receipts_flag, "--receipts=%s", receipts);
    return trial;
}

static off_t receipts_bytes(const struct trial *trial)
{
    struct stat info;
    CHECK(fstat(trial->receipts_fd, &info) == 0);
    return info.st_size;
}

/* A kill can cut a write short, and the next run must not continue that line. */
static void drop_unfinished_receipt(const struct trial *trial)
{
    off_t end = receipts_bytes(trial);
    for (char last; end > 0; end--) {
        CHECK(pread(trial->receipts_fd, &last, 1, end - 1) == 1);
        if (last == '\n')
            break;
    }
    CHECK(ftruncate(trial->receipts_fd, end) == 0);
}

static void await_line(const struct run *run, const char *start)
{
    char line[LINE_BYTES] = "";
    CHECK(fgets(line, sizeof line, run->progress));
    CHECK_CONTAINS(start, line);
}

/* Few accounts make deadlocks common, and small settings put checkpoints and collections into
 * even a short run. */
static struct run run_start(const struct trial *trial)
{
    int ends[2];
    CHECK(pipe2(ends, O_CLOEXEC) == 0);
    struct run run = {
        program_start(COMMAND(BANK, "run", "--threads=8", "--transfers=0", "--accounts=20",
                              "--checkpoint-bytes=256K", "--gc-trigger=256K", trial->backend_flag,
                              trial->heap),
                      trial->receipts_fd, ends[1]),
        fdopen(ends[0], "r"),
    };
    close(ends[1]);
    CHECK(run.progress);
    await_line(&run, "opening the heap");
    return run;
}

/* Returns whether the run had anything more to say: at most that it had opened the heap. */
static bool run_kill(const struct trial *trial, const struct run *run)
{
    child_kill(run->pid);
    char rest[LINE_BYTES] = "";
    size_t length = fread(rest, 1, sizeof rest - 1, run->progress);
    if (length > 0 && (strncmp(rest, "open: ", 6) != 0 || strcspn(rest, "\n") + 1 < length))
        FAIL_TEST("the bank said: %s", rest);
    fclose(run->progress);
    drop_unfinished_receipt(trial);
    return length > 0;
}

static void kill_during_transfers(struct trial *trial)
{
    const off_t bytes_before = receipts_bytes(trial);
    struct run run = run_start(trial);
    const uint64_t start_us = now_us();
    await_line(&run, "open: ");
    trial->open_us = now_us() - start_us;

    struct pollfd complaint = {.fd = fileno(run.progress), .events = POLLIN};
    while (receipts_bytes(trial) == bytes_before && poll(&complaint, 1, 0) == 0)
        test_sleep_us(POLL_US);
    test_sleep_us(prng_below(&trial->prng, RUN_MAX_US));
    run_kill(trial, &run);
}

/* Returns whether the kill came before sh_open had returned. */
static bool kill_during_recovery(struct trial *trial)
{
    struct run run = run_start(trial);
    test_sleep_us(prng_below(&trial->prng, (trial->open_us >> trial->misses % 16) + 1));
    const bool missed = run_kill(trial, &run);
    trial->misses = missed ? trial->misses + 1 : 0;
    return !missed;
}

static const char *audit(const struct trial *trial, int expected_status, const char *mode_flag)
{
    return program_run(expected_status, COMMAND(BANK, "audit", mode_flag, trial->receipts_flag,
                                                trial->backend_flag, trial->heap));
}

static void survive_kills(const char *backend_flag)
{
    const uint64_t wanted = test_setting("STABLEHEAP_TEST_KILLS", DEFAULT_KILLS);
    struct trial trial = trial_start(backend_flag);
    uint64_t kills = 0;
    uint64_t kills_in_recovery = 0;
    for (; kills < wanted || kills_in_recovery == 0; kills++) {
        CHECK(kills < wanted + 300);
        if (kills % 3 == 2)
            kills_in_recovery += kill_during_recovery(&trial);
        else
            kill_during_transfers(&trial);
        /* A read-only audit leaves the recovery to the next run. */
        audit(&trial, 0, kills % 6 == 3 ? "--read-only=off" : "--read-only=on");
    }
    const uint64_t receipts = number_after("transfers, ", audit(&trial, 0, "--read-only=off"));
    CHECK(receipts > 0);
    printf("%" PRIu64 " kills, %" PRIu64 " of them in recovery; %" PRIu64 " receipts found\n",
           kills, kills_in_recovery, receipts);
}

static void kills_lose_no_transfer_with_the_file_log(void)
{
    survive_kills("--log-backend=file");
}

#ifdef HAVE_PMEMLOG
static void kills_lose_no_transfer_with_pmemlog(void)
{
    survive_kills("--log-backend=pmemlog");
}
#endif

static struct trial finished_trial(void)
{
    struct trial trial = trial_start("--log-backend=file");
    CHECK_EQUAL(0, child_wait(program_start(
                       COMMAND(BANK, "run", "--threads=4", "--transfers=10", trial.heap),
                       trial.receipts_fd, STDERR_FILENO)));
    CHECK_CONTAINS("100 accounts, 40 transfers, 40 receipts", audit(&trial, 0, "--read-only=on"));
    return trial;
}

static void the_audit_notices_a_lost_or_changed_transfer(void)
{
    struct trial trial = finished_trial();
    static const char *const forgeries[] = {"teller 0 transfer 11: 5 cents from 1 to 2\n",
                                            "teller 0 transfer 10: 5 cents from 1 to 1\n"};
    const off_t honest_bytes = receipts_bytes(&trial);
    for (size_t i = 0; i < sizeof forgeries / sizeof *forgeries; i++) {
        CHECK(ftruncate(trial.receipts_fd, honest_bytes) == 0);
        CHECK(dprintf(trial.receipts_fd, "%s", forgeries[i]) > 0);
        CHECK_CONTAINS("receipt 41 is not in the journals", audit(&trial, 1, "--read-only=on"));
    }
}

static sh_status embezzle(sh_txn *txn, void *unused)
{
    (void)unused;
    sh_ref ref;
    CHECK_OK(sh_root_get(txn, SH_STABLE, BANK_ROOT, &ref));
    const struct bank *bank = sh_read(txn, &bank_type, ref);
    CHECK(bank);
    CHECK_OK(sh_load(txn, &sh_ref_type, bank->accounts, 7, 1, &ref));
    struct account *account = sh_write(txn, &account_type, ref);
    CHECK(account);
    account->balance_cents++;
    return SH_OK;
}

static void the_audit_notices_half_a_transfer(void)
{
    struct trial trial = finished_trial();
    sh_heap *heap;
    CHECK_OK(sh_open(trial.heap, NULL, &heap));
    CHECK_OK(sh_transact(heap, 0, embezzle, NULL));
    CHECK_OK(sh_close(heap));
    CHECK_CONTAINS("account 7 holds", audit(&trial, 1, "--read-only=on"));
}

int main(int argc, char **argv)
{
    static const struct test tests[] = {
        TEST(the_audit_notices_a_lost_or_changed_transfer),
        TEST(the_audit_notices_half_a_transfer),
        TEST(kills_lose_no_transfer_with_the_file_log),
#ifdef HAVE_PMEMLOG
        TEST(kills_lose_no_transfer_with_pmemlog),
#endif
    };
    return RUN_TESTS(argc, argv, tests);
}
