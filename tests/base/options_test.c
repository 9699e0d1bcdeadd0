/* Option strings, the environment, and flags on a command line. */
#include "base/bits.h"
#include "base/options.h"
#include "base/text.h"
#include "support/test.h"

#include <stdlib.h>

static struct options options;

static sh_status read_text(const char *text)
{
    unsetenv("STABLEHEAP_OPTIONS");
    return options_read(&options, text);
}

static void defaults_are_as_documented(void)
{
    CHECK_OK(read_text(NULL));
    CHECK(options.create && !options.read_only && options.background && !options.gc_stress);
    CHECK_EQUAL(256 * MIB, options.cache_bytes);
    CHECK_EQUAL(64 * MIB, options.checkpoint_bytes);
    CHECK_EQUAL(30 * SECOND, options.checkpoint_interval);
    CHECK_EQUAL(60 * SECOND, options.lock_timeout);
    CHECK_EQUAL(0, options.gc_trigger_bytes);
    CHECK(options.log_backend == LOG_BACKEND_AUTO && options.barrier == BARRIER_MPROTECT);
    CHECK_EQUAL(GC_AUTO, options.gc);
    CHECK_STRING("", options.archive);
    for (size_t i = 0; option_text_at(i); i++)
        CHECK_OK(options_set(&options, option_text_at(i)->name, option_text_at(i)->default_value));
}

static void every_option_reaches_its_field(void)
{
    CHECK_OK(read_text(" create = No,read-only=TRUE, cache-size=64 mb ,checkpoint-bytes=1.5G,"
                       "checkpoint-interval=5min,log-backend=pmemlog,barrier=Software,gc=manual,"
                       "gc-trigger=4096,gc-stress=1,lock-timeout=500ms,background=off,"
                       "archive= /a\\,b\\c=d ,"));
    CHECK(!options.create && options.read_only && !options.background && options.gc_stress);
    CHECK_EQUAL(64 * MIB, options.cache_bytes);
    CHECK_EQUAL(1536 * MIB, options.checkpoint_bytes);
    CHECK_EQUAL(300 * SECOND, options.checkpoint_interval);
    CHECK_EQUAL(500 * MILLISECOND, options.lock_timeout);
    CHECK_EQUAL(4096, options.gc_trigger_bytes);
    CHECK(options.log_backend == LOG_BACKEND_PMEMLOG && options.barrier == BARRIER_SOFTWARE);
    CHECK_EQUAL(GC_MANUAL, options.gc);
    CHECK_STRING("/a,b\\c=d", options.archive);

    CHECK_OK(options_apply(&options, "cache-size=1,checkpoint-interval=off,lock-timeout=0,"
                                     "gc-trigger=auto,archive="));
    CHECK_EQUAL(MIB, options.cache_bytes);
    CHECK_EQUAL(0, options.checkpoint_interval | options.lock_timeout | options.gc_trigger_bytes);
    CHECK_STRING("", options.archive);
}

struct reading {
    const char *text;
    uint64_t value;
};

static void sizes_and_times_read_as_typed(void)
{
    static const struct reading sizes[] = {
        {"0", 0},     {"12 B", 12},  {"64MiB", 64 * MIB}, {" 2k ", 2048},
        {".5K", 512}, {"0.001k", 1}, {"1T", KIB * GIB},   {"9223372036854775807", INT64_MAX}};
    static const struct reading times[] = {{"0", 0},
                                           {"0.1s", 100 * MILLISECOND},
                                           {"30 S", 30 * SECOND},
                                           {"1.5h", 5400 * SECOND},
                                           {"7us", 7000}};
    uint64_t value;
    for (size_t i = 0; i < COUNT_OF(sizes); i++) {
        CHECK_OK(parse_size(sizes[i].text, &value));
        CHECK_EQUAL(sizes[i].value, value);
    }
    for (size_t i = 0; i < COUNT_OF(times); i++) {
        CHECK_OK(parse_duration(times[i].text, &value));
        CHECK_EQUAL(times[i].value, value);
    }
}

