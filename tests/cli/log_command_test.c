/* stableheap log: what it prints, and what it does at damage. */
#include "cli/story.h"

#include "base/bits.h"
#include "log/segment.h"
#include "support/program.h"

#include <inttypes.h>
#include <jansson.h>
#include <string.h>

#define SEGMENT "heap/log-0000000000001000"
#define FINGERPRINT "cd heap && cksum $(ls | grep -v index.lmdb)"

/* For each type of record: its --type, and parts of its text and of its JSON. */
static const struct {
    const char *type, *text, *json;
} EXPECTED[] = {
    [RECORD_UPDATE] = {"update", ".balance 100 -> 75\n",
                       "\"changes\":[{\"field\":\"balance\",\"old\":100,\"new\":75}]"},
    [RECORD_CLR] = {"clr", ".balance back to 75", "{\"field\":\"balance\",\"new\":75}"},
    [RECORD_COMMIT] = {"commit", "Z\n", "\"time\":\"2"},
    [RECORD_ABORT] = {"abort", "Z\n", "\"time\":\"2"},
    [RECORD_PREPARE_LOCKS] = {"prepare/locks", "write #", "{\"mode\":\"write\",\"object\":"},
    [RECORD_PREPARE] = {"prepare/name", "name: \"<script>\\\"q\\\"", "\"name\":\"\\u003cscript>"},
    [RECORD_BASE_TYPE] = {"base-commit/type", "account {int64 balance, char owner[32], double rate",
                          "{\"kind\":\"char\",\"name\":\"owner\",\"count\":32,\"offset\":8}"},
    [RECORD_BASE_COMMIT] = {"base-commit/objects", "{.balance 200}",
                            "\"count\":1,\"values\":[{\"field\":\"balance\",\"new\":200}]"},
    [RECORD_BASE_UPDATE] = {"base-update", ".balance 300 -> 301", "\"old\":300,\"new\":301"},
    [RECORD_PAGE_FETCH] = {"page-fetch/dirty", "dirty: space-00000001 page 0",
                           "{\"file\":\"space-00000001\",\"page\":0}"},
    [RECORD_PAGE_WRITE] = {"page-fetch/write", "write: space-00000001 page 0",
                           "\"file\":\"space-00000001\",\"pages\":[{\"page\":0}"},
    [RECORD_END_WRITE] = {"end-write", "space-00000001 page 0",
                          "\"file\":\"space-00000001\",\"pages\":[{\"page\":0}"},
    [RECORD_CHECKPOINT] = {"checkpoint/begin", "Z space=2 top=", "\"space\":2,\"top\":"},
    [RECORD_CHECKPOINT_TYPE] = {"checkpoint/type", "type: account {", "\"name\":\"account\""},
    [RECORD_CHECKPOINT_TXN] = {"checkpoint/txn", "prepared_at=", "\"prepared_at\":"},
    [RECORD_FLIP] = {"flip", "Z space=3 from_top=", "\"space\":3,\"from_top\":"},
    [RECORD_COPY] = {"copy/objects", "#1 @1:8 -> @2:8",
                     "{\"object\":1,\"from\":\"@1:8\",\"to\":\"@2:8\""},
    [RECORD_COPY_PAGE] = {"copy/page", " -> @2:", "\"to\":\"@2:"},
    [RECORD_SCAN] = {"scan", " bytes at @2:", "\"at\":\"@2:"},
    [RECORD_UTR] = {"utr", " -> @2:", "\"translations\":[{\"from\":\"@1:"},
};
_Static_assert(COUNT_OF(EXPECTED) == RECORD_TYPE_LIMIT, "say how the new type of record prints");

static size_t count_lines(const char *text)
{
    size_t count = 0;
    for (; (text = strchr(text, '\n')); text++)
        count++;
    return count;
}

static void check_json_lines(const char *text, const char *type)
{
    json_int_t previous = 0;
    for (const char *end; (end = strchr(text, '\n')); text = end + 1) {
        json_t *line =
            json_loadb(text, (size_t)(end - text), JSON_REJECT_DUPLICATES | JSON_ALLOW_NUL, NULL);
        if (!line)
            FAIL_TEST("not JSON: %.*s", (int)(end - text), text);
        CHECK(json_integer_value(json_object_get(line, "lsn")) > previous);
        previous = json_integer_value(json_object_get(line, "lsn"));
        CHECK_STRING(type, json_string_value(json_object_get(line, "type")));
        json_decref(line);
    }
}

