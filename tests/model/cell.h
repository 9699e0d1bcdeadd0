/* The model test's one type, in two shapes. The wide one adds, drops, reorders and widens. */
#ifndef TESTS_MODEL_CELL_H
#define TESTS_MODEL_CELL_H

#include "model/model.h"

enum { CELLS_MAX = 1500 }; /* in one object: more than one log record can change */

struct cell {
    sh_ref right;
    int64_t value, added;
    sh_ref left;
    int64_t id;
};

/* A reference, and the object that the model says it names. */
struct known {
    thing_id id;
    sh_ref ref;
};

/* Elements of an object from index first on, in one of the shapes. */
struct cells {
    thing_id id;
    bool wide;
    size_t first, count;
    const void *bytes;
};

const sh_type *cell_type(bool frozen, bool wide);

/* An object's slots are spread from its first element to its last. */
size_t slot_count(const struct thing *thing);
size_t slot_index(const struct thing *thing, size_t slot);

struct cell cell_get(struct cells cells, size_t index);
void cell_put(struct cells cells, size_t index, struct cell cell); /* the bytes are writable */

/* Compares with the model, and gives the references that are not null. Returns how many. */
size_t cells_check(const struct model *model, struct cells cells, struct known found[2 * SLOTS]);

#endif
