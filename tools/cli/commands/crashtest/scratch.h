/* The files that the user's commands read and write, in a directory of their own. */
#ifndef CLI_COMMANDS_CRASHTEST_SCRATCH_H
#define CLI_COMMANDS_CRASHTEST_SCRATCH_H

#include "base/status.h"

#include <limits.h>

enum scratch_file {
    SCRATCH_EVENTS,
    SCRATCH_OUTPUT,  /* all that the program printed */
    SCRATCH_PRINTED, /* the part of that before a crash */
    SCRATCH_REPORT,  /* all that the last check printed */
    SCRATCH_FILES
};

/* All zero has no files. */
struct scratch {
    char dir[PATH_MAX];
    char paths[SCRATCH_FILES][PATH_MAX + 16];
};

sh_status scratch_make(struct scratch *scratch); /* in TMPDIR; the files are empty */

/* Removes all the files but kept, which may be SCRATCH_FILES to keep none. */
void scratch_remove(const struct scratch *scratch, enum scratch_file kept);

/* Appends to SCRATCH_PRINTED until it has size_bytes of SCRATCH_OUTPUT, or all of it. */
sh_status scratch_reveal(const struct scratch *scratch, uint64_t size_bytes);

#endif