static uint64_t lsn_of(const char *pattern)
{
    return number_after("", shell(0, "stableheap log heap | grep -e '%s'", pattern));
}

static uint64_t offset_of(uint64_t lsn)
{
    return segment_offset((struct segment){.start = 0x1000}, lsn);
}

static void every_type_of_record_has_text_and_json(void)
{
    story_crash("");
    size_t lines = 0;
    for (enum record_type type = 1; type < RECORD_TYPE_LIMIT; type++) {
        CHECK(EXPECTED[type].type);
        CHECK_CONTAINS(record_name(type), shell(0, "stableheap log --help"));
        const char *text = shell(0, "stableheap log --type=%s heap", EXPECTED[type].type);
        size_t count = count_lines(text);
        CHECK_CONTAINS(record_name(type), text);
        CHECK_CONTAINS(EXPECTED[type].text, text);
        const char *json = shell(0, "stableheap log --json --type=%s heap", EXPECTED[type].type);
        CHECK_CONTAINS(EXPECTED[type].json, json);
        CHECK_EQUAL(count, count_lines(json));
        check_json_lines(json, record_name(type));
        lines += count;
    }
    CHECK_EQUAL(lines, count_lines(shell(0, "stableheap log heap")));
    CHECK_EQUAL(lines, number_after("\"total\",\"records\":",
                                    shell(0, "stableheap log --summary --json heap")));
}

static void values_of_every_kind_are_exact(void)
{
    story_crash("");
    const char *text = shell(0, "stableheap log --type=update heap");
    CHECK_CONTAINS(".owner \"\" -> \"Ann\"", text);
    CHECK_CONTAINS(".rate 0 -> nan", text);
    CHECK_CONTAINS(".limits[2] 0 -> -5", text);
    CHECK_CONTAINS(".serial 0 -> 18446744073709551615", text);
    text = shell(0, "stableheap log --type=update --json heap");
    CHECK_CONTAINS("\"new\":\"18446744073709551615\"", text);
    CHECK_CONTAINS("{\"field\":\"limits\",\"index\":2,\"old\":0,\"new\":-5}", text);
}

static void both_back_ends_are_read(void)
{
    story_crash(pool_is_available() ? "log-backend=pmemlog" : "log-backend=file");
    CHECK_CONTAINS(".balance 100 -> 75\n", shell(0, "stableheap log heap"));
}

static void the_heaps_files_stay_as_they_were(void)
{
    story_crash("");
    shell(0, "(" FINGERPRINT ") >before");
    shell(0, "for flag in --json --summary --explain --html --no-index; do "
             "stableheap log $flag heap || exit; done; test ! -e heap/index.lmdb");
    shell(0, "stableheap log --txn=2 --since=1h heap && test -s heap/index.lmdb");
    shell(0, "(" FINGERPRINT ") | cmp - before");
    CHECK_OK(sh_close(open_named("heap", NULL)));
}

static void a_heap_in_use_or_missing_is_said_to_be(void)
{
    sh_heap *heap = open_named("heap", "background=off");
    CHECK_CONTAINS("heap is in use by process", shell(1, "stableheap log --txn=1 heap"));
    CHECK_CONTAINS("heap is in use by process", shell(1, "stableheap log --explain heap"));
    CHECK_OK(sh_close(heap));
    CHECK_CONTAINS("no heap at haep", shell(1, "stableheap log haep"));
    CHECK_CONTAINS("no heap at empty", shell(1, "mkdir empty && stableheap log --txn=1 empty"));
    shell(0, "rmdir empty && test ! -e haep");
}

