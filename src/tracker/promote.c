/* Promotes a transaction's own new objects.
 *
 * Nobody else can see them, so they need none of the care of shared.c. One pass finds the closure
 * and lays it out, and a second writes it in pieces, each a short action of its own.
 */
#include "tracker/tracker.h"

/* While its closure is being laid out, a new object's forward is its offset within it, plus 1. */
static bool is_laid_out(const struct newborn *newborn)
{
    return newborn->forward.bits != 0 && ref_kind(newborn->forward) == REF_NONE;
}

sh_status tracker_blame(sh_status status, const struct type *type, uint64_t offset)
{
    const sh_field *field = type->description.fields;
    if (status != SH_INVALID)
        return status;
    while (field->offset_bytes + field->size_bytes <= offset % type->size_bytes)
        field++;
    return FAIL(status, "%s.%s: %s", type->description.name, field->name, status_message());
}

sh_status tracker_admit_stable(struct tracker *tracker, sh_ref *ref)
{
    struct space *space;
    struct object object;
    if (ref_kind(*ref) != REF_STABLE)
        return ref->bits == 0 ? SH_OK : ref_is_invalid(*ref);
    TRY(heap_locate(tracker->reader, *ref, &space, &object));
    *ref = object.ref;
    return SH_OK;
}

sh_status tracker_admit(struct tracker *tracker, sh_ref *ref)
{
    if (ref_kind(*ref) == REF_NEW)
        return nursery_find(tracker->nursery, *ref) ? SH_OK : ref_is_invalid(*ref);
    if (ref_kind(*ref) != REF_VOLATILE)
        return tracker_admit_stable(tracker, ref);
    struct volatile_area *area = tracker->reader.heap->volatiles;
    struct entry *entry;
    volatile_lock(area);
    sh_status status = volatile_touch(area, tracker->volatile_state, *ref, &entry);
    volatile_unlock(area);
    return status;
}

/* Makes *ref stable, or else a new reference that is in the closure. */
static sh_status lay_out(struct tracker *tracker, sh_ref *ref)
{
    if (ref_kind(*ref) == REF_NEW) {
        struct newborn *newborn = nursery_find(tracker->nursery, *ref);
        if (!newborn)
            return ref_is_invalid(*ref);
        if (newborn->forward.bits == 0) {
            TRY(ref_list_add(&tracker->newborns, *ref));
            newborn->forward.bits = tracker->closure_bytes + 1;
            tracker->closure_bytes += header_bytes(newborn->value.count) +
                                      payload_bytes(newborn->value.type, newborn->value.count);
        }
        if (is_laid_out(newborn))
            return SH_OK;
        *ref = newborn->forward;
        if (ref_kind(*ref) == REF_STABLE)
            return SH_OK;
    }
    if (ref_kind(*ref) == REF_VOLATILE)
        return tracker_promote_shared(tracker, ref);
    return tracker_admit_stable(tracker, ref);
}

static sh_status lay_out_children(struct tracker *tracker, const struct newborn *newborn)
{
    const struct type *type = newborn->value.type;
    uint64_t offset;
    TRY(promote_log_type(tracker->reader.heap, type));
    for (struct slots slots = slots_in(type, 0, type->size_bytes * newborn->value.count);
         slots_next(&slots, &offset);) {
        sh_ref ref = load_ref(newborn->value.bytes + offset);
        if (ref.bits == 0)
            continue;
        TRY(tracker_blame(lay_out(tracker, &ref), type, offset));
        store_ref(newborn->value.bytes + offset, ref);
    }
    return SH_OK;
}

sh_status tracker_gather(struct tracker *tracker, sh_ref *ref)
{
    assert_held(LATCH_GATE);
    size_t next = tracker->newborns.count;
    TRY(lay_out(tracker, ref));
    for (; next < tracker->newborns.count; next++)
        TRY(lay_out_children(tracker,
                             nursery_find(tracker->nursery, tracker->newborns.items[next])));
    return SH_OK;
}

