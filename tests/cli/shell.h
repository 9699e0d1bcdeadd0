/* Runs the stableheap command the way that people do: from a shell, in the test's directory. */
#ifndef TESTS_CLI_SHELL_H
#define TESTS_CLI_SHELL_H

#include "support/heap.h"

/* Checks the exit status. Returns standard output and standard error as one text, which is good
 * until the next call. The build's programs are on the path, and $BUILD is the build tree. */
const char *shell(int expected_status, const char *format, ...)
    __attribute__((format(printf, 2, 3)));

#define CHECK_LACKS(part, text) CHECK(!strstr(text, part))

/* Names here are relative to the test's directory. */
sh_heap *open_named(const char *name, const char *options);
void write_file(const char *name, const char *text);
void flip_bit(const char *name, uint64_t offset, unsigned bit);

/* The offset at which a file first has these eight bytes. */
uint64_t find_word(const char *name, uint64_t word);

/* Nothing in it would act on a terminal, and it is UTF-8. */
void check_is_plain_text(const char *text);

/* A name with markup, quotes, an escape sequence, a line break and invalid UTF-8. */
#define NASTY "<script>\"q\"\\&amp;\033[31m\xc2\x9b\n\xff\xc0!"

#endif
