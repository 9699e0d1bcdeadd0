/* The stableheap program: finds the command, and prints help. */
#include "cli/command.h"

#include "base/bits.h"
#include "base/text.h"
#include "cli/text/output.h"
#include "inspect/progress.h"

enum { HELP_COLUMN = 33 };

/* Lists the commands, and gives NULL after the last. */
static const struct command *command_at(size_t index)
{
#define LIST_COMMAND(name) &name##_command,
    static const struct command *const commands[] = {COMMANDS(LIST_COMMAND)};
    return index < COUNT_OF(commands) ? commands[index] : NULL;
}

static const char *command_name_at(size_t index)
{
    return command_at(index) ? command_at(index)->name : NULL;
}

static const struct command *command_named(const char *name)
{
    for (size_t i = 0; command_at(i); i++)
        if (text_is(text_of_string(name), command_at(i)->name))
            return command_at(i);
    return NULL;
}

static void print_flag(const struct flag *flag, const char *default_value)
{
    int width =
        print("  --%s%s%s", flag->name, flag->form ? "=" : "", flag->form ? flag->form : "");
    print("%*s %s", width < HELP_COLUMN ? HELP_COLUMN - width : 0, "", flag->help);
    print(default_value[0] ? " (default %s)\n" : "\n", default_value);
}

static void print_option(const struct option_use *use)
{
    const struct option_text *option = option_named(text_of_string(use->name));
    print_flag(&(struct flag){option->name, option->form, use->help ? use->help : option->help},
               option->default_value);
}

static void print_overview(FILE *to)
{
    fputs("usage: stableheap COMMAND [--flag=value ...] DIR\n\nCommands:\n", to);
    for (size_t i = 0; command_at(i); i++)
        fprintf(to, "  %-12s %s\n", command_at(i)->name, command_at(i)->summary);
    fputs("\n\"stableheap COMMAND --help\" describes one. The exit status is 0 for success,\n"
          "1 for a fault found or a failure, and 2 for wrong usage.\n",
          to);
}

static enum exit_code print_help(const struct command *command)
{
    if (!command) {
        print_overview(output);
        return EXIT_OK;
    }
    print("usage: stableheap %s [--flag=value ...] %s\n\n%s\nFlags:\n", command->name,
          command->operands, command->help);
    for (const struct flag *flag = command->flags; flag && flag->name; flag++)
        print_flag(flag, "");
    for (const struct option_use *use = command->options; use && use->name; use++)
        print_option(use);
    print_flag(&(struct flag){"json", NULL, "print one JSON object a line"}, "");
    print_flag(&(struct flag){"help", NULL, "print this"}, "");
    print("\nExample:\n%s", command->example);
    return EXIT_OK;
}

static enum exit_code fail_unknown(const char *typed)
{
    const char *nearest = nearest_name(typed, command_name_at);
    if (nearest)
        complain("unknown command \"%.80s\"; did you mean %s?", typed, nearest);
    else if (typed[0] == '-')
        complain("the command comes first, before %.80s; see \"stableheap --help\"", typed);
    else
        complain("unknown command \"%.80s\"; see \"stableheap --help\"", typed);
    return EXIT_USAGE;
}

static bool has_flag(int argc, char **argv, const char *spellings)
{
    for (int i = 1; i < argc && strcmp(argv[i], "--") != 0; i++)
        if (argv[i][0] == '-' && text_is(text_of_string(argv[i]), spellings))
            return true;
    return false;
}

static enum exit_code dispatch(int argc, char **argv)
{
    if (argc < 2) {
        print_overview(stderr);
        return EXIT_USAGE;
    }
    if (has_flag(argc, argv, "--version") || text_is(text_of_string(argv[1]), "version")) {
        print("stableheap %s\n", sh_version());
        return EXIT_OK;
    }
    const char *name = argv[1];
    bool wants_help = has_flag(argc, argv, "--help|-h");
    if (text_is(text_of_string(name), "help") || (wants_help && name[0] == '-')) {
        if (argc == 2 || argv[2][0] == '-')
            return print_help(NULL);
        name = argv[2];
        wants_help = true;
    }
    const struct command *command = command_named(name);
    if (!command)
        return fail_unknown(name);
    if (wants_help)
        return print_help(command);

    struct invocation call;
    if (invocation_parse(&call, command, argc - 2, argv + 2) != SH_OK)
        return report_usage(&call);
    return command->run(&call);
}

int main(int argc, char **argv)
{
    output_start();
    progress_listener = progress;
    enum exit_code code = dispatch(argc, argv);
    output_finish((int)code);
    return (int)code;
}
