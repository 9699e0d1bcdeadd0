/* What the maps, the vectors and the root directory of an inspected heap hold, in order. */
#ifndef INSPECT_CONTENTS_H
#define INSPECT_CONTENTS_H

#include "inspect/raw_read.h"

struct item {
    const void *key; /* a map's key or a root's name; NULL in a vector */
    size_t key_length;
    sh_ref value;
};

typedef sh_status (*item_visitor)(void *context, const struct item *item);

struct contents_visitor {
    item_visitor item;
    void *context;
    /* Called when a part cannot be read, with this thread's message saying why. If it returns
     * SH_OK, the visit goes on: the lost entries are left out of a map, and are null in a vector.
     * If loss is NULL, the visit fails. */
    sh_status (*loss)(void *context);
    void *loss_context;
};

bool is_map(const struct object *object);
bool is_vector(const struct object *object);

/* The object must be a map or a vector. */
sh_status contents_visit(const struct inspection *inspection, const struct object *object,
                         const struct contents_visitor *visitor);
sh_status contents_count(const struct inspection *inspection, const struct object *object,
                         uint64_t *count); /* of the items that a salvage would visit */

/* Passes SH_CORRUPT to the visitor's loss function, and returns its answer. Any other status is
 * returned as it is. */
sh_status contents_report_loss(const struct contents_visitor *visitor, sh_status status);

/* Visits the roots in strcmp order. Each key ends in a NUL, which its length leaves out. */
sh_status roots_visit(const struct inspection *inspection, const struct contents_visitor *visitor);

/* Reads one link of a chain in the root directory. name has room for NAME_MAX_BYTES and a NUL. */
struct root;
sh_status root_read(const struct inspection *inspection, sh_ref ref, struct root *root, char *name);

#endif
