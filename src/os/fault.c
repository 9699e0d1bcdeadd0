/* Reads a signal's context on x86-64 and AArch64. Other processors get a portable fallback. */
#include "os/fault.h"

#include "base/bits.h"
#include "base/crc.h"

#include <signal.h>
#include <sys/syscall.h>
#include <unistd.h>

#define ROOMY_STACK_BYTES (64 * KIB)

enum { RED_ZONE_BYTES = 128, STACK_ALIGN_BYTES = 16, REPEATS_OF_A_STORE = 1000 };

enum cause { CAUSE_READ, CAUSE_OTHER, CAUSE_UNKNOWN };

#if defined(__x86_64__)
#define CAN_SWITCH_STACKS

static enum cause cause_of(const ucontext_t *context)
{
    enum { PAGE_FAULT = 14, BY_WRITE = 1 << 1, BY_FETCH = 1 << 4 };
    const greg_t *registers = context->uc_mcontext.gregs;
    if (registers[REG_TRAPNO] != PAGE_FAULT)
        return CAUSE_UNKNOWN;
    return registers[REG_ERR] & (BY_WRITE | BY_FETCH) ? CAUSE_OTHER : CAUSE_READ;
}

static uintptr_t stack_pointer_of(const ucontext_t *context)
{
    return (uintptr_t)context->uc_mcontext.gregs[REG_RSP];
}

__asm__(".pushsection .text\n"
        ".globl fault_call_on_stack\n"
        ".hidden fault_call_on_stack\n"
        ".type fault_call_on_stack, @function\n"
        "fault_call_on_stack:\n"
        "    .cfi_startproc\n"
        "    push %rbp\n"
        "    .cfi_def_cfa_offset 16\n"
        "    .cfi_offset %rbp, -16\n"
        "    mov %rsp, %rbp\n"
        "    .cfi_def_cfa_register %rbp\n"
        "    mov %rdx, %rsp\n"
        "    call *%rsi\n"
        "    leave\n"
        "    .cfi_def_cfa %rsp, 8\n"
        "    ret\n"
        "    .cfi_endproc\n"
        ".size fault_call_on_stack, . - fault_call_on_stack\n"
        ".popsection\n");

#elif defined(__aarch64__)
#define CAN_SWITCH_STACKS

/* The registers are followed by records, each with a magic number and its size. */
static enum cause cause_of(const ucontext_t *context)
{
    enum { SYNDROME_MAGIC = 0x45535201, USER_DATA_ABORT = 0x24, BY_WRITE = 1 << 6 };
    const uint8_t *records = (const uint8_t *)context->uc_mcontext.__reserved;
    for (size_t at = 0; at + 16 <= sizeof context->uc_mcontext.__reserved;) {
        uint64_t head = load_u64(records + at);
        if ((uint32_t)head == SYNDROME_MAGIC) {
            uint64_t syndrome = load_u64(records + at + 8);
            bool is_data = (syndrome >> 26 & 0x3f) == USER_DATA_ABORT;
            return is_data && !(syndrome & BY_WRITE) ? CAUSE_READ : CAUSE_OTHER;
        }
        if (head >> 32 == 0)
            break;
        at += head >> 32;
    }
    return CAUSE_UNKNOWN;
}

static uintptr_t stack_pointer_of(const ucontext_t *context)
{
    return context->uc_mcontext.sp;
}

__asm__(".pushsection .text\n"
        ".balign 4\n"
        ".globl fault_call_on_stack\n"
        ".hidden fault_call_on_stack\n"
        ".type fault_call_on_stack, %function\n"
        "fault_call_on_stack:\n"
        "    stp x29, x30, [sp, -16]!\n"
        "    mov x29, sp\n"
        "    mov sp, x2\n"
        "    blr x1\n"
        "    mov sp, x29\n"
        "    ldp x29, x30, [sp], 16\n"
        "    ret\n"
        ".size fault_call_on_stack, . - fault_call_on_stack\n"
        ".popsection\n");

#else
static enum cause cause_of(const ucontext_t *context)
{
    (void)context;
    return CAUSE_UNKNOWN;
}
#endif

/* Tells a store from a read where the context does not say. A read succeeds once its page is
 * readable, but a store faults again and again with the same registers. */
static bool keeps_repeating(const ucontext_t *context, const void *address)
{
    static _Thread_local uint64_t last_state;
    static _Thread_local unsigned repeats;
    uint64_t state = scatter((uintptr_t)address) ^
                     crc_extend(0, &context->uc_mcontext, sizeof context->uc_mcontext);
    repeats = state == last_state ? repeats + 1 : 0;
    last_state = state;
    return repeats >= REPEATS_OF_A_STORE;
}

bool fault_is_read(const ucontext_t *context, const void *address)
{
    enum cause cause = cause_of(context);
    return cause == CAUSE_UNKNOWN ? !keeps_repeating(context, address) : cause == CAUSE_READ;
}

#ifdef CAN_SWITCH_STACKS
void fault_call_on_stack(void *arg, void (*run)(void *), uintptr_t stack_top);

static bool should_switch(const ucontext_t *context)
{
    uintptr_t bottom = (uintptr_t)context->uc_stack.ss_sp;
    size_t size_bytes = context->uc_stack.ss_size;
    size_t left_bytes = (uintptr_t)__builtin_frame_address(0) - bottom;
    bool was_there_already = stack_pointer_of(context) - bottom < size_bytes;
    return left_bytes < min_u64(size_bytes, ROOMY_STACK_BYTES) && !was_there_already;
}

/* While this thread is off the alternate stack, the kernel takes that stack to be free, and another
 * signal would overwrite our frame on it. So all signals are blocked, even those that
 * pthread_sigmask refuses to block. */
static void call_on_interrupted_stack(const ucontext_t *context, void (*run)(void *), void *arg)
{
    uint64_t all = UINT64_MAX;
    uint64_t before = 0;
    syscall(SYS_rt_sigprocmask, SIG_SETMASK, &all, &before, sizeof all);
    fault_call_on_stack(arg, run,
                        round_down(stack_pointer_of(context) - RED_ZONE_BYTES, STACK_ALIGN_BYTES));
    syscall(SYS_rt_sigprocmask, SIG_SETMASK, &before, NULL, sizeof before);
}
#endif

void fault_call_with_room(const ucontext_t *context, void (*run)(void *), void *arg)
{
#ifdef CAN_SWITCH_STACKS
    if (should_switch(context)) {
        call_on_interrupted_stack(context, run, arg);
        return;
    }
#endif
    (void)context;
    run(arg);
}
