/* The last three columns of log/record_list.h: how each type of record is printed. */
#include "cli/commands/log/describe.h"

#include "base/alloc.h"
#include "cli/commands/log/values.h"
#include "cli/text/json_writer.h"
#include "pager/page_file.h"
#include "txn/lock/lock.h"

#include <inttypes.h>

enum { SHOWN_OBJECTS = 3, SHOWN_ITEMS = 6, LSN_DIGITS = 10, TXN_DIGITS = 8 };

/* account#812 */
static void write_object(const struct formatter *formatter, const char *label,
                         const struct type *type, object_id_t id)
{
    formatter_name(formatter, LABEL("object_type", label), type ? type->description.name : "?");
    formatter_number(formatter, LABEL("object", "#"), id);
}

static void write_raw_change(const struct formatter *formatter, const struct update_body *body,
                             const struct span *span)
{
    formatter_number(formatter, KEY("offset"), body->offset);
    if (span->role == SPAN_CHANGED)
        formatter_hex(formatter, KEY("old"), span->old_bytes, span->size_bytes);
    formatter_hex(formatter, KEY("new"), span->bytes, span->size_bytes);
}

/* The only change to a header is to its cell, when the object is given a body of a newer shape. */
static void write_reshaping(const struct formatter *formatter, uint64_t cell)
{
    formatter_say(formatter, cell_is_ref(cell) ? " reshaped:" : " back to its old shape:");
    formatter_ref(formatter, KEY("body"), cell_is_ref(cell) ? (sh_ref){cell} : SH_NULL);
}

static void describe_update(const struct describer *describer, const struct record *record)
{
    const struct formatter *formatter = &describer->formatter;
    const struct update_body *body = record->body;
    const uint8_t *bytes = RECORD_TAIL(body);
    struct span span = {record->type == RECORD_CLR ? SPAN_RESTORED : SPAN_CHANGED,
                        source_type(describer->source, body->type),
                        body->offset - body->header_bytes,
                        bytes,
                        bytes + body->size_bytes,
                        body->size_bytes};
    write_object(formatter, " ", span.type, body->id);
    if (body->offset == CELL_OFFSET && body->size_bytes == sizeof(uint64_t))
        write_reshaping(formatter, load_u64(bytes));
    else if (!span.type || body->offset < body->header_bytes)
        write_raw_change(formatter, body, &span);
    else if (values_write(formatter, LABEL("changes", ""), &span) == 0)
        formatter_say(formatter, " unchanged");
    if (formatter->json || formatter->full) {
        formatter_ref(formatter, KEY("at"), body->object);
        formatter_lsn(formatter, "previous", body->previous);
    }
}

static void describe_outcome(const struct describer *describer, const struct record *record)
{
    formatter_time(&describer->formatter, record);
}

static void write_lock(const struct formatter *formatter, struct logged_lock lock)
{
    static const char *const modes[] = {[0] = "unknown",
                                        [LOCK_READ] = "read",
                                        [LOCK_WRITE] = "write",
                                        [LOCK_HEAP_SHARED] = "shared heap",
                                        [LOCK_HEAP_EXCLUSIVE] = "exclusive heap"};
    formatter_name(formatter, LABEL("mode", ""),
                   modes[lock.mode < COUNT_OF(modes) ? lock.mode : 0]);
    if (lock.key >= LOCK_KEY_ROOTS)
        formatter_number(formatter, LABEL("root_bucket", " root bucket "),
                         lock.key - LOCK_KEY_ROOTS);
    else if (lock.key != 0)
        formatter_number(formatter, LABEL("object", " #"), lock.key);
}

static void describe_locks(const struct describer *describer, const struct record *record)
{
    const struct formatter *formatter = &describer->formatter;
    const struct prepare_locks_body *body = record->body;
    const struct logged_lock *locks = RECORD_TAIL(body);
    struct list list = list_begin(formatter, LABEL("locks", " "), SHOWN_ITEMS);
    for (size_t i = 0; i < RECORD_ITEMS(record, body, locks); i++)
        if (focus_shows(describer->focus, locks[i].key) && list_item(&list))
            write_lock(formatter, locks[i]);
    list_end(&list);
    formatter_lsn(formatter, "previous", body->previous);
}

static void describe_prepare(const struct describer *describer, const struct record *record)
{
    const struct formatter *formatter = &describer->formatter;
    const struct prepare_body *body = record->body;
    formatter_quoted(formatter, LABEL("name", " "), RECORD_TAIL(body),
                     record->body_bytes - sizeof *body);
    formatter_time(formatter, record);
    formatter_lsn(formatter, "locks_at", body->locks);
}

