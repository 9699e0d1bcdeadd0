/* The volatile area's table of entries, and changes to the objects in it. */
#include "heap/volatile.h"

enum { GENERATION_MASK = (1 << 30) - 1 };

sh_status volatile_area_new(struct heap *heap, struct volatile_area **area)
{
    struct volatile_area *made = *area = alloc_zeroed(sizeof *made);
    if (!made)
        return SH_NO_MEMORY;
    made->heap = heap;
    mutex_init(&made->latch, LATCH_VOLATILE);
    random_fill(&made->first_generation, sizeof made->first_generation);
    return SH_OK;
}

void volatile_lock(struct volatile_area *area)
{
    if (mutex_try_lock(&area->latch))
        return;
    area->waiters++;
    mutex_lock(&area->latch);
    area->waiters--;
}

void volatile_unlock(struct volatile_area *area)
{
    mutex_unlock(&area->latch);
}

void volatile_yield(struct volatile_area *area)
{
    if (area->waiters == 0)
        return;
    volatile_unlock(area);
    thread_yield();
    volatile_lock(area);
}

void entry_drop_children(struct entry *entry)
{
    if (entry->children)
        alloc_free(entry->children->items);
    alloc_free(entry->children);
    entry->children = NULL;
}

void volatile_area_free(struct volatile_area *area)
{
    if (!area)
        return;
    for (size_t i = 0; i < area->entries.count; i++)
        entry_drop_children(&area->entries.items[i]);
    alloc_free(area->entries.items);
    alloc_free(area->handles.items);
    chunks_free(area->chunks);
    chunks_free(area->retired);
    chunks_free(area->spare);
    mutex_destroy(&area->latch);
    alloc_free(area);
}

static sh_ref entry_ref(const struct volatile_area *area, const struct entry *entry)
{
    return (sh_ref){(uint64_t)REF_VOLATILE << REF_KIND_SHIFT |
                    (uint64_t)(entry->generation & GENERATION_MASK) << 32 |
                    (uint64_t)(entry - area->entries.items)};
}

struct entry *volatile_find(const struct volatile_area *area, sh_ref ref)
{
    assert_held(LATCH_VOLATILE);
    if (entry_index(ref) >= area->entries.count)
        return NULL;
    struct entry *entry = &area->entries.items[entry_index(ref)];
    return entry->state != ENTRY_FREE && entry_ref(area, entry).bits == ref.bits ? entry : NULL;
}

static void touch(struct volatile_area *area, struct txn_volatile_state *user, struct entry *entry)
{
    if (user->since == 0) {
        user->since = ++area->clock;
        user->next = area->users;
        area->users = user;
    }
    entry->touched = area->clock;
}

sh_status volatile_touch(struct volatile_area *area, struct txn_volatile_state *user, sh_ref ref,
                         struct entry **entry)
{
    *entry = volatile_find(area, ref);
    if (!*entry)
        return ref_is_invalid(ref);
    touch(area, user, *entry);
    return SH_OK;
}

sh_status volatile_use(struct volatile_area *area, struct txn_volatile_state *user, sh_ref ref,
                       struct entry **entry)
{
    TRY(volatile_touch(area, user, ref, entry));
    return volatile_refresh(area, *entry, ACTION_WORK);
}

static sh_status visit_range(const struct type *type, uint8_t *bytes, struct extent range,
                             slot_visitor visit, void *context)
{
    uint64_t offset;
    for (struct slots slots = slots_in(type, range.start, range.end); slots_next(&slots, &offset);)
        TRY(visit(bytes + (offset - range.start), context));
    return SH_OK;
}

sh_status entry_visit_slots(struct entry *entry, slot_visitor visit, void *context)
{
    if (entry->state >= ENTRY_ACCESSIBLE && !entry->latest)
        return SH_OK;
    TRY(visit_range(entry->type, entry->bytes, extent_of(0, entry_payload_bytes(entry)), visit,
                    context));
    for (struct change *change = entry->latest; change; change = change->earlier)
        TRY(visit_range(entry->type, change->old_bytes,
                        extent_of(change->offset, change->size_bytes), visit, context));
    return SH_OK;
}

static sh_status forward_slot(uint8_t *slot, void *context)
{
    const struct reader *reader = context;
    sh_ref ref = load_ref(slot);
    if (ref_kind(ref) != REF_STABLE)
        return SH_OK;
    sh_status status = heap_forward(reader->heap, &ref, reader->action);
    if (status == SH_INVALID)
        ref = REF_DEAD;
    else
        TRY(status);
    store_ref(slot, ref);
    return SH_OK;
}

