/* The Last Object Table (LOT). Objects span pages, so a scan cannot tell from a page alone where
 * its first object starts. The table says so for each gray page of to-space.
 *
 * It lives in pages of its own, which the redo of copy and scan records rebuilds. So it is never
 * read or written whole.
 */
#include "heap/heap.h"

static uint64_t entry_offset(page_t page)
{
    return page * sizeof(struct table_entry);
}

sh_status lot_fetch(struct space *space, struct extent extent, bool for_change)
{
    struct extent entries = {entry_offset(page_of(extent.start)),
                             entry_offset(page_of(extent.end - 1) + 1)};
    if (for_change)
        TRY(pager_reserve(space->table, entries.end));
    return pager_fetch(space->table, entries, FETCH_ANY);
}

struct table_entry lot_get(const struct space *space, page_t page)
{
    assert_held(LATCH_PAGER);
    assert(page_has(space->table, page_of(entry_offset(page)), PAGE_RESIDENT));
    struct table_entry entry;
    memcpy(&entry, space->table->mirror.engine + entry_offset(page), sizeof entry);
    return entry;
}

void lot_set(struct space *space, page_t page, struct table_entry entry)
{
    if (entry.scan_from != 0 || entry.source != 0) {
        page_mark(space->pages, page, 0, PAGE_READY);
        space->heap->scan_page = min_u64(space->heap->scan_page, page);
    }
    pager_put(space->table, entry_offset(page), &entry, sizeof entry);
}

sh_status lot_is_damaged(page_t page)
{
    return FAIL(SH_CORRUPT, "the Last Object Table's entry for page %" PRIu64 " is wrong", page);
}

sh_status lot_is_gray(struct space *space, page_t page, bool *gray)
{
    assert_held(LATCH_PAGER);
    *gray = false;
    if (!space->table || page < space->heap->scan_page)
        return SH_OK;
    TRY(lot_fetch(space, page_extent(page), false));
    struct table_entry entry = lot_get(space, page);
    *gray = entry.scan_from != 0 || entry.source != 0;
    return SH_OK;
}
