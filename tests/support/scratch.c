/* One directory for each test, and the paths handed out inside it. */
#include "support/test.h"

#include <errno.h>
#include <ftw.h>
#include <limits.h>
#include <stdatomic.h>
#include <stdlib.h>
#include <string.h>

enum { OPEN_DIRECTORIES_MAX = 16 };

struct path {
    struct path *next;
    char text[];
};

static char root[PATH_MAX];

/* Keeps every path reachable, so that tests need not free them. */
static _Atomic(struct path *) paths;

static char *new_path(const char *name)
{
    size_t size_bytes = strlen(root) + strlen(name) + sizeof "/";
    struct path *path = malloc(sizeof *path + size_bytes);
    CHECK(path);
    snprintf(path->text, size_bytes, "%s/%s", root, name);
    path->next = atomic_exchange(&paths, path);
    return path->text;
}

static char *make_directory(char *pattern)
{
    if (!mkdtemp(pattern))
        FAIL_TEST("cannot create %s: %s", pattern, strerror(errno));
    return pattern;
}

const char *scratch_path(const char *name)
{
    return new_path(name);
}

const char *scratch_dir(void)
{
    return make_directory(new_path("XXXXXX"));
}

static int remove_entry(const char *path, const struct stat *info, int kind, struct FTW *place)
{
    (void)info;
    (void)kind;
    (void)place;
    return remove(path);
}

void scratch_remove(const char *path)
{
    if (nftw(path, remove_entry, OPEN_DIRECTORIES_MAX, FTW_DEPTH | FTW_PHYS) != 0 &&
        errno != ENOENT)
        FAIL_TEST("cannot remove %s: %s", path, strerror(errno));
}

void scratch_begin(void)
{
    const char *parent = getenv("TMPDIR");
    snprintf(root, sizeof root, "%s/stableheap-test-XXXXXX", parent && *parent ? parent : "/tmp");
    make_directory(root);
}

void scratch_end(void)
{
    scratch_remove(root);
}
