/* Follows one object through the log.
 *
 * Most records name an object by its id. The later pieces of a large or shared one, and the copies
 * of a large one's inner pages, name only a place, so the focus remembers where the object is.
 */
#ifndef INSPECT_LOG_FOCUS_H
#define INSPECT_LOG_FOCUS_H

#include "inspect/log/source.h"

/* All zero follows nothing. */
struct focus {
    object_id_t id;
    uint64_t start, end;  /* as references' bits; empty unless pieces may follow */
    struct object object; /* its type is NULL unless its header has come by */
};

/* Whether the record concerns the object. Give it the records in order. */
bool focus_follow(struct focus *focus, struct source *source, const struct record *record);

static inline bool focus_holds(const struct focus *focus, sh_ref place)
{
    return place.bits >= focus->start && place.bits < focus->end;
}

/* Whether a list of objects should show this one. */
static inline bool focus_shows(const struct focus *focus, uint64_t id)
{
    return focus->id == 0 || focus->id == id;
}

#endif
