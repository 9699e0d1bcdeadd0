/* Plain structs and pointers, with no locks and no durability: the limit for any heap. */
#include "../engine.h"

#include <stdlib.h>

struct history {
    struct history *previous;
    struct transfer row;
};

struct node {
    struct node *links[LINK_COUNT];
    struct part_facts facts;
};

static const struct setup *setup;
static struct balance **ledgers[LEDGER_COUNT];
static struct history *last_history;
static struct node **nodes;

static void *allocate(size_t size_bytes)
{
    void *bytes = malloc(size_bytes);
    if (!bytes)
        die("malloc: out of memory");
    return bytes;
}

static void open_store(const struct setup *given)
{
    setup = given;
}

static void close_store(void)
{
    /* Everything stays reachable until the process ends. */
}

static void load_bank(void)
{
    for (enum ledger ledger = 0; ledger < LEDGER_COUNT; ledger++) {
        uint32_t count = ledger_count(ledger, setup->count);
        ledgers[ledger] = allocate(count * sizeof(void *));
        for (uint32_t id = 0; id < count; id++) {
            ledgers[ledger][id] = allocate(sizeof(struct balance));
            *ledgers[ledger][id] = balance_make(id);
        }
    }
}

static void transfer(unsigned thread, const struct transfer *row)
{
    (void)thread;
    for (size_t i = 0; i < LEDGER_COUNT; i++)
        ledgers[i][row->ids[i]]->amount += row->amount;
    struct history *history = allocate(sizeof *history);
    *history = (struct history){last_history, *row};
    last_history = history;
}

static void audit(struct totals *totals)
{
    for (enum ledger ledger = 0; ledger < LEDGER_COUNT; ledger++)
        for (uint32_t i = 0; i < ledger_count(ledger, setup->count); i++)
            totals_add_balance(totals, ledger, ledgers[ledger][i]->id, ledgers[ledger][i]->amount);
    for (const struct history *history = last_history; history; history = history->previous)
        totals_add_history(totals, history->row.ids, history->row.amount);
}

static void load_parts(void)
{
    uint32_t count = setup->count;
    nodes = allocate(count * sizeof(void *));
    for (uint32_t id = 0; id < count; id++)
        nodes[id] = allocate(sizeof(struct node));
    for (uint32_t id = 0; id < count; id++) {
        struct part part;
        part_make(id, count, &part);
        nodes[id]->facts = part.facts;
        for (size_t i = 0; i < LINK_COUNT; i++)
            nodes[id]->links[i] = nodes[part.links[i]];
    }
}

static uint64_t look_up(const uint32_t *ids, size_t count)
{
    uint64_t answer = 0;
    for (size_t i = 0; i < count; i++)
        answer += part_answer(&nodes[ids[i]]->facts);
    return answer;
}

static uint64_t traverse(unsigned thread, uint32_t first, enum locking locking)
{
    (void)thread, (void)locking;
    struct visit {
        const struct node *node;
        unsigned depth;
    } stack[TRAVERSAL_STACK] = {{nodes[first], 0}};
    uint64_t answer = 0;
    for (size_t top = 1; top > 0;) {
        struct visit visit = stack[--top];
        answer += part_answer(&visit.node->facts);
        for (size_t i = 0; i < LINK_COUNT && visit.depth < TRAVERSAL_DEPTH; i++)
            stack[top++] = (struct visit){visit.node->links[i], visit.depth + 1};
    }
    return answer;
}

const struct engine malloc_engine = {
    .name = "malloc",
    .title = "malloc",
    .is_volatile = true,
    .lacks_read_locks = true,
    .open = open_store,
    .close = close_store,
    .load_bank = load_bank,
    .transfer = transfer,
    .audit = audit,
    .load_parts = load_parts,
    .look_up = look_up,
    .traverse = traverse,
};
