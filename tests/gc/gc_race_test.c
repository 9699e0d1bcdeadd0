/* Threads that read and write while another flips, collects both areas and takes checkpoints, in a
 * cache that is too small. STABLEHEAP_TEST_FLIPS sets how long.
 *
 * Half of the accounts are stable and half volatile. Each has a purse, whose value is its balance
 * and which holds a blob. Purses are changed, replaced and swapped, so they cross between the areas
 * in both directions. The balances always add up to zero.
 */
#include "gc/disk_reserve.h"
#include "gc/fixture.h"
#include "support/threads.h"

#include <stdlib.h>
#include <sys/mman.h>
#include <unistd.h>

enum { ACCOUNTS = 256, BLOB_BYTES = 9000, WRITERS = 3, READERS = 2, BEHIND = 3, KEPT = 24 };

struct race {
    sh_heap *heap;
    atomic_bool over;
    _Atomic uint64_t streams, turns;
};

struct worker {
    struct prng prng;
    int output_fd;
};

static sh_area area_of(size_t account)
{
    return account % 2 ? SH_VOLATILE : SH_STABLE;
}

/* A purse is a pair: the balance, a blob, and a frozen node that holds the blob's salt. */
static sh_ref new_purse(sh_txn *txn, int64_t balance, uint16_t salt)
{
    sh_ref ref;
    sh_ref label;
    struct node *frozen = sh_new(txn, &frozen_type, 1, &label);
    struct pair *purse = sh_new(txn, &pair_type, 1, &ref);
    CHECK(frozen && purse);
    frozen->value = salt;
    *purse = (struct pair){balance, new_blob(txn, BLOB_BYTES, salt), label};
    return ref;
}

static void commit_accounts(sh_heap *heap)
{
    sh_txn *txn = begin_txn(heap, 0);
    for (size_t half = 0; half < 2; half++) {
        sh_ref array;
        sh_ref *accounts = sh_new(txn, &sh_ref_type, ACCOUNTS / 2, &array);
        CHECK(accounts);
        for (size_t i = 0; i < ACCOUNTS / 2; i++)
            accounts[i] = new_node(txn, 0, new_purse(txn, 0, (uint16_t)i));
        CHECK_OK(sh_root_set(txn, area_of(half), "accounts", array));
    }
    CHECK_OK(sh_commit(txn));
}

/* From here on, a deadlock gives null, and sh_transact runs the body again. */
static sh_ref find_account(sh_txn *txn, size_t account)
{
    sh_ref array;
    sh_ref ref = SH_NULL;
    sh_root_get(txn, area_of(account), "accounts", &array);
    sh_load(txn, &sh_ref_type, array, account / 2, 1, &ref);
    return ref;
}

static const struct pair *read_purse(sh_txn *txn, size_t account)
{
    const struct node *node = sh_read(txn, &node_type, find_account(txn, account));
    const struct pair *purse = node ? sh_read(txn, &pair_type, node->next) : NULL;
    CHECK(purse || sh_txn_status(txn) != SH_OK);
    return purse;
}

static sh_status transfer(sh_txn *txn, void *context)
{
    struct prng *prng = &((struct worker *)context)->prng;
    size_t first = prng_below(prng, ACCOUNTS);
    size_t second = (first + 1 + prng_below(prng, ACCOUNTS - 1)) % ACCOUNTS;
    struct node *from = sh_write(txn, &node_type, find_account(txn, first));
    struct node *to = sh_write(txn, &node_type, find_account(txn, second));
    struct pair paying;
    if (!from || !to || sh_load(txn, &pair_type, from->next, 0, 1, &paying) != SH_OK)
        return sh_txn_status(txn);
    paying.value -= 7;
    sh_store(txn, &pair_type, from->next, 0, 1, &paying);
    if (prng_below(prng, 8) == 0)
        return SH_NOT_FOUND; /* aborts with the money gone */

    const struct pair *paid = sh_read(txn, &pair_type, to->next);
    if (!paid)
        return sh_txn_status(txn);
    to->next = from->next;
    from->next = new_purse(txn, paid->value + 7, (uint16_t)prng_next(prng));
    return SH_OK;
}

static sh_status read_purses(sh_txn *txn, void *context)
{
    struct worker *worker = context;
    const uint8_t *blobs[KEPT];
    uint64_t salts[KEPT];
    uint8_t written[BLOB_BYTES];
    for (size_t i = 0; i < KEPT; i++) {
        const struct pair *purse = read_purse(txn, prng_below(&worker->prng, ACCOUNTS));
        const struct node *label = purse ? sh_read(txn, &frozen_type, purse->right) : NULL;
        blobs[i] = label ? sh_read(txn, &sh_byte_type, purse->left) : NULL;
        if (!blobs[i])
            return SH_CORRUPT; /* unless the transaction has failed first */
        salts[i] = (uint64_t)label->value;
        if (i < BEHIND)
            continue;
        /* With four reads a purse, this is among the last 16. */
        CHECK_EQUAL(BLOB_BYTES, pwrite(worker->output_fd, blobs[i - BEHIND], BLOB_BYTES, 0));
        CHECK_EQUAL(BLOB_BYTES, pread(worker->output_fd, written, BLOB_BYTES, 0));
        check_blob(written, BLOB_BYTES, salts[i - BEHIND]);
    }
    for (size_t i = 0; i < KEPT; i++)
        check_blob(blobs[i], BLOB_BYTES, salts[i]);
    return SH_OK;
}

