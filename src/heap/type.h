/* Type descriptions, and the heap's catalog of them. */
#ifndef HEAP_TYPE_H
#define HEAP_TYPE_H

#include "base/table.h"
#include "log/record.h"
#include "os/thread.h"

enum {
    TYPES_MAX = 1 << 16, /* a header has room for more */
    TYPE_NAME_MAX_BYTES = 255,
    TYPE_FIELDS_MAX = 1024,
    TYPE_ENCODING_MAX_BYTES = 60 * 1024
};

#define OBJECT_MAX_BYTES (2 * GIB)

/* Bytes of an element that hold nothing but references. */
struct ref_run {
    uint32_t start, end;
};

/* One shape of one named type. It lasts until the heap closes, and only its member logged ever
 * changes. */
struct type {
    type_id_t id;
    uint32_t run_count;
    uint64_t size_bytes; /* of an element */
    uint64_t count_max;
    bool immutable;
    bool is_internal;   /* its objects make up maps, vectors and roots */
    atomic_bool logged; /* set under the pager's latch */
    const struct ref_run *runs;
    sh_type description; /* fields in order of offset */
    const uint8_t *encoding;
    size_t encoding_bytes;
    struct type *same_hash; /* the previous type whose encoding has the same hash */
};

struct catalog {
    struct mutex mutex;
    _Atomic(struct type *) *types; /* by id; 0 is no type */
    _Atomic type_id_t id_limit;
    struct table by_hash; /* to the id of the latest type with that hash */
};

sh_status catalog_init(struct catalog *catalog);
void catalog_destroy(struct catalog *catalog);

static inline const struct type *catalog_type(const struct catalog *catalog, type_id_t id)
{
    return id < TYPES_MAX ? atomic_load_explicit(&catalog->types[id], memory_order_acquire) : NULL;
}

/* Finds or adds the type that a program describes. */
sh_status catalog_intern(struct catalog *catalog, const sh_type *description,
                         const struct type **type);

/* Adds a type that the log describes. SH_CORRUPT if it is malformed or contradicts another. */
sh_status catalog_restore(struct catalog *catalog, type_id_t id, const void *encoding,
                          size_t size_bytes);

/* True if description is certainly of this type. False may only mean fields in another order. */
bool type_matches(const struct type *type, const sh_type *description);

/* Makes a type, to be freed with alloc_free, from its stored form. SH_INVALID says what is wrong.
 */
sh_status type_decode(const void *encoding, size_t size_bytes, struct type **type);

/* The stored form of a description, to be freed with alloc_free. */
sh_status type_encode(const sh_type *description, uint8_t **encoding, size_t *size_bytes);

size_t kind_bytes(sh_kind kind); /* 0 if there is no such kind */
const char *kind_name(sh_kind kind);

static inline bool type_same_name(const struct type *a, const struct type *b)
{
    return a == b || strcmp(a->description.name, b->description.name) == 0;
}

/* Walks the reference slots that start within a range of an object's elements. */
struct slots {
    const struct type *type;
    uint64_t element; /* where the present element starts */
    uint64_t next, run_end, end;
    uint32_t run;
};

static inline struct slots slots_in(const struct type *type, uint64_t start, uint64_t end)
{
    struct slots slots = {type, 0, round_up(start, 8), 0, end, 0};
    if (type->run_count == 0)
        slots.end = 0;
    else if (type->runs[0].end - type->runs[0].start == type->size_bytes)
        slots.run_end = end;
    else if (start >= type->size_bytes)
        slots.element = start - start % max_u64(type->size_bytes, 1);
    return slots;
}

static inline bool slots_next(struct slots *slots, uint64_t *offset)
{
    while (slots->next >= slots->run_end && slots->next < slots->end) {
        if (slots->run == slots->type->run_count) {
            slots->run = 0;
            slots->element += slots->type->size_bytes;
        }
        struct ref_run run = slots->type->runs[slots->run++];
        slots->next = max_u64(slots->next, slots->element + run.start);
        slots->run_end = slots->element + run.end;
    }
    *offset = slots->next;
    slots->next += sizeof(sh_ref);
    return *offset < slots->end;
}

#endif
