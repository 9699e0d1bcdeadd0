/* What a transaction asks of malloc and of the kernel once the heap is warm. Nothing is timed. */
#include "base/alloc.h"
#include "support/heap.h"

#include <linux/filter.h>
#include <linux/seccomp.h>
#include <signal.h>
#include <stdlib.h>
#include <sys/prctl.h>
#include <sys/syscall.h>

#if defined(__SANITIZE_ADDRESS__) || defined(__SANITIZE_THREAD__)
#define SANITIZED true /* and makes system calls of its own */
#else
#define SANITIZED false
#endif

/* Few enough that no segment of the log fills. */
enum { NODES = 3000, CHANGED = 3, ROUNDS = 100 };

static size_t allocations;

static bool count_allocation(void)
{
    allocations++;
    return false;
}

static void name_forbidden_call(int number, siginfo_t *about, void *context)
{
    (void)number;
    (void)context;
    FAIL_TEST("a transaction made system call %d", about->si_syscall);
}

#define ALLOW(call)                                                                                \
    BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, SYS_##call, 0, 1),                                         \
        BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ALLOW)

/* The clock is no system call where the kernel can help it. The last two report a failure. */
static void forbid_other_calls(void)
{
    struct sock_filter rules[] = {
        BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offsetof(struct seccomp_data, nr)),
        ALLOW(pwrite64),
        ALLOW(fdatasync),
        ALLOW(clock_gettime),
        ALLOW(write),
        ALLOW(exit_group),
        BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_TRAP),
    };
    struct sock_fprog program = {sizeof rules / sizeof *rules, rules};
    struct sigaction action = {.sa_sigaction = name_forbidden_call, .sa_flags = SA_SIGINFO};
    CHECK(sigaction(SIGSYS, &action, NULL) == 0);
    CHECK(prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0) == 0);
    CHECK(prctl(PR_SET_SECCOMP, SECCOMP_MODE_FILTER, &program) == 0);
}

static sh_status change_nodes(sh_txn *txn, void *unused)
{
    (void)unused;
    sh_ref next = get_root(txn, SH_STABLE, "list");
    new_node(txn, 0, next); /* dies with the transaction */
    for (unsigned i = 0; i < CHANGED; i++) {
        struct node *node = write_node(txn, next);
        node->value++;
        next = node->next;
    }
    return SH_OK;
}

static sh_heap *open_warm(void)
{
    /* A collection, a checkpoint or the other back end would rightly make calls of their own. */
    CHECK(unsetenv("STABLEHEAP_OPTIONS") == 0);
    sh_heap *heap = open_heap("log-backend=file,background=off");
    commit_list(heap, SH_STABLE, "list", 0, NODES);
    for (unsigned i = 0; i < 2; i++)
        CHECK_OK(sh_transact(heap, 0, change_nodes, NULL));
    return heap;
}

static void run_rounds(sh_heap *heap)
{
    static const unsigned flags[] = {0, SH_NO_SYNC, SH_LOCK_HEAP};
    for (unsigned i = 0; i < ROUNDS; i++)
        CHECK_OK(sh_transact(heap, flags[i % 3], change_nodes, NULL));
}

static void a_small_transaction_allocates_and_maps_nothing(void)
{
    sh_heap *heap = open_warm();
    alloc_should_fail = count_allocation;
    run_rounds(heap);
    CHECK_EQUAL(0, allocations);
    close_heap(heap);
    CHECK(allocations > 0);
}

static void run_confined(void *unused)
{
    (void)unused;
    sh_heap *heap = open_warm();
    if (!SANITIZED)
        forbid_other_calls();
    run_rounds(heap);
}

static void a_small_transaction_only_writes_and_syncs(void)
{
    CHECK_EQUAL(0, child_wait(child_start(run_confined, NULL)));
    sh_heap *heap = open_heap(NULL);
    sh_txn *txn = begin_txn(heap, SH_READ_ONLY);
    CHECK_EQUAL(2 + ROUNDS, read_node(txn, get_root(txn, SH_STABLE, "list"))->value);
    CHECK_OK(sh_commit(txn));
    close_heap(heap);
}

static void a_heap_at_rest_takes_no_trap(void)
{
    CHECK(unsetenv("STABLEHEAP_OPTIONS") == 0);
    sh_heap *heap = open_heap(NULL);
    commit_list(heap, SH_STABLE, "list", 0, NODES);
    CHECK_OK(sh_collect(heap));
    check_root_list(heap, SH_STABLE, "list", 0, NODES);
    CHECK_EQUAL(0, counter_of(heap, "gc.traps"));
    heap = reopen_heap(heap, NULL);
    check_root_list(heap, SH_STABLE, "list", 0, NODES);
    run_rounds(heap);
    CHECK_EQUAL(0, counter_of(heap, "gc.traps"));
    close_heap(heap);
}

int main(int argc, char **argv)
{
    static const struct test tests[] = {
        TEST(a_small_transaction_allocates_and_maps_nothing),
        TEST(a_small_transaction_only_writes_and_syncs),
        TEST(a_heap_at_rest_takes_no_trap),
    };
    return RUN_TESTS(argc, argv, tests);
}
