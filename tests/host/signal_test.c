/* A heap beside the program's own faults, signals, system calls and debugging tools. */
#include "base/bits.h"
#include "base/options.h"
#include "host/cargo.h"
#include "host/usage.h"

#include <errno.h>
#include <limits.h>
#include <pthread.h>
#include <setjmp.h>
#include <signal.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <sys/resource.h>
#include <time.h>
#include <unistd.h>

#define SMALL_CACHE "cache-size=1M,gc=manual"
#define WORKLOAD_FLAG "--workload"

enum { CRATE_BYTES = 20000, CRATES = 150, NO_SUCH_TOOL = 127 };

static bool uses_traps(void)
{
    struct options options;
    CHECK_OK(options_read(&options, NULL));
    return options.barrier == BARRIER_MPROTECT;
}

static sh_heap *open_loaded(const char *dir, struct cargo *cargo)
{
    *cargo = (struct cargo){"cargo", CRATE_BYTES, 0};
    sh_heap *heap = open_heap_in(dir, SMALL_CACHE);
    cargo_add_many(heap, cargo, CRATES);
    return heap;
}

/* Reads through a pointer whose page has since left the cache: a trap outside any call. */
static void read_an_evicted_page(sh_heap *heap)
{
    sh_txn *txn = begin_txn(heap, SH_READ_ONLY);
    const struct pair *pair = sh_read(txn, &pair_type, get_root(txn, SH_STABLE, "cargo"));
    CHECK(pair);
    const volatile int64_t *first = &pair->value;
    int64_t number = *first;
    for (; pair; pair = sh_read(txn, &pair_type, pair->right))
        CHECK(sh_read(txn, &sh_byte_type, pair->left));

    uint64_t traps = counter_of(heap, "gc.traps");
    *(volatile int *)&errno = EDOM;
    int64_t again = *first;
    CHECK_EQUAL(EDOM, *(volatile int *)&errno);
    CHECK_EQUAL(number, again);
    CHECK(counter_of(heap, "gc.traps") > traps || !uses_traps());
    CHECK_OK(sh_commit(txn));
}

/* Takes traps of both kinds. */
static void run_workload(const char *dir)
{
    struct cargo cargo;
    sh_heap *heap = open_loaded(dir, &cargo);
    read_an_evicted_page(heap);
    CHECK_OK(sh_collect_start(heap));
    CHECK_OK(cargo_check(heap, &cargo));
    CHECK_OK(sh_collect(heap));
    close_heap(heap);
}

/* ---- Faults ---- */

static sigjmp_buf recovered;
static void *volatile fault_address;
static volatile sig_atomic_t fault_count;

static void on_fault(int number, siginfo_t *info, void *context)
{
    (void)number;
    (void)context;
    fault_address = info->si_addr;
    fault_count++;
    siglongjmp(recovered, 1);
}

static void handle_faults(void)
{
    struct sigaction action = {.sa_sigaction = on_fault, .sa_flags = SA_SIGINFO};
    CHECK(sigaction(SIGSEGV, &action, NULL) == 0);
}

__attribute__((no_sanitize("address", "thread", "undefined"), noinline)) static void
store_at(const void *address)
{
    *(volatile char *)address = 1; /* NOLINT(clang-analyzer-core.NullDereference) */
}

static void check_store_is_the_programs_fault(const void *address)
{
    int before = fault_count;
    if (sigsetjmp(recovered, 1) == 0)
        store_at(address);
    CHECK_EQUAL(before + 1, fault_count);
    CHECK(fault_address == address);
}

