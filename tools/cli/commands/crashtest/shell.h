/* Runs the user's program and check. */
#ifndef CLI_COMMANDS_CRASHTEST_SHELL_H
#define CLI_COMMANDS_CRASHTEST_SHELL_H

#include "cli/commands/crashtest/scratch.h"

/* Each gives the exit status, or 128 plus the signal. */
sh_status shell_record(const struct scratch *scratch, const char *command, const char *heap_path,
                       int *exit_status);
sh_status shell_verify(const struct scratch *scratch, const char *command, int *exit_status);

/* From now on SIGINT, SIGTERM and SIGHUP do not end this process. They make shell_is_interrupted
 * true, and are passed on to a command that is running. */
void shell_catch_interrupts(void);
bool shell_is_interrupted(void);

#endif
