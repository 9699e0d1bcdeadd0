/* A heap in a process that forks, closes its streams, forgets transactions, and has limits.
 * STABLEHEAP_REOPENS sets how often a heap is opened and closed. */
#include "base/bits.h"
#include "heap/nursery.h"
#include "host/cargo.h"
#include "host/usage.h"
#include "os/pmemlog_pool.h"
#include "os/thread.h"

#include <inttypes.h>
#include <malloc.h>
#include <stdlib.h>
#include <sys/resource.h>
#include <unistd.h>

#if defined(__SANITIZE_ADDRESS__) || defined(__SANITIZE_THREAD__)
#define SANITIZED true /* and the address space is mostly the sanitizer's */
#else
#define SANITIZED false
#endif

static const char *any_back_end(void)
{
    return pool_is_available() ? "log-backend=pmemlog" : NULL; /* it has more to let go of */
}

/* ---- fork ---- */

struct inheritance {
    sh_heap *heap;
    sh_txn *txn;
    sh_ref list;
};

static void use_inheritance_and_exit(void *arg)
{
    const struct inheritance *from = arg;
    sh_txn *txn;
    uint64_t value;
    CHECK_STATUS(SH_INVALID, sh_begin(from->heap, 0, &txn));
    CHECK_MESSAGE("forked");
    CHECK(!sh_read(from->txn, &node_type, from->list));
    CHECK(!sh_write(from->txn, &node_type, from->list));
    CHECK_STATUS(SH_INVALID, sh_commit(from->txn));
    CHECK_STATUS(SH_INVALID, sh_abort(from->txn));
    CHECK_STATUS(SH_INVALID, sh_sync(from->heap));
    CHECK_STATUS(SH_INVALID, sh_checkpoint(from->heap));
    CHECK_STATUS(SH_INVALID, sh_collect(from->heap));
    CHECK_STATUS(SH_INVALID, sh_stat(from->heap, "txn.open", &value));
    CHECK_STATUS(SH_INVALID, sh_close(from->heap));
    if (!SANITIZED) /* its leak check would miss the parent's threads */
        exit(EXIT_SUCCESS);
}

static void forked_childs_calls_fail_and_its_exit_harms_nothing(void)
{
    struct inheritance from = {.heap = open_heap(any_back_end())};
    commit_list(from.heap, SH_STABLE, "list", 0, 5);
    from.txn = begin_txn(from.heap, 0);
    from.list = get_root(from.txn, SH_STABLE, "list");
    check_list(from.txn, from.list, 0, 5);
    CHECK_OK(sh_root_set(from.txn, SH_STABLE, "more", new_list(from.txn, 9, 5)));
    CHECK_EQUAL(0, child_wait(child_start(use_inheritance_and_exit, &from)));

    sh_heap *heap;
    CHECK_STATUS(SH_BUSY, sh_open(test_heap_dir(), NULL, &heap));
    CHECK_OK(sh_commit(from.txn));
    heap = reopen_heap(from.heap, NULL);
    check_root_list(heap, SH_STABLE, "more", 9, 5);
    close_heap(heap);
}

static void linger(void *arg)
{
    (void)arg;
    pause();
}

static void linger_as_another_program(void *arg)
{
    (void)arg;
    execlp("sleep", "sleep", "600", (char *)NULL);
    FAIL_TEST("cannot run sleep");
}

static void await_exec(pid_t child, const char *name)
{
    char path[64], target[256] = "";
    snprintf(path, sizeof path, "/proc/%d/exe", child);
    while (readlink(path, target, sizeof target - 1) > 0 && strstr(target, name))
        test_sleep_us(1000);
}

static void child_keeps_no_lock_and_a_new_program_no_descriptor(void)
{
    pid_t bare = child_start(linger_as_another_program, NULL);
    sh_heap *heap = open_heap(any_back_end());
    commit_list(heap, SH_STABLE, "list", 0, 5);
    pid_t forked = child_start(linger, NULL);
    pid_t executed = child_start(linger_as_another_program, NULL);
    close_heap(reopen_heap(heap, any_back_end()));

    await_exec(bare, "process_test");
    await_exec(executed, "process_test");
    /* The loader has a library open now and then. */
    for (int tries = 0; usage_descriptors(executed) != usage_descriptors(bare); tries++) {
        CHECK(tries < 2000);
        test_sleep_us(1000);
    }
    child_kill(bare);
    child_kill(forked);
    child_kill(executed);
}

/* ---- Closed streams ---- */

static void print_strays(void)
{
    static const char text[] = "a stray printf, which must reach no file of the heap\n";
    for (int fd = 0; fd <= STDERR_FILENO; fd++)
        CHECK_EQUAL(-1, write(fd, text, sizeof text));
}

