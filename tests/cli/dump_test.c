/* dump and load: exact round trips, the ways that people save a dump, and dumps that are wrong. */
#include "cli/shell.h"

#include <float.h>
#include <math.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#define HEADER "{\"format\":\"stableheap-dump\",\"version\":1}\n"
#define DEFINE_CELL                                                                                \
    "{\"define\":\"cell\",\"size\":16,\"fields\":[{\"name\":\"n\",\"kind\":\"int32\",\"offset\":"  \
    "0},"                                                                                          \
    "{\"name\":\"next\",\"kind\":\"ref\",\"offset\":8}]}\n"
#define ROOT "{\"root\":\"r\",\"ref\":1}\n"
#define ENDING "{\"end\":true,\"roots\":1,\"objects\":1}\n"
#define CELL(values) "{\"id\":1,\"type\":\"cell\"," values "}\n"

static const char SAMPLE[] =
    HEADER "{\"root\":\"caf\xc3\xa9\",\"ref\":1}\n"
           "{\"id\":1,\"map\":[[\"a\",2],[\"b\",3],[{\"hex\":\"ff00\"},null]]}\n" DEFINE_CELL
           "{\"id\":2,\"type\":\"cell\",\"values\":[{\"n\":-5,\"next\":2}]}\n"
           "{\"id\":3,\"string\":\"\xe2\x82\xac \xf0\x9f\x98\x80 \\\"}\\n\"}\n"
           "{\"end\":true,\"roots\":1,\"objects\":3}\n";

/* Has no padding, so that memcmp can judge it. */
struct every {
    int64_t i64;
    uint64_t u64;
    double real;
    float narrow[2];
    int32_t i32;
    uint32_t u32;
    int16_t i16;
    uint16_t u16;
    int8_t i8;
    uint8_t u8;
    bool flag;
    char letter;
    char text[5];
    uint8_t raw[3];
};

static const sh_field every_fields[] = {
    SH_FIELD(struct every, i64),    SH_FIELD(struct every, u64),  SH_FIELD(struct every, real),
    SH_FIELD(struct every, narrow), SH_FIELD(struct every, i32),  SH_FIELD(struct every, u32),
    SH_FIELD(struct every, i16),    SH_FIELD(struct every, u16),  SH_FIELD(struct every, i8),
    SH_FIELD(struct every, u8),     SH_FIELD(struct every, flag), SH_FIELD(struct every, letter),
    SH_FIELD(struct every, text),   SH_FIELD(struct every, raw),
};
static const sh_type every_type = SH_TYPE("every", struct every, every_fields);

static void commit_root(sh_txn *txn, const char *name, sh_ref ref)
{
    sh_root_set(txn, SH_STABLE, name, ref);
    CHECK_OK(sh_commit(txn));
}

static void round_trip(void)
{
    shell(0, "stableheap dump heap > first && stableheap load copy < first && "
             "stableheap dump copy | cmp - first && stableheap check copy");
}

static void check_round_trip_of(const sh_type *type, const void *elements, size_t count)
{
    sh_heap *heap = open_named("heap", "gc=manual");
    sh_txn *txn = begin_txn(heap, 0);
    sh_ref ref;
    memcpy(sh_new(txn, type, count, &ref), elements, count * type->size_bytes);
    commit_root(txn, "it", ref);
    close_heap(heap);
    round_trip();

    heap = open_named("copy", NULL);
    txn = begin_txn(heap, SH_READ_ONLY);
    ref = get_root(txn, SH_STABLE, "it");
    CHECK_EQUAL(count, sh_count(txn, ref));
    CHECK(memcmp(sh_read(txn, type, ref), elements, count * type->size_bytes) == 0);
    CHECK_OK(sh_commit(txn));
    close_heap(heap);
    shell(0, "rm -r heap copy");
}

