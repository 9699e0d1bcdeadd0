/* Names, makes, reuses and checks segment files.
 *
 * PREWRITTEN  Every byte of a segment is written and synced before the log uses it. So appending
 *             takes no new disk, and a sync has no metadata to write.
 */
#include "log/segment.h"

#include "base/bits.h"
#include "log/label.h"

#include <inttypes.h>

#define SEGMENT_MAGIC "SHEAPLOG"
#define NAME_PREFIX "log-"

enum {
    NAME_DIGITS = 16,
    /* The page cache makes its folios as large as the writes that fill them, and every later
     * commit pays for the size of the folio that it dirties. */
    FILL_BYTES = 64 * 1024
};

struct header {
    struct label label;
    lsn_t start;
    uint32_t file_bytes;
    crc_t crc;
};

static const char digits[] = "0123456789abcdef";
static uint8_t zeros[FILL_BYTES]; /* not const, which would put it in the library's file */

_Static_assert(SEGMENT_ERASE_BYTES <= sizeof zeros, "a piece is compared with zeros");

struct segment_name segment_name(lsn_t start)
{
    struct segment_name name = {NAME_PREFIX};
    char *number = name.text + strlen(NAME_PREFIX);

    for (int i = NAME_DIGITS - 1; i >= 0; i--, start /= 16)
        number[i] = digits[start % 16];
    return name;
}

bool segment_parse_name(const char *name, lsn_t *start)
{
    if (strncmp(name, NAME_PREFIX, strlen(NAME_PREFIX)) != 0)
        return false;

    const char *number = name + strlen(NAME_PREFIX);
    if (strspn(number, digits) != NAME_DIGITS || number[NAME_DIGITS] != '\0')
        return false;

    *start = 0;
    for (int i = 0; i < NAME_DIGITS; i++)
        *start = *start * 16 + (lsn_t)(strchr(digits, number[i]) - digits);
    return true;
}

sh_status segment_open(struct file *file, const struct dir *dir, lsn_t start, enum file_mode mode)
{
    struct segment_name name = segment_name(start);
    sh_status status = file_open(file, dir, name.text, mode);

    if (status == SH_NOT_FOUND)
        return FAIL(SH_CORRUPT, "%s/%s is missing; restore from a backup", dir->path, name.text);
    return status;
}

sh_status segment_remove(const struct dir *dir, lsn_t start)
{
    sh_status status = dir_remove(dir, segment_name(start).text);
    return status == SH_NOT_FOUND ? SH_OK : status;
}

static crc_t checksum(const struct header *header)
{
    return crc_extend(0, header, offsetof(struct header, crc));
}

static sh_status check_file(const struct file *file, const struct heap_identity *identity,
                            lsn_t start, struct segment *segment)
{
    const char *path = file->dir->path;
    struct header header;
    uint64_t size_bytes;

    TRY(file_read(file, SEGMENT_HEADER_OFFSET, &header, sizeof header, NULL));
    TRY(label_check(&header.label, SEGMENT_MAGIC, identity, file));
    if (header.crc != checksum(&header))
        return FAIL(SH_CORRUPT,
                    "%s/%s: the header at offset %d has checksum %08x, expected %08x; "
                    "restore from a backup",
                    path, file->name, SEGMENT_HEADER_OFFSET, checksum(&header), header.crc);
    if (header.start != start || header.file_bytes < SEGMENT_MIN_BYTES ||
        header.file_bytes > SEGMENT_MAX_BYTES || header.file_bytes % SECTOR_BYTES != 0)
        return FAIL(SH_CORRUPT, "%s/%s holds another part of the log; restore from a backup", path,
                    file->name);

    TRY(file_size(file, &size_bytes));
    if (size_bytes != header.file_bytes)
        return FAIL(SH_CORRUPT, "%s/%s has %" PRIu64 " bytes, expected %u; restore from a backup",
                    path, file->name, size_bytes, header.file_bytes);
    *segment = segment_at(start, size_bytes);
    return SH_OK;
}

sh_status segment_check(const struct dir *dir, const struct heap_identity *identity, lsn_t start,
                        struct segment *segment)
{
    struct file file = {0};

    TRY(segment_open(&file, dir, start, FILE_READ));
    sh_status status = check_file(&file, identity, start, segment);
    file_close(&file);
    return status;
}