static void bad_value_is_named_with_its_option(void)
{
    static const char *const bad[][2] = {{"cache-size", "0"},
                                         {"cache-size", "-1M"},
                                         {"cache-size", "nan"},
                                         {"cache-size", "1e9"},
                                         {"cache-size", "1.5"},
                                         {"cache-size", "1.2.3M"},
                                         {"cache-size", ""},
                                         {"cache-size", "8192P"},
                                         {"cache-size", "64 m b"},
                                         {"gc-trigger", "9223372036854775808"},
                                         {"gc-trigger", "."},
                                         {"checkpoint-bytes", "18446744073709551617"},
                                         {"checkpoint-bytes", "0x10"},
                                         {"lock-timeout", "30"},
                                         {"lock-timeout", "-1s"},
                                         {"lock-timeout", "999999d"},
                                         {"lock-timeout", "5 parsecs"},
                                         {"checkpoint-interval", "inf"},
                                         {"create", "maybe"},
                                         {"create", ""},
                                         {"barrier", "mprotect|software"}};
    for (size_t i = 0; i < COUNT_OF(bad); i++) {
        char text[100];
        snprintf(text, sizeof text, "%s=%s", bad[i][0], bad[i][1]);
        CHECK_STATUS(SH_INVALID, read_text(text));
        CHECK_MESSAGE(bad[i][0]);
        snprintf(text, sizeof text, "\"%s\"", bad[i][1]);
        CHECK_MESSAGE(text);
    }
    CHECK_STATUS(SH_INVALID, read_text("cache-size"));
    CHECK_MESSAGE("cache-size=SIZE");
}

static void a_time_may_have_several_units(void)
{
    static const struct reading times[] = {{"1m30s", 90 * SECOND},
                                           {" 1 Hour 30 MIN ", 5400 * SECOND},
                                           {"1m0.5s", 60500 * MILLISECOND},
                                           {"0h0m1s500ms", 1500 * MILLISECOND},
                                           {"1w1d", 691200 * SECOND}};
    static const char *const bad[][2] = {
        {"1m30", "needs a unit"}, {"1m30m", "not a time"},  {"30s1m", "not a time"},
        {"1 30s", "not a time"},  {"1m-30s", "not a time"}, {"1,5s", "not a time"},
        {"1m.", "not a time"},    {"1:30", "not a time"},   {"106751d24h", "too large"}};
    nanos_t value;
    for (size_t i = 0; i < COUNT_OF(times); i++) {
        CHECK_OK(parse_duration(times[i].text, &value));
        CHECK_EQUAL(times[i].value, value);
    }
    for (size_t i = 0; i < COUNT_OF(bad); i++) {
        CHECK_STATUS(SH_INVALID, parse_duration(bad[i][0], &value));
        CHECK_MESSAGE(bad[i][1]);
    }
    CHECK_STATUS(SH_INVALID, parse_size("1G512M", &value));
}

static void off_means_no_archive_and_no_limit(void)
{
    static const char *const words[] = {"off", "none", " None ", "NEVER", "no", "false"};
    static const char *const names[] = {"archive", "lock-timeout", "checkpoint-interval",
                                        "checkpoint-bytes", "gc-trigger"};
    for (size_t i = 0; i < COUNT_OF(words); i++) {
        CHECK_OK(read_text("archive=logs"));
        for (size_t name = 0; name < COUNT_OF(names); name++)
            CHECK_OK(options_set(&options, names[name], words[i]));
        CHECK_STRING("", options.archive);
        CHECK_EQUAL(0, options.checkpoint_interval);
        CHECK_EQUAL(INT64_MAX, options.lock_timeout);
        CHECK_EQUAL(INT64_MAX, options.checkpoint_bytes);
        CHECK_EQUAL(INT64_MAX, options.gc_trigger_bytes);
    }
    CHECK_OK(read_text("archive=./none"));
    CHECK_STRING("./none", options.archive);
    CHECK_STATUS(SH_INVALID, read_text("cache-size=off"));
}

static void gc_may_be_on_or_off(void)
{
    CHECK_OK(read_text("gc=off"));
    CHECK_EQUAL(GC_MANUAL, options.gc);
    CHECK_OK(options_apply(&options, "gc=True"));
    CHECK_EQUAL(GC_AUTO, options.gc);
}

static void names_take_any_case_and_underscores(void)
{
    setenv("STABLEHEAP_OPTIONS", "LOCK_TIMEOUT=1s", 1);
    CHECK_OK(options_read(&options, "Cache_Size=2M,ARCHIVE=My_Logs"));
    CHECK(options.cache_bytes == 2 * MIB && options.lock_timeout == SECOND);
    CHECK_STRING("My_Logs", options.archive);
}

