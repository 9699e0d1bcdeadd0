/* The concurrent tracker, for volatile objects that transactions share.
 *
 * Several trackers may run at once over one graph, while other transactions change it. Each step
 * handles one object under the volatile latch, and no step takes a lock on an object. They agree
 * through two sets, which an entry's state records: the accessibility set (AS), whose objects are
 * stable, and the logged set (LS), whose objects are stable together with all that they reach.
 *
 * AS      An object enters the AS in the step that logs its committed value. Each reference in that
 *         value is replaced by the address that its target has been given in the stable area.
 * LS      An object enters the LS only when all that it reaches is in the AS. A tracker stops only
 *         at the LS, because an object that is merely in the AS may have children that another
 *         tracker has yet to reach. A transaction that wants such an object finishes the tracking
 *         first.
 * WRITER  If a transaction is changing the object, the same step logs a base-update in that
 *         transaction's name for each change, so that its abort, or a crash, undoes the change. It
 *         commits or aborts under the same latch, and so sees all of those records or none.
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

static sh_status give_address(struct tracker *tracker, struct entry *entry)
{
    if (entry->state >= ENTRY_PLACED)
        return SH_OK;
    struct object object = stable_object(entry);
    TRY(promote_create(tracker->reader.heap, tracker_txn(tracker), &object, NULL));
    tracker->promoted_bytes += object_bytes(&object);
    entry->stable = object.ref;
    entry->state = ENTRY_PLACED;
    return SH_OK;
}

/* Replaces the volatile references in a part of the entry's value, which is in the piece. */
static sh_status give_children_addresses(struct tracker *tracker, struct entry *entry,
                                         struct extent part)
{
    uint64_t offset;
    for (struct slots slots = slots_in(entry->type, part.start, part.end);
         slots_next(&slots, &offset);) {
        uint8_t *slot = tracker->piece + (offset - part.start);
        sh_ref ref = load_ref(slot);
        if (ref_kind(ref) != REF_VOLATILE)
            continue;
        struct entry *child;
        TRY(volatile_use(area_of(tracker), tracker->volatile_state, ref, &child));
        TRY(give_address(tracker, child));
        store_ref(slot, child->stable);
        if (child->state == ENTRY_LOGGED)
            continue;
        if (!entry->children && !(entry->children = alloc_zeroed(sizeof *entry->children)))
            return SH_NO_MEMORY;
        TRY(ref_list_add(entry->children, ref));
    }
    return SH_OK;
}

sh_status tracker_log_change(struct tracker *tracker, struct change *change)
{
    assert_held(LATCH_GATE);
    assert_held(LATCH_VOLATILE);
    struct entry *entry = &area_of(tracker)->entries.items[change->entry];
    struct object object = stable_object(entry);
    memcpy(tracker->piece, entry->bytes + change->offset, change->size_bytes);
    /* A running writer promotes what it has linked when it commits. A prepared one cannot: it may
     * next be heard of after a crash. */
    if (change->volatile_state->prepared)
        TRY(give_children_addresses(tracker, entry, extent_of(change->offset, change->size_bytes)));
    struct patch patch = {header_bytes(entry->count) + change->offset, tracker->piece,
                          change->size_bytes};
    return base_update(tracker->reader.heap, change->volatile_state->log_state, &object, patch);
}

static sh_status log_value(struct tracker *tracker, struct entry *entry, const uint8_t *value)
{
    struct object object = stable_object(entry);
    uint64_t size_bytes = entry_payload_bytes(entry);
    for (uint64_t at = 0; at < size_bytes; at += PIECE_BYTES) {
        struct extent part = {at, min_u64(size_bytes, at + PIECE_BYTES)};
        memcpy(tracker->piece, value + at, part.end - at);
        TRY(give_children_addresses(tracker, entry, part));
        TRY(promote_fill(tracker->reader.heap, tracker_txn(tracker), &object, part,
                         tracker->piece));
    }
    return SH_OK;
}

/* Logs the value as it was before its writer's changes, and then those changes as the writer's. */
static sh_status log_value_and_changes(struct tracker *tracker, struct entry *entry)
{
    struct txn_volatile_state *writer = entry->latest->volatile_state;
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
        TRY(tracker_log_change(tracker, change));
    writer->promoted.items[writer->promoted.count++] = index;
    return SH_OK;
}

static sh_status add_to_as(struct tracker *tracker, struct entry *entry)
{
    assert_held(LATCH_GATE);
    assert_held(LATCH_VOLATILE);
    TRY(give_address(tracker, entry));
    TRY(entry->latest ? log_value_and_changes(tracker, entry)
                      : log_value(tracker, entry, entry->bytes));
    entry->state = ENTRY_ACCESSIBLE;
    return SH_OK;
}

static sh_status enqueue(struct tracker *tracker, sh_ref ref)
{
    /* One word of the table serves 64 neighbouring entries. */
    uint64_t key = entry_index(ref) / 64 + 1;
    uint64_t bit = UINT64_C(1) << entry_index(ref) % 64;
    const uint64_t *found = table_find(&tracker->enqueued, key);
    uint64_t bits = found ? *found : 0;
    if (bits & bit)
        return SH_OK;
    TRY(table_put(&tracker->enqueued, key, bits | bit));
    struct entry *entry;
    TRY(volatile_touch(area_of(tracker), tracker->volatile_state, ref, &entry));
    return ref_list_add(&tracker->shared, ref);
}

static sh_status track_step(struct tracker *tracker, sh_ref ref)
{
    struct entry *entry;
    TRY(volatile_use(area_of(tracker), tracker->volatile_state, ref, &entry));
    if (entry->state == ENTRY_LOGGED)
        return SH_OK;
    if (entry->state < ENTRY_ACCESSIBLE)
        TRY(add_to_as(tracker, entry));
    for (size_t i = 0; entry->children && i < entry->children->count; i++)
        TRY(enqueue(tracker, entry->children->items[i]));
    return SH_OK;
}

static void add_to_ls(struct entry *entry)
{
    entry->state = ENTRY_LOGGED;
    entry_drop_children(entry);
}

/* A breadth-first walk. It lets go of the volatile latch between steps. */
static sh_status track(struct tracker *tracker, sh_ref ref)
{
    assert_held(LATCH_VOLATILE);
    IN_PHASE(PHASE_TRACKING);
    struct volatile_area *area = area_of(tracker);
    tracker->shared.count = 0;
    table_clear(&tracker->enqueued);
    TRY(enqueue(tracker, ref));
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
    assert_held(LATCH_GATE);
    assert_not_held(LATCH_VOLATILE);
    struct volatile_area *area = area_of(tracker);
    struct entry *entry;
    volatile_lock(area);
    sh_status status = volatile_use(area, tracker->volatile_state, *ref, &entry);
    if (status == SH_OK && entry->state != ENTRY_LOGGED)
        status = track(tracker, *ref);
    if (status == SH_OK)
        *ref = volatile_find(area, *ref)->stable;
    volatile_unlock(area);
    return status;
}
