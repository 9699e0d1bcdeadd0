/* Visits each reachable object of an inspected heap once, the library's own included. */
#ifndef INSPECT_REACH_H
#define INSPECT_REACH_H

#include "inspect/raw_read.h"

struct reach_visitor {
    object_visitor object;
    /* Called for damage at an offset within holder's elements, which this thread's message
     * describes. holder is NULL if the root directory itself is lost. If it returns SH_OK, the walk
     * goes on. */
    sh_status (*fault)(void *context, const struct object *holder, uint64_t offset);
    void *context;
    bool reads_everything; /* also the objects that hold no references */
};

sh_status reach_all(const struct inspection *inspection, const struct reach_visitor *visitor);

#endif