static void write_fields(const struct formatter *formatter, const sh_type *type)
{
    struct list list = list_begin(formatter, LABEL("fields", " {"), SHOWN_ITEMS);
    for (const sh_field *field = type->fields; field < type->fields + type->field_count; field++) {
        if (!list_item(&list))
            continue;
        formatter_name(formatter, LABEL("kind", ""), kind_name(field->kind));
        formatter_name(formatter, LABEL("name", " "), field->name);
        if (field->size_bytes > kind_bytes(field->kind)) {
            formatter_number(formatter, LABEL("count", "["),
                             field->size_bytes / kind_bytes(field->kind));
            formatter_say(formatter, "]");
        }
        if (formatter->json)
            formatter_number(formatter, KEY("offset"), field->offset_bytes);
    }
    list_end(&list);
    formatter_say(formatter, list.count > 0 ? "}" : "");
}

static void describe_type(const struct describer *describer, const struct record *record)
{
    const struct formatter *formatter = &describer->formatter;
    const struct type_body *body = record->body;
    struct type *type;
    if (type_decode(RECORD_TAIL(body), body->size_bytes, &type) == SH_OK) {
        formatter_name(formatter, LABEL("name", " "), type->description.name);
        write_fields(formatter, &type->description);
        formatter_number(formatter, KEY("size"), type->size_bytes);
        if (type->immutable)
            formatter_bool(formatter, KEY("immutable"), true);
        alloc_free(type);
    } else {
        formatter_hex(formatter, KEY("malformed"), RECORD_TAIL(body), body->size_bytes);
    }
    formatter_number(formatter, KEY("id"), body->id);
}

static void write_new_values(const struct formatter *formatter, const struct span *span)
{
    if (values_write(formatter, LABEL("values", " {"), span) > 0)
        formatter_say(formatter, "}");
}

static void write_promoted(const struct formatter *formatter, const struct promoted *promoted)
{
    const struct object *object = &promoted->object;
    write_object(formatter, "", object->type, object->cell);
    formatter_ref(formatter, LABEL("at", " "), object->ref);
    if (object->count != 1 || formatter->json)
        formatter_number(formatter, KEY("count"), object->count);
    write_new_values(formatter, &(struct span){SPAN_NEW, object->type, 0, promoted->elements, NULL,
                                               promoted->present_bytes});
    if (!promoted->is_whole)
        formatter_bool(formatter, KEY("continues"), true);
}

/* The bytes that continue an object from an earlier record. Only a focus knows which object. */
static void write_piece(const struct describer *describer, const struct promotions *promotions)
{
    const struct formatter *formatter = &describer->formatter;
    const struct focus *focus = describer->focus;
    const struct object *object = &focus->object;
    uint64_t elements = focus->start + header_bytes(object->count);
    formatter_number(formatter, LABEL("continued_bytes", " "), promotions->at);
    formatter_ref(formatter, LABEL("continued_at", " more bytes at "), promotions->start);
    if (object->type && focus_holds(focus, promotions->start) &&
        promotions->start.bits >= elements) {
        write_object(formatter, " of ", object->type, focus->id);
        write_new_values(formatter,
                         &(struct span){SPAN_NEW, object->type, promotions->start.bits - elements,
                                        promotions->bytes, NULL, promotions->at});
    } else {
        formatter_hex(formatter, LABEL("continued", " "), promotions->bytes, promotions->at);
    }
}

static void describe_base_commit(const struct describer *describer, const struct record *record)
{
    const struct formatter *formatter = &describer->formatter;
    const struct focus *focus = describer->focus;
    struct promotions promotions = promotions_in(describer->source, record);
    bool has_piece = promotions.at > 0 && (focus->id == 0 || focus_holds(focus, promotions.start));
    if (has_piece)
        write_piece(describer, &promotions);

    struct list list =
        list_begin(formatter, LABEL("objects", has_piece ? ", " : " "), SHOWN_OBJECTS);
    for (struct promoted promoted; promotions_next(&promotions, &promoted);)
        if (focus_shows(focus, promoted.object.cell) && list_item(&list))
            write_promoted(formatter, &promoted);
    list_end(&list);
    if (promotions.at < promotions.size_bytes)
        formatter_hex(formatter, KEY("undecoded"), promotions.bytes + promotions.at,
                      promotions.size_bytes - promotions.at);
}

static void write_file(const struct formatter *formatter, const char *label, uint64_t file)
{
    char name[FILE_NAME_BYTES];
    page_file_name(file, name);
    formatter_name(formatter, LABEL("file", label), name);
}