static void wrong_usage_is_named(void)
{
    CHECK_CONTAINS("did you mean update?", shell(2, "stableheap log --type=clr,updat heap"));
    CHECK_CONTAINS("--since", shell(2, "stableheap log --since=2026-04-31 heap"));
    CHECK_CONTAINS("--object", shell(2, "stableheap log --object=-1 heap"));
    CHECK_CONTAINS("--from is after --to", shell(2, "stableheap log --from=9 --to=8 heap"));
    CHECK_CONTAINS("does not go with --txn", shell(2, "stableheap log --explain --txn=1 heap"));
}

static void positions_and_times_select_what_lies_between(void)
{
    story_crash("");
    uint64_t lsn = lsn_of("100 -> 75");
    const char *text =
        shell(0, "stableheap log --from=%" PRIu64 " --to=%" PRIu64 " heap", lsn - 3, lsn);
    CHECK_EQUAL(1, count_lines(text));
    CHECK_CONTAINS(".balance 100 -> 75\n", text);
    CHECK_STRING("", shell(0, "stableheap log --from=99999999999 heap"));

    text = shell(0, "t=$(stableheap log --type=abort heap | awk '{ print $5 }');"
                    "local=$(TZ=EST5 date -d $t +'%%F %%T.%%6N');"
                    "zoned=$(TZ=XYZ-5:30 date -d $t +%%FT%%T.%%6N%%:z);"
                    "for t in $t \"$local\" $zoned $(date -d $t +@%%s.%%6N); do "
                    "TZ=EST5 stableheap log --since=\"$t\" --until=\"$t\" "
                    "--type=update,clr,abort,commit heap | awk '{ printf \"%%s \", $2 }'; done");
    CHECK_STRING("update clr abort update clr abort update clr abort update clr abort ", text);
    CHECK_STRING("", shell(0, "stableheap log --since=2400-01-01 heap"));
    CHECK_STRING("", shell(0, "stableheap log --until=1d heap"));
    shell(0, "TZ=UTC0 stableheap log --since=00:00 --until=23:59:59 --summary heap");
}

static void times_read_as_people_type_them(void)
{
    story_crash("");
    shell(0, "t=$(stableheap log --type=abort heap | awk '{ print $5 }');"
             "for t in \"$(TZ=EST5 date -d $t +'%%F %%T.%%6N %%z')\" "
             "\" $(date -ud $t +'%%Y/%%-m/%%-d %%-H:%%M:%%S,%%6N UTC') \"; do "
             "stableheap log --since=\"$t\" --until=\"$t\" heap | grep abort || exit; done");
    shell(0, "for t in 1970-01-01 1h30m '2 hours ago'; do "
             "stableheap log --since=\"$t\" heap | grep abort && "
             "test -z \"$(stableheap log --until=\"$t\" heap)\" || exit; done");
    shell(0,
          "export TZ=UTC0; stableheap log --since=today heap && stableheap log --since=9:05 heap");
    CHECK_CONTAINS("not a time", shell(2, "stableheap log --since='2026-01-02 6:00 PM' heap"));
}

static void until_a_date_includes_that_day(void)
{
    story_crash("");
    shell(0,
          "export TZ=EST5; t=$(stableheap log --type=abort heap | awk '{ print $5 }');"
          "day=$(date -d $t +%%F); stableheap log --since $day --until $day heap | grep abort && "
          "! stableheap log --until $(date -d \"$day -1 day\" +%%F) heap | grep abort");
    CHECK_CONTAINS("abort", shell(0, "stableheap log --since yesterday --until today heap"));
    CHECK_CONTAINS("abort", shell(0, "stableheap log --until now heap"));
}

static void restore_reads_times_as_log_does(void)
{
    close_heap(open_named("heap", NULL));
    shell(0, "stableheap checkpoint --archive logs heap && stableheap backup heap backup");
    shell(0, "for t in now today 2400-01-01 @99999999999; do rm -rf new; "
             "stableheap restore --archive logs --until $t backup new || exit; done");
    CHECK_CONTAINS("use an older backup",
                   shell(1, "stableheap restore --archive logs --until '2 days ago' backup old"));
}

