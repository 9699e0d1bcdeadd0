/* References, and the layout of a stable object.
 *
 * The top two bits of a reference give its kind. A stable one has the low 22 bits of its space's
 * number, and a 40-bit offset. A volatile one has a generation and an index into the volatile
 * area's table. A new one has its transaction's slot and a serial number.
 *
 * A stable object is a header and then its elements, padded to 8 bytes:
 *   word 0  seal (32 bits), type (18), count (14)
 *   word 1  the cell: the object's id, or a stable reference to where the object now is
 *   word 2  the count, only if the one in word 0 is COUNT_LONG
 *
 * SEAL  The seal is a hash of the object's own reference under a key that is random for each heap.
 *       It tells a real object start from any other place that a stale reference may name.
 * CELL  A cell that names the next space is the collector's forwarding reference. One that names
 *       the same space makes the object a stub, whose value is in a body of a newer shape.
 *       That body may be a stub in turn. References name the first stub of such a chain.
 * HOLE  Offsets are never reused within a space. A zero word between objects is space that was
 *       allocated to a promotion that did not finish.
 */
#ifndef HEAP_OBJECT_H
#define HEAP_OBJECT_H

#include "heap/type.h"

enum ref_kind { REF_NONE, REF_STABLE, REF_VOLATILE, REF_NEW };

enum {
    REF_KIND_SHIFT = 62,
    OFFSET_BITS = 40,
    SPACE_TAG_BITS = 22,
    COUNT_BITS = 14,
    COUNT_LONG = (1 << COUNT_BITS) - 1,
    CELL_OFFSET = 8,
    HEADER_BYTES = 16,
    LONG_HEADER_BYTES = 24,
    FIRST_OFFSET = 8 /* so that no object is at offset 0 */
};

#define SPACE_MAX_BYTES (UINT64_C(1) << OFFSET_BITS)

/* Not null, and names nothing. */
#define REF_DEAD ((sh_ref){1})

struct object {
    sh_ref ref;
    const struct type *type;
    uint64_t count;
    uint64_t cell;
};

static inline enum ref_kind ref_kind(sh_ref ref)
{
    return (enum ref_kind)(ref.bits >> REF_KIND_SHIFT);
}

static inline uint64_t ref_offset(sh_ref ref)
{
    return ref.bits & (SPACE_MAX_BYTES - 1);
}

/* The bits of a reference to offset 0 of a space. */
static inline uint64_t space_tag(uint64_t space)
{
    return (uint64_t)REF_STABLE << REF_KIND_SHIFT | (space & ((UINT64_C(1) << SPACE_TAG_BITS) - 1))
                                                        << OFFSET_BITS;
}

static inline bool ref_has_tag(sh_ref ref, uint64_t tag)
{
    return ref.bits - tag < SPACE_MAX_BYTES;
}

static inline sh_ref load_ref(const void *from)
{
    return (sh_ref){load_u64(from)};
}

static inline void store_ref(void *to, sh_ref ref)
{
    store_u64(to, ref.bits);
}

/* A cell that is neither an id nor a reference is 0, and damaged. */
static inline bool cell_is_id(uint64_t cell)
{
    return cell - 1 < (UINT64_C(1) << REF_KIND_SHIFT) - 1;
}

static inline bool cell_is_ref(uint64_t cell)
{
    return cell >> REF_KIND_SHIFT != REF_NONE;
}

static inline uint64_t header_bytes(uint64_t count)
{
    return count < COUNT_LONG ? HEADER_BYTES : LONG_HEADER_BYTES;
}

static inline uint64_t payload_bytes(const struct type *type, uint64_t count)
{
    return round_up(type->size_bytes * count, 8);
}

static inline uint64_t object_bytes(const struct object *object)
{
    return header_bytes(object->count) + payload_bytes(object->type, object->count);
}

/* Where its elements start in its space. */
static inline uint64_t object_payload(const struct object *object)
{
    return ref_offset(object->ref) + header_bytes(object->count);
}

/* Word 0 of a header without its count: the seal and the type. */
static inline uint64_t header_stamp(uint64_t seal_key, sh_ref ref, type_id_t type)
{
    return (ref.bits * seal_key & ~(uint64_t)UINT32_MAX) | (uint64_t)type << COUNT_BITS;
}

static inline uint64_t header_word(uint64_t seal_key, const struct object *object)
{
    return header_stamp(seal_key, object->ref, object->type->id) |
           min_u64(object->count, COUNT_LONG);
}

static inline void header_encode(uint64_t seal_key, const struct object *object, uint8_t *to)
{
    store_u64(to, header_word(seal_key, object));
    store_u64(to + CELL_OFFSET, object->cell);
    if (object->count >= COUNT_LONG)
        store_u64(to + HEADER_BYTES, object->count);
}

/* The size of the header whose first word this is. */
static inline uint64_t header_word_bytes(uint64_t word)
{
    return header_bytes(word & COUNT_LONG);
}

static inline type_id_t header_word_type(uint64_t word)
{
    return (uint32_t)word >> COUNT_BITS;
}

static inline uint64_t header_cell(const uint8_t *header)
{
    return atomic_load_explicit((const _Atomic uint64_t *)(header + CELL_OFFSET),
                                memory_order_acquire);
}

/* Reads the header_word_bytes at an aligned address. False if no object starts at ref. */
static inline bool header_decode(uint64_t seal_key, const struct catalog *types, sh_ref ref,
                                 const uint8_t *header, struct object *object)
{
    uint64_t word = load_u64(header);
    object->ref = ref;
    object->type = catalog_type(types, header_word_type(word));
    if (!object->type ||
        (word & ~(uint64_t)COUNT_LONG) != header_stamp(seal_key, ref, object->type->id))
        return false;
    object->cell = header_cell(header);
    object->count = word & COUNT_LONG;
    if (object->count == COUNT_LONG) {
        object->count = load_u64(header + HEADER_BYTES);
        if (object->count < COUNT_LONG)
            return false;
    }
    return object->count <= object->type->count_max && object->cell != 0;
}

#endif
