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

/* Any share would be correct. This is one that is free, or else one that will be without a decision
 * from outside. Transactions start at different places, so the first that they try is usually free.
 */
static sh_status choose_share(sh_txn *txn, const struct tally *table, sh_ref *share)
{
    size_t first = access_slot(txn);
    for (size_t i = 0; i < TALLY_SHARES; i++) {
        *share = table->shares[(first + i) % TALLY_SHARES];
        sh_status status = descent_visit(txn, &share_type, *share, VISIT_WRITE);
        if (status != SH_BUSY)
            return status;
    }
    bool in_doubt = true;
    for (size_t i = 0; i < TALLY_SHARES && in_doubt; i++) {
        *share = table->shares[(first + i) % TALLY_SHARES];
        TRY(descent_is_in_doubt(txn, &share_type, *share, &in_doubt));
    }
    return SH_OK;
}

sh_status tally_add(sh_txn *txn, sh_ref tally, int change)
{
    TRY(descent_lock_increment(txn, &tally_type, tally));
    const struct tally *table = object_open(txn, &tally_type, tally, TO_READ);
    if (!table)
        return object_failure(txn);
    sh_ref chosen;
    TRY(choose_share(txn, table, &chosen));
    struct share *share = object_open(txn, &share_type, chosen, TO_WRITE);
    if (!share)
        return object_failure(txn);
    share->count += (uint64_t)change;
    return SH_OK;
}

sh_status tally_visit(sh_txn *txn, sh_ref tally)
{
    return descent_visit(txn, &tally_type, tally, VISIT_READ);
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