static void a_bare_switch_is_on(void)
{
    CHECK_OK(read_text("create=off,background=off"));
    CHECK_OK(options_apply(&options, "read-only, create ,gc_stress,background"));
    CHECK(options.read_only && options.create && options.gc_stress && options.background);
}

static void flags_in_an_option_string_are_told_its_syntax(void)
{
    static const char *const texts[] = {"--cache-size=1G", "cache-size 1G", "cache-size: 1G"};
    for (size_t i = 0; i < COUNT_OF(texts); i++) {
        CHECK_STATUS(SH_INVALID, read_text(texts[i]));
        CHECK_MESSAGE("write cache-size=SIZE");
    }
    CHECK_STATUS(SH_INVALID, read_text("cache-size=1G gc=off"));
    CHECK_MESSAGE("put commas between options");
}

static void overlong_text_is_refused(void)
{
    static char text[3 * SH_OPTIONS_BYTES] = "archive=";
    size_t start = strlen(text);
    memset(text + start, 'a', OPTION_PATH_BYTES - 1);
    CHECK_OK(read_text(text));
    CHECK_EQUAL(OPTION_PATH_BYTES - 1, strlen(options.archive));
    memset(text + start, 'a', OPTION_PATH_BYTES);
    CHECK_STATUS(SH_INVALID, read_text(text));
    memset(text + start, 'a', sizeof text - start - 1);
    CHECK_STATUS(SH_INVALID, read_text(text));
    CHECK_MESSAGE("archive");
}

static void unknown_name_suggests_the_nearest(void)
{
    CHECK_STATUS(SH_INVALID, read_text("cahce_size=1M"));
    CHECK_MESSAGE("\"cahce_size\"; did you mean cache-size?");
    CHECK_STATUS(SH_INVALID, read_text("timeout=1s"));
    CHECK_MESSAGE("did you mean lock-timeout?");
    CHECK_STATUS(SH_INVALID, read_text("zzzzzz=1"));
    CHECK_MESSAGE("the options are create, read-only");
    CHECK_STATUS(SH_INVALID, read_text("=1"));
    CHECK_EQUAL(3, edit_distance("kitten", "sitting"));
    CHECK_EQUAL(1, edit_distance("dump", "DUPM"));
    CHECK_EQUAL(4, edit_distance("", "load"));
}

static void environment_overrides_and_is_blamed(void)
{
    setenv("STABLEHEAP_OPTIONS", "cache-size=2M", 1);
    CHECK_OK(options_read(&options, "cache-size=8M,gc=manual"));
    CHECK(options.cache_bytes == 2 * MIB && options.gc == GC_MANUAL);
    CHECK_STATUS(SH_INVALID, options_read(&options, "gc=never"));
    CHECK(!strstr(status_message(), "STABLEHEAP_OPTIONS"));
    setenv("STABLEHEAP_OPTIONS", "gc=never", 1);
    CHECK_STATUS(SH_INVALID, options_read(&options, NULL));
    CHECK_MESSAGE("STABLEHEAP_OPTIONS in the environment: option gc: \"never\"");
}

static void take_removes_only_heap_flags(void)
{
    char *argv[] = {"prog", "--archive=a,b\\,c\\", "dir", "--gc=manual", "--gcx=1",
                    "--",   "--create=off",        NULL};
    int argc = 7;
    char text[SH_OPTIONS_BYTES];
    CHECK_OK(sh_options_take(&argc, argv, text, sizeof text));
    CHECK_EQUAL(5, argc);
    CHECK_STRING("dir", argv[1]);
    CHECK_STRING("--gcx=1", argv[2]);
    CHECK_STRING("--", argv[3]);
    CHECK_STRING("--create=off", argv[4]);
    CHECK(!argv[5]);
    CHECK_OK(read_text(text));
    CHECK_STRING("a,b\\,c\\", options.archive);
    CHECK(options.gc == GC_MANUAL && options.create);
}

