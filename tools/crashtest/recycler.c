/* Keeps a few mappings that were given back, and hands them out again.
 *
 * LIKE_NEW  What is handed out cannot be told from a new mapping: reserved memory is zero, and a
 *           mirror is empty, so touching what was not filled still raises a signal.
 */
#include "crashtest/recycler.h"

#include "base/bits.h"
#include "os/memory.h"

#include <string.h>
#include <sys/mman.h>
#include <unistd.h>

/* A small heap stays within the first WARM_BYTES of each mapping, so those keep their pages. */
enum { WARM_BYTES = 64 * 1024, MAX_KEPT = 16 };

static struct block {
    void *start;
    size_t size_bytes;
} blocks[MAX_KEPT];
static struct mirror mirrors[MAX_KEPT];
static size_t block_count, mirror_count;
static enum recycling recycling;

static void *take_block(size_t size_bytes)
{
    for (size_t i = 0; i < block_count && recycling == RECYCLE_ALL; i++) {
        struct block block = blocks[i];
        if (block.size_bytes == size_bytes) {
            blocks[i] = blocks[--block_count];
            return block.start;
        }
    }
    return NULL;
}

static bool keep_block(void *start, size_t size_bytes)
{
    size_t warm_bytes = min_u64(size_bytes, WARM_BYTES);
    if (recycling != RECYCLE_ALL || block_count == MAX_KEPT ||
        madvise((char *)start + warm_bytes, size_bytes - warm_bytes, MADV_DONTNEED) != 0)
        return false;
    blocks[block_count++] = (struct block){memset(start, 0, warm_bytes), size_bytes};
    return true;
}

static bool take_mirror(struct mirror *mirror, size_t size_bytes, bool readable)
{
    for (size_t i = 0; i < mirror_count; i++) {
        if (mirrors[i].size_bytes == size_bytes &&
            mirror_protect(&mirrors[i], 0, size_bytes, readable) == SH_OK) {
            *mirror = mirrors[i];
            mirrors[i] = mirrors[--mirror_count];
            return true;
        }
    }
    return false;
}

static bool keep_mirror(const struct mirror *mirror)
{
    if (mirror_count == MAX_KEPT || ftruncate(mirror->fd, 0) != 0)
        return false;
    mirrors[mirror_count++] = *mirror;
    return true;
}

void recycler_set(enum recycling what)
{
    static const struct memory_recycler recycler = {take_block, keep_block, take_mirror,
                                                    keep_mirror};
    recycling = what;
    memory_recycler = what == RECYCLE_NOTHING ? NULL : &recycler;
}

void recycler_drain(void)
{
    recycler_set(RECYCLE_NOTHING);
    for (; block_count > 0; block_count--)
        memory_release(blocks[block_count - 1].start, blocks[block_count - 1].size_bytes);
    while (mirror_count > 0)
        mirror_close(&mirrors[--mirror_count]);
}
