/* Standard output with its errors handled in one place, colour, and progress. */
#include "cli/text/output.h"

#include "base/bits.h"
#include "cli/text/escape.h"

#include <errno.h>
#include <poll.h>
#include <signal.h>
#include <stdarg.h>
#include <stdlib.h>
#include <unistd.h>

#define PROGRESS_PERIOD (200 * MILLISECOND)

FILE *output;
static FILE *complaints;
static bool has_colour, has_progress, progress_is_shown;
static bool has_stopped; /* a sanitizer's _exit flushes output, and so writes again */
static int closed_pipe_code;

static _Noreturn void stop_writing(int error)
{
    has_stopped = true;
    if (error == EPIPE)
        _exit(closed_pipe_code);
    fprintf(stderr, "stableheap: cannot write to standard output: %s\n", errno_text(error));
    _exit(1);
}

static ssize_t write_or_stop(void *cookie, const char *bytes, size_t size_bytes)
{
    (void)cookie;
    if (has_stopped)
        return -1;
    progress_clear();
    for (size_t done = 0; done < size_bytes;) {
        ssize_t written = write(STDOUT_FILENO, bytes + done, size_bytes - done);
        if (written >= 0)
            done += (size_t)written;
        else if (errno == EAGAIN)
            poll(&(struct pollfd){.fd = STDOUT_FILENO, .events = POLLOUT}, 1, -1);
        else if (errno != EINTR)
            stop_writing(errno);
    }
    return (ssize_t)size_bytes;
}

/* With this handler, a failed write returns its errno and does not kill the program. SIG_IGN would
 * do that too, but the programs that a command runs would inherit it. */
static void ignore_signal(int signal_number)
{
    (void)signal_number;
}

static bool is_terminal(int fd)
{
    const char *kind = getenv("TERM");
    return isatty(fd) && !(kind && strcmp(kind, "dumb") == 0);
}

void output_start(void)
{
    static char buffer[64 * KIB];
    struct sigaction action = {.sa_handler = ignore_signal, .sa_flags = SA_RESTART};
    sigaction(SIGPIPE, &action, NULL);
    sigaction(SIGXFSZ, &action, NULL);

    const char *no_colour = getenv("NO_COLOR");
    has_colour = is_terminal(STDOUT_FILENO) && !(no_colour && *no_colour);
    has_progress = is_terminal(STDERR_FILENO);
    complaints = stderr;
    output = fopencookie(NULL, "w", (cookie_io_functions_t){.write = write_or_stop});
    if (!output)
        stop_writing(errno);
    setvbuf(output, buffer, isatty(STDOUT_FILENO) ? _IOLBF : _IOFBF, sizeof buffer);
}

void output_redirect(FILE *to)
{
    output = complaints = to;
}

void output_finish(int exit_code)
{
    closed_pipe_code = exit_code;
    progress_clear();
    fflush(output);
}

int print(const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    int length = vfprintf(output, format, arguments);
    va_end(arguments);
    return length;
}

void output_set_fault_status(void)
{
    closed_pipe_code = 1;
}

void complain(const char *format, ...)
{
    char message[2 * MESSAGE_BYTES], safe[4 * sizeof message];
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(message, sizeof message, format, arguments);
    va_end(arguments);
    progress_clear();
    escape_text(safe, sizeof safe, message, strlen(message));
    fprintf(complaints, "stableheap: %s\n", safe);
}

const char *colour(enum colour which)
{
    static const char *const sequences[] = {
        [PLAIN] = "\033[0m", [BOLD] = "\033[1m",     [DIM] = "\033[2m",
        [RED] = "\033[31m",  [GREEN] = "\033[32m",   [YELLOW] = "\033[33m",
        [BLUE] = "\033[34m", [MAGENTA] = "\033[35m", [CYAN] = "\033[36m"};
    return has_colour ? sequences[which] : "";
}

void progress(const char *what, uint64_t done, uint64_t total)
{
    static nanos_t due;
    if (!has_progress)
        return;
    nanos_t now = clock_now();
    if (now < due)
        return;
    bool is_first = due == 0; /* a quick job shows nothing */
    due = now + PROGRESS_PERIOD;
    if (is_first)
        return;
    if (total > 0)
        fprintf(stderr, "\r%s: %.0f%%\033[K", what, 100.0 * (double)done / (double)total);
    else
        fprintf(stderr, "\r%s: %s\033[K", what, human_count(done).text);
    progress_is_shown = true;
}

void progress_clear(void)
{
    if (progress_is_shown)
        fputs("\r\033[K", stderr);
    progress_is_shown = false;
}
