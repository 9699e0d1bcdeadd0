/* The coordinator. It logs only decisions to commit: no decision means abort. */
#include "transfer.h"

#include <inttypes.h>
#include <string.h>

struct books {
    int64_t transfers;
    int64_t moved_west;
    sh_ref decisions; /* a map whose keys name the transfers that a bank may still ask about */
};

static const sh_field books_fields[] = {SH_FIELD(struct books, transfers),
                                        SH_FIELD(struct books, moved_west),
                                        SH_FIELD(struct books, decisions)};
static const sh_type books_type = SH_TYPE("books", struct books, books_fields);

static struct books *write_books(sh_txn *txn)
{
    sh_ref ref;
    sh_root_get(txn, SH_STABLE, "books", &ref);
    if (!sh_is_null(ref))
        return sh_write(txn, &books_type, ref);

    struct books *books = sh_new(txn, &books_type, 1, &ref);
    if (books)
        sh_map_new(txn, &books->decisions);
    return sh_root_set(txn, SH_STABLE, "books", ref) == SH_OK ? books : NULL;
}

/* SH_NOT_FOUND if the transfer was never decided. */
static sh_status find_decision(sh_txn *txn, void *name)
{
    const struct books *books = write_books(txn);
    sh_ref value;
    return books ? sh_map_get(txn, books->decisions, name, strlen(name), &value)
                 : sh_txn_status(txn);
}

static sh_status record_decision(sh_txn *txn, void *context)
{
    const struct message *transfer = context;
    struct books *books = write_books(txn);
    if (!books)
        return sh_txn_status(txn);
    books->transfers++;
    books->moved_west += transfer->amount;
    return sh_map_put(txn, books->decisions, transfer->name, strlen(transfer->name), SH_NULL);
}

static sh_status drop_decisions(sh_txn *txn, void *copy)
{
    struct books *books = write_books(txn);
    if (!books)
        return sh_txn_status(txn);
    *(struct books *)copy = *books;
    return sh_map_new(txn, &books->decisions);
}

static sh_status ask(struct party *party, unsigned bank, struct message *message)
{
    TRY(message_send(party, party->sockets[bank], message));
    return message_receive(party, party->sockets[bank], message);
}

static sh_status settle_doubts(sh_heap *heap, struct party *party, unsigned bank)
{
    for (;;) {
        struct message doubt = {.request = NAME_A_DOUBT};
        TRY(ask(party, bank, &doubt));
        if (doubt.name[0] == '\0')
            return SH_OK;

        sh_status status = sh_transact(heap, 0, find_decision, doubt.name);
        if (status != SH_OK && status != SH_NOT_FOUND)
            return status;
        doubt.request = status == SH_OK ? COMMIT : ABORT;
        TRY(ask(party, bank, &doubt));
        printf("a transfer was in doubt, and is now %s\n",
               status == SH_OK ? "committed" : "aborted");
    }
}

/* A name is used again only after both banks have aborted it. */
static sh_status transfer(sh_heap *heap, struct party *party, struct books *books,
                          int64_t amount_west)
{
    struct message order = {.request = PREPARE, .amount = amount_west};
    snprintf(order.name, sizeof order.name, "transfer-%" PRId64, books->transfers + 1);

    bool agreed = true;
    for (unsigned bank = 0; bank < BANKS && agreed; bank++) {
        struct message vote = order;
        vote.amount = bank == WEST ? amount_west : -amount_west;
        TRY(ask(party, bank, &vote));
        agreed = vote.agreed;
    }
    if (agreed)
        TRY(sh_transact(heap, 0, record_decision, &order));

    order.request = agreed ? COMMIT : ABORT;
    for (unsigned bank = 0; bank < BANKS; bank++)
        TRY(ask(party, bank, &order));
    /* No sync: a decision that comes back after a crash is dropped again. */
    return sh_transact(heap, SH_NO_SYNC, drop_decisions, books);
}

static sh_status audit(struct party *party, const struct books *books)
{
    int64_t balances[BANKS];
    for (unsigned bank = 0; bank < BANKS; bank++) {
        struct message message = {.request = TELL_BALANCE};
        TRY(ask(party, bank, &message));
        balances[bank] = message.amount;
    }
    printf("transfers %" PRId64 ", east %" PRId64 ", west %" PRId64 "\n", books->transfers,
           balances[EAST], balances[WEST]);
    if (balances[EAST] != OPENING_BALANCE - books->moved_west ||
        balances[WEST] != OPENING_BALANCE + books->moved_west)
        return EXAMPLE_FAIL(SH_CORRUPT,
                            "the balances do not match the transfers that were decided");
    return SH_OK;
}

/* Both ways, and now and then more than a bank has. */
static int64_t choose_amount(uint64_t attempt)
{
    static const int64_t amounts[] = {300, -2500, -450, 1700, 150};
    return amounts[attempt % (sizeof amounts / sizeof *amounts)];
}

sh_status coordinator_run(sh_heap *heap, void *context)
{
    struct party *party = context;
    struct books books; /* a copy of the numbers, as last committed */

    for (unsigned bank = 0; bank < BANKS; bank++)
        TRY(settle_doubts(heap, party, bank));
    TRY(sh_transact(heap, 0, drop_decisions, &books));

    for (uint64_t attempt = 0; attempt < party->transfers; attempt++)
        TRY(transfer(heap, party, &books, choose_amount(attempt)));
    TRY(audit(party, &books));
    for (unsigned bank = 0; bank < BANKS; bank++)
        TRY(ask(party, bank, &(struct message){.request = GOODBYE}));
    return SH_OK;
}
