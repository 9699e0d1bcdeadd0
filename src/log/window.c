/* Reads and checks records on disk. A stride is how much is read at once. It doubles while the
 * reader keeps its direction, so a scan makes few large reads and a lone look-up makes a small one.
 */
#include "log/window.h"

#include "base/alloc.h"

#include <inttypes.h>

enum { STRIDE_MIN_BYTES = 8 * 1024, BLANK_BYTES = 512 };

sh_status window_init(struct window *window, struct segment_table *segment_table,
                      const struct heap_identity *identity)
{
    *window = (struct window){.segment_table = segment_table,
                              .seed = frame_seed(identity),
                              .bytes = alloc_bytes(WINDOW_BYTES)};
    return window->bytes ? SH_OK : SH_NO_MEMORY;
}

void window_destroy(struct window *window)
{
    alloc_free(window->bytes);
}

void *window_clear(struct window *window)
{
    window->start = window->end = LSN_NONE;
    window->stride_bytes = 0;
    return window->bytes;
}

static sh_status copy_range(struct window *window, lsn_t lsn, lsn_t end, struct segment segment,
                            const struct file *file)
{
    void *buffer = window_clear(window);
    while (lsn < end) {
        size_t piece_bytes = min_u64(end - lsn, WINDOW_STRIDE_MAX_BYTES);
        TRY(segment_table_read(window->segment_table, lsn, buffer, piece_bytes));
        TRY(file_write(file, segment_offset(segment, lsn), buffer, piece_bytes));
        lsn += piece_bytes;
    }
    return file_sync(file);
}

sh_status window_copy(struct window *window, lsn_t lsn, lsn_t end, struct segment segment)
{
    struct file file = {0};

    TRY(segment_open(&file, window->segment_table->dir, segment.start, FILE_WRITE));
    sh_status status = copy_range(window, lsn, end, segment, &file);
    file_close(&file);
    return status;
}

static void choose_stride(struct window *window, lsn_t lsn)
{
    bool backwards = lsn < window->start;
    bool near = lsn + WINDOW_STRIDE_MAX_BYTES >= window->start &&
                lsn <= window->end + WINDOW_STRIDE_MAX_BYTES;
    size_t stride_bytes = near && backwards == window->backwards ? 2 * window->stride_bytes : 0;

    window->stride_bytes =
        min_u64(max_u64(stride_bytes, STRIDE_MIN_BYTES), WINDOW_STRIDE_MAX_BYTES);
    window->backwards = backwards;
}

static sh_status refill(struct window *window, lsn_t lsn, size_t size_bytes, lsn_t bound)
{
    choose_stride(window, lsn);

    lsn_t start = lsn, end = lsn + max_u64(size_bytes, window->stride_bytes);
    if (window->backwards) {
        /* Do not read back into the segment before, which a checkpoint may be freeing. */
        start -= min_u64(window->stride_bytes,
                         lsn - segment_table_find(window->segment_table, lsn).start);
        end = lsn + RECORD_MAX_BYTES;
    }
    end = min_u64(end, bound);

    window->start = window->end = start;
    TRY(segment_table_read(window->segment_table, start, window->bytes, end - start));
    window->end = end;
    return SH_OK;
}

/* Makes sure that the window holds size_bytes from lsn, and points frame at them. */
static inline sh_status cover(struct window *window, lsn_t lsn, size_t size_bytes, lsn_t bound,
                              const struct frame **frame)
{
    if (UNLIKELY(lsn < window->start || lsn + size_bytes > window->end))
        TRY(refill(window, lsn, size_bytes, bound));
    *frame = (const struct frame *)(window->bytes + (lsn - window->start));
    return SH_OK;
}

bool window_frame_fits(const struct frame *frame, lsn_t lsn, lsn_t bound)
{
    return frame_body_bytes(frame) <= RECORD_BODY_MAX_BYTES &&
           lsn + frame_record_bytes(frame) <= bound;
}

