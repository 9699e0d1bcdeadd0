/* usage: split_bank DIR
 * A teller with a bug: it takes the money in one transaction, and pays it in the next. The books
 * balance whenever it has finished, and "crashtest --run" has to find the moments between. */
#include "../../examples/bank/bank.h"

enum { TRANSFERS = 20, CENTS = 100 };

static sh_status change_balance(sh_txn *txn, size_t number, int64_t cents, const struct bank **bank)
{
    sh_ref ref;
    sh_root_get(txn, SH_STABLE, BANK_ROOT, &ref);
    *bank = sh_read(txn, &bank_type, ref);
    if (!*bank || sh_load(txn, &sh_ref_type, (*bank)->accounts, number, 1, &ref) != SH_OK)
        return SH_INVALID;
    struct account *account = sh_write(txn, &account_type, ref);
    if (!account)
        return SH_INVALID;
    account->balance_cents += cents;
    return SH_OK;
}

static sh_status take(sh_txn *txn, void *wanted)
{
    const struct bank *bank;
    return change_balance(txn, ((struct transfer *)wanted)->from, -CENTS, &bank);
}

static sh_status pay(sh_txn *txn, void *wanted)
{
    const struct bank *bank;
    sh_ref ref;
    if (change_balance(txn, ((struct transfer *)wanted)->to, CENTS, &bank) != SH_OK)
        return SH_INVALID;
    struct teller *teller = sh_write(txn, &teller_type, bank->tellers[0]);
    struct transfer *transfer = sh_new(txn, &transfer_type, 1, &ref);
    if (!teller || !transfer)
        return SH_INVALID;
    *transfer = *(struct transfer *)wanted;
    transfer->number = ++teller->transfer_count;
    transfer->earlier = teller->latest;
    teller->latest = ref;
    return SH_OK;
}

int main(int argc, char **argv)
{
    sh_heap *heap;
    if (argc != 2 || sh_open(argv[1], "create=off", &heap) != SH_OK)
        return 1;
    bool has_failed = false;
    for (uint32_t i = 0; i < TRANSFERS && !has_failed; i++) {
        struct transfer wanted = {.from = i, .to = i + 1, .cents = CENTS};
        has_failed = sh_transact(heap, 0, take, &wanted) || sh_transact(heap, 0, pay, &wanted);
    }
    return sh_close(heap) != SH_OK || has_failed;
}