static void closed_streams_are_not_taken_by_heap_files(void)
{
    struct cargo cargo = {"cargo", 100000, 0};
    int saved = dup(STDERR_FILENO);
    for (int fd = 0; fd <= STDERR_FILENO; fd++)
        close(fd);
    sh_heap *heap = open_heap(any_back_end());
    for (int i = 0; i < 25; i++) {
        print_strays();
        cargo_add_many(heap, &cargo, 1);
    }
    CHECK_OK(sh_collect_start(heap));
    print_strays();
    heap = reopen_heap(heap, NULL);
    print_strays();
    CHECK(dup2(saved, STDERR_FILENO) == STDERR_FILENO);
    CHECK_OK(cargo_check(heap, &cargo));
    close_heap(heap);
}

/* ---- Forgotten transactions ---- */

struct forgotten {
    sh_heap *heap;
    sh_txn *txn;
    uint32_t thread;
};

static void *change_and_exit(void *arg)
{
    struct forgotten *forgotten = arg;
    forgotten->thread = thread_id();
    forgotten->txn = begin_txn(forgotten->heap, 0);
    CHECK_OK(sh_root_set(forgotten->txn, SH_STABLE, "cargo", SH_NULL));
    return NULL;
}

static void transaction_of_an_exited_thread_is_named_and_counted(void)
{
    struct cargo cargo = {"cargo", 5000, 0}, other = {"other", 5000, 0};
    struct forgotten forgotten = {.heap = open_heap("lock-timeout=30ms,gc=manual")};
    sh_heap *heap = forgotten.heap;
    char holder[64];
    pthread_t thread;
    cargo_add_many(heap, &cargo, 3);
    CHECK(pthread_create(&thread, NULL, change_and_exit, &forgotten) == 0);
    CHECK(pthread_join(thread, NULL) == 0);

    CHECK_STATUS(SH_TIMEOUT, cargo_check(heap, &cargo));
    snprintf(holder, sizeof holder, "of thread %" PRIu32 ", open for ", forgotten.thread);
    CHECK_MESSAGE(holder);
    cargo_add_many(heap, &other, 10);
    CHECK_OK(sh_collect(heap));
    CHECK_STATUS(SH_TIMEOUT, sh_collect(heap));
    CHECK_STATUS(SH_BUSY, sh_close(heap));
    CHECK_EQUAL(1, counter_of(heap, "txn.open"));
    CHECK(counter_of(heap, "txn.oldest_ms") >= 60);
    CHECK(counter_of(heap, "log.held_bytes") >= 10 * other.crate_bytes);
    CHECK(counter_of(heap, "gc.held_bytes") >= 13 * other.crate_bytes);

    CHECK_OK(sh_abort(forgotten.txn));
    CHECK_OK(sh_collect(heap));
    CHECK_EQUAL(0, counter_of(heap, "txn.oldest_ms") + counter_of(heap, "log.held_bytes") +
                       counter_of(heap, "gc.held_bytes"));
    CHECK_OK(cargo_check(heap, &cargo));
    close_heap(heap);
}

static sh_txn *begin_change(sh_heap *heap, int round)
{
    static uint8_t bytes[20000];
    sh_txn *txn = begin_txn(heap, SH_NO_SYNC);
    const struct pair *pair =
        sh_read(txn, &pair_type, get_root(txn, SH_STABLE, round % 2 ? "odd" : "even"));
    memset(bytes, round, sizeof bytes);
    CHECK(pair);
    CHECK_OK(sh_store(txn, &sh_byte_type, pair->left, 0, sizeof bytes, bytes));
    return txn;
}

/* Writers overlap, and one reader is open from first to last. */
static void log_stays_bounded_though_a_transaction_is_always_open(void)
{
    sh_heap *heap = open_heap("checkpoint-bytes=256K,gc=manual,log-backend=file");
    cargo_add_many(heap, &(struct cargo){"odd", 20000, 0}, 1);
    cargo_add_many(heap, &(struct cargo){"even", 20000, 0}, 1);
    sh_txn *reader = begin_txn(heap, SH_READ_ONLY);
    get_root(reader, SH_STABLE, "odd");
    sh_txn *older = begin_change(heap, 0);
    for (int round = 1; counter_of(heap, "log.bytes") < 24 * MIB; round++) {
        sh_txn *newer = begin_change(heap, round);
        CHECK_OK(sh_commit(older));
        older = newer;
        CHECK(counter_of(heap, "log.disk_bytes") < 6 * MIB);
    }
    CHECK(usage_disk_bytes(test_heap_dir()) < 7 * MIB);
    CHECK_OK(sh_commit(older));
    CHECK_OK(sh_commit(reader));
    close_heap(heap);
}

