/* stableheap log --explain. */
#ifndef CLI_COMMANDS_LOG_EXPLAIN_H
#define CLI_COMMANDS_LOG_EXPLAIN_H

#include "cli/commands/log/formatter.h"

/* Prints what recovery would do, or fails as it would. Changes no file. */
sh_status explain_recovery(const struct formatter *out, const char *path);

#endif
