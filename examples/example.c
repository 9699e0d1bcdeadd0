/* The command line and the failure report of the larger examples. */
#include "example.h"

#include <errno.h>
#include <inttypes.h>
#include <stdarg.h>
#include <stdatomic.h>
#include <stdlib.h>
#include <string.h>
#include <strings.h>

enum { EXIT_USAGE = 2 };

static atomic_flag failure_noted = ATOMIC_FLAG_INIT;
static char failure[2048];

/* The length of the control character that text starts with, or 0: one of ASCII's, or one of the
 * second set as UTF-8 writes it. */
static size_t control_bytes(const char *text)
{
    const unsigned char *bytes = (const unsigned char *)text;
    if (bytes[0] == 0xc2 && bytes[1] >= 0x80 && bytes[1] < 0xa0)
        return 2;
    return bytes[0] < ' ' || bytes[0] == 0x7f ? 1 : 0;
}

bool is_plain_text(const char *text)
{
    for (; *text; text++)
        if (control_bytes(text) > 0)
            return false;
    return true;
}

void example_note(const char *format, ...)
{
    if (atomic_flag_test_and_set(&failure_noted))
        return;
    va_list args;
    va_start(args, format);
    vsnprintf(failure, sizeof failure, format, args);
    va_end(args);
    for (char *at = failure; *at; at++)
        memset(at, '?', control_bytes(at));
}

static _Noreturn void exit_misused(const struct example *example)
{
    fprintf(stderr, "%s: %s; see --help\n", example->name, failure);
    exit(EXIT_USAGE);
}

void example_misused(const struct example *example, const char *problem)
{
    example_note("%s", problem);
    exit_misused(example);
}

static _Noreturn void print_help(const struct example *example)
{
    printf("%s  --counters      print the heap's counters at the end\n\n", example->usage);
    sh_options_help(stdout);
    exit(EXIT_SUCCESS);
}

static sh_status set_number(const struct flag *flag, const char *value)
{
    char *end;
    errno = 0;
    *flag->number = strtoull(value, &end, 10);
    if (*value < '0' || *value > '9' || *end || errno != 0 || *flag->number < flag->least ||
        *flag->number > flag->most)
        return EXAMPLE_FAIL(SH_INVALID, "%s takes a whole number from %" PRIu64 " to %" PRIu64,
                            flag->name, flag->least, flag->most);
    return SH_OK;
}

/* Reads the flag at **word, and moves on if the next word is its value. */
static sh_status set_flag(const struct flag *flags, char ***word)
{
    const char *argument = **word, *next = (*word)[1];
    size_t name_length = strcspn(argument, "=");
    const char *value = argument[name_length] ? argument + name_length + 1 : NULL;
    const struct flag *flag = flags;
    while (flag->name &&
           (strncasecmp(flag->name, argument, name_length) != 0 || flag->name[name_length]))
        flag++;

    if (!flag->name)
        return EXAMPLE_FAIL(SH_INVALID, "unknown flag %s%s", argument,
                            value ? "" : " (heap options read --name=value)");
    if (flag->on) {
        *flag->on = true;
        return value ? EXAMPLE_FAIL(SH_INVALID, "%s takes no value", flag->name) : SH_OK;
    }
    if (!value && next && strncmp(next, "--", 2) != 0)
        value = *++*word;
    if (!value)
        return EXAMPLE_FAIL(SH_INVALID, "write %s=VALUE", flag->name);
    if (flag->number)
        return set_number(flag, value);
    *flag->text = value;
    return SH_OK;
}

void example_parse(struct example *example, int argc, char **argv)
{
    if (sh_options_take_any(&argc, argv, example->options, sizeof example->options) != SH_OK)
        example_misused(example, sh_last_error());

    example->operands = argv + 1;
    bool flags_ended = false;
    for (char **word = argv + 1; *word; word++) {
        if (flags_ended || **word != '-')
            example->operands[example->operand_count++] = *word;
        else if (strcmp(*word, "--") == 0)
            flags_ended = true;
        else if (strcmp(*word, "--help") == 0)
            print_help(example);
        else if (strcmp(*word, "--counters") == 0)
            example->print_counters = true;
        else if (set_flag(example->flags, &word) != SH_OK)
            exit_misused(example);
    }
}

static sh_status print_counters(sh_heap *heap)
{
    for (size_t i = 0; sh_stat_name(i); i++) {
        uint64_t value;
        TRY(sh_stat(heap, sh_stat_name(i), &value));
        printf("%s %" PRIu64 "\n", sh_stat_name(i), value);
    }
    return SH_OK;
}

static bool succeeded(sh_status status)
{
    if (status != SH_OK)
        example_note("%s", sh_last_error());
    return status == SH_OK;
}

int example_run(const struct example *example, const char *dir, const char *defaults,
                sh_status (*work)(sh_heap *, void *), void *arg)
{
    char options[2 * SH_OPTIONS_BYTES];
    snprintf(options, sizeof options, "%s%s%s", defaults, *defaults && *example->options ? "," : "",
             example->options);

    sh_heap *heap;
    bool ok = succeeded(sh_open(dir, options, &heap));
    if (ok) {
        ok = succeeded(work(heap, arg));
        if (ok && example->print_counters)
            ok = succeeded(print_counters(heap));
        ok = succeeded(sh_close(heap)) && ok;
    }
    if (fflush(stdout) != 0 || ferror(stdout)) {
        example_note("cannot write to standard output");
        ok = false;
    }
    if (!ok)
        fprintf(stderr, "%s: %s\n", example->name, failure);
    return ok ? EXIT_SUCCESS : EXIT_FAILURE;
}
