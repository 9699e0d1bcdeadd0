/* Runs a table of tests as a CUnit suite, each in a forked process.
 *
 * The lines "PASS: name" and "FAIL: name" are what scripts/check counts.
 */
#include "support/test.h"

#include "base/status.h"

#include <CUnit/Basic.h>
#include <errno.h>
#include <inttypes.h>
#include <setjmp.h>
#include <signal.h>
#include <stdarg.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/wait.h>
#include <unistd.h>

enum { DEFAULT_TIMEOUT_S = 600, EXIT_USAGE = 2 };

/* CUnit passes a test no argument, so run_current finds its entry here. */
static const struct test *table;
static size_t table_count;

/* Shared with every process that a test forks. */
static atomic_bool *check_failed;

void test_fail(const char *file, int line, const char *format, ...)
{
    char text[4096];
    va_list args;
    va_start(args, format);
    vsnprintf(text, sizeof text, format, args);
    va_end(args);
    fprintf(stderr, "%s:%d: %s\n", file, line, text);
    if (check_failed)
        atomic_store(check_failed, true);
    _exit(EXIT_FAILURE);
}

static const char *status_name(sh_status status)
{
    static const char *const names[] = {
        "SH_OK",       "SH_NOT_FOUND", "SH_DEADLOCK",      "SH_TIMEOUT",
        "SH_BUSY",     "SH_INVALID",   "SH_TYPE_MISMATCH", "SH_NO_MEMORY",
        "SH_NO_SPACE", "SH_IO",        "SH_CORRUPT",       "SH_VERSION",
    };
    return (size_t)status < sizeof names / sizeof *names ? names[status] : "an unknown status";
}

void test_fail_status(const char *file, int line, const char *what, sh_status expected,
                      sh_status actual)
{
    test_fail(file, line, "%s gave %s, expected %s; last error: %s", what, status_name(actual),
              status_name(expected), status_message());
}

void check_string(const char *file, int line, const char *what, const char *expected,
                  const char *actual)
{
    if (!actual || strcmp(expected, actual) != 0)
        test_fail(file, line, "%s is \"%s\", expected \"%s\"", what, actual ? actual : "(null)",
                  expected);
}

void check_contains(const char *file, int line, const char *what, const char *part,
                    const char *text)
{
    if (!text || !strstr(text, part))
        test_fail(file, line, "%s lacks \"%s\": %s", what, part, text ? text : "(null)");
}

void check_message(const char *file, int line, const char *part)
{
    check_contains(file, line, "the last error", part, status_message());
}

uint64_t test_setting(const char *variable, uint64_t fallback)
{
    const char *text = getenv(variable);
    if (!text || !*text)
        return fallback;
    char *end;
    errno = 0;
    uint64_t value = strtoull(text, &end, 10);
    if (errno != 0 || *end || *text == '-')
        FAIL_TEST("%s=%s is not a whole number", variable, text);
    return value;
}

static const struct test *find_test(const char *name)
{
    for (size_t i = 0; i < table_count; i++)
        if (strcmp(table[i].name, name) == 0)
            return &table[i];
    return NULL;
}

/* CUnit's own assertions work too: a fatal one must land here, not in the forked runner. */
static void run_forked(void *test)
{
    static jmp_buf fatal;
    alarm((unsigned)test_setting("STABLEHEAP_TEST_TIMEOUT", DEFAULT_TIMEOUT_S));
    const unsigned failures_before = CU_get_number_of_failures();
    CU_get_current_test()->pJumpBuf = &fatal;
    if (setjmp(fatal) == 0)
        ((const struct test *)test)->run();
    if (CU_get_number_of_failures() != failures_before) {
        CU_pFailureRecord last = CU_get_failure_list();
        while (last->pNext)
            last = last->pNext;
        test_fail(last->strFileName, (int)last->uiLineNumber, "%s", last->strCondition);
    }
    exit(EXIT_SUCCESS); /* not _exit: the leak checker runs at exit */
}

static void run_current(void)
{
    const char *name = CU_get_current_test()->pName;
    atomic_store(check_failed, false);
    scratch_begin();
    int status = child_wait(child_start(run_forked, (void *)find_test(name)));
    scratch_end();

    if (status == CHILD_SIGNALLED + SIGALRM)
        printf("%s: timed out\n", name);
    else if (status > CHILD_SIGNALLED)
        printf("%s: %s\n", name, strsignal(status - CHILD_SIGNALLED));
    bool passed = status == 0 && !atomic_load(check_failed);
    printf("%s: %s\n", passed ? "PASS" : "FAIL", name);
    CU_assertImplementation(passed, __LINE__, name, __FILE__, "", CU_FALSE);
}

static bool add_tests(CU_pSuite suite, int name_count, char **names)
{
    for (size_t i = 0; name_count == 0 && i < table_count; i++)
        CHECK(CU_add_test(suite, table[i].name, run_current));
    for (int i = 0; i < name_count; i++) {
        if (!find_test(names[i])) {
            fprintf(stderr, "no test is named %s; --list prints the names\n", names[i]);
            return false;
        }
        CHECK(CU_add_test(suite, names[i], run_current));
    }
    return true;
}

static int run_suite(void)
{
    check_failed =
        mmap(NULL, sizeof *check_failed, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);
    CHECK(check_failed != MAP_FAILED);
    printf("STABLEHEAP_TEST_SEED=%" PRIu64 "\n", test_seed());
    CU_basic_set_mode(CU_BRM_SILENT);
    CHECK(CU_basic_run_tests() == CUE_SUCCESS);
    printf("\n");
    return CU_get_number_of_tests_failed() == 0 ? EXIT_SUCCESS : EXIT_FAILURE;
}

int test_main(int argc, char **argv, const struct test *tests, size_t count)
{
    setvbuf(stdout, NULL, _IONBF, 0);
    table = tests;
    table_count = count;
    if (argc == 2 && strcmp(argv[1], "--list") == 0) {
        for (size_t i = 0; i < count; i++)
            puts(tests[i].name);
        return EXIT_SUCCESS;
    }
    CHECK(CU_initialize_registry() == CUE_SUCCESS);
    CU_pSuite suite = CU_add_suite(argv[0], NULL, NULL);
    CHECK(suite);
    int status = add_tests(suite, argc - 1, argv + 1) ? run_suite() : EXIT_USAGE;
    CU_cleanup_registry();
    return status;
}
