/* Small file systems, mounted where only this test's process sees them. They end with it. */
#ifndef TESTS_HOST_MOUNT_H
#define TESTS_HOST_MOUNT_H

#include <stdbool.h>
#include <stdint.h>

/* False, with a line that says so, where the test may not mount. Call it before any thread. */
bool mount_privately(void);

/* Each gives a new directory, or NULL if the machine cannot mount that kind. */
const char *mount_tmpfs(uint64_t size_bytes);
const char *mount_ext4(uint64_t size_bytes);
const char *mount_read_only_view(const char *dir);

void mount_end(const char *dir);

#endif
