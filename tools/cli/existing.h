/* Opens what is already a heap. A mistyped directory is an error, and never becomes one. */
#ifndef CLI_EXISTING_H
#define CLI_EXISTING_H

#include "cli/command.h"
#include "os/file.h"

enum heap_use { TO_READ, TO_WRITE };

/* Opens and locks the directory alone, for a command that reads the files itself. SH_NOT_FOUND if
 * it holds no heap, SH_CORRUPT if it holds one without a control file, and SH_BUSY if the heap is
 * in use. It is closed again on failure. */
sh_status existing_dir_open(struct dir *dir, const char *path);

struct heap_role {
    bool is_backup; /* and never opened for writing */
    bool has_archive;
};

/* From the control file. All false if that cannot be read, which any open goes on to report. */
struct heap_role existing_role(const struct dir *dir);

/* A log that is open read-only, with what must outlive it. */
struct existing_log {
    struct log *log; /* for log_close; NULL after a failure */
    struct options options;
    struct sticky failure;
};

sh_status existing_log_open(struct existing_log *opened, const struct dir *dir);

/* TO_READ changes no file: any recovery stays in memory. TO_WRITE refuses the backup of a heap that
 * has an archive. Neither use collects unasked. */
sh_status existing_heap_open(const struct invocation *call, const char *path, enum heap_use use,
                             sh_heap **heap);

/* Closes the heap, and gives status, with its message, or else the result of closing. */
sh_status existing_heap_close(sh_heap *heap, sh_status status);

#endif
