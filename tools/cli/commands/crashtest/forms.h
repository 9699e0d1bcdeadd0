/* The two forms of stableheap crashtest. */
#ifndef CLI_COMMANDS_CRASHTEST_FORMS_H
#define CLI_COMMANDS_CRASHTEST_FORMS_H

#include "cli/command.h"

enum { MAX_JOBS = 256 };

struct request {
    uint64_t seed, crashes, jobs;
    const char *run, *verify, *dir; /* NULL for the seeded workloads */
    bool json;
};

enum exit_code crashtest_seeded(const struct request *request);
enum exit_code crashtest_program(const struct request *request);

#endif
