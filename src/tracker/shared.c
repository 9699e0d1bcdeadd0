/* The concurrent tracker, for volatile objects that transactions share.
 *
 * Several run at once over one graph, while others change it. Each step takes one object, under
 * the volatile latch, and none takes a lock on an object.
 *
 * AS      An object enters the AS in the step that logs its committed value, with every reference
 *         in it replaced by the place of its target in the stable area.
 * LS      An object enters the LS only when all that it reaches is in the AS. A tracker stops only
 *         at the LS: an object that is merely in the AS may have children that its own tracker has
 *         not reached yet. A transaction that wants such an object tracks it first.
 * WRITER  If a transaction is changing the object, that same step chains a base-update to it for
 *         each change. It commits or aborts under the same latch, so it sees all of them or none.
 */
#include "tracker/tracker.h"

static struct volatile_area *area_of(const struct tracker *tracker)
{
    return tracker->reader.heap->volatiles;
}

static struct object stable_object(const struct entry *entry)
{
    return (struct object){entry->stable, entry->type, entry->count, entry->id};
}

static sh_status place(struct tracker *tracker, struct entry *entry)
{
    if (entry->state >= ENTRY_PLACED)
        return SH_OK;
    struct object object = stable_object(entry);
    TRY(base_place(tracker->reader.heap, tracker->visit->chain->id, &object));
    tracker->promoted_bytes += object_bytes(&object);
    entry->stable = object.ref;
    entry->state = ENTRY_PLACED;
    return SH_OK;
}

/* Replaces the volatile references in a part of the entry's value, which is in the piece. */
static sh_status place_children(struct tracker *tracker, struct entry *entry, struct extent part)
{
    uint64_t offset;
    for (struct slots slots = slots_in(entry->type, part.start, part.end);
         slots_next(&slots, &offset);) {
        uint8_t *slot = tracker->piece + (offset - part.start);
        sh_ref ref = load_ref(slot);
        if (ref_kind(ref) != REF_VOLATILE)
            continue;
        struct entry *child;
        TRY(volatile_use(area_of(tracker), tracker->visit, ref, &child));
        TRY(place(tracker, child));
        store_ref(slot, child->stable);
        if (child->state == ENTRY_LOGGED)
            continue;
        if (!entry->children && !(entry->children = alloc_zeroed(sizeof *entry->children)))
            return SH_NO_MEMORY;
        TRY(ref_list_add(entry->children, ref));
    }
    return SH_OK;
}

sh_status tracker_chain_change(struct tracker *tracker, struct change *change)
{
    struct entry *entry = &area_of(tracker)->entries.items[change->entry];
    struct object object = stable_object(entry);
    memcpy(tracker->piece, entry->bytes + change->offset, change->size_bytes);
    /* A running writer promotes what it has linked when it commits. A prepared one cannot: it may
     * next be heard of after a crash. */
    if (change->visit->prepared)
        TRY(place_children(tracker, entry, extent_of(change->offset, change->size_bytes)));
    struct patch patch = {header_bytes(entry->count) + change->offset, tracker->piece,
                          change->size_bytes};
    return base_update(tracker->reader.heap, change->visit->chain, &object, patch);
}

static sh_status log_value(struct tracker *tracker, struct entry *entry, const uint8_t *value)
{
    struct object object = stable_object(entry);
    uint64_t size_bytes = entry_payload_bytes(entry);
    for (uint64_t at = 0; at < size_bytes; at += PIECE_BYTES) {
        struct extent part = {at, min_u64(size_bytes, at + PIECE_BYTES)};
        memcpy(tracker->piece, value + at, part.end - at);
        TRY(place_children(tracker, entry, part));
        TRY(base_fill(tracker->reader.heap, tracker->visit->chain->id, &object, part,
                      tracker->piece));
    }
    return SH_OK;
}

/* Logs the value as it was before its writer's changes, and then those changes as the writer's. */
static sh_status log_value_and_changes(struct tracker *tracker, struct entry *entry)
{
    struct visit *writer = entry->latest->visit;
    entry_index_t index = entry->latest->entry;
    TRY(ARRAY_RESERVE(&writer->promoted, 1));
    uint8_t *committed = alloc_bytes(entry_payload_bytes(entry));
    if (!committed)
        return SH_NO_MEMORY;
    memcpy(committed, entry->bytes, entry_payload_bytes(entry));
    for (const struct change *change = entry->latest; change; change = change->earlier)
        memcpy(committed + change->offset, change->old_bytes, change->size_bytes);
    sh_status status = log_value(tracker, entry, committed);
    alloc_free(committed);
    TRY(status);

    for (struct change *change = entry->latest; change; change = change->earlier)
        TRY(tracker_chain_change(tracker, change));
    writer->promoted.items[writer->promoted.count++] = index;
    return SH_OK;
}

static sh_status add_to_as(struct tracker *tracker, struct entry *entry)
{
    TRY(place(tracker, entry));
    TRY(entry->latest ? log_value_and_changes(tracker, entry)
                      : log_value(tracker, entry, entry->bytes));
    entry->state = ENTRY_ACCESSIBLE;
    return SH_OK;
}

static sh_status meet(struct tracker *tracker, sh_ref ref)
{
    /* One word of the table serves 64 neighbouring entries. */
    uint64_t key = entry_index(ref) / 64 + 1;
    uint64_t bit = UINT64_C(1) << entry_index(ref) % 64;
    const uint64_t *found = table_find(&tracker->met, key);
    uint64_t bits = found ? *found : 0;
    if (bits & bit)
        return SH_OK;
    TRY(table_put(&tracker->met, key, bits | bit));
    struct entry *entry;
    TRY(volatile_touch(area_of(tracker), tracker->visit, ref, &entry));
    return ref_list_add(&tracker->shared, ref);
}

static sh_status track_step(struct tracker *tracker, sh_ref ref)
{
    struct entry *entry;
    TRY(volatile_use(area_of(tracker), tracker->visit, ref, &entry));
    if (entry->state == ENTRY_LOGGED)
        return SH_OK;
    if (entry->state < ENTRY_ACCESSIBLE)
        TRY(add_to_as(tracker, entry));
    for (size_t i = 0; entry->children && i < entry->children->count; i++)
        TRY(meet(tracker, entry->children->items[i]));
    return SH_OK;
}

static void add_to_ls(struct entry *entry)
{
    entry->state = ENTRY_LOGGED;
    entry_drop_children(entry);
}

/* Called, and returns, under the latch, which it lets go of between steps. */
static sh_status track(struct tracker *tracker, sh_ref ref)
{
    IN_PHASE(PHASE_TRACKING);
    struct volatile_area *area = area_of(tracker);
    tracker->shared.count = 0;
    table_clear(&tracker->met);
    TRY(meet(tracker, ref));
    for (size_t i = 0; i < tracker->shared.count; i++) {
        TRY(track_step(tracker, tracker->shared.items[i]));
        volatile_yield(area);
    }
    for (size_t i = 0; i < tracker->shared.count; i++)
        add_to_ls(volatile_find(area, tracker->shared.items[i]));
    return SH_OK;
}

sh_status tracker_promote_shared(struct tracker *tracker, sh_ref *ref)
{
    struct volatile_area *area = area_of(tracker);
    struct entry *entry;
    volatile_lock(area);
    sh_status status = volatile_use(area, tracker->visit, *ref, &entry);
    if (status == SH_OK && entry->state != ENTRY_LOGGED)
        status = track(tracker, *ref);
    if (status == SH_OK)
        *ref = volatile_find(area, *ref)->stable;
    volatile_unlock(area);
    return status;
}
