/* How a record lies in the log's byte stream: a frame, the body, and zeros up to a multiple of 8.
 *
 * An epoch is one open of the log for writing. Each has a number of its own. To seal a record is to
 * fill in its frame's checksum, stamp and unsynced_bytes, just before it is written.
 *
 * CRC_BINDS_LSN  The checksum covers the heap's identity and the record's LSN. So an old record in
 *                a reused segment, or a record of another heap, fails it.
 * STAMP_EPOCH    The stamp says in which epoch the record was written. So a record that an earlier
 *                crash left beyond the end of the log is never taken for a new one.
 * STAMP_DIGEST   The stamp also holds a 16-bit digest of the record, which is independent of the
 *                CRC. Bit repair uses up as many as 19 of the CRC's 32 bits to locate a flip, and
 *                the digest makes up for them.
 */
#ifndef LOG_FRAME_H
#define LOG_FRAME_H

#include "base/bits.h"
#include "base/crc.h"
#include "log/log.h"

typedef uint32_t epoch_t;

/* The appender fills in shape and txn. The writer seals the rest. */
struct frame {
    crc_t crc;
    uint32_t shape; /* body bytes << 8 | type */
    txn_id_t txn;
    uint32_t stamp;
    uint32_t unsynced_bytes; /* the log was durable up to this far before the record */
};

enum {
    RECORD_ALIGN_BYTES = 8,
    RECORD_MAX_BYTES = sizeof(struct frame) + RECORD_BODY_MAX_BYTES,
};

_Static_assert(sizeof(struct frame) + RECORD_ALIGN_BYTES <= RECORD_OVERHEAD_BYTES,
               "callers budget RECORD_OVERHEAD_BYTES for each record");

static inline uint32_t frame_shape(enum record_type type, size_t body_bytes)
{
    return (uint32_t)body_bytes << 8 | (uint32_t)type;
}

static inline size_t frame_body_bytes(const struct frame *frame)
{
    return frame->shape >> 8;
}

static inline size_t framed_bytes(size_t body_bytes)
{
    return sizeof(struct frame) + round_up(body_bytes, RECORD_ALIGN_BYTES);
}

static inline size_t frame_record_bytes(const struct frame *frame)
{
    return framed_bytes(frame_body_bytes(frame));
}

/* The stamp without its digest. The digest is added to the high half only. */
static inline uint32_t frame_place(epoch_t epoch, lsn_t lsn)
{
    return epoch + (uint32_t)(lsn / RECORD_ALIGN_BYTES);
}

static inline uint32_t frame_stamp(const struct frame *frame, epoch_t epoch, lsn_t lsn)
{
    const uint8_t *body = (const uint8_t *)(frame + 1);
    uint64_t sum = frame->shape + frame->txn + frame->unsynced_bytes;
    for (size_t at = 0; at < frame_body_bytes(frame); at += RECORD_ALIGN_BYTES)
        sum += load_u64(body + at);
    return frame_place(epoch, lsn) + (uint32_t)(scatter(sum) >> 48 << 16);
}

/* Whether the stamp's low half fits this epoch and LSN. That lets a search reject nearly every
 * wrong place without reading a body. */
static inline bool frame_may_be_of(const struct frame *frame, epoch_t epoch, lsn_t lsn)
{
    return (uint16_t)frame->stamp == (uint16_t)frame_place(epoch, lsn) && frame->shape != 0;
}

static inline crc_t frame_seed(const struct heap_identity *identity)
{
    return crc_extend(0, identity, sizeof *identity);
}

/* Identity and LSN go in as the starting value, which saves a second pass for each record. */
static inline crc_t frame_checksum(const struct frame *frame, crc_t seed, lsn_t lsn)
{
    return crc_extend(seed ^ (crc_t)(scatter(lsn) >> 32), (const uint8_t *)frame + sizeof(crc_t),
                      frame_record_bytes(frame) - sizeof(crc_t));
}

static inline struct record frame_record(const struct frame *frame, lsn_t lsn)
{
    return (struct record){.lsn = lsn,
                           .end = lsn + frame_record_bytes(frame),
                           .type = (enum record_type)(frame->shape & 0xff),
                           .txn = frame->txn,
                           .body = frame + 1,
                           .body_bytes = frame_body_bytes(frame)};
}

#endif
