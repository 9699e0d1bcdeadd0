/* Reads objects and their bytes without the read barrier. The invariant is in raw_read.h. */
#include "inspect/raw_read.h"

#include "inspect/audit.h"
#include "inspect/inspection.h"

#include <inttypes.h>

struct space *raw_space(const struct heap *heap, sh_ref ref)
{
    if (ref_has_tag(ref, heap_space(heap)->tag))
        return heap_space(heap);
    return heap->from && ref_has_tag(ref, heap->from->tag) ? heap->from : NULL;
}

struct spot raw_spot(const struct inspection *inspection, sh_ref ref)
{
    const struct space *space = raw_space(inspection->heap, ref);
    struct spot spot = {0};
    if (space) {
        page_file_name(space->pages->number, spot.file);
        spot.offset = page_file_bytes(page_of(ref_offset(ref)) + 1) - PAGE_BYTES +
                      ref_offset(ref) % PAGE_BYTES;
    }
    return spot;
}

/* A page that the disk refuses is never read. A salvage also avoids one whose contents are damaged.
 */
static bool must_not_read(const struct inspection *inspection, uint64_t file, page_t page)
{
    const uint64_t *index = audit_find_page(inspection->audit, file, page);
    const struct damaged_page *damaged = index ? &inspection->audit->damaged.items[*index] : NULL;
    return damaged &&
           (damaged->error != 0 || (inspection->shuns_damage && !is_only_in_checksum(damaged)));
}

static sh_status check_sound(const struct inspection *inspection, const struct paged_file *file,
                             struct extent extent)
{
    for (page_t page = page_of(extent.start); inspection->audit && page * PAGE_BYTES < extent.end;
         page++) {
        if (!must_not_read(inspection, file->number, page))
            continue;
        char name[FILE_NAME_BYTES];
        page_file_name(file->number, name);
        return FAIL(SH_CORRUPT, "page %" PRIu64 " of %s is damaged", page, name);
    }
    return SH_OK;
}

static sh_status read_header(const struct inspection *inspection, sh_ref ref, struct object *object)
{
    assert_held(LATCH_PAGER);
    struct space *space = raw_space(inspection->heap, ref);
    if (!space)
        return FAIL(SH_CORRUPT, "reference %#" PRIx64 " is to no space of the heap", ref.bits);
    TRY(check_sound(inspection, space->pages, extent_of(ref_offset(ref), HEADER_BYTES)));
    sh_status status = space_object(space, ref, object);
    if (status == SH_OK)
        return check_sound(inspection, space->pages,
                           extent_of(ref_offset(ref), header_bytes(object->count)));
    if (status != SH_INVALID)
        return status;
    struct spot spot = raw_spot(inspection, ref);
    return FAIL(SH_CORRUPT, "no object starts at offset %" PRIu64 " of %s", spot.offset, spot.file);
}

static sh_status read_next_header(void *inspection, struct object *stub)
{
    return read_header(inspection, (sh_ref){stub->cell}, stub);
}

sh_status raw_find(const struct inspection *inspection, sh_ref ref, struct object *object)
{
    struct pager *pager = inspection->heap->pager;
    TRY(action_begin(pager, ACTION_UNLOGGED));
    sh_status status = read_header(inspection, ref, object);
    if (status == SH_OK)
        status = stub_follow(object, 0, read_next_header, (void *)inspection);
    action_end(pager);
    return status;
}

static sh_status copy_out(const struct inspection *inspection, struct paged_file *file,
                          struct extent extent, void *to)
{
    assert_held(LATCH_PAGER);
    TRY(check_sound(inspection, file, extent));
    TRY(pager_fetch(file, extent, FETCH_WRITTEN));
    memcpy(to, file->mirror.engine + extent.start, extent.end - extent.start);
    return SH_OK;
}

/* The collector copies the inner pages of a large object only when it scans them, so such a page
 * may still be in from-space. See gc/copy.c. */
static sh_status read_in_page(const struct inspection *inspection, const struct object *object,
                              struct extent part, void *to)
{
    struct heap *heap = inspection->heap;
    struct space *space = raw_space(heap, object->ref);
    page_t page = page_of(part.start);
    struct extent whole = page_extent(page);
    bool gray = false;
    if (heap->from && space->table && whole.start >= object_payload(object) &&
        whole.end <= ref_offset(object->ref) + object_bytes(object)) {
        TRY(check_sound(inspection, space->table, extent_of(page * sizeof(struct table_entry), 1)));
        TRY(lot_is_gray(space, page, &gray));
    }
    uint64_t source = gray ? lot_get(space, page).source : 0;
    if (source == 0)
        return copy_out(inspection, space->pages, part, to);
    if (!lies_in_from_space(heap, source, PAGE_BYTES))
        return lot_is_damaged(page);
    return copy_out(inspection, heap->from->pages,
                    extent_of(source + part.start % PAGE_BYTES, part.end - part.start), to);
}

