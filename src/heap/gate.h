/* The gate, a shared latch that holds off a flip. Every call that changes the heap enters it, and
 * the collector closes it to add or remove a space. So while a thread is inside, no space comes or
 * goes. Nobody inside waits for a lock or runs the program's code.
 */
#ifndef HEAP_GATE_H
#define HEAP_GATE_H

#include "os/thread.h"

#define GATE_CLOSED (UINT32_C(1) << 31)

struct gate {
    _Atomic uint32_t state; /* how many are inside, and GATE_CLOSED */
    struct mutex mutex;
    struct condition changed;
};

void gate_init(struct gate *gate);
void gate_destroy(struct gate *gate);

void gate_enter(struct gate *gate); /* not while inside */
void gate_leave(struct gate *gate);

/* Waits until nobody is inside, and keeps everyone out until gate_open. Only the holder of the
 * collector's mutex closes the gate. */
void gate_close(struct gate *gate);
void gate_open(struct gate *gate);

#endif
