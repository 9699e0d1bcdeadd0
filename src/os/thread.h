/* Threads, mutexes, clocks and random numbers, with hooks that let tests replace the last two. */
#ifndef OS_THREAD_H
#define OS_THREAD_H

#include "base/nanos.h"
#include "base/status.h"
#include "os/latch.h"

#include <pthread.h>

nanos_t clock_now(void);  /* monotonic */
nanos_t clock_wall(void); /* since 1970 */
void random_fill(void *to, size_t size_bytes);

/* clock_now at a third of the cost, and up to 10 ms behind. */
nanos_t clock_coarse(void);

/* How long to wait before trying again something that has been failing since a time of clock_now:
 * as long as the failure has lasted, so the wait doubles each time, from a second up to a minute.
 */
nanos_t back_off_delay(nanos_t failing_since);

/* For tests: replaces the clocks and the random numbers, so that a run can be repeated. A NULL
 * member keeps the real one. Deadlines are measured by now, so a wait times out only if now
 * advances. */
struct world {
    nanos_t (*now)(void);
    nanos_t (*wall)(void);
    void (*random_fill)(void *to, size_t size_bytes);
};

void world_install(const struct world *world); /* not copied; NULL brings back the real one */

/* Spins briefly before it sleeps, since most are held for well under a microsecond. */
struct mutex {
    pthread_mutex_t native;
    enum latch latch; /* its place in the order */
};

struct condition {
    pthread_cond_t native;
};

struct thread {
    pthread_t native;
    bool started;
    const char *name;
    void *(*run)(void *);
    void *arg;
};

void mutex_init(struct mutex *mutex, enum latch latch);
void mutex_destroy(struct mutex *mutex);
void mutex_lock(struct mutex *mutex);
bool mutex_try_lock(struct mutex *mutex);
void mutex_unlock(struct mutex *mutex);

void condition_init(struct condition *condition);
void condition_destroy(struct condition *condition);

/* False once clock_now has reached deadline, which may be NEVER. May wake for no reason. */
bool condition_wait(struct condition *condition, struct mutex *mutex, nanos_t deadline);
void condition_signal(struct condition *condition);
void condition_broadcast(struct condition *condition);

/* The thread blocks every signal that is not a fault of its own, and has a small stack. */
sh_status thread_start(struct thread *thread, const char *name, void *(*run)(void *), void *arg);
void thread_join(struct thread *thread); /* one that was never started is fine */
void thread_yield(void);

/* Ends a thread that waits on wake until *stop is set under mutex, and then clears *stop. */
void thread_stop(struct thread *thread, struct mutex *mutex, struct condition *wake, bool *stop);

/* Starts a stopped thread again. Does nothing to one that is running or was never started. */
sh_status thread_restart(struct thread *thread);

/* No call of the library is a cancellation point: a thread that unwound from one would leave
 * latches held and work half done. So every wait and every system call that is one lies in a scope
 * with DEFER_CANCEL, and a request stays pending until the program's own next cancellation point.
 * It costs two atomic operations, which is why it is not simply at the top of every call. */
#define DEFER_CANCEL int cancel_state __attribute__((cleanup(cancel_restore))) = cancel_defer()

int cancel_defer(void);
void cancel_restore(const int *state); /* keeps errno */

/* Marks code that holds something which the flush at exit needs, such as the right to write the
 * log. If a signal handler calls exit there, the flush is skipped, since it would wait for its own
 * thread. Cancellation is deferred too. Sections nest. */
#define CRITICAL_SECTION bool critical __attribute__((cleanup(critical_leave))) = critical_enter()

bool critical_enter(void);
void critical_leave(const bool *unused);
bool thread_is_critical(void);

/* The kernel's number for this thread, for messages. No system call after the first. */
uint32_t thread_id(void);

/* A full memory barrier on every thread of the process. It lets a hot path order a store before a
 * load with only a compiler barrier, and puts the cost on the rare other side. */
void thread_fence_all(void);
void thread_fence_by_protection(void); /* the fallback where the kernel has no membarrier */

/* Grows in the child of each fork, once process_watch_forks has been called. */
extern _Atomic uint32_t process_fork_count;
void process_watch_forks(void);

/* Calls process_watch_forks, and gives SH_NO_MEMORY if that has failed, which is permanent. No
 * directory is opened then. */
sh_status process_check_forks(void);

/* The process lock guards the process-wide state of src/os. It comes after every latch of latch.h,
 * and a fork waits until it is free. */
void process_lock(void);
void process_unlock(void);

#endif
