/* The process's SIGSEGV handler, and the table of address ranges whose faults it serves.
 *
 * The handler that was installed before ours is called the displaced one.
 *
 * RANGE_SEQLOCK      A slot's version is odd while the slot changes, so the handler, which takes no
 *                    lock, never acts on a mix of two ranges. Writers hold the process lock.
 * RANGE_PER_PROCESS  A forked child has none of the mappings, so it starts with an empty table.
 * TRAP_TRANSPARENT   The displaced handler gets the stack, mask and arguments that it asked for.
 */
#include "os/trap.h"

#include "os/fault.h"
#include "os/thread.h"

#include <errno.h>
#include <setjmp.h>
#include <signal.h>

#define STACK_AUTODISARM (1U << 31) /* SS_AUTODISARM, which <signal.h> may lack */

enum { MAX_RANGES = 4096, CHAIN_LENGTH = 2 };

struct slot {
    _Atomic uint64_t version;
    _Atomic uintptr_t start;
    _Atomic size_t size_bytes; /* 0 in a free slot */
    _Atomic(trap_handler) handle;
    void *_Atomic owner;
};

/* One call of a range's owner. */
struct trap {
    trap_handler handle;
    void *owner;
    uint64_t offset;
    bool probing;
    sh_status status;
};

struct probe {
    sigjmp_buf failed;
    const void *address;
    volatile sh_status status;
    volatile stack_t signal_stack; /* as it was before the fault that failed */
};

struct displaced {
    struct sigaction action;
    atomic_bool spent; /* it has SA_RESETHAND, and has run */
};

static struct slot slots[MAX_RANGES];
static _Atomic size_t slot_count; /* up to the last one in use */
static _Atomic uint32_t slots_fork_count;

/* The displaced handlers, newest first. There are two if the program installed its handler over
 * ours and ours was later installed on top again. The program's may then pass a fault back to us,
 * and that fault is meant for the handler that we displaced the first time. */
static struct displaced chain[CHAIN_LENGTH];
static bool left_in_chain; /* ours could not be uninstalled, since another was on top of it */

static _Thread_local struct probe *volatile running_probe;

static bool find_owner(const void *address, struct trap *trap)
{
    size_t count = slots_fork_count == process_fork_count ? slot_count : 0;
    for (size_t i = 0; i < count; i++) {
        const struct slot *slot = &slots[i];
        uint64_t version = slot->version;
        uint64_t offset = (uintptr_t)address - slot->start;
        if (offset >= slot->size_bytes)
            continue;
        *trap = (struct trap){.handle = slot->handle, .owner = slot->owner, .offset = offset};
        if (version % 2 == 0 && version == slot->version)
            return true;
    }
    return false;
}

static void call_owner(void *arg)
{
    struct trap *trap = arg;
    trap->status = trap->handle(trap->owner, trap->offset, trap->probing);
}

static bool was_sent(const siginfo_t *info)
{
    return info->si_code <= 0;
}

static bool serve_fault(const siginfo_t *info, const ucontext_t *context)
{
    struct trap trap;
    if (was_sent(info) || !find_owner(info->si_addr, &trap) ||
        !fault_is_read(context, info->si_addr))
        return false;
    struct probe *probe = running_probe;
    trap.probing = probe && probe->address == info->si_addr;
    fault_call_with_room(context, call_owner, &trap);
    if (trap.status == SH_OK || !probe || !trap.probing)
        return trap.status == SH_OK;

    /* A wrapper around our handler may have blocked signals, and the jump would leave them so. */
    pthread_sigmask(SIG_SETMASK, &context->uc_sigmask, NULL);
    probe->status = trap.status;
    probe->signal_stack = context->uc_stack;
    siglongjmp(probe->failed, 1);
}

/* A fault happens again on return, so the process dies at the faulting line. */
static void take_default_action(const siginfo_t *info)
{
    struct sigaction action = {.sa_handler = SIG_DFL};
    sigaction(SIGSEGV, &action, NULL);
    if (was_sent(info))
        (void)raise(SIGSEGV);
}

static void call_displaced(const struct sigaction *action, siginfo_t *info, ucontext_t *context)
{
    sigset_t blocked = action->sa_mask;
    sigset_t before;
    if (!(action->sa_flags & SA_NODEFER))
        sigaddset(&blocked, SIGSEGV);
    pthread_sigmask(SIG_BLOCK, &blocked, &before);
    if (action->sa_flags & SA_SIGINFO)
        action->sa_sigaction(SIGSEGV, info, context);
    else
        action->sa_handler(SIGSEGV);
    pthread_sigmask(SIG_SETMASK, &before, NULL);
}

static bool resets(const struct displaced *displaced)
{
    return ((unsigned)displaced->action.sa_flags & SA_RESETHAND) != 0;
}

/* uc_link records how far along the chain this signal has gone: the kernel clears it for each
 * signal, and never reads it. A thread-local variable would go stale when a handler leaves by
 * longjmp. */
static struct displaced *next_in_chain(const ucontext_t *context)
{
    for (size_t i = 0; i < CHAIN_LENGTH; i++)
        if ((void *)context->uc_link == &chain[i])
            return i + 1 < CHAIN_LENGTH ? &chain[i + 1] : NULL;
    return &chain[0];
}

