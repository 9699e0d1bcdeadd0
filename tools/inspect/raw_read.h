/* Reads the objects of an inspected heap where they lie, in either space.
 *
 * STILL  Nothing is locked, pinned, copied or scanned. So a collection that was under way stays
 *        where it was, memory stays within cache-size, and damage spoils only what lies on it.
 */
#ifndef INSPECT_RAW_READ_H
#define INSPECT_RAW_READ_H

#include "heap/object.h"
#include "os/file.h"

struct heap;
struct inspection;

/* A place on disk. file is empty if there is none to give. */
struct spot {
    char file[FILE_NAME_BYTES];
    uint64_t offset;
};

struct label_text {
    char text[2 * TYPE_NAME_MAX_BYTES + 80];
};

/* Follows forwarding and stubs, so that the object's cell is its id. SH_CORRUPT says why not. */
sh_status raw_find(const struct inspection *inspection, sh_ref ref, struct object *object);

/* Copies from an offset within the elements. On SH_CORRUPT, what cannot be read is zero. */
sh_status raw_read(const struct inspection *inspection, const struct object *object,
                   uint64_t offset, size_t size_bytes, void *to);

/* Finds an object that must be one element of size_bytes, and copies it. */
sh_status raw_read_struct(const struct inspection *inspection, sh_ref ref, size_t size_bytes,
                          void *to);

typedef sh_status (*object_visitor)(void *context, const struct object *object);

/* Every object with a readable header, reachable or not. One that has moved comes twice. */
sh_status raw_visit_all(const struct inspection *inspection, object_visitor visit, void *context);

/* The bytes allocated in both spaces, as the log claims. */
uint64_t raw_allocated_bytes(const struct inspection *inspection);

/* The most that both spaces can hold in their files and in memory, whatever the log claims. */
sh_status peek_stored_bytes(const struct inspection *inspection, uint64_t *size_bytes);

/* The space that a reference points into, or NULL if it is neither of the two. */
struct space *raw_space(const struct heap *heap, sh_ref ref);

/* Where the byte is that a stable reference points at. */
struct spot raw_spot(const struct inspection *inspection, sh_ref ref);

/* account#812, and account#812[3].balance for an offset within the elements. */
struct label_text object_label(const struct object *object);
struct label_text field_label(const struct object *object, uint64_t offset);

#endif
