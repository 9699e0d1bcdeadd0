/* The framing of a record in the log's byte stream: a frame, the body, and zeros up to 8 bytes.
 *
 * PLACE  The checksum covers the heap's identity and the record's LSN, so what is left in a reused
 *        segment, or comes from another heap, is no record.
 * EPOCH  The stamp says in which open of the log a record was written, so what an earlier open
 *        left beyond the end is no record either.
 * TWICE  The stamp also holds a digest of the record that owes nothing to the CRC. Finding a
 *        flipped bit uses up to 19 of the CRC's 32 bits, and the digest makes up for them.
 */
#ifndef LOG_FRAME_H
#define LOG_FRAME_H

#include "base/bits.h"
#include "base/crc.h"
#include "log/log.h"

typedef uint32_t epoch_t;

/* The appender fills in shape and txn. The rest is sealed by whoever writes the record out. */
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

/* By the stamp's low half, so that a search rejects nearly every wrong place without the body. */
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
