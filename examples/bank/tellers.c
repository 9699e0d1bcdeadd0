/* Threads that move money between random accounts.
 *
 * They take no locks of their own, and touch accounts in any order: sh_transact runs the victim of
 * a deadlock again. So a body changes nothing but the heap and its own result.
 */
#include "bank.h"

#include <errno.h>
#include <pthread.h>
#include <stdatomic.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

enum { TRANSFER_MAX_CENTS = 50000 };

struct office {
    sh_heap *heap;
    uint64_t account_count;
    uint64_t transfers_each;
    _Atomic sh_status failure; /* stops every teller */
};

struct desk {
    struct office *office;
    size_t teller;
    pthread_t thread;
    struct transfer wanted;
    char receipt[RECEIPT_BYTES];
};

static sh_status found_bank(sh_txn *txn, size_t account_count)
{
    sh_ref ref;
    struct bank *bank = sh_new(txn, &bank_type, 1, &ref);
    sh_ref *accounts = bank ? sh_new(txn, &sh_ref_type, account_count, &bank->accounts) : NULL;
    if (!accounts)
        return sh_txn_status(txn);
    for (size_t i = 0; i < account_count; i++) {
        struct account *account = sh_new(txn, &account_type, 1, &accounts[i]);
        if (!account)
            return sh_txn_status(txn);
        account->balance_cents = OPENING_CENTS;
    }
    for (size_t i = 0; i < TELLER_COUNT; i++)
        sh_new(txn, &teller_type, 1, &bank->tellers[i]);
    return sh_root_set(txn, SH_STABLE, BANK_ROOT, ref);
}

static const struct bank *read_bank(sh_txn *txn)
{
    sh_ref ref;
    sh_root_get(txn, SH_STABLE, BANK_ROOT, &ref);
    return sh_read(txn, &bank_type, ref);
}

static sh_status open_office(sh_txn *txn, void *arg)
{
    struct office *office = arg;
    const struct bank *bank = read_bank(txn);
    if (!bank)
        return found_bank(txn, office->account_count);
    office->account_count = sh_count(txn, bank->accounts);
    return SH_OK;
}

/* sh_load costs one element, where sh_read would cost the whole array. */
static struct account *write_account(sh_txn *txn, const struct bank *bank, size_t number)
{
    sh_ref ref;
    if (sh_load(txn, &sh_ref_type, bank->accounts, number, 1, &ref) != SH_OK)
        return NULL;
    return sh_write(txn, &account_type, ref);
}

static sh_status make_transfer(sh_txn *txn, void *arg)
{
    struct desk *desk = arg;
    const struct bank *bank = read_bank(txn);
    REQUIRE(txn, bank, "the bank is gone");

    sh_ref ref;
    struct account *from = write_account(txn, bank, desk->wanted.from);
    struct account *to = write_account(txn, bank, desk->wanted.to);
    struct teller *teller = sh_write(txn, &teller_type, bank->tellers[desk->teller]);
    struct transfer *transfer = sh_new(txn, &transfer_type, 1, &ref);
    REQUIRE(txn, from && to && teller && transfer, "an account or a teller is gone");

    *transfer = desk->wanted;
    if (transfer->cents > from->balance_cents)
        transfer->cents = from->balance_cents;
    from->balance_cents -= transfer->cents;
    to->balance_cents += transfer->cents;

    transfer->number = ++teller->transfer_count;
    transfer->earlier = teller->latest;
    teller->latest = ref;
    format_receipt(desk->receipt, desk->teller, transfer);
    return SH_OK;
}

static sh_status serve_customer(struct desk *desk, unsigned short random_state[3])
{
    const uint32_t count = (uint32_t)desk->office->account_count;
    const uint32_t from = (uint32_t)nrand48(random_state) % count;
    const uint32_t distance = 1 + (uint32_t)nrand48(random_state) % (count - 1);
    desk->wanted = (struct transfer){
        .from = from,
        .to = (from + distance) % count,
        .cents = 1 + nrand48(random_state) % TRANSFER_MAX_CENTS,
    };
    /* The library's message belongs to this thread, so it is passed on from here. */
    sh_status status = sh_transact(desk->office->heap, 0, make_transfer, desk);
    if (status != SH_OK)
        return EXAMPLE_FAIL(status, "%s", sh_last_error());

    if (fputs(desk->receipt, stdout) == EOF || fflush(stdout) != 0)
        return EXAMPLE_FAIL(SH_IO, "cannot print a receipt: %s", strerror(errno));
    return SH_OK;
}

static void *work_at_desk(void *arg)
{
    struct desk *desk = arg;
    struct office *office = desk->office;
    unsigned short random_state[3] = {0, (unsigned short)desk->teller, (unsigned short)getpid()};
    for (uint64_t done = 0; office->transfers_each == 0 || done < office->transfers_each; done++) {
        sh_status status = serve_customer(desk, random_state);
        if (status != SH_OK)
            office->failure = status;
        if (office->failure != SH_OK)
            break;
    }
    return NULL;
}

sh_status bank_run(sh_heap *heap, const struct business *business)
{
    struct office office = {heap, business->account_count, business->transfers_each, SH_OK};
    TRY(sh_transact(heap, SH_LOCK_HEAP, open_office, &office));

    struct desk desks[TELLER_COUNT];
    size_t started = 0;
    for (; started < business->thread_count; started++) {
        struct desk *desk = &desks[started];
        *desk = (struct desk){.office = &office, .teller = started};
        int error = pthread_create(&desk->thread, NULL, work_at_desk, desk);
        if (error != 0) {
            office.failure =
                EXAMPLE_FAIL(SH_NO_MEMORY, "cannot start a thread: %s", strerror(error));
            break;
        }
    }
    for (size_t i = 0; i < started; i++)
        pthread_join(desks[i].thread, NULL);
    return office.failure;
}
