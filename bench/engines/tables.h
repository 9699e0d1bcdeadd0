/* What the key-value stores have in common: tables of records, kept as bytes that may not be
 * aligned. */
#ifndef BENCH_ENGINES_TABLES_H
#define BENCH_ENGINES_TABLES_H

#include "../engine.h"

#include <stdio.h>
#include <string.h>

/* The bank has a table for each ledger, and then its history. Parts and the map use table 0. */
enum { HISTORY = LEDGER_COUNT, TABLE_COUNT };

static const char *const table_names[TABLE_COUNT] = {"data", "tellers", "branches", "history"};

static inline const char *version_text(int major, int minor, int patch)
{
    static char text[40];
    snprintf(text, sizeof text, "%d.%d.%d", major, minor, patch);
    return text;
}

static inline size_t table_count(const struct setup *setup)
{
    return setup->workload == BANK ? TABLE_COUNT : 1;
}

static inline void totals_add_record(struct totals *totals, size_t table, const void *record)
{
    if (table == HISTORY) {
        struct transfer row;
        memcpy(&row, record, HISTORY_BYTES);
        totals_add_history(totals, row.ids, row.amount);
    } else {
        struct balance balance;
        memcpy(&balance, record, BALANCE_BYTES);
        totals_add_balance(totals, (enum ledger)table, balance.id, balance.amount);
    }
}

static inline uint64_t part_unpack(const void *record, uint32_t links[LINK_COUNT])
{
    struct part part;
    memcpy(&part, record, sizeof part);
    memcpy(links, part.links, sizeof part.links);
    return part_answer(&part.facts);
}

static inline uint64_t value_unpack(const void *record)
{
    uint64_t value;
    memcpy(&value, record, sizeof value);
    return value;
}

#endif
