/* Uses the installed disk's specimen, however damaged, as programs and the command would. Each call
 * goes on past failures, and gives the first with its message. */
#ifndef TESTS_FUZZ_EXERCISE_H
#define TESTS_FUZZ_EXERCISE_H

#include "fuzz/fuzz.h"

/* Wraps around. */
enum manner {
    MANNER_READ_FIRST,
    MANNER_COLLECT_FIRST,
    MANNER_SOFTWARE_BARRIER,
    MANNER_READ_ONLY,
    MANNER_TOOLS, /* a command that looks inside: the rest of the number says which */
    MANNER_COUNT
};

sh_status exercise_heap(unsigned manner);

/* The log command, with the flags that manner chooses. */
sh_status exercise_log_command(unsigned manner);

#endif