sh_status window_report_damage(const struct window *window, lsn_t lsn, const char *fault)
{
    struct segment segment = segment_table_find(window->segment_table, lsn);
    struct segment_name name = segment_name(segment.start);

    return FAIL(SH_CORRUPT,
                "%s/%s: record at offset %" PRIu64 " (LSN %" PRIu64 ") %s; restore from a backup",
                window->segment_table->dir->path, name.text, segment_offset(segment, lsn), lsn,
                fault);
}

sh_status window_read(struct window *window, lsn_t lsn, lsn_t bound, const struct frame **frame)
{
    if (lsn + sizeof **frame > bound)
        return window_report_damage(window, lsn, "is cut short");
    TRY(cover(window, lsn, sizeof **frame, bound, frame));
    if (!window_frame_fits(*frame, lsn, bound))
        return window_report_damage(window, lsn, "has an impossible length");

    uint32_t shape = (*frame)->shape;
    TRY(cover(window, lsn, frame_record_bytes(*frame), bound, frame));
    if ((*frame)->shape != shape)
        return window_report_damage(window, lsn, "changed while it was being read");

    crc_t crc = frame_checksum(*frame, window->seed, lsn);
    if (crc != (*frame)->crc) {
        status_describe("has checksum %08x, expected %08x", crc, (*frame)->crc);
        return window_report_damage(window, lsn, status_message());
    }
    return SH_OK;
}

static bool looks_like_record(const struct frame *frame, lsn_t lsn, const epoch_t *epoch)
{
    if (epoch && !frame_may_be_of(frame, *epoch, lsn))
        return false;

    enum record_type type = frame_record(frame, lsn).type;
    return type != 0 && type < RECORD_TYPE_LIMIT && frame->unsynced_bytes < lsn &&
           frame->unsynced_bytes % RECORD_ALIGN_BYTES == 0;
}

bool window_frame_is_sealed(const struct window *window, const struct frame *frame, lsn_t lsn,
                            const epoch_t *epoch)
{
    return frame_checksum(frame, window->seed, lsn) == frame->crc &&
           (!epoch || frame->stamp == frame_stamp(frame, *epoch, lsn));
}

/* Most of a new segment is zeros, where no record starts. lsn is in the window. */
static bool starts_blank_block(const struct window *window, lsn_t lsn)
{
    static const uint8_t zeros[BLANK_BYTES];
    return lsn % BLANK_BYTES == 0 && lsn + BLANK_BYTES <= window->end &&
           memcmp(window->bytes + (lsn - window->start), zeros, BLANK_BYTES) == 0;
}

/* Where a search goes on after a blank block. A segment whose header is damaged is taken to reach
 * the next one, which may be far beyond the end of its file. So once the search is past the size of
 * the largest segment, it jumps to the next. */
static lsn_t after_blank_block(const struct window *window, lsn_t lsn)
{
    lsn_t next = lsn + BLANK_BYTES;
    if (next % SEGMENT_MIN_BYTES != 0)
        return next;
    struct segment segment = segment_table_find(window->segment_table, next);
    return next - segment.start < SEGMENT_MAX_BYTES ? next : segment.end;
}

sh_status window_search(struct window *window, lsn_t *lsn, lsn_t stop, lsn_t bound,
                        const epoch_t *epoch, const struct frame **frame)
{
    for (lsn_t at = *lsn; at < stop && at + sizeof **frame <= bound; at += RECORD_ALIGN_BYTES) {
        const struct frame *candidate;
        TRY(cover(window, at, sizeof *candidate, bound, &candidate));
        if (starts_blank_block(window, at)) {
            at = after_blank_block(window, at) - RECORD_ALIGN_BYTES;
            continue;
        }
        if (!looks_like_record(candidate, at, epoch) || !window_frame_fits(candidate, at, bound))
            continue;

        size_t record_bytes = frame_record_bytes(candidate);
        TRY(cover(window, at, record_bytes, bound, &candidate));
        if (frame_record_bytes(candidate) == record_bytes &&
            window_frame_is_sealed(window, candidate, at, epoch)) {
            *lsn = at;
            *frame = candidate;
            return SH_OK;
        }
    }
    *frame = NULL;
    return SH_OK;
}
