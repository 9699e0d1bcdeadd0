/* Stored values as JSON from which they come back bit for bit. Each is written to the open line. */
#ifndef CLI_DUMP_FORMAT_WRITE_VALUE_H
#define CLI_DUMP_FORMAT_WRITE_VALUE_H

#include "cli/text/output.h"

/* A string if the bytes are UTF-8 without a NUL, and otherwise {"hex":"..."}. */
void dump_bytes(const char *key, const void *bytes, size_t length);

/* Of any kind but char and ref. */
void dump_number(const char *key, sh_kind kind, const void *from);

/* The same as text. needs_quotes says that a JSON number would not keep it. */
struct short_text number_text(sh_kind kind, const void *from, bool *needs_quotes);

#endif
