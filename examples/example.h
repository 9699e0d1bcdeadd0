/* What the larger examples share: their command line, and how they report a failure. */
#ifndef EXAMPLES_EXAMPLE_H
#define EXAMPLES_EXAMPLE_H

#include <stableheap.h>

#define TRY(call)                                                                                  \
    do {                                                                                           \
        sh_status try_status = (call);                                                             \
        if (try_status != SH_OK)                                                                   \
            return try_status;                                                                     \
    } while (0)

/* A --name or --name=value flag. Exactly one of number, text and on is set. */
struct flag {
    const char *name;
    uint64_t *number;
    uint64_t least, most;
    const char **text;
    bool *on;
};

struct example {
    const char *name;
    const char *usage;
    const struct flag *flags; /* ends with a NULL name */

    /* Filled in by example_parse. */
    char options[SH_OPTIONS_BYTES];
    char **operands;
    int operand_count;
    bool print_counters;
};

/* Exits after --help, and on a flag that is unknown or has a bad value. */
void example_parse(struct example *example, int argc, char **argv);
_Noreturn void example_misused(const struct example *example, const char *problem);

/* Opens the heap with the defaults and then the command line's options, calls work, closes the
 * heap, reports any failure, and returns the program's exit status. */
int example_run(const struct example *example, const char *dir, const char *defaults,
                sh_status (*work)(sh_heap *, void *), void *arg);

/* Notes a failure for example_run to report. Thread-safe; the first one counts. */
void example_note(const char *format, ...) __attribute__((format(printf, 1, 2)));
#define EXAMPLE_FAIL(status, ...) (example_note(__VA_ARGS__), (sh_status)(status))

/* For what a transaction finds wrong with the data. A doomed one reads only nulls and zeros, so
 * its own failure goes first. */
#define REQUIRE(txn, condition, ...)                                                               \
    do {                                                                                           \
        if (!(condition)) {                                                                        \
            TRY(sh_txn_status(txn));                                                               \
            return EXAMPLE_FAIL(SH_INVALID, __VA_ARGS__);                                          \
        }                                                                                          \
    } while (0)

/* Whether text is free of the control characters that a terminal would obey. */
bool is_plain_text(const char *text);

#endif