/* Each line has its words apart by spaces. */
static void check_take(const char *line, const char *taken, const char *left)
{
    char words[200], *rest = words, *argv[16] = {"prog"}, text[SH_OPTIONS_BYTES], kept[200] = "";
    int argc = 1;
    snprintf(words, sizeof words, "%s", line);
    while (rest)
        argv[argc++] = strsep(&rest, " ");
    CHECK_OK(sh_options_take_any(&argc, argv, text, sizeof text));
    CHECK_STRING(taken, text);
    CHECK(!argv[argc]);
    for (int i = 1; i < argc; i++)
        snprintf(kept + strlen(kept), sizeof kept - strlen(kept), "%s%s", i > 1 ? " " : "",
                 argv[i]);
    CHECK_STRING(left, kept);
}

static void take_reads_flags_as_people_type_them(void)
{
    check_take("--cache-size 64M dir --gc off", "cache-size=64M,gc=off", "dir");
    check_take("--read-only dir --GC_Stress", "read-only=on,gc-stress=on", "dir");
    check_take("--Lock_Timeout=1m30s --ARCHIVE=A_b", "lock-timeout=1m30s,archive=A_b", "");
}

static void take_leaves_what_may_be_the_programs_own(void)
{
    static const char *const lines[] = {
        "--create dir --background --archive out.tar",
        "--gc dir --barrier --lock-timeout 30 --cache_size=lots --cache-size",
        "--read-only off --gc-stress 1", "--cache-size -- 64M --read-only", "-read-only --read"};
    for (size_t i = 0; i < COUNT_OF(lines); i++)
        check_take(lines[i], "", lines[i]);
    check_take("--cache-size --gc=manual 64M", "gc=manual", "--cache-size 64M");
}

static void the_strict_take_leaves_every_loose_spelling_to_the_program(void)
{
    char *argv[] = {"prog",           "--read-only", "--cache-size", "1G", "--GC=off",
                    "--gc_stress=on", NULL};
    int argc = 6;
    char text[SH_OPTIONS_BYTES];
    CHECK_OK(sh_options_take(&argc, argv, text, sizeof text));
    CHECK_EQUAL(6, argc);
    CHECK_STRING("", text);
}

static void failed_take_leaves_the_arguments(void)
{
    char *argv[] = {"prog", "--gc=manual", "--cache-size=lots", NULL};
    int argc = 3;
    char text[sizeof "gc=manual"];
    CHECK_STATUS(SH_INVALID, sh_options_take(&argc, argv, text, sizeof text));
    CHECK_MESSAGE("cache-size: \"lots\"");
    CHECK(argc == 3 && text[0] == '\0');
    CHECK_STRING("--gc=manual", argv[1]);
    argc = 2;
    CHECK_STATUS(SH_INVALID, sh_options_take(&argc, argv, text, sizeof text - 1));
    CHECK_STATUS(SH_INVALID, sh_options_take(NULL, argv, text, sizeof text));
    CHECK_OK(sh_options_take(&argc, argv, text, sizeof text));
    CHECK_STRING("gc=manual", text);
}

static void help_lists_every_option(void)
{
    char text[4096] = "";
    FILE *stream = fmemopen(text, sizeof text, "w");
    CHECK(stream);
    sh_options_help(stream);
    fclose(stream);
    for (size_t i = 0; option_text_at(i); i++) {
        CHECK_CONTAINS(option_text_at(i)->name, text);
        CHECK_CONTAINS(option_text_at(i)->help, text);
    }
    CHECK_CONTAINS("(default 256M)", text);
}

int main(int argc, char **argv)
{
    static const struct test tests[] = {
        TEST(defaults_are_as_documented),
        TEST(every_option_reaches_its_field),
        TEST(sizes_and_times_read_as_typed),
        TEST(bad_value_is_named_with_its_option),
        TEST(a_time_may_have_several_units),
        TEST(off_means_no_archive_and_no_limit),
        TEST(gc_may_be_on_or_off),
        TEST(names_take_any_case_and_underscores),
        TEST(a_bare_switch_is_on),
        TEST(flags_in_an_option_string_are_told_its_syntax),
        TEST(overlong_text_is_refused),
        TEST(unknown_name_suggests_the_nearest),
        TEST(environment_overrides_and_is_blamed),
        TEST(take_removes_only_heap_flags),
        TEST(take_reads_flags_as_people_type_them),
        TEST(take_leaves_what_may_be_the_programs_own),
        TEST(the_strict_take_leaves_every_loose_spelling_to_the_program),
        TEST(failed_take_leaves_the_arguments),
        TEST(help_lists_every_option),
    };
    return RUN_TESTS(argc, argv, tests);
}
