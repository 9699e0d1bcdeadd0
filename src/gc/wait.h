/* A collection's wait for the transactions that began before its flip. */
#ifndef GC_WAIT_H
#define GC_WAIT_H

#include "gc/state.h"

/* collection_advance for a caller that may go to sleep on PROGRESS_HELD. When an old transaction
 * ends after that, collector->wake is called and collector->pause is broadcast. Under the mutex. */
sh_status wait_advance(struct collector *collector, enum progress *progress);

#endif
