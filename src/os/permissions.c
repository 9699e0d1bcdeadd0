/* Works out the permissions of a new file or directory from its model, and applies them.
 *
 * NEVER_EXPOSED    At no moment can it be opened by a user who could not open its model, other than
 *                  its maker. So it starts out private, and gets its group before its mode.
 * OWNER_CAN_WRITE  Its owner can always read and write it, so that a heap that is restored from a
 *                  write-protected backup works.
 */
#include "os/permissions.h"

#include "os/disk.h"

#include <errno.h>
#include <sys/stat.h>

enum {
    FILE_BITS = S_IRUSR | S_IWUSR | S_IRGRP | S_IWGRP | S_IROTH | S_IWOTH,
    DIR_BITS = S_IRWXU | S_IRWXG | S_IRWXO | S_ISGID | S_ISVTX,
    GROUP_SHIFT = 3 /* from a bit of the others to the same bit of the group */
};

static bool admits_group(struct permissions dir, gid_t group)
{
    return (dir.mode & S_IXOTH) || ((dir.mode & S_IXGRP) && dir.group == group);
}

static bool admits_more(struct permissions dir, struct permissions than)
{
    return ((dir.mode & S_IXOTH) && !(than.mode & S_IXOTH)) ||
           ((dir.mode & S_IXGRP) && !admits_group(than, dir.group));
}

/* A model may be private only because its directory is. In a directory that admits more users, the
 * file's own mode has to keep them out. */
struct permissions permissions_of_new_file(struct permissions model, struct permissions model_dir,
                                           struct permissions target_dir)
{
    model.mode = (model.mode & FILE_BITS) | S_IRUSR | S_IWUSR;
    if (admits_more(target_dir, model_dir))
        model.mode &= admits_group(model_dir, model.group) ? S_IRWXU | S_IRWXG : S_IRWXU;
    return model;
}

struct permissions permissions_of_new_dir(struct permissions model)
{
    model.mode = (model.mode & DIR_BITS) | S_IRWXU;
    return model;
}

/* Only root may give a file away, an id may not exist in this user namespace, and some file systems
 * have no permissions. The file then stays with its maker, which is no reason to fail. */
static bool has_failed(int result)
{
    return result != 0 && errno != EPERM && errno != EACCES && errno != EINVAL &&
           errno != EOPNOTSUPP && errno != ENOSYS;
}

/* If the file cannot have the model's group, a user may fall under "group" in one and "others" in
 * the other. So both classes get only the rights that both had. */
static mode_t mode_under_another_group(mode_t mode)
{
    mode_t shared = mode & mode >> GROUP_SHIFT & S_IRWXO;
    return (mode & (S_IRWXU | S_ISVTX)) | shared << GROUP_SHIFT | shared;
}

/* The owner comes last, since whoever has given a file away may no longer change its mode. */
int permissions_give(int fd, struct permissions wanted)
{
    const struct disk *disk = disk_current();
    struct disk_stat now;

    if (disk->stat(fd, &now) != 0)
        return -1;
    if (now.permissions.group != wanted.group) {
        int result = disk->set_owner(fd, (uid_t)-1, wanted.group);
        if (has_failed(result))
            return -1;
        if (result != 0)
            wanted.mode = mode_under_another_group(wanted.mode);
    }
    if (now.permissions.mode != wanted.mode && has_failed(disk->set_mode(fd, wanted.mode)))
        return -1;
    if (now.permissions.owner != wanted.owner &&
        has_failed(disk->set_owner(fd, wanted.owner, (gid_t)-1)))
        return -1;
    return 0;
}