sh_status volatile_refresh(struct volatile_area *area, struct entry *entry, enum action action)
{
    assert_held(LATCH_VOLATILE);
    uint64_t space = heap_space(area->heap)->number;
    if (LIKELY(entry->space == space))
        return SH_OK;
    struct reader reader = {area->heap, NULL, action};
    TRY(forward_slot((uint8_t *)&entry->stable, &reader));
    TRY(entry_visit_slots(entry, forward_slot, &reader));
    entry->space = space;
    return SH_OK;
}

sh_status volatile_new(struct volatile_area *area, struct txn_volatile_state *user,
                       const struct type *type, uint64_t count, sh_ref *ref)
{
    assert_held(LATCH_VOLATILE);
    TRY(chunks_make_room(area, payload_bytes(type, count)));
    if (area->free_entry == 0) {
        if (area->entries.count == UINT32_MAX - 1)
            return FAIL(SH_NO_MEMORY, "the volatile area has reached its limit of 2^32 objects");
        TRY(ARRAY_RESERVE(&area->entries, 1));
        area->entries.items[area->entries.count++] =
            (struct entry){.generation = area->first_generation};
        area->free_entry = (uint32_t)area->entries.count;
    }
    struct entry *entry = &area->entries.items[area->free_entry - 1];
    area->free_entry = entry->count;
    *entry = (struct entry){.type = type,
                            .id = area->heap->next_id++,
                            .space = heap_space(area->heap)->number,
                            .count = (uint32_t)count,
                            .generation = entry->generation,
                            .state = ENTRY_VOLATILE};
    chunks_place(area, entry);
    touch(area, user, entry);
    area->allocated_bytes += entry_cost_bytes(entry);
    *ref = entry_ref(area, entry);
    return SH_OK;
}

void volatile_free_entry(struct volatile_area *area, struct entry *entry)
{
    assert_held(LATCH_VOLATILE);
    entry_drop_children(entry);
    *entry = (struct entry){.generation = entry->generation + 1, .count = area->free_entry};
    area->free_entry = (uint32_t)(entry - area->entries.items) + 1;
}

static sh_status touch_slot(uint8_t *slot, void *context)
{
    struct volatile_area *area = context;
    struct entry *entry = volatile_find(area, load_ref(slot));
    if (entry)
        entry->touched = area->clock;
    return SH_OK;
}

sh_status volatile_store(struct volatile_area *area, struct txn_volatile_state *user,
                         struct entry *entry, struct patch patch)
{
    assert_held(LATCH_GATE);
    assert_held(LATCH_VOLATILE);
    assert(!entry->latest || entry->latest->volatile_state == user);
    TRY(ARRAY_RESERVE(&user->changes, 1));
    struct change *change = alloc_bytes(sizeof *change + patch.size_bytes);
    if (!change)
        return SH_NO_MEMORY;
    *change = (struct change){.earlier = entry->latest,
                              .volatile_state = user,
                              .entry = (entry_index_t)(entry - area->entries.items),
                              .offset = (uint32_t)patch.offset,
                              .size_bytes = (uint32_t)patch.size_bytes};
    memcpy(change->old_bytes, entry->bytes + patch.offset, patch.size_bytes);
    memcpy(entry->bytes + patch.offset, patch.bytes, patch.size_bytes);
    entry->latest = user->changes.items[user->changes.count++] = change;
    return visit_range(entry->type, change->old_bytes, extent_of(patch.offset, patch.size_bytes),
                       touch_slot, area);
}

void volatile_end_changes(struct volatile_area *area, struct txn_volatile_state *user, size_t count,
                          bool undo)
{
    while (user->changes.count > count) {
        struct change *change = user->changes.items[--user->changes.count];
        struct entry *entry = &area->entries.items[change->entry];
        if (undo)
            memcpy(entry->bytes + change->offset, change->old_bytes, change->size_bytes);
        entry->latest = change->earlier;
        alloc_free(change);
    }
}

void volatile_leave(struct volatile_area *area, struct txn_volatile_state *user)
{
    assert_held(LATCH_VOLATILE);
    struct txn_volatile_state **link = &area->users;
    while (*link && *link != user)
        link = &(*link)->next;
    if (*link)
        *link = user->next;
    user->since = 0;
    chunks_release(area);
}

volatile_time_t volatile_oldest_start(const struct volatile_area *area)
{
    assert_held(LATCH_VOLATILE);
    volatile_time_t oldest = area->clock + 1;
    for (const struct txn_volatile_state *user = area->users; user; user = user->next)
        oldest = min_u64(oldest, user->since);
    return oldest;
}
