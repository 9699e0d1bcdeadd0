#include "host/cargo.h"

#include <stdlib.h>
#include <string.h>

static uint8_t *contents_of(const struct cargo *cargo, int64_t number)
{
    uint8_t *bytes = malloc(cargo->crate_bytes);
    CHECK(bytes);
    prng_fill(&(struct prng){(uint64_t)number}, bytes, cargo->crate_bytes);
    return bytes;
}

static const struct pair *newest(sh_txn *txn, const struct cargo *cargo)
{
    sh_ref list;
    sh_root_get(txn, SH_STABLE, cargo->root, &list);
    return sh_read(txn, &pair_type, list);
}

static sh_status add(sh_txn *txn, void *arg)
{
    const struct cargo *cargo = arg;
    sh_ref crate;
    struct pair *pair = sh_new(txn, &pair_type, 1, &crate);
    void *bytes = pair ? sh_new(txn, &sh_byte_type, cargo->crate_bytes, &pair->left) : NULL;
    if (!bytes)
        return sh_txn_status(txn);
    pair->value = cargo->count;
    prng_fill(&(struct prng){(uint64_t)cargo->count}, bytes, cargo->crate_bytes);
    sh_root_get(txn, SH_STABLE, cargo->root, &pair->right);
    return sh_root_set(txn, SH_STABLE, cargo->root, crate);
}

sh_status cargo_add(sh_heap *heap, struct cargo *cargo)
{
    sh_status status = sh_transact(heap, 0, add, cargo);
    cargo->count += status == SH_OK;
    return status;
}

void cargo_add_many(sh_heap *heap, struct cargo *cargo, int64_t count)
{
    for (int64_t i = 0; i < count; i++)
        CHECK_OK(cargo_add(heap, cargo));
}

static sh_status repack(sh_txn *txn, void *arg)
{
    const struct cargo *cargo = arg;
    const struct pair *pair = newest(txn, cargo);
    for (int64_t shift = 1; pair && shift >= 0; shift--) {
        uint8_t *bytes = contents_of(cargo, pair->value + shift);
        sh_store(txn, &sh_byte_type, pair->left, 0, cargo->crate_bytes, bytes);
        free(bytes);
    }
    return SH_OK;
}

sh_status cargo_repack(sh_heap *heap, struct cargo *cargo)
{
    return sh_transact(heap, 0, repack, cargo);
}

static sh_status drop(sh_txn *txn, void *cargo)
{
    return sh_root_set(txn, SH_STABLE, ((const struct cargo *)cargo)->root, SH_NULL);
}

sh_status cargo_drop(sh_heap *heap, struct cargo *cargo)
{
    sh_status status = sh_transact(heap, 0, drop, cargo);
    if (status == SH_OK)
        cargo->count = 0;
    return status;
}

static sh_status check(sh_txn *txn, void *arg)
{
    const struct cargo *cargo = arg;
    int64_t left = cargo->count;
    for (const struct pair *pair = newest(txn, cargo); pair;
         pair = sh_read(txn, &pair_type, pair->right)) {
        CHECK_EQUAL(--left, pair->value);
        const void *bytes = sh_read(txn, &sh_byte_type, pair->left);
        if (sh_txn_status(txn) != SH_OK)
            break;
        uint8_t *expected = contents_of(cargo, left);
        CHECK(bytes && memcmp(expected, bytes, cargo->crate_bytes) == 0);
        free(expected);
    }
    if (sh_txn_status(txn) == SH_OK)
        CHECK_EQUAL(0, left);
    return SH_OK;
}

sh_status cargo_check(sh_heap *heap, const struct cargo *cargo)
{
    struct cargo copy = *cargo;
    return sh_transact(heap, SH_READ_ONLY, check, &copy);
}

int64_t cargo_count(sh_heap *heap, const struct cargo *cargo)
{
    sh_txn *txn = begin_txn(heap, SH_READ_ONLY);
    const struct pair *pair = newest(txn, cargo);
    int64_t count = pair ? pair->value + 1 : 0;
    CHECK_OK(sh_commit(txn));
    return count;
}
