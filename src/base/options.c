/* The table of options, and the syntax of an option string. */
#include "base/options.h"

#include "base/bits.h"
#include "base/text.h"

#include <stdlib.h>

#define ENVIRONMENT_NAME "STABLEHEAP_OPTIONS"
#define LEAST_CACHE_BYTES MIB

enum { ITEM_BYTES = SH_OPTIONS_BYTES };

struct option_row {
    struct option_text text;
    sh_status (*parse)(const struct option_row *row, const char *value, void *field);
    size_t offset_bytes;
};

static int choice_of(const char *value, const char *choices)
{
    return text_choice(text_trimmed(value, strlen(value)), choices);
}

static sh_status parse_switch(const struct option_row *row, const char *value, void *field)
{
    (void)row;
    int place = choice_of(value, "off|on|false|true|no|yes|0|1");
    if (place < 0)
        return FAIL(SH_INVALID, "\"%.80s\" is neither on nor off", value);
    *(bool *)field = place % 2 == 1;
    return SH_OK;
}

_Static_assert(sizeof(enum log_backend) == sizeof(int) && sizeof(enum barrier) == sizeof(int) &&
                   sizeof(enum gc_mode) == sizeof(int),
               "a choice is stored as an int");

/* The form lists the words in the order of the field's enum. */
static sh_status parse_choice(const struct option_row *row, const char *value, void *field)
{
    int place = choice_of(value, row->text.form);
    if (place < 0)
        return FAIL(SH_INVALID, "\"%.80s\" is not one of %s", value, row->text.form);
    memcpy(field, &place, sizeof place);
    return SH_OK;
}

static sh_status parse_bytes(const struct option_row *row, const char *value, void *field)
{
    uint64_t size_bytes;
    TRY(parse_size(value, &size_bytes));
    if (size_bytes == 0)
        return FAIL(SH_INVALID, "\"%.80s\" is too small; the default is %s", value,
                    row->text.default_value);
    *(uint64_t *)field = size_bytes;
    return SH_OK;
}

static sh_status parse_cache_bytes(const struct option_row *row, const char *value, void *field)
{
    uint64_t *size_bytes = field;
    TRY(parse_bytes(row, value, size_bytes));
    *size_bytes = max_u64(*size_bytes, LEAST_CACHE_BYTES);
    return SH_OK;
}

static sh_status parse_bytes_or_auto(const struct option_row *row, const char *value, void *field)
{
    if (choice_of(value, "auto") < 0)
        return parse_bytes(row, value, field);
    *(uint64_t *)field = 0;
    return SH_OK;
}

static sh_status parse_time(const struct option_row *row, const char *value, void *field)
{
    (void)row;
    nanos_t duration;
    TRY(parse_duration(value, &duration));
    *(nanos_t *)field = duration;
    return SH_OK;
}

static sh_status parse_time_or_off(const struct option_row *row, const char *value, void *field)
{
    return parse_time(row, choice_of(value, "off|never") < 0 ? value : "0", field);
}

static sh_status parse_path(const struct option_row *row, const char *value, void *field)
{
    (void)row;
    struct text path = text_trimmed(value, strlen(value));
    if (path.length >= OPTION_PATH_BYTES)
        return FAIL(SH_INVALID, "\"%.80s...\" is longer than %d bytes", value,
                    OPTION_PATH_BYTES - 1);
    memcpy(field, path.start, path.length);
    ((char *)field)[path.length] = '\0';
    return SH_OK;
}

#define ROW(name, form, default_value, parse, field, help)                                         \
    {                                                                                              \
        {name, form, default_value, help}, parse, offsetof(struct options, field)                  \
    }

