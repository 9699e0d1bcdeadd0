/* A short life of a heap that logs every type of record, and ends in a crash. */
#ifndef TESTS_CLI_STORY_H
#define TESTS_CLI_STORY_H

#include "cli/shell.h"

enum { STORY_BLOB_BYTES = 70000 };

/* Makes the heap named "heap". It leaves one transaction prepared, one to be undone and a
 * collection under way. options are added to its own, and may be "". */
void story_crash(const char *options);

/* Commits count transactions that each change an account of the story, and then crashes. */
void story_go_on(const char *name, int count);

#endif
