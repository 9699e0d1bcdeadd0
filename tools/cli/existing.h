/* Opens what is already a heap. A mistyped directory is an error, and never becomes one. */
#ifndef CLI_EXISTING_H
#define CLI_EXISTING_H

#include "cli/command.h"
#include "inspect/existing.h"

enum heap_use { TO_READ, TO_WRITE };

/* TO_READ changes no file: any recovery stays in memory. TO_WRITE refuses the backup of a heap that
 * has an archive. Neither use collects unasked. */
sh_status existing_heap_open(const struct invocation *call, const char *path, enum heap_use use,
                             sh_heap **heap);

/* Closes the heap, and gives status, with its message, or else the result of closing. */
sh_status existing_heap_close(sh_heap *heap, sh_status status);

#endif