sh_status segment_check_stray(const struct dir *dir, const struct heap_identity *identity,
                              lsn_t start)
{
    struct file file = {0};
    struct label label;

    TRY(segment_open(&file, dir, start, FILE_READ));
    sh_status status = file_read(&file, SEGMENT_HEADER_OFFSET, &label, sizeof label, NULL);
    if (status == SH_OK && label_is_intact(&label, SEGMENT_MAGIC))
        status = label_check(&label, SEGMENT_MAGIC, identity, &file);
    file_close(&file);
    return status;
}

static sh_status fill_with_zeros(const struct file *file, uint64_t size_bytes)
{
    TRY(file_reserve(file, 0, size_bytes));
    for (uint64_t offset = 0; offset < size_bytes; offset += FILL_BYTES)
        TRY(file_write(file, offset, zeros, min_u64(FILL_BYTES, size_bytes - offset)));
    return file_truncate(file, size_bytes); /* in case a longer stray had this name */
}

static sh_status write_header(const struct file *file, const struct heap_identity *identity,
                              struct segment segment)
{
    struct header header = {.label = label_make(SEGMENT_MAGIC, identity),
                            .start = segment.start,
                            .file_bytes = (uint32_t)segment_file_bytes(segment)};
    header.crc = checksum(&header);

    TRY(file_write(file, SEGMENT_HEADER_OFFSET, &header, sizeof header));
    return file_sync(file);
}

/* If the removal fails too, that is the more serious failure, and is the one reported. */
static sh_status remove_if_failed(sh_status status, const struct dir *dir, lsn_t start)
{
    if (status != SH_OK)
        TRY(segment_remove(dir, start));
    return status;
}

sh_status segment_create(const struct dir *dir, const struct heap_identity *identity,
                         struct segment segment)
{
    struct file file = {0};

    TRY(log_create_file(&file, dir, segment_name(segment.start).text));
    sh_status status = fill_with_zeros(&file, segment_file_bytes(segment));
    if (status == SH_OK)
        status = write_header(&file, identity, segment);
    file_close(&file);
    return remove_if_failed(status, dir, segment.start);
}

sh_status segment_reuse(const struct dir *dir, const struct heap_identity *identity,
                        lsn_t old_start, struct segment segment)
{
    struct segment_name from = segment_name(old_start), to = segment_name(segment.start);
    struct file file = {0};

    sh_status status = segment_open(&file, dir, old_start, FILE_WRITE);
    if (status == SH_OK)
        status = write_header(&file, identity, segment);
    file_close(&file);
    if (status == SH_OK)
        status = dir_rename(dir, from.text, to.text);
    return remove_if_failed(status, dir, old_start);
}

sh_status segment_reserve(const struct dir *dir, struct segment segment)
{
    struct file file = {0};
    bool is_sparse;

    /* It asks first, since some full file systems refuse even what a file has already. */
    TRY(segment_open(&file, dir, segment.start, FILE_WRITE));
    sh_status status = file_is_sparse(&file, &is_sparse);
    if (status == SH_OK && is_sparse)
        status = file_reserve(&file, 0, segment_file_bytes(segment));
    file_close(&file);
    return status;
}

/* Most of the range is usually zeros already, and reading that is far cheaper than syncing it. */
static sh_status erase_range(const struct file *file, uint64_t offset, uint64_t end, void *buffer)
{
    bool has_written = false;

    while (offset < end) {
        size_t piece_bytes =
            min_u64(end - offset, SEGMENT_ERASE_BYTES - offset % SEGMENT_ERASE_BYTES);
        TRY(file_read(file, offset, buffer, piece_bytes, NULL));
        if (memcmp(buffer, zeros, piece_bytes) != 0) {
            TRY(file_write(file, offset, zeros, piece_bytes));
            has_written = true;
        }
        offset += piece_bytes;
    }
    return has_written ? file_sync(file) : SH_OK;
}

sh_status segment_erase(const struct dir *dir, struct segment segment, lsn_t start, lsn_t end,
                        void *buffer)
{
    struct file file = {0};

    TRY(segment_open(&file, dir, segment.start, FILE_WRITE));
    sh_status status =
        erase_range(&file, segment_offset(segment, start), segment_offset(segment, end), buffer);
    file_close(&file);
    return status;
}
