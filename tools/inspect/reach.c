/* A depth-first walk from the root directory, made of raw reads. */
#include "inspect/reach.h"

#include "heap/walk.h"
#include "inspect/inspection.h"
#include "inspect/progress.h"

void (*progress_listener)(const char *what, uint64_t done, uint64_t total);

struct walk {
    const struct inspection *inspection;
    const struct reach_visitor *visitor;
    struct ref_walk refs;
};

static sh_status reach(struct walk *walk, sh_ref ref)
{
    struct object object;
    TRY(raw_find(walk->inspection, ref, &object));
    return ref_walk_add(&walk->refs, object.ref);
}

static sh_status report_fault(const struct walk *walk, sh_status status,
                              const struct object *holder, uint64_t offset)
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
        TRY(report_fault(walk, raw_read(walk->inspection, object, start, end - start, bytes),
                         object, start));
        for (struct slots slots = slots_in(object->type, start, end);
             slots_next(&slots, &offset);) {
            sh_ref ref = load_ref(bytes + (offset - start));
            if (ref.bits != 0)
                TRY(report_fault(walk, reach(walk, ref), object, offset));
        }
    }
    return SH_OK;
}

static sh_status visit_reachable(struct walk *walk)
{
    const struct reach_visitor *visitor = walk->visitor;
    TRY(report_fault(walk, reach(walk, (sh_ref){walk->inspection->heap->anchor}), NULL, 0));
    for (uint64_t done = 0; walk->refs.pending.count > 0; done++) {
        struct object object;
        TRY(raw_find(walk->inspection, walk->refs.pending.items[--walk->refs.pending.count],
                     &object));
        TRY(visitor->object(visitor->context, &object));
        if (visitor->reads_everything || object.type->run_count > 0)
            TRY(scan_object(walk, &object));
        if (done % 4096 == 0)
            report_progress("objects", done, 0);
    }
    return SH_OK;
}

sh_status reach_all(const struct inspection *inspection, const struct reach_visitor *visitor)
{
    struct walk walk = {.inspection = inspection, .visitor = visitor};
    sh_status status = visit_reachable(&walk);
    ref_walk_free(&walk.refs);
    return status;
}
