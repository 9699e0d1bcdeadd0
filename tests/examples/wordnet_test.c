/* The wordnet example: every behaviour on a lexicon of six synsets, and then the whole of WordNet.
 */
#include "cli/shell.h"
#include "support/program.h"

#include <fcntl.h>
#include <inttypes.h>
#include <string.h>
#include <unistd.h>

#define WORDNET "examples/wordnet/wordnet"

enum { LINE_BYTES = 4096, QUERY_MAX_FETCHES = 100, COMMIT_MAX_US = 200000 };

static const char nouns[] =
    "  1 A line of the licence.\n"
    "00000010 03 n 01 thing 0 001 ~ 00000020 n 0000 | anything  \n"
    "00000020 03 n 01 tool 0 002 @ 00000010 n 0000 ~ 00000030 n 0000 | it does work  \n"
    "00000030 03 n 03 saw 0 Saw 0 hand_saw 0 002 @ 00000020 n 0000 + 00000010 v 0101 | it cuts  \n";

static void write_nouns_with(const char *old_part, const char *new_part)
{
    const char *at = strstr(nouns, old_part);
    CHECK(at);
    char text[LINE_BYTES];
    snprintf(text, sizeof text, "%.*s%s%s", (int)(at - nouns), nouns, new_part,
             at + strlen(old_part));
    write_file("data.noun", text);
}

static const char *lexicon_flag(void)
{
    static char flag[LINE_BYTES];
    snprintf(flag, sizeof flag, "--data=%s", scratch_path("."));
    return flag;
}

static const char *load_lexicon(void)
{
    const char *heap = scratch_path("heap");
    write_file("data.noun", nouns);
    write_file("data.verb", "00000010 35 v 01 saw 0 001 + 00000030 n 0101 01 + 08 00 | to cut  \n");
    write_file("data.adj", "00000010 00 s 01 sharp(p) 0 000 | able to cut  \n");
    write_file("data.adv", "00000010 02 r 01 sharply 0 001 \\ 00000010 a 0101 | with an edge  \n");
    CHECK_CONTAINS("loaded 6 synsets, 8 words and 7 pointers",
                   program_run(0, COMMAND(WORDNET, "load", lexicon_flag(), heap)));
    return heap;
}

static const char *verify_lexicon(int expected_status, const char *heap)
{
    return program_run(expected_status, COMMAND(WORDNET, "verify", lexicon_flag(), heap));
}

static void queries_need_no_data_files(void)
{
    const char *heap = load_lexicon();
    scratch_remove(scratch_path("data.noun"));
    CHECK_STRING("(n) saw, Saw, hand saw: it cuts\n(v) saw: to cut\n",
                 program_run(0, COMMAND(WORDNET, "senses", heap, "SAW")));
    CHECK_STRING("(n) saw, Saw, hand saw\n  is a kind of (n) tool\n  is a kind of (n) thing\n",
                 program_run(0, COMMAND(WORDNET, "hypernyms", heap, "hand_saw")));
    CHECK_STRING("(n) thing\n  has the kind (n) tool\n  has the kind (n) saw, Saw, hand saw\n",
                 program_run(0, COMMAND(WORDNET, "path", heap, "thing", "saw")));
    CHECK_STRING("(a) sharp\n", program_run(0, COMMAND(WORDNET, "path", heap, "sharp", "sharp")));
    CHECK_CONTAINS("no path", program_run(1, COMMAND(WORDNET, "path", heap, "saw", "sharp")));
    CHECK_CONTAINS("not in WordNet", program_run(1, COMMAND(WORDNET, "senses", heap, "axe")));
}

static void an_added_word_is_linked_both_ways(void)
{
    const char *heap = load_lexicon();
    program_run(0, COMMAND(WORDNET, "add", heap, "axe", "tool", "it chops"));
    program_run(1, COMMAND(WORDNET, "add", heap, "adze", "gadget", "of no known kind"));
    program_run(1, COMMAND(WORDNET, "add", heap, "awl", "tool", "\033[2J"));
    CHECK_STRING("(n) axe: it chops\n", program_run(0, COMMAND(WORDNET, "senses", heap, "axe")));
    CHECK_STRING("(n) axe\n  is a kind of (n) tool\n",
                 program_run(0, COMMAND(WORDNET, "path", heap, "axe", "tool")));
    CHECK_STRING("(n) tool\n  has the kind (n) axe\n",
                 program_run(0, COMMAND(WORDNET, "path", heap, "tool", "axe")));
    CHECK_CONTAINS("agree with the data files; 1 added", verify_lexicon(0, heap));
}

