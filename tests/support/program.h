/* Runs the build's own programs as a user would. */
#ifndef TESTS_SUPPORT_PROGRAM_H
#define TESTS_SUPPORT_PROGRAM_H

#include <stdint.h>
#include <sys/types.h>

/* A command line. Its first word is a path from the top of the build tree. */
#define COMMAND(...) ((const char *const[]){__VA_ARGS__, NULL})

const char *program_build_dir(void);

/* All of a file, with a NUL after it. The caller frees it. */
char *read_and_close(int fd, size_t *size_bytes);

/* Standard output and standard error go to the given descriptors. See child.h for the rest. */
pid_t program_start(const char *const *command, int output_fd, int error_fd);

/* An empty file in memory, to which any number of processes may write at once. */
int program_output_open(void);

/* Runs a program to its end, and checks its exit status. Returns standard output and standard
 * error as one text, which is good until the next call. */
const char *program_run(int expected_status, const char *const *command);

/* The number that follows the first label in text. */
uint64_t number_after(const char *label, const char *text);

#endif
