/* Graphs whose every byte can be checked, and the collectors driven by hand. */
#include "gc/fixture.h"

#include "gc/state.h"
#include "heap/volatile.h"

#include <dirent.h>
#include <stdlib.h>
#include <sys/stat.h>

void insist_on(const char *options)
{
    char joined[SH_OPTIONS_BYTES];
    const char *before = getenv("STABLEHEAP_OPTIONS");
    before = before ? before : "";
    (void)snprintf(joined, sizeof joined, "%s%s%s", before, before[0] ? "," : "", options);
    CHECK_EQUAL(0, setenv("STABLEHEAP_OPTIONS", joined, 1));
}

bool has_traps(const sh_heap *heap)
{
    return heap->options.barrier == BARRIER_MPROTECT;
}

static uint64_t blob_word(size_t offset, uint64_t salt)
{
    return (offset + 1 + (salt << 32)) * UINT64_C(0x9e3779b97f4a7c15);
}

sh_ref new_blob(sh_txn *txn, size_t size_bytes, uint64_t salt)
{
    sh_ref blob;
    uint8_t *bytes = sh_new(txn, &sh_byte_type, size_bytes, &blob);
    CHECK_OK(sh_txn_status(txn));
    for (size_t at = 0; at + 8 <= size_bytes; at += 8)
        store_u64(bytes + at, blob_word(at, salt));
    memset(bytes + round_down(size_bytes, 8), (uint8_t)salt, size_bytes % 8);
    return blob;
}

void check_blob(const uint8_t *bytes, size_t size_bytes, uint64_t salt)
{
    size_t at = 0;
    for (; at + 8 <= size_bytes; at += 8)
        CHECK_EQUAL(blob_word(at, salt), load_u64(bytes + at));
    for (; at < size_bytes; at++)
        CHECK_EQUAL((uint8_t)salt, bytes[at]);
}

const uint8_t *read_blob(sh_txn *txn, sh_ref blob, size_t size_bytes, uint64_t salt)
{
    const uint8_t *bytes = sh_read(txn, &sh_byte_type, blob);
    CHECK_OK(sh_txn_status(txn));
    CHECK(bytes);
    CHECK_EQUAL(size_bytes, sh_count(txn, blob));
    check_blob(bytes, size_bytes, salt);
    return bytes;
}

static size_t web_blob_bytes(size_t index)
{
    return index % 1000 == 500 ? 3 * PAGE_BYTES + index : index * 13 % 150;
}

static size_t web_neighbour(size_t index, size_t count)
{
    return (index * 6 + 1) % count;
}

sh_ref new_web(sh_txn *txn, size_t count)
{
    sh_ref web;
    sh_ref *pairs = sh_new(txn, &sh_ref_type, count, &web);
    CHECK(pairs);
    for (size_t i = 0; i < count; i++)
        CHECK(sh_new(txn, &pair_type, 1, &pairs[i]));
    for (size_t i = 0; i < count; i++) {
        struct pair *pair = sh_write(txn, &pair_type, pairs[i]);
        CHECK(pair);
        *pair = (struct pair){(int64_t)i, pairs[web_neighbour(i, count)],
                              new_blob(txn, web_blob_bytes(i), i)};
    }
    return web;
}

void check_web(sh_txn *txn, sh_ref web, size_t count)
{
    const sh_ref *pairs = sh_read(txn, &sh_ref_type, web);
    CHECK_OK(sh_txn_status(txn));
    CHECK_EQUAL(count, sh_count(txn, web));
    for (size_t i = 0; i < count; i++) {
        const struct pair *pair = sh_read(txn, &pair_type, pairs[i]);
        CHECK_OK(sh_txn_status(txn));
        CHECK_EQUAL(i, pair->value);
        CHECK(sh_same(txn, pair->left, pairs[web_neighbour(i, count)]));
        read_blob(txn, pair->right, web_blob_bytes(i), i);
    }
}

void commit_web(sh_heap *heap, size_t count)
{
    sh_txn *txn = begin_txn(heap, 0);
    CHECK_OK(sh_root_set(txn, SH_STABLE, "web", new_web(txn, count)));
    CHECK_OK(sh_commit(txn));
}

