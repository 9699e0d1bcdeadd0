/* Starts, kills and reaps a test's processes. None outlives its parent. */
#include "support/test.h"

#include <errno.h>
#include <signal.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/wait.h>
#include <time.h>
#include <unistd.h>

static pid_t fork_child(void)
{
    pid_t parent = getpid();
    fflush(NULL);
    pid_t child = fork();
    CHECK(child >= 0);
    if (child == 0) {
        CHECK(prctl(PR_SET_PDEATHSIG, SIGKILL) == 0);
        if (getppid() != parent)
            child_die();
    }
    return child;
}

pid_t child_start(void (*body)(void *), void *arg)
{
    pid_t child = fork_child();
    if (child == 0) {
        body(arg);
        _exit(EXIT_SUCCESS);
    }
    return child;
}

int child_wait(pid_t child)
{
    int status;
    while (waitpid(child, &status, 0) < 0)
        CHECK(errno == EINTR);
    return WIFSIGNALED(status) ? CHILD_SIGNALLED + WTERMSIG(status) : WEXITSTATUS(status);
}

void child_kill(pid_t child)
{
    CHECK(child > 0 && kill(child, SIGKILL) == 0);
    int status = child_wait(child);
    if (status != 0 && status != CHILD_SIGNALLED + SIGKILL)
        FAIL_TEST("the child had already ended with status %d", status);
}

void child_crash(void (*body)(void *), void *arg)
{
    pid_t child = fork_child();
    if (child == 0) {
        body(arg);
        child_die();
    }
    CHECK_EQUAL(CHILD_SIGNALLED + SIGKILL, child_wait(child));
}

void child_die(void)
{
    raise(SIGKILL);
    abort();
}

void *child_shared(size_t size_bytes)
{
    void *memory =
        mmap(NULL, size_bytes, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);
    CHECK(memory != MAP_FAILED);
    return memory;
}

void test_sleep_us(uint64_t duration_us)
{
    struct timespec left = {(time_t)(duration_us / 1000000), (long)(duration_us % 1000000) * 1000};
    while (nanosleep(&left, &left) != 0)
        CHECK(errno == EINTR);
}
