/* Loads libpmemlog, and refuses the settings with which it would lose data or end the process. */
#include "os/pmemlog.h"

#ifdef HAVE_PMEMLOG

#include "base/bits.h"
#include "os/descriptor.h"
#include "os/thread.h"

#include <dlfcn.h>
#include <stdlib.h>
#include <string.h>

#define LIBRARY_NAME "libpmemlog.so.1"
#define REFUSE(format, ...)                                                                        \
    FAIL(SH_INVALID, "log-backend=pmemlog: " format ", or use log-backend=file", __VA_ARGS__)

struct pmemlog_calls pmemlog;
static atomic_bool loaded; /* set under the process lock, once pmemlog is filled in */

/* Whether a setting is one of those that cannot lose data. They decide only when pages are first
 * touched, and whether the pool's header is checked. */
static bool is_harmless(const char *setting, size_t length)
{
    static const char *const HARMLESS[] = {"prefault.at_create=0",   "prefault.at_create=1",
                                           "prefault.at_open=0",     "prefault.at_open=1",
                                           "sds.at_create=0",        "sds.at_create=1",
                                           "copy_on_write.at_open=0"};

    for (size_t i = 0; i < COUNT_OF(HARMLESS); i++)
        if (strlen(HARMLESS[i]) == length && memcmp(HARMLESS[i], setting, length) == 0)
            return true;
    return false;
}

/* The library's constructor reads these variables, and calls abort if it cannot parse them. So it
 * may see only settings that are known to be good. */
static sh_status check_environment(void)
{
    const char *file = getenv("PMEMLOG_CONF_FILE");
    if (file && *file)
        return REFUSE("the settings in %s could make libpmemlog lose commits; unset "
                      "PMEMLOG_CONF_FILE",
                      file);

    for (const char *rest = getenv("PMEMLOG_CONF"); rest && *rest;) {
        size_t length = strcspn(rest, ";");
        if (length > 0 && !is_harmless(rest, length))
            return REFUSE("\"%.*s\" could make libpmemlog lose commits; take it out of "
                          "PMEMLOG_CONF",
                          (int)length, rest);
        rest += length + (rest[length] == ';');
    }
    return SH_OK;
}

/* ISO C has no cast from dlsym's result to a function pointer. */
static bool find_function(void *library, const char *name, void *function)
{
    void *address = dlsym(library, name);
    memcpy(function, &address, sizeof address);
    return address != NULL;
}

/* dlopen is looked up, and not linked. A static program then finds none, where glibc's own would
 * draw a warning from the linker and bring a second C library into the process. */
static sh_status open_library(void **library)
{
    void *(*open_shared)(const char *, int);
    if (!find_function(RTLD_DEFAULT, "dlopen", &open_shared))
        return REFUSE("a static program cannot load %s; link it dynamically", LIBRARY_NAME);

    descriptor_guard_begin();
    *library = open_shared(LIBRARY_NAME, RTLD_NOW | RTLD_LOCAL);
    descriptor_guard_end();
    if (!*library)
        return REFUSE("cannot load libpmemlog (%s); install it (Debian package libpmemlog1)",
                      dlerror());
    return SH_OK;
}

/* Several threads may load it at once. The process lock cannot be held meanwhile, because a
 * constructor that opens a heap takes it after the dynamic loader's lock. */
static sh_status load(void)
{
    struct pmemlog_calls calls;
    void *library = NULL;

    TRY(check_environment());
    TRY(open_library(&library));
#define X(name)                                                                                    \
    if (!find_function(library, "pmemlog_" #name, &calls.name))                                    \
        return REFUSE("%s lacks pmemlog_" #name "; install version 1.5 or later", LIBRARY_NAME);
    PMEMLOG_CALLS(X)
#undef X

    process_lock();
    if (!loaded)
        pmemlog = calls;
    loaded = true;
    process_unlock();
    return SH_OK;
}

/* With copy_on_write.at_open, pools are private mappings, so stores never reach the file. A program
 * that uses libpmemlog itself may have set it at any time, whatever the environment says. In a
 * version that lacks the setting, ctl_get fails. */
static bool discards_stores(void)
{
    int copy_on_write = 0;
    return pmemlog.ctl_get(NULL, "copy_on_write.at_open", &copy_on_write) == 0 && copy_on_write;
}

sh_status pmemlog_load(void)
{
    if (!loaded)
        TRY(load());
    if (discards_stores())
        return REFUSE("libpmemlog would lose every commit, since %s is on; turn that off",
                      "copy_on_write.at_open");
    return SH_OK;
}

#endif
