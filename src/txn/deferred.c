/* Keeps a transaction's deferred additions, and applies them. */
#include "txn/deferred.h"

#include "txn/descent.h"
#include "txn/txn.h"

#include <stdlib.h>

/* Forgets an amount whose maker has aborted. */
static struct deferred *record_at(struct txn *txn, size_t entry)
{
    struct deferred *record = &txn->deferred.items[entry];
    if (record->amount.bits != 0 && !nursery_find(&txn->nursery, record->amount))
        record->amount = SH_NULL;
    return record;
}

sh_status deferred_open(sh_txn *handle, const sh_type *type, sh_ref target,
                        struct deferred **record)
{
    struct txn *txn = handle->txn;
    struct deferred_list *list = &txn->deferred;
    lock_key_t key;
    *record = NULL;
    TRY(descent_key(handle, type, target, &key));
    if (key == 0)
        return SH_OK;
    TRY(lock_increment(txn->locker, key));

    const uint64_t *entry = table_find(&list->index, key);
    if (!entry) {
        TRY(ARRAY_RESERVE(list, 1));
        TRY(table_put(&list->index, key, list->count));
        list->items[list->count++] = (struct deferred){.key = key, .target = target};
    }
    *record = record_at(txn, entry ? *entry : list->count - 1);
    return SH_OK;
}

sh_status deferred_find(sh_txn *handle, const sh_type *type, sh_ref target, sh_ref *amount)
{
    lock_key_t key;
    TRY(descent_key(handle, type, target, &key));
    const uint64_t *entry = key != 0 ? table_find(&handle->txn->deferred.index, key) : NULL;
    *amount = entry ? record_at(handle->txn, *entry)->amount : SH_NULL;
    return SH_OK;
}

static int by_key(const void *a, const void *b)
{
    lock_key_t first = ((const struct deferred *)a)->key;
    lock_key_t second = ((const struct deferred *)b)->key;
    return (first > second) - (first < second);
}

/* An increment lock keeps readers away, so only others that are here can be in the way. All go in
 * one order, and so no commit is a deadlock's victim. */
sh_status deferred_apply(sh_txn *handle)
{
    struct deferred_list *list = &handle->txn->deferred;
    table_clear(&list->index);
    if (list->count > 1)
        qsort(list->items, list->count, sizeof *list->items, by_key);
    for (; list->count > 0; list->count--) {
        const struct deferred *record = record_at(handle->txn, list->count - 1);
        if (record->amount.bits != 0)
            TRY(record->apply(handle, record->target, record->amount));
    }
    return SH_OK;
}

void deferred_list_clear(struct deferred_list *list)
{
    ARRAY_CLEAR(list);
    table_clear(&list->index);
}

void deferred_list_free(struct deferred_list *list)
{
    alloc_free(list->items);
    table_free(&list->index);
}
