/* Keeps a count in shares. A share may wrap below zero; only the sum means anything. */
#include "collections/tally.h"

#include "txn/deferred.h"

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

/* Any share would be correct, so this picks one that is not locked. Transactions start at different
 * shares, so the first try usually succeeds. If all are locked, it avoids those of prepared
 * transactions, which may stay locked for a long time. */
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

static sh_status add_to_share(sh_txn *txn, sh_ref ref, uint64_t change)
{
    struct share *share = object_open(txn, &share_type, ref, TO_WRITE);
    if (!share)
        return object_failure(txn);
    share->count += change;
    return SH_OK;
}

static sh_status add_share_to_sum(sh_txn *txn, sh_ref ref, uint64_t *sum)
{
    const struct share *share = object_open(txn, &share_type, ref, TO_READ);
    if (!share)
        return object_failure(txn);
    *sum += share->count;
    return SH_OK;
}

static sh_status add_now(sh_txn *txn, sh_ref tally, uint64_t change)
{
    const struct tally *table = object_open(txn, &tally_type, tally, TO_READ);
    if (!table)
        return object_failure(txn);
    sh_ref share;
    TRY(choose_share(txn, table, &share));
    return add_to_share(txn, share, change);
}

static sh_status apply_deferred_change(sh_txn *txn, sh_ref tally, sh_ref note)
{
    uint64_t change = 0;
    TRY(add_share_to_sum(txn, note, &change));
    return change == 0 ? SH_OK : add_now(txn, tally, change);
}

/* Until the commit, the change is kept in a new share that belongs to no tally. */
sh_status tally_add(sh_txn *txn, sh_ref tally, int change)
{
    struct deferred *deferred;
    TRY(deferred_open(txn, &tally_type, tally, &deferred));
    if (!deferred)
        return add_now(txn, tally, (uint64_t)change);
    if (ref_is_null(deferred->amount) && !access_new(txn, &share_type, 1, &deferred->amount))
        return object_failure(txn);
    deferred->apply = apply_deferred_change;
    return add_to_share(txn, deferred->amount, (uint64_t)change);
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
    for (size_t i = 0; i < TALLY_SHARES; i++)
        TRY(add_share_to_sum(txn, table->shares[i], &sum));
    sh_ref note;
    TRY(deferred_find(txn, &tally_type, tally, &note));
    if (!ref_is_null(note))
        TRY(add_share_to_sum(txn, note, &sum));
    if (sum > INT64_MAX)
        return DAMAGED("a map's count is negative");
    *count = sum;
    return SH_OK;
}