static void a_local_time_that_is_skipped_or_repeated_is_refused(void)
{
    const char *const log = "TZ=EST5EDT,M3.2.0,M11.1.0 stableheap log heap";
    story_crash("");
    CHECK_CONTAINS("twice show", shell(2, "%s --until='2020-11-01 01:30'", log));
    CHECK_CONTAINS("skip", shell(2, "%s --until='2020-03-08 02:30'", log));
    shell(0, "%s --since='2020-11-01 01:30-05:00' --until='2020-11-01 02:00'", log);
    shell(0, "%s --since='2020-07-01 12:00' --until=2020-07-01T16:00Z", log);
    shell(0, "%s --until='2020-07-01 12:00' --since=2020-07-01T16:00Z", log);
}

static void explain_says_what_recovery_then_does(void)
{
    story_crash("");
    const char *text = shell(0, "stableheap log --explain heap");
    CHECK_CONTAINS("1 transaction would be rolled back", text);
    CHECK_CONTAINS("1 transaction would stay in doubt", text);
    CHECK_CONTAINS("would go on, into space 3", text);
    CHECK_CONTAINS("space-00000003 page 0", text);
    uint64_t log_bytes = number_after("recovery would read ", text);
    uint64_t loser = number_after("txn ", text);
    CHECK_CONTAINS("75 -> 666", shell(0, "stableheap log --txn=%" PRIu64 " heap", loser));

    json_t *json = json_loads(shell(0, "stableheap log --explain --json heap"), 0, NULL);
    CHECK_EQUAL(log_bytes,
                json_integer_value(json_object_get(json_object_get(json, "log"), "bytes")));
    json_decref(json);

    sh_heap *heap = open_named("heap", "gc=manual");
    CHECK_EQUAL(log_bytes, counter_of(heap, "recovery.log_bytes"));
    CHECK_EQUAL(1, counter_of(heap, "recovery.undone"));
    CHECK_EQUAL(1, counter_of(heap, "gc.active"));
    CHECK_OK(sh_close(heap));
}

static void names_and_strings_stay_text(void)
{
    story_crash("");
    shell(0, "mv heap '<script>'");
    check_is_plain_text(shell(0, "for flag in --full --json --explain --html; do "
                                 "stableheap log $flag '<script>' || exit; done"));
    const char *page = shell(0, "stableheap log --html --to=200000 --txn=1 '<script>';"
                                "stableheap log --html '<script>'");
    CHECK_CONTAINS("Log of &#60;script&#62;", page);
    CHECK_CONTAINS("name: &#34;&#60;script&#62;", page);
    CHECK_LACKS("<script", page);
}

static void the_page_draws_every_fate(void)
{
    story_crash("");
    const char *page = shell(0, "stableheap log --html heap");
    CHECK_CONTAINS(">1 aborted<", page);
    CHECK_CONTAINS(">1 prepared<", page);
    CHECK_CONTAINS(">1 unfinished<", page);
    CHECK_CONTAINS("copied, and not finished", page);
    CHECK_CONTAINS("<title>1 checkpoint, from 2", page);
}

static void a_flipped_bit_is_placed_and_can_be_passed(void)
{
    story_crash("");
    shell(0, "stableheap log heap >whole");
    struct prng prng = prng_start(0);
    uint64_t records = number_after("", shell(0, "wc -l <whole"));
    for (int round = 0; round < 12; round++) {
        /* Not in the last sync, where damage cannot be told from a torn write. */
        uint64_t line = 1 + prng_below(&prng, records - 40);
        const char *text = shell(0, "sed -n '%" PRIu64 ",+1s/^ */@/p' whole | cut -d' ' -f1", line);
        uint64_t lsn = number_after("@", text), next = number_after("\n@", text);
        uint64_t offset = offset_of(lsn + prng_below(&prng, next - lsn));
        unsigned bit = (unsigned)prng_below(&prng, 8);

        flip_bit(SEGMENT, offset, bit);
        text = shell(1, "stableheap log heap >part");
        CHECK_CONTAINS(SEGMENT, text);
        CHECK_EQUAL(offset_of(lsn), number_after("at offset ", text));
        CHECK_EQUAL(next, number_after("--from=", text));
        shell(0, "head -n %" PRIu64 " whole | cmp - part", line - 1);
        shell(0,
              "stableheap log --from=%" PRIu64 " heap >part && tail -n +%" PRIu64
              " whole | cmp - part",
              next, line + 1);
        flip_bit(SEGMENT, offset, bit);
    }
}

