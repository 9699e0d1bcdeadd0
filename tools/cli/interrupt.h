/* Puts off SIGINT, SIGTERM and SIGHUP, so that a command can clean up before it ends. */
#ifndef CLI_INTERRUPT_H
#define CLI_INTERRUPT_H

#include <signal.h>

extern volatile sig_atomic_t caught_signal; /* the last one, or 0 */

/* From now on those signals only set caught_signal. One that was ignored stays ignored. */
void interrupts_catch(void);

/* Restores their earlier actions, and then raises the one that was caught, if any. */
void interrupts_release(void);

#endif
