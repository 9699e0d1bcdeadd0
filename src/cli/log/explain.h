/* stableheap log --explain. */
#ifndef CLI_LOG_EXPLAIN_H
#define CLI_LOG_EXPLAIN_H

#include "cli/log/pen.h"

/* Prints what recovery would do, or fails as it would. Changes no file. */
sh_status explain_recovery(const struct pen *pen, const char *path);

#endif
