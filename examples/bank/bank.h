/* A bank whose tellers are threads, and what is true of it after any crash.
 *
 * BALANCES  Each balance is the opening one plus the transfers in the tellers' journals.
 * JOURNALS  A teller's transfers are numbered from 1, with no gap.
 * RECEIPTS  A transfer whose receipt was printed is in its teller's journal.
 */
#ifndef EXAMPLES_BANK_BANK_H
#define EXAMPLES_BANK_BANK_H

#include "../example.h"

#define BANK_ROOT "bank"

enum { TELLER_COUNT = 64, OPENING_CENTS = 100000, RECEIPT_BYTES = 128 };

struct bank {
    sh_ref accounts; /* references to accounts: one object each, so that each has its own lock */
    sh_ref tellers[TELLER_COUNT];
};

struct account {
    int64_t balance_cents;
};

struct teller {
    uint64_t transfer_count;
    sh_ref latest; /* the journal, newest first */
};

struct transfer {
    uint64_t number;
    uint32_t from, to;
    int64_t cents;
    sh_ref earlier;
};

extern const sh_type bank_type, account_type, teller_type, transfer_type;

/* One line: "teller 3 transfer 17: 250 cents from 4 to 9". */
void format_receipt(char receipt[RECEIPT_BYTES], size_t teller, const struct transfer *transfer);

struct business {
    uint64_t account_count; /* of a new bank */
    uint64_t thread_count;
    uint64_t transfers_each; /* 0: until killed */
};

/* Founds the bank if need be, makes transfers, and prints a receipt as each becomes durable. */
sh_status bank_run(sh_heap *heap, const struct business *business);

/* Checks the invariants; RECEIPTS only if receipts_path names a file of them. */
sh_status bank_audit(sh_heap *heap, const char *receipts_path);

#endif
