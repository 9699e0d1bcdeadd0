/* Protection traps, and living beside a program's own SIGSEGV handler. */
#include "base/bits.h"
#include "os/memory.h"
#include "os/thread.h"
#include "os/trap.h"
#include "support/test.h"

#include <errno.h>
#include <setjmp.h>
#include <signal.h>
#include <sys/mman.h>
#include <sys/resource.h>
#include <unistd.h>

#define UNIT (64 * KIB)

enum { UNITS = 64, MARK = 42, HOST_EXIT = 7, KILLED = CHILD_SIGNALLED + SIGSEGV };

static struct mirror mirror;
static _Atomic sh_status answer;
static atomic_int traps, probes, host_calls;
static sigjmp_buf escape;
static struct sigaction displaced;
static sigset_t mask_in_host;

static sh_status open_unit(void *owner, uint64_t offset, bool probing)
{
    volatile uint8_t frame[24 * KIB];
    for (size_t i = 0; i < sizeof frame; i += 256)
        frame[i] = 0;
    traps++;
    probes += probing;
    errno = EIO;
    if (answer != SH_OK)
        return FAIL(answer, "refused at %d", (int)offset);
    return mirror_protect(owner, round_down(offset, UNIT), UNIT, true);
}

static void watch(void)
{
    static const uint8_t unit[UNIT] = {MARK};
    CHECK_OK(mirror_open(&mirror, UNITS * UNIT, false));
    for (uint64_t i = 0; i < UNITS; i++)
        CHECK_OK(mirror_fill(&mirror, i * UNIT, unit, UNIT));
    CHECK_OK(trap_watch(mirror.program, mirror.size_bytes, open_unit, &mirror));
}

static uint8_t read_byte(const void *address)
{
    volatile uint8_t seen = *(const volatile uint8_t *)address;
    return seen;
}

