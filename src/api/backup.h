/* The entry points of backup and restore. src/backup does the work. */
#ifndef API_BACKUP_H
#define API_BACKUP_H

#include "backup/backup.h"

/* sh_backup, with a report. */
sh_status engine_backup(sh_heap *heap, const char *dir, struct copy_report *report);

/* Builds a heap in dir from a backup, and from options->archive if that is set. It changes neither
 * of those. After a failure or a crash, dir does not open as a heap, and the restore may be run
 * again with the same dir. */
sh_status engine_restore(const char *backup, const char *dir, const struct options *options,
                         const struct recovery_target *target, struct restore_report *report);

#endif