static void extreme_numbers_come_back_bit_for_bit(void)
{
    static const struct every extremes[] = {
        {INT64_MIN,
         UINT64_MAX,
         NAN,
         {INFINITY, -INFINITY},
         INT32_MIN,
         UINT32_MAX,
         INT16_MIN,
         UINT16_MAX,
         INT8_MIN,
         UINT8_MAX,
         true,
         '"',
         "a\0b",
         {0, 255, 0}},
        {INT64_MAX,
         (1ULL << 53) + 1,
         -0.0,
         {FLT_MAX, FLT_TRUE_MIN},
         INT32_MAX,
         0,
         INT16_MAX,
         0,
         INT8_MAX,
         0,
         false,
         0,
         {'f', 'i', 'v', 'e', 's'},
         {'a', 'b', 'c'}},
        {.i64 = -(1LL << 53) + 1, .real = DBL_TRUE_MIN, .narrow = {0.1F, -NAN}},
        {.real = -DBL_MAX},
    };
    check_round_trip_of(&every_type, extremes, sizeof extremes / sizeof *extremes);
    const char *dump = shell(0, "cat first");
    CHECK_CONTAINS(
        "{\"i64\":\"-9223372036854775808\",\"u64\":\"18446744073709551615\",\"real\":\"NaN\","
        "\"narrow\":[\"Infinity\",\"-Infinity\"],\"i32\":-2147483648,",
        dump);
    CHECK_CONTAINS("\"i64\":-9007199254740991,", dump);
    CHECK_CONTAINS("[0.1,\"NaN:ffc00000\"]", dump);
}

static void random_bits_come_back_in_every_kind(void)
{
    enum { COUNT = 3000 };
    static struct every noise[COUNT];
    struct prng prng = prng_start(0);
    prng_fill(&prng, noise, sizeof noise);
    check_round_trip_of(&every_type, noise, COUNT);
    check_round_trip_of(&sh_byte_type, noise, sizeof noise);
    check_round_trip_of(&sh_string_type, noise, sizeof noise);
    check_round_trip_of(&every_type, noise, 0);
}

static void odd_strings_and_names_come_back(void)
{
    static const sh_field fields[] = {{NASTY, 0, 4, SH_KIND_INT32, {0}},
                                      {"\"", 4, 4, SH_KIND_INT32, {0}}};
    static const sh_type type = {NASTY, fields, 2, 8, 4, SH_IMMUTABLE, {0}};
    check_round_trip_of(&type, (int32_t[]){1, 2}, 1);
    check_round_trip_of(&sh_string_type, NASTY, sizeof NASTY);
    check_round_trip_of(&sh_string_type, "in\0side", sizeof "in\0side");
    check_round_trip_of(&sh_string_type, "no end", strlen("no end"));
    check_round_trip_of(&sh_string_type, "", 1);
}

static void cycles_and_sharing_survive(void)
{
    sh_heap *heap = open_named("heap", NULL);
    sh_txn *txn = begin_txn(heap, 0);
    sh_ref top;
    struct pair *pair = sh_new(txn, &pair_type, 1, &top);
    pair->left = pair->right = new_node(txn, 7, top);
    sh_root_set(txn, SH_STABLE, NASTY, top);
    commit_root(txn, "", top);
    close_heap(heap);
    round_trip();

    heap = open_named("copy", NULL);
    txn = begin_txn(heap, SH_READ_ONLY);
    top = get_root(txn, SH_STABLE, "");
    const struct pair *loaded = sh_read(txn, &pair_type, top);
    CHECK(sh_same(txn, top, get_root(txn, SH_STABLE, NASTY)));
    CHECK(sh_same(txn, loaded->left, loaded->right));
    CHECK(sh_same(txn, top, read_node(txn, loaded->left)->next));
    CHECK_OK(sh_commit(txn));
    close_heap(heap);
}

enum { ENTRIES = 4000 };

static size_t key_of(size_t index, char key[SH_KEY_MAX_BYTES])
{
    memset(key, 'k', SH_KEY_MAX_BYTES);
    memcpy(key, &index, sizeof index);
    return index == 0 ? 0 : index % 100 == 0 ? SH_KEY_MAX_BYTES : 8 + index % 70;
}

/* The same contents by two histories. */
static void build_collections(const char *name, bool roundabout)
{
    sh_heap *heap = open_named(name, "gc=manual");
    sh_txn *txn = begin_txn(heap, SH_LOCK_HEAP);
    sh_ref map, vector, value;
    char key[SH_KEY_MAX_BYTES];
    size_t count = roundabout ? 2 * ENTRIES : ENTRIES;
    sh_map_new(txn, &map);
    sh_vector_new(txn, &vector);
    for (size_t i = 0; i < count; i++)
        sh_vector_push(txn, vector, i % 7 == 0 ? SH_NULL : new_node(txn, (int64_t)i, SH_NULL));
    for (size_t step = 0; step < count; step++) {
        size_t i = roundabout ? count - 1 - step : step;
        sh_vector_get(txn, vector, i, &value);
        sh_map_put(txn, map, key, key_of(i, key), value);
    }
    for (size_t i = ENTRIES; i < count; i++) {
        sh_vector_pop(txn, vector, &value);
        sh_map_delete(txn, map, key, key_of(i, key));
    }
    sh_root_set(txn, SH_STABLE, "map", map);
    commit_root(txn, "vector", vector);
    close_heap(heap);
}

