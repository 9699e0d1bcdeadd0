/* Threads, mutexes, clocks and random numbers, over POSIX and Linux. */
#include "os/thread.h"

#include "base/bits.h"
#include "os/descriptor.h"

#include <errno.h>
#include <link.h>
#include <linux/membarrier.h>
#include <sched.h>
#include <signal.h>
#include <sys/mman.h>
#include <sys/random.h>
#include <sys/syscall.h>
#include <time.h>
#include <unistd.h>

#define STACK_BYTES (512 * KIB)
#define LARGEST_PAGE_BYTES (64 * KIB)
#define BACK_OFF_MAX (60 * SECOND)

enum { THREAD_NAME_BYTES = 16 };

_Atomic uint32_t process_fork_count;

static const struct world real_world;
static const struct world *_Atomic current_world = &real_world;
static pthread_mutex_t process_mutex = PTHREAD_MUTEX_INITIALIZER;
static int fork_handler_error;
static _Thread_local uint32_t known_thread_id;
static _Thread_local volatile unsigned critical_depth;
static _Thread_local int cancel_state_outside;

void world_install(const struct world *world)
{
    current_world = world ? world : &real_world;
}

static nanos_t read_clock(clockid_t clock)
{
    struct timespec time;
    clock_gettime(clock, &time);
    return (nanos_t)time.tv_sec * SECOND + (nanos_t)time.tv_nsec;
}

nanos_t clock_now(void)
{
    const struct world *world = current_world;
    return world->now ? world->now() : read_clock(CLOCK_MONOTONIC);
}

nanos_t clock_coarse(void)
{
    const struct world *world = current_world;
    return world->now ? world->now() : read_clock(CLOCK_MONOTONIC_COARSE);
}

nanos_t back_off_delay(nanos_t failing_since)
{
    return max_u64(SECOND, min_u64(clock_now() - failing_since, BACK_OFF_MAX));
}

nanos_t clock_wall(void)
{
    const struct world *world = current_world;
    return world->wall ? world->wall() : read_clock(CLOCK_REALTIME);
}

/* The fallback where getrandom fails, as in early boot or a sandbox. The bytes only tell heaps
 * apart, and need not be secret. */
static void fill_from_clock(uint8_t *to, size_t size_bytes)
{
    static _Atomic uint64_t calls;
    uint64_t state = read_clock(CLOCK_REALTIME) ^ scatter((uint64_t)getpid() << 32 | calls++);
    for (size_t i = 0; i < size_bytes; i++) {
        state = scatter((state ^ (state >> 29)) + 1);
        to[i] = (uint8_t)(state >> 56);
    }
}

void random_fill(void *to, size_t size_bytes)
{
    DEFER_CANCEL;
    const struct world *world = current_world;
    if (world->random_fill)
        world->random_fill(to, size_bytes);
    else if (getrandom(to, size_bytes, GRND_NONBLOCK) != (ssize_t)size_bytes)
        fill_from_clock(to, size_bytes);
}

int cancel_defer(void)
{
    int state;
    pthread_setcancelstate(PTHREAD_CANCEL_DISABLE, &state);
    return state;
}

void cancel_restore(const int *state)
{
    int saved_errno = errno;
    int ignored;
    pthread_setcancelstate(*state, &ignored);
    errno = saved_errno;
}

bool critical_enter(void)
{
    if (critical_depth++ == 0)
        cancel_state_outside = cancel_defer();
    return true;
}

void critical_leave(const bool *unused)
{
    (void)unused;
    if (--critical_depth == 0)
        cancel_restore(&cancel_state_outside);
}

bool thread_is_critical(void)
{
    return critical_depth > 0;
}

_Thread_local latch_set_t latches_held;

void mutex_init(struct mutex *mutex, enum latch latch)
{
    mutex->latch = latch;
    pthread_mutexattr_t attributes;
    pthread_mutexattr_init(&attributes);
#ifdef __GLIBC__
    pthread_mutexattr_settype(&attributes, PTHREAD_MUTEX_ADAPTIVE_NP);
#endif
    pthread_mutex_init(&mutex->native, &attributes);
    pthread_mutexattr_destroy(&attributes);
}

