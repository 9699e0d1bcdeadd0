/* Resolving a reference: finding where its object is now, which is its location. An object may be
 * new, volatile or stable, and may have moved or changed shape since the reference was obtained. */
#ifndef TXN_RESOLVE_H
#define TXN_RESOLVE_H

#include "txn/table.h"

struct location {
    struct object object;    /* its ref names where it is now, and its cell is the id */
    struct space *space;     /* if it is stable */
    const uint8_t *view;     /* its elements, if it is not */
    struct newborn *newborn; /* if it is new */
    bool has_shortcut;       /* more than one stub leads to it */
    sh_ref first_stub;       /* if so */
};

static inline sh_status txn_bind(struct txn *txn, const sh_type *given, const struct type **type)
{
    const struct binding *binding = binding_of(&txn->bindings, given);
    if (UNLIKELY(binding->given != given || !given))
        return txn_bind_uncached(txn, given, type);
    *type = binding->type;
    return SH_OK;
}

/* The fast way to resolve, which takes no latch and calls nothing. Gives the object's header, if it
 * is stable, small, of the given type and on pages that are ready to read, and else NULL. The
 * header may be that of a stub. */
static ALWAYS_INLINE const uint8_t *resolve_cached(struct txn *txn, const struct space *space,
                                                   const sh_type *given, sh_ref ref, unsigned pin,
                                                   size_t *count)
{
    const struct binding *binding = binding_of(&txn->bindings, given);
    uint64_t offset = ref.bits - space->tag;
    if (binding->given != given || !given || offset >= space->limit_bytes || offset % 8 != 0)
        return NULL;
    const uint8_t *header = space->view + offset;
    pin_span(&txn->reads.pins, pin, header, 0);
    if (!space_is_ready(space, offset))
        return NULL;

    const struct type *type = binding->type;
    uint64_t elements = load_u64(header) - header_stamp(txn->reads.seal_key, ref, type->id);
    uint64_t last = HEADER_BYTES - 1 + elements * type->size_bytes;
    if (elements >= COUNT_LONG || last >= PAGE_BYTES || !space_is_ready(space, offset + last))
        return NULL;
    if (count)
        *count = elements;
    return header;
}

/* Outside the gate: under gc-stress, a chance to flip or step. */
static inline void txn_stress(struct txn *txn)
{
    if (UNLIKELY(txn->stress))
        txn->table->owner.maintain(txn->table->owner.context, 0);
}

/* Follows forwarding, promotion and stubs. ref is not null. Takes no lock. */
sh_status resolve(struct txn *txn, sh_ref ref, struct location *where);

/* Finds and locks. Outside the gate. */
sh_status resolve_and_lock(struct txn *txn, sh_ref ref, enum lock_mode mode,
                           struct location *where);

/* A flip or a promotion may have moved the object before the gate was entered. This finds it again.
 */
sh_status resolve_again(struct txn *txn, struct location *where);

/* Copies out a range of the elements at the location. It does not look for a private copy. */
sh_status location_load(struct txn *txn, const struct location *where, struct extent extent,
                        void *to);

/* The same for whole elements, converted to a shape that has passed convert_check. */
sh_status location_load_as(struct txn *txn, const struct location *where, const struct type *type,
                           size_t first, size_t count, void *to);

sh_status location_check_range(const struct location *where, size_t first, size_t count,
                               const void *buffer);

/* Before any change to an object that is not new. */
sh_status location_check_writable(struct txn *txn, const struct location *where);

/* Keeps LINKS of resolve.c, for a patch whose offset counts from a stable object's elements. */
sh_status location_add_links(struct txn *txn, const struct object *object, struct patch patch);

/* Inside the gate: stores patches into an object that is not new. They are ordered and bounded as
 * update_apply wants them, and have passed location_admit. Their offsets count from the elements,
 * and are overwritten. */
sh_status location_store(struct txn *txn, struct location *where, struct patch patches[],
                         size_t count);

/* Outside the gate: stores the program's bytes, a piece at a time. */
sh_status location_store_range(struct txn *txn, struct location *where, struct extent extent,
                               const void *from);

/* Checks and forwards the references in bytes that are meant for a range of elements. */
sh_status location_admit(struct txn *txn, const struct type *type, struct extent extent,
                         uint8_t *bytes);

/* ---- reshape.c: for a write-locked object that is not new ---- */

/* Rewrites it in another shape of its type. */
sh_status location_reshape(struct txn *txn, struct location *where, const struct type *type);

/* The same in two steps, inside the gate, for elements that are at hand in that shape. Only a
 * stable object can become a stub, so the first promotes a volatile one. */
sh_status location_make_stable(struct txn *txn, struct location *where);
sh_status location_replace_body(struct txn *txn, struct location *where, const struct type *type,
                                const uint8_t *elements);

/* Whether this transaction, or a child of it that may have aborted, has called location_reshape. */
bool location_was_reshaped(const struct txn *txn, const struct location *where);

/* Keeps SHORT_STUBS, for the location that ref led to. */
sh_status location_shorten_stubs(struct txn *txn, sh_ref ref, struct location *where);

/* Slots that are filled one after another, as by pushes onto a vector, share a link. Not across the
 * start of a child, whose abort drops its links. */
static inline sh_status txn_add_link(struct txn *txn, sh_ref object, struct extent extent)
{
    uint32_t size_bytes = (uint32_t)(extent.end - extent.start);
    if (txn->links.count > txn->nesting.innermost->savepoint.links) {
        struct link *last = &txn->links.items[txn->links.count - 1];
        if (last->object.bits == object.bits && last->offset + last->size_bytes == extent.start &&
            last->size_bytes + size_bytes <= PIECE_BYTES) {
            last->size_bytes += size_bytes;
            return SH_OK;
        }
    }
    TRY(ARRAY_RESERVE(&txn->links, 1));
    txn->links.items[txn->links.count++] =
        (struct link){object, (uint32_t)extent.start, size_bytes};
    return SH_OK;
}

static inline object_key_t location_key(const struct txn *txn, const struct location *where)
{
    return where->newborn ? key_of_new(&txn->nursery, where->newborn)
                          : key_of_shared(where->object.cell);
}

/* The object's value if it is new or has a private copy, and else NULL. */
static inline struct private_value *location_private(const struct txn *txn,
                                                     const struct location *where)
{
    if (where->newborn)
        return &where->newborn->value;
    struct copy *copy = workspace_copy_of(&txn->workspace, where->object.cell);
    return copy ? &copy->value : NULL;
}

#endif
