/* Follows one object through the log.
 *
 * Most records name an object by its id. But an object may be promoted in several records, and the
 * inner pages of a large one are copied one by one. The records of these later pieces give only an
 * address, so the focus remembers where the object is.
 */
#ifndef INSPECT_LOG_FOCUS_H
#define INSPECT_LOG_FOCUS_H

#include "inspect/log/source.h"

/* All zero follows nothing. */
struct focus {
    object_id_t id;
    uint64_t start, end;  /* as references' bits; empty unless pieces may follow */
    struct object object; /* its type is NULL until a record has shown its header */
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
