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
static void write_object(const struct formatter *out, const char *label, const struct type *type,
                         object_id_t id)
{
    format_name(out, LABEL("object_type", label), type ? type->description.name : "?");
    format_number(out, LABEL("object", "#"), id);
}

static void write_raw_change(const struct formatter *out, const struct update_body *body,
                             const struct span *span)
{
    format_number(out, KEY("offset"), body->offset);
    if (span->role == SPAN_CHANGED)
        format_hex(out, KEY("old"), span->old_bytes, span->size_bytes);
    format_hex(out, KEY("new"), span->bytes, span->size_bytes);
}

/* The only change to a header is to its cell, when the object is given a body of a newer shape. */
static void write_reshaping(const struct formatter *out, uint64_t cell)
{
    format_words(out, cell_is_ref(cell) ? " reshaped:" : " back to its old shape:");
    format_ref(out, KEY("body"), cell_is_ref(cell) ? (sh_ref){cell} : SH_NULL);
}

static void describe_update(const struct describer *describer, const struct record *record)
{
    const struct formatter *out = &describer->out;
    const struct update_body *body = record->body;
    const uint8_t *bytes = RECORD_TAIL(body);
    struct span span = {record->type == RECORD_CLR ? SPAN_RESTORED : SPAN_CHANGED,
                        source_type(describer->source, body->type),
                        body->offset - body->header_bytes,
                        bytes,
                        bytes + body->size_bytes,
                        body->size_bytes};
    write_object(out, " ", span.type, body->id);
    if (body->offset == CELL_OFFSET && body->size_bytes == sizeof(uint64_t))
        write_reshaping(out, load_u64(bytes));
    else if (!span.type || body->offset < body->header_bytes)
        write_raw_change(out, body, &span);
    else if (values_write(out, LABEL("changes", ""), &span) == 0)
        format_words(out, " unchanged");
    if (out->json || out->full) {
        format_ref(out, KEY("at"), body->object);
        format_lsn(out, "previous", body->previous);
    }
}

static void describe_outcome(const struct describer *describer, const struct record *record)
{
    format_time(&describer->out, record);
}

static void write_lock(const struct formatter *out, struct logged_lock lock)
{
    static const char *const modes[] = {[0] = "unknown",
                                        [LOCK_READ] = "read",
                                        [LOCK_WRITE] = "write",
                                        [LOCK_HEAP_SHARED] = "shared heap",
                                        [LOCK_HEAP_EXCLUSIVE] = "exclusive heap"};
    format_name(out, LABEL("mode", ""), modes[lock.mode < COUNT_OF(modes) ? lock.mode : 0]);
    if (lock.key >= LOCK_KEY_ROOTS)
        format_number(out, LABEL("root_bucket", " root bucket "), lock.key - LOCK_KEY_ROOTS);
    else if (lock.key != 0)
        format_number(out, LABEL("object", " #"), lock.key);
}

static void describe_locks(const struct describer *describer, const struct record *record)
{
    const struct formatter *out = &describer->out;
    const struct prepare_locks_body *body = record->body;
    const struct logged_lock *locks = RECORD_TAIL(body);
    struct list list = list_begin(out, LABEL("locks", " "), SHOWN_ITEMS);
    for (size_t i = 0; i < RECORD_ITEMS(record, body, locks); i++)
        if (focus_shows(describer->focus, locks[i].key) && list_item(&list))
            write_lock(out, locks[i]);
    list_end(&list);
    format_lsn(out, "previous", body->previous);
}

static void describe_prepare(const struct describer *describer, const struct record *record)
{
    const struct formatter *out = &describer->out;
    const struct prepare_body *body = record->body;
    format_quoted(out, LABEL("name", " "), RECORD_TAIL(body), record->body_bytes - sizeof *body);
    format_time(out, record);
    format_lsn(out, "locks_at", body->locks);
}

static void write_fields(const struct formatter *out, const sh_type *type)
{
    struct list list = list_begin(out, LABEL("fields", " {"), SHOWN_ITEMS);
    for (const sh_field *field = type->fields; field < type->fields + type->field_count; field++) {
        if (!list_item(&list))
            continue;
        format_name(out, LABEL("kind", ""), kind_name(field->kind));
        format_name(out, LABEL("name", " "), field->name);
        if (field->size_bytes > kind_bytes(field->kind)) {
            format_number(out, LABEL("count", "["), field->size_bytes / kind_bytes(field->kind));
            format_words(out, "]");
        }
        if (out->json)
            format_number(out, KEY("offset"), field->offset_bytes);
    }
    list_end(&list);
    format_words(out, list.count > 0 ? "}" : "");
}

static void describe_type(const struct describer *describer, const struct record *record)
{
    const struct formatter *out = &describer->out;
    const struct type_body *body = record->body;
    struct type *type;
    if (type_decode(RECORD_TAIL(body), body->size_bytes, &type) == SH_OK) {
        format_name(out, LABEL("name", " "), type->description.name);
        write_fields(out, &type->description);
        format_number(out, KEY("size"), type->size_bytes);
        if (type->immutable)
            format_bool(out, KEY("immutable"), true);
        alloc_free(type);
    } else {
        format_hex(out, KEY("malformed"), RECORD_TAIL(body), body->size_bytes);
    }
    format_number(out, KEY("id"), body->id);
}