static void verify_notices_each_kind_of_difference(void)
{
    static const char *const changes[][3] = {
        {"it cuts", "it hums", "in its gloss"},
        {"hand_saw", "jig_saw", "in its words"},
        {"@ 00000020", "@ 00000010", "in its pointers"},
        {"@ 00000020", "~ 00000020", "in its pointers"},
        {"v 0101", "v 0201", "in its pointers"},
        {"001 ~ 00000020 n 0000", "000", "in its pointers"},
    };
    const char *heap = load_lexicon();
    for (size_t i = 0; i < sizeof changes / sizeof *changes; i++) {
        write_nouns_with(changes[i][0], changes[i][1]);
        CHECK_CONTAINS(changes[i][2], verify_lexicon(1, heap));
    }
}

static void files_may_be_saved_as_on_windows(void)
{
    const char *heap = load_lexicon();
    write_file("data.adj", "\xef\xbb\xbf"
                           "00000010 00 s 01 sharp(p) 0 000 | able to cut  \r\n\r\n");
    verify_lexicon(0, heap);
}

static void a_bad_data_file_is_refused_and_the_graph_stays(void)
{
    static const char *const changes[][3] = {
        {"n 03 saw", "n ff saw", "data.noun:4: a bad number"},
        {"| it cuts", "", "data.noun:4: the gloss is missing"},
        {"anything", "\033[2J", "data.noun:2: a control character"},
        {"00000020 03", "00000005 03", "data.noun:3: a synset is out of order"},
        {"@ 00000020", "@ 00000099", "data.noun lacks synset 00000099"},
    };
    const char *heap = load_lexicon();
    for (size_t i = 0; i < sizeof changes / sizeof *changes; i++) {
        write_nouns_with(changes[i][0], changes[i][1]);
        CHECK_CONTAINS(changes[i][2],
                       program_run(1, COMMAND(WORDNET, "load", lexicon_flag(), heap)));
    }
    write_file("data.noun", nouns);
    verify_lexicon(0, heap);
}

/* The last line of progress is printed just before the commit. */
static void kill_a_load_in_its_commit(const char *heap)
{
    int ends[2];
    CHECK(pipe2(ends, O_CLOEXEC) == 0);
    pid_t loader = program_start(COMMAND(WORDNET, "load", "--gc=manual", heap), ends[1], ends[1]);
    close(ends[1]);
    FILE *progress = fdopen(ends[0], "r");
    char line[LINE_BYTES];
    CHECK(progress && fgets(line, sizeof line, progress));
    CHECK_CONTAINS("indexed", line);
    CHECK(fgets(line, sizeof line, progress));
    CHECK_CONTAINS("linked", line);
    struct prng prng = prng_start(0);
    test_sleep_us(prng_below(&prng, COMMIT_MAX_US));
    child_kill(loader);
    fclose(progress);
}

static void a_killed_load_leaves_one_whole_graph(void)
{
    const char *heap = load_lexicon();
    kill_a_load_in_its_commit(heap);
    if (strstr(program_run(0, COMMAND(WORDNET, "senses", heap, "thing")), ": anything\n"))
        verify_lexicon(0, heap);
    else
        program_run(0, COMMAND(WORDNET, "verify", heap));
    verify_lexicon(0, load_lexicon());
}

/* gc=manual, because a collection that the load left unfinished would add to the query's pages. */
static void all_of_wordnet_survives_a_reopen_and_a_query_reads_few_pages(void)
{
    const char *heap = scratch_path("heap");
    program_run(0, COMMAND(WORDNET, "load", "--gc=manual", heap));
    const char *output = program_run(0, COMMAND(WORDNET, "verify", "--counters", heap));
    CHECK_CONTAINS("117659 synsets, 206978 words and 377592 pointers agree", output);
    const uint64_t all_fetches = number_after("\npager.fetches ", output);

    output = program_run(0, COMMAND(WORDNET, "hypernyms", "--counters", heap, "aardvark"));
    CHECK_CONTAINS("  is a kind of (n) mammal, mammalian\n", output);
    CHECK_CONTAINS("  is a kind of (n) entity\n", output);
    const uint64_t fetches = number_after("\npager.fetches ", output);
    printf("one query: %" PRIu64 " fetches; the whole graph: %" PRIu64 "\n", fetches, all_fetches);
    CHECK(fetches > 0 && fetches <= QUERY_MAX_FETCHES && fetches * 10 < all_fetches);
}

int main(int argc, char **argv)
{
    static const struct test tests[] = {
        TEST(queries_need_no_data_files),
        TEST(an_added_word_is_linked_both_ways),
        TEST(verify_notices_each_kind_of_difference),
        TEST(files_may_be_saved_as_on_windows),
        TEST(a_bad_data_file_is_refused_and_the_graph_stays),
        TEST(a_killed_load_leaves_one_whole_graph),
        TEST(all_of_wordnet_survives_a_reopen_and_a_query_reads_few_pages),
    };
    return RUN_TESTS(argc, argv, tests);
}