static void equal_graphs_give_equal_dumps(void)
{
    build_collections("heap", false);
    build_collections("other", true);
    round_trip();
    shell(0, "stableheap dump other | cmp - first");

    sh_heap *heap = open_named("copy", NULL);
    sh_txn *txn = begin_txn(heap, SH_READ_ONLY | SH_LOCK_HEAP);
    sh_ref map = get_root(txn, SH_STABLE, "map"), vector = get_root(txn, SH_STABLE, "vector");
    for (size_t i = 0; i < ENTRIES; i++) {
        char key[SH_KEY_MAX_BYTES];
        sh_ref by_key, by_index;
        CHECK_OK(sh_map_get(txn, map, key, key_of(i, key), &by_key));
        CHECK_OK(sh_vector_get(txn, vector, i, &by_index));
        CHECK(sh_same(txn, by_key, by_index));
        CHECK(i % 7 == 0 ? sh_is_null(by_key) : read_node(txn, by_key)->value == (int64_t)i);
    }
    CHECK_OK(sh_commit(txn));
    close_heap(heap);
}

static void the_dump_is_the_same_at_every_step_of_a_collection(void)
{
    enum { SLOTS = 8000 };
    struct prng prng = prng_start(0);
    sh_heap *heap = open_named("heap", "gc=manual");
    sh_txn *txn = begin_txn(heap, 0);
    sh_ref array;
    sh_ref *slots = sh_new(txn, &sh_ref_type, SLOTS, &array);
    for (size_t i = 0; i < SLOTS; i += 50)
        slots[i] = new_list(txn, (int64_t)i, 2);
    prng_fill(&prng, sh_new(txn, &sh_byte_type, 70000, &slots[1]), 70000);
    commit_root(txn, "array", array);
    close_heap(heap);
    shell(0, "stableheap dump heap > first");

    heap = open_named("heap", "gc=manual,background=off"); /* no file changes under cp */
    CHECK_OK(sh_collect_start(heap));
    for (bool done = false; !done;) {
        CHECK_OK(sh_sync(heap));
        shell(0, "rm -rf now; cp -r heap now; stableheap dump now | cmp - first && stableheap "
                 "check now");
        CHECK_OK(sh_collect_step(heap, &done));
    }
    close_heap(heap);
}

static void one_name_may_have_several_shapes(void)
{
    struct wider {
        sh_ref next;
        int64_t value, extra;
    };
    const sh_field fields[] = {SH_FIELD(struct wider, next), SH_FIELD(struct wider, value),
                               SH_FIELD(struct wider, extra)};
    const sh_type wider_type = SH_TYPE(node_type.name, struct wider, fields);
    sh_heap *heap = open_named("heap", "gc=manual");
    commit_list(heap, SH_STABLE, "list", 1, 3);
    sh_txn *txn = begin_txn(heap, 0);
    sh_ref second = read_node(txn, get_root(txn, SH_STABLE, "list"))->next;
    ((struct wider *)sh_write(txn, &wider_type, second))->extra = 9;
    CHECK_OK(sh_commit(txn));
    close_heap(heap);
    round_trip();
    CHECK_CONTAINS("\"shape\":2,\"values\":[{\"next\":3,\"value\":2,\"extra\":9}]",
                   shell(0, "cat first"));
}

static void a_long_list_needs_no_stack(void)
{
    sh_heap *heap = open_named("heap", "gc=manual");
    commit_list(heap, SH_STABLE, "list", 0, 30000);
    close_heap(heap);
    shell(0, "ulimit -s 512; stableheap dump --cache-size=1M heap | stableheap load copy && "
             "stableheap check copy");
}

