/* What every test program includes: the runner and the checks.
 *
 *     static void commit_survives_reopen(void) { ... CHECK_OK(sh_commit(txn)); ... }
 *
 *     int main(int argc, char **argv)
 *     {
 *         static const struct test tests[] = {TEST(commit_survives_reopen)};
 *         return RUN_TESTS(argc, argv, tests);
 *     }
 *
 * Arguments name the tests to run, and --list prints the names. Each test has a process of its
 * own, so a failed check can end it from any thread, and a crash spares the tests after it. In gdb,
 * "set follow-fork-mode child".
 */
#ifndef TESTS_SUPPORT_TEST_H
#define TESTS_SUPPORT_TEST_H

#include "support/child.h"
#include "support/prng.h"
#include "support/scratch.h"

#include <stableheap.h>

struct test {
    const char *name;
    void (*run)(void);
};

/* clang-format off */
#define TEST(function) {#function, function}
/* clang-format on */

#define RUN_TESTS(argc, argv, tests) test_main(argc, argv, tests, sizeof(tests) / sizeof *(tests))

/* Returns the program's exit status. A test that takes longer than STABLEHEAP_TEST_TIMEOUT seconds
 * (600 by default, 0 for no limit) is taken to hang. */
int test_main(int argc, char **argv, const struct test *tests, size_t count);

/* The number in an environment variable, or fallback if it is unset. */
uint64_t test_setting(const char *variable, uint64_t fallback);

/* A long sweep on one thread has no race to show, so under ThreadSanitizer it takes one case in so
 * many. Every other build takes them all. */
#ifdef __SANITIZE_THREAD__
enum { TEST_THINNING = 4 };
#else
enum { TEST_THINNING = 1 };
#endif

/* Every check is fatal. One that fails in a forked child fails the test, however the child ends. */
#define FAIL_TEST(...) test_fail(__FILE__, __LINE__, __VA_ARGS__)
#define CHECK(condition) ((condition) ? (void)0 : FAIL_TEST("%s is false", #condition))
#define CHECK_OK(call) check_status(__FILE__, __LINE__, #call, SH_OK, call)
#define CHECK_STATUS(expected, call) check_status(__FILE__, __LINE__, #call, expected, call)
#define CHECK_EQUAL(expected, actual)                                                              \
    check_equal(__FILE__, __LINE__, #actual, (int64_t)(expected), (int64_t)(actual))
#define CHECK_STRING(expected, actual) check_string(__FILE__, __LINE__, #actual, expected, actual)
#define CHECK_CONTAINS(part, text) check_contains(__FILE__, __LINE__, #text, part, text)

/* This thread's last failure, as sh_last_error gives it, contains part. */
#define CHECK_MESSAGE(part) check_message(__FILE__, __LINE__, part)

_Noreturn void test_fail(const char *file, int line, const char *format, ...)
    __attribute__((format(printf, 3, 4)));
_Noreturn void test_fail_status(const char *file, int line, const char *what, sh_status expected,
                                sh_status actual);
void check_string(const char *file, int line, const char *what, const char *expected,
                  const char *actual);
void check_contains(const char *file, int line, const char *what, const char *part,
                    const char *text);
void check_message(const char *file, int line, const char *part);

/* Inline, so that analysers know what holds after a check. */
static inline void check_status(const char *file, int line, const char *what, sh_status expected,
                                sh_status actual)
{
    if (actual != expected)
        test_fail_status(file, line, what, expected, actual);
}

static inline void check_equal(const char *file, int line, const char *what, int64_t expected,
                               int64_t actual)
{
    if (actual != expected)
        test_fail(file, line, "%s is %lld, expected %lld", what, (long long)actual,
                  (long long)expected);
}

#endif
