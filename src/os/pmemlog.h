/* libpmemlog, loaded when a heap first needs it. A program that never does is spared that library,
 * the ten that it needs, and their constructors. It is never unloaded. */
#ifndef OS_PMEMLOG_H
#define OS_PMEMLOG_H

#include "base/status.h"

#ifdef HAVE_PMEMLOG

#include <libpmemlog.h>

#define PMEMLOG_CALLS(X)                                                                           \
    X(create) X(open) X(close) X(append) X(nbyte) X(tell) X(errormsg) X(ctl_get)

/* pmemlog.open is pmemlog_open, and so on, for a thread whose pmemlog_load has succeeded. */
extern struct pmemlog_calls {
#define X(name) __typeof__(pmemlog_##name) *(name);
    PMEMLOG_CALLS(X)
#undef X
} pmemlog;

/* SH_INVALID if the library cannot be loaded, or is set to keep its stores from the file. */
sh_status pmemlog_load(void);

#endif

#endif
