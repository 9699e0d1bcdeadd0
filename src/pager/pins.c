/* Pins: the pages that transactions are reading without the latch. See struct pins.
 *
 * A span packs an address, in units of 8 bytes, and a count of further pages into one word, so that
 * one store sets a pin. Pages that must stay until the transaction ends go into a table instead.
 */
#include "pager/cache.h"

static uint64_t page_key(const struct paged_file *file, page_t page)
{
    return (uintptr_t)file->mirror.program + page * PAGE_BYTES;
}

void pins_register(struct pager *pager, struct pins *pins)
{
    mutex_lock(&pager->latch);
    pins->next = pager->pins;
    pager->pins = pins;
    mutex_unlock(&pager->latch);
}

void pins_unregister_all(struct pager *pager)
{
    pager->pins = NULL;
}

sh_status pins_hold(struct pins *pins, struct paged_file *file, struct extent extent)
{
    for (page_t page = page_of(extent.start); page * PAGE_BYTES < extent.end; page++) {
        if (table_find(&pins->held, page_key(file, page)))
            continue;
        mutex_lock(&file->pager->latch);
        sh_status status = table_put(&pins->held, page_key(file, page), 0);
        if (page < file->page_high)
            page_mark(file, page, PAGE_USED, 0); /* an eviction may already have chosen it */
        mutex_unlock(&file->pager->latch);
        TRY(status);
    }
    return SH_OK;
}

void pins_release(struct pager *pager, struct pins *pins)
{
    uint64_t spans = 0;
#pragma GCC unroll 64
    for (unsigned slot = 0; slot < PIN_SLOTS; slot++) {
        spans |= atomic_load_explicit(&pins->spans[slot], memory_order_relaxed);
        atomic_store_explicit(&pins->spans[slot], 0, memory_order_relaxed);
    }
    /* Only held pages and long spans can have kept the cache far over its size. Without them, the
     * limit need not be reset, and the latch is not taken. */
    if (pins->held.count == 0 && spans >> PIN_ADDRESS_BITS == 0)
        return;
    mutex_lock(&pager->latch);
    table_clear(&pins->held);
    pager->allowed_pages = pager->cache_pages;
    mutex_unlock(&pager->latch);
}

static void mark_span(struct paged_file *file, uint64_t span)
{
    uint64_t address = (span & ((UINT64_C(1) << PIN_ADDRESS_BITS) - 1)) << 3;
    page_t first = page_of(address - (uintptr_t)file->mirror.program);
    page_t end = min_u64(first + (span >> PIN_ADDRESS_BITS) + 2, file->page_high);
    for (page_t page = first; page < end; page++)
        page_mark(file, page, PAGE_USED, 0);
}

void pins_mark(struct paged_file *file)
{
    assert_held(LATCH_PAGER);
    thread_fence_all();
    for (struct pins *pins = file->pager->pins; pins; pins = pins->next)
        for (unsigned slot = 0; slot < PIN_SLOTS; slot++)
            mark_span(file, atomic_load_explicit(&pins->spans[slot], memory_order_relaxed));
}

bool pins_hold_page(const struct paged_file *file, page_t page)
{
    assert_held(LATCH_PAGER);
    for (const struct pins *pins = file->pager->pins; pins; pins = pins->next)
        if (pins->held.count > 0 && table_find(&pins->held, page_key(file, page)))
            return true;
    return false;
}
