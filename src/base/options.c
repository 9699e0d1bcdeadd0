/* The table of options, and the syntax of an option string. */
#include "base/options.h"

#include "base/bits.h"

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

/* 0 for off, 1 for on, and -1 for neither. */
static int switch_position(const char *value)
{
    int place = choice_of(value, "off|on|false|true|no|yes|0|1");
    return place < 0 ? place : place % 2;
}

bool is_switch_value(const char *value)
{
    return switch_position(value) >= 0;
}

/* "0" is not among these, since it is a valid time and a likely name for a directory. */
bool means_none(const char *value)
{
    return choice_of(value, "off|none|never|no|false") >= 0;
}

static sh_status parse_switch(const struct option_row *row, const char *value, void *field)
{
    (void)row;
    if (!is_switch_value(value))
        return FAIL(SH_INVALID, "\"%.80s\" is neither on nor off", value);
    *(bool *)field = switch_position(value) == 1;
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

static sh_status parse_gc_mode(const struct option_row *row, const char *value, void *field)
{
    if (is_switch_value(value))
        value = switch_position(value) == 1 ? "auto" : "manual";
    return parse_choice(row, value, field);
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

static sh_status parse_bytes_limit(const struct option_row *row, const char *value, void *field)
{
    if (!means_none(value))
        return parse_bytes(row, value, field);
    *(uint64_t *)field = NO_LIMIT;
    return SH_OK;
}

static sh_status parse_gc_trigger(const struct option_row *row, const char *value, void *field)
{
    if (choice_of(value, "auto") < 0)
        return parse_bytes_limit(row, value, field);
    *(uint64_t *)field = 0;
    return SH_OK;
}

static sh_status parse_time_or_off(const char *value, nanos_t when_off, nanos_t *field)
{
    nanos_t duration = when_off;
    if (!means_none(value))
        TRY(parse_duration(value, &duration));
    *field = duration;
    return SH_OK;
}

static sh_status parse_interval(const struct option_row *row, const char *value, void *field)
{
    (void)row;
    return parse_time_or_off(value, 0, field);
}

static sh_status parse_timeout(const struct option_row *row, const char *value, void *field)
{
    (void)row;
    return parse_time_or_off(value, NO_LIMIT, field);
}

static sh_status parse_path(const struct option_row *row, const char *value, void *field)
{
    (void)row;
    struct text path = text_trimmed(value, means_none(value) ? 0 : strlen(value));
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
    ROW("checkpoint-bytes", "SIZE|off", "64M", parse_bytes_limit, checkpoint_bytes,
        "checkpoint after this much log"),
    ROW("checkpoint-interval", "TIME|off", "30s", parse_interval, checkpoint_interval,
        "checkpoint after this much time"),
    ROW("log-backend", "auto|file|pmemlog", "auto", parse_choice, log_backend,
        "auto takes pmemlog on persistent memory"),
    ROW("barrier", "mprotect|software", "mprotect", parse_choice, barrier,
        "read barrier; software installs no signal handler"),
    ROW("gc", "auto|manual", "auto", parse_gc_mode, gc,
        "manual, or off, collects only when asked to"),
    ROW("gc-trigger", "SIZE|auto|off", "auto", parse_gc_trigger, gc_trigger_bytes,
        "collect once this much has become stable"),
    ROW("gc-stress", "on|off", "off", parse_switch, gc_stress,
        "collect at every chance, for testing"),
    ROW("lock-timeout", "TIME|off", "60s", parse_timeout, lock_timeout,
        "longest wait for a lock; 0 does not wait, and off has no limit"),
    ROW("background", "on|off", "on", parse_switch, background,
        "off starts no threads, and calls do their work"),
    ROW("archive", "DIR|none", "none", parse_path, archive,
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

static const struct option_row *row_named(struct text name)
{
    for (size_t i = 0; i < COUNT_OF(rows); i++)
        if (text_is(name, rows[i].text.name))
            return &rows[i];
    return NULL;
}

const struct option_text *option_named(struct text name)
{
    const struct option_row *row = row_named(name);
    return row ? &row->text : NULL;
}

bool option_is_switch(const struct option_text *option)
{
    return strcmp(option->form, "on|off") == 0;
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
    /* As in "--cache-size=1G", "cache-size 1G" or "cache-size: 1G". */
    const char *first_word = name + strspn(name, "-");
    const struct option_text *meant =
        option_named((struct text){first_word, strcspn(first_word, " \t:")});
    if (meant)
        return FAIL(SH_INVALID,
                    "unknown option \"%.80s\"; write %s=%s, with commas between options", name,
                    meant->name, meant->form);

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
    const struct option_row *row = row_named(text_of_string(name));
    if (!row)
        return fail_unknown(name);
    const struct option_text *option = &row->text;
    if (!value && !option_is_switch(option))
        return FAIL(SH_INVALID, "option %s needs a value: %s=%s", option->name, option->name,
                    option->form);
    if (!value)
        value = "on";
    if (parse_row(options, row, value) != SH_OK)
        return FAIL(SH_INVALID, "option %s: %s%s", option->name, status_message(),
                    strchr(value, '=') ? "; put commas between options" : "");
    return SH_OK;
}

/* Copies up to the next unescaped comma, and moves *text past it. A backslash escapes only a
 * comma. */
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

static sh_status visit_item(char *item, option_visitor visit, void *context)
{
    const char *equals = strchr(item, '=');
    struct text name = text_trimmed(item, strcspn(item, "="));
    if (!equals && name.length == 0)
        return SH_OK;
    item[(size_t)(name.start - item) + name.length] = '\0';
    return visit(context, name.start, equals ? equals + 1 : NULL);
}

sh_status options_visit(const char *text, option_visitor visit, void *context)
{
    char item[ITEM_BYTES];
    while (text && *text != '\0') {
        TRY(take_item(&text, item));
        TRY(visit_item(item, visit, context));
    }
    return SH_OK;
}

static sh_status set_visited(void *options, const char *name, const char *value)
{
    return options_set(options, name, value);
}

sh_status options_apply(struct options *options, const char *text)
{
    return options_visit(text, set_visited, options);
}

const char *options_environment(void)
{
    /* Whoever starts a setuid program must not choose where its log is archived. */
    return secure_getenv(ENVIRONMENT_NAME);
}

sh_status options_read(struct options *options, const char *text)
{
    options_default(options);
    TRY(options_apply(options, text));
    if (options_apply(options, options_environment()) != SH_OK)
        return FAIL(SH_INVALID, ENVIRONMENT_NAME " in the environment: %s", status_message());
    return SH_OK;
}
