/* Protection traps: routes a SIGSEGV in a watched range to its owner, and passes on every other.
 *
 * A fault that is not ours, and any store into a watched range, goes to the handler that was there
 * before, or kills the process at the faulting line. The handler keeps errno.
 *
 * An owner's trap_handler always has enough stack: if the program's alternate signal stack is
 * small, it runs on the stack of the code that faulted. It may be called for an address that is
 * already readable.
 */
#ifndef OS_TRAP_H
#define OS_TRAP_H

#include "base/status.h"

/* Runs on the faulting thread, inside the signal handler. SH_OK means that the read can be tried
 * again. SH_NOT_FOUND means that the address is no object's, so the fault is the program's.
 * Another failure is allowed only when probing, and becomes the result of trap_probe. */
typedef sh_status (*trap_handler)(void *owner, uint64_t offset, bool probing);

/* Installs the process's handler with the first range. No trap may be running at trap_unwatch. */
sh_status trap_watch(const void *start, size_t size_bytes, trap_handler handle, void *owner);
void trap_unwatch(const void *start);

/* Reads one byte of a watched range, so that a trap is taken here and not in the program. Any
 * failure of the owner is the result, SH_NOT_FOUND too. Costs two system calls. */
sh_status trap_probe(const void *address);

/* Unblocks SIGSEGV on this thread, since the kernel kills a thread that faults with it blocked.
 * A system call each time; trap_allow_once makes it only on a thread's first call. */
void trap_allow(void);
void trap_allow_once(void);

#endif
