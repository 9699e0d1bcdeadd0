/* One line for a record. */
#ifndef CLI_COMMANDS_LOG_DESCRIBE_H
#define CLI_COMMANDS_LOG_DESCRIBE_H

#include "cli/commands/log/formatter.h"
#include "cli/text/output.h"
#include "inspect/log/focus.h"

/* Whose work a record is. */
enum family { FAMILY_TXN, FAMILY_TRACKER, FAMILY_COLLECTOR, FAMILY_PAGER, FAMILY_COUNT };

struct describer {
    struct formatter out;
    struct source *source;
    const struct focus *focus;
    bool in_colour;
};

/* What tells a record type from the others of its name, or NULL if it has the name to itself. */
const char *record_part(enum record_type type);
enum family record_family(enum record_type type);

void describe_record(const struct describer *describer, const struct record *record);

#endif