static void pass_on(siginfo_t *info, ucontext_t *context)
{
    struct displaced *next = next_in_chain(context);
    if (next && next->action.sa_handler == SIG_IGN && was_sent(info))
        return;
    if (!next || next->action.sa_handler == SIG_DFL || next->action.sa_handler == SIG_IGN ||
        (resets(next) && atomic_exchange(&next->spent, true))) {
        take_default_action(info);
        return;
    }
    ucontext_t *link = context->uc_link;
    context->uc_link = (void *)next;
    call_displaced(&next->action, info, context);
    context->uc_link = link;
}

static void on_segv(int number, siginfo_t *info, void *context)
{
    (void)number;
    int saved_errno = errno;
    bool served = serve_fault(info, context);
    errno = saved_errno;
    if (!served)
        pass_on(info, context);
    errno = saved_errno;
}

static bool is_installed(struct sigaction *current)
{
    sigaction(SIGSEGV, NULL, current);
    return current->sa_sigaction == on_segv;
}

static void install(void)
{
    struct sigaction current;
    if (is_installed(&current))
        return;
    if (left_in_chain && current.sa_handler != chain[0].action.sa_handler) {
        chain[1].action = chain[0].action;
        chain[1].spent = chain[0].spent;
    }
    chain[0].action = current;
    chain[0].spent = false;

    /* A handler for stack overflow works only if ours, in front of it, is on its stack too. */
    struct sigaction ours = {.sa_sigaction = on_segv,
                             .sa_flags = SA_SIGINFO | SA_NODEFER | SA_RESTART |
                                         (current.sa_flags & SA_ONSTACK)};
    sigemptyset(&ours.sa_mask);
    sigaction(SIGSEGV, &ours, NULL);
}

static void uninstall(void)
{
    struct sigaction current;
    left_in_chain = !is_installed(&current);
    if (left_in_chain)
        return;
    struct sigaction by_default = {.sa_handler = SIG_DFL};
    sigaction(SIGSEGV, chain[0].spent ? &by_default : &chain[0].action, NULL);
}

static void lock_slots(void)
{
    process_lock();
    if (slots_fork_count != process_fork_count) {
        slot_count = 0;
        slots_fork_count = process_fork_count;
    }
}

static void set_slot(struct slot *slot, const void *start, size_t size_bytes, trap_handler handle,
                     void *owner)
{
    slot->version++;
    slot->start = (uintptr_t)start;
    slot->size_bytes = size_bytes;
    slot->handle = handle;
    slot->owner = owner;
    slot->version++;
}

sh_status trap_watch(const void *start, size_t size_bytes, trap_handler handle, void *owner)
{
    lock_slots();
    if (slot_count == 0)
        install();
    size_t index = 0;
    while (index < slot_count && slots[index].size_bytes != 0)
        index++;
    if (index < MAX_RANGES) {
        set_slot(&slots[index], start, size_bytes, handle, owner);
        if (index == slot_count)
            slot_count++;
    }
    process_unlock();
    if (index == MAX_RANGES)
        return FAIL(SH_NO_MEMORY, "cannot protect more than %d ranges of memory; close some heaps",
                    MAX_RANGES);
    return SH_OK;
}

void trap_unwatch(const void *start)
{
    lock_slots();
    for (size_t i = 0; i < slot_count; i++) {
        if (slots[i].start != (uintptr_t)start)
            continue;
        set_slot(&slots[i], NULL, 0, NULL, NULL);
        while (slot_count > 0 && slots[slot_count - 1].size_bytes == 0)
            slot_count--;
        if (slot_count == 0)
            uninstall();
        break;
    }
    process_unlock();
}

/* The engine may be writing the byte meanwhile, and its value is of no interest. */
__attribute__((no_sanitize("thread"), noinline)) static void touch(const void *address)
{
    /* Valgrind drops a load whose value goes nowhere. */
    volatile uint8_t seen = *(const volatile uint8_t *)address;
    (void)seen;
}

/* Enables an SS_AUTODISARM stack again. The kernel does that when a handler returns, but not when
 * it leaves by longjmp. */
static void rearm_signal_stack(stack_t stack)
{
    if ((unsigned)stack.ss_flags & STACK_AUTODISARM)
        sigaltstack(&stack, NULL);
}

sh_status trap_probe(const void *address)
{
    trap_allow();
    struct sigaction current;
    struct trap trap;
    if (!is_installed(&current) && find_owner(address, &trap))
        return trap.handle(trap.owner, trap.offset, true);

    struct probe probe;
    probe.address = address;
    probe.status = SH_OK;
    struct probe *outer = running_probe;
    if (sigsetjmp(probe.failed, 0) == 0) {
        running_probe = &probe;
        touch(address);
    } else {
        rearm_signal_stack(probe.signal_stack);
    }
    running_probe = outer;
    return probe.status;
}

void trap_allow(void)
{
    sigset_t segv;
    sigemptyset(&segv);
    sigaddset(&segv, SIGSEGV);
    pthread_sigmask(SIG_UNBLOCK, &segv, NULL);
}

void trap_allow_once(void)
{
    static _Thread_local bool allowed;
    if (LIKELY(allowed))
        return;
    trap_allow();
    allowed = true;
}
