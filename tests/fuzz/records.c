/* Targets that edit the log's records, and seal each again as the log's writer would. */
#include "fuzz/exercise.h"
#include "fuzz/script.h"
#include "fuzz/specimen.h"
#include "log/segment.h"

enum { LOG_MAX_BYTES = 512 * 1024, RECORDS_MAX = 1024, RESIZE_MAX_BYTES = 256 };

/* The log from its first record on. */
struct transcript {
    const struct bench *bench;
    size_t starts[RECORDS_MAX + 1]; /* offsets in bytes; one more than there are records */
    size_t count;
    size_t changed_from;
    _Alignas(8) uint8_t bytes[LOG_MAX_BYTES];
};

static struct frame *frame_at(struct transcript *log, size_t index)
{
    return (struct frame *)(log->bytes + log->starts[index]);
}

static enum record_type type_at(struct transcript *log, size_t index)
{
    return frame_record(frame_at(log, index), LSN_NONE).type;
}

/* Moves bytes between the transcript and the segments. */
static void transfer(struct transcript *log, size_t start, size_t end, enum file_mode mode)
{
    const struct bench *bench = log->bench;
    lsn_t first = bench->control.first;
    for (struct segment segment = {.end = bench->control.start};
         segment.end < min_u64(bench->control.limit, first + end);) {
        MUST(segment_check(&bench->dir, &bench->identity, segment.end, &segment));
        lsn_t from = max_u64(segment.start, first + start), to = min_u64(segment.end, first + end);
        if (from >= to)
            continue;
        struct file file = {0};
        uint8_t *bytes = log->bytes + (from - first);
        uint64_t offset = segment_offset(segment, from);
        MUST(segment_open(&file, &bench->dir, segment.start, mode));
        MUST(mode == FILE_READ ? file_read(&file, offset, bytes, to - from, NULL)
                               : file_write(&file, offset, bytes, to - from));
        file_close(&file);
    }
}

static void read_log(struct transcript *log, const struct bench *bench)
{
    static size_t known_bytes[SPECIMEN_COUNT];
    size_t size_bytes = known_bytes[bench->kind];
    if (size_bytes == 0) {
        size_bytes = LOG_MAX_BYTES / 2;
        memset(log->bytes, 0, size_bytes);
    }
    log->bench = bench;
    transfer(log, 0, size_bytes, FILE_READ);
    for (log->count = 0; log->starts[log->count] < size_bytes && type_at(log, log->count) != 0;) {
        size_t end = log->starts[log->count] + frame_record_bytes(frame_at(log, log->count));
        REQUIRE(log->count < RECORDS_MAX - EDITS_MAX && end < LOG_MAX_BYTES / 2);
        log->starts[++log->count] = end;
    }
    known_bytes[bench->kind] = log->starts[log->count];
    log->changed_from = log->count;
}

static void write_log(struct transcript *log, size_t old_bytes)
{
    const struct bench *bench = log->bench;
    crc_t seed = frame_seed(&bench->identity);
    size_t end = log->starts[log->count];
    for (size_t i = log->changed_from; i < log->count; i++) {
        struct frame *frame = frame_at(log, i);
        lsn_t lsn = bench->control.first + log->starts[i];
        frame->stamp = frame_stamp(frame, bench->control.epoch, lsn);
        frame->crc = frame_checksum(frame, seed, lsn);
    }
    memset(log->bytes + end, 0, max_u64(old_bytes, end) - end);
    transfer(log, log->starts[log->changed_from], max_u64(old_bytes, end), FILE_WRITE);
}

/* Counts back from the last record of the type, or of any type if there is none. Most numbers stay
 * within what recovery reads. */
static size_t find_record(struct transcript *log, enum record_type type, uint32_t number)
{
    size_t matches[RECORDS_MAX], count = 0;
    const struct control_state *control = &log->bench->control;
    size_t least = number < 3 * GIB ? control->checkpoint - control->first : 0;
    for (size_t i = log->count; i-- > 0 && (count == 0 || log->starts[i] >= least);)
        if (type_at(log, i) == type)
            matches[count++] = i;
    return count > 0 ? matches[number % count] : log->count - 1 - number % max_u64(log->count, 1);
}

/* The transaction's id, and then the body. */
static struct piece piece_at(struct transcript *log, size_t index, uint64_t *words)
{
    const struct frame *frame = frame_at(log, index);
    size_t body_bytes = frame_record_bytes(frame) - sizeof *frame;
    words[0] = frame->txn;
    memcpy(words + 1, frame + 1, body_bytes);
    return (struct piece){words, 1 + body_bytes / sizeof *words};
}

