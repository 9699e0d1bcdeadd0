/* What a SIGSEGV handler needs that differs between processors. */
#ifndef OS_FAULT_H
#define OS_FAULT_H

#include <stdbool.h>
#include <ucontext.h>

/* False for a store or an instruction fetch. */
bool fault_is_read(const ucontext_t *context, const void *address);

/* Calls run, on the interrupted code's stack if the handler is on a small alternate one. */
void fault_call_with_room(const ucontext_t *context, void (*run)(void *), void *arg);

#endif
