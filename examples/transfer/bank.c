/* A participant. It never decides a prepared transaction on its own. */
#include "transfer.h"

struct account {
    int64_t balance;
};

static const sh_field account_fields[] = {SH_FIELD(struct account, balance)};
static const sh_type account_type = SH_TYPE("account", struct account, account_fields);

struct bank {
    sh_heap *heap;
    sh_txn *prepared; /* by this process; the coordinator has one transfer under way at a time */
};

static struct account *write_account(sh_txn *txn)
{
    sh_ref ref;
    sh_root_get(txn, SH_STABLE, "account", &ref);
    if (!sh_is_null(ref))
        return sh_write(txn, &account_type, ref);

    struct account *account = sh_new(txn, &account_type, 1, &ref);
    if (account)
        account->balance = OPENING_BALANCE;
    return sh_root_set(txn, SH_STABLE, "account", ref) == SH_OK ? account : NULL;
}

static sh_status read_balance(sh_txn *txn, void *balance)
{
    sh_ref ref;
    sh_root_get(txn, SH_STABLE, "account", &ref);
    const struct account *account = sh_read(txn, &account_type, ref);
    *(int64_t *)balance = account ? account->balance : OPENING_BALANCE;
    return SH_OK;
}

/* A yes is a promise that outlives this process, so it is given only after sh_prepare. */
static sh_status vote(struct bank *bank, struct message *message)
{
    sh_txn *txn;
    TRY(sh_begin(bank->heap, 0, &txn));
    struct account *account = write_account(txn);
    if (account)
        account->balance += message->amount;

    message->agreed = account && account->balance >= 0 && sh_prepare(txn, message->name) == SH_OK;
    if (!message->agreed)
        return sh_abort(txn);
    bank->prepared = txn;
    return SH_OK;
}

static sh_status settle(struct bank *bank, const struct message *message)
{
    sh_txn *txn = bank->prepared;
    bank->prepared = NULL;
    if (!txn) {
        sh_status status = sh_resume_prepared(bank->heap, message->name, &txn);
        if (status != SH_OK)
            return status == SH_NOT_FOUND ? SH_OK : status; /* this bank voted no */
    }
    return message->request == COMMIT ? sh_commit(txn) : sh_abort(txn);
}

static sh_status keep_name(const char *name, void *message)
{
    snprintf(((struct message *)message)->name, NAME_BYTES, "%s", name);
    return SH_OK;
}

static sh_status answer(struct bank *bank, struct message *message)
{
    switch (message->request) {
    case PREPARE:
        return vote(bank, message);
    case COMMIT:
    case ABORT:
        return settle(bank, message);
    case NAME_A_DOUBT:
        return sh_list_prepared(bank->heap, keep_name, message);
    case TELL_BALANCE:
        return sh_transact(bank->heap, SH_READ_ONLY, read_balance, &message->amount);
    default:
        return SH_OK;
    }
}

/* If the coordinator goes, sh_close leaves what is prepared in doubt, with its locks. */
sh_status bank_serve(sh_heap *heap, void *context)
{
    struct party *party = context;
    struct bank bank = {.heap = heap};
    struct message message;
    do {
        TRY(message_receive(party, party->sockets[0], &message));
        TRY(answer(&bank, &message));
        TRY(message_send(party, party->sockets[0], &message));
    } while (message.request != GOODBYE);
    return SH_OK;
}