static const struct option_row rows[] = {
    ROW("create", "on|off", "on", parse_switch, create, "create the heap if it is missing"),
    ROW("read-only", "on|off", "off", parse_switch, read_only,
        "change no file; any recovery stays in memory"),
    ROW("cache-size", "SIZE", "256M", parse_cache_bytes, cache_bytes,
        "memory for stable pages, at least 1M"),
    ROW("checkpoint-bytes", "SIZE", "64M", parse_bytes, checkpoint_bytes,
        "checkpoint after this much log"),
    ROW("checkpoint-interval", "TIME|off", "30s", parse_time_or_off, checkpoint_interval,
        "checkpoint after this much time"),
    ROW("log-backend", "auto|file|pmemlog", "auto", parse_choice, log_backend,
        "auto takes pmemlog on persistent memory"),
    ROW("barrier", "mprotect|software", "mprotect", parse_choice, barrier,
        "read barrier; software installs no signal handler"),
    ROW("gc", "auto|manual", "auto", parse_choice, gc, "manual collects only when asked to"),
    ROW("gc-trigger", "SIZE|auto", "auto", parse_bytes_or_auto, gc_trigger_bytes,
        "collect once this much has become stable"),
    ROW("gc-stress", "on|off", "off", parse_switch, gc_stress,
        "collect at every chance, for testing"),
    ROW("lock-timeout", "TIME", "60s", parse_time, lock_timeout,
        "longest wait for a lock; 0 does not wait"),
    ROW("background", "on|off", "on", parse_switch, background,
        "off starts no threads, and commits do the chores"),
    ROW("archive", "DIR", "", parse_path, archive,
        "directory that receives a compressed copy of the log"),
};

const struct option_text *option_text_at(size_t index)
{
    return index < COUNT_OF(rows) ? &rows[index].text : NULL;
}

static const char *name_at(size_t index)
{
    return index < COUNT_OF(rows) ? rows[index].text.name : NULL;
}

static sh_status parse_row(struct options *options, const struct option_row *row, const char *value)
{
    return row->parse(row, value, (char *)options + row->offset_bytes);
}

void options_default(struct options *options)
{
    memset(options, 0, sizeof *options);
    for (size_t i = 0; i < COUNT_OF(rows); i++)
        parse_row(options, &rows[i], rows[i].text.default_value);
}

static sh_status fail_unknown(const char *name)
{
    const char *nearest = nearest_name(name, name_at);
    if (nearest)
        return FAIL(SH_INVALID, "unknown option \"%.80s\"; did you mean %s?", name, nearest);
    sh_status status = FAIL(SH_INVALID, "unknown option \"%.80s\"; the options are", name);
    for (size_t i = 0; i < COUNT_OF(rows); i++)
        status_describe("%s%s %s", status_message(), i > 0 ? "," : "", name_at(i));
    return status;
}

sh_status options_set(struct options *options, const char *name, const char *value)
{
    for (size_t i = 0; i < COUNT_OF(rows); i++) {
        if (strcmp(name, rows[i].text.name) != 0)
            continue;
        if (!value)
            return FAIL(SH_INVALID, "option %s needs a value: %s=%s", name, name,
                        rows[i].text.form);
        if (parse_row(options, &rows[i], value) != SH_OK)
            return FAIL(SH_INVALID, "option %s: %s", name, status_message());
        return SH_OK;
    }
    return fail_unknown(name);
}

/* Copies up to the next bare comma, and moves *text past it. Any other backslash is itself. */
static sh_status take_item(const char **text, char item[ITEM_BYTES])
{
    const char *at = *text;
    size_t length = 0;
    for (; *at != '\0' && *at != ','; at++) {
        if (length == ITEM_BYTES - 1)
            return FAIL(SH_INVALID, "option \"%.80s...\" is longer than %d bytes", *text,
                        ITEM_BYTES - 1);
        at += at[0] == '\\' && at[1] == ',';
        item[length++] = *at;
    }
    item[length] = '\0';
    *text = at + (*at == ',');
    return SH_OK;
}

static sh_status apply_item(struct options *options, char *item)
{
    const char *equals = strchr(item, '=');
    struct text name = text_trimmed(item, strcspn(item, "="));
    if (!equals && name.length == 0)
        return SH_OK;
    item[(size_t)(name.start - item) + name.length] = '\0';
    return options_set(options, name.start, equals ? equals + 1 : NULL);
}

sh_status options_apply(struct options *options, const char *text)
{
    char item[ITEM_BYTES];
    while (text && *text != '\0') {
        TRY(take_item(&text, item));
        TRY(apply_item(options, item));
    }
    return SH_OK;
}

sh_status options_read(struct options *options, const char *text)
{
    options_default(options);
    TRY(options_apply(options, text));
    /* Whoever starts a setuid program must not choose where its log is archived. */
    if (options_apply(options, secure_getenv(ENVIRONMENT_NAME)) != SH_OK)
        return FAIL(SH_INVALID, ENVIRONMENT_NAME " in the environment: %s", status_message());
    return SH_OK;
}
