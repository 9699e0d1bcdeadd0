/* A depth-first walk with a stack of its own, and one bit for each word of the spaces. */
#include "cli/reach.h"

#include "cli/inspection.h"
#include "cli/output.h"

struct walk {
    const struct inspection *inspection;
    const struct reach_visitor *visitor;
    uint8_t *seen;
    uint64_t from_start; /* the offset in seen, times 64, at which from-space follows to-space */
    struct {
        sh_ref *items;
        size_t count, capacity;
    } pending;
};

static sh_status reach(struct walk *walk, sh_ref ref)
{
    struct object object;
    TRY(peek_find(walk->inspection, ref, &object));
    const struct space *space = heap_space(walk->inspection->heap);
    uint64_t word =
        (ref_offset(object.ref) + (ref_has_tag(object.ref, space->tag) ? 0 : walk->from_start)) / 8;
    uint8_t bit = (uint8_t)(1U << word % 8);
    if (walk->seen[word / 8] & bit)
        return SH_OK;
    walk->seen[word / 8] |= bit;
    TRY(ARRAY_RESERVE(&walk->pending, 1));
    walk->pending.items[walk->pending.count++] = object.ref;
    return SH_OK;
}

static sh_status blame(const struct walk *walk, sh_status status, const struct object *holder,
                       uint64_t offset)
{
    const struct reach_visitor *visitor = walk->visitor;
    return status == SH_CORRUPT ? visitor->fault(visitor->context, holder, offset) : status;
}

static sh_status scan_object(struct walk *walk, const struct object *object)
{
    uint64_t size_bytes = object->type->size_bytes * object->count;
    for (uint64_t start = 0, end; start < size_bytes; start = end) {
        uint8_t bytes[PAGE_BYTES];
        uint64_t offset;
        end =
            min_u64(size_bytes, start + PAGE_BYTES - (object_payload(object) + start) % PAGE_BYTES);
        TRY(blame(walk, peek_bytes(walk->inspection, object, start, end - start, bytes), object,
                  start));
        for (struct slots slots = slots_in(object->type, start, end);
             slots_next(&slots, &offset);) {
            sh_ref ref = load_ref(bytes + (offset - start));
            if (ref.bits != 0)
                TRY(blame(walk, reach(walk, ref), object, offset));
        }
    }
    return SH_OK;
}

static sh_status drain(struct walk *walk)
{
    const struct reach_visitor *visitor = walk->visitor;
    TRY(blame(walk, reach(walk, (sh_ref){walk->inspection->heap->anchor}), NULL, 0));
    for (uint64_t done = 0; walk->pending.count > 0; done++) {
        struct object object;
        TRY(peek_find(walk->inspection, walk->pending.items[--walk->pending.count], &object));
        TRY(visitor->object(visitor->context, &object));
        if (visitor->reads_everything || object.type->run_count > 0)
            TRY(scan_object(walk, &object));
        if (done % 4096 == 0)
            progress("objects", done, 0);
    }
    return SH_OK;
}

sh_status reach_all(const struct inspection *inspection, const struct reach_visitor *visitor)
{
    struct walk walk = {.inspection = inspection,
                        .visitor = visitor,
                        .from_start = peek_stored_top(heap_space(inspection->heap))};
    walk.seen = alloc_zeroed((walk.from_start + peek_stored_top(inspection->heap->from)) / 64 + 1);
    sh_status status = walk.seen ? drain(&walk) : SH_NO_MEMORY;
    alloc_free(walk.seen);
    alloc_free(walk.pending.items);
    return status;
}
