/* Keeps the list of segments, and reads across them. */
#include "log/segment_table.h"

#include "base/bits.h"
#include "os/memory.h"

#include <assert.h>
#include <inttypes.h>

/* The address space is reserved at once, because a trap handler may add a segment, and cannot call
 * malloc. */
#define BOUNDS_BYTES ((SEGMENT_TABLE_MAX_SEGMENTS + 1) * sizeof(lsn_t))

void segment_table_init(struct segment_table *segment_table, const struct dir *dir)
{
    segment_table->dir = dir;
    mutex_init(&segment_table->mutex, LATCH_LEAF);
}

void segment_table_destroy(struct segment_table *segment_table)
{
    memory_release(segment_table->bounds, BOUNDS_BYTES);
    mutex_destroy(&segment_table->mutex);
}

sh_status segment_table_reset(struct segment_table *segment_table, lsn_t start)
{
    if (!segment_table->bounds)
        segment_table->bounds = memory_reserve(BOUNDS_BYTES);
    if (!segment_table->bounds)
        return SH_NO_MEMORY;

    mutex_lock(&segment_table->mutex);
    segment_table->bounds[0] = start;
    segment_table->count = 0;
    segment_table->disk_bytes = 0;
    mutex_unlock(&segment_table->mutex);
    return SH_OK;
}

sh_status segment_table_check_room(const struct segment_table *segment_table)
{
    if (segment_table->count == SEGMENT_TABLE_MAX_SEGMENTS)
        return FAIL(SH_NO_SPACE, "%s: the log has reached its limit of %d segments",
                    segment_table->dir->path, SEGMENT_TABLE_MAX_SEGMENTS);
    return SH_OK;
}

void segment_table_push(struct segment_table *segment_table, struct segment segment)
{
    mutex_lock(&segment_table->mutex);
    assert(segment_table->count < SEGMENT_TABLE_MAX_SEGMENTS &&
           segment.start == segment_table->bounds[segment_table->count]);
    segment_table->bounds[++segment_table->count] = segment.end;
    segment_table->disk_bytes += segment_file_bytes(segment);
    mutex_unlock(&segment_table->mutex);
}

static struct segment nth(const struct segment_table *segment_table, size_t index)
{
    assert(index < segment_table->count);
    return (struct segment){segment_table->bounds[index], segment_table->bounds[index + 1]};
}

struct segment segment_table_pop_oldest(struct segment_table *segment_table)
{
    mutex_lock(&segment_table->mutex);
    struct segment segment = nth(segment_table, 0);
    memmove(segment_table->bounds, segment_table->bounds + 1, segment_table->count * sizeof(lsn_t));
    segment_table->count--;
    segment_table->disk_bytes -= segment_file_bytes(segment);
    mutex_unlock(&segment_table->mutex);
    return segment;
}

struct segment segment_table_pop_newest(struct segment_table *segment_table)
{
    mutex_lock(&segment_table->mutex);
    struct segment segment = nth(segment_table, segment_table->count - 1);
    segment_table->count--;
    segment_table->disk_bytes -= segment_file_bytes(segment);
    mutex_unlock(&segment_table->mutex);
    return segment;
}

lsn_t segment_table_start(struct segment_table *segment_table)
{
    mutex_lock(&segment_table->mutex);
    lsn_t start = segment_table->bounds[0];
    mutex_unlock(&segment_table->mutex);
    return start;
}

lsn_t segment_table_end(struct segment_table *segment_table)
{
    mutex_lock(&segment_table->mutex);
    lsn_t end = segment_table->bounds[segment_table->count];
    mutex_unlock(&segment_table->mutex);
    return end;
}

sh_status segment_table_visit(struct segment_table *segment_table, segment_visitor visit,
                              void *context)
{
    for (size_t i = 0; i < segment_table->count; i++)
        TRY(visit(nth(segment_table, i), context));
    return SH_OK;
}

uint64_t segment_table_bytes_beside_largest(struct segment_table *segment_table, lsn_t limit)
{
    uint64_t total_bytes = 0, largest_bytes = 0;
    mutex_lock(&segment_table->mutex);
    for (size_t i = 0; i < segment_table->count && segment_table->bounds[i] < limit; i++) {
        total_bytes += segment_table->bounds[i + 1] - segment_table->bounds[i];
        largest_bytes =
            max_u64(largest_bytes, segment_table->bounds[i + 1] - segment_table->bounds[i]);
    }
    mutex_unlock(&segment_table->mutex);
    return total_bytes - largest_bytes;
}

struct segment segment_table_find(struct segment_table *segment_table, lsn_t lsn)
{
    struct segment segment = {lsn, lsn};

    mutex_lock(&segment_table->mutex);
    size_t low = 0, high = segment_table->count;
    if (lsn >= segment_table->bounds[low] && lsn < segment_table->bounds[high]) {
        while (high - low > 1) {
            size_t middle = low + (high - low) / 2;
            if (lsn < segment_table->bounds[middle])
                high = middle;
            else
                low = middle;
        }
        segment = nth(segment_table, low);
    }
    mutex_unlock(&segment_table->mutex);
    return segment;
}

sh_status segment_table_read(struct segment_table *segment_table, lsn_t lsn, void *to,
                             size_t size_bytes)
{
    for (size_t done_bytes = 0; done_bytes < size_bytes;) {
        lsn_t at = lsn + done_bytes;
        struct segment segment = segment_table_find(segment_table, at);
        if (segment.start == segment.end)
            return FAIL(SH_CORRUPT, "%s: no log segment holds LSN %" PRIu64,
                        segment_table->dir->path, at);

        size_t piece_bytes = min_u64(size_bytes - done_bytes, segment.end - at);
        struct file file = {0};
        TRY(segment_open(&file, segment_table->dir, segment.start, FILE_READ));
        sh_status status = file_read(&file, segment_offset(segment, at), (uint8_t *)to + done_bytes,
                                     piece_bytes, NULL);
        file_close(&file);
        TRY(status);
        done_bytes += piece_bytes;
    }
    if (segment_table->bit_repair.lsn >= lsn && segment_table->bit_repair.lsn - lsn < size_bytes)
        ((uint8_t *)to)[segment_table->bit_repair.lsn - lsn] = segment_table->bit_repair.value;
    return SH_OK;
}
