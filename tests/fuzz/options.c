/* The target for options. Its input is an option string, and also a command line, a word a line. */
#include "base/options.h"
#include "crashtest/sim/sim.h"
#include "fuzz/fuzz.h"

#include <stdlib.h>

enum { WORDS_MAX = 16 };

/* A message may quote the input, but must not pass on what a terminal would obey. */
static sh_status checked(sh_status status)
{
    REQUIRE(status == SH_OK || (status == SH_INVALID && status_message()[0] != '\0'));
    for (const char *at = status_message(); status != SH_OK && *at; at++)
        REQUIRE((unsigned char)*at >= ' ' && *at != '\x7f');
    return status;
}

/* What is taken from a command line is an option string that sh_open accepts. */
static sh_status take_flags(char *text)
{
    char *words[WORDS_MAX + 1] = {"program"}, taken[SH_OPTIONS_BYTES];
    int count = 1;
    while (text && count < WORDS_MAX)
        words[count++] = strsep(&text, "\n");
    int given = count;
    TRY(checked(sh_options_take_any(&count, words, taken, sizeof taken)));
    REQUIRE(count >= 1 && count <= given && words[count] == NULL);
    struct options options;
    options_default(&options);
    MUST(options_apply(&options, taken));
    return SH_OK;
}

static sh_status run(const uint8_t *bytes, size_t size_bytes)
{
    char *text = sim_allocate(size_bytes + 1);
    memcpy(text, bytes, size_bytes);
    struct options options;
    options_default(&options);
    sh_status status = checked(options_apply(&options, text));
    REQUIRE(status != SH_OK || (options.cache_bytes >= MIB && options.checkpoint_bytes > 0));
    bool is_command_line = text[0] == '-';
    sh_status taken = take_flags(text);
    free(text);
    return is_command_line ? taken : status;
}

/* Each option as a string and as a flag, and then values as people type them. */
static bool make_seed(size_t index, struct input_bytes *seed)
{
    static const char *const others[] = {
        "cache-size=1.5 GiB, checkpoint-bytes=64mb,gc-trigger=4096",
        "lock-timeout=500ms,checkpoint-interval=2.5min,archive=a\\,b",
        "Read_Only,lock-timeout=1h 30m,archive=none,gc=off",
        "--cache-size\n8M\n--read-only\nfile\n--GC_STRESS\noff",
        "--archive=a,b\nfile\n--cache-size=8M\n--\n--gc=never"};
    size_t option_count = 0;
    while (option_text_at(option_count))
        option_count++;
    char *text = (char *)seed->bytes;
    const struct option_text *option = option_text_at(index / 2);
    if (option)
        snprintf(text, sizeof seed->bytes, "%s%s=%s", index % 2 ? "--" : "", option->name,
                 option->default_value);
    else if (index - 2 * option_count < COUNT_OF(others))
        snprintf(text, sizeof seed->bytes, "%s", others[index - 2 * option_count]);
    else
        return false;
    seed->size_bytes = strlen(text);
    return true;
}

const struct target options_target = {"options", run, make_seed, false};
