/* A shell for tests, and ways to damage files. */
#include "cli/shell.h"

#include "support/program.h"

#include <fcntl.h>
#include <limits.h>
#include <locale.h>
#include <stdarg.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

struct script {
    char text[4096];
    int output_fd;
};

static void execute(void *arg)
{
    const struct script *script = arg;
    char path[4 * PATH_MAX];
    const char *build = program_build_dir(), *inherited = getenv("PATH");
    snprintf(path, sizeof path, "%s:%s/examples:%s/examples/wordnet:%s", build, build, build,
             inherited ? inherited : "/usr/bin:/bin");
    CHECK(setenv("PATH", path, 1) == 0);
    CHECK(setenv("BUILD", build, 1) == 0);
    CHECK(chdir(scratch_path(".")) == 0);
    CHECK(dup2(open("/dev/null", O_RDONLY), STDIN_FILENO) >= 0);
    CHECK(dup2(script->output_fd, STDOUT_FILENO) >= 0);
    CHECK(dup2(script->output_fd, STDERR_FILENO) >= 0);
    execlp("bash", "bash", "-o", "pipefail", "-c", script->text, (char *)NULL);
    FAIL_TEST("cannot run bash");
}

const char *shell(int expected_status, const char *format, ...)
{
    static char *output;
    struct script script = {.output_fd = program_output_open()};
    va_list arguments;
    va_start(arguments, format);
    int length = vsnprintf(script.text, sizeof script.text, format, arguments);
    va_end(arguments);
    CHECK(length < (int)sizeof script.text);
    int status = child_wait(child_start(execute, &script));

    size_t size_bytes;
    free(output);
    output = read_and_close(script.output_fd, &size_bytes);
    if (status != expected_status)
        FAIL_TEST("%s ended with status %d, expected %d, and printed: %.2000s", script.text, status,
                  expected_status, output);
    return output;
}

sh_heap *open_named(const char *name, const char *options)
{
    return open_heap_in(scratch_path(name), options);
}

void write_file(const char *name, const char *text)
{
    FILE *file = fopen(scratch_path(name), "w");
    CHECK(file && fputs(text, file) >= 0 && fclose(file) == 0);
}

void flip_bit(const char *name, uint64_t offset, unsigned bit)
{
    uint8_t byte;
    int fd = open(scratch_path(name), O_RDWR);
    CHECK(fd >= 0 && pread(fd, &byte, 1, (off_t)offset) == 1);
    byte ^= (uint8_t)(1U << bit);
    CHECK(pwrite(fd, &byte, 1, (off_t)offset) == 1 && close(fd) == 0);
}

uint64_t find_word(const char *name, uint64_t word)
{
    size_t size_bytes;
    int fd = open(scratch_path(name), O_RDONLY);
    CHECK(fd >= 0);
    char *bytes = read_and_close(fd, &size_bytes);
    const char *found = memmem(bytes, size_bytes, &word, sizeof word);
    CHECK(found);
    uint64_t offset = (uint64_t)(found - bytes);
    free(bytes);
    return offset;
}

void check_is_plain_text(const char *text)
{
    for (const char *at = text; *at != '\0'; at++)
        CHECK((unsigned char)*at >= ' ' || *at == '\n');
    CHECK_LACKS("\xc2\x9b", text);
    CHECK(setlocale(LC_CTYPE, "C.UTF-8") && mbstowcs(NULL, text, 0) != (size_t)-1);
}
