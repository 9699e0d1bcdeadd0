/* The archive's files. Each holds a run of whole records, compressed, and never changes once it has
 * its name. Several heaps, and several timelines of one, may share a directory.
 */
#ifndef LOG_ARCHIVE_ARCHIVE_H
#define LOG_ARCHIVE_ARCHIVE_H

#include "log/label.h"
#include "log/timeline.h"
#include "log/window.h"

#define ARCHIVE_MAGIC "SHEAPARC"

enum { ARCHIVE_MAX_BYTES = SEGMENT_MAX_BYTES + RECORD_MAX_BYTES }; /* of log in one file */

/* What a file's name says. */
struct archive_key {
    struct heap_identity identity;
    timeline_id_t timeline;
    lsn_t start;
};

struct archive_name {
    char text[FILE_NAME_BYTES];
};

/* As on disk. One zlib stream follows. */
struct archive_header {
    struct label label;
    struct timeline timeline;
    struct mark start, end;
    uint64_t stream_bytes;
    crc_t stream_crc;
    crc_t crc;
};

struct archive_listing {
    struct archive_key *items; /* in order of identity, timeline and start; free with alloc_free */
    size_t count, capacity;
};

struct archive_file {
    struct archive_header header;
    uint8_t *bytes; /* the records from header.start.lsn to header.end.lsn; free with alloc_free */
};

struct archive_name archive_name(const struct archive_key *key);
bool archive_parse_name(const char *name, struct archive_key *key);
crc_t archive_header_checksum(const struct archive_header *header);

/* Passes over names that are not an archive's. */
sh_status archive_list(const struct dir *dir, struct archive_listing *listing);

/* These fail with SH_NOT_FOUND, SH_CORRUPT or SH_VERSION, naming the file. Every record that
 * archive_load gives has a good checksum and has passed record_check. */
sh_status archive_read_header(const struct dir *dir, const struct archive_key *key,
                              struct archive_header *header);
sh_status archive_load(const struct dir *dir, const struct archive_key *key,
                       struct archive_file *file);

/* lsn is the file's start, or the end of any record in it but the last. See frame_record. */
static inline const struct frame *archive_frame(const struct archive_file *file, lsn_t lsn)
{
    return (const struct frame *)(file->bytes + (lsn - file->header.start.lsn));
}

/* Fills and syncs an empty file with the records from header->start up to bound, or with as many
 * as one file holds. The caller has set label, timeline and start; this sets the rest. */
sh_status archive_write(const struct file *file, struct window *window, lsn_t bound,
                        struct archive_header *header);

/* For zlib, so that its memory comes through base/alloc.h. */
void *archive_zalloc(void *unused, unsigned count, unsigned size_bytes);
void archive_zfree(void *unused, void *memory);

#endif
