/* Which records concern an object. keys.c must give the index a key for each way of being one. */
#include "inspect/log/focus.h"

#include "pager/pager.h"

static void move_to(struct focus *focus, sh_ref place, uint64_t size_bytes, bool has_pieces)
{
    focus->start = place.bits;
    focus->end = place.bits + (has_pieces ? size_bytes : 0);
}

static bool follow_births(struct focus *focus, struct source *source, const struct record *record)
{
    const struct base_commit_body *body = record->body;
    struct births births = births_in(source, record);
    for (struct born born; births_next(&births, &born);) {
        if (born.object.cell == focus->id) {
            focus->object = born.object;
            move_to(focus, born.object.ref, object_bytes(&born.object), !born.is_whole);
            return true;
        }
    }
    return body->skip_bytes > 0 && focus_holds(focus, body->start);
}

static bool follow_copies(struct focus *focus, const struct record *record)
{
    const struct copy_body *body = record->body;
    const struct copied_object *copies = RECORD_TAIL(body);
    sh_ref to = body->to;
    for (size_t i = 0; i < RECORD_ITEMS(record, body, copies); i++) {
        if (copies[i].cell == focus->id) {
            move_to(focus, to, copies[i].size_bytes,
                    focus->start < focus->end || copies[i].size_bytes > PAGE_BYTES);
            return true;
        }
        to.bits += copies[i].size_bytes;
    }
    return false;
}

static bool is_locked(const struct focus *focus, const struct record *record)
{
    const struct prepare_locks_body *body = record->body;
    const struct logged_lock *locks = RECORD_TAIL(body);
    for (size_t i = 0; i < RECORD_ITEMS(record, body, locks); i++)
        if (locks[i].key == focus->id)
            return true;
    return false;
}

bool focus_follow(struct focus *focus, struct source *source, const struct record *record)
{
    switch (record->type) {
    case RECORD_UPDATE:
    case RECORD_CLR:
    case RECORD_BASE_UPDATE:
        return ((const struct update_body *)record->body)->id == focus->id;
    case RECORD_BASE_COMMIT:
        return follow_births(focus, source, record);
    case RECORD_COPY:
        return follow_copies(focus, record);
    case RECORD_COPY_PAGE:
        return focus_holds(focus, ((const struct copy_page_body *)record->body)->to);
    case RECORD_PREPARE_LOCKS:
        return is_locked(focus, record);
    default:
        return false;
    }
}
