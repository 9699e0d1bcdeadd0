/* The gate that holds off a flip. Calls that change the heap pass through it, so that while one is
 * inside, no space comes or goes. Nobody inside waits for a lock or runs the program's code. */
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

/* Keeps everyone out until gate_open. Without wait, it gives up if anyone is inside. Only the
 * holder of the collector's mutex closes the gate. */
bool gate_close(struct gate *gate, bool wait);
void gate_open(struct gate *gate);

#endif
