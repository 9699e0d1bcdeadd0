/* One short workload with a whole collection, and each of its I/O calls and allocations in turn as
 * the one that crashes or fails. After each, the heap is compared with the workload's model.
 *
 * STABLEHEAP_TEST_SWEEPS gives the number of workloads. Without it there is one, in which every
 * call gets EIO, but only every STRIDE-th gets the other faults too.
 */
#include "crashtest/workload.h"
#include "gc/state.h"
#include "heap/volatile.h"
#include "support/test.h"

#include <inttypes.h>
#include <sys/mman.h>

enum { FIRST_SEED = 3, STRIDE = 16 };

static int64_t blocks_held, bytes_mapped;

/* The linker sends the calls of this program and of the library through these. */
void *__real_malloc(size_t size_bytes), *__wrap_malloc(size_t size_bytes);
void *__real_calloc(size_t count, size_t each_bytes),
    *__wrap_calloc(size_t count, size_t each_bytes);
void *__real_realloc(void *old, size_t size_bytes), *__wrap_realloc(void *old, size_t size_bytes);
void __real_free(void *memory), __wrap_free(void *memory);
void *__real_mmap(void *at, size_t size_bytes, int access, int flags, int fd, off_t offset);
void *__wrap_mmap(void *at, size_t size_bytes, int access, int flags, int fd, off_t offset);
int __real_munmap(void *at, size_t size_bytes), __wrap_munmap(void *at, size_t size_bytes);

void *__wrap_malloc(size_t size_bytes)
{
    blocks_held++;
    return __real_malloc(size_bytes);
}

void *__wrap_calloc(size_t count, size_t each_bytes)
{
    blocks_held++;
    return __real_calloc(count, each_bytes);
}

void *__wrap_realloc(void *old, size_t size_bytes)
{
    blocks_held += old == NULL;
    return __real_realloc(old, size_bytes);
}

void __wrap_free(void *memory)
{
    blocks_held -= memory != NULL;
    __real_free(memory);
}

void *__wrap_mmap(void *at, size_t size_bytes, int access, int flags, int fd, off_t offset)
{
    void *start = __real_mmap(at, size_bytes, access, flags, fd, offset);
    if (start != MAP_FAILED && !(flags & MAP_FIXED))
        bytes_mapped += (int64_t)size_bytes;
    return start;
}

int __wrap_munmap(void *at, size_t size_bytes)
{
    bytes_mapped -= (int64_t)size_bytes;
    return __real_munmap(at, size_bytes);
}

/* The two allocations that a call can do without, counted for one run. */
static struct {
    uint64_t refused_bytes;  /* of the last reservation, if it failed */
    unsigned smaller_spaces; /* a space has settled for less address space */
    unsigned put_off;        /* the volatile area has kept its garbage until next time */
} absorbed;

__typeof__(pager_attach) __real_pager_attach, __wrap_pager_attach;
__typeof__(volatile_collect) __real_volatile_collect, __wrap_volatile_collect;

sh_status __wrap_pager_attach(struct pager *pager, uint64_t number, uint64_t limit_bytes,
                              const struct checkpoint_file *expected, struct paged_file **file)
{
    sh_status status = __real_pager_attach(pager, number, limit_bytes, expected, file);
    bool is_space = number % 2 == 0;
    absorbed.smaller_spaces += is_space && status == SH_OK && limit_bytes < absorbed.refused_bytes;
    absorbed.refused_bytes = is_space && status == SH_NO_MEMORY ? limit_bytes : 0;
    return status;
}

sh_status __wrap_volatile_collect(struct collector *collector)
{
    const struct volatile_area *area = collector->heap->volatiles;
    uint64_t allocated_bytes = area->allocated_bytes;
    sh_status status = __real_volatile_collect(collector);
    if (status == SH_NO_MEMORY) {
        CHECK_EQUAL(allocated_bytes, area->allocated_bytes);
        absorbed.put_off++;
    }
    return status;
}

static struct tally tally;

