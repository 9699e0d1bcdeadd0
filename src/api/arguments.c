/* Heap options as flags on a program's command line.
 *
 * The program has flags of its own, which are unknown here, and must get them back. Only the exact
 * --name=value is reserved for the heap, whatever its value. A looser spelling (--name value, a
 * bare switch, another case, _ for -) is taken only if the program asks for that, and only where it
 * is a valid heap flag beyond doubt. Otherwise it stays, and is never an error.
 */
#include "base/options.h"

#include <string.h>

/* Many programs have flags of these names, so without an = they are the program's. */
#define EVERYDAY_NAMES "archive|background|create"

enum { HELP_COLUMN = 34 };

struct command_line {
    char **argv;
    int end; /* of the flags */
    bool takes_loose_spellings;
};

struct heap_flag {
    const char *name, *value; /* NULL if there is no heap flag here */
    int word_count;
};

/* Builds the option string. length also counts the bytes that did not fit, so one check at the end
 * is enough. */
struct writer {
    char *to;
    size_t size_bytes;
    size_t length;
};

static void put_char(struct writer *writer, char letter)
{
    if (writer->length < writer->size_bytes)
        writer->to[writer->length] = letter;
    writer->length++;
}

static void put_escaped(struct writer *writer, const char *text)
{
    for (; *text != '\0'; text++) {
        if (*text == ',')
            put_char(writer, '\\');
        put_char(writer, *text);
        /* A final backslash would escape the next comma, so add a space, which the parser trims. */
        if (text[0] == '\\' && text[1] == '\0')
            put_char(writer, ' ');
    }
}

static void put_item(struct writer *writer, struct heap_flag flag)
{
    if (writer->length > 0)
        put_char(writer, ',');
    put_escaped(writer, flag.name);
    put_char(writer, '=');
    put_escaped(writer, flag.value);
}

/* Reads --name without an =. next is the word after it, or NULL. */
static struct heap_flag flag_without_equals(const struct option_text *option, const char *next)
{
    const struct heap_flag none = {0};
    if (text_is(text_of_string(option->name), EVERYDAY_NAMES))
        return none;
    if (!option_is_switch(option))
        return can_be_flag_value(next) ? (struct heap_flag){option->name, next, 2} : none;
    /* In "--read-only off", only the program knows whether off is a value or an operand. */
    return next && is_switch_value(next) ? none : (struct heap_flag){option->name, "on", 1};
}

static sh_status check_flag(struct heap_flag flag)
{
    struct options unused;
    return options_set(&unused, flag.name, flag.value);
}

static struct heap_flag flag_at(const struct command_line *line, int at)
{
    const struct heap_flag none = {0};
    struct flag_word word;
    const struct option_text *option =
        at < line->end && flag_word_split(line->argv[at], &word) ? option_named(word.name) : NULL;
    if (!option)
        return none;
    const char *next = at + 1 < line->end ? line->argv[at + 1] : NULL;
    struct heap_flag flag = word.value ? (struct heap_flag){option->name, word.value, 1}
                                       : flag_without_equals(option, next);
    if (word.value && strncmp(word.name.start, option->name, word.name.length) == 0)
        return flag;
    return line->takes_loose_spellings && flag.value && check_flag(flag) == SH_OK ? flag : none;
}

static int end_of_flags(int argc, char **argv)
{
    for (int i = 1; i < argc; i++)
        if (!argv[i] || strcmp(argv[i], "--") == 0)
            return i;
    return argc;
}

static sh_status write_options(struct writer *writer, const struct command_line *line)
{
    for (int i = 1; i < line->end; i++) {
        struct heap_flag flag = flag_at(line, i);
        if (!flag.value)
            continue;
        TRY(check_flag(flag));
        put_item(writer, flag);
        i += flag.word_count - 1;
    }
    put_char(writer, '\0');
    if (writer->length > writer->size_bytes)
        return FAIL(SH_INVALID, "the heap options take %zu bytes, and there is room for %zu",
                    writer->length, writer->size_bytes);
    return SH_OK;
}

static sh_status take_flags(int *argc, char **argv, char *options, size_t size_bytes, bool loose)
{
    if (!argc || !argv || !options || size_bytes == 0)
        return FAIL(SH_INVALID, "sh_options_take needs argc, argv and room for the options");
    const struct command_line line = {argv, end_of_flags(*argc, argv), loose};
    struct writer writer = {.to = options, .size_bytes = size_bytes};
    sh_status status = write_options(&writer, &line);
    if (status != SH_OK) {
        options[0] = '\0';
        return status;
    }

    int kept = 1;
    for (int i = 1; i < *argc;) {
        int taken = flag_at(&line, i).word_count;
        if (taken == 0)
            argv[kept++] = argv[i++];
        i += taken;
    }
    if (kept < *argc) {
        argv[kept] = NULL;
        *argc = kept;
    }
    return SH_OK;
}

sh_status sh_options_take(int *argc, char **argv, char *options, size_t size_bytes)
{
    return take_flags(argc, argv, options, size_bytes, false);
}

sh_status sh_options_take_any(int *argc, char **argv, char *options, size_t size_bytes)
{
    return take_flags(argc, argv, options, size_bytes, true);
}

void sh_options_help(FILE *to)
{
    for (size_t i = 0; to && option_text_at(i); i++) {
        const struct option_text *option = option_text_at(i);
        int form_width = HELP_COLUMN - (int)(strlen("  --= ") + strlen(option->name));
        (void)fprintf(to, "  --%s=%-*s %s (default %s)\n", option->name, form_width, option->form,
                      option->help, option->default_value);
    }
}