void mutex_destroy(struct mutex *mutex)
{
    pthread_mutex_destroy(&mutex->native);
}

void mutex_lock(struct mutex *mutex)
{
    assert_may_wait_for(mutex->latch);
    pthread_mutex_lock(&mutex->native);
    latch_mark_taken(mutex->latch);
}

bool mutex_try_lock(struct mutex *mutex)
{
    if (pthread_mutex_trylock(&mutex->native) != 0)
        return false;
    latch_mark_taken(mutex->latch);
    return true;
}

void mutex_unlock(struct mutex *mutex)
{
    assert_held(mutex->latch);
    latch_mark_released(mutex->latch);
    pthread_mutex_unlock(&mutex->native);
}

void condition_init(struct condition *condition)
{
    pthread_condattr_t attributes;
    pthread_condattr_init(&attributes);
    pthread_condattr_setclock(&attributes, CLOCK_MONOTONIC);
    pthread_cond_init(&condition->native, &attributes);
    pthread_condattr_destroy(&attributes);
}

void condition_destroy(struct condition *condition)
{
    pthread_cond_destroy(&condition->native);
}

bool condition_wait(struct condition *condition, struct mutex *mutex, nanos_t deadline)
{
    DEFER_CANCEL;
    if (deadline == NEVER) {
        pthread_cond_wait(&condition->native, &mutex->native);
        return true;
    }
    if (clock_now() >= deadline)
        return false;
    /* The kernel cannot wait for a substitute clock, so that one is polled. */
    const struct world *world = current_world;
    nanos_t wake = world->now ? read_clock(CLOCK_MONOTONIC) + MILLISECOND : deadline;
    struct timespec time = {.tv_sec = (time_t)(wake / SECOND), .tv_nsec = (long)(wake % SECOND)};
    pthread_cond_timedwait(&condition->native, &mutex->native, &time);
    return clock_now() < deadline;
}

void condition_signal(struct condition *condition)
{
    pthread_cond_signal(&condition->native);
}

void condition_broadcast(struct condition *condition)
{
    pthread_cond_broadcast(&condition->native);
}

static int add_thread_locals(struct dl_phdr_info *module, size_t info_bytes, void *total_bytes)
{
    (void)info_bytes;
    for (size_t i = 0; i < module->dlpi_phnum; i++)
        if (module->dlpi_phdr[i].p_type == PT_TLS)
            *(size_t *)total_bytes += module->dlpi_phdr[i].p_memsz + module->dlpi_phdr[i].p_align;
    return 0;
}

/* The C library puts all of the program's thread-local variables on a new thread's stack, so their
 * size is added to it. */
static size_t stack_bytes(void)
{
    size_t total_bytes = STACK_BYTES;
    dl_iterate_phdr(add_thread_locals, &total_bytes);
    return round_up(total_bytes, LARGEST_PAGE_BYTES);
}

/* A new thread inherits its creator's signal mask. Blocking signals around the creation leaves no
 * moment at which it could take one of the program's signals. */
static int create_masked(pthread_t *native, const pthread_attr_t *attributes, void *(*run)(void *),
                         void *arg)
{
    static const int faults[] = {SIGSEGV, SIGBUS, SIGFPE, SIGILL, SIGTRAP, SIGSYS};
    sigset_t blocked;
    sigset_t before;
    sigfillset(&blocked);
    for (size_t i = 0; i < COUNT_OF(faults); i++)
        sigdelset(&blocked, faults[i]);
    pthread_sigmask(SIG_SETMASK, &blocked, &before);
    int error = pthread_create(native, attributes, run, arg);
    pthread_sigmask(SIG_SETMASK, &before, NULL);
    return error;
}

