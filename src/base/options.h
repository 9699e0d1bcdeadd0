/* The options of a heap. One table in options.c gives each its name, default, parser and help. */
#ifndef BASE_OPTIONS_H
#define BASE_OPTIONS_H

#include "base/thread.h"

enum { OPTION_PATH_BYTES = 4096 };

enum log_backend { LOG_BACKEND_AUTO, LOG_BACKEND_FILE, LOG_BACKEND_PMEMLOG };
enum barrier { BARRIER_MPROTECT, BARRIER_SOFTWARE };
enum gc_mode { GC_AUTO, GC_MANUAL };

struct options {
    bool create;
    bool read_only;
    uint64_t cache_bytes;
    uint64_t checkpoint_bytes;
    nanos_t checkpoint_interval; /* 0: never by time */
    enum log_backend log_backend;
    enum barrier barrier;
    enum gc_mode gc;
    uint64_t gc_trigger_bytes; /* 0: follow the live size */
    bool gc_stress;            /* flip and step at every chance, unless gc is manual */
    nanos_t lock_timeout;
    bool background; /* off: no threads; commits do the chores, so a run can be repeated exactly */
    char archive[OPTION_PATH_BYTES]; /* empty: none */
};

void options_default(struct options *options);

/* Applies "name=value,name=value" over what is there. text may be NULL. */
sh_status options_apply(struct options *options, const char *text);

/* The defaults, then text, then STABLEHEAP_OPTIONS. */
sh_status options_read(struct options *options, const char *text);

/* Sets one option from a value that has no escapes. A NULL value is SH_INVALID. */
sh_status options_set(struct options *options, const char *name, const char *value);

struct option_text {
    const char *name;
    const char *form; /* of its values, such as "on|off" or "SIZE" */
    const char *default_value;
    const char *help;
};

/* Lists the options, and gives NULL after the last. */
const struct option_text *option_text_at(size_t index);

/* Sizes and times as people type them: "64 mb", "1.5G", "500ms", "5min". */
sh_status parse_size(const char *text, uint64_t *size_bytes);
sh_status parse_duration(const char *text, nanos_t *duration);

#endif
