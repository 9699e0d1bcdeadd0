/* Wall times, in microseconds since 1970, as people read and type them. */
#ifndef CLI_LOG_WHEN_H
#define CLI_LOG_WHEN_H

#include "cli/output.h"
#include "log/offline.h"

struct short_text when_text(uint64_t wall_micros); /* 2001-02-03T04:05:06.123456Z */

/* A date with or without a time and a zone, @SECONDS, or how long ago. Otherwise SH_INVALID. */
sh_status when_parse(const char *typed, uint64_t *wall_micros);

#endif
