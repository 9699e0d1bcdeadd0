/* No later record vouches for those of the last sync, so a flipped bit there would pass for the end
 * of the log, and take acknowledged commits with it.
 *
 * EITHER  A torn write can also leave a record one bit from whole. That cannot be told from a flip,
 *         and need not be: both ways the mended record is the one that was written.
 * SURE    The CRC says which bit, and then proves little. So the record must pass the stamp's
 *         digest too, and a worse tear is taken for a flip less than once in 500 million times.
 */
#include "log/bit_repair.h"

#include "base/syndrome.h"

struct suspect {
    const struct window *window;
    struct frame *frame; /* and whatever follows it on disk */
    lsn_t lsn, bound;
    epoch_t epoch;
};

static void flip(struct frame *frame, uint64_t bit)
{
    ((uint8_t *)frame)[bit / 8] ^= (uint8_t)(1U << bit % 8);
}

/* Leaves the bit flipped if it does. */
static bool flip_mends(const struct suspect *suspect, uint64_t bit)
{
    flip(suspect->frame, bit);
    if (window_frame_fits(suspect->frame, suspect->lsn, suspect->bound) &&
        window_frame_is_sealed(suspect->window, suspect->frame, suspect->lsn, &suspect->epoch))
        return true;
    flip(suspect->frame, bit);
    return false;
}

/* The CRC cannot find a flip in itself, or in the length that it is taken over: those are tried. */
static bool find_flip(const struct suspect *suspect, uint64_t *bit)
{
    const struct frame *frame = suspect->frame;
    uint32_t wrong_bits = frame->stamp ^ frame_place(suspect->epoch, suspect->lsn);
    if (__builtin_popcount(wrong_bits & UINT16_MAX) > 1)
        return false; /* as at nearly every true end */

    for (*bit = 0; *bit < 8 * offsetof(struct frame, txn); ++*bit)
        if (flip_mends(suspect, *bit))
            return true;
    if (!window_frame_fits(frame, suspect->lsn, suspect->bound))
        return false;

    crc_t syndrome = frame->crc ^ frame_checksum(frame, suspect->window->seed, suspect->lsn);
    return syndrome_find_bit(syndrome, frame_record_bytes(frame), bit) && flip_mends(suspect, *bit);
}

sh_status bit_repair_record(struct window *window, lsn_t lsn, lsn_t bound, epoch_t epoch,
                            bool *mended)
{
    *mended = false;
    if (lsn + sizeof(struct frame) > bound)
        return SH_OK;

    uint8_t *bytes = window_clear(window);
    TRY(segment_table_read(window->segment_table, lsn, bytes,
                           min_u64(bound - lsn, RECORD_MAX_BYTES)));
    uint64_t bit;
    *mended = find_flip(&(struct suspect){window, (struct frame *)bytes, lsn, bound, epoch}, &bit);
    if (*mended)
        window->segment_table->bit_repair = (struct bit_repair){lsn + bit / 8, bytes[bit / 8]};
    return SH_OK;
}
