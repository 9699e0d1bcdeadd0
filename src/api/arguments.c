/* Heap options as flags on a program's command line. */
#include "base/options.h"

#include <string.h>

enum { HELP_COLUMN = 34 };

/* Counts what does not fit too, so that one check at the end is enough. */
struct writer {
    char *to;
    size_t size_bytes;
    size_t length;
};

static void put(struct writer *writer, char letter)
{
    if (writer->length < writer->size_bytes)
        writer->to[writer->length] = letter;
    writer->length++;
}

static void put_item(struct writer *writer, const char *item)
{
    if (writer->length > 0)
        put(writer, ',');
    for (; *item != '\0'; item++) {
        if (*item == ',')
            put(writer, '\\');
        put(writer, *item);
        /* A last backslash would escape the next item's comma. The space is trimmed again. */
        if (item[0] == '\\' && item[1] == '\0')
            put(writer, ' ');
    }
}

/* The option that an argument sets, or NULL. */
static const char *option_in(const char *argument)
{
    if (!argument || strncmp(argument, "--", 2) != 0)
        return NULL;
    for (size_t i = 0; option_text_at(i); i++) {
        const char *name = option_text_at(i)->name;
        size_t length = strlen(name);
        if (strncmp(argument + 2, name, length) == 0 && argument[2 + length] == '=')
            return name;
    }
    return NULL;
}

static int end_of_flags(int argc, char **argv)
{
    for (int i = 1; i < argc; i++)
        if (!argv[i] || strcmp(argv[i], "--") == 0)
            return i;
    return argc;
}

static sh_status write_options(struct writer *writer, char **argv, int end)
{
    struct options checked;
    options_default(&checked);
    for (int i = 1; i < end; i++) {
        const char *name = option_in(argv[i]);
        if (!name)
            continue;
        TRY(options_set(&checked, name, strchr(argv[i], '=') + 1));
        put_item(writer, argv[i] + 2);
    }
    put(writer, '\0');
    if (writer->length > writer->size_bytes)
        return FAIL(SH_INVALID, "the heap options take %zu bytes, and there is room for %zu",
                    writer->length, writer->size_bytes);
    return SH_OK;
}

sh_status sh_options_take(int *argc, char **argv, char *options, size_t size_bytes)
{
    if (!argc || !argv || !options || size_bytes == 0)
        return FAIL(SH_INVALID, "sh_options_take needs argc, argv and room for the options");
    int end = end_of_flags(*argc, argv);
    struct writer writer = {.to = options, .size_bytes = size_bytes};
    sh_status status = write_options(&writer, argv, end);
    if (status != SH_OK) {
        options[0] = '\0';
        return status;
    }

    int kept = 1;
    for (int i = 1; i < *argc; i++)
        if (i >= end || !option_in(argv[i]))
            argv[kept++] = argv[i];
    if (kept < *argc) {
        argv[kept] = NULL;
        *argc = kept;
    }
    return SH_OK;
}

void sh_options_help(FILE *to)
{
    for (size_t i = 0; to && option_text_at(i); i++) {
        const struct option_text *option = option_text_at(i);
        int form_width = HELP_COLUMN - (int)(strlen("  --= ") + strlen(option->name));
        (void)fprintf(to, "  --%s=%-*s %s (default %s)\n", option->name, form_width, option->form,
                      option->help, option->default_value[0] ? option->default_value : "none");
    }
}
