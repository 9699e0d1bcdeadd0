/* Reads a command's arguments: its own flags, --json, heap options and operands, in any order.
 *
 * A flag reads --name=value or --name value, and its name is matched by text_choice. A bare switch
 * never takes a word that could be an operand.
 */
#include "cli/command.h"

#include "base/bits.h"
#include "base/text.h"
#include "cli/text/output.h"

#include <errno.h>
#include <stdlib.h>

enum { FLAG_NAME_BYTES = 64 };

/* A flag or an operand, as read from one or two words. */
struct argument {
    const char *word;
    bool is_flag;
    const struct flag *flag;          /* if it is the command's own, or --json */
    const struct option_text *option; /* if it is the heap's */
    const char *value;                /* NULL if it has none */
};

/* The words that are still to be read. */
struct words {
    const struct command *command;
    char **next, **end;
    bool flags_ended;
};

static const struct flag JSON_FLAG = {"json", NULL, NULL};

const struct option_use READER_OPTIONS[] = {{"cache-size", NULL}, {0}};
const struct option_use WRITER_OPTIONS[] = {
    {"archive", NULL}, {"cache-size", NULL}, {"log-backend", NULL}, {0}};

/* The command whose flags flag_name_at lists. It is static because nearest_name takes no context.
 */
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

static sh_status fail_unknown(const struct command *command, const char *argument)
{
    char name[FLAG_NAME_BYTES];
    const char *start = argument + strspn(argument, "-");
    snprintf(name, sizeof name, "%.*s", (int)min_u64(strcspn(start, "="), sizeof name), start);
    suggesting_for = command;
    const char *nearest = nearest_name(name, flag_name_at);
    if (nearest)
        return FAIL(SH_INVALID, "unknown flag %.80s; did you mean --%s?", argument, nearest);
    return FAIL(SH_INVALID, "unknown flag %.80s", argument);
}

static const struct flag *own_flag(const struct command *command, struct text name)
{
    for (const struct flag *flag = command->flags; flag && flag->name; flag++)
        if (text_is(name, flag->name))
            return flag;
    return text_is(name, JSON_FLAG.name) ? &JSON_FLAG : NULL;
}

/* The form of the value that the flag requires, such as "SIZE". NULL for a switch or an unknown
 * flag. */
static const char *needed_form(const struct argument *argument)
{
    if (argument->option)
        return option_is_switch(argument->option) ? NULL : argument->option->form;
    return argument->flag ? argument->flag->form : NULL;
}

static const char *peek_word(const struct words *words)
{
    return words->next < words->end ? *words->next : NULL;
}

/* Returns false when no argument is left. */
static bool read_argument(struct words *words, struct argument *argument)
{
    if (!words->flags_ended && peek_word(words) && strcmp(peek_word(words), "--") == 0) {
        words->flags_ended = true;
        words->next++;
    }
    if (!peek_word(words))
        return false;
    const char *word = *words->next++;
    *argument = (struct argument){
        .word = word, .is_flag = !words->flags_ended && word[0] == '-' && word[1] != '\0'};

    struct flag_word split;
    if (!argument->is_flag || !flag_word_split(word, &split))
        return true;
    argument->flag = own_flag(words->command, split.name);
    argument->option = argument->flag ? NULL : option_named(split.name);
    argument->value = split.value;
    if (!argument->value && needed_form(argument) && can_be_flag_value(peek_word(words)))
        argument->value = *words->next++;
    return true;
}

/* A small number without a unit is taken as bytes, which is seldom what was meant. list has one
 * value, or several for bench. */
static void warn_of_missing_units(const char *name, const char *form, const char *list)
{
    /* A cache is never below 1M, but a test may well want a checkpoint at every 65536 bytes. */
    uint64_t plausible_bytes = strcmp(name, "cache-size") == 0 ? MIB : 64 * KIB;
    if (strncmp(form, "SIZE", strlen("SIZE")) != 0)
        return;
    do {
        size_t length = strcspn(list, ",");
        struct text value = text_trimmed(list, length);
        bool is_bare = value.length > 0 && strspn(value.start, "0123456789") == value.length;
        unsigned long long count = is_bare ? strtoull(value.start, NULL, 10) : 0;
        if (count > 0 && count < plausible_bytes)
            complain("warning: %s=%llu is in bytes; write %lluM for megabytes, or %lluB if bytes "
                     "are meant",
                     name, count, count, count);
        list += length;
    } while (*list++ == ',');
}