static void one_root_can_be_dumped_or_drawn(void)
{
    sh_heap *heap = open_named("heap", NULL);
    commit_list(heap, SH_STABLE, "a", 100, 5);
    commit_list(heap, SH_STABLE, "b", 200, 5);
    commit_list(heap, SH_STABLE, "c\n\xff", 300, 1);
    close_heap(heap);
    CHECK_CONTAINS("{\"value\":300,", shell(0, "stableheap dump --root='c\\x0a\\xff' heap"));
    CHECK_CONTAINS("5 objects under 1 root",
                   shell(0, "stableheap dump --root=b heap | stableheap load copy"));
    CHECK_STRING("", shell(1, "stableheap dump --root=c heap 2> /dev/null"));
    const char *drawing = shell(0, "stableheap dump --dot --root=b --limit=2 heap");
    CHECK_CONTAINS("value = 201\\l", drawing);
    CHECK_CONTAINS("n2 -> n3 [label=\"next\"]", drawing);
    CHECK_CONTAINS("n3 [shape=plaintext", drawing);
    CHECK_LACKS("value = 100", drawing);
}

static void load_takes_a_dump_as_people_save_it(void)
{
    static const char *const ways[] = {
        "cat sample",
        "sed 's/$/\\r/' sample",
        "tr '\\n' '\\r' < sample",
        "printf '\\xef\\xbb\\xbf'; cat sample",
        "sed 's/$/\\r/' sample | iconv -f UTF-8 -t UTF-16",
        "iconv -f UTF-8 -t UTF-16LE sample",
        "iconv -f UTF-8 -t UTF-16BE sample",
        "iconv -f UTF-8 -t UTF-32 sample",
        "echo; sed G sample; echo ' '",
        "head -c -1 sample",
        "sed 's/^{\\(\"id\":[0-9]\\),\\(.*\\)}$/{\\2,\\1}/' sample",
        "sed 's/\\(\"n\":-5\\),\\(\"next\":2\\)/\\2,\\1/' sample",
        "sed 's/,\"/,\\n    \"/g' sample",
    };
    write_file("sample", SAMPLE);
    for (size_t i = 0; i < sizeof ways / sizeof *ways; i++)
        CHECK_STRING(SAMPLE, shell(0,
                                   "rm -rf heap; (%s) | stableheap load heap > /dev/null && "
                                   "stableheap dump heap",
                                   ways[i]));
}

static void check_refused(const char *dump, const char *line, const char *cause)
{
    write_file("bad", dump);
    const char *message = shell(1, "stableheap load heap < bad");
    CHECK_CONTAINS(line, message);
    CHECK_CONTAINS(cause, message);
    CHECK(access(scratch_path("heap"), F_OK) != 0);
}

static void a_dump_cut_anywhere_gives_no_heap(void)
{
    struct prng prng = prng_start(0);
    for (size_t end = 0; end < strlen(SAMPLE) - 1; end++) {
        if (end > 0 && SAMPLE[end - 1] != '\n' && prng_below(&prng, 40) != 0)
            continue;
        char cut[sizeof SAMPLE] = "";
        memcpy(cut, SAMPLE, end);
        check_refused(cut, "line ", end == 0 ? "empty" : "cut off");
    }
}

