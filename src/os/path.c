/* Ties a relative path to the present working directory. */
#include "os/path.h"

#include "base/alloc.h"

#include <errno.h>
#include <limits.h>
#include <string.h>
#include <unistd.h>

sh_status path_absolute(const char *path, char **absolute)
{
    char here[PATH_MAX] = "";

    *absolute = NULL;
    if (path[0] != '/' && !getcwd(here, sizeof here))
        return FAIL(SH_INVALID, "%s: cannot find the working directory: %s", path,
                    errno_text(errno));

    size_t size_bytes = strlen(here) + strlen(path) + sizeof "/";
    *absolute = alloc_bytes(size_bytes);
    if (!*absolute)
        return SH_NO_MEMORY;
    (void)snprintf(*absolute, size_bytes, "%s%s%s", here, here[0] ? "/" : "", path);
    return SH_OK;
}