static sh_status warn_of_option(void *unused, const char *name, const char *value)
{
    (void)unused;
    const struct option_text *option = option_named(text_of_string(name));
    if (option && value)
        warn_of_missing_units(option->name, option->form, value);
    return SH_OK;
}

static sh_status add_given_flag(struct invocation *call, const struct flag *flag, const char *value)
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
    if (!home || !value || value[0] != '~' || (value[1] != '/' && value[1] != '\0'))
        return options_set(options, name, value);
    snprintf(expanded, sizeof expanded, "%s%s", home, value + 1);
    return options_set(options, name, expanded);
}

static sh_status take_flag(struct invocation *call, const struct argument *argument)
{
    const struct flag *flag = argument->flag;
    if (!flag && !argument->option)
        return fail_unknown(call->command, argument->word);
    const char *name = flag ? flag->name : argument->option->name;
    const char *form = needed_form(argument), *value = argument->value;
    if (form && !value)
        return FAIL(SH_INVALID, "--%s needs a value: --%s=%s", name, name, form);
    if (flag && !form && value)
        return FAIL(SH_INVALID, "--%s takes no value", name);
    if (form)
        warn_of_missing_units(name, form, value);
    if (!flag)
        return set_option(&call->options, name, value);
    if (flag != &JSON_FLAG)
        return add_given_flag(call, flag, value);
    call->json = true;
    return SH_OK;
}

/* The rest of a list such as "DIR [COPY]", from the operand with that index on. */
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

/* How many more operands there are than the command takes, if no switch has a value. */
static size_t count_surplus_operands(struct words words)
{
    size_t count = 0, surplus = 0;
    for (struct argument argument; read_argument(&words, &argument);)
        if (!argument.is_flag && *operand_name(words.command->operands, count++) == '\0')
            surplus++;
    return surplus;
}

/* U+2010 to U+2015, which a word processor or a web page makes of "--". */
static bool starts_with_long_dash(const char *argument)
{
    return strncmp(argument, "\xe2\x80", 2) == 0 && (uint8_t)argument[2] >= 0x90 &&
           (uint8_t)argument[2] <= 0x95;
}

static sh_status take_arguments(struct invocation *call, struct words words)
{
    size_t surplus = count_surplus_operands(words);
    for (struct argument argument; read_argument(&words, &argument);) {
        if (!words.flags_ended && starts_with_long_dash(argument.word))
            return FAIL(SH_INVALID, "\"%.80s\" starts with a long dash; type -- for a flag",
                        argument.word);
        /* In "--read-only off DIR", the word off is taken as the value only because there would
         * otherwise be one operand too many. */
        if (surplus > 0 && argument.option && !argument.value && peek_word(&words) &&
            is_switch_value(peek_word(&words))) {
            argument.value = *words.next++;
            surplus--;
        }
        TRY(argument.is_flag ? take_flag(call, &argument) : take_operand(call, argument.word));
    }
    return SH_OK;
}

sh_status invocation_parse(struct invocation *call, const struct command *command, int argc,
                           char **argv)
{
    *call = (struct invocation){.command = command};
    TRY(options_read(&call->options, NULL)); /* for its message about a bad environment */
    TRY(take_arguments(call, (struct words){.command = command, .next = argv, .end = argv + argc}));
    const char *missing = operand_name(command->operands, call->operand_count);
    if (*missing != '\0' && *missing != '[')
        return FAIL(SH_INVALID, "%.*s is missing", (int)strcspn(missing, " "), missing);
    TRY(options_visit(options_environment(), warn_of_option, NULL));
    return options_apply(&call->options, options_environment());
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

static sh_status blame_flag(const char *name, sh_status status)
{
    return status == SH_OK ? SH_OK : FAIL(SH_INVALID, "--%s: %s", name, status_message());
}

sh_status flag_size(const struct invocation *call, const char *name, uint64_t *value)
{
    const char *text = flag_value(call, name);
    return text ? blame_flag(name, parse_size(text, value)) : SH_OK;
}

sh_status flag_duration(const struct invocation *call, const char *name, nanos_t *value)
{
    const char *text = flag_value(call, name);
    return text ? blame_flag(name, parse_duration(text, value)) : SH_OK;
}

sh_status flag_timestamp(const struct invocation *call, const char *name, struct period *value)
{
    const char *text = flag_value(call, name);
    return text ? blame_flag(name, timestamp_parse(text, value)) : SH_OK;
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
