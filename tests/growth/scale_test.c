/* Transactions larger than the cache and than the stack. STABLEHEAP_TEST_FULL=1 runs them at full
 * size, and then also holds the process to its limit of memory and prints what it used. */
#include "base/bits.h"
#include "support/heap.h"
#include "support/threads.h"

#include <dirent.h>
#include <stdatomic.h>
#include <string.h>
#include <sys/resource.h>
#include <sys/stat.h>
#include <unistd.h>

enum { STORE_BYTES = 256 * 1024, STORE_NUMBERS = STORE_BYTES / 8, STACK_BYTES = 256 * 1024 };

static size_t by_size(size_t small, size_t full)
{
    return test_setting("STABLEHEAP_TEST_FULL", 0) ? full : small;
}

/* Memory files count whether or not their pages are mapped. */
static uint64_t memory_file_bytes(void)
{
    DIR *descriptors = opendir("/proc/self/fd");
    uint64_t total_bytes = 0;
    CHECK(descriptors);
    for (const struct dirent *entry; (entry = readdir(descriptors));) {
        char target[64] = {0};
        struct stat about;
        if (readlinkat(dirfd(descriptors), entry->d_name, target, sizeof target - 1) > 0 &&
            strstr(target, "memfd:") && fstatat(dirfd(descriptors), entry->d_name, &about, 0) == 0)
            total_bytes += (uint64_t)about.st_blocks * 512;
    }
    closedir(descriptors);
    return total_bytes;
}

struct gauge {
    pthread_t thread;
    atomic_bool stops;
    uint64_t peak_file_bytes;
};

static void *sample_memory(void *arg)
{
    struct gauge *gauge = arg;
    for (; !gauge->stops; test_sleep_us(2000))
        gauge->peak_file_bytes = max_u64(gauge->peak_file_bytes, memory_file_bytes());
    return NULL;
}

static void gauge_start(struct gauge *gauge)
{
    *gauge = (struct gauge){0};
    if (by_size(false, true))
        gauge->thread = start_thread(sample_memory, gauge);
}

/* An upper bound: a mapped page of a memory file is in both of its terms. */
static uint64_t gauge_finish(struct gauge *gauge, const char *work)
{
    struct rusage usage;
    if (by_size(true, false))
        return 0;
    gauge->stops = true;
    join_thread(gauge->thread);
    CHECK(getrusage(RUSAGE_SELF, &usage) == 0);
    uint64_t resident_bytes = (uint64_t)usage.ru_maxrss * KIB;
    printf("%s: peak resident %.1f MB, peak of memory files %.1f MB\n", work,
           (double)resident_bytes / 1e6, (double)gauge->peak_file_bytes / 1e6);
    return resident_bytes + gauge->peak_file_bytes;
}

/* ---- One transaction overwrites many times the cache. ---- */

enum { STORES_PER_BLOCK = 8, MEMORY_LIMIT_BYTES = 100 * 1000 * 1000 };

static size_t block_count(void)
{
    return by_size(8 * MIB, 256 * MIB) / STORE_BYTES / STORES_PER_BLOCK;
}

static sh_heap *open_with_small_cache(void)
{
    return open_heap(by_size(true, false) ? "cache-size=1M" : "cache-size=8M");
}

static sh_ref block_at(sh_txn *txn, size_t index)
{
    sh_ref block;
    CHECK_OK(sh_load(txn, &sh_ref_type, get_root(txn, SH_STABLE, "blocks"), index, 1, &block));
    return block;
}

/* Number i of the whole heap is i times factor. */
static void store_block(sh_txn *txn, size_t index, int64_t factor)
{
    static int64_t numbers[STORE_NUMBERS];
    for (size_t part = 0; part < STORES_PER_BLOCK; part++) {
        for (size_t i = 0; i < STORE_NUMBERS; i++)
            numbers[i] = (int64_t)((index * STORES_PER_BLOCK + part) * STORE_NUMBERS + i) * factor;
        CHECK_OK(sh_store(txn, &number_type, block_at(txn, index), part * STORE_NUMBERS,
                          STORE_NUMBERS, numbers));
    }
}