static void describe_page_fetch(const struct describer *describer, const struct record *record)
{
    const struct formatter *formatter = &describer->formatter;
    const page_id_t *ids = record->body;
    uint64_t file = UINT64_MAX;
    struct list list = list_begin(formatter, LABEL("pages", " "), SHOWN_ITEMS);
    for (size_t i = 0; i < record->body_bytes / sizeof *ids; i++) {
        if (ids[i] == 0 || !list_item(&list))
            continue;
        bool names_file = formatter->json || ids[i] >> PAGE_NUMBER_BITS != file;
        file = ids[i] >> PAGE_NUMBER_BITS;
        if (names_file)
            write_file(formatter, "", file);
        formatter_number(formatter, LABEL("page", names_file ? " page " : ""),
                         ids[i] - (file << PAGE_NUMBER_BITS));
    }
    list_end(&list);
}

static void describe_page_write(const struct describer *describer, const struct record *record)
{
    const struct formatter *formatter = &describer->formatter;
    const struct page_write_body *body = record->body;
    const struct page_image *images = RECORD_TAIL(body);
    write_file(formatter, " ", body->file);
    struct list list = list_begin(formatter, LABEL("pages", " page "), SHOWN_ITEMS);
    for (size_t i = 0; i < RECORD_ITEMS(record, body, images); i++)
        if (list_item(&list))
            formatter_number(formatter, LABEL("page", ""), images[i].number);
    list_end(&list);
    if (body->as_of != record->lsn)
        formatter_lsn(formatter, "as_of", body->as_of);
}

static void describe_end_write(const struct describer *describer, const struct record *record)
{
    const struct formatter *formatter = &describer->formatter;
    const struct end_write_body *body = record->body;
    const struct written_page *pages = RECORD_TAIL(body);
    write_file(formatter, " ", body->file);
    struct list list = list_begin(formatter, LABEL("pages", " page "), SHOWN_ITEMS);
    for (size_t i = 0; i < RECORD_ITEMS(record, body, pages); i++) {
        if (!list_item(&list))
            continue;
        formatter_number(formatter, LABEL("page", ""), pages[i].number);
        formatter_lsn(formatter, "dirty_from", pages[i].dirty_from);
        if (pages[i].rewritten)
            formatter_bool(formatter, KEY("rewritten"), true);
    }
    list_end(&list);
    formatter_number(formatter, LABEL("file_pages", "; file_pages="), body->file_pages);
}

static void describe_checkpoint(const struct describer *describer, const struct record *record)
{
    const struct formatter *formatter = &describer->formatter;
    const struct checkpoint_body *body = record->body;
    formatter_time(formatter, record);
    formatter_number(formatter, KEY("space"), body->space);
    formatter_number(formatter, KEY("top"), body->top);
    formatter_number(formatter, KEY("next_txn"), body->next_txn);
    formatter_number(formatter, KEY("next_object"), body->next_id);
    if (body->from_top != 0) {
        formatter_lsn(formatter, "collecting_since", body->flip);
        formatter_number(formatter, KEY("from_top"), body->from_top);
        formatter_number(formatter, KEY("sweep_page"), body->scan_page);
    }
    if (formatter->json || formatter->full) {
        formatter_ref(formatter, KEY("roots"), body->anchor);
        formatter_number(formatter, KEY("live_bytes"), body->live_bytes);
    }
}

static void describe_checkpoint_txn(const struct describer *describer, const struct record *record)
{
    const struct checkpoint_txn_body *body = record->body;
    formatter_lsn(&describer->formatter, "first", body->first);
    formatter_lsn(&describer->formatter, "undo_next", body->undo_next);
    formatter_lsn(&describer->formatter, "last_utr", body->last_utr);
    formatter_lsn(&describer->formatter, "prepared_at", body->prepare);
}

static void describe_flip(const struct describer *describer, const struct record *record)
{
    const struct flip_body *body = record->body;
    formatter_time(&describer->formatter, record);
    formatter_number(&describer->formatter, KEY("space"), body->space);
    formatter_number(&describer->formatter, KEY("from_top"), body->from_top);
    if (!body->drops_stubs)
        formatter_bool(&describer->formatter, KEY("keeps_stubs"), true);
}

static void write_move(const struct formatter *formatter, uint64_t from_offset, sh_ref to)
{
    uint64_t space = (to.bits - space_tag(0)) >> OFFSET_BITS;
    formatter_ref(formatter, LABEL("from", " "), (sh_ref){space_tag(space - 1) + from_offset});
    formatter_ref(formatter, LABEL("to", " -> "), to);
}

