/* Names, lists and reads the archive's files. Nothing in one is trusted until it is checked. */
#include "log/archive/archive.h"

#include "base/alloc.h"

#include <inttypes.h>
#include <stdlib.h>
#include <zlib.h>

#define NAME_SUFFIX ".shlog"

enum { TIMELINE_DIGITS = 8, LSN_DIGITS = 16, READ_BYTES = 256 * 1024 };

void *archive_zalloc(void *unused, unsigned count, unsigned size_bytes)
{
    (void)unused;
    return alloc_zeroed((size_t)count * size_bytes);
}

void archive_zfree(void *unused, void *memory)
{
    (void)unused;
    alloc_free(memory);
}

struct archive_name archive_name(const struct archive_key *key)
{
    struct archive_name name;
    size_t length = 0;

    for (size_t i = 0; i < sizeof key->identity.bytes; i++, length += 2)
        (void)snprintf(name.text + length, sizeof name.text - length, "%02x",
                       key->identity.bytes[i]);
    (void)snprintf(name.text + length, sizeof name.text - length,
                   "-%08" PRIx32 "-%016" PRIx64 NAME_SUFFIX, key->timeline, key->start);
    return name;
}

/* Does not check the digits: the caller formats the result again, and compares the names. */
static uint64_t take_hex(const char **text, unsigned digits)
{
    uint64_t value = 0;
    for (; digits > 0; digits--, ++*text)
        value = value << 4 | ((unsigned)(**text <= '9' ? **text - '0' : **text - 'a' + 10) & 15);
    return value;
}

bool archive_parse_name(const char *name, struct archive_key *key)
{
    if (strlen(name) < 2 * sizeof key->identity.bytes + 1 + TIMELINE_DIGITS + 1 + LSN_DIGITS)
        return false;

    const char *text = name;
    for (size_t i = 0; i < sizeof key->identity.bytes; i++)
        key->identity.bytes[i] = (uint8_t)take_hex(&text, 2);
    text++;
    key->timeline = (timeline_id_t)take_hex(&text, TIMELINE_DIGITS);
    text++;
    key->start = take_hex(&text, LSN_DIGITS);
    return strcmp(name, archive_name(key).text) == 0;
}

static sh_status list_name(const char *name, void *context)
{
    struct archive_listing *listing = context;
    struct archive_key key;

    if (archive_parse_name(name, &key)) {
        TRY(ARRAY_RESERVE(listing, 1));
        listing->items[listing->count++] = key;
    }
    return SH_OK;
}

static int compare_keys(const void *left, const void *right)
{
    const struct archive_key *a = left, *b = right;
    int order = memcmp(&a->identity, &b->identity, sizeof a->identity);

    if (order != 0)
        return order;
    if (a->timeline != b->timeline)
        return a->timeline < b->timeline ? -1 : 1;
    return (a->start > b->start) - (a->start < b->start);
}

sh_status archive_list(const struct dir *dir, struct archive_listing *listing)
{
    *listing = (struct archive_listing){0};
    sh_status status = dir_list(dir, list_name, listing);
    if (status != SH_OK) {
        alloc_free(listing->items);
        *listing = (struct archive_listing){0};
    }
    if (listing->count > 0)
        qsort(listing->items, listing->count, sizeof *listing->items, compare_keys);
    return status;
}

crc_t archive_header_checksum(const struct archive_header *header)
{
    return crc_extend(0, header, offsetof(struct archive_header, crc));
}

static sh_status refuse(const struct file *file, const char *fault)
{
    return FAIL(SH_CORRUPT, "%s/%s %s", file->dir->path, file->name, fault);
}

static bool extent_is_possible(lsn_t start, lsn_t end)
{
    return start < end && end - start <= ARCHIVE_MAX_BYTES &&
           (start | end) % RECORD_ALIGN_BYTES == 0;
}

static sh_status check_header(const struct file *file, const struct archive_key *key,
                              struct archive_header *header)
{
    uint64_t size_bytes;

    TRY(file_read(file, 0, header, sizeof *header, NULL));
    if (!label_is_intact(&header->label, ARCHIVE_MAGIC))
        return refuse(file, "is damaged: its header is missing or has a bad checksum");
    TRY(label_check(&header->label, ARCHIVE_MAGIC, NULL, file));
    if (memcmp(&header->label.identity, &key->identity, sizeof key->identity) != 0)
        return refuse(file, "belongs to another heap than its name says");
    if (header->crc != archive_header_checksum(header) ||
        !extent_is_possible(header->start.lsn, header->end.lsn))
        return refuse(file, "is damaged: its header has a bad checksum or impossible positions");
    if (header->timeline.id != key->timeline || header->start.lsn != key->start)
        return refuse(file, "holds another part of the log than its name says");

