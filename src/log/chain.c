/* Keeps the list of segments, and reads across them. */
#include "log/chain.h"

#include "base/bits.h"
#include "base/memory.h"

#include <assert.h>
#include <inttypes.h>

/* Reserved whole, because the chain must grow without malloc. */
#define BOUNDS_BYTES ((CHAIN_MAX_SEGMENTS + 1) * sizeof(lsn_t))

void chain_init(struct chain *chain, const struct dir *dir)
{
    chain->dir = dir;
    mutex_init(&chain->mutex);
}

void chain_destroy(struct chain *chain)
{
    memory_release(chain->bounds, BOUNDS_BYTES);
    mutex_destroy(&chain->mutex);
}

sh_status chain_reset(struct chain *chain, lsn_t start)
{
    if (!chain->bounds)
        chain->bounds = memory_reserve(BOUNDS_BYTES);
    if (!chain->bounds)
        return SH_NO_MEMORY;

    mutex_lock(&chain->mutex);
    chain->bounds[0] = start;
    chain->count = 0;
    chain->disk_bytes = 0;
    mutex_unlock(&chain->mutex);
    return SH_OK;
}

sh_status chain_check_room(const struct chain *chain)
{
    if (chain->count == CHAIN_MAX_SEGMENTS)
        return FAIL(SH_NO_SPACE, "%s: the log has reached its limit of %d segments",
                    chain->dir->path, CHAIN_MAX_SEGMENTS);
    return SH_OK;
}

void chain_push(struct chain *chain, struct segment segment)
{
    mutex_lock(&chain->mutex);
    assert(chain->count < CHAIN_MAX_SEGMENTS && segment.start == chain->bounds[chain->count]);
    chain->bounds[++chain->count] = segment.end;
    chain->disk_bytes += segment_file_bytes(segment);
    mutex_unlock(&chain->mutex);
}

static struct segment nth(const struct chain *chain, size_t index)
{
    assert(index < chain->count);
    return (struct segment){chain->bounds[index], chain->bounds[index + 1]};
}

struct segment chain_pop_oldest(struct chain *chain)
{
    mutex_lock(&chain->mutex);
    struct segment segment = nth(chain, 0);
    memmove(chain->bounds, chain->bounds + 1, chain->count * sizeof(lsn_t));
    chain->count--;
    chain->disk_bytes -= segment_file_bytes(segment);
    mutex_unlock(&chain->mutex);
    return segment;
}

struct segment chain_pop_newest(struct chain *chain)
{
    mutex_lock(&chain->mutex);
    struct segment segment = nth(chain, chain->count - 1);
    chain->count--;
    chain->disk_bytes -= segment_file_bytes(segment);
    mutex_unlock(&chain->mutex);
    return segment;
}

lsn_t chain_start(struct chain *chain)
{
    mutex_lock(&chain->mutex);
    lsn_t start = chain->bounds[0];
    mutex_unlock(&chain->mutex);
    return start;
}

lsn_t chain_end(struct chain *chain)
{
    mutex_lock(&chain->mutex);
    lsn_t end = chain->bounds[chain->count];
    mutex_unlock(&chain->mutex);
    return end;
}

struct segment chain_find(struct chain *chain, lsn_t lsn)
{
    struct segment segment = {lsn, lsn};

    mutex_lock(&chain->mutex);
    size_t low = 0, high = chain->count;
    if (lsn >= chain->bounds[low] && lsn < chain->bounds[high]) {
        while (high - low > 1) {
            size_t middle = low + (high - low) / 2;
            if (lsn < chain->bounds[middle])
                high = middle;
            else
                low = middle;
        }
        segment = nth(chain, low);
    }
    mutex_unlock(&chain->mutex);
    return segment;
}

sh_status chain_read(struct chain *chain, lsn_t lsn, void *to, size_t size_bytes)
{
    for (size_t done_bytes = 0; done_bytes < size_bytes;) {
        lsn_t at = lsn + done_bytes;
        struct segment segment = chain_find(chain, at);
        if (segment.start == segment.end)
            return FAIL(SH_CORRUPT, "%s: no log segment holds LSN %" PRIu64, chain->dir->path, at);

        size_t piece_bytes = min_u64(size_bytes - done_bytes, segment.end - at);
        struct file file = {0};
        TRY(segment_open(&file, chain->dir, segment.start, FILE_READ));
        sh_status status = file_read(&file, segment_offset(segment, at), (uint8_t *)to + done_bytes,
                                     piece_bytes, NULL);
        file_close(&file);
        TRY(status);
        done_bytes += piece_bytes;
    }
    return SH_OK;
}
