/* Tests a record's keys against one object, and keeps up with the object's moves. */
#include "inspect/log/focus.h"

#include "inspect/log/keys.h"
#include "pager/pager.h"

static void move_focus(struct focus *focus, const struct record_key *key)
{
    bool has_pieces = key->promoted ? !key->promoted->is_whole
                                    : focus->start < focus->end || key->size_bytes > PAGE_BYTES;
    if (key->promoted)
        focus->object = key->promoted->object;
    focus->start = key->place.bits;
    focus->end = key->place.bits + (has_pieces ? key->size_bytes : 0);
}

static bool follow_key(void *context, const struct record_key *key)
{
    struct focus *focus = context;
    if (key->kind == KEY_PIECE)
        return focus_holds(focus, (sh_ref){key->value});
    if (key->kind == KEY_TYPES || key->value != focus->id)
        return false;
    if (key->kind == KEY_PLACED)
        move_focus(focus, key);
    return true;
}

bool focus_follow(struct focus *focus, struct source *source, const struct record *record)
{
    return keys_visit(&(struct key_visitor){source, follow_key, focus}, record);
}
