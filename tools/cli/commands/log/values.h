/* Bytes of an object's elements, shown by the names and kinds of their fields. */
#ifndef CLI_COMMANDS_LOG_VALUES_H
#define CLI_COMMANDS_LOG_VALUES_H

#include "cli/commands/log/formatter.h"

enum span_role {
    SPAN_CHANGED,  /* shows the values that differ from old_bytes, with what they were */
    SPAN_RESTORED, /* shows all */
    SPAN_NEW       /* shows those that are not zero */
};

struct span {
    enum span_role role;
    const struct type *type;
    uint64_t offset; /* from the first element */
    const uint8_t *bytes, *old_bytes;
    size_t size_bytes;
};

/* Writes them as a list, and gives their number. */
size_t values_write(const struct formatter *out, struct tag tag, const struct span *span);

#endif