/* ---- Resources ---- */

struct holdings {
    uint64_t descriptors, threads, mappings, address_kib, malloc_bytes;
};

#ifdef __GLIBC__
static uint64_t malloc_bytes(void)
{
    return mallinfo2().uordblks + mallinfo2().hblkhd;
}

/* Otherwise a thread may get a new arena, and its address space, at any time. */
static void use_one_arena(void)
{
    mallopt(M_ARENA_MAX, 1);
}
#else /* musl gives no figures, and has no arenas */
static uint64_t malloc_bytes(void)
{
    return 0;
}

static void use_one_arena(void)
{
}
#endif

static struct holdings holdings_now(void)
{
    pid_t self = getpid();
    return (struct holdings){usage_descriptors(self), usage_status(self, "Threads:"),
                             usage_mappings(self), usage_status(self, "VmSize:"), malloc_bytes()};
}

/* The C library keeps the stacks of ended threads, and some freed memory. */
static void check_holds_no_more(struct holdings before)
{
    for (int tries = 0; usage_status(getpid(), "Threads:") > before.threads; tries++) {
        CHECK(tries < 2000); /* the kernel lists a joined thread for a moment more */
        test_sleep_us(1000);
    }
    struct holdings now = holdings_now();
    CHECK_EQUAL(before.descriptors, now.descriptors);
    if (SANITIZED)
        return;
    CHECK(now.mappings <= before.mappings + 8);
    CHECK(now.address_kib <= before.address_kib + 4 * KIB);
    CHECK(now.malloc_bytes <= before.malloc_bytes + 64 * KIB);
}

static void use_briefly(const char *dir, const char *options, uint64_t round)
{
    sh_heap *heap = open_heap_in(dir, options);
    commit_list(heap, SH_VOLATILE, "list", 0, 3);
    if (round % 10 == 0) {
        commit_list(heap, SH_STABLE, "list", 0, 3);
        CHECK_OK(round % 20 ? sh_collect(heap) : sh_collect_start(heap));
    }
    CHECK_OK(sh_close(heap));
}

static void opening_and_closing_leaks_nothing(void)
{
    uint64_t reopens = test_setting("STABLEHEAP_REOPENS", 100);
    use_one_arena();
    const char *dir = test_heap_dir();
    use_briefly(dir, any_back_end(), 0);
    struct holdings before = holdings_now();
    for (uint64_t round = 0; round < reopens; round++)
        use_briefly(dir, round % 3 ? NULL : any_back_end(), round);
    check_holds_no_more(before);
    CHECK(usage_disk_bytes(test_heap_dir()) < 6 * MIB);
}

#ifdef __GLIBC__
typedef __rlimit_resource_t resource_t;
#else
typedef int resource_t;
#endif

static void set_limit(resource_t resource, rlim_t value)
{
    struct rlimit limit;
    CHECK(getrlimit(resource, &limit) == 0);
    limit.rlim_cur = min_u64(value, limit.rlim_max);
    CHECK(setrlimit(resource, &limit) == 0);
}

static void hundred_heaps_work_at_once_and_an_empty_one_is_small(void)
{
#ifdef __SANITIZE_THREAD__
    enum { HEAPS = 4 }; /* it leaves little address space, and the first heaps take most of that */
#else
    enum { HEAPS = 100 };
#endif
    sh_heap *heaps[HEAPS];
    set_limit(RLIMIT_NOFILE, 1024);
    uint64_t descriptors = usage_descriptors(getpid());
    for (int i = 0; i < HEAPS; i++) {
        const char *dir = scratch_dir();
        heaps[i] = open_heap_in(dir, "log-backend=file,gc=manual");
        CHECK(usage_disk_bytes(dir) < 3 * MIB / 2);
        commit_list(heaps[i], SH_STABLE, "list", i, 10);
    }
    for (int i = 0; i < HEAPS; i++) {
        if (i % 10 == 0)
            CHECK_OK(sh_collect_start(heaps[i]));
        check_root_list(heaps[i], SH_STABLE, "list", i, 10);
    }
    for (int i = 0; i < HEAPS; i++)
        close_heap(heaps[i]);
    CHECK_EQUAL(descriptors, usage_descriptors(getpid()));
}

/* True if all of it worked. */
static bool work_within_limit(struct cargo *cargo, const char *advice)
{
    sh_heap *heap;
    sh_status status = sh_open(test_heap_dir(), "log-backend=file", &heap);
    while (status == SH_OK && cargo->count < 8)
        status = cargo_add(heap, cargo);
    if (status == SH_OK)
        status = sh_collect(heap);
    if (status != SH_OK) {
        CHECK_STATUS(SH_NO_MEMORY, status);
        CHECK_MESSAGE(advice);
    }
    if (heap)
        CHECK_OK(sh_close(heap));
    return status == SH_OK;
}

