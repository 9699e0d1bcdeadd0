/* Runs commands through /bin/sh, with their streams in scratch files. */
#include "cli/commands/crashtest/shell.h"

#include "cli/interrupt.h"
#include "os/recorder.h"

#include <errno.h>
#include <fcntl.h>
#include <spawn.h>
#include <stdlib.h>
#include <sys/wait.h>
#include <unistd.h>

static sh_status run_shell(const char *command, posix_spawn_file_actions_t *streams,
                           int *exit_status)
{
    char *const arguments[] = {"sh", "-c", (char *)command, NULL};
    pid_t pid;
    int error = posix_spawn(&pid, "/bin/sh", streams, NULL, arguments, environ);
    posix_spawn_file_actions_destroy(streams);
    if (error != 0)
        return FAIL(SH_IO, "cannot start /bin/sh: %s", errno_text(error));

    int status;
    while (waitpid(pid, &status, 0) < 0) {
        if (errno != EINTR)
            return FAIL(SH_IO, "waiting for /bin/sh: %s", errno_text(errno));
        if (caught_signal)
            kill(pid, caught_signal);
    }
    *exit_status = WIFEXITED(status) ? WEXITSTATUS(status) : 128 + WTERMSIG(status);
    return SH_OK;
}

sh_status shell_record(const struct scratch *scratch, const char *command, const char *heap_path,
                       int *exit_status)
{
    if (setenv(RECORD_HEAP_VARIABLE, heap_path, 1) != 0 ||
        setenv(RECORD_EVENTS_VARIABLE, scratch->paths[SCRATCH_EVENTS], 1) != 0 ||
        setenv(RECORD_OUTPUT_VARIABLE, scratch->paths[SCRATCH_OUTPUT], 1) != 0)
        return FAIL(SH_NO_MEMORY, "out of memory");
    posix_spawn_file_actions_t streams;
    posix_spawn_file_actions_init(&streams);
    posix_spawn_file_actions_addopen(&streams, STDOUT_FILENO, scratch->paths[SCRATCH_OUTPUT],
                                     O_WRONLY | O_APPEND, 0);
    sh_status status = run_shell(command, &streams, exit_status);
    unsetenv(RECORD_HEAP_VARIABLE);
    unsetenv(RECORD_EVENTS_VARIABLE);
    unsetenv(RECORD_OUTPUT_VARIABLE);
    return status;
}

sh_status shell_verify(const struct scratch *scratch, const char *command, int *exit_status)
{
    posix_spawn_file_actions_t streams;
    posix_spawn_file_actions_init(&streams);
    posix_spawn_file_actions_addopen(&streams, STDIN_FILENO, scratch->paths[SCRATCH_PRINTED],
                                     O_RDONLY, 0);
    posix_spawn_file_actions_addopen(&streams, STDOUT_FILENO, scratch->paths[SCRATCH_REPORT],
                                     O_WRONLY | O_APPEND | O_TRUNC, 0);
    posix_spawn_file_actions_adddup2(&streams, STDOUT_FILENO, STDERR_FILENO);
    return run_shell(command, &streams, exit_status);
}