static void run(const struct plan *plan)
{
    int64_t blocks_before = blocks_held, bytes_before = bytes_mapped;
    tally = (struct tally){0};
    memset(&absorbed, 0, sizeof absorbed);
    sh_status status = workload_run(plan, &tally);
    if (status != SH_OK || blocks_held != blocks_before || bytes_mapped != bytes_before)
        FAIL_TEST("workload %" PRIu64 ", fault %d at call %" PRIu64 ", allocation %" PRIu64
                  ": %s; leaked %" PRId64 " blocks and %" PRId64 " mapped bytes",
                  plan->seed, plan->fault, plan->failing_call, plan->failing_allocation,
                  status == SH_OK ? "no failure" : sh_last_error(), blocks_held - blocks_before,
                  bytes_mapped - bytes_before);
}

static void for_each_workload(void (*sweep)(struct plan plan, bool is_whole))
{
    uint64_t sweeps = test_setting("STABLEHEAP_TEST_SWEEPS", 0);
    for (uint64_t i = 0; i < max_u64(sweeps, 1); i++) {
        struct plan plan = plan_short(FIRST_SEED + i);
        CHECK_OK(workload_run(&plan, &tally)); /* for what a process allocates only once */
        run(&plan);
        CHECK(tally.commits > 0);
        sweep(plan, sweeps > 0);
    }
}

static void crash_at_each_call(struct plan plan, bool is_whole)
{
    (void)is_whole;
    plan.crashes_at_every_call = true;
    run(&plan);
    uint64_t calls = tally.calls;
    CHECK(tally.crashes > calls);
    CHECK(tally.by_place[PLACE_CREATION] > 0);
    CHECK(tally.by_place[PHASE_COMMIT] > 0 || plan.seed != FIRST_SEED);
    CHECK(tally.by_place[PHASE_FLIP] > 0 && tally.by_place[PHASE_RELEASE] > 0);
    printf("%" PRIu64 " calls, %" PRIu64 " crashes\n", calls, (uint64_t)tally.crashes);
}

static void every_call_can_be_the_crash_point(void)
{
    for_each_workload(crash_at_each_call);
}

static void fail_each_call(struct plan plan, bool is_whole)
{
    uint64_t calls = tally.calls, faults = 0;
    for (plan.failing_call = 1; plan.failing_call <= calls; plan.failing_call += TEST_THINNING) {
        bool tries_all = is_whole || (plan.failing_call + test_seed()) % STRIDE == 0;
        for (plan.fault = SIM_EIO; plan.fault <= (tries_all ? SIM_SHORT : SIM_EIO); plan.fault++) {
            run(&plan);
            CHECK(tally.calls >= plan.failing_call);
            faults += tally.faults;
        }
    }
    CHECK(faults > calls / 2 / TEST_THINNING); /* only a store into a pool cannot fail */
    printf("%" PRIu64 " calls, %" PRIu64 " faults\n", calls, faults);
}

static void every_call_can_fail(void)
{
    for_each_workload(fail_each_call);
}

/* Each failure has exactly one outcome: a call gives SH_NO_MEMORY, or it is one of the absorbed. */
static void fail_each_allocation(struct plan plan, bool is_whole)
{
    (void)is_whole;
    uint64_t allocations = tally.allocations;
    unsigned refused = 0, smaller_spaces = 0, put_off = 0;
    for (plan.failing_allocation = 1; plan.failing_allocation <= allocations;
         plan.failing_allocation += TEST_THINNING) {
        run(&plan);
        CHECK(tally.allocations >= plan.failing_allocation);
        if ((tally.refusals > 0) + absorbed.smaller_spaces + absorbed.put_off != 1)
            FAIL_TEST("workload %" PRIu64 ", allocation %" PRIu64 ": %" PRIu64
                      " calls refused, %u smaller spaces, %u volatile collections put off",
                      plan.seed, plan.failing_allocation, (uint64_t)tally.refusals,
                      absorbed.smaller_spaces, absorbed.put_off);
        refused += tally.refusals > 0;
        smaller_spaces += absorbed.smaller_spaces;
        put_off += absorbed.put_off;
    }
    CHECK(refused > allocations / 2 / TEST_THINNING);
    printf("%" PRIu64 " allocations: %u gave SH_NO_MEMORY, %u a smaller space, and %u put off a "
           "volatile collection\n",
           allocations, refused, smaller_spaces, put_off);
}

static void every_allocation_can_fail(void)
{
    for_each_workload(fail_each_allocation);
}

int main(int argc, char **argv)
{
    static const struct test tests[] = {TEST(every_call_can_be_the_crash_point),
                                        TEST(every_call_can_fail), TEST(every_allocation_can_fail)};
    return RUN_TESTS(argc, argv, tests);
}
