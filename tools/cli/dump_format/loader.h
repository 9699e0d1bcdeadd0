/* Builds a dump's graph in one transaction.
 *
 * LINK_LAST  A line may refer to an object that comes later. So until the end line shows that every
 *            id has its object, a reference slot holds the id from the dump, and the entries of
 *            maps and vectors and the roots wait in a list.
 */
#ifndef CLI_DUMP_FORMAT_LOADER_H
#define CLI_DUMP_FORMAT_LOADER_H

#include "base/alloc.h"
#include "cli/dump_format/format.h"
#include "cli/dump_format/read_input.h"

/* An object whose lines are being read. */
struct building {
    uint64_t id, line;
    enum form form;
    sh_ref ref;
    const struct type *type; /* these two unless it is a map or a vector */
    uint8_t *bytes;
    uint64_t count, filled;
};

/* An object whose reference slots still hold ids from the dump. */
struct unlinked {
    const struct type *type;
    uint8_t *bytes;
    uint64_t count;
};

/* An entry of a map or a vector, or a root, that waits to be stored. The keys of these lie end to
 * end, in the same order, in loader->keys. */
struct waiting {
    sh_ref holder; /* null for a root */
    uint64_t id, line;
    uint32_t key_length;
    enum form form;
};

struct loader {
    sh_txn *txn;
    struct catalog *catalog;
    struct input input;
    json_t *types;       /* "shape:name" to the id in the catalog */
    struct table made;   /* id to reference */
    struct table wanted; /* an id that has no object yet, to the first line that names it */
    struct building building;
    ARRAY_OF(struct unlinked) unlinked;
    ARRAY_OF(struct waiting) waiting;
    ARRAY_OF(char) keys;
    uint64_t root_count, loss_count;
};

struct load_totals {
    uint64_t objects, roots, losses;
};

/* Replaces all of the heap's roots with the dump's, and commits. A failure changes nothing. If the
 * dump is at fault, the message starts with the number of the line. */
sh_status load_into(sh_heap *heap, FILE *from, struct load_totals *totals);

/* ---- read_type.c ---- */

sh_status load_definition(struct loader *loader, json_t *record);
sh_status load_find_type(const struct loader *loader, const json_t *record,
                         const struct type **type);

/* Fails with SH_INVALID if the record has a key that is not in keys, a list such as "id|type". */
sh_status load_check_keys(json_t *record, const char *keys);

#endif