static void *forbidden(void)
{
    void *page = mmap(NULL, UNIT, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    CHECK(page != MAP_FAILED);
    return page;
}

static void set_plain_handler(void (*handler)(int), unsigned flags)
{
    struct sigaction action = {.sa_handler = handler, .sa_flags = (int)flags};
    sigaddset(&action.sa_mask, SIGUSR1);
    CHECK(sigaction(SIGSEGV, &action, NULL) == 0);
}

static void count_and_return(int number)
{
    (void)number;
    pthread_sigmask(SIG_BLOCK, NULL, &mask_in_host);
    host_calls++;
}

static void leave(int number)
{
    (void)number;
    _exit(HOST_EXIT + 10 * host_calls);
}

static void jump_out(int number, siginfo_t *info, void *context)
{
    (void)context;
    siglongjmp(escape, number == SIGSEGV && info->si_code == SEGV_ACCERR ? 1 : 2);
}

static void pass_back(int number, siginfo_t *info, void *context)
{
    host_calls++;
    displaced.sa_sigaction(number, info, context);
}

static void set_handler(void (*handler)(int, siginfo_t *, void *))
{
    struct sigaction action = {.sa_sigaction = handler, .sa_flags = SA_SIGINFO};
    CHECK(sigaction(SIGSEGV, &action, &displaced) == 0);
}

static void run_unhandled(void *body)
{
    setrlimit(RLIMIT_CORE, &(struct rlimit){0, 0});
    set_plain_handler(SIG_DFL, 0); /* a sanitizer has a handler of its own */
    (*(void (**)(void))body)();
}

static int fate_of(void (*body)(void))
{
    return child_wait(child_start(run_unhandled, &body));
}

static void read_traps_once_and_keeps_errno(void)
{
    watch();
    *(volatile int *)&errno = EPERM;
    CHECK_EQUAL(MARK, read_byte(mirror.program + UNIT));
    CHECK_EQUAL(EPERM, *(volatile int *)&errno);
    CHECK_EQUAL(0, read_byte(mirror.program + UNIT + 1));
    CHECK(traps == 1 && probes == 0);
}

static void probe_returns_the_owners_failure(void)
{
    watch();
    sigset_t all;
    sigfillset(&all);
    pthread_sigmask(SIG_BLOCK, &all, NULL);
    answer = SH_CORRUPT;
    CHECK_STATUS(SH_CORRUPT, trap_probe(mirror.program + 5));
    CHECK_MESSAGE("refused at 5");
    answer = SH_OK;
    CHECK_EQUAL(MARK, read_byte(mirror.program + UNIT));
    CHECK_OK(trap_probe(mirror.program));
    CHECK_OK(trap_probe(mirror.program));
    CHECK(traps == 3 && probes == 2);
}

static void probe_works_under_a_later_handler(void)
{
    watch();
    set_plain_handler(leave, 0);
    CHECK_OK(trap_probe(mirror.program));
    CHECK_EQUAL(MARK, read_byte(mirror.program));
    trap_unwatch(mirror.program);
    CHECK(signal(SIGSEGV, SIG_DFL) == leave);
}

static void store_into_range(void)
{
    watch();
    *(volatile uint8_t *)mirror.program = 1;
}

static void read_elsewhere(void)
{
    watch();
    read_byte(forbidden());
}

static void read_between_objects(void)
{
    watch();
    answer = SH_NOT_FOUND;
    read_byte(mirror.program);
}

static void send_signal(void)
{
    watch();
    raise(SIGSEGV);
}

static void other_faults_kill_the_process(void)
{
    CHECK_EQUAL(KILLED, fate_of(store_into_range));
    CHECK_EQUAL(KILLED, fate_of(read_elsewhere));
    CHECK_EQUAL(KILLED, fate_of(read_between_objects));
    CHECK_EQUAL(KILLED, fate_of(send_signal));
}

static void earlier_handler_gets_stores_and_comes_back(void)
{
    set_handler(jump_out);
    watch();
    switch (sigsetjmp(escape, 1)) {
    case 0:
        *(volatile uint8_t *)mirror.program = 1;
        FAIL_TEST("the store went through");
    case 1:
        break;
    default:
        FAIL_TEST("the handler got the wrong arguments");
    }
    CHECK_EQUAL(0, traps);
    trap_unwatch(mirror.program);
    set_handler(pass_back);
    CHECK(displaced.sa_sigaction == jump_out);
}

static void sent_signal_follows_the_earlier_disposition(void)
{
    set_plain_handler(SIG_IGN, 0);
    send_signal();
    trap_unwatch(mirror.program);
    set_plain_handler(count_and_return, 0);
    send_signal();
    CHECK_EQUAL(1, host_calls);
    CHECK(sigismember(&mask_in_host, SIGUSR1) && sigismember(&mask_in_host, SIGSEGV));
    CHECK_EQUAL(MARK, read_byte(mirror.program));
}

static void fault_under_one_shot_handler(void)
{
    set_plain_handler(count_and_return, SA_RESETHAND);
    send_signal();
    CHECK_EQUAL(1, host_calls);
    CHECK_EQUAL(MARK, read_byte(mirror.program));
    raise(SIGSEGV);
}

static void one_shot_handler_runs_once(void)
{
    CHECK_EQUAL(KILLED, fate_of(fault_under_one_shot_handler));
}

static void fault_between_two_installations(void)
{
    set_plain_handler(leave, 0);
    watch();
    set_handler(pass_back);
    trap_unwatch(mirror.program);
    read_elsewhere();
}

static void handler_that_passes_back_makes_no_loop(void)
{
    CHECK_EQUAL(HOST_EXIT + 10, fate_of(fault_between_two_installations));
}

static void read_parents_range(void *arg)
{
    (void)arg;
    void *start = mirror.program + UNIT;
    CHECK(mmap(start, UNIT, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS | MAP_FIXED, -1, 0) == start);
    read_byte(start);
}

static void forked_childs_fault_is_not_ours(void)
{
    set_plain_handler(leave, 0);
    watch();
    CHECK_EQUAL(HOST_EXIT, child_wait(child_start(read_parents_range, NULL)));
}

/* Too small for open_unit, with forbidden memory below it. */
static void use_small_signal_stack(void)
{
    uint8_t *memory = memory_reserve(2 * UNIT);
    CHECK(memory && mprotect(memory, UNIT, PROT_NONE) == 0);
    CHECK(sigaltstack(&(stack_t){.ss_sp = memory + UNIT, .ss_size = 20 * KIB}, NULL) == 0);
}

static void leave_if_on_signal_stack(int number)
{
    stack_t stack;
    if (sigaltstack(NULL, &stack) == 0 && (stack.ss_flags & SS_ONSTACK))
        leave(number);
    _exit(1);
}

static void fault_on_small_signal_stack(void)
{
    use_small_signal_stack();
    set_plain_handler(leave_if_on_signal_stack, SA_ONSTACK);
    watch();
    answer = SH_IO;
    CHECK_STATUS(SH_IO, trap_probe(mirror.program));
    answer = SH_OK;
    CHECK_EQUAL(MARK, read_byte(mirror.program));
    host_calls = 1;
    read_byte(forbidden());
}

static void small_signal_stack_serves_both_handlers(void)
{
    CHECK_EQUAL(HOST_EXIT + 10, fate_of(fault_on_small_signal_stack));
}

static void *read_every_unit(void *arg)
{
    trap_allow_once();
    for (uint64_t i = 0; i < UNITS; i++)
        CHECK_EQUAL(MARK, read_byte(mirror.program + i * UNIT));
    return arg;
}

static void threads_trap_while_ranges_come_and_go(void)
{
    static char others[2000];
    for (size_t i = 0; i < sizeof others; i++)
        CHECK_OK(trap_watch(&others[i], 1, open_unit, NULL));
    watch();
    struct thread threads[4];
    for (size_t i = 0; i < COUNT_OF(threads); i++)
        CHECK_OK(thread_start(&threads[i], "reader", read_every_unit, NULL));
    for (size_t i = 0; i < sizeof others; i++)
        trap_unwatch(&others[i]);
    for (size_t i = 0; i < COUNT_OF(threads); i++)
        thread_join(&threads[i]);
    CHECK(traps >= UNITS);
}

int main(int argc, char **argv)
{
    static const struct test tests[] = {
        TEST(read_traps_once_and_keeps_errno),
        TEST(probe_returns_the_owners_failure),
        TEST(probe_works_under_a_later_handler),
        TEST(other_faults_kill_the_process),
        TEST(earlier_handler_gets_stores_and_comes_back),
        TEST(sent_signal_follows_the_earlier_disposition),
        TEST(one_shot_handler_runs_once),
        TEST(handler_that_passes_back_makes_no_loop),
        TEST(forked_childs_fault_is_not_ours),
        TEST(small_signal_stack_serves_both_handlers),
        TEST(threads_trap_while_ranges_come_and_go),
    };
    return RUN_TESTS(argc, argv, tests);
}
