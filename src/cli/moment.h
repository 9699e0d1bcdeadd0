/* Dates and times as people type them. */
#ifndef CLI_MOMENT_H
#define CLI_MOMENT_H

#include "base/thread.h"

/* "2031-02-03 04:05", then optionally seconds and a fraction, and then Z, UTC or an offset such as
 * +01:00; without one it is local time. T may stand for the space. Years are 1970 to 2500. */
sh_status parse_moment(const char *text, nanos_t *since_1970);

#endif
