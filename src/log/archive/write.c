/* Compresses a run of the log into one file of the archive.
 *
 * Each record's checksum is verified on the way, so a damaged log is never archived.
 */
#include "log/archive/archive.h"

#include "base/alloc.h"

#include <zlib.h>

/* zlib is slow to call for each small record, so records are gathered first. */
enum { GATHER_BYTES = 256 * 1024, OUTPUT_BYTES = 256 * 1024 };

struct packer {
    const struct file *file;
    struct archive_header *header;
    z_stream stream;
    size_t gathered_bytes;
    uint8_t gathered[GATHER_BYTES], output[OUTPUT_BYTES];
};

static sh_status pack(struct packer *packer, int flush)
{
    struct archive_header *header = packer->header;
    z_stream *stream = &packer->stream;

    stream->next_in = packer->gathered;
    stream->avail_in = (uInt)packer->gathered_bytes;
    packer->gathered_bytes = 0;
    int result;
    do {
        stream->next_out = packer->output;
        stream->avail_out = OUTPUT_BYTES;
        result = deflate(stream, flush); /* it fails only on a stream that was misused */

        size_t size_bytes = OUTPUT_BYTES - stream->avail_out;
        TRY(file_write(packer->file, sizeof *header + header->stream_bytes, packer->output,
                       size_bytes));
        header->stream_bytes += size_bytes;
        header->stream_crc = crc_extend(header->stream_crc, packer->output, size_bytes);
    } while (result != Z_STREAM_END && stream->avail_out == 0);
    return SH_OK;
}

static sh_status pack_records(struct packer *packer, struct window *window, lsn_t bound)
{
    struct archive_header *header = packer->header;
    lsn_t stop = min_u64(bound, header->start.lsn + SEGMENT_MAX_BYTES);

    while (header->end.lsn < stop) {
        const struct frame *frame;
        TRY(window_read(window, header->end.lsn, bound, &frame));

        size_t record_bytes = frame_record_bytes(frame);
        if (packer->gathered_bytes + record_bytes > GATHER_BYTES)
            TRY(pack(packer, Z_NO_FLUSH));
        memcpy(packer->gathered + packer->gathered_bytes, frame, record_bytes);
        packer->gathered_bytes += record_bytes;
        header->end = mark_after(header->end.lsn, frame);
    }
    TRY(pack(packer, Z_FINISH));

    header->crc = archive_header_checksum(header);
    TRY(file_write(packer->file, 0, header, sizeof *header));
    return file_sync(packer->file);
}

sh_status archive_write(const struct file *file, struct window *window, lsn_t bound,
                        struct archive_header *header)
{
    struct packer *packer = alloc_bytes(sizeof *packer);
    if (!packer)
        return SH_NO_MEMORY;

    packer->file = file;
    packer->header = header;
    packer->stream = (z_stream){.zalloc = archive_zalloc, .zfree = archive_zfree};
    packer->gathered_bytes = 0;
    header->end = header->start;
    header->stream_bytes = header->stream_crc = 0;

    sh_status status = SH_NO_MEMORY;
    if (deflateInit(&packer->stream, Z_BEST_SPEED) == Z_OK) {
        status = pack_records(packer, window, bound);
        deflateEnd(&packer->stream);
    }
    alloc_free(packer);
    return status;
}
