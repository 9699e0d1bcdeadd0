/* A command of the stableheap program, and its command line.
 *
 * Each command is one struct command, and one line of COMMANDS. Help, completion, the manual page
 * and the parsing of flags are driven from those.
 */
#ifndef CLI_COMMAND_H
#define CLI_COMMAND_H

#include "base/options.h"
#include "cli/text/timestamp.h"

enum exit_code { EXIT_OK, EXIT_FAULT, EXIT_USAGE };

struct flag {
    const char *name; /* without the dashes; hides a heap option of the same name */
    const char *form; /* of its value, such as "NAME"; NULL for a switch */
    const char *help;
};

/* A heap option that bears on a command, and so is in its help. Any other is accepted too. */
struct option_use {
    const char *name;
    const char *help; /* NULL for the library's own words */
};

/* Those of a command that only reads a heap, and of one that writes to it. */
extern const struct option_use READER_OPTIONS[], WRITER_OPTIONS[];

struct given_flag {
    const struct flag *flag;
    const char *value; /* "" for a switch */
};

enum { MAX_OPERANDS = 4, MAX_GIVEN_FLAGS = 64 };

struct invocation {
    const struct command *command;
    const char *operands[MAX_OPERANDS]; /* NULL after the last */
    size_t operand_count;
    bool json;
    struct options options; /* the defaults, then the flags, then the environment */
    struct given_flag given[MAX_GIVEN_FLAGS];
    size_t given_count;
};

struct command {
    const char *name;
    const char *summary;      /* one line, in lower case, with no full stop */
    const char *operands;     /* such as "DIR" or "DIR [COPY]"; those in brackets may be left out */
    const char *help;         /* lines of at most 80 columns, each with its newline */
    const char *example;      /* the same, each indented by two spaces */
    const struct flag *flags; /* ends with a NULL name; NULL if there are none */
    const struct option_use *options; /* likewise */
    enum exit_code (*run)(const struct invocation *call);
};

/* In the order of --help. X(name) stands for name_command. */
/* clang-format off */
#define COMMANDS(X) \
    X(log) \
    X(check) \
    X(stat) \
    X(dump) \
    X(load) \
    X(recover) \
    X(checkpoint) \
    X(collect) \
    X(prepared) \
    X(backup) \
    X(restore) \
    X(bench) \
    X(crashtest) \
    /* the end */
/* clang-format on */

#define DECLARE_COMMAND(name) extern const struct command name##_command;
COMMANDS(DECLARE_COMMAND)

/* Reads the arguments that follow the command's name. SH_INVALID is wrong usage. Warns on
 * standard error of a size that seems to lack its unit. */
sh_status invocation_parse(struct invocation *call, const struct command *command, int argc,
                           char **argv);

/* The value given last, or NULL. flag_value_at lists those of a repeated flag. */
const char *flag_value(const struct invocation *call, const char *name);
const char *flag_value_at(const struct invocation *call, const char *name, size_t index);
bool flag_given(const struct invocation *call, const char *name);

/* These leave *value alone if the flag is not given. A failure is for report_usage. */
sh_status flag_number(const struct invocation *call, const char *name, uint64_t *value);
sh_status flag_size(const struct invocation *call, const char *name, uint64_t *value);
sh_status flag_duration(const struct invocation *call, const char *name, nanos_t *value);
sh_status flag_timestamp(const struct invocation *call, const char *name, struct period *value);

/* Both print this thread's message on standard error. report_status is silent on SH_OK. */
enum exit_code report_usage(const struct invocation *call); /* EXIT_USAGE */
enum exit_code report_status(sh_status status);             /* EXIT_OK or EXIT_FAULT */

/* return USAGE(call, "--a and --b exclude each other"); */
#define USAGE(call, ...) (status_describe(__VA_ARGS__), report_usage(call))

#endif
