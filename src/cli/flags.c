/* Reads a command's arguments: its own flags, --json, heap options and operands, in any order. */
#include "cli/command.h"

#include "base/bits.h"
#include "base/text.h"
#include "cli/output.h"

#include <errno.h>
#include <stdlib.h>

enum { FLAG_NAME_BYTES = 64 };

const struct option_use READER_OPTIONS[] = {{"cache-size", NULL}, {0}};
const struct option_use WRITER_OPTIONS[] = {
    {"archive", NULL}, {"cache-size", NULL}, {"log-backend", NULL}, {0}};

/* nearest_name takes no context. */
static const struct command *suggesting_for;

static const char *flag_name_at(size_t index)
{
    static const char *const common[] = {"json", "help", "version"};
    for (const struct flag *flag = suggesting_for->flags; flag && flag->name; flag++)
        if (index-- == 0)
            return flag->name;
    if (index < COUNT_OF(common))
        return common[index];
    const struct option_text *option = option_text_at(index - COUNT_OF(common));
    return option ? option->name : NULL;
}

static sh_status fail_unknown(const struct command *command, const char *argument, const char *name)
{
    suggesting_for = command;
    const char *nearest = nearest_name(name, flag_name_at);
    if (nearest)
        return FAIL(SH_INVALID, "unknown flag %.80s; did you mean --%s?", argument, nearest);
    return FAIL(SH_INVALID, "unknown flag %.80s", argument);
}

static const struct flag *own_flag(const struct command *command, const char *name)
{
    for (const struct flag *flag = command->flags; flag && flag->name; flag++)
        if (strcmp(flag->name, name) == 0)
            return flag;
    return NULL;
}

const struct option_text *option_named(const char *name)
{
    for (size_t i = 0; option_text_at(i); i++)
        if (strcmp(option_text_at(i)->name, name) == 0)
            return option_text_at(i);
    return NULL;
}

static sh_status give(struct invocation *call, const struct flag *flag, const char *value)
{
    if (call->given_count == MAX_GIVEN_FLAGS)
        return FAIL(SH_INVALID, "more than %d flags", MAX_GIVEN_FLAGS);
    call->given[call->given_count++] = (struct given_flag){flag, value ? value : ""};
    return SH_OK;
}

/* A shell leaves the ~ of --archive=~/logs as it is. */
static sh_status set_option(struct options *options, const char *name, const char *value)
{
    char expanded[OPTION_PATH_BYTES + 1]; /* so that a path that is cut here is still too long */
    const char *home = getenv("HOME");
    if (!home || value[0] != '~' || (value[1] != '/' && value[1] != '\0'))
        return options_set(options, name, value);
    snprintf(expanded, sizeof expanded, "%s%s", home, value + 1);
    return options_set(options, name, expanded);
}

static sh_status take_flag(struct invocation *call, const char *argument)
{
    const char *start = argument + (argument[1] == '-' ? 2 : 1);
    const char *equals = strchr(start, '=');
    const char *value = equals ? equals + 1 : NULL;
    char name[FLAG_NAME_BYTES];
    snprintf(name, sizeof name, "%.*s", (int)min_u64(strcspn(start, "="), sizeof name), start);

    const struct flag *flag = own_flag(call->command, name);
    const struct option_text *option = option_named(name);
    const char *form = flag ? flag->form : option ? option->form : NULL;
    if (argument[1] != '-' || (!flag && !form && strcmp(name, "json") != 0))
        return fail_unknown(call->command, argument, name);
    if (form && !value)
        return FAIL(SH_INVALID, "--%s needs a value: --%s=%s", name, name, form);
    if (!form && value)
        return FAIL(SH_INVALID, "--%s takes no value", name);
    if (flag)
        return give(call, flag, value);
    if (form)
        return set_option(&call->options, name, value);
    call->json = true;
    return SH_OK;
}

/* The place of the operand with that index in a list such as "DIR [COPY]". */
static const char *operand_name(const char *operands, size_t index)
{
    for (; index > 0; index--) {
        operands += strcspn(operands, " ");
        operands += strspn(operands, " ");
    }
    return operands;
}

