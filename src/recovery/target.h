/* The directory that a backup or a restore fills.
 *
 * MARKED  UNFINISHED_NAME is durable before any other file is made, and goes only when all the
 *         others are durable. No open gets past it, so part of a copy is never taken for a heap.
 */
#ifndef RECOVERY_TARGET_H
#define RECOVERY_TARGET_H

#include "base/file.h"

/* Creates, locks and marks the directory. SH_INVALID unless it is empty or holds only an unfinished
 * copy, which is removed. It is closed again on failure. */
sh_status target_claim(struct dir *dir, const char *path);

/* Every file in it has been synced. */
sh_status target_publish(const struct dir *dir);

/* After a failure: gives the disk back, and leaves the mark. Returns status, with its message. */
sh_status target_abandon(const char *path, sh_status status);

#endif
