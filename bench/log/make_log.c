/* Makes a crashed heap with a long log, for timing stableheap log.
 *
 * It runs transfers between accounts, with a few long transactions and aborts among them. One that
 * stays prepared from the start keeps checkpoints from freeing the log.
 */
#include "base/bits.h"
#include "base/options.h"

#include <stdlib.h>
#include <unistd.h>

enum { ACCOUNTS = 100000, LONG_TXNS = 3, RECEIPT_EVERY = 4, ABORT_EVERY = 50 };

struct account {
    int64_t balance;
    sh_ref receipt;
};

static const sh_field account_fields[] = {SH_FIELD(struct account, balance),
                                          SH_FIELD(struct account, receipt)};
static const sh_type account_type = SH_TYPE("account", struct account, account_fields);

static uint64_t random_below(uint64_t limit)
{
    static uint64_t state = 1;
    state = scatter(state) + 1;
    return (state >> 32) % limit;
}

static void must(sh_status status)
{
    if (status == SH_OK)
        return;
    fprintf(stderr, "make_log: %s\n", sh_last_error());
    exit(1);
}

static sh_status open_accounts(sh_txn *txn, void *unused)
{
    sh_ref table;
    sh_ref *accounts = sh_new(txn, &sh_ref_type, ACCOUNTS + LONG_TXNS + 1, &table);
    (void)unused;
    for (size_t i = 0; accounts && i < ACCOUNTS + LONG_TXNS + 1; i++)
        sh_new(txn, &account_type, 1, &accounts[i]);
    return sh_root_set(txn, SH_STABLE, "accounts", table);
}

static void pay(sh_txn *txn, size_t number, int64_t amount, bool with_receipt)
{
    sh_ref table, ref;
    struct account account;
    must(sh_root_get(txn, SH_STABLE, "accounts", &table));
    must(sh_load(txn, &sh_ref_type, table, number, 1, &ref));
    must(sh_load(txn, &account_type, ref, 0, 1, &account));
    account.balance += amount;
    if (with_receipt)
        must(sh_new_string(txn, "paid with thanks", &account.receipt));
    must(sh_store(txn, &account_type, ref, 0, 1, &account));
}

static sh_txn *begin_payment(sh_heap *heap, size_t number, int64_t amount)
{
    sh_txn *txn;
    must(sh_begin(heap, SH_NO_SYNC, &txn));
    pay(txn, number, amount, false);
    return txn;
}

static void transfer(sh_heap *heap)
{
    int64_t amount = 1 + (int64_t)random_below(100);
    sh_txn *txn = begin_payment(heap, random_below(ACCOUNTS), -amount);
    pay(txn, random_below(ACCOUNTS), amount, random_below(RECEIPT_EVERY) == 0);
    must(random_below(ABORT_EVERY) == 0 ? sh_abort(txn) : sh_commit(txn));
}

static void run(sh_heap *heap, uint64_t size_bytes)
{
    sh_txn *slow[LONG_TXNS] = {0};
    for (uint64_t log_bytes = 0; log_bytes < size_bytes;) {
        for (uint64_t i = 0; i <= size_bytes / (64 * KIB); i++)
            transfer(heap);
        size_t which = random_below(8 * (uint64_t)LONG_TXNS);
        if (which < LONG_TXNS && slow[which]) {
            must(random_below(5) == 0 ? sh_abort(slow[which]) : sh_commit(slow[which]));
            slow[which] = NULL;
        } else if (which < LONG_TXNS) {
            slow[which] = begin_payment(heap, ACCOUNTS + which, 1);
        }
        must(sh_stat(heap, "log.bytes", &log_bytes));
    }
}

int main(int argc, char **argv)
{
    uint64_t size_bytes;
    sh_heap *heap;
    if (argc < 3 || argc > 4) {
        fputs("usage: make_log DIR SIZE [OPTIONS]\n", stderr);
        return 2;
    }
    must(parse_size(argv[2], &size_bytes));
    must(sh_open(argv[1], argv[3], &heap));
    must(sh_transact(heap, 0, open_accounts, NULL));
    must(sh_prepare(begin_payment(heap, ACCOUNTS + LONG_TXNS, 1), "keeps the log"));
    run(heap, size_bytes);
    must(sh_sync(heap));
    _exit(0);
}