static void programs_handler_gets_its_own_faults_and_only_those(void)
{
    struct cargo cargo;
    void *page = mmap(NULL, 1, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    handle_faults();
    if (sigsetjmp(recovered, 1) != 0)
        FAIL_TEST("the program's handler got one of the heap's traps");
    sh_heap *heap = open_loaded(test_heap_dir(), &cargo);
    read_an_evicted_page(heap);
    CHECK_OK(sh_collect_start(heap));
    CHECK_OK(cargo_check(heap, &cargo));
    check_store_is_the_programs_fault(page);
    close_heap(heap);
    check_store_is_the_programs_fault(page);
}

static void store_through_a_read_pointer_faults_and_damages_nothing(void)
{
    handle_faults();
    sh_heap *heap = open_heap("gc=manual");
    for (sh_area area = SH_STABLE; area <= SH_VOLATILE; area++) {
        commit_list(heap, area, "list", 70, 3);
        sh_txn *txn = begin_txn(heap, 0);
        check_store_is_the_programs_fault(read_node(txn, get_root(txn, area, "list")));
        CHECK_OK(sh_commit(txn));
        check_root_list(heap, area, "list", 70, 3);
    }
    heap = reopen_heap(heap, NULL);
    check_root_list(heap, SH_STABLE, "list", 70, 3);
    close_heap(heap);
}

static void dereference_null(void *arg)
{
    (void)arg;
    CHECK(setrlimit(RLIMIT_CORE, &(struct rlimit){0, 0}) == 0);
    CHECK(signal(SIGSEGV, SIG_DFL) != SIG_ERR); /* a sanitizer has a handler */
    commit_list(open_heap(NULL), SH_STABLE, "list", 0, 3);
    store_at(fault_address);
}

static void null_dereference_still_kills(void)
{
    CHECK_EQUAL(CHILD_SIGNALLED + SIGSEGV, child_wait(child_start(dereference_null, NULL)));
    sh_heap *heap = open_heap(NULL);
    check_root_list(heap, SH_STABLE, "list", 0, 3);
    close_heap(heap);
}

/* ---- Signals ---- */

static void block_every_signal(void)
{
    sigset_t all;
    sigfillset(&all);
    sigdelset(&all, SIGALRM); /* the runner's, for a test that hangs */
    CHECK(pthread_sigmask(SIG_SETMASK, &all, NULL) == 0);
}

static void thread_that_blocks_every_signal_works(void)
{
    block_every_signal();
    run_workload(test_heap_dir());
}

static void signals_may_be_blocked_between_transactions(void)
{
    struct cargo cargo;
    close_heap(open_loaded(test_heap_dir(), &cargo));
    sh_heap *heap = open_heap(SMALL_CACHE); /* which has evicted nothing yet */
    block_every_signal();
    read_an_evicted_page(heap);
    close_heap(heap);
}

static volatile sig_atomic_t tick_count;

static void on_tick(int number)
{
    (void)number;
    tick_count++;
}

static void timer_that_interrupts_every_call_does_no_harm(void)
{
    struct sigaction action = {.sa_handler = on_tick}; /* no SA_RESTART */
    struct sigevent event = {.sigev_notify = SIGEV_SIGNAL, .sigev_signo = SIGUSR1};
    struct timespec period = {.tv_nsec = 200000};
    timer_t timer;
    CHECK(sigaction(SIGUSR1, &action, NULL) == 0);
    CHECK(timer_create(CLOCK_MONOTONIC, &event, &timer) == 0);
    CHECK(timer_settime(timer, 0, &(struct itimerspec){period, period}, NULL) == 0);
    run_workload(test_heap_dir());
    CHECK(timer_delete(timer) == 0);
    CHECK(tick_count > 10);
}

/* The heap is opened while the signal is not blocked, so its threads inherit no such mask. */
static void librarys_threads_take_none_of_the_programs_signals(void)
{
    struct cargo cargo = {"cargo", 100, 0};
    sigset_t term;
    sh_heap *heap = open_heap(NULL);
    CHECK(usage_status(getpid(), "Threads:") > 1);
    sigemptyset(&term);
    sigaddset(&term, SIGTERM);
    CHECK(pthread_sigmask(SIG_BLOCK, &term, NULL) == 0);
    cargo_add_many(heap, &cargo, 10);
    CHECK(kill(getpid(), SIGTERM) == 0);
    close_heap(heap);
    CHECK_EQUAL(SIGTERM, sigtimedwait(&term, NULL, &(struct timespec){0, 0}));
}

/* ---- System calls ---- */

static void last_16_read_pointers_go_to_write_in_a_collection(void)
{
    enum { POINTERS = 16 };
    static uint8_t expected[CRATE_BYTES], written[CRATE_BYTES];
    struct cargo cargo, filler = {"filler", CRATE_BYTES, 0};
    sh_ref crates[POINTERS];
    const void *pointers[POINTERS];
    int fd = memfd_create("written", MFD_CLOEXEC);
    sh_heap *heap = open_loaded(test_heap_dir(), &cargo);
    CHECK_OK(sh_collect_start(heap));

    sh_txn *txn = begin_txn(heap, SH_READ_ONLY);
    sh_ref next = get_root(txn, SH_STABLE, "cargo");
    for (size_t i = 0; i < POINTERS; i++) {
        const struct pair *pair = sh_read(txn, &pair_type, next);
        CHECK(pair);
        crates[i] = pair->left;
        next = pair->right;
    }
    for (size_t i = 0; i < POINTERS; i++)
        pointers[i] = sh_read(txn, &sh_byte_type, crates[i]);
    cargo_add_many(heap, &filler, CRATES); /* turns the cache over */
    CHECK_EQUAL(1, counter_of(heap, "gc.active"));

    for (size_t i = 0; i < POINTERS; i++) {
        CHECK_EQUAL(CRATE_BYTES, pwrite(fd, pointers[i], CRATE_BYTES, 0));
        CHECK_EQUAL(CRATE_BYTES, pread(fd, written, CRATE_BYTES, 0));
        prng_fill(&(struct prng){CRATES - 1 - i}, expected, CRATE_BYTES);
        CHECK(memcmp(expected, written, CRATE_BYTES) == 0);
    }
    CHECK_OK(sh_commit(txn));
    close(fd);
    close_heap(heap);
}

/* ---- Tools. Under a sanitizer the tests above are the test. ---- */

static void execute(void *command)
{
    execvp(*(char **)command, command);
    _exit(NO_SUCH_TOOL);
}

static void run_workload_under(const char *const *tool, size_t words)
{
#if defined(__SANITIZE_ADDRESS__) || defined(__SANITIZE_THREAD__)
    words = 0;
#endif
    char self[PATH_MAX];
    const char *command[16] = {0};
    CHECK(realpath("/proc/self/exe", self));
    memcpy(command, tool, words * sizeof *tool);
    command[words] = self;
    command[words + 1] = WORKLOAD_FLAG;
    command[words + 2] = test_heap_dir();
    int status = child_wait(child_start(execute, (void *)command));
    if (status == NO_SUCH_TOOL)
        printf("skipped: %s is not installed\n", tool[0]);
    else
        CHECK_EQUAL(0, status);
}

static void gdb_works_once_told_to_pass_sigsegv(void)
{
    static const char *const gdb[] = {"gdb",           "-nx",
                                      "-batch-silent", "-return-child-result",
                                      "-ex",           "handle SIGSEGV nostop noprint pass",
                                      "-ex",           "run",
                                      "--args"};
    run_workload_under(gdb, COUNT_OF(gdb));
}

static void valgrind_works_with_the_software_barrier(void)
{
    /* The last flag lets it find musl's malloc, whose library has no soname. */
    static const char *const valgrind[] = {"valgrind", "-q", "--leak-check=full",
                                           "--error-exitcode=1", "--soname-synonyms=somalloc=NONE"};
    CHECK(setenv("STABLEHEAP_OPTIONS", "barrier=software", true) == 0);
    run_workload_under(valgrind, COUNT_OF(valgrind));
}

int main(int argc, char **argv)
{
    static const struct test tests[] = {
        TEST(programs_handler_gets_its_own_faults_and_only_those),
        TEST(store_through_a_read_pointer_faults_and_damages_nothing),
        TEST(null_dereference_still_kills),
        TEST(thread_that_blocks_every_signal_works),
        TEST(signals_may_be_blocked_between_transactions),
        TEST(timer_that_interrupts_every_call_does_no_harm),
        TEST(librarys_threads_take_none_of_the_programs_signals),
        TEST(last_16_read_pointers_go_to_write_in_a_collection),
        TEST(gdb_works_once_told_to_pass_sigsegv),
        TEST(valgrind_works_with_the_software_barrier),
    };
    if (argc == 3 && strcmp(argv[1], WORKLOAD_FLAG) == 0) {
        run_workload(argv[2]);
        return EXIT_SUCCESS;
    }
    return RUN_TESTS(argc, argv, tests);
}
