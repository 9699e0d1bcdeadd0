/* Makes the records of the three workloads. */
#include "data.h"

#include <string.h>

/* Not zeros, which an engine might store for nothing. */
static void fill(char *bytes, size_t size_bytes, uint64_t bits)
{
    memset(bytes, 'a' + (int)(bits % 26), size_bytes);
}

uint32_t ledger_count(enum ledger ledger, uint32_t account_count)
{
    const uint32_t counts[LEDGER_COUNT] = {account_count, TELLER_COUNT, BRANCH_COUNT};
    return counts[ledger];
}

struct balance balance_make(uint32_t id)
{
    struct balance balance = {.id = id};
    fill(balance.filler, sizeof balance.filler, id);
    return balance;
}

/* As in TPC-B, 85% of transfers are to an account of the teller's own branch. */
void transfer_make(uint64_t *random, uint32_t account_count, struct transfer *transfer)
{
    uint32_t teller = random_below(random, TELLER_COUNT);
    uint32_t branch = teller / (TELLER_COUNT / BRANCH_COUNT);
    uint32_t home = branch;
    if (random_below(random, 100) >= 85)
        home = (branch + 1 + random_below(random, BRANCH_COUNT - 1)) % BRANCH_COUNT;
    uint32_t per_branch = account_count / BRANCH_COUNT;
    transfer->ids[ACCOUNTS] = home * per_branch + random_below(random, per_branch);
    transfer->ids[TELLERS] = teller;
    transfer->ids[BRANCHES] = branch;
    transfer->amount = (int32_t)random_below(random, 1999999) - 999999;
    fill(transfer->filler, sizeof transfer->filler, teller);
}

void totals_add_balance(struct totals *totals, enum ledger ledger, uint32_t id, int64_t amount)
{
    totals->balances[ledger] += (uint64_t)amount * (id + 1);
    totals->balance_count++;
}

void totals_add_history(struct totals *totals, const uint32_t ids[LEDGER_COUNT], int32_t amount)
{
    uint64_t weight = ((uint64_t)ids[ACCOUNTS] * TELLER_COUNT + ids[TELLERS]) * BRANCH_COUNT;
    totals->history += (uint64_t)amount * (weight + ids[BRANCHES] + 1);
    totals->history_count++;
}

static uint32_t link_make(uint64_t *random, uint32_t id, uint32_t loaded_count)
{
    if (random_below(random, 10) == 0)
        return random_below(random, loaded_count);
    uint32_t window = loaded_count / 100;
    uint32_t step = random_below(random, window);
    if (id >= loaded_count)
        return id - INSERT_COUNT - step;
    uint32_t first = id < window / 2 ? 0 : id - window / 2;
    return (first > loaded_count - window ? loaded_count - window : first) + step;
}

void part_make(uint32_t id, uint32_t loaded_count, struct part *part)
{
    uint64_t random = (uint64_t)id << 32;
    struct part_facts *facts = &part->facts;
    facts->id = id;
    facts->x = random_below(&random, 100000);
    facts->y = random_below(&random, 100000);
    facts->built = random_below(&random, 3650);
    fill(facts->kind, sizeof facts->kind, facts->x);
    fill(facts->link_kinds, sizeof facts->link_kinds, facts->y);
    for (size_t i = 0; i < LINK_COUNT; i++) {
        facts->link_lengths[i] = random_below(&random, 100000);
        part->links[i] = link_make(&random, id, loaded_count);
    }
}

void entry_make(uint32_t number, struct entry *entry)
{
    uint64_t random = number;
    uint64_t halves[2];
    halves[0] = random_next(&random);
    halves[1] = random_next(&random);
    memcpy(entry->key, halves, sizeof entry->key);
    entry->value = (uint64_t)number + 1;
}
