/* Carries a heap's files between the real disk and a simulated one. */
#ifndef CRASHTEST_HEAP_FILES_H
#define CRASHTEST_HEAP_FILES_H

#include "crashtest/sim/sim.h"

/* Whether the library gives that name to a file of a heap, or of a copy that it is making. */
bool heap_files_include(const char *name);

/* Replaces the heap's files at path on the disk to with those on the disk from, and leaves other
 * files alone. NULL is the real disk. This call and the next leave the real disk installed. */
sh_status heap_files_copy(const char *path, struct sim *from, struct sim *to, bool syncs);

/* Whether there is a heap at path, and it has a stable root or a prepared transaction. One that
 * does not open counts as having them. */
bool heap_has_data(const char *path, struct sim *disk);

#endif
