/* Keeps a count in shares. A share may wrap below zero; only the sum means anything. */
#include "collections/tally.h"

enum { TALLY_SHARES = 32 };

struct tally {
    sh_ref shares[TALLY_SHARES];
};

struct share {
    uint64_t count;
};

static const sh_field tally_fields[] = {SH_FIELD(struct tally, shares)};
static const sh_type tally_type =
    SH_IMMUTABLE_TYPE("stableheap.map.tally", struct tally, tally_fields);

static const sh_field share_fields[] = {SH_FIELD(struct share, count)};
static const sh_type share_type = SH_TYPE("stableheap.map.share", struct share, share_fields);

sh_status tally_new(sh_txn *txn, size_t count, sh_ref *tally)
{
    struct tally *table = access_new(txn, &tally_type, 1, tally);
    if (!table)
        return object_failure(txn);
    for (size_t i = 0; i < TALLY_SHARES; i++) {
        struct share *share = access_new(txn, &share_type, 1, &table->shares[i]);
        if (!share)
            return object_failure(txn);
        share->count = i == 0 ? count : 0;
    }
    return SH_OK;
}

sh_status tally_add(sh_txn *txn, sh_ref tally, int change)
{
    const struct tally *table = object_open(txn, &tally_type, tally, TO_READ);
    if (!table)
        return object_failure(txn);
    /* Any share would be correct, but this choice keeps writers apart. */
    sh_ref mine = table->shares[access_slot(txn) % TALLY_SHARES];
    struct share *share = object_open(txn, &share_type, mine, TO_WRITE);
    if (!share)
        return object_failure(txn);
    share->count += (uint64_t)change;
    return SH_OK;
}

sh_status tally_sum(sh_txn *txn, sh_ref tally, size_t *count)
{
    const struct tally *table = object_open(txn, &tally_type, tally, TO_READ);
    if (!table)
        return object_failure(txn);
    uint64_t sum = 0;
    for (size_t i = 0; i < TALLY_SHARES; i++) {
        const struct share *share = object_open(txn, &share_type, table->shares[i], TO_READ);
        if (!share)
            return object_failure(txn);
        sum += share->count;
    }
    if (sum > INT64_MAX)
        return DAMAGED("a map's count is negative");
    *count = sum;
    return SH_OK;
}
