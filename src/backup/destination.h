/* The destination: the directory that a backup, a restore or a load fills. It is first claimed, and
 * then either published or given up.
 *
 * UNFINISHED_MARK  A file called UNFINISHED_NAME is durable before any other file is made, and is
 *                  removed only when all the others are durable. sh_open refuses a directory that
 *                  has it, so part of a copy is never taken for a heap.
 * CLAIM_LOCKS      Whoever claims the directory holds its lock to the end, even while it has a heap
 *                  open there.
 */
#ifndef BACKUP_DESTINATION_H
#define BACKUP_DESTINATION_H

#include "os/file.h"

/* Creates, locks and marks the directory. SH_INVALID unless it is empty or holds only an unfinished
 * copy or creation, which is removed. It is closed again on failure. source is the heap that is to
 * be copied, whose permissions the copy takes, or NULL. */
sh_status destination_claim(struct dir *dir, const char *path, const struct dir *source);

/* Removes the mark. The caller has synced every file in the directory. */
sh_status destination_publish(const struct dir *dir);

/* After a failure, both of these remove the heap's files, unless the destination was published, and
 * return status with its message. The first leaves the mark, so that a failed copy is not opened as
 * a new, empty heap. The second removes the mark too. */
sh_status destination_abandon(const struct dir *dir, sh_status status);
sh_status destination_discard(const struct dir *dir, sh_status status);

#endif