sh_status thread_start(struct thread *thread, const char *name, void *(*run)(void *), void *arg)
{
    DEFER_CANCEL;
    *thread = (struct thread){.name = name, .run = run, .arg = arg};
    pthread_attr_t attributes;
    pthread_attr_init(&attributes);
    pthread_attr_setstacksize(&attributes, stack_bytes());
    int error = create_masked(&thread->native, &attributes, run, arg);
    pthread_attr_destroy(&attributes);
    thread->started = error == 0;
    if (error != 0)
        return FAIL(SH_NO_MEMORY, "cannot start the thread %s: %s; check ulimit -u and ulimit -v",
                    name, errno_text(error));

    char short_name[THREAD_NAME_BYTES] = "";
    memcpy(short_name, name, strnlen(name, sizeof short_name - 1));
    descriptor_guard_begin(); /* the name is written through a file in /proc */
    pthread_setname_np(thread->native, short_name);
    descriptor_guard_end();
    return SH_OK;
}

void thread_join(struct thread *thread)
{
    DEFER_CANCEL;
    if (thread->started)
        pthread_join(thread->native, NULL);
    thread->started = false;
}

void thread_stop(struct thread *thread, struct mutex *mutex, struct condition *wake, bool *stop)
{
    mutex_lock(mutex);
    *stop = true;
    condition_signal(wake);
    mutex_unlock(mutex);
    thread_join(thread);
    *stop = false;
}

sh_status thread_restart(struct thread *thread)
{
    if (thread->started || !thread->run)
        return SH_OK;
    return thread_start(thread, thread->name, thread->run, thread->arg);
}

void thread_yield(void)
{
    sched_yield();
}

uint32_t thread_id(void)
{
    if (UNLIKELY(known_thread_id == 0)) {
        process_watch_forks();
        known_thread_id = (uint32_t)syscall(SYS_gettid);
    }
    return known_thread_id;
}

static bool membarrier(int command)
{
    return syscall(SYS_membarrier, command, 0, 0) == 0;
}

/* Taking away access to a dirty page interrupts every processor that runs one of our threads. */
void thread_fence_by_protection(void)
{
    static uint8_t room[2 * LARGEST_PAGE_BYTES];
    size_t page_bytes = (size_t)sysconf(_SC_PAGESIZE);
    uint8_t *page = room + (round_up((uintptr_t)room, page_bytes) - (uintptr_t)room);

    process_lock();
    *(volatile uint8_t *)page = 1;
    if (mprotect(page, page_bytes, PROT_READ) == 0)
        mprotect(page, page_bytes, PROT_READ | PROT_WRITE);
    else
        madvise(page, page_bytes, MADV_DONTNEED); /* interrupts too, and splits no mapping */
    process_unlock();
}

/* The process registers for membarrier whenever the plain call fails, so a forked child needs no
 * special case. */
void thread_fence_all(void)
{
    if (membarrier(MEMBARRIER_CMD_PRIVATE_EXPEDITED))
        return;
    if (membarrier(MEMBARRIER_CMD_REGISTER_PRIVATE_EXPEDITED) &&
        membarrier(MEMBARRIER_CMD_PRIVATE_EXPEDITED))
        return;
#ifndef __x86_64__
    /* Other processors may flush their TLBs with no interrupt, so the slow, sure way is first. */
    if (membarrier(MEMBARRIER_CMD_GLOBAL))
        return;
#endif
    thread_fence_by_protection();
}

static void before_fork(void)
{
    critical_enter();
    pthread_mutex_lock(&process_mutex);
}

static void in_forked_child(void)
{
    process_fork_count++;
    known_thread_id = 0;
    process_unlock();
}

static void register_fork_handlers(void)
{
    fork_handler_error = pthread_atfork(before_fork, process_unlock, in_forked_child);
}

void process_watch_forks(void)
{
    static pthread_once_t once = PTHREAD_ONCE_INIT;
    pthread_once(&once, register_fork_handlers);
}

sh_status process_check_forks(void)
{
    process_watch_forks();
    if (fork_handler_error != 0)
        return FAIL(SH_NO_MEMORY, "cannot register a fork handler: %s; restart the program",
                    errno_text(fork_handler_error));
    return SH_OK;
}

void process_lock(void)
{
    process_watch_forks();
    critical_enter();
    pthread_mutex_lock(&process_mutex);
}

void process_unlock(void)
{
    pthread_mutex_unlock(&process_mutex);
    critical_leave(NULL);
}