static void write_new_values(const struct formatter *out, const struct span *span)
{
    if (values_write(out, LABEL("values", " {"), span) > 0)
        format_words(out, "}");
}

static void write_promoted(const struct formatter *out, const struct promoted *promoted)
{
    const struct object *object = &promoted->object;
    write_object(out, "", object->type, object->cell);
    format_ref(out, LABEL("at", " "), object->ref);
    if (object->count != 1 || out->json)
        format_number(out, KEY("count"), object->count);
    write_new_values(out, &(struct span){SPAN_NEW, object->type, 0, promoted->elements, NULL,
                                         promoted->present_bytes});
    if (!promoted->is_whole)
        format_bool(out, KEY("continues"), true);
}

/* The bytes that continue an object from an earlier record. Only a focus knows which object. */
static void write_piece(const struct describer *describer, const struct promotions *promotions)
{
    const struct formatter *out = &describer->out;
    const struct focus *focus = describer->focus;
    const struct object *object = &focus->object;
    uint64_t elements = focus->start + header_bytes(object->count);
    format_number(out, LABEL("continued_bytes", " "), promotions->at);
    format_ref(out, LABEL("continued_at", " more bytes at "), promotions->start);
    if (object->type && focus_holds(focus, promotions->start) &&
        promotions->start.bits >= elements) {
        write_object(out, " of ", object->type, focus->id);
        write_new_values(out,
                         &(struct span){SPAN_NEW, object->type, promotions->start.bits - elements,
                                        promotions->bytes, NULL, promotions->at});
    } else {
        format_hex(out, LABEL("continued", " "), promotions->bytes, promotions->at);
    }
}

static void describe_base_commit(const struct describer *describer, const struct record *record)
{
    const struct formatter *out = &describer->out;
    const struct focus *focus = describer->focus;
    struct promotions promotions = promotions_in(describer->source, record);
    bool has_piece = promotions.at > 0 && (focus->id == 0 || focus_holds(focus, promotions.start));
    if (has_piece)
        write_piece(describer, &promotions);

    struct list list = list_begin(out, LABEL("objects", has_piece ? ", " : " "), SHOWN_OBJECTS);
    for (struct promoted promoted; promotions_next(&promotions, &promoted);)
        if (focus_shows(focus, promoted.object.cell) && list_item(&list))
            write_promoted(out, &promoted);
    list_end(&list);
    if (promotions.at < promotions.size_bytes)
        format_hex(out, KEY("undecoded"), promotions.bytes + promotions.at,
                   promotions.size_bytes - promotions.at);
}

static void write_file(const struct formatter *out, const char *label, uint64_t file)
{
    char name[FILE_NAME_BYTES];
    page_file_name(file, name);
    format_name(out, LABEL("file", label), name);
}

static void describe_page_fetch(const struct describer *describer, const struct record *record)
{
    const struct formatter *out = &describer->out;
    const page_id_t *ids = record->body;
    uint64_t file = UINT64_MAX;
    struct list list = list_begin(out, LABEL("pages", " "), SHOWN_ITEMS);
    for (size_t i = 0; i < record->body_bytes / sizeof *ids; i++) {
        if (ids[i] == 0 || !list_item(&list))
            continue;
        bool names_file = out->json || ids[i] >> PAGE_NUMBER_BITS != file;
        file = ids[i] >> PAGE_NUMBER_BITS;
        if (names_file)
            write_file(out, "", file);
        format_number(out, LABEL("page", names_file ? " page " : ""),
                      ids[i] - (file << PAGE_NUMBER_BITS));
    }
    list_end(&list);
}

static void describe_page_write(const struct describer *describer, const struct record *record)
{
    const struct formatter *out = &describer->out;
    const struct page_write_body *body = record->body;
    const struct page_image *images = RECORD_TAIL(body);
    write_file(out, " ", body->file);
    struct list list = list_begin(out, LABEL("pages", " page "), SHOWN_ITEMS);
    for (size_t i = 0; i < RECORD_ITEMS(record, body, images); i++)
        if (list_item(&list))
            format_number(out, LABEL("page", ""), images[i].number);
    list_end(&list);
    if (body->as_of != record->lsn)
        format_lsn(out, "as_of", body->as_of);
}

static void describe_end_write(const struct describer *describer, const struct record *record)
{
    const struct formatter *out = &describer->out;
    const struct end_write_body *body = record->body;
    const struct written_page *pages = RECORD_TAIL(body);
    write_file(out, " ", body->file);
    struct list list = list_begin(out, LABEL("pages", " page "), SHOWN_ITEMS);
    for (size_t i = 0; i < RECORD_ITEMS(record, body, pages); i++) {
        if (!list_item(&list))
            continue;
        format_number(out, LABEL("page", ""), pages[i].number);
        format_lsn(out, "dirty_from", pages[i].dirty_from);
        if (pages[i].rewritten)
            format_bool(out, KEY("rewritten"), true);
    }
    list_end(&list);
    format_number(out, LABEL("file_pages", "; file_pages="), body->file_pages);
}

