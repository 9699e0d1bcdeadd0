/* Keeps the list of segments, and reads across them. */
#include "log/segment_table.h"

#include "base/bits.h"
#include "os/memory.h"

#include <assert.h>
#include <inttypes.h>

/* The address space is reserved at once, because a trap handler may add a segment, and cannot call
 * malloc. */
#define BOUNDS_BYTES ((SEGMENT_TABLE_MAX_SEGMENTS + 1) * sizeof(lsn_t))

void segment_table_init(struct segment_table *table, const struct dir *dir)
{
    table->dir = dir;
    mutex_init(&table->mutex, LATCH_LEAF);
}

void segment_table_destroy(struct segment_table *table)
{
    memory_release(table->bounds, BOUNDS_BYTES);
    mutex_destroy(&table->mutex);
}

sh_status segment_table_reset(struct segment_table *table, lsn_t start)
{
    if (!table->bounds)
        table->bounds = memory_reserve(BOUNDS_BYTES);
    if (!table->bounds)
        return SH_NO_MEMORY;

    mutex_lock(&table->mutex);
    table->bounds[0] = start;
    table->count = 0;
    table->disk_bytes = 0;
    mutex_unlock(&table->mutex);
    return SH_OK;
}

sh_status segment_table_check_room(const struct segment_table *table)
{
    if (table->count == SEGMENT_TABLE_MAX_SEGMENTS)
        return FAIL(SH_NO_SPACE, "%s: the log has reached its limit of %d segments",
                    table->dir->path, SEGMENT_TABLE_MAX_SEGMENTS);
    return SH_OK;
}

void segment_table_push(struct segment_table *table, struct segment segment)
{
    mutex_lock(&table->mutex);
    assert(table->count < SEGMENT_TABLE_MAX_SEGMENTS &&
           segment.start == table->bounds[table->count]);
    table->bounds[++table->count] = segment.end;
    table->disk_bytes += segment_file_bytes(segment);
    mutex_unlock(&table->mutex);
}

static struct segment nth(const struct segment_table *table, size_t index)
{
    assert(index < table->count);
    return (struct segment){table->bounds[index], table->bounds[index + 1]};
}

struct segment segment_table_pop_oldest(struct segment_table *table)
{
    mutex_lock(&table->mutex);
    struct segment segment = nth(table, 0);
    memmove(table->bounds, table->bounds + 1, table->count * sizeof(lsn_t));
    table->count--;
    table->disk_bytes -= segment_file_bytes(segment);
    mutex_unlock(&table->mutex);
    return segment;
}

struct segment segment_table_pop_newest(struct segment_table *table)
{
    mutex_lock(&table->mutex);
    struct segment segment = nth(table, table->count - 1);
    table->count--;
    table->disk_bytes -= segment_file_bytes(segment);
    mutex_unlock(&table->mutex);
    return segment;
}

lsn_t segment_table_start(struct segment_table *table)
{
    mutex_lock(&table->mutex);
    lsn_t start = table->bounds[0];
    mutex_unlock(&table->mutex);
    return start;
}

lsn_t segment_table_end(struct segment_table *table)
{
    mutex_lock(&table->mutex);
    lsn_t end = table->bounds[table->count];
    mutex_unlock(&table->mutex);
    return end;
}

sh_status segment_table_visit(struct segment_table *table, segment_visitor visit, void *context)
{
    for (size_t i = 0; i < table->count; i++)
        TRY(visit(nth(table, i), context));
    return SH_OK;
}

uint64_t segment_table_bytes_beside_largest(struct segment_table *table, lsn_t limit)
{
    uint64_t total_bytes = 0, largest_bytes = 0;
    mutex_lock(&table->mutex);
    for (size_t i = 0; i < table->count && table->bounds[i] < limit; i++) {
        uint64_t size_bytes = table->bounds[i + 1] - table->bounds[i];
        total_bytes += size_bytes;
        largest_bytes = max_u64(largest_bytes, size_bytes);
    }
    mutex_unlock(&table->mutex);
    return total_bytes - largest_bytes;
}

struct segment segment_table_find(struct segment_table *table, lsn_t lsn)
{
    struct segment segment = {lsn, lsn};

    mutex_lock(&table->mutex);
    size_t low = 0, high = table->count;
    if (lsn >= table->bounds[low] && lsn < table->bounds[high]) {
        while (high - low > 1) {
            size_t middle = low + (high - low) / 2;
            if (lsn < table->bounds[middle])
                high = middle;
            else
                low = middle;
        }
        segment = nth(table, low);
    }
    mutex_unlock(&table->mutex);
    return segment;
}

sh_status segment_table_read(struct segment_table *table, lsn_t lsn, void *to, size_t size_bytes)
{
    for (size_t done_bytes = 0; done_bytes < size_bytes;) {
        lsn_t at = lsn + done_bytes;
        struct segment segment = segment_table_find(table, at);
        if (segment.start == segment.end)
            return FAIL(SH_CORRUPT, "%s: no log segment holds LSN %" PRIu64, table->dir->path, at);

        size_t piece_bytes = min_u64(size_bytes - done_bytes, segment.end - at);
        struct file file = {0};
        TRY(segment_open(&file, table->dir, segment.start, FILE_READ));
        sh_status status = file_read(&file, segment_offset(segment, at), (uint8_t *)to + done_bytes,
                                     piece_bytes, NULL);
        file_close(&file);
        TRY(status);
        done_bytes += piece_bytes;
    }
    if (table->bit_repair.lsn >= lsn && table->bit_repair.lsn - lsn < size_bytes)
        ((uint8_t *)to)[table->bit_repair.lsn - lsn] = table->bit_repair.value;
    return SH_OK;
}
