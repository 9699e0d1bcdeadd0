/* Runs the user's program and check. */
#ifndef CLI_COMMANDS_CRASHTEST_SHELL_H
#define CLI_COMMANDS_CRASHTEST_SHELL_H

#include "cli/commands/crashtest/scratch.h"

/* Each gives the command's exit status, or 128 plus the signal that ended it. A signal that is
 * caught meanwhile (see cli/interrupt.h) is passed on to the command. */
sh_status shell_record(const struct scratch *scratch, const char *command, const char *heap_path,
                       int *exit_status);
sh_status shell_verify(const struct scratch *scratch, const char *command, int *exit_status);

#endif
