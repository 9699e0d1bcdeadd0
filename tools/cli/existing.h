/* Opens and closes the heap that a command works on. A mistyped path is an error, and never becomes
 * a new heap. */
#ifndef CLI_EXISTING_H
#define CLI_EXISTING_H

#include "cli/command.h"
#include "inspect/existing.h"

enum heap_use { TO_READ, TO_WRITE };

/* TO_READ changes no file: any recovery stays in memory. TO_WRITE refuses the backup of a heap that
 * has an archive. With either, the collector runs only when it is asked to. */
sh_status existing_heap_open(const struct invocation *call, const char *path, enum heap_use use,
                             sh_heap **heap);

/* Closes the heap. Returns status, with its message, if that is a failure, and otherwise the result
 * of the close. */
sh_status existing_heap_close(sh_heap *heap, sh_status status);

#endif
