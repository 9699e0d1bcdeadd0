/* Moves a model's objects into and out of a heap, by the public calls alone. */
#ifndef CRASHTEST_OBJECTS_H
#define CRASHTEST_OBJECTS_H

#include "crashtest/model.h"

/* One object, as a transaction sees it. */
struct subject {
    sh_txn *txn;
    model_id id;
    sh_ref ref; /* null for a root */
    const struct version *version;
};

/* Which elements, and by which of the equivalent calls. */
struct access {
    size_t first, count;
    bool by_pointer;  /* sh_read or sh_write, in place of sh_load or sh_store */
    bool other_shape; /* of the same type, where the kind has two */
};

/* Room for the references of any one object. */
enum { MAX_REFS = 20000 };

/* In these calls, refs has kind_refs entries for each element of the access, or of the new object.
 */
sh_status object_new(struct subject *subject, bool other_shape, const sh_ref *refs);
sh_status object_put(const struct subject *subject, struct access access, const sh_ref *refs);

/* SH_CORRUPT, with the transaction still sound, if the heap differs from the version. elements is
 * what sh_read gave, or NULL. */
sh_status object_check(const struct subject *subject, struct access access, sh_ref *refs,
                       const void **elements);

/* Checks the data again, through the pointer that an object_check gave. */
sh_status object_check_data(const struct subject *subject, struct access access,
                            const uint8_t *elements);

/* Compares all that the first root_count roots reach with a state. committed has a bit for each
 * prepared transaction of the state that has since committed. */
sh_status objects_compare(sh_txn *txn, const struct state *state, unsigned committed,
                          model_id root_count, struct chance *chance);

#endif