static sh_status audit(sh_txn *txn, void *unused)
{
    (void)unused;
    int64_t total = 0;
    for (size_t account = 0; account < ACCOUNTS; account++) {
        const struct pair *purse = read_purse(txn, account);
        if (!purse)
            return sh_txn_status(txn);
        total += purse->value;
    }
    CHECK_EQUAL(0, total);
    return SH_OK;
}

static void *work(void *context)
{
    struct race *race = context;
    uint64_t stream = race->streams++;
    struct worker worker = {prng_start(stream), memfd_create("output", 0)};
    while (!race->over) {
        sh_status status = stream < WRITERS
                               ? sh_transact(race->heap, SH_NO_SYNC, transfer, &worker)
                               : sh_transact(race->heap, SH_READ_ONLY, read_purses, &worker);
        if (status != SH_NOT_FOUND)
            CHECK_OK(status);
        race->turns++;
    }
    close(worker.output_fd);
    return NULL;
}

static void race_with(const char *options, void (*disturb)(sh_heap *heap))
{
    struct race race = {.heap = open_heap(options)};
    struct thread threads[WRITERS + READERS];
    commit_accounts(race.heap);
    for (size_t i = 0; i < COUNT_OF(threads); i++)
        CHECK_OK(thread_start(&threads[i], "racer", work, &race));
    while (counter_of(race.heap, "gc.flips") < test_setting("STABLEHEAP_TEST_FLIPS", 8)) {
        for (uint64_t until = race.turns + 20; race.turns < until;)
            test_sleep_us(200);
        disturb(race.heap);
        CHECK_OK(sh_transact(race.heap, SH_READ_ONLY | SH_LOCK_HEAP, audit, NULL));
    }
    race.over = true;
    for (size_t i = 0; i < COUNT_OF(threads); i++)
        thread_join(&threads[i]);
    CHECK(counter_of(race.heap, "pager.evictions") > 0);
    CHECK_OK(sh_transact(race.heap, SH_READ_ONLY, audit, NULL));
    close_heap(reopen_heap(race.heap, NULL));
}

static void flip_and_check(sh_heap *heap)
{
    CHECK_OK(sh_collect_start(heap));
    collect_volatiles(heap);
    CHECK_OK(sh_checkpoint(heap));
    CHECK_OK(sh_verify(heap));
}

static void collect_whole(sh_heap *heap)
{
    CHECK_OK(sh_collect(heap));
}

static void verify(sh_heap *heap)
{
    CHECK_OK(sh_verify(heap));
}

static void threads_race_with_the_barrier(void)
{
    race_with("gc=manual,cache-size=1M", flip_and_check);
}

static void threads_race_with_whole_collections(void)
{
    race_with("gc=manual,cache-size=1M,checkpoint-bytes=256K", collect_whole);
}

static void threads_race_with_the_paced_collector(void)
{
    race_with("gc-trigger=64K,cache-size=1M,checkpoint-bytes=256K", verify);
}

static void *trim(void *heap)
{
    disk_reserve_trim(heap);
    return NULL;
}

static void *commit(void *txn)
{
    CHECK_OK(sh_commit(txn));
    return NULL;
}

/* The trim has measured the space, and waits for the pager while a commit outgrows the headroom. */
static void a_trim_leaves_disk_for_a_commit_that_overtakes_it(void)
{
    unsetenv("STABLEHEAP_OPTIONS"); /* neither a flip nor a checkpoint may come in between */
    sh_heap *heap = open_heap("gc=manual,background=off,checkpoint-interval=off");
    sh_txn *txn = begin_txn(heap, SH_NO_SYNC);
    sh_ref blob;
    CHECK(sh_new(txn, &sh_byte_type, 2 * space_headroom_bytes(heap_top(heap->heap)), &blob));
    CHECK_OK(sh_root_set(txn, SH_STABLE, "blob", blob));

    pager_pause_writes(heap->pager, true);
    pthread_t trimmer = start_thread(trim, heap->heap);
    test_sleep_us(10000); /* only gives a wrong engine its chance to measure too early */
    join_thread(start_thread(commit, txn));
    pager_resume_writes(heap->pager);
    join_thread(trimmer);
    CHECK(heap_space(heap->heap)->pages->reserved_pages * PAGE_BYTES >= heap_top(heap->heap));
    close_heap(heap);
}

int main(int argc, char **argv)
{
    static const struct test tests[] = {
        TEST(threads_race_with_the_barrier),
        TEST(threads_race_with_whole_collections),
        TEST(threads_race_with_the_paced_collector),
        TEST(a_trim_leaves_disk_for_a_commit_that_overtakes_it),
    };
    return RUN_TESTS(argc, argv, tests);
}
