/* Moves the new objects that volatile objects or handles reach into the volatile area. */
#include "tracker/tracker.h"

static sh_status publish_one(struct tracker *tracker, sh_ref *ref)
{
    struct volatile_area *area = tracker->reader.heap->volatiles;
    struct entry *entry;
    if (ref_kind(*ref) == REF_VOLATILE)
        return volatile_touch(area, tracker->volatile_state, *ref, &entry);
    if (ref_kind(*ref) != REF_NEW)
        return tracker_admit_stable(tracker, ref);

    struct newborn *newborn = nursery_find(tracker->nursery, *ref);
    if (!newborn)
        return ref_is_invalid(*ref);
    if (newborn->forward.bits == 0) {
        TRY(ARRAY_RESERVE(&tracker->newborns, 1));
        TRY(volatile_new(area, tracker->volatile_state, newborn->value.type, newborn->value.count,
                         &newborn->forward));
        tracker->newborns.items[tracker->newborns.count++] = *ref;
    }
    *ref = newborn->forward;
    return SH_OK;
}

static sh_status publish_slots(struct tracker *tracker, const struct newborn *newborn)
{
    uint64_t offset;
    for (struct slots slots = slots_in(newborn->value.type, 0,
                                       newborn->value.type->size_bytes * newborn->value.count);
         slots_next(&slots, &offset);) {
        sh_ref ref = load_ref(newborn->value.bytes + offset);
        if (ref.bits == 0)
            continue;
        TRY(tracker_blame(publish_one(tracker, &ref), newborn->value.type, offset));
        store_ref(newborn->value.bytes + offset, ref);
    }
    return SH_OK;
}

sh_status tracker_publish(struct tracker *tracker, sh_ref *ref)
{
    assert_held(LATCH_GATE);
    assert_held(LATCH_VOLATILE);
    struct volatile_area *area = tracker->reader.heap->volatiles;
    sh_status status = publish_one(tracker, ref);
    for (size_t i = 0; i < tracker->newborns.count && status == SH_OK; i++)
        status = publish_slots(tracker, nursery_find(tracker->nursery, tracker->newborns.items[i]));

    /* Half a closure must not be left where a collector would read it. */
    for (size_t i = 0; i < tracker->newborns.count; i++) {
        const struct newborn *newborn = nursery_find(tracker->nursery, tracker->newborns.items[i]);
        struct entry *entry = volatile_find(area, newborn->forward);
        if (status == SH_OK)
            memcpy(entry->bytes, newborn->value.bytes, entry_payload_bytes(entry));
        else
            volatile_free_entry(area, entry);
    }
    tracker->newborns.count = 0;
    return status;
}
