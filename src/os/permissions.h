/* The owner, group and mode that a new file or directory takes from an existing one, its model. */
#ifndef OS_PERMISSIONS_H
#define OS_PERMISSIONS_H

#include <sys/types.h>

struct permissions {
    uid_t owner;
    gid_t group;
    mode_t mode;
};

/* For a new file in target_dir, whose model lies in model_dir. */
struct permissions permissions_of_new_file(struct permissions model, struct permissions model_dir,
                                           struct permissions target_dir);
struct permissions permissions_of_new_dir(struct permissions model);

/* Applies permissions to a private file or directory that this process has just made, as far as the
 * process may and the file system can. Fails as a call of os/disk.h does. */
int permissions_give(int fd, struct permissions wanted);

#endif
