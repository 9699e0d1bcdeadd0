/* The volatile area's collector: plain, copying and unlogged. It holds the volatile latch
 * throughout, and reads no stable page.
 *
 * Its roots are the volatile roots, the handles, the objects that are being changed, and those that
 * a running transaction has touched. The last include every one that a stable slot names, since
 * only a running transaction's store leaves such a reference.
 */
#include "base/alloc.h"
#include "gc/state.h"
#include "heap/volatile.h"

struct marking {
    struct volatile_area *area;
    volatile_time_t oldest_start;
    const struct entry *holder; /* whose slots are being marked */
    ARRAY_OF(entry_index_t) live;
};

static sh_status mark(struct marking *marking, struct entry *entry)
{
    if (!entry || entry->marked)
        return SH_OK;
    TRY(ARRAY_RESERVE(&marking->live, 1));
    entry->marked = true;
    marking->live.items[marking->live.count++] =
        (entry_index_t)(entry - marking->area->entries.items);
    return SH_OK;
}

/* A reference to a promoted object is replaced by the stable one, so that the entry can be freed.
 * There are two exceptions. A running transaction may have read the volatile reference from this
 * holder. Or the two entries were refreshed for different spaces, and the holder would then have a
 * from-space reference that no later refresh looks for. */
static sh_status mark_slot(uint8_t *slot, void *context)
{
    struct marking *marking = context;
    const struct entry *holder = marking->holder;
    struct entry *target = volatile_find(marking->area, load_ref(slot));
    if (!target || target->state != ENTRY_LOGGED || holder->touched >= marking->oldest_start ||
        target->space != holder->space)
        return mark(marking, target);
    store_ref(slot, target->stable);
    return SH_OK;
}

static sh_status mark_roots(struct marking *marking)
{
    struct volatile_area *area = marking->area;
    for (size_t i = 0; i < ROOT_BUCKETS; i++)
        TRY(mark(marking, volatile_find(area, area->roots[i])));
    for (size_t i = 0; i < area->handles.count; i++)
        TRY(mark(marking, volatile_find(area, area->handles.items[i].ref)));
    for (size_t i = 0; i < area->entries.count; i++) {
        struct entry *entry = &area->entries.items[i];
        if (entry->state != ENTRY_FREE &&
            (entry->latest || entry->touched >= marking->oldest_start))
            TRY(mark(marking, entry));
    }
    return SH_OK;
}

static bool needs_bytes(const struct entry *entry)
{
    return entry->state < ENTRY_ACCESSIBLE || entry->latest;
}

static sh_status mark_live(struct marking *marking, uint64_t *copy_bytes)
{
    TRY(mark_roots(marking));
    for (size_t i = 0; i < marking->live.count; i++) {
        struct entry *entry = &marking->area->entries.items[marking->live.items[i]];
        marking->holder = entry;
        TRY(entry_visit_slots(entry, mark_slot, marking));
        for (size_t child = 0; entry->children && child < entry->children->count; child++)
            TRY(mark(marking, volatile_find(marking->area, entry->children->items[child])));
        *copy_bytes += needs_bytes(entry) ? entry_payload_bytes(entry) : 0;
    }
    return SH_OK;
}

static void copy_live(const struct marking *marking)
{
    struct volatile_area *area = marking->area;
    uint64_t live_bytes = 0;
    for (size_t i = 0; i < marking->live.count; i++) {
        struct entry *entry = &area->entries.items[marking->live.items[i]];
        const uint8_t *original = entry->bytes;
        entry->view = entry->bytes = NULL;
        if (needs_bytes(entry)) {
            chunks_place(area, entry);
            memcpy(entry->bytes, original, entry_payload_bytes(entry));
        }
        live_bytes += entry_cost_bytes(entry);
    }
    area->allocated_bytes = area->live_bytes = live_bytes;
}

/* From the end, so that the lowest entries are reused first. */
static void free_unmarked(struct volatile_area *area)
{
    for (size_t i = area->entries.count; i-- > 0;) {
        struct entry *entry = &area->entries.items[i];
        if (entry->state != ENTRY_FREE && !entry->marked)
            volatile_free_entry(area, entry);
    }
}

sh_status volatile_collect(struct collector *collector)
{
    assert_held(LATCH_VOLATILE);
    struct volatile_area *area = collector->heap->volatiles;
    struct marking marking = {.area = area, .oldest_start = volatile_oldest_start(area)};
    uint64_t copy_bytes = 0;
    sh_status status = mark_live(&marking, &copy_bytes);
    if (status == SH_OK)
        status = chunks_flip(area, copy_bytes);
    if (status == SH_OK) {
        copy_live(&marking);
        free_unmarked(area);
        chunks_release(area);
        collector->volatile_collections++;
    }
    for (size_t i = 0; i < marking.live.count; i++)
        area->entries.items[marking.live.items[i]].marked = false;
    alloc_free(marking.live.items);
    return status;
}