static void write_copy(const struct formatter *formatter, const struct copied_object *copy,
                       sh_ref to)
{
    if (cell_is_ref(copy->cell))
        formatter_ref(formatter, LABEL("stub_of", "stub of "), (sh_ref){copy->cell});
    else
        formatter_number(formatter, LABEL("object", "#"), copy->cell);
    write_move(formatter, copy->from, to);
    if (formatter->json || formatter->full)
        formatter_number(formatter, KEY("size"), copy->size_bytes);
}

static void describe_copy(const struct describer *describer, const struct record *record)
{
    const struct copy_body *body = record->body;
    const struct copied_object *copies = RECORD_TAIL(body);
    sh_ref to = body->to;
    struct list list = list_begin(&describer->formatter, LABEL("objects", " "), SHOWN_OBJECTS);
    for (size_t i = 0; i < RECORD_ITEMS(record, body, copies); i++) {
        if (focus_shows(describer->focus, copies[i].cell) && list_item(&list))
            write_copy(&describer->formatter, &copies[i], to);
        to.bits += copies[i].size_bytes;
    }
    list_end(&list);
}

static void describe_copy_page(const struct describer *describer, const struct record *record)
{
    const struct copy_page_body *body = record->body;
    write_move(&describer->formatter, body->from, body->to);
}

static void describe_scan(const struct describer *describer, const struct record *record)
{
    const struct formatter *formatter = &describer->formatter;
    const struct scan_body *body = record->body;
    sh_ref start = {body->object.bits - ref_offset(body->object) + body->start};
    formatter_number(formatter, LABEL("size", " "), body->end - body->start);
    formatter_ref(formatter, LABEL("at", " bytes at "), start);
    formatter_number(formatter, KEY("sweep_page"), body->scan_page);
}

static void describe_utr(const struct describer *describer, const struct record *record)
{
    const struct formatter *formatter = &describer->formatter;
    const struct utr_body *body = record->body;
    const struct translation *translations = RECORD_TAIL(body);
    formatter_number(formatter, KEY("space"), body->space);
    formatter_lsn(formatter, "previous", body->previous);
    formatter_say(formatter, record->txn == 0 ? " all that is reachable has been copied" : "");
    struct list list = list_begin(formatter, LABEL("translations", " "), SHOWN_OBJECTS);
    for (size_t i = 0; i < RECORD_ITEMS(record, body, translations); i++) {
        if (!list_item(&list))
            continue;
        formatter_ref(formatter, LABEL("from", ""), translations[i].logged);
        formatter_ref(formatter, LABEL("to", " -> "), translations[i].current);
    }
    list_end(&list);
}

static const struct description {
    void (*describe)(const struct describer *describer, const struct record *record);
    enum family family;
    const char *part;
} DESCRIPTIONS[RECORD_TYPE_LIMIT] = {
#define RECORD(constant, number, name, size, time, analysis, redo, extent, objects, part, family,  \
               describe)                                                                           \
    [constant] = {describe, family, part},
#include "log/record_list.h"
};

const char *record_part(enum record_type type)
{
    return DESCRIPTIONS[type].part;
}

enum family record_family(enum record_type type)
{
    return DESCRIPTIONS[type].family;
}

static void begin_json(const struct record *record)
{
    json_write_begin();
    json_write_u64("lsn", record->lsn);
    json_write_string("type", record_name(record->type));
    if (record_part(record->type))
        json_write_string("part", record_part(record->type));
    if (record->txn != 0)
        json_write_u64("txn", record->txn);
    json_write_u64("bytes", record->end - record->lsn);
}

static void begin_text(const struct describer *describer, const struct record *record)
{
    static const enum colour colours[FAMILY_COUNT] = {[FAMILY_TXN] = BLUE,
                                                      [FAMILY_TRACKER] = GREEN,
                                                      [FAMILY_COLLECTOR] = MAGENTA,
                                                      [FAMILY_PAGER] = YELLOW};
    FILE *to = describer->formatter.to;
    bool in_colour = describer->in_colour;
    fprintf(to, "%*" PRIu64 "  %s%-11s%s ", LSN_DIGITS, record->lsn,
            in_colour ? colour(colours[record_family(record->type)]) : "",
            record_name(record->type), in_colour ? colour(PLAIN) : "");
    if (record->txn != 0)
        fprintf(to, "txn %-*" PRIu64, TXN_DIGITS, record->txn);
    else
        fprintf(to, "%-*s", TXN_DIGITS + 4, "-");
    if (record_part(record->type))
        fprintf(to, " %s:", record_part(record->type));
}

void describe_record(const struct describer *describer, const struct record *record)
{
    if (describer->formatter.json)
        begin_json(record);
    else
        begin_text(describer, record);
    DESCRIPTIONS[record->type].describe(describer, record);
    if (describer->formatter.json)
        json_write_end();
    else
        putc_unlocked('\n', describer->formatter.to);
}
