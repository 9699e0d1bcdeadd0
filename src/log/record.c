/* The columns of log/record_list.h that the log itself needs: name, size and time. */
#include "log/record.h"

#include "base/bits.h"

#include <assert.h>
#include <inttypes.h>

static bool has_restored(const void *body, size_t tail_bytes)
{
    const struct update_body *update = body;
    return update->size_bytes <= PIECE_BYTES && tail_bytes == update->size_bytes;
}

static bool has_new_and_old(const void *body, size_t tail_bytes)
{
    return tail_bytes % 2 == 0 && has_restored(body, tail_bytes / 2);
}

static bool has_encoding(const void *body, size_t tail_bytes)
{
    return tail_bytes == ((const struct type_body *)body)->size_bytes;
}

/* A body is a struct and then a tail, which is a whole number of items. */
struct size {
    size_t struct_bytes, item_bytes; /* item_bytes is 0 if there is no tail */
    bool (*is_as_stated)(const void *body, size_t tail_bytes); /* if the struct gives its length */
};

/* The values of the size column. */
#define FIXED(body) sizeof(struct body), 0, NULL
#define LIST(body, item) sizeof(struct body), sizeof(item), NULL
#define BARE_LIST(item) 0, sizeof(item), NULL
#define STATED(body, is_as_stated) sizeof(struct body), 1, is_as_stated

/* The values of the time column. */
#define TIMED(body) offsetof(struct body, wall_nanos)
#define NO_TIME SIZE_MAX

static const struct descriptor {
    const char *name;
    struct size size;
    size_t time_offset;
} DESCRIPTORS[RECORD_TYPE_LIMIT] = {
#define RECORD(constant, number, name, size, time, ...) [constant] = {name, {size}, time},
#include "log/record_list.h"
};

/* The numbers have no gaps, so a checked record has an entry in every table made from the list. */
enum {
#define RECORD(constant, ...) BEFORE_##constant,
#include "log/record_list.h"
};
#define RECORD(constant, ...)                                                                      \
    _Static_assert(constant == BEFORE_##constant + 1, "take the next number");
#include "log/record_list.h"

static bool is_known(enum record_type type)
{
    return type != 0 && (unsigned)type < RECORD_TYPE_LIMIT;
}

const char *record_name(enum record_type type)
{
    return is_known(type) ? DESCRIPTORS[type].name : "unknown";
}

static bool size_is_possible(const struct record *record)
{
    const struct size *size = &DESCRIPTORS[record->type].size;
    if (record->body_bytes < size->struct_bytes || record->body_bytes > RECORD_BODY_MAX_BYTES)
        return false;

    size_t tail_bytes = record->body_bytes - size->struct_bytes;
    if (size->is_as_stated)
        return size->is_as_stated(record->body, tail_bytes);
    return size->item_bytes == 0 ? tail_bytes == 0 : tail_bytes % size->item_bytes == 0;
}

sh_status record_check(const struct record *record)
{
    if (!is_known(record->type))
        return FAIL(SH_CORRUPT, "the log record at LSN %" PRIu64 " has the unknown type %u",
                    record->lsn, (unsigned)record->type);
    if (!size_is_possible(record))
        return FAIL(SH_CORRUPT, "the %s record at LSN %" PRIu64 " cannot have a body of %zu bytes",
                    record_name(record->type), record->lsn, record->body_bytes);
    return SH_OK;
}

uint64_t record_wall_nanos(const struct record *record)
{
    assert(is_known(record->type));
    size_t offset = DESCRIPTORS[record->type].time_offset;
    return offset == NO_TIME ? 0 : load_u64((const uint8_t *)record->body + offset);
}

uint64_t record_copied_bytes(const struct record *record)
{
    assert(record->type == RECORD_COPY);
    const struct copy_body *body = record->body;
    const struct copied_object *copies = RECORD_TAIL(body);
    uint64_t size_bytes = 0;
    for (size_t i = 0; i < RECORD_ITEMS(record, body, copies); i++)
        size_bytes += copies[i].size_bytes;
    return size_bytes;
}
