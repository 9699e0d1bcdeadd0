/* Points in time, in microseconds since 1970, as people read and type them. */
#ifndef CLI_TEXT_TIMESTAMP_H
#define CLI_TEXT_TIMESTAMP_H

#include "cli/text/human.h"

/* For the help of a command that takes one. */
#define TIMESTAMP_HELP                                                                             \
    "A TIME is 2001-02-03T04:05:06Z, 04:05 (today), @SECONDS, now or 10min (ago), and\n"           \
    "is local if it has no zone. A date alone stands for that whole day.\n"

/* What a typed time covers, with both ends included: a whole day for a date, and otherwise one
 * microsecond. Anything before 1970 counts as its start. */
struct period {
    uint64_t first_micros, last_micros;
};

struct short_text timestamp_text(uint64_t wall_micros); /* 2001-02-03T04:05:06.123456Z */

/* Reads any form of docs/log-command.md#times, and is otherwise SH_INVALID. Years are 1970 to
 * 2500. */
sh_status timestamp_parse(const char *typed, struct period *period);

#endif
