/* The driver's dealings with the operating system. */
#ifndef BENCH_SYSTEM_H
#define BENCH_SYSTEM_H

#include "engine.h"

#include <pthread.h>
#include <sys/types.h>

double now_seconds(void);
void sleep_seconds(double seconds);

pthread_t start_thread(void *(*run)(void *), void *context);

/* Sends this process SIGKILL, wherever it then is. */
void kill_self_after(double seconds);

/* Anonymous memory, resident pages of mapped files, and every page of a memfd once, however many
 * times it is mapped. 0 for a process that has ended. */
uint64_t process_memory_bytes(pid_t process);

uint64_t tree_allocated_bytes(const char *dir);
void tree_sync(const char *dir);
void tree_remove(const char *dir);

#endif
