/* The records of the three workloads.
 *
 * Every record is a function of its number, so the driver can work out any answer without holding
 * a copy of the data, which would count against each engine's memory.
 */
#ifndef BENCH_DATA_H
#define BENCH_DATA_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#define COUNT_OF(array) (sizeof(array) / sizeof((array)[0]))
#define MIB (UINT64_C(1) << 20)

/* SplitMix64. */
static inline uint64_t random_next(uint64_t *state)
{
    uint64_t bits = *state += UINT64_C(0x9e3779b97f4a7c15);
    bits = (bits ^ bits >> 30) * UINT64_C(0xbf58476d1ce4e5b9);
    bits = (bits ^ bits >> 27) * UINT64_C(0x94d049bb133111eb);
    return bits ^ bits >> 31;
}

static inline uint32_t random_below(uint64_t *state, uint32_t limit)
{
    return (uint32_t)((random_next(state) >> 32) * limit >> 32);
}

/* ---- Debit-credit ---- */

enum ledger { ACCOUNTS, TELLERS, BRANCHES, LEDGER_COUNT };

enum {
    BRANCH_COUNT = 4,
    TELLER_COUNT = 40,
    BALANCE_BYTES = 100,
    BALANCE_FILLER_BYTES = 88,
    HISTORY_BYTES = 50,
    HISTORY_FILLER_BYTES = 34
};

/* A branch, teller or account. BALANCE_BYTES of it are the record, and the rest is padding. */
struct balance {
    int64_t amount;
    uint32_t id;
    char filler[BALANCE_FILLER_BYTES];
};

/* The first HISTORY_BYTES of a transfer are its history row. */
struct transfer {
    uint32_t ids[LEDGER_COUNT];
    int32_t amount;
    char filler[HISTORY_FILLER_BYTES];
};

/* Sums that do not depend on the order of transfers. Each amount is weighted by its record's id,
 * so money in the wrong record shows. */
struct totals {
    uint64_t balances[LEDGER_COUNT];
    uint64_t balance_count;
    uint64_t history;
    uint64_t history_count;
};

uint32_t ledger_count(enum ledger ledger, uint32_t account_count);
struct balance balance_make(uint32_t id);
void transfer_make(uint64_t *random, uint32_t account_count, struct transfer *transfer);

void totals_add_balance(struct totals *totals, enum ledger ledger, uint32_t id, int64_t amount);
void totals_add_history(struct totals *totals, const uint32_t ids[LEDGER_COUNT], int32_t amount);

/* ---- OO1 ---- */

enum {
    LINK_COUNT = 3,
    KIND_BYTES = 10,
    TRAVERSAL_DEPTH = 7,
    TRAVERSAL_VISITS = 3280,
    TRAVERSAL_STACK = LINK_COUNT * (TRAVERSAL_DEPTH + 1),
    INSERT_COUNT = 100
};

/* What every engine stores alike. */
struct part_facts {
    uint32_t id;
    uint32_t x, y;
    uint32_t built;
    uint32_t link_lengths[LINK_COUNT];
    char kind[KIND_BYTES];
    char link_kinds[LINK_COUNT * KIND_BYTES];
};

struct part {
    struct part_facts facts;
    uint32_t links[LINK_COUNT];
};

/* A loaded part links to any loaded part. An inserted one links only to parts of earlier
 * transactions. */
void part_make(uint32_t id, uint32_t loaded_count, struct part *part);

/* What a lookup or a visit adds to its answer. */
static inline uint64_t part_answer(const struct part_facts *facts)
{
    return (uint64_t)facts->x + facts->y + (unsigned char)facts->kind[0];
}

/* Gives a part's answer and links. */
typedef uint64_t part_fetcher(void *context, uint32_t id, uint32_t links[LINK_COUNT]);

/* The traversal, for engines in which a link is a key. */
static inline uint64_t traverse_by_id(part_fetcher *fetch, void *context, uint32_t first)
{
    struct {
        uint32_t id, depth;
    } stack[TRAVERSAL_STACK] = {{first, 0}};
    uint64_t answer = 0;
    for (size_t top = 1; top > 0;) {
        uint32_t links[LINK_COUNT];
        uint32_t depth = stack[--top].depth;
        answer += fetch(context, stack[top].id, links);
        for (size_t i = 0; i < LINK_COUNT && depth < TRAVERSAL_DEPTH; i++) {
            stack[top].id = links[i];
            stack[top++].depth = depth + 1;
        }
    }
    return answer;
}

static inline uint64_t look_up_by_id(part_fetcher *fetch, void *context, const uint32_t *ids,
                                     size_t count)
{
    uint64_t answer = 0;
    uint32_t links[LINK_COUNT];
    for (size_t i = 0; i < count; i++)
        answer += fetch(context, ids[i], links);
    return answer;
}

/* ---- The map ---- */

enum { KEY_BYTES = 16 };

struct entry {
    unsigned char key[KEY_BYTES];
    uint64_t value;
};

/* Different numbers give different keys, in no order. */
void entry_make(uint32_t number, struct entry *entry);

struct scan {
    uint64_t count;
    uint64_t answer;
    uint64_t last_prefix; /* of the last key, as a big-endian number */
    bool out_of_order;
};

static inline void scan_add(struct scan *scan, const void *key, uint64_t value)
{
    const unsigned char *bytes = key;
    uint64_t prefix = 0;
#pragma GCC unroll 8
    for (size_t i = 0; i < sizeof prefix; i++)
        prefix = prefix << 8 | bytes[i];
    scan->out_of_order |= prefix < scan->last_prefix;
    scan->last_prefix = prefix;
    scan->answer += (prefix ^ value) + bytes[KEY_BYTES - 1];
    scan->count++;
}

#endif