static void a_wrong_dump_is_refused_with_its_line(void)
{
#define WITH(lines) HEADER ROOT DEFINE_CELL lines ENDING
    static const char *const cases[][3] = {
        {WITH(CELL("\"values\":[{\"n\":1,\"next\":9}]")), "line 4:", "no object with id 9"},
        {WITH(CELL("\"count\":1e15,\"values\":[]")), "line 4:", "count"},
        {WITH(CELL("\"count\":999999999,\"values\":[]")), "line 4:", "2 GiB"},
        {WITH(CELL("\"count\":1000000,\"values\":[]")), "line 4:", "only 0 follow"},
        {WITH(CELL("\"count\":0,\"values\":[{\"n\":1,\"next\":1}]")), "line 4:", "more than its"},
        {WITH(CELL("\"values\":[[[[[[[[[[[[[[[[")), "line 4:", "nest deeper"},
        {WITH(CELL("\"values\":[{\"n\":2147483648,\"next\":1}]")), "line 4:", "cell.n: 2147483648"},
        {WITH(CELL("\"values\":[{\"n\":1.5,\"next\":1}]")), "line 4:", "not a whole number"},
        {WITH(CELL("\"values\":[{\"n\":9007199254740993,\"next\":1}]")), "line 4:", "in quotes"},
        {WITH(CELL("\"values\":[{\"n\":1}]")), "line 4:", "cell.next: it is missing"},
        {WITH(CELL("\"values\":[{\"n\":1,\"next\":1,\"x\":1}]")), "line 4:", "3 fields"},
        {WITH(CELL("\"bytes\":\"0123456789abcdef\"")), "line 4:", "cannot be written as"},
        {WITH(CELL("\"shape\":2,\"values\":[]")), "line 4:", "no earlier line defines"},
        {WITH(CELL("\"values\":[]") CELL("\"values\":[]")), "line 5:", "id 1 too"},
        {WITH("{\"id\":1,\"map\":[[\"k\",1],[\"k\",1]]}\n"), "line 4:", "twice"},
        {WITH("{\"id\":1,\"string\":{\"hex\":\"abc\"}}\n"), "line 4:", "pairs of hex"},
        {WITH("{\"id\":1,\"string\":\"caf\xe9\"}\n"), "line 4:", "UTF-8"},
        {WITH("{\"id\":1,\"string\":\"\",\"typo\":1}\n"), "line 4:", "\"typo\""},
        {WITH("{\"id\":1,\"count\":3,\"vector\":[1]}\n{\"id\":1,\"from\":2,\"vector\":[1]}\n"),
         "line 5:", "from element 2"},
        {WITH("{\"define\":\"hole\",\"size\":8,\"fields\":[]}\n"), "line 4:", "leaves out"},
        {WITH("{\"define\":\"stableheap.map\",\"size\":1,\"fields\":[]}\n"), "line 4:", "own"},
        {WITH(CELL("\"values\":[]")) HEADER, "line 6:", "after the end line"},
        {HEADER "{\"id\":1,\"string\":\"\"}\n" ENDING, "line 3:", "counts 1 roots"},
        {"\r\n\r\n{\"format\":\"stableheap-dump\",\"version\":2,\"new\":1}\n",
         "line 3:", "version 2"},
        {"name,age\n", "line 1:", "expected a JSON object"},
    };
    for (size_t i = 0; i < sizeof cases / sizeof *cases; i++)
        check_refused(cases[i][0], cases[i][1], cases[i][2]);
}

static void load_overwrites_nothing_unasked(void)
{
    sh_heap *heap = open_named("heap", NULL);
    commit_list(heap, SH_STABLE, "old", 0, 3);
    close_heap(heap);
    write_file("sample", SAMPLE);
    shell(0, "stableheap dump heap > old; cp -r heap before; mkdir notes; touch notes/todo");
    CHECK_CONTAINS("--replace", shell(1, "stableheap load heap < sample"));
    shell(0, "diff -r heap before");
    CHECK_CONTAINS("it holds todo", shell(1, "stableheap load --replace notes < sample"));
    CHECK_STRING("todo\n", shell(0, "ls notes"));
    shell(0, "mkdir other; echo notes > other/control.new");
    CHECK_CONTAINS("someone else's", shell(1, "stableheap load other < sample"));
    CHECK_STRING("notes\n", shell(0, "cat other/*"));

    shell(1, "head -4 sample | stableheap load --replace heap");
    shell(0, "stableheap dump heap | cmp - old");
    shell(0, "stableheap load --replace heap < sample && stableheap dump heap | cmp - sample");
}

static void a_killed_load_leaves_no_heap_and_can_be_run_again(void)
{
    write_file("sample", SAMPLE);
    shell(0, "mkfifo pipe; stableheap load heap < pipe & exec 3> pipe; head -4 sample >&3; "
             "until test -e heap/control; do sleep 0.01; done; "
             "stableheap load heap < sample 2> refusal; kill -9 $!; wait");
    CHECK_CONTAINS("in use", shell(0, "cat refusal"));
    sh_heap *heap;
    CHECK_STATUS(SH_CORRUPT, sh_open(scratch_path("heap"), NULL, &heap));
    CHECK_MESSAGE("UNFINISHED-COPY");
    CHECK_CONTAINS("no heap", shell(1, "stableheap stat heap"));
    shell(0, "stableheap load heap < sample && stableheap dump heap | cmp - sample");
    CHECK_LACKS("UNFINISHED", shell(0, "ls heap"));
}