static void check_blocks(sh_txn *txn, int64_t factor)
{
    static int64_t numbers[STORE_NUMBERS];
    for (size_t part = 0; part < block_count() * STORES_PER_BLOCK; part++) {
        CHECK_OK(sh_load(txn, &number_type, block_at(txn, part / STORES_PER_BLOCK),
                         part % STORES_PER_BLOCK * STORE_NUMBERS, STORE_NUMBERS, numbers));
        for (size_t i = 0; i < STORE_NUMBERS; i++)
            CHECK_EQUAL((int64_t)(part * STORE_NUMBERS + i) * factor, numbers[i]);
    }
}

static void commit_blocks(sh_heap *heap)
{
    sh_txn *txn = begin_txn(heap, 0);
    sh_ref ref;
    CHECK(sh_new(txn, &sh_ref_type, block_count(), &ref));
    CHECK_OK(sh_root_set(txn, SH_STABLE, "blocks", ref));
    for (size_t index = 0; index < block_count(); index++) {
        CHECK(sh_new(txn, &number_type, STORES_PER_BLOCK * STORE_NUMBERS, &ref));
        CHECK_OK(sh_store(txn, &sh_ref_type, get_root(txn, SH_STABLE, "blocks"), index, 1, &ref));
        store_block(txn, index, 1);
        CHECK_OK(sh_commit(txn));
        txn = begin_txn(heap, 0);
    }
    CHECK_OK(sh_commit(txn));
}

static sh_txn *overwrite_blocks(sh_heap *heap)
{
    commit_blocks(heap);
    sh_txn *txn = begin_txn(heap, 0);
    uint64_t evictions = counter_of(heap, "pager.evictions");
    for (size_t index = 0; index < block_count(); index++)
        store_block(txn, index, -3);
    CHECK(counter_of(heap, "pager.evictions") > evictions);
    check_blocks(txn, -3);
    return txn;
}

static void check_restored_and_close(sh_heap *heap)
{
    sh_txn *txn = begin_txn(heap, SH_READ_ONLY);
    check_blocks(txn, 1);
    CHECK_OK(sh_commit(txn));
    close_heap(heap);
}

static void abort_restores_many_times_the_cache(void)
{
    struct gauge gauge;
    gauge_start(&gauge);
    sh_heap *heap = open_with_small_cache();
    CHECK_OK(sh_abort(overwrite_blocks(heap)));
    check_restored_and_close(heap);
    CHECK(gauge_finish(&gauge, "overwrite and abort") < MEMORY_LIMIT_BYTES);
}

static void overwrite_and_die(void *unused)
{
    (void)unused;
    overwrite_blocks(open_with_small_cache());
}

static void recovery_restores_many_times_the_cache(void)
{
    struct gauge gauge;
    child_crash(overwrite_and_die, NULL);
    gauge_start(&gauge);
    sh_heap *heap = open_with_small_cache();
    CHECK_EQUAL(1, counter_of(heap, "recovery.undone"));
    check_restored_and_close(heap);
    CHECK(gauge_finish(&gauge, "recovery") < MEMORY_LIMIT_BYTES);
}

/* ---- A long list becomes stable in one commit. ---- */

struct promotion {
    sh_heap *heap;
    size_t count;
    bool was_shared; /* the list is first committed to the volatile area */
    atomic_bool done;
};

static void *promote_list(void *arg)
{
    struct promotion *promotion = arg;
    if (promotion->was_shared)
        commit_list(promotion->heap, SH_VOLATILE, "long", 0, promotion->count);
    sh_txn *txn = begin_txn(promotion->heap, 0);
    sh_ref list = promotion->was_shared ? get_root(txn, SH_VOLATILE, "long")
                                        : new_list(txn, 0, promotion->count);
    CHECK_OK(sh_root_set(txn, SH_STABLE, "long", list));
    CHECK_OK(sh_commit(txn));
    promotion->done = true;
    return NULL;
}

static pthread_t start_on_small_stack(struct promotion *promotion)
{
    pthread_attr_t attributes;
    pthread_t thread;
    CHECK(pthread_attr_init(&attributes) == 0);
    CHECK(pthread_attr_setstacksize(&attributes, STACK_BYTES) == 0);
    CHECK(pthread_create(&thread, &attributes, promote_list, promotion) == 0);
    CHECK(pthread_attr_destroy(&attributes) == 0);
    return thread;
}

