/* Starts programs of the build tree, whose top is two levels above this program's directory. */
#include "support/program.h"

#include "support/test.h"

#include <errno.h>
#include <fcntl.h>
#include <libgen.h>
#include <limits.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <unistd.h>

struct launch {
    const char *const *command;
    int output_fd, error_fd;
};

const char *program_build_dir(void)
{
    static char dir[PATH_MAX];
    CHECK(realpath("/proc/self/exe", dir));
    return dirname(dirname(dirname(dir)));
}

char *read_and_close(int fd, size_t *size_bytes)
{
    off_t end = lseek(fd, 0, SEEK_END);
    CHECK(end >= 0);
    *size_bytes = (size_t)end;
    char *text = calloc(*size_bytes + 1, 1);
    CHECK(text && pread(fd, text, *size_bytes, 0) == end);
    close(fd);
    return text;
}

static void execute(void *arg)
{
    const struct launch *launch = arg;
    char path[2 * PATH_MAX];
    snprintf(path, sizeof path, "%s/%s", program_build_dir(), launch->command[0]);
    CHECK(dup2(launch->output_fd, STDOUT_FILENO) >= 0);
    CHECK(dup2(launch->error_fd, STDERR_FILENO) >= 0);
    execv(path, (char *const *)launch->command);
    FAIL_TEST("cannot run %s: %s", path, strerror(errno));
}

pid_t program_start(const char *const *command, int output_fd, int error_fd)
{
    struct launch launch = {command, output_fd, error_fd};
    return child_start(execute, &launch);
}

/* Linux does not guard a memfd's position, so without O_APPEND the processes of one program would
 * now and then overwrite each other's lines. */
int program_output_open(void)
{
    int fd = memfd_create("output", MFD_CLOEXEC);
    CHECK(fd >= 0 && fcntl(fd, F_SETFL, O_APPEND) == 0);
    return fd;
}

const char *program_run(int expected_status, const char *const *command)
{
    static char *text;
    int fd = program_output_open();
    int status = child_wait(program_start(command, fd, fd));

    size_t size_bytes;
    free(text);
    text = read_and_close(fd, &size_bytes);

    if (status != expected_status) {
        fputs(text, stderr);
        FAIL_TEST("%s %s ended with status %d, expected %d", command[0],
                  command[1] ? command[1] : "", status, expected_status);
    }
    return text;
}

uint64_t number_after(const char *label, const char *text)
{
    CHECK_CONTAINS(label, text);
    const char *digits = strstr(text, label) + strlen(label);
    char *end;
    uint64_t number = strtoull(digits, &end, 10);
    CHECK(end != digits);
    return number;
}
