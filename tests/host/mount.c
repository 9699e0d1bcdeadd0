#include "host/mount.h"

#include "support/test.h"

#include <fcntl.h>
#include <inttypes.h>
#include <sched.h>
#include <stdlib.h>
#include <sys/mount.h>
#include <unistd.h>

static const char *skip(const char *what)
{
    printf("skipped: cannot %s here\n", what);
    return NULL;
}

bool mount_privately(void)
{
    return (unshare(CLONE_NEWNS) == 0 && mount(NULL, "/", NULL, MS_REC | MS_PRIVATE, NULL) == 0) ||
           skip("have a mount namespace");
}

const char *mount_tmpfs(uint64_t size_bytes)
{
    char options[32];
    const char *dir = scratch_dir();
    snprintf(options, sizeof options, "size=%" PRIu64, size_bytes);
    return mount("none", dir, "tmpfs", 0, options) == 0 ? dir : skip("mount a tmpfs");
}

static void execute(void *command)
{
    execvp(*(char **)command, command);
    _exit(EXIT_FAILURE);
}

static bool succeeds(const char **command)
{
    return child_wait(child_start(execute, (void *)command)) == 0;
}

/* No blocks are kept for root, who would otherwise never see the disk full. */
const char *mount_ext4(uint64_t size_bytes)
{
    const char *dir = scratch_dir();
    const char *image = scratch_path("ext4.image");
    int fd = open(image, O_CREAT | O_EXCL | O_WRONLY | O_CLOEXEC, 0600);
    CHECK(fd >= 0 && ftruncate(fd, (off_t)size_bytes) == 0 && close(fd) == 0);
    bool mounted = succeeds((const char *[]){"mkfs.ext4", "-q", "-m0", "-b4096", image, NULL}) &&
                   succeeds((const char *[]){"mount", "-n", "-o", "loop", image, dir, NULL});
    CHECK(unlink(image) == 0);
    return mounted ? dir : skip("mount an ext4 image");
}

const char *mount_read_only_view(const char *dir)
{
    const char *view = scratch_dir();
    if (mount(dir, view, NULL, MS_BIND, NULL) != 0 ||
        mount(NULL, view, NULL, MS_REMOUNT | MS_BIND | MS_RDONLY, NULL) != 0)
        return skip("mount a directory read-only");
    return view;
}

void mount_end(const char *dir)
{
    CHECK(umount(dir) == 0);
}
