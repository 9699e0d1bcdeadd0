/* The options of a heap. One table in options.c gives each its name, default, parser and help. */
#ifndef BASE_OPTIONS_H
#define BASE_OPTIONS_H

#include "base/nanos.h"
#include "base/status.h"
#include "base/text.h"

enum { OPTION_PATH_BYTES = 4096 };

/* The largest size or time, which stands for a limit that is off. Adding it to a clock or to an
 * offset cannot wrap. */
#define NO_LIMIT ((uint64_t)INT64_MAX)

enum log_backend { LOG_BACKEND_AUTO, LOG_BACKEND_FILE, LOG_BACKEND_PMEMLOG };
enum barrier { BARRIER_MPROTECT, BARRIER_SOFTWARE };
enum gc_mode { GC_AUTO, GC_MANUAL };

struct options {
    bool create;
    bool read_only;
    uint64_t cache_bytes;
    uint64_t checkpoint_bytes;   /* may be NO_LIMIT */
    nanos_t checkpoint_interval; /* 0: never by time */
    enum log_backend log_backend;
    enum barrier barrier;
    enum gc_mode gc;
    uint64_t gc_trigger_bytes; /* 0: follow the live size; may be NO_LIMIT */
    bool gc_stress;            /* flip and step at every chance, unless gc is manual */
    nanos_t lock_timeout;      /* 0: do not wait; may be NO_LIMIT */
    bool background; /* off: no threads; calls do the maintenance, so runs are repeatable */
    char archive[OPTION_PATH_BYTES]; /* empty: none */
};

void options_default(struct options *options);

/* Visits each item of "name=value,name=value", which may be NULL. The value has no escapes, and is
 * NULL for a bare name. */
typedef sh_status (*option_visitor)(void *context, const char *name, const char *value);
sh_status options_visit(const char *text, option_visitor visit, void *context);

/* Applies such a text over what is there. */
sh_status options_apply(struct options *options, const char *text);

/* STABLEHEAP_OPTIONS, or NULL. */
const char *options_environment(void);

/* The defaults, then text, then STABLEHEAP_OPTIONS. */
sh_status options_read(struct options *options, const char *text);

/* Sets one option from a value that has no escapes. A NULL value turns a switch on. */
sh_status options_set(struct options *options, const char *name, const char *value);

struct option_text {
    const char *name;
    const char *form; /* of its values, such as "on|off" or "SIZE" */
    const char *default_value;
    const char *help;
};

/* Lists the options, and gives NULL after the last. */
const struct option_text *option_text_at(size_t index);

/* The option of this name, compared as by text_choice, or NULL. */
const struct option_text *option_named(struct text name);

/* A switch is an option that is on or off. */
bool option_is_switch(const struct option_text *option);
bool is_switch_value(const char *value);

/* Whether a value says that there is to be no limit, or no directory: off, none and the like. */
bool means_none(const char *value);

/* Sizes and times as people type them: "64 mb", "1.5G", "500ms", "1m30s". */
sh_status parse_size(const char *text, uint64_t *size_bytes);
sh_status parse_duration(const char *text, nanos_t *duration);

#endif
