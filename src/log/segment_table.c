/* Keeps the list of segments, and reads across them. */
#include "log/segment_table.h"

#include "base/bits.h"
#include "os/memory.h"

#include <assert.h>
#include <inttypes.h>

/* Reserved whole, because the roster must grow without malloc. */
#define BOUNDS_BYTES ((ROSTER_MAX_SEGMENTS + 1) * sizeof(lsn_t))

void roster_init(struct roster *roster, const struct dir *dir)
{
    roster->dir = dir;
    mutex_init(&roster->mutex);
}

void roster_destroy(struct roster *roster)
{
    memory_release(roster->bounds, BOUNDS_BYTES);
    mutex_destroy(&roster->mutex);
}

sh_status roster_reset(struct roster *roster, lsn_t start)
{
    if (!roster->bounds)
        roster->bounds = memory_reserve(BOUNDS_BYTES);
    if (!roster->bounds)
        return SH_NO_MEMORY;

    mutex_lock(&roster->mutex);
    roster->bounds[0] = start;
    roster->count = 0;
    roster->disk_bytes = 0;
    mutex_unlock(&roster->mutex);
    return SH_OK;
}

sh_status roster_check_room(const struct roster *roster)
{
    if (roster->count == ROSTER_MAX_SEGMENTS)
        return FAIL(SH_NO_SPACE, "%s: the log has reached its limit of %d segments",
                    roster->dir->path, ROSTER_MAX_SEGMENTS);
    return SH_OK;
}

void roster_push(struct roster *roster, struct segment segment)
{
    mutex_lock(&roster->mutex);
    assert(roster->count < ROSTER_MAX_SEGMENTS && segment.start == roster->bounds[roster->count]);
    roster->bounds[++roster->count] = segment.end;
    roster->disk_bytes += segment_file_bytes(segment);
    mutex_unlock(&roster->mutex);
}

static struct segment nth(const struct roster *roster, size_t index)
{
    assert(index < roster->count);
    return (struct segment){roster->bounds[index], roster->bounds[index + 1]};
}

struct segment roster_pop_oldest(struct roster *roster)
{
    mutex_lock(&roster->mutex);
    struct segment segment = nth(roster, 0);
    memmove(roster->bounds, roster->bounds + 1, roster->count * sizeof(lsn_t));
    roster->count--;
    roster->disk_bytes -= segment_file_bytes(segment);
    mutex_unlock(&roster->mutex);
    return segment;
}

struct segment roster_pop_newest(struct roster *roster)
{
    mutex_lock(&roster->mutex);
    struct segment segment = nth(roster, roster->count - 1);
    roster->count--;
    roster->disk_bytes -= segment_file_bytes(segment);
    mutex_unlock(&roster->mutex);
    return segment;
}

lsn_t roster_start(struct roster *roster)
{
    mutex_lock(&roster->mutex);
    lsn_t start = roster->bounds[0];
    mutex_unlock(&roster->mutex);
    return start;
}

lsn_t roster_end(struct roster *roster)
{
    mutex_lock(&roster->mutex);
    lsn_t end = roster->bounds[roster->count];
    mutex_unlock(&roster->mutex);
    return end;
}

sh_status roster_visit(struct roster *roster, segment_visitor visit, void *context)
{
    for (size_t i = 0; i < roster->count; i++)
        TRY(visit(nth(roster, i), context));
    return SH_OK;
}

uint64_t roster_bytes_beside_largest(struct roster *roster, lsn_t limit)
{
    uint64_t total_bytes = 0, largest_bytes = 0;
    mutex_lock(&roster->mutex);
    for (size_t i = 0; i < roster->count && roster->bounds[i] < limit; i++) {
        total_bytes += roster->bounds[i + 1] - roster->bounds[i];
        largest_bytes = max_u64(largest_bytes, roster->bounds[i + 1] - roster->bounds[i]);
    }
    mutex_unlock(&roster->mutex);
    return total_bytes - largest_bytes;
}

struct segment roster_find(struct roster *roster, lsn_t lsn)
{
    struct segment segment = {lsn, lsn};

    mutex_lock(&roster->mutex);
    size_t low = 0, high = roster->count;
    if (lsn >= roster->bounds[low] && lsn < roster->bounds[high]) {
        while (high - low > 1) {
            size_t middle = low + (high - low) / 2;
            if (lsn < roster->bounds[middle])
                high = middle;
            else
                low = middle;
        }
        segment = nth(roster, low);
    }
    mutex_unlock(&roster->mutex);
    return segment;
}

sh_status roster_read(struct roster *roster, lsn_t lsn, void *to, size_t size_bytes)
{
    for (size_t done_bytes = 0; done_bytes < size_bytes;) {
        lsn_t at = lsn + done_bytes;
        struct segment segment = roster_find(roster, at);
        if (segment.start == segment.end)
            return FAIL(SH_CORRUPT, "%s: no log segment holds LSN %" PRIu64, roster->dir->path, at);

        size_t piece_bytes = min_u64(size_bytes - done_bytes, segment.end - at);
        struct file file = {0};
        TRY(segment_open(&file, roster->dir, segment.start, FILE_READ));
        sh_status status = file_read(&file, segment_offset(segment, at), (uint8_t *)to + done_bytes,
                                     piece_bytes, NULL);
        file_close(&file);
        TRY(status);
        done_bytes += piece_bytes;
    }
    if (roster->mend.lsn >= lsn && roster->mend.lsn - lsn < size_bytes)
        ((uint8_t *)to)[roster->mend.lsn - lsn] = roster->mend.value;
    return SH_OK;
}
