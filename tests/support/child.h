/* Forked processes, to crash. Fork while no heap is open: a child has none of its threads. */
#ifndef TESTS_SUPPORT_CHILD_H
#define TESTS_SUPPORT_CHILD_H

#include <stddef.h>
#include <stdint.h>
#include <sys/types.h>

enum { CHILD_SIGNALLED = 128 };

/* The child exits with 0 when body returns, and dies with the thread that started it. */
pid_t child_start(void (*body)(void *), void *arg);

/* The exit status, or CHILD_SIGNALLED plus the number of the signal that ended it. */
int child_wait(pid_t child);

/* Sends SIGKILL and waits. Fails the test if the child had already failed. */
void child_kill(pid_t child);

/* Runs body in a child that is killed as body returns, or where it calls child_die. */
void child_crash(void (*body)(void *), void *arg);
_Noreturn void child_die(void);

/* Zeroed memory that later children share with this process, until the test ends. */
void *child_shared(size_t size_bytes);

/* For choosing the moment of a kill. */
void test_sleep_us(uint64_t duration_us);

#endif
