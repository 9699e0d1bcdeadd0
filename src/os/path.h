/* Paths that are used long after they were given. */
#ifndef OS_PATH_H
#define OS_PATH_H

#include "base/status.h"

/* The same place, whatever the working directory becomes. Free it with alloc_free. */
sh_status path_absolute(const char *path, char **absolute);

#endif