/* Release 1.0.0 built the heap in load.tmp, beside an empty control.new. */
static void a_load_that_the_first_release_left_unfinished_is_refused(void)
{
    sh_heap *heap;
    write_file("sample", SAMPLE);
    shell(0, "mkdir heap; touch heap/control.new; stableheap load heap/load.tmp < sample; "
             "cp -r heap before");
    CHECK_STATUS(SH_INVALID, sh_open(scratch_path("heap"), NULL, &heap));
    CHECK_CONTAINS("no heap", shell(1, "stableheap stat heap"));
    CHECK_CONTAINS("it holds load.tmp", shell(1, "stableheap load heap < sample"));
    shell(0, "diff -r heap before");
}

static void load_takes_over_an_unfinished_backup_or_creation(void)
{
    write_file("sample", SAMPLE);
    shell(0, "stableheap load backup < sample && cp -r backup creation && "
             "touch backup/UNFINISHED-COPY && mv creation/control creation/control.new");
    shell(0, "stableheap load backup < sample && stableheap dump backup | cmp - sample");
    shell(0, "stableheap load creation < sample && stableheap dump creation | cmp - sample");
}

static void load_reads_a_named_file(void)
{
    write_file("sample", SAMPLE);
    shell(0, "stableheap load heap sample < /dev/null && stableheap dump heap | cmp - sample");
    shell(0, "stableheap load --replace heap sample < /dev/null");
    shell(0, "stableheap load piped - < sample && stableheap dump piped | cmp - sample");
    CHECK_CONTAINS("absent: cannot open", shell(1, "stableheap load new absent"));
    CHECK_CONTAINS("cannot read", shell(1, "stableheap load new heap"));
    shell(1, "test -e new");
}

static void a_failed_load_leaves_no_file_and_removes_no_hidden_one(void)
{
    write_file("sample", SAMPLE);
    shell(1, "head -4 sample | stableheap load --archive=archive heap");
    CHECK_CONTAINS("archive", shell(1, "stableheap load --archive=no/parent heap < sample"));
    CHECK_STRING("sample\n", shell(0, "ls"));

    shell(0, "mkdir heap archive; touch heap/.gitkeep");
    shell(1, "head -4 sample | stableheap load --archive=archive heap");
    CHECK_STRING("heap/.gitkeep\n", shell(0, "find heap archive -type f"));
    shell(0, "stableheap load --archive=archive heap < sample && ls heap/.gitkeep archive/*.shlog");
}

/* Too slow for every run: STABLEHEAP_TEST_FULL=1 asks for it. */
static void wordnet_goes_through_dump_and_load(void)
{
    shell(0, "wordnet load heap");
    round_trip();
    shell(
        0,
        "wordnet verify copy && wordnet senses copy dog > a && wordnet senses heap dog | cmp - a");
}

int main(int argc, char **argv)
{
    static const struct test tests[] = {
        TEST(extreme_numbers_come_back_bit_for_bit),
        TEST(random_bits_come_back_in_every_kind),
        TEST(odd_strings_and_names_come_back),
        TEST(cycles_and_sharing_survive),
        TEST(equal_graphs_give_equal_dumps),
        TEST(the_dump_is_the_same_at_every_step_of_a_collection),
        TEST(one_name_may_have_several_shapes),
        TEST(a_long_list_needs_no_stack),
        TEST(one_root_can_be_dumped_or_drawn),
        TEST(load_takes_a_dump_as_people_save_it),
        TEST(a_dump_cut_anywhere_gives_no_heap),
        TEST(a_wrong_dump_is_refused_with_its_line),
        TEST(load_overwrites_nothing_unasked),
        TEST(a_killed_load_leaves_no_heap_and_can_be_run_again),
        TEST(a_load_that_the_first_release_left_unfinished_is_refused),
        TEST(load_takes_over_an_unfinished_backup_or_creation),
        TEST(load_reads_a_named_file),
        TEST(a_failed_load_leaves_no_file_and_removes_no_hidden_one),
        TEST(wordnet_goes_through_dump_and_load), /* the last, so that it can be left out */
    };
    size_t count = sizeof tests / sizeof *tests;
    return test_main(argc, argv, tests,
                     test_setting("STABLEHEAP_TEST_FULL", 0) ? count : count - 1);
}
