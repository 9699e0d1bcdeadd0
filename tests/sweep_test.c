/* One short workload with a whole collection, and each of its I/O calls and allocations in turn as
 * the one that crashes or fails. After each, the heap is compared with the workload's model.
 *
 * STABLEHEAP_TEST_SWEEPS gives the number of workloads. Without it there is one, in which every
 * call gets EIO, but only every STRIDE-th gets the other faults too.
 */
#include "cli/crashtest/workload.h"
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

static struct tally tally;

static void run(const struct plan *plan)
{
    int64_t blocks_before = blocks_held, bytes_before = bytes_mapped;
    tally = (struct tally){0};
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
    for (plan.failing_call = 1; plan.failing_call <= calls; plan.failing_call++) {
        bool tries_all = is_whole || (plan.failing_call + test_seed()) % STRIDE == 0;
        for (plan.fault = SIM_EIO; plan.fault <= (tries_all ? SIM_SHORT : SIM_EIO); plan.fault++) {
            run(&plan);
            CHECK(tally.calls >= plan.failing_call);
            faults += tally.faults;
        }
    }
    CHECK(faults > calls / 2); /* only a store into a pool cannot fail */
    printf("%" PRIu64 " calls, %" PRIu64 " faults\n", calls, faults);
}

static void every_call_can_fail(void)
{
    for_each_workload(fail_each_call);
}

/* The workload accepts only SH_OK and SH_NO_MEMORY: a smaller mapping or a later try may do. */
static void fail_each_allocation(struct plan plan, bool is_whole)
{
    (void)is_whole;
    uint64_t allocations = tally.allocations, refused = 0;
    for (plan.failing_allocation = 1; plan.failing_allocation <= allocations;
         plan.failing_allocation++) {
        run(&plan);
        CHECK(tally.allocations >= plan.failing_allocation);
        refused += tally.refusals > 0;
    }
    CHECK(refused > allocations / 2);
    printf("%" PRIu64 " allocations, %" PRIu64 " gave SH_NO_MEMORY\n", allocations, refused);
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