static void check_long_list(bool was_shared)
{
    struct gauge gauge;
    gauge_start(&gauge);
    struct promotion promotion = {open_heap(NULL), by_size(50000, 5000000), was_shared, false};
    join_thread(start_on_small_stack(&promotion));
    gauge_finish(&gauge, was_shared ? "a volatile list" : "a new list");
    sh_heap *heap = reopen_heap(promotion.heap, NULL);
    sh_txn *txn = begin_txn(heap, SH_READ_ONLY | SH_LOCK_HEAP);
    check_list(txn, get_root(txn, SH_STABLE, "long"), 0, promotion.count);
    CHECK_OK(sh_commit(txn));
    CHECK_OK(sh_close(heap));
}

static void a_long_new_list_becomes_stable_on_a_small_stack(void)
{
    check_long_list(false);
}

static void a_long_volatile_list_becomes_stable_on_a_small_stack(void)
{
    check_long_list(true);
}

/* Whether a small commit, to both areas, began and ended with the promotion's log part written.
 * Syncs are left out: the log's volume is the only clock here. */
static bool commits_during(struct promotion *promotion)
{
    uint64_t margin_bytes = promotion->count * sizeof(struct node) / 4;
    uint64_t start = counter_of(promotion->heap, "log.bytes");
    uint64_t small_done_at = 0;
    pthread_t thread = start_on_small_stack(promotion);
    for (; !promotion->done && small_done_at == 0; test_sleep_us(20)) {
        if (counter_of(promotion->heap, "log.bytes") < start + margin_bytes)
            continue;
        sh_txn *txn = begin_txn(promotion->heap, SH_NO_SYNC);
        CHECK_OK(sh_root_set(txn, SH_STABLE, "short", new_list(txn, 0, 1)));
        CHECK_OK(sh_root_set(txn, SH_VOLATILE, "short", new_list(txn, 0, 1)));
        CHECK_OK(sh_commit(txn));
        small_done_at = counter_of(promotion->heap, "log.bytes");
    }
    join_thread(thread);
    return small_done_at != 0 &&
           counter_of(promotion->heap, "log.bytes") > small_done_at + margin_bytes;
}

/* The scheduler may keep the small thread out for a whole promotion, so there are several tries. */
static void small_commits_go_through_during_a_huge_promotion(void)
{
    enum { TRIES = 40 };
    sh_heap *heap = open_heap("gc=manual");
    for (int was_shared = 0; was_shared < 2; was_shared++)
        for (int tries = 1;; tries++) {
            if (commits_during(&(struct promotion){heap, by_size(100000, 5000000), was_shared, 0}))
                break;
            CHECK(tries < TRIES);
        }
    CHECK_OK(sh_close(heap));
}

static void an_object_may_be_far_larger_than_the_cache(void)
{
    size_t count = by_size(3 * MIB, 1024 * MIB);
    sh_heap *heap = open_with_small_cache();
    sh_txn *txn = begin_txn(heap, 0);
    sh_ref ref;
    CHECK(sh_new(txn, &sh_byte_type, count, &ref));
    CHECK_OK(sh_store(txn, &sh_byte_type, ref, count - 4, 4, "end"));
    CHECK_OK(sh_root_set(txn, SH_STABLE, "large", ref));
    CHECK_OK(sh_commit(txn));
    CHECK_OK(sh_collect(heap));
    CHECK_OK(sh_close(heap));

    heap = open_with_small_cache();
    txn = begin_txn(heap, SH_READ_ONLY);
    char end[4];
    CHECK_OK(sh_load(txn, &sh_byte_type, get_root(txn, SH_STABLE, "large"), count - 4, 4, end));
    CHECK_STRING("end", end);
    CHECK(counter_of(heap, "pager.resident_bytes") < MIB / 2);
    CHECK_OK(sh_commit(txn));
    close_heap(heap);
}

int main(int argc, char **argv)
{
    static const struct test tests[] = {
        TEST(abort_restores_many_times_the_cache),
        TEST(recovery_restores_many_times_the_cache),
        TEST(a_long_new_list_becomes_stable_on_a_small_stack),
        TEST(a_long_volatile_list_becomes_stable_on_a_small_stack),
        TEST(small_commits_go_through_during_a_huge_promotion),
        TEST(an_object_may_be_far_larger_than_the_cache),
    };
    return RUN_TESTS(argc, argv, tests);
}
