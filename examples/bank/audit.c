/* Checks the invariants of bank.h, by replaying every journal against the balances. */
#include "bank.h"

#include <errno.h>
#include <inttypes.h>
#include <stdlib.h>
#include <string.h>

struct journal {
    size_t count;
    sh_ref *transfers; /* by number, less one */
};

struct audit {
    FILE *receipts;
    size_t account_count;
    int64_t *gain_cents; /* of each account, by the journals */
    struct journal journals[TELLER_COUNT];
    size_t transfer_count, receipt_count;
};

static sh_status replay_journal(sh_txn *txn, struct audit *audit, size_t index, sh_ref teller_ref)
{
    const struct teller *teller = sh_read(txn, &teller_type, teller_ref);
    REQUIRE(txn, teller, "teller %zu is missing", index);
    struct journal *journal = &audit->journals[index];
    journal->count = teller->transfer_count;
    journal->transfers = calloc(journal->count + 1, sizeof *journal->transfers);
    if (!journal->transfers)
        return EXAMPLE_FAIL(SH_NO_MEMORY, "out of memory");

    sh_ref ref = teller->latest;
    for (size_t number = journal->count; number > 0; number--) {
        const struct transfer *transfer = sh_read(txn, &transfer_type, ref);
        REQUIRE(txn, transfer && transfer->number == number,
                "teller %zu's journal lacks transfer %zu", index, number);
        REQUIRE(txn, transfer->from < audit->account_count && transfer->to < audit->account_count,
                "teller %zu's transfer %zu names no account", index, number);
        audit->gain_cents[transfer->from] -= transfer->cents;
        audit->gain_cents[transfer->to] += transfer->cents;
        journal->transfers[number - 1] = ref;
        ref = transfer->earlier;
    }
    REQUIRE(txn, sh_is_null(ref), "teller %zu's journal is longer than its count", index);
    audit->transfer_count += journal->count;
    return SH_OK;
}

static sh_status check_balances(sh_txn *txn, const struct audit *audit, const sh_ref *accounts)
{
    for (size_t i = 0; i < audit->account_count; i++) {
        const struct account *account = sh_read(txn, &account_type, accounts[i]);
        const int64_t expected_cents = OPENING_CENTS + audit->gain_cents[i];
        REQUIRE(txn, account, "account %zu is missing", i);
        REQUIRE(txn, account->balance_cents == expected_cents,
                "account %zu holds %" PRId64 " cents, but the journals give %" PRId64, i,
                account->balance_cents, expected_cents);
        REQUIRE(txn, account->balance_cents >= 0, "account %zu is overdrawn", i);
    }
    return SH_OK;
}

/* Reads the number after label, and moves past it. SIZE_MAX if the label is not there. */
static size_t take_number(char **text, const char *label)
{
    if (strncmp(*text, label, strlen(label)) != 0)
        return SIZE_MAX;
    return strtoull(*text + strlen(label), text, 10);
}

static bool is_in_journal(sh_txn *txn, const struct audit *audit, char *receipt)
{
    char *rest = receipt;
    const size_t teller = take_number(&rest, "teller ");
    const size_t number = take_number(&rest, " transfer ");
    if (teller >= TELLER_COUNT || number == 0 || number > audit->journals[teller].count)
        return false;
    const struct transfer *transfer =
        sh_read(txn, &transfer_type, audit->journals[teller].transfers[number - 1]);
    if (!transfer)
        return false;
    char expected[RECEIPT_BYTES];
    format_receipt(expected, teller, transfer);
    return strcmp(expected, receipt) == 0;
}

static sh_status check_receipts(sh_txn *txn, struct audit *audit)
{
    char line[RECEIPT_BYTES];
    /* The end of the file is met only on a last line that a kill cut short: not a receipt. */
    while (fgets(line, sizeof line, audit->receipts) && !feof(audit->receipts)) {
        audit->receipt_count++;
        REQUIRE(txn, is_in_journal(txn, audit, line), "receipt %zu is not in the journals: %.*s",
                audit->receipt_count, (int)strcspn(line, "\n"), line);
    }
    if (ferror(audit->receipts))
        return EXAMPLE_FAIL(SH_IO, "cannot read the receipts: %s", strerror(errno));
    return SH_OK;
}

static sh_status check_books(sh_txn *txn, void *arg)
{
    struct audit *audit = arg;
    sh_ref ref;
    sh_root_get(txn, SH_STABLE, BANK_ROOT, &ref);
    const struct bank *bank = sh_read(txn, &bank_type, ref);
    const sh_ref *accounts = bank ? sh_read(txn, &sh_ref_type, bank->accounts) : NULL;
    REQUIRE(txn, accounts, "this heap holds no bank; \"bank run\" founds one");

    audit->account_count = sh_count(txn, bank->accounts);
    audit->gain_cents = calloc(audit->account_count, sizeof *audit->gain_cents);
    if (!audit->gain_cents)
        return EXAMPLE_FAIL(SH_NO_MEMORY, "out of memory");
    for (size_t i = 0; i < TELLER_COUNT; i++)
        TRY(replay_journal(txn, audit, i, bank->tellers[i]));
    TRY(check_balances(txn, audit, accounts));
    return audit->receipts ? check_receipts(txn, audit) : SH_OK;
}

sh_status bank_audit(sh_heap *heap, const char *receipts_path)
{
    TRY(sh_verify(heap));
    struct audit audit = {.receipts = receipts_path ? fopen(receipts_path, "r") : NULL};
    if (receipts_path && !audit.receipts)
        return EXAMPLE_FAIL(SH_IO, "cannot open %s: %s", receipts_path, strerror(errno));

    /* With its one lock the transaction cannot deadlock, so the body runs once. */
    sh_status status = sh_transact(heap, SH_READ_ONLY | SH_LOCK_HEAP, check_books, &audit);
    if (status == SH_OK)
        printf("the books balance: %zu accounts, %zu transfers, %zu receipts checked\n",
               audit.account_count, audit.transfer_count, audit.receipt_count);

    for (size_t i = 0; i < TELLER_COUNT; i++)
        free(audit.journals[i].transfers);
    free(audit.gain_cents);
    if (audit.receipts)
        fclose(audit.receipts);
    return status;
}