static void describe_checkpoint(const struct describer *describer, const struct record *record)
{
    const struct formatter *out = &describer->out;
    const struct checkpoint_body *body = record->body;
    format_time(out, record);
    format_number(out, KEY("space"), body->space);
    format_number(out, KEY("top"), body->top);
    format_number(out, KEY("next_txn"), body->next_txn);
    format_number(out, KEY("next_object"), body->next_id);
    if (body->from_top != 0) {
        format_lsn(out, "collecting_since", body->flip);
        format_number(out, KEY("from_top"), body->from_top);
        format_number(out, KEY("sweep_page"), body->scan_page);
    }
    if (out->json || out->full) {
        format_ref(out, KEY("roots"), body->anchor);
        format_number(out, KEY("live_bytes"), body->live_bytes);
    }
}

static void describe_checkpoint_txn(const struct describer *describer, const struct record *record)
{
    const struct checkpoint_txn_body *body = record->body;
    format_lsn(&describer->out, "first", body->first);
    format_lsn(&describer->out, "undo_next", body->undo_next);
    format_lsn(&describer->out, "last_utr", body->last_utr);
    format_lsn(&describer->out, "prepared_at", body->prepare);
}

static void describe_flip(const struct describer *describer, const struct record *record)
{
    const struct flip_body *body = record->body;
    format_time(&describer->out, record);
    format_number(&describer->out, KEY("space"), body->space);
    format_number(&describer->out, KEY("from_top"), body->from_top);
    if (!body->drops_stubs)
        format_bool(&describer->out, KEY("keeps_stubs"), true);
}

static void write_move(const struct formatter *out, uint64_t from_offset, sh_ref to)
{
    uint64_t space = (to.bits - space_tag(0)) >> OFFSET_BITS;
    format_ref(out, LABEL("from", " "), (sh_ref){space_tag(space - 1) + from_offset});
    format_ref(out, LABEL("to", " -> "), to);
}

static void write_copy(const struct formatter *out, const struct copied_object *copy, sh_ref to)
{
    if (cell_is_ref(copy->cell))
        format_ref(out, LABEL("stub_of", "stub of "), (sh_ref){copy->cell});
    else
        format_number(out, LABEL("object", "#"), copy->cell);
    write_move(out, copy->from, to);
    if (out->json || out->full)
        format_number(out, KEY("size"), copy->size_bytes);
}

static void describe_copy(const struct describer *describer, const struct record *record)
{
    const struct copy_body *body = record->body;
    const struct copied_object *copies = RECORD_TAIL(body);
    sh_ref to = body->to;
    struct list list = list_begin(&describer->out, LABEL("objects", " "), SHOWN_OBJECTS);
    for (size_t i = 0; i < RECORD_ITEMS(record, body, copies); i++) {
        if (focus_shows(describer->focus, copies[i].cell) && list_item(&list))
            write_copy(&describer->out, &copies[i], to);
        to.bits += copies[i].size_bytes;
    }
    list_end(&list);
}

static void describe_copy_page(const struct describer *describer, const struct record *record)
{
    const struct copy_page_body *body = record->body;
    write_move(&describer->out, body->from, body->to);
}

static void describe_scan(const struct describer *describer, const struct record *record)
{
    const struct formatter *out = &describer->out;
    const struct scan_body *body = record->body;
    sh_ref start = {body->object.bits - ref_offset(body->object) + body->start};
    format_number(out, LABEL("size", " "), body->end - body->start);
    format_ref(out, LABEL("at", " bytes at "), start);
    format_number(out, KEY("sweep_page"), body->scan_page);
}

static void describe_utr(const struct describer *describer, const struct record *record)
{
    const struct formatter *out = &describer->out;
    const struct utr_body *body = record->body;
    const struct translation *translations = RECORD_TAIL(body);
    format_number(out, KEY("space"), body->space);
    format_lsn(out, "previous", body->previous);
    format_words(out, record->txn == 0 ? " all that is reachable has been copied" : "");
    struct list list = list_begin(out, LABEL("translations", " "), SHOWN_OBJECTS);
    for (size_t i = 0; i < RECORD_ITEMS(record, body, translations); i++) {
        if (!list_item(&list))
            continue;
        format_ref(out, LABEL("from", ""), translations[i].logged);
        format_ref(out, LABEL("to", " -> "), translations[i].current);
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
    FILE *to = describer->out.to;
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
    if (describer->out.json)
        begin_json(record);
    else
        begin_text(describer, record);
    DESCRIPTIONS[record->type].describe(describer, record);
    if (describer->out.json)
        json_write_end();
    else
        putc_unlocked('\n', describer->out.to);
}
