/* What stat shares with the prepared command. */
#ifndef CLI_COMMANDS_PREPARED_H
#define CLI_COMMANDS_PREPARED_H

#include "inspect/inspection.h"

/* One transaction in doubt, as a line of text or as the members of a JSON object. */
void prepared_print(const struct prepared *prepared, bool json);

#endif
