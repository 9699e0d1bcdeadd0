/* The directory that a backup, a restore or a load fills.
 *
 * MARKED  UNFINISHED_NAME is durable before any other file is made, and goes only when all the
 *         others are durable. No open gets past it, so part of a copy is never taken for a heap.
 * LOCKED  Whoever claims it holds its lock to the end, also while it has a heap open there.
 */
#ifndef BACKUP_DESTINATION_H
#define BACKUP_DESTINATION_H

#include "os/file.h"

/* Creates, locks and marks the directory. SH_INVALID unless it is empty or holds only an unfinished
 * copy or creation, which is removed. It is closed again on failure. source is the heap that is to
 * be copied, whose permissions the copy takes, or NULL. */
sh_status destination_claim(struct dir *dir, const char *path, const struct dir *source);

/* Every file in it has been synced. */
sh_status destination_publish(const struct dir *dir);

/* After a failure, both give the disk back, unless the target was published, and return status with
 * its message. The first leaves the mark, so that a copy that failed is not opened as a new heap.
 * The second leaves no file. */
sh_status destination_abandon(const struct dir *dir, sh_status status);
sh_status target_discard(const struct dir *dir, sh_status status);

#endif
