/* The runner must notice every kind of failure, or no other test means anything. */
#include "support/test.h"
#include "support/threads.h"

#include <CUnit/CUnit.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

static void passing(void)
{
    CHECK_EQUAL(2, strlen("ok"));
}

static void failing(void)
{
    CHECK_STATUS(SH_BUSY, SH_OK);
}

static void crashing(void)
{
    child_die();
}

static void failing_in_cunit(void)
{
    CU_FAIL_FATAL("on purpose");
}

static void *failing_thread(void *unused)
{
    failing();
    return unused;
}

static void failing_in_a_thread(void)
{
    join_thread(start_thread(failing_thread, NULL));
}

static void failing_child(void *unused)
{
    (void)unused;
    failing();
}

static void failing_in_an_ignored_child(void)
{
    child_wait(child_start(failing_child, NULL));
}

static void run_specimen(void *name)
{
    CHECK(freopen("/dev/null", "w", stdout) && freopen("/dev/null", "w", stderr));
    execl("/proc/self/exe", "support_test", "--specimens", name, (char *)NULL);
    FAIL_TEST("cannot run this program again");
}

static int exit_status_of(char *specimen)
{
    return child_wait(child_start(run_specimen, specimen));
}

static void exit_status_tells_every_kind_of_failure(void)
{
    CHECK_EQUAL(0, exit_status_of("passing"));
    CHECK_EQUAL(1, exit_status_of("failing"));
    CHECK_EQUAL(1, exit_status_of("crashing"));
    CHECK_EQUAL(1, exit_status_of("failing_in_cunit"));
    CHECK_EQUAL(1, exit_status_of("failing_in_a_thread"));
    CHECK_EQUAL(1, exit_status_of("failing_in_an_ignored_child"));
    CHECK_EQUAL(2, exit_status_of("misspelt"));
}

static void streams_repeat_and_differ(void)
{
    struct prng first = prng_start(1);
    struct prng again = prng_start(1);
    struct prng other = prng_start(2);
    uint64_t value = prng_next(&first);
    CHECK(value == prng_next(&again));
    CHECK(value != prng_next(&other));
}

int main(int argc, char **argv)
{
    static const struct test specimens[] = {
        TEST(passing),
        TEST(failing),
        TEST(crashing),
        TEST(failing_in_cunit),
        TEST(failing_in_a_thread),
        TEST(failing_in_an_ignored_child),
    };
    static const struct test tests[] = {
        TEST(exit_status_tells_every_kind_of_failure),
        TEST(streams_repeat_and_differ),
    };
    if (argc > 1 && strcmp(argv[1], "--specimens") == 0)
        return RUN_TESTS(argc - 1, argv + 1, specimens);
    return RUN_TESTS(argc, argv, tests);
}