    TRY(file_size(file, &size_bytes));
    if (size_bytes < sizeof *header || size_bytes - sizeof *header != header->stream_bytes)
        return FAIL(SH_CORRUPT, "%s/%s is damaged: it has %" PRIu64 " bytes, expected %" PRIu64,
                    file->dir->path, file->name, size_bytes, sizeof *header + header->stream_bytes);
    return SH_OK;
}

sh_status archive_read_header(const struct dir *dir, const struct archive_key *key,
                              struct archive_header *header)
{
    struct file file;

    TRY(file_open(&file, dir, archive_name(key).text, FILE_READ));
    sh_status status = check_header(&file, key, header);
    file_close(&file);
    return status;
}

static sh_status inflate_stream(const struct file *file, const struct archive_header *header,
                                z_stream *stream, uint8_t *buffer)
{
    uint64_t done_bytes = 0;
    crc_t crc = 0;
    int result = Z_OK;

    while (result == Z_OK && stream->avail_in == 0 && done_bytes < header->stream_bytes) {
        size_t piece_bytes = min_u64(header->stream_bytes - done_bytes, READ_BYTES);
        TRY(file_read(file, sizeof *header + done_bytes, buffer, piece_bytes, NULL));
        crc = crc_extend(crc, buffer, piece_bytes);
        done_bytes += piece_bytes;
        stream->next_in = buffer;
        stream->avail_in = (uInt)piece_bytes;
        result = inflate(stream, Z_NO_FLUSH);
    }
    if (result == Z_MEM_ERROR)
        return SH_NO_MEMORY;
    if (result != Z_STREAM_END || stream->avail_out != 0 || crc != header->stream_crc)
        return refuse(file, "is damaged: its compressed records do not match their checksum");
    return SH_OK;
}

static sh_status decompress(const struct file *file, struct archive_file *loaded)
{
    size_t size_bytes = loaded->header.end.lsn - loaded->header.start.lsn;
    z_stream stream = {.zalloc = archive_zalloc, .zfree = archive_zfree};

    loaded->bytes = alloc_bytes(size_bytes);
    if (!loaded->bytes || inflateInit(&stream) != Z_OK)
        return FAIL(SH_NO_MEMORY, "%s/%s: no memory to decompress it", file->dir->path, file->name);
    stream.next_out = loaded->bytes;
    stream.avail_out = (uInt)size_bytes;

    uint8_t *buffer = alloc_bytes(READ_BYTES);
    sh_status status =
        buffer ? inflate_stream(file, &loaded->header, &stream, buffer) : SH_NO_MEMORY;
    alloc_free(buffer);
    inflateEnd(&stream);
    return status;
}

static bool record_is_sound(const struct archive_file *loaded, crc_t seed, lsn_t lsn)
{
    const struct frame *frame = archive_frame(loaded, lsn);
    uint64_t left_bytes = loaded->header.end.lsn - lsn;
    if (left_bytes < sizeof *frame || left_bytes < frame_record_bytes(frame))
        return false;

    struct record record = frame_record(frame, lsn);
    return frame_checksum(frame, seed, lsn) == frame->crc && record_check(&record) == SH_OK;
}

static sh_status check_records(const struct file *file, const struct archive_file *loaded)
{
    crc_t seed = frame_seed(&loaded->header.label.identity);

    for (lsn_t lsn = loaded->header.start.lsn; lsn < loaded->header.end.lsn;
         lsn += frame_record_bytes(archive_frame(loaded, lsn)))
        if (!record_is_sound(loaded, seed, lsn))
            return FAIL(SH_CORRUPT, "%s/%s is damaged: the record at LSN %" PRIu64 " is not sound",
                        file->dir->path, file->name, lsn);
    return SH_OK;
}

static sh_status load(const struct file *file, const struct archive_key *key,
                      struct archive_file *loaded)
{
    TRY(check_header(file, key, &loaded->header));
    TRY(decompress(file, loaded));
    return check_records(file, loaded);
}

sh_status archive_load(const struct dir *dir, const struct archive_key *key,
                       struct archive_file *file)
{
    struct file source;

    file->bytes = NULL;
    TRY(file_open(&source, dir, archive_name(key).text, FILE_READ));
    sh_status status = load(&source, key, file);
    file_close(&source);
    if (status != SH_OK) {
        alloc_free(file->bytes);
        file->bytes = NULL;
    }
    return status;
}
