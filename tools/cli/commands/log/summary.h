/* Counts and bytes by type of record. */
#ifndef CLI_COMMANDS_LOG_SUMMARY_H
#define CLI_COMMANDS_LOG_SUMMARY_H

#include "inspect/log/offline.h"

struct amount {
    uint64_t records, bytes;
};

/* All zero is empty. */
struct summary {
    struct amount total;
    struct amount by_type[RECORD_TYPE_LIMIT];
    lsn_t start, end;
    uint64_t first_micros, last_micros; /* 0 if no record had a time */
};

/* A record_visitor. */
sh_status summary_add(void *summary, const struct record *record);

/* The sum over all the types that share this one's name. It is zero for all but the first of them,
 * so that a loop over the types counts each name once. */
struct amount summary_of_name(const struct summary *summary, enum record_type type);

void summary_print(const struct summary *summary, bool json);

#endif
