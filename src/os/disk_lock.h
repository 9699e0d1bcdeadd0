/* The lock and unlock of real_disk. */
#ifndef OS_DISK_LOCK_H
#define OS_DISK_LOCK_H

#include <sys/types.h>

int real_disk_lock(int dir_fd, pid_t *holder);
void real_disk_unlock(int dir_fd);

#endif
