/* Visits each reachable object of an inspected heap once, the library's own included. */
#ifndef INSPECT_REACH_H
#define INSPECT_REACH_H

#include "inspect/raw_read.h"

struct reach_visitor {
    object_visitor object;
    /* This thread's message says what is wrong at an offset within holder's elements. holder is
     * NULL if it is the root directory that is lost. SH_OK goes on. */
    sh_status (*fault)(void *context, const struct object *holder, uint64_t offset);
    void *context;
    bool reads_everything; /* also the objects that hold no references */
};

sh_status reach_all(const struct inspection *inspection, const struct reach_visitor *visitor);

#endif
