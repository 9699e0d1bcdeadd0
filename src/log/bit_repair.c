/* Bit repair: corrects one flipped bit in the record at which the log seems to end.
 *
 * tail.c knows that a bad record is damage when a later record says that it had been synced. The
 * records of the last sync before a crash have no such later record. If a bit flipped in one of
 * them, it would look like the end of the log, and commits that were reported as durable would be
 * lost in silence. So before a gap is accepted as the end, this file asks whether flipping one bit
 * would make a whole record there.
 *
 * It need not try every bit. A CRC is linear, so the stored checksum xor the computed one, which is
 * called the syndrome, depends only on which bits are wrong. For a single bit, it gives the
 * position. The corrected byte is kept in the segment table, which puts it into every later read.
 * An open that may write then stores it on disk, in tail_secure.
 *
 * REPAIR_IS_SAFE  A torn write can also leave a record that is one bit from whole. That cannot be
 *                 told from a flip, and need not be: either way, the repaired record is the one
 *                 that the log wrote.
 * REPAIR_IS_SURE  Once the CRC has been used to choose the bit, its matching proves little. So the
 *                 record must also match the digest in its stamp (STAMP_DIGEST in frame.h). Worse
 *                 damage then passes for a flip less than once in 500 million times.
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

/* Whether flipping this bit makes the record whole. If so, the bit is left flipped. */
static bool flip_repairs(const struct suspect *suspect, uint64_t bit)
{
    flip(suspect->frame, bit);
    if (window_frame_fits(suspect->frame, suspect->lsn, suspect->bound) &&
        window_frame_is_sealed(suspect->window, suspect->frame, suspect->lsn, &suspect->epoch))
        return true;
    flip(suspect->frame, bit);
    return false;
}

/* The syndrome cannot locate a flip in the stored CRC itself, nor in the length, which decides what
 * the CRC is taken over. So the bits of the frame's first two fields are tried one by one. */
static bool find_flip(const struct suspect *suspect, uint64_t *bit)
{
    const struct frame *frame = suspect->frame;
    /* The low half of the stamp follows from the epoch and the LSN. If more than one of those bits
     * is wrong, as at nearly every true end of the log, no single flip can help. */
    uint32_t wrong_bits = frame->stamp ^ frame_place(suspect->epoch, suspect->lsn);
    if (__builtin_popcount(wrong_bits & UINT16_MAX) > 1)
        return false;

    for (*bit = 0; *bit < 8 * offsetof(struct frame, txn); ++*bit)
        if (flip_repairs(suspect, *bit))
            return true;
    if (!window_frame_fits(frame, suspect->lsn, suspect->bound))
        return false;

    crc_t syndrome = frame->crc ^ frame_checksum(frame, suspect->window->seed, suspect->lsn);
    return syndrome_find_bit(syndrome, frame_record_bytes(frame), bit) &&
           flip_repairs(suspect, *bit);
}

sh_status bit_repair_record(struct window *window, lsn_t lsn, lsn_t bound, epoch_t epoch,
                            bool *repaired)
{
    *repaired = false;
    if (lsn + sizeof(struct frame) > bound)
        return SH_OK;

    uint8_t *bytes = window_clear(window);
    TRY(segment_table_read(window->segment_table, lsn, bytes,
                           min_u64(bound - lsn, RECORD_MAX_BYTES)));
    uint64_t bit;
    *repaired =
        find_flip(&(struct suspect){window, (struct frame *)bytes, lsn, bound, epoch}, &bit);
    if (*repaired)
        window->segment_table->bit_repair = (struct bit_repair){lsn + bit / 8, bytes[bit / 8]};
    return SH_OK;
}
