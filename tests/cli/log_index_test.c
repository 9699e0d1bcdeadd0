/* The index of stableheap log gives the scan's lines, whatever has become of it. */
#include "cli/story.h"

#include "log/frame.h"
#include "log/segment.h"
#include "support/program.h"

#include <inttypes.h>
#include <string.h>

#define INDEX "heap/index.lmdb"

enum { SEQUEL_TXNS = 3000, PAGE_BYTES = 4096 };

static void check_same(const char *query)
{
    shell(0, "stableheap log --no-index %s heap >scanned && test -s scanned", query);
    CHECK_STRING("", shell(0, "stableheap log %s heap >indexed && cmp scanned indexed", query));
}

/* The id of the object on the first line that matches, just before the pattern. */
static uint64_t object_before(const char *pattern)
{
    return number_after("#", shell(0, "stableheap log --full heap | grep -o '#[0-9]*%s'", pattern));
}

static const char *follow(const char *pattern)
{
    char query[64];
    snprintf(query, sizeof query, "--object=%" PRIu64, object_before(pattern));
    check_same(query);
    return shell(0, "cat indexed");
}

static void an_object_is_followed_through_its_moves(void)
{
    story_crash("");
    const char *text = follow(".balance 100 -> 75");
    const char *const life[] = {"{.balance 100", "100 -> 75", "75 -> -1", "back to 75",
                                " -> @2:",       " -> @3:",   "75 -> 666"};
    for (size_t i = 0; i < sizeof life / sizeof *life; i++) {
        CHECK_CONTAINS(life[i], text);
        text = strstr(text, life[i]);
    }
    CHECK_LACKS(".balance 200", shell(0, "cat indexed"));
}

static void pieces_that_name_no_object_are_followed_too(void)
{
    story_crash("");
    const char *text = follow(" @1:[0-9]* count=70000");
    CHECK_CONTAINS("{[69999] 0xab}", text);
    CHECK_CONTAINS("page: @1:", text);
    CHECK_CONTAINS("{.balance 300}", follow(".balance 300 -> 301"));
}

static void every_query_gives_the_scans_lines(void)
{
    story_crash("");
    story_go_on("heap", SEQUEL_TXNS);
    shell(0, "stableheap log --type=commit heap | awk 'NR %% 700 == 2 { print $1, $4, $5 }' | "
             "while read lsn txn time; do "
             "for query in --txn=$txn --since=$time --until=$time \"--object=1 --to=$lsn\" "
             "\"--txn=$txn --from=$((lsn - 9)) --json\"; do "
             "stableheap log --no-index $query heap >scanned && test -s scanned && "
             "stableheap log $query heap | cmp - scanned || exit; done; done");
}

/* A scan would stop at damage in a part that the query does not need. So success shows that the
 * index was used. */
static void an_indexed_query_reads_only_what_it_needs(void)
{
    story_crash("");
    story_go_on("heap", SEQUEL_TXNS);
    check_same("--txn=2000");
    flip_bit("heap/log-0000000000001000", 50000, 0);
    shell(1, "stableheap log --no-index --txn=2000 heap");
    shell(0, "stableheap log --txn=2000 heap | cmp - scanned");
    shell(0, "stableheap log --since=$(awk '$2 == \"commit\" { print $5 }' scanned) heap >later");
    CHECK_CONTAINS("at offset", shell(1, "rm " INDEX " && stableheap log --txn=2000 heap"));
}

/* The index remembers where the log ends, which spares the search that finds the bit. */
static void a_flipped_bit_in_the_last_sync_is_mended_with_an_index_too(void)
{
    story_crash("");
    lsn_t last = number_after("", shell(0, "stableheap log heap | tail -n 1"));
    flip_bit("heap/log-0000000000001000",
             segment_offset((struct segment){.start = 0x1000}, last + sizeof(struct frame)), 0);
    for (int run = 0; run < 2; run++)
        CHECK_CONTAINS("301 -> 302", follow(".balance 300 -> 301"));
}

static void the_index_grows_with_the_log(void)
{
    story_crash("");
    check_same("--object=1");
    shell(0, "ln " INDEX " first");
    story_go_on("heap", SEQUEL_TXNS);
    check_same("--txn=2000");
    shell(0, "test first -ef " INDEX);

    story_go_on("heap", SEQUEL_TXNS);
    check_same("--txn=5000");
}

static void an_index_of_another_past_is_rebuilt(void)
{
    story_crash("");
    shell(0, "cp -r heap twin");
    story_go_on("twin", 50);
    story_go_on("heap", 1);
    story_go_on("heap", 100);
    shell(0, "stableheap log --txn=30 twin && cp twin/index.lmdb heap");
    check_same("--txn=30");
    check_same("--txn=100");
}

static void a_damaged_index_gives_the_same_lines(void)
{
    story_crash("");
    story_go_on("heap", SEQUEL_TXNS);
    check_same("--txn=2000");
    uint64_t size_bytes = number_after("", shell(0, "cp " INDEX " good && stat -c %%s good"));
    CHECK(size_bytes > 0);
    const char *const again = "stableheap log --txn=2000 heap 2>&1 | cmp - scanned";
    shell(0, "rm " INDEX " && %s && test -s " INDEX, again);
    for (uint64_t kept = 0; kept < size_bytes; kept = 2 * kept + PAGE_BYTES)
        shell(0, "head -c %" PRIu64 " good >" INDEX " && %s", kept, again);
    shell(0, "head -c 5000 good >" INDEX " && %s", again);

    /* A page's first bytes say where all else in it is. */
    struct prng prng = prng_start(0);
    uint64_t rounds = test_setting("STABLEHEAP_INDEX_ROUNDS", size_bytes / PAGE_BYTES);
    for (uint64_t round = 0; round < rounds; round++) {
        uint64_t page = round * PAGE_BYTES % size_bytes;
        shell(0, "cp good " INDEX);
        for (uint64_t flips = 1 + prng_below(&prng, 12); flips > 0; flips--)
            flip_bit(INDEX, page + prng_below(&prng, flips % 2 ? PAGE_BYTES : 160),
                     (unsigned)prng_below(&prng, 8));
        shell(0, "%s", again);
    }
}

static void where_no_index_can_be_written_it_scans(void)
{
    story_crash("");
    shell(0, "mkdir " INDEX);
    check_same("--object=1");
    shell(0, "rmdir " INDEX " && echo mine >other && ln -s ../other " INDEX);
    check_same("--object=1");
    CHECK_STRING("mine\n", shell(0, "cat other && rm " INDEX));
    shell(0, "(ulimit -f 8 && stableheap log --object=1 heap) | cmp - scanned && test ! -e " INDEX);
}

int main(int argc, char **argv)
{
    static const struct test tests[] = {
        TEST(an_object_is_followed_through_its_moves),
        TEST(pieces_that_name_no_object_are_followed_too),
        TEST(every_query_gives_the_scans_lines),
        TEST(an_indexed_query_reads_only_what_it_needs),
        TEST(a_flipped_bit_in_the_last_sync_is_mended_with_an_index_too),
        TEST(the_index_grows_with_the_log),
        TEST(an_index_of_another_past_is_rebuilt),
        TEST(a_damaged_index_gives_the_same_lines),
        TEST(where_no_index_can_be_written_it_scans),
    };
    return RUN_TESTS(argc, argv, tests);
}