void check_root_web(sh_heap *heap, size_t count)
{
    sh_txn *txn = begin_txn(heap, SH_READ_ONLY | SH_LOCK_HEAP);
    check_web(txn, get_root(txn, SH_STABLE, "web"), count);
    CHECK_OK(sh_commit(txn));
}

static void replace_blob(sh_heap *heap, size_t index, size_t blob_bytes)
{
    sh_txn *txn = begin_txn(heap, SH_NO_SYNC);
    store_element(txn, get_root(txn, SH_STABLE, "shelf"), index, new_blob(txn, blob_bytes, index));
    CHECK_OK(sh_commit(txn));
}

void commit_shelf(sh_heap *heap, size_t count, size_t blob_bytes)
{
    sh_ref shelf;
    sh_txn *txn = begin_txn(heap, SH_NO_SYNC);
    CHECK(sh_new(txn, &sh_ref_type, count, &shelf));
    CHECK_OK(sh_root_set(txn, SH_STABLE, "shelf", shelf));
    CHECK_OK(sh_commit(txn));
    churn_shelf(heap, count, blob_bytes, count * blob_bytes);
    CHECK_OK(sh_sync(heap));
}

void churn_shelf(sh_heap *heap, size_t count, size_t blob_bytes, uint64_t total_bytes)
{
    for (size_t i = 0; i < total_bytes / blob_bytes; i++)
        replace_blob(heap, i % count, blob_bytes);
}

void check_shelf(sh_heap *heap, size_t count, size_t blob_bytes)
{
    for (size_t i = 0; i < count; i++) {
        sh_txn *txn = begin_txn(heap, SH_READ_ONLY);
        read_blob(txn, load_element(txn, get_root(txn, SH_STABLE, "shelf"), i), blob_bytes, i);
        CHECK_OK(sh_commit(txn));
    }
}

sh_ref load_element(sh_txn *txn, sh_ref array, size_t index)
{
    sh_ref value;
    CHECK_OK(sh_load(txn, &sh_ref_type, array, index, 1, &value));
    return value;
}

void store_element(sh_txn *txn, sh_ref array, size_t index, sh_ref value)
{
    CHECK_OK(sh_store(txn, &sh_ref_type, array, index, 1, &value));
}

sh_txn *begin_with_unlocked_root(sh_heap *heap, sh_area area, const char *name, sh_ref *value)
{
    sh_handle handle;
    sh_txn *txn = begin_txn(heap, 0);
    CHECK_OK(sh_handle_new(txn, get_root(txn, area, name), &handle));
    CHECK_OK(sh_commit(txn));
    txn = begin_txn(heap, 0);
    CHECK_OK(sh_handle_get(txn, handle, value));
    CHECK_OK(sh_handle_release(heap, handle));
    return txn;
}

void drop_root(sh_heap *heap, sh_area area, const char *name)
{
    sh_txn *txn = begin_txn(heap, 0);
    CHECK_OK(sh_root_set(txn, area, name, SH_NULL));
    CHECK_OK(sh_commit(txn));
}

void take_steps(sh_heap *heap, size_t count)
{
    for (bool done; count > 0; count--) {
        CHECK_OK(sh_collect_step(heap, &done));
        CHECK(!done);
    }
}

size_t finish_collection(sh_heap *heap)
{
    size_t steps = 0;
    for (bool done = false; !done; steps++)
        CHECK_OK(sh_collect_step(heap, &done));
    return steps;
}

void collect_volatiles(sh_heap *heap)
{
    volatile_lock(heap->heap->volatiles);
    CHECK_OK(volatile_collect(heap->collector));
    volatile_unlock(heap->heap->volatiles);
}

struct usage disk_usage(const char *prefix)
{
    struct usage usage = {0, 0};
    struct stat status;
    DIR *dir = opendir(test_heap_dir());
    CHECK(dir);
    for (const struct dirent *entry; (entry = readdir(dir));) {
        if (strncmp(entry->d_name, prefix, strlen(prefix)) != 0 ||
            fstatat(dirfd(dir), entry->d_name, &status, 0) != 0 || !S_ISREG(status.st_mode))
            continue;
        usage.files++;
        usage.size_bytes += (uint64_t)status.st_blocks * 512;
    }
    closedir(dir);
    return usage;
}
