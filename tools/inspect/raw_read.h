/* Raw reads: the objects of an inspected heap are read where they lie, in either space.
 *
 * READ_IN_PLACE  Nothing is locked, pinned, copied or scanned. So a collection that was under way
 *                does not advance, memory stays within cache-size, and a damaged page spoils only
 *                the objects that lie on it.
 */
#ifndef INSPECT_RAW_READ_H
#define INSPECT_RAW_READ_H

#include "heap/object.h"
#include "os/file.h"

struct heap;
struct inspection;

/* A position on disk. file is empty if the position is unknown. */
struct spot {
    char file[FILE_NAME_BYTES];
    uint64_t offset;
};

struct label_text {
    char text[2 * TYPE_NAME_MAX_BYTES + 80];
};

/* Reads the header of an object, following forwarding references and stubs, so that object->cell is
 * its id. Fails with SH_CORRUPT, and a message, if there is no such object. */
sh_status raw_find(const struct inspection *inspection, sh_ref ref, struct object *object);

/* Copies from an offset within the elements. On SH_CORRUPT, what cannot be read is zero. */
sh_status raw_read(const struct inspection *inspection, const struct object *object,
                   uint64_t offset, size_t size_bytes, void *to);

/* Finds an object that must be one element of size_bytes, and copies it. */
sh_status raw_read_struct(const struct inspection *inspection, sh_ref ref, size_t size_bytes,
                          void *to);

typedef sh_status (*object_visitor)(void *context, const struct object *object);

/* Visits every object with a readable header, reachable or not. An object that has moved is visited
 * twice. */
sh_status raw_visit_all(const struct inspection *inspection, object_visitor visit, void *context);

/* The bytes allocated in both spaces, as the log claims. */
uint64_t raw_allocated_bytes(const struct inspection *inspection);

/* The most that both spaces can hold in their files and in memory, whatever the log claims. */
sh_status raw_stored_bytes(const struct inspection *inspection, uint64_t *size_bytes);

/* The space that a reference points into, or NULL if it is neither of the two. */
struct space *raw_space(const struct heap *heap, sh_ref ref);

/* The position on disk of the byte that a stable reference points at. */
struct spot raw_spot(const struct inspection *inspection, sh_ref ref);

/* Names for messages: account#812 for an object, and account#812[3].balance for an offset within
 * its elements. */
struct label_text object_label(const struct object *object);
struct label_text field_label(const struct object *object, uint64_t offset);

#endif
