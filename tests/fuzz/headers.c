/* The target that edits the control file, and the headers of the files that it leads to. */
#include "fuzz/exercise.h"
#include "fuzz/script.h"
#include "fuzz/specimen.h"
#include "log/segment.h"
#include "pager/pager.h"

enum { HEADERS_MAX = 16, SUMS_MAX = 2, CONTROL_SHARE = 4 };

/* Each of its checksums covers all the bytes before it, which is how they are found. */
struct header {
    char name[FILE_NAME_BYTES];
    uint64_t offset;
    size_t sum_offsets[SUMS_MAX], sum_count;
    uint64_t words[SECTOR_BYTES / sizeof(uint64_t)];
};

struct headers {
    const struct dir *dir;
    struct header items[HEADERS_MAX]; /* the control file's is the first */
    size_t count;
};

static void add_header(struct headers *headers, const char *name, uint64_t offset)
{
    REQUIRE(headers->count < HEADERS_MAX);
    struct header *header = &headers->items[headers->count];
    const uint8_t *bytes = (const uint8_t *)header->words;
    struct file file = {0};
    *header = (struct header){.offset = offset};
    snprintf(header->name, sizeof header->name, "%s", name);
    MUST(file_open(&file, headers->dir, name, FILE_READ));
    MUST(file_read(&file, offset, header->words, sizeof header->words, NULL));
    file_close(&file);

    crc_t crc = 0;
    for (size_t at = sizeof crc; at < SECTOR_BYTES && header->sum_count < SUMS_MAX;
         at += sizeof crc) {
        crc = crc_extend(crc, bytes + at - sizeof crc, sizeof crc);
        if (memcmp(bytes + at, &crc, sizeof crc) == 0)
            header->sum_offsets[header->sum_count++] = at;
    }
    headers->count += header->sum_count > 0; /* a file that was never synced has none */
}

static sh_status add_file(const char *name, void *headers)
{
    lsn_t start;
    if (segment_parse_name(name, &start))
        add_header(headers, name, SEGMENT_HEADER_OFFSET);
    else if (pager_is_file_name(name))
        add_header(headers, name, 0);
    return SH_OK;
}

static struct piece piece_of(struct header *header)
{
    return (struct piece){header->words,
                          header->sum_offsets[header->sum_count - 1] / sizeof(uint64_t) + 1};
}

static void write_header(const struct dir *dir, struct header *header, uint64_t offset)
{
    struct file file = {0};
    for (size_t i = 0; i < header->sum_count; i++) {
        crc_t crc = crc_extend(0, header->words, header->sum_offsets[i]);
        memcpy((uint8_t *)header->words + header->sum_offsets[i], &crc, sizeof crc);
    }
    MUST(file_open(&file, dir, header->name, FILE_WRITE));
    MUST(file_write(&file, offset, header->words, piece_of(header).count * sizeof(uint64_t)));
    file_close(&file);
}

/* Most edits go to the control file, and most of those to both of its copies. */
static void apply(struct headers *headers, const struct edit *edit)
{
    size_t index = edit->kind % CONTROL_SHARE == CONTROL_SHARE - 1 ? edit->piece : 0;
    struct header *header = &headers->items[index % headers->count];
    edit_word(edit, piece_of(header), piece_of(&headers->items[0]));
    write_header(headers->dir, header, header->offset);
    if (index == 0 && edit->piece % CONTROL_SHARE != CONTROL_SHARE - 1)
        write_header(headers->dir, header, CONTROL_SPACING_BYTES);
}

static sh_status run(const uint8_t *bytes, size_t size_bytes)
{
    struct script script = script_read(bytes, size_bytes);
    struct bench bench;
    bench_open(&bench, script.specimen);
    struct headers headers = {.dir = &bench.dir};
    add_header(&headers, CONTROL_NAME, 0);
    REQUIRE(headers.count == 1);
    MUST(dir_list(&bench.dir, add_file, &headers));
    for (size_t i = 0; i < script.edit_count; i++)
        apply(&headers, &script.edits[i]);
    sh_status status = script.manner >= 3 * 64 ? exercise_log_command(script.manner)
                                               : exercise_heap(script.manner);
    bench_close(&bench);
    return status;
}

const struct target control_target = {"control", run, script_seed, true};