/* The piece that is being filled. */
struct output {
    struct tracker *tracker;
    struct patch patch;
    uint64_t skip_bytes;
};

static sh_status output_flush(struct output *output)
{
    struct tracker *tracker = output->tracker;
    TRY(promote_write(tracker->reader.heap, tracker_txn(tracker), output->patch,
                      output->skip_bytes));
    output->patch.offset += output->patch.size_bytes;
    output->patch.size_bytes = output->skip_bytes = 0;
    return SH_OK;
}

static sh_status output_elements(struct output *output, const struct newborn *newborn)
{
    uint64_t total_bytes = payload_bytes(newborn->value.type, newborn->value.count);
    for (uint64_t at = 0, part; at < total_bytes; at += part) {
        if (output->patch.size_bytes == PIECE_BYTES)
            TRY(output_flush(output));
        part = min_u64(total_bytes - at, PIECE_BYTES - output->patch.size_bytes);
        uint8_t *to = output->tracker->piece + output->patch.size_bytes;
        memcpy(to, newborn->value.bytes + at, part);
        uint64_t offset;
        for (struct slots slots = slots_in(newborn->value.type, at, at + part);
             slots_next(&slots, &offset);) {
            const struct newborn *target =
                nursery_find(output->tracker->nursery, load_ref(to + (offset - at)));
            if (target)
                store_ref(to + (offset - at), target->forward);
        }
        if (output->patch.size_bytes == 0)
            output->skip_bytes = part;
        output->patch.size_bytes += part;
    }
    return SH_OK;
}

static sh_status write_closure(struct tracker *tracker, struct extent extent)
{
    struct heap *heap = tracker->reader.heap;
    const struct ref_list *closure = &tracker->newborns;
    uint64_t base = heap_space(heap)->tag + extent.start;
    for (size_t i = 0; i < closure->count; i++)
        nursery_find(tracker->nursery, closure->items[i])->forward.bits += base - 1;

    object_id_t id = atomic_fetch_add(&heap->next_id, closure->count);
    struct output output = {tracker, {extent.start, tracker->piece, 0}, 0};
    for (size_t i = 0; i < closure->count; i++) {
        const struct newborn *newborn = nursery_find(tracker->nursery, closure->items[i]);
        struct object object = {newborn->forward, newborn->value.type, newborn->value.count,
                                id + i};
        if (output.patch.size_bytes + LONG_HEADER_BYTES > PIECE_BYTES)
            TRY(output_flush(&output));
        header_encode(heap->seal_key, &object, tracker->piece + output.patch.size_bytes);
        output.patch.size_bytes += header_bytes(object.count);
        TRY(output_elements(&output, newborn));
    }
    return output_flush(&output);
}

sh_status tracker_move(struct tracker *tracker)
{
    assert_held(LATCH_GATE);
    if (tracker->closure_bytes == 0)
        return SH_OK;
    IN_PHASE(PHASE_TRACKING);
    struct extent extent;
    TRY(promote_allocate(tracker->reader.heap, tracker->closure_bytes, &extent));
    TRY(write_closure(tracker, extent));
    tracker->promoted_bytes += tracker->closure_bytes;
    tracker->closure_bytes = 0;
    tracker->newborns.count = 0;
    return SH_OK;
}

sh_status tracker_promote(struct tracker *tracker, sh_ref *ref)
{
    TRY(tracker_gather(tracker, ref));
    TRY(tracker_move(tracker));
    if (ref_kind(*ref) == REF_NEW)
        *ref = nursery_find(tracker->nursery, *ref)->forward;
    return SH_OK;
}

void tracker_reset(struct tracker *tracker)
{
    tracker->promoted_bytes = tracker->closure_bytes = 0;
    ARRAY_CLEAR(&tracker->newborns);
    ARRAY_CLEAR(&tracker->shared);
}

void tracker_destroy(struct tracker *tracker)
{
    alloc_free(tracker->newborns.items);
    alloc_free(tracker->shared.items);
    table_free(&tracker->enqueued);
}