static void edit_field(struct transcript *log, size_t index, const struct edit *edit)
{
    static uint64_t words[2][RECORD_MAX_BYTES / sizeof(uint64_t)];
    struct frame *frame = frame_at(log, index);
    size_t other = find_record(log, type_at(log, index), (uint32_t)edit->value);
    struct piece piece = piece_at(log, index, words[0]);
    edit_word(edit, piece, piece_at(log, other, words[1]));
    frame->txn = piece.words[0];
    memcpy(frame + 1, piece.words + 1, (piece.count - 1) * sizeof *piece.words);
}

static void repeat(struct transcript *log, size_t index)
{
    size_t size_bytes = frame_record_bytes(frame_at(log, index));
    size_t end = log->starts[log->count] + size_bytes;
    if (end + RESIZE_MAX_BYTES > LOG_MAX_BYTES)
        return;
    memcpy(frame_at(log, log->count), frame_at(log, index), size_bytes);
    frame_at(log, log->count)->unsynced_bytes = 0;
    log->starts[++log->count] = end;
}

static void resize(struct transcript *log, size_t index, size_t body_bytes)
{
    struct frame *frame = frame_at(log, index);
    size_t kept_bytes = min_u64(frame_body_bytes(frame), body_bytes);
    frame->shape = frame_shape(type_at(log, index), body_bytes);
    memset((uint8_t *)(frame + 1) + kept_bytes, 0, round_up(body_bytes, 8) - kept_bytes);
    log->count = index + 1;
    log->starts[log->count] = log->starts[index] + frame_record_bytes(frame);
}

static void edit_record(struct transcript *log, size_t index, const struct edit *edit)
{
    struct frame *frame = frame_at(log, index);
    size_t body_bytes = frame_body_bytes(frame), padded_bytes = round_up(body_bytes, 8);
    log->changed_from = min_u64(log->changed_from, index);
    switch (edit->operation % EDIT_COUNT) {
    case EDIT_RETYPE:
        frame->shape = frame_shape(edit->value % (RECORD_TYPE_LIMIT + 1), body_bytes);
        break;
    case EDIT_REPEAT:
        repeat(log, index);
        break;
    case EDIT_BLANK: /* it names no page, so it says nothing */
        frame->shape = frame_shape(RECORD_PAGE_FETCH, padded_bytes);
        memset(frame + 1, 0, padded_bytes);
        break;
    case EDIT_RESIZE:
        resize(log, index, edit->value >> 63 ? body_bytes : edit->value % RESIZE_MAX_BYTES);
        break;
    default:
        edit_field(log, index, edit);
    }
}

static enum record_type any_type(uint8_t kind)
{
    return kind % RECORD_TYPE_LIMIT;
}

/* What recovery starts from. */
static enum record_type checkpoint_type(uint8_t kind)
{
    static const enum record_type types[] = {RECORD_CHECKPOINT,     RECORD_CHECKPOINT,
                                             RECORD_CHECKPOINT,     RECORD_CHECKPOINT_TYPE,
                                             RECORD_CHECKPOINT_TXN, RECORD_END_WRITE};
    return types[kind % COUNT_OF(types)];
}

static struct transcript transcript;

uint32_t specimen_record_types(unsigned specimen)
{
    struct bench bench;
    uint32_t types = 0;
    bench_open(&bench, specimen);
    read_log(&transcript, &bench);
    for (size_t i = 0; i < transcript.count; i++)
        types |= UINT32_C(1) << type_at(&transcript, i);
    bench_close(&bench);
    return types;
}

static sh_status run(struct script script, enum record_type (*type_of)(uint8_t),
                     sh_status (*exercise)(unsigned))
{
    struct transcript *log = &transcript;
    struct bench bench;
    bench_open(&bench, script.specimen);
    read_log(log, &bench);
    size_t old_bytes = log->starts[log->count];
    for (const struct edit *edit = script.edits; edit < script.edits + script.edit_count; edit++)
        edit_record(log, find_record(log, type_of(edit->kind), edit->piece), edit);
    write_log(log, old_bytes);
    sh_status status = exercise(script.manner);
    bench_close(&bench);
    return status;
}

static sh_status run_log(const uint8_t *bytes, size_t size_bytes)
{
    return run(script_read(bytes, size_bytes), any_type, exercise_heap);
}

static sh_status run_describe(const uint8_t *bytes, size_t size_bytes)
{
    return run(script_read(bytes, size_bytes), any_type, exercise_log_command);
}

static sh_status run_checkpoint(const uint8_t *bytes, size_t size_bytes)
{
    return run(script_read(bytes, size_bytes), checkpoint_type, exercise_heap);
}

const struct target log_target = {"log", run_log, script_seed, true};
const struct target describe_target = {"describe", run_describe, script_seed, true};
const struct target checkpoint_target = {"checkpoint", run_checkpoint, script_seed, true};