/* Raises the limit by steps, from nothing to spare until all works. */
static void climb(resource_t resource, rlim_t from, rlim_t step, rlim_t enough, const char *advice)
{
    struct cargo cargo = {"cargo", 100000, 0};
    uint64_t descriptors = usage_descriptors(getpid());
    bool worked = false;
    for (rlim_t spare = 0; !worked; spare += step) {
        CHECK(spare <= enough);
        set_limit(resource, from + spare);
        worked = work_within_limit(&cargo, advice);
        set_limit(resource, RLIM_INFINITY);
        CHECK(spare > 0 || !worked);
        CHECK_EQUAL(descriptors, usage_descriptors(getpid()));
    }
    sh_heap *heap = open_heap(NULL);
    CHECK_OK(cargo_check(heap, &cargo));
    close_heap(heap);
}

static void small_limit_on_descriptors_gives_a_clear_error(void)
{
    climb(RLIMIT_NOFILE, usage_descriptors(getpid()), 1, 16, "ulimit -n");
}

static void small_limit_on_address_space_gives_a_clear_error(void)
{
    use_one_arena();
    if (!SANITIZED)
        climb(RLIMIT_AS, usage_status(getpid(), "VmSize:") * KIB + MIB, 700 * KIB, 64 * MIB,
              "ulimit -v");
}

/* ---- Limits ---- */

static void check_refused(sh_txn *txn, const char *limit)
{
    CHECK_STATUS(SH_INVALID, sh_commit(txn));
    CHECK_MESSAGE(limit);
}

static void name_key_or_object_past_its_limit_is_refused(void)
{
    static char name[1026];
    sh_ref ref;
    sh_heap *heap = open_heap(NULL);
    memset(name, 'n', 1024);
    sh_txn *txn = begin_txn(heap, 0);
    CHECK_OK(sh_map_new(txn, &ref));
    CHECK_OK(sh_root_set(txn, SH_STABLE, name, ref));
    CHECK_OK(sh_map_put(txn, ref, name, 1024, ref));
    sh_map_put(txn, ref, name, 1025, ref);
    check_refused(txn, "1024");

    name[1024] = 'n';
    sh_root_set(txn = begin_txn(heap, 0), SH_STABLE, name, SH_NULL);
    check_refused(txn, "limit of 1024 bytes");
    sh_prepare(txn = begin_txn(heap, 0), name);
    check_refused(txn, "limit of 1024 bytes");
    sh_type type = node_type;
    type.name = name + 1025 - 256;
    sh_new(txn = begin_txn(heap, 0), &type, 1, &ref);
    check_refused(txn, "255 bytes");

    static const size_t counts[] = {2 * GIB / sizeof(struct node) + 1, SIZE_MAX / 8, SIZE_MAX};
    for (size_t i = 0; i < COUNT_OF(counts); i++) {
        sh_new(txn = begin_txn(heap, 0), &node_type, counts[i], &ref);
        check_refused(txn, "limit of 2 GiB");
    }
    close_heap(heap);
}

static void one_transaction_too_many_is_refused(void)
{
    static sh_txn *txns[TXN_SLOTS];
    sh_txn *extra;
    sh_heap *heap = open_heap(NULL);
    for (size_t i = 0; i < TXN_SLOTS; i++)
        txns[i] = begin_txn(heap, SH_READ_ONLY);
    CHECK_STATUS(SH_INVALID, sh_begin(heap, 0, &extra));
    CHECK_MESSAGE("limit of 4096 open transactions");
    for (size_t i = 0; i < TXN_SLOTS; i++)
        CHECK_OK(sh_commit(txns[i]));
    close_heap(heap);
}

int main(int argc, char **argv)
{
    static const struct test tests[] = {
        TEST(forked_childs_calls_fail_and_its_exit_harms_nothing),
        TEST(child_keeps_no_lock_and_a_new_program_no_descriptor),
        TEST(closed_streams_are_not_taken_by_heap_files),
        TEST(transaction_of_an_exited_thread_is_named_and_counted),
        TEST(log_stays_bounded_though_a_transaction_is_always_open),
        TEST(opening_and_closing_leaks_nothing),
        TEST(hundred_heaps_work_at_once_and_an_empty_one_is_small),
        TEST(small_limit_on_descriptors_gives_a_clear_error),
        TEST(small_limit_on_address_space_gives_a_clear_error),
        TEST(name_key_or_object_past_its_limit_is_refused),
        TEST(one_transaction_too_many_is_refused),
    };
    return RUN_TESTS(argc, argv, tests);
}
