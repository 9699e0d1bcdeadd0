/* Describes the bank's structs to the heap. */
#include "bank.h"

#include <inttypes.h>

static const sh_field bank_fields[] = {
    SH_FIELD(struct bank, accounts),
    SH_FIELD(struct bank, tellers),
};
static const sh_field account_fields[] = {
    SH_FIELD(struct account, balance_cents),
};
static const sh_field teller_fields[] = {
    SH_FIELD(struct teller, transfer_count),
    SH_FIELD(struct teller, latest),
};
static const sh_field transfer_fields[] = {
    SH_FIELD(struct transfer, number),  SH_FIELD(struct transfer, from),
    SH_FIELD(struct transfer, to),      SH_FIELD(struct transfer, cents),
    SH_FIELD(struct transfer, earlier),
};

/* What never changes is immutable, and so is read without a lock. */
const sh_type bank_type = SH_IMMUTABLE_TYPE("bank.bank", struct bank, bank_fields);
const sh_type account_type = SH_TYPE("bank.account", struct account, account_fields);
const sh_type teller_type = SH_TYPE("bank.teller", struct teller, teller_fields);
const sh_type transfer_type = SH_IMMUTABLE_TYPE("bank.transfer", struct transfer, transfer_fields);

void format_receipt(char receipt[RECEIPT_BYTES], size_t teller, const struct transfer *transfer)
{
    snprintf(receipt, RECEIPT_BYTES,
             "teller %zu transfer %" PRIu64 ": %" PRId64 " cents from %" PRIu32 " to %" PRIu32 "\n",
             teller, transfer->number, transfer->cents, transfer->from, transfer->to);
}
