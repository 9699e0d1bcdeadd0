/* Flushes the open heaps at exit, and stops the library's threads when the last caller ends.
 *
 * The flush is an ELF destructor that runs last, after the program's atexit handlers, C++
 * destructors and destructor functions. Callers are counted by a thread-specific key, whose
 * destructor also runs when the main thread calls pthread_exit.
 */
#include "os/exit.h"

#include "os/thread.h"

#include <unistd.h>

#define FIRST_PRIORITY 101 /* lower numbers belong to the compiler's runtime */

/* Comes before every other latch, since the hooks run under it. */
static struct mutex mutex = {PTHREAD_MUTEX_INITIALIZER, LATCH_EXIT};
static struct exit_watcher *watchers;
static size_t caller_count;

static _Atomic pid_t watchers_process;
static atomic_bool exiting, lacks_threads;
static pthread_key_t caller_key;
static int set_up_error;
static _Thread_local bool is_caller;

static void caller_ended(void *unused)
{
    (void)unused;
    CRITICAL_SECTION;
    mutex_lock(&mutex);
    is_caller = false; /* a later destructor of this thread may call the library again */
    if (--caller_count == 0)
        for (struct exit_watcher *watcher = watchers; watcher; watcher = watcher->next) {
            watcher->stop_threads(watcher->context);
            watcher->flush(watcher->context);
        }
    mutex_unlock(&mutex);
}

/* The mutex may have been held by a thread that the child does not have. */
static void in_forked_child(void)
{
    mutex = (struct mutex){PTHREAD_MUTEX_INITIALIZER, LATCH_EXIT};
    watchers = NULL;
    caller_count = is_caller;
    lacks_threads = false;
}

static void set_up(void)
{
    set_up_error = pthread_atfork(NULL, NULL, in_forked_child);
    if (set_up_error == 0)
        set_up_error = pthread_key_create(&caller_key, caller_ended);
}

static void restart_threads(void)
{
    assert_held(LATCH_EXIT);
    bool failed = false;
    for (struct exit_watcher *watcher = watchers; watcher; watcher = watcher->next)
        failed |= watcher->restart_threads(watcher->context) != SH_OK;
    lacks_threads = failed;
}

static __attribute__((noinline, cold)) void count_new_caller(void)
{
    static pthread_once_t once = PTHREAD_ONCE_INIT;
    CRITICAL_SECTION;
    pthread_once(&once, set_up);
    mutex_lock(&mutex);
    is_caller = set_up_error == 0 && !exiting && pthread_setspecific(caller_key, &caller_key) == 0;
    if (is_caller && caller_count++ == 0)
        restart_threads();
    mutex_unlock(&mutex);
}

void exit_count_caller(void)
{
    if (UNLIKELY(!is_caller))
        count_new_caller();
}

/* Counts the thread that loads the library, which is usually the main one. Otherwise a program that
 * makes all its calls from short-lived threads would stop and start the library's threads with each
 * of them. */
__attribute__((constructor)) static void count_loader(void)
{
    exit_count_caller();
}

sh_status exit_watch(struct exit_watcher *watcher)
{
    CRITICAL_SECTION;
    exit_count_caller();
    if (set_up_error != 0)
        return FAIL(SH_NO_MEMORY, "cannot watch for the end of threads: %s; restart the program",
                    errno_text(set_up_error));
    mutex_lock(&mutex);
    watchers_process = getpid();
    watcher->next = watchers;
    watcher->link = &watchers;
    if (watchers)
        watchers->link = &watcher->next;
    watchers = watcher;
    mutex_unlock(&mutex);
    return SH_OK;
}

void exit_unwatch(struct exit_watcher *watcher)
{
    CRITICAL_SECTION;
    mutex_lock(&mutex);
    if (watcher->link) {
        *watcher->link = watcher->next;
        if (watcher->next)
            watcher->next->link = watcher->link;
        watcher->link = NULL;
    }
    mutex_unlock(&mutex);
}

bool exit_forbids_delay(void)
{
    return exiting || lacks_threads;
}

/* exiting is set first, so a commit is either flushed here or sees that it must flush itself.
 * Comparing the process id detects a child that was made without the fork handlers, by _Fork or
 * clone. */
__attribute__((destructor(FIRST_PRIORITY))) static void flush_at_exit(void)
{
    exiting = true;
    if (!thread_is_critical() && watchers_process == getpid()) {
        CRITICAL_SECTION;
        mutex_lock(&mutex);
        for (struct exit_watcher *watcher = watchers; watcher; watcher = watcher->next)
            watcher->flush(watcher->context);
        mutex_unlock(&mutex);
    }
    /* If a plugin that links the static library is being unloaded, caller_ended is about to be
     * unmapped, and no thread may run it later. */
    if (set_up_error == 0)
        pthread_key_delete(caller_key);
}