static void a_torn_tail_is_normal(void)
{
    story_crash("");
    uint64_t last = number_after("", shell(0, "stableheap log heap | tail -n 1"));
    shell(0, "dd if=/dev/zero of=" SEGMENT " bs=1 count=8 conv=notrunc seek=%" PRIu64,
          offset_of(last) + 24);
    const char *text = shell(0, "stableheap log heap");
    CHECK_CONTAINS("301 -> 302", text);
    CHECK_CONTAINS("torn tail, which is normal", text);
    CHECK_EQUAL(last, number_after("ends at LSN ", text));
}

static void what_cannot_be_opened_is_still_read(void)
{
    story_crash("");
    story_go_on("heap", 9000);
    shell(0, "stableheap log heap >whole");
    const char *const copy = "rm -rf bad && cp -r heap bad && cd bad && "
                             "second=$(ls log-* | sed -n 2p) && ";
    const char *const run = " && cd .. && stableheap log bad >part";
    const char *const is_prefix = "test $(wc -l <part) -gt 1000 && head -n $(wc -l <part) whole | "
                                  "cmp - part";

    CHECK_CONTAINS("control is missing", shell(1, "%s rm control %s", copy, run));
    shell(0, "cmp whole part");
    CHECK_CONTAINS("is missing", shell(1, "%s rm $second %s", copy, run));
    shell(0, "%s", is_prefix);
    CHECK_CONTAINS("has 20000 bytes", shell(1, "%s truncate -s 20000 $second %s", copy, run));
    shell(0, "%s", is_prefix);
    CHECK_CONTAINS("header", shell(1,
                                   "%s dd if=/dev/zero of=$second bs=512 seek=16 count=1 "
                                   "conv=notrunc %s",
                                   copy, run));
    shell(0, "cmp whole part");
    CHECK_CONTAINS("recovery would fail", shell(1, "stableheap log --explain bad"));
}

static void an_archive_reads_as_the_log_did(void)
{
    story_crash("");
    story_go_on("heap", 9000);
    shell(0, "stableheap log heap >whole && mkdir old && "
             "stableheap checkpoint --archive=old heap && stableheap log old >archived");
    shell(0, "head -n $(wc -l <whole) archived | cmp - whole");
    shell(0, "stableheap log --object=1 --no-index old >scanned && test -s scanned && "
             "stableheap log --object=1 old | cmp - scanned");

    shell(0, "name=$(ls old | head -n 1) && cp old/$name old/$(echo $name | sed s/-0/-1/)");
    CHECK_CONTAINS("choose one with --history", shell(1, "stableheap log old"));
    shell(0, "stableheap log --history=$(ls old | head -n 1 | cut -c-41) old | cmp - archived");
    CHECK_CONTAINS("is for an archive", shell(1, "stableheap log --history=0 heap"));
    CHECK_CONTAINS(
        ".shlog is damaged",
        shell(1, "rm old/*-10000000-* && truncate -s -1 old/*.shlog && stableheap log old"));
}

int main(int argc, char **argv)
{
    static const struct test tests[] = {
        TEST(every_type_of_record_has_text_and_json),
        TEST(values_of_every_kind_are_exact),
        TEST(both_back_ends_are_read),
        TEST(the_heaps_files_stay_as_they_were),
        TEST(a_heap_in_use_or_missing_is_said_to_be),
        TEST(wrong_usage_is_named),
        TEST(positions_and_times_select_what_lies_between),
        TEST(times_read_as_people_type_them),
        TEST(until_a_date_includes_that_day),
        TEST(restore_reads_times_as_log_does),
        TEST(a_local_time_that_is_skipped_or_repeated_is_refused),
        TEST(explain_says_what_recovery_then_does),
        TEST(names_and_strings_stay_text),
        TEST(the_page_draws_every_fate),
        TEST(a_flipped_bit_is_placed_and_can_be_passed),
        TEST(a_torn_tail_is_normal),
        TEST(what_cannot_be_opened_is_still_read),
        TEST(an_archive_reads_as_the_log_did),
    };
    return RUN_TESTS(argc, argv, tests);
}
