/* What a process and a directory take from the machine. All read 0 for a process that has ended. */
#ifndef TESTS_HOST_USAGE_H
#define TESTS_HOST_USAGE_H

#include <stdint.h>
#include <sys/types.h>

/* A number of /proc/PID/status, such as "VmRSS:" (in KiB) or "Threads:". */
uint64_t usage_status(pid_t process, const char *label);
uint64_t usage_mappings(pid_t process);
uint64_t usage_descriptors(pid_t process);

/* The blocks that the files of a directory take. */
uint64_t usage_disk_bytes(const char *dir);

#endif
