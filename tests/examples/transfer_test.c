/* The two-phase commit example, with each party killed at each step, and at random. */
#include "backup/files.h"
#include "support/heap.h"
#include "support/program.h"

#include <signal.h>
#include <string.h>
#include <unistd.h>

#define TRANSFER "examples/transfer/transfer"

enum { PARTIES = 3, BANKS = 2, OPENING_BALANCE = 1000, AMOUNT = 300 };

static const char *const parties[PARTIES] = {"east", "west", "coordinator"};

struct account {
    int64_t balance;
};

static const sh_field account_fields[] = {SH_FIELD(struct account, balance)};
static const sh_type account_type = SH_TYPE("account", struct account, account_fields);

/* From the bank's own heap, and not from what the example says. */
static int64_t balance_of(const char *dir, unsigned bank)
{
    sh_heap *heap = open_heap_in(text_of("%s/%s", dir, parties[bank]), "read-only=on");
    CHECK_EQUAL(0, counter_of(heap, "txn.prepared"));
    sh_txn *txn = begin_txn(heap, SH_READ_ONLY);
    const struct account *account =
        sh_read(txn, &account_type, get_root(txn, SH_STABLE, "account"));
    int64_t balance = account ? account->balance : OPENING_BALANCE;
    CHECK_OK(sh_commit(txn));
    close_heap(heap);
    return balance;
}

static const char *recover_and_check(const char *dir)
{
    const char *output = program_run(0, COMMAND(TRANSFER, "--transfers=0", dir));
    int64_t east = balance_of(dir, 0), west = balance_of(dir, 1);
    CHECK(east >= 0 && west >= 0);
    CHECK_EQUAL(BANKS * OPENING_BALANCE, east + west);
    return output;
}

static void transfers_move_money_unless_a_bank_lacks_it(void)
{
    const char *dir = scratch_path("banks");
    CHECK_CONTAINS("transfers 2, east 1150, west 850",
                   program_run(0, COMMAND(TRANSFER, "--transfers=4", dir)));
    CHECK_CONTAINS("transfers 2, east 1150, west 850", recover_and_check(dir));
    program_run(2, COMMAND(TRANSFER, "--kill=nobody", dir));
}

static void run_to_death(const char *dir, unsigned party, unsigned step)
{
    const char *output =
        program_run(1, COMMAND(TRANSFER, "--transfers=2", text_of("--kill=%s", parties[party]),
                               text_of("--step=%u", step), dir));
    CHECK_CONTAINS(text_of("%s was killed", parties[party]), output);
}

/* The steps of settling no doubts, of one transfer, and of one that west refuses. */
static unsigned steps_of(unsigned party)
{
    return (party < BANKS ? 1 : BANKS) * (2 + 4 + 4);
}

static void kill_at_each_step(unsigned party)
{
    bool has_committed = false, has_aborted = false;
    int64_t west = OPENING_BALANCE;
    const char *dir = scratch_path("banks");

    for (unsigned step = 1; step <= steps_of(party); step++) {
        if (west + AMOUNT > BANKS * OPENING_BALANCE) {
            scratch_remove(dir);
            west = OPENING_BALANCE;
        }
        run_to_death(dir, party, step);
        const char *output = recover_and_check(dir);
        has_committed |= strstr(output, "is now committed") != NULL;
        has_aborted |= strstr(output, "is now aborted") != NULL;

        /* The decision falls between a party's last step of voting and its next. */
        bool is_decided = step > (party < BANKS ? 4 : 8);
        west += is_decided ? AMOUNT : 0;
        CHECK_EQUAL(west, balance_of(dir, 1));
    }
    CHECK(has_committed && has_aborted);
}

static void east_may_be_killed_at_any_step(void)
{
    kill_at_each_step(0);
}

static void west_may_be_killed_at_any_step(void)
{
    kill_at_each_step(1);
}

static void the_coordinator_may_be_killed_at_any_step(void)
{
    kill_at_each_step(2);
}

static void a_party_may_be_killed_again_while_doubts_are_settled(void)
{
    enum { DECIDED_STEP = 9, SETTLING_STEPS = 4 };
    for (unsigned party = 0; party < PARTIES; party++) {
        const char *dir = scratch_dir();
        run_to_death(dir, 2, DECIDED_STEP);
        for (unsigned step = 1; step <= SETTLING_STEPS; step++)
            run_to_death(dir, party, step);
        recover_and_check(dir);
        CHECK_EQUAL(OPENING_BALANCE + AMOUNT, balance_of(dir, 1));
    }
}

static void kill_at_random(const char *dir, struct prng *prng)
{
    char output[1024] = "";
    int ends[2];
    CHECK(pipe(ends) == 0);
    pid_t starter =
        program_start(COMMAND(TRANSFER, "--transfers=1000000000", dir), ends[1], ends[1]);
    close(ends[1]);

    for (size_t length = 0, lines = 0; lines < PARTIES; lines += output[length++] == '\n')
        CHECK(length + 1 < sizeof output && read(ends[0], output + length, 1) == 1);
    const char *label = text_of("%s is process ", parties[prng_below(prng, PARTIES)]);
    test_sleep_us(prng_below(prng, 100000));
    CHECK(kill((pid_t)number_after(label, output), SIGKILL) == 0);
    CHECK_EQUAL(1, child_wait(starter));
    close(ends[0]);
}

static void any_party_may_be_killed_at_any_moment(void)
{
    struct prng prng = prng_start(0);
    const char *dir = scratch_path("banks");
    for (uint64_t i = test_setting("STABLEHEAP_TEST_KILLS", 6); i > 0; i--) {
        kill_at_random(dir, &prng);
        if (i % 2 == 1)
            recover_and_check(dir);
    }
}

int main(int argc, char **argv)
{
    static const struct test tests[] = {
        TEST(transfers_move_money_unless_a_bank_lacks_it),
        TEST(east_may_be_killed_at_any_step),
        TEST(west_may_be_killed_at_any_step),
        TEST(the_coordinator_may_be_killed_at_any_step),
        TEST(a_party_may_be_killed_again_while_doubts_are_settled),
        TEST(any_party_may_be_killed_at_any_moment),
    };
    return RUN_TESTS(argc, argv, tests);
}