sh_status raw_read(const struct inspection *inspection, const struct object *object,
                   uint64_t offset, size_t size_bytes, void *to)
{
    struct pager *pager = inspection->heap->pager;
    struct extent left = extent_of(object_payload(object) + offset, size_bytes);
    sh_status result = SH_OK;
    for (uint8_t *next = to; left.start < left.end;) {
        struct extent part = {left.start, min_u64(left.end, page_extent(page_of(left.start)).end)};
        TRY(action_begin(pager, ACTION_UNLOGGED));
        sh_status status = read_in_page(inspection, object, part, next);
        action_end(pager);
        if (status != SH_OK && status != SH_CORRUPT)
            return status;
        if (status != SH_OK) {
            memset(next, 0, part.end - part.start);
            result = status;
        }
        next += part.end - part.start;
        left.start = part.end;
    }
    return result;
}

sh_status raw_read_struct(const struct inspection *inspection, sh_ref ref, size_t size_bytes,
                          void *to)
{
    struct object object;
    TRY(raw_find(inspection, ref, &object));
    if (object.count != 1 || object.type->size_bytes != size_bytes)
        return FAIL(SH_CORRUPT, "%s is not of the size that it should be",
                    object_label(&object).text);
    return raw_read(inspection, &object, 0, size_bytes, to);
}

/* Tries every word of the page as a header. The seal in a header tells a real one, so the search
 * needs no chain from one object to the next, and a lost header hides only its own object. */
static sh_status scan_page(const struct inspection *inspection, struct space *space, page_t page,
                           object_visitor visit, void *context)
{
    struct heap *heap = inspection->heap;
    uint64_t words[PAGE_BYTES / 8];
    TRY(action_begin(heap->pager, ACTION_UNLOGGED));
    sh_status status = copy_out(inspection, space->pages, page_extent(page), words);
    action_end(heap->pager);
    if (status != SH_OK)
        return status == SH_CORRUPT ? SH_OK : status;
    for (size_t i = 0; i < COUNT_OF(words); i++) {
        sh_ref ref = {space->tag + page * PAGE_BYTES + 8 * i};
        struct object object;
        if ((words[i] ^ header_stamp(heap->seal_key, ref, 0)) >> 32 == 0 &&
            raw_find(inspection, ref, &object) == SH_OK)
            TRY(visit(context, &object));
    }
    return SH_OK;
}

/* A damaged log may claim that the space is of any size, so this reads only the pages that exist on
 * disk or in memory. */
static sh_status scan_space(const struct inspection *inspection, struct space *space,
                            object_visitor visit, void *context)
{
    const struct paged_file *file = space->pages;
    page_t end = max_u64(file->disk_pages, file->page_high);
    for (page_t page = 0; page < end && page * PAGE_BYTES < space->top; page++)
        if (page < file->disk_pages || page_has(file, page, PAGE_RESIDENT))
            TRY(scan_page(inspection, space, page, visit, context));
    return SH_OK;
}

sh_status raw_visit_all(const struct inspection *inspection, object_visitor visit, void *context)
{
    struct heap *heap = inspection->heap;
    TRY(scan_space(inspection, heap_space(heap), visit, context));
    return heap->from ? scan_space(inspection, heap->from, visit, context) : SH_OK;
}

uint64_t raw_allocated_bytes(const struct inspection *inspection)
{
    const struct heap *heap = inspection->heap;
    return heap_space(heap)->top - FIRST_OFFSET + (heap->from ? heap->from->top - FIRST_OFFSET : 0);
}

static uint64_t stored_pages(const struct space *space)
{
    return space ? pager_stored_pages(space->pages) : 0;
}

sh_status raw_stored_bytes(const struct inspection *inspection, uint64_t *size_bytes)
{
    struct heap *heap = inspection->heap;
    TRY(action_begin(heap->pager, ACTION_UNLOGGED));
    *size_bytes = (stored_pages(heap_space(heap)) + stored_pages(heap->from)) * PAGE_BYTES;
    action_end(heap->pager);
    return SH_OK;
}

struct label_text object_label(const struct object *object)
{
    struct label_text label;
    snprintf(label.text, sizeof label.text, "%s#%" PRIu64, object->type->description.name,
             object->cell);
    return label;
}

struct label_text field_label(const struct object *object, uint64_t offset)
{
    const sh_type *type = &object->type->description;
    struct label_text label = object_label(object);
    size_t used = strlen(label.text);
    if (object->count > 1)
        used += (size_t)snprintf(label.text + used, sizeof label.text - used, "[%" PRIu64 "]",
                                 offset / type->size_bytes);
    for (size_t i = 0; i < type->field_count; i++)
        if (offset % type->size_bytes - type->fields[i].offset_bytes < type->fields[i].size_bytes)
            snprintf(label.text + used, sizeof label.text - used, ".%s", type->fields[i].name);
    return label;
}
