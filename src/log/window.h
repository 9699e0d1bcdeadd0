/* A buffer over the log on disk, through which one thread reads and checks records. */
#ifndef LOG_WINDOW_H
#define LOG_WINDOW_H

#include "log/frame.h"
#include "log/segment_table.h"

enum {
    WINDOW_STRIDE_MAX_BYTES = 256 * 1024,
    WINDOW_BYTES = WINDOW_STRIDE_MAX_BYTES + RECORD_MAX_BYTES
};

struct window {
    struct segment_table *segment_table;
    crc_t seed;
    uint8_t *bytes;
    lsn_t start, end; /* what bytes holds */
    size_t stride_bytes;
    bool backwards;
};

sh_status window_init(struct window *window, struct segment_table *segment_table,
                      const struct heap_identity *identity);
void window_destroy(struct window *window); /* all zero is fine */

/* Forgets what was read, and lends the WINDOW_BYTES of the buffer until the next call. */
void *window_clear(struct window *window);

/* Writes the log from lsn to end into its place in a segment's file, and syncs that. */
sh_status window_copy(struct window *window, lsn_t lsn, lsn_t end, struct segment segment);

/* These read nothing at or past bound, below which the disk must not change. A frame, and the body
 * after it, are good until the next call. */

/* The record at lsn. SH_CORRUPT names the file, the offset and both checksums. */
sh_status window_read(struct window *window, lsn_t lsn, lsn_t bound, const struct frame **frame);

/* Moves lsn on to the first whole record that starts before stop. frame is NULL if there is none.
 * A NULL epoch accepts any. */
sh_status window_search(struct window *window, lsn_t *lsn, lsn_t stop, lsn_t bound,
                        const epoch_t *epoch, const struct frame **frame);

/* The first says whether a frame's length is possible. Only if so may the second be asked, which
 * says whether the checksum is right, and the stamp too unless epoch is NULL. */
bool window_frame_fits(const struct frame *frame, lsn_t lsn, lsn_t bound);
bool window_frame_is_sealed(const struct window *window, const struct frame *frame, lsn_t lsn,
                            const epoch_t *epoch);

/* Returns SH_CORRUPT, with a message that gives the record's file and offset, and then fault. */
sh_status window_report_damage(const struct window *window, lsn_t lsn, const char *fault);

#endif