static sh_status take_operand(struct invocation *call, const char *argument)
{
    const char *name = operand_name(call->command->operands, call->operand_count);
    if (*name == '\0' || call->operand_count == MAX_OPERANDS - 1)
        return FAIL(SH_INVALID, "one argument too many: \"%.80s\"", argument);
    if (*argument == '\0')
        return FAIL(SH_INVALID, "%.*s is empty", (int)strcspn(name, " "), name);
    call->operands[call->operand_count++] = argument;
    return SH_OK;
}

/* U+2010 to U+2015, which a word processor or a web page makes of "--". */
static bool starts_with_long_dash(const char *argument)
{
    return strncmp(argument, "\xe2\x80", 2) == 0 && (uint8_t)argument[2] >= 0x90 &&
           (uint8_t)argument[2] <= 0x95;
}

sh_status invocation_parse(struct invocation *call, const struct command *command, int argc,
                           char **argv)
{
    *call = (struct invocation){.command = command};
    TRY(options_read(&call->options, NULL)); /* for its message about a bad environment */
    bool flags_ended = false;
    for (int i = 0; i < argc; i++) {
        if (!flags_ended && starts_with_long_dash(argv[i]))
            return FAIL(SH_INVALID, "\"%.80s\" starts with a long dash; type -- for a flag",
                        argv[i]);
        if (flags_ended || argv[i][0] != '-' || argv[i][1] == '\0')
            TRY(take_operand(call, argv[i]));
        else if (strcmp(argv[i], "--") == 0)
            flags_ended = true;
        else
            TRY(take_flag(call, argv[i]));
    }
    const char *missing = operand_name(command->operands, call->operand_count);
    if (*missing != '\0' && *missing != '[')
        return FAIL(SH_INVALID, "%.*s is missing", (int)strcspn(missing, " "), missing);
    return options_apply(&call->options, secure_getenv("STABLEHEAP_OPTIONS"));
}

const char *flag_value_at(const struct invocation *call, const char *name, size_t index)
{
    for (size_t i = 0; i < call->given_count; i++)
        if (strcmp(call->given[i].flag->name, name) == 0 && index-- == 0)
            return call->given[i].value;
    return NULL;
}

const char *flag_value(const struct invocation *call, const char *name)
{
    for (size_t i = call->given_count; i-- > 0;)
        if (strcmp(call->given[i].flag->name, name) == 0)
            return call->given[i].value;
    return NULL;
}

bool flag_given(const struct invocation *call, const char *name)
{
    return flag_value(call, name) != NULL;
}

sh_status flag_number(const struct invocation *call, const char *name, uint64_t *value)
{
    const char *text = flag_value(call, name);
    if (!text)
        return SH_OK;
    errno = 0;
    uint64_t number = strtoull(text, NULL, 10);
    if (*text == '\0' || text[strspn(text, "0123456789")] != '\0' || errno != 0)
        return FAIL(SH_INVALID, "--%s: \"%.80s\" is not a whole number below 2^64", name, text);
    *value = number;
    return SH_OK;
}

sh_status flag_size(const struct invocation *call, const char *name, uint64_t *value)
{
    const char *text = flag_value(call, name);
    if (text && parse_size(text, value) != SH_OK)
        return FAIL(SH_INVALID, "--%s: %s", name, status_message());
    return SH_OK;
}

sh_status flag_duration(const struct invocation *call, const char *name, nanos_t *value)
{
    const char *text = flag_value(call, name);
    if (text && parse_duration(text, value) != SH_OK)
        return FAIL(SH_INVALID, "--%s: %s", name, status_message());
    return SH_OK;
}

enum exit_code report_usage(const struct invocation *call)
{
    const char *name = call->command->name;
    complain("%s", status_message());
    fprintf(stderr, "usage: stableheap %s [--flag=value ...] %s\n", name, call->command->operands);
    fprintf(stderr, "as in:\n%s", call->command->example);
    fprintf(stderr, "See \"stableheap %s --help\".\n", name);
    return EXIT_USAGE;
}

enum exit_code report_status(sh_status status)
{
    if (status == SH_OK)
        return EXIT_OK;
    complain("%s", status_message());
    return EXIT_FAULT;
}
