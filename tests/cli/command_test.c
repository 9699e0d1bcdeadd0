/* The command line, and the commands stat, recover, checkpoint, collect, prepared and bench. */
#include "cli/shell.h"

#include <jansson.h>
#include <pthread.h>
#include <string.h>

static const char *const ON_A_HEAP[] = {"check",          "stat",     "dump",
                                        "dump --salvage", "recover",  "checkpoint",
                                        "collect",        "prepared", NULL};

static void make_list_heap(size_t count)
{
    sh_heap *heap = open_named("heap", "gc=manual");
    commit_list(heap, SH_STABLE, "list", 0, count);
    close_heap(heap);
}

/* Leaves a committed list, a loser whose change is in the log, and a collection under way. */
static void crash_in_the_middle(void *arg)
{
    (void)arg;
    sh_heap *heap = open_named("heap", "gc=manual");
    commit_list(heap, SH_STABLE, "list", 0, 3000);
    CHECK_OK(sh_collect_start(heap));
    sh_txn *loser = begin_txn(heap, 0);
    sh_ref head = get_root(loser, SH_STABLE, "list");
    struct node changed = {-1, read_node(loser, head)->next};
    CHECK_OK(sh_store(loser, &node_type, head, 0, 1, &changed));
    CHECK_OK(sh_sync(heap));
}

static double number_in(const char *line, const char *key)
{
    json_t *object = json_loads(line, JSON_DISABLE_EOF_CHECK, NULL);
    CHECK(json_is_number(json_object_get(object, key)));
    double number = json_number_value(json_object_get(object, key));
    json_decref(object);
    return number;
}

static void wrong_usage_exits_with_2_and_suggests(void)
{
    CHECK_CONTAINS("Commands:", shell(2, "stableheap"));
    CHECK_CONTAINS("did you mean check?", shell(2, "stableheap chekc heap"));
    CHECK_CONTAINS("did you mean --salvage?", shell(2, "stableheap dump --savlage heap"));
    CHECK_CONTAINS("did you mean --cache-size?", shell(2, "stableheap stat --cachesize=1M heap"));
    CHECK_CONTAINS("did you mean --json?", shell(2, "stableheap stat -json heap"));
    CHECK_CONTAINS("DIR is missing", shell(2, "stableheap stat"));
    CHECK_CONTAINS("too many", shell(2, "stableheap stat a b"));
    CHECK_CONTAINS("--root=NAME", shell(2, "stableheap dump --root --dot heap"));
    CHECK_CONTAINS("takes no value", shell(2, "stableheap dump --dot=x heap"));
    CHECK_CONTAINS("not a size", shell(2, "stableheap stat --cache-size=lots heap"));
    CHECK_CONTAINS("not a size", shell(2, "stableheap bench --checkpoint-bytes=1M,,2M ."));
    CHECK_CONTAINS("STABLEHEAP_OPTIONS", shell(2, "STABLEHEAP_OPTIONS=x=1 stableheap stat heap"));
    CHECK_CONTAINS("one transaction", shell(2, "stableheap prepared --commit=a --abort=b heap"));
    CHECK_CONTAINS("load copy.heap ", shell(2, "stableheap load heap dump extra"));
    CHECK_CONTAINS("long dash", shell(2, "stableheap load \xe2\x80\x93replace"));
    check_is_plain_text(shell(2, "stableheap $'\\e[2J\\xff' heap"));
}

#define EACH_COMMAND                                                                               \
    "for c in $(stableheap --help | sed -n '/^Commands/,/^$/s/^  \\([a-z]*\\).*/\\1/p')"

static void every_command_has_help_with_an_example(void)
{
    CHECK_CONTAINS(sh_version(), shell(0, "stableheap --version"));
    const char *passed =
        shell(0, EACH_COMMAND "; do stableheap $c --help > help || exit 1;"
                              "sed -n '/^Example/,$p' help | grep -q \"stableheap $c\" || exit 1;"
                              "echo $c; done");
    CHECK_CONTAINS("\nbench\n", passed);
}

static void help_lists_only_the_heap_options_that_matter(void)
{
    const char *help = shell(0, "stableheap --help;" EACH_COMMAND "; do stableheap $c -h; done");
    CHECK_LACKS("--create", help);
    CHECK_LACKS("--gc", help);
    CHECK_CONTAINS("  --archive=DIR", shell(0, "stableheap collect --help"));
    help = shell(0, "stableheap check --help");
    CHECK_CONTAINS("  --cache-size=SIZE", help);
    CHECK_LACKS("--archive", help);
}

static void the_manual_page_has_every_command_and_flag(void)
{
    CHECK_STRING("", shell(0, "sed 's/\\\\-/-/g' \"$BUILD/stableheap.1\" > page;" EACH_COMMAND
                              "; do grep -q \"^.SS $c\" page || echo $c;"
                              "for f in $(stableheap $c --help | grep -o '^  --[a-z-]*');"
                              "do grep -q -e $f page || echo $c $f; done; done"));
}

static const char *complete(const char *words)
{
    return shell(0,
                 ". \"$BUILD/completion/stableheap\"; COMP_WORDS=(stableheap %s);"
                 "COMP_CWORD=$((${#COMP_WORDS[@]} - 1)); _stableheap; echo \"${COMPREPLY[@]}\"",
                 words);
}

static void completion_knows_commands_flags_values_and_directories(void)
{
    shell(0, "mkdir my.heap; touch my.file");
    CHECK_STRING("check checkpoint\n", complete("che"));
    CHECK_STRING("--salvage\n", complete("dump --sal"));
    CHECK_STRING("--cache-size=\n", complete("stat --cac"));
    CHECK_STRING("pmemlog\n", complete("load --log-backend = p"));
    CHECK_STRING("pmemlog\n", complete("load --log-backend p"));
    CHECK_STRING("my.heap\n", complete("collect --archive = my"));
    CHECK_STRING("my.heap\n", complete("dump --salvage my"));
    CHECK_STRING("my.heap\n", complete("stat my"));
}

static void a_mistyped_directory_never_becomes_a_heap(void)
{
    shell(0, "mkdir empty");
    for (const char *const *command = ON_A_HEAP; *command; command++) {
        CHECK_CONTAINS("no heap at typo", shell(1, "stableheap %s --create=on typo", *command));
        CHECK_CONTAINS("no heap at empty", shell(1, "stableheap %s empty", *command));
    }
    CHECK_CONTAINS("typo", shell(1, "stableheap bench typo"));
    shell(0, "test ! -e typo && rmdir empty");
}

static void a_heap_in_use_is_said_to_be(void)
{
    make_list_heap(1);
    shell(0, "stableheap dump heap > dump");
    sh_heap *heap = open_named("heap", "background=off");
    for (const char *const *command = ON_A_HEAP; *command; command++)
        CHECK_CONTAINS("heap is in use", shell(1, "stableheap %s heap", *command));
    CHECK_CONTAINS("heap is in use", shell(1, "stableheap load --replace heap < dump"));
    close_heap(heap);
}

static void reading_leaves_a_crashed_heap_as_it_was(void)
{
    child_crash(crash_in_the_middle, NULL);
    shell(0, "cp -r heap before");
    CHECK_CONTAINS("was not closed", shell(0, "stableheap check heap"));
    const char *report = shell(0, "stableheap stat heap");
    CHECK_CONTAINS("undoes 1 transaction", report);
    CHECK_CONTAINS("still under way", report);
    shell(0, "stableheap dump heap > dump && stableheap dump --salvage heap | cmp - dump");
    shell(0, "stableheap dump --dot heap && stableheap prepared heap");
    shell(0, "diff -r before heap");
    CHECK_CONTAINS("{\"value\":0,\"next\":2}", shell(0, "cat dump"));
    shell(0, "stableheap collect heap && stableheap dump heap | cmp - dump");
}

static void a_closed_pipe_is_quiet_and_a_full_disk_is_not(void)
{
    make_list_heap(20000);
    CHECK_STRING("{", shell(0, "stableheap dump heap | head -c 1"));
    CHECK_CONTAINS("No space left", shell(1, "stableheap dump heap > /dev/full"));
    CHECK_CONTAINS("No space left", shell(1, "stableheap stat heap > /dev/full"));
    CHECK_CONTAINS("cannot write", shell(1, "ulimit -f 1; stableheap --help > help"));
}

static void stat_tells_live_from_dead_and_collect_frees_the_dead(void)
{
    const size_t node_bytes = 16 + sizeof(struct node);
    sh_heap *heap = open_named("heap", "gc=manual");
    commit_list(heap, SH_STABLE, "list", 0, 500);
    commit_list(heap, SH_STABLE, "list", 0, 70);
    close_heap(heap);

    const char *report = shell(0, "stableheap stat --json heap");
    CHECK_EQUAL(500 * node_bytes, number_in(report, "dead_bytes"));
    CHECK_CONTAINS("\"element_bytes\":16,\"objects\":70,\"bytes\":2240}", report);
    CHECK_CONTAINS("\"roots\":[{\"name\":\"list\"", report);
    double live_bytes = number_in(report, "live_bytes");
    CHECK_EQUAL(500 * node_bytes,
                number_in(shell(0, "stableheap collect --json heap"), "freed_bytes"));
    report = shell(0, "stableheap stat --json heap");
    CHECK_EQUAL(0, number_in(report, "dead_bytes"));
    CHECK_EQUAL(live_bytes, number_in(report, "live_bytes"));
}

static void recover_does_what_stat_foretold(void)
{
    child_crash(crash_in_the_middle, NULL);
    double foretold = number_in(shell(0, "stableheap stat --json heap"), "recovery_log_bytes");
    const char *report = shell(0, "stableheap recover --json heap");
    CHECK_EQUAL(foretold, number_in(report, "recovery_log_bytes"));
    CHECK_EQUAL(1, number_in(report, "recovery_undone"));
    CHECK_CONTAINS("nothing to recover", shell(0, "stableheap recover heap"));
    sh_heap *heap = open_named("heap", NULL);
    check_root_list(heap, SH_STABLE, "list", 0, 3000);
    close_heap(heap);
}

static void checkpoint_shortens_the_next_recovery(void)
{
    child_crash(crash_in_the_middle, NULL);
    double before = number_in(shell(0, "stableheap stat --json heap"), "recovery_log_bytes");
    CHECK_CONTAINS("read-only", shell(1, "stableheap checkpoint --read-only=on heap"));
    CHECK_CONTAINS("checkpoint at LSN", shell(0, "stableheap checkpoint heap"));
    CHECK(number_in(shell(0, "stableheap stat --json heap"), "recovery_log_bytes") < before / 10);
}

static void a_tilde_in_a_flag_is_the_home_directory(void)
{
    make_list_heap(1);
    shell(0, "mkdir home; HOME=$PWD/home stableheap checkpoint '--archive=~/logs' heap");
    CHECK_CONTAINS(".shlog", shell(0, "ls home/logs"));
}

static void flags_read_as_people_type_them(void)
{
    make_list_heap(2);
    shell(0, "stableheap dump --root=list heap > dump");
    shell(0, "stableheap DUMP --Root list --CACHE_SIZE '64 MB' heap --gc off | cmp - dump");
    CHECK_CONTAINS("\"live_bytes\"", shell(0, "stableheap stat --JSON --lock-timeout 1m30s heap"));
    CHECK_CONTAINS("usage:", shell(0, "stableheap stat --HELP"));
    CHECK_CONTAINS("--archive needs a value", shell(2, "stableheap collect heap --archive"));
    CHECK_CONTAINS("--archive needs a value", shell(2, "stableheap collect --archive -- heap"));
    CHECK_CONTAINS("DIR is missing", shell(2, "stableheap collect --archive heap"));
}

static void a_bare_switch_takes_no_operand(void)
{
    make_list_heap(1);
    CHECK_CONTAINS("read-only", shell(1, "stableheap checkpoint --read-only heap"));
    CHECK_CONTAINS("read-only", shell(1, "stableheap checkpoint --read-only yes heap"));
    CHECK_CONTAINS("checkpoint at", shell(0, "stableheap checkpoint heap --read-only off"));
    shell(0, "mv heap off");
    CHECK_CONTAINS("read-only", shell(1, "stableheap checkpoint --read-only off"));
    CHECK_CONTAINS("checkpoint at", shell(0, "stableheap checkpoint --read-only off off"));
    CHECK_CONTAINS("\"live_bytes\"", shell(0, "stableheap stat --json off"));
}

static void archive_none_makes_no_folder(void)
{
    make_list_heap(1);
    shell(0, "stableheap checkpoint --archive=none heap && "
             "STABLEHEAP_OPTIONS=archive=off stableheap checkpoint --archive=logs heap");
    CHECK_STRING("heap\n", shell(0, "ls"));
    CHECK_CONTAINS(".shlog", shell(0, "stableheap checkpoint --archive=./none heap && ls none"));
}

static void a_size_that_seems_to_lack_its_unit_gets_a_warning(void)
{
    const char *const only_errors = "heap 2>&1 > /dev/null";
    make_list_heap(1);
    CHECK_STRING("stableheap: warning: cache-size=256 is in bytes; write 256M for megabytes, or "
                 "256B if bytes are meant\n",
                 shell(0, "stableheap stat --cache-size=256 %s", only_errors));
    CHECK_CONTAINS("write 64M", shell(0, "stableheap stat --checkpoint-bytes 64 %s", only_errors));
    CHECK_CONTAINS("gc-trigger=8 is in bytes",
                   shell(0, "STABLEHEAP_OPTIONS=gc_trigger=8 stableheap stat %s", only_errors));
    const char *text = shell(1, "stableheap bench --heap-size=2 --cache-size=1M,16 missing");
    CHECK_CONTAINS("heap-size=2 is in bytes", text);
    CHECK_CONTAINS("cache-size=16 is in bytes", text);
    CHECK_STRING("", shell(0,
                           "stableheap stat --cache-size=256B --cache-size=1048576 --gc-trigger=4K "
                           "--checkpoint-bytes=65536 --archive=64 %s",
                           only_errors));
}

static void *replace_list(void *heap)
{
    commit_list(heap, SH_STABLE, "list", 7, 3000);
    return NULL;
}

static void a_heap_works_with_every_limit_off(void)
{
    sh_heap *heap = open_named("heap", "lock-timeout=off,checkpoint-bytes=off,gc-trigger=off,"
                                       "checkpoint-interval=off");
    commit_list(heap, SH_STABLE, "list", 0, 3000);
    sh_txn *holder = begin_txn(heap, 0);
    CHECK_OK(sh_root_set(holder, SH_STABLE, "list", SH_NULL));
    pthread_t waiter;
    CHECK(pthread_create(&waiter, NULL, replace_list, heap) == 0);
    await_counter(heap, "lock.waits", 1);
    CHECK_OK(sh_commit(holder));
    CHECK(pthread_join(waiter, NULL) == 0);
    CHECK_OK(sh_collect(heap));
    check_root_list(heap, SH_STABLE, "list", 7, 3000);
    close_heap(heap);
    CHECK_CONTAINS("ok:", shell(0, "stableheap check heap"));
}

static void no_command_parts_a_backup_from_its_archive(void)
{
    static const char *const writers[] = {
        "recover", "checkpoint", "collect", "prepared --abort=x", "load --replace", NULL};
    sh_heap *heap = open_named("heap", NULL);
    commit_list(heap, SH_STABLE, "list", 0, 3);
    CHECK_OK(sh_backup(heap, scratch_path("unarchived")));
    close_heap(heap);
    shell(0, "stableheap recover unarchived && stableheap checkpoint --archive=logs heap");
    shell(0, "stableheap backup heap backup && cp -r backup before && stableheap dump heap > dump");

    CHECK_CONTAINS("a backup", shell(0, "stableheap stat backup"));
    for (const char *const *command = writers; *command; command++)
        CHECK_CONTAINS("is a backup", shell(1, "stableheap %s backup < dump", *command));
    shell(0, "diff -r before backup");
    CHECK_CONTAINS("no --archive", shell(0, "stableheap restore backup copy"));
    CHECK_CONTAINS("leaves a gap", shell(0, "stableheap collect heap"));
    CHECK_LACKS("gap", shell(0, "stableheap collect --archive=logs heap"));
    shell(0, "stableheap restore --archive=logs backup new && stableheap collect new");
}

static void prepare_change(sh_heap *heap, const char *root, const char *name, unsigned flags)
{
    sh_txn *txn = begin_txn(heap, flags);
    write_node(txn, get_root(txn, SH_STABLE, root))->value = 777;
    CHECK_OK(sh_prepare(txn, name));
}

static void prepared_transactions_are_listed_and_settled(void)
{
    sh_heap *heap = open_named("heap", "gc=manual");
    commit_list(heap, SH_STABLE, "a", 1, 1);
    commit_list(heap, SH_STABLE, "b", 2, 1);
    prepare_change(heap, "a", "first", 0);
    prepare_change(heap, "b", "se\033cond", 0);
    CHECK_OK(sh_collect(heap));
    close_heap(heap);

    CHECK_CONTAINS("first\n", shell(0, "stableheap prepared heap"));
    CHECK_CONTAINS("se\\x1bcond\n", shell(0, "stableheap stat heap"));
    shell(0, "stableheap check heap");
    const char *dump = shell(0, "stableheap dump heap");
    CHECK_CONTAINS("\"first\" is in doubt", dump);
    CHECK_LACKS("777", dump);
    CHECK_CONTAINS("in doubt", shell(1, "stableheap load --replace heap < /dev/null"));

    CHECK_CONTAINS("no prepared transaction", shell(1, "stableheap prepared --commit=third heap"));
    CHECK_STRING("committed first\n", shell(0, "stableheap prepared --commit=first heap"));
    shell(0, "stableheap prepared --abort='se\\x1bcond' heap");
    CHECK_STRING("", shell(0, "stableheap prepared --json heap"));
    heap = open_named("heap", NULL);
    check_root_list(heap, SH_STABLE, "a", 777, 1);
    check_root_list(heap, SH_STABLE, "b", 2, 1);
    close_heap(heap);
}

static void a_prepared_lock_on_the_whole_heap_stops_no_reader(void)
{
    make_list_heap(5);
    shell(0, "stableheap dump heap > before");
    sh_heap *heap = open_named("heap", NULL);
    prepare_change(heap, "list", "all", SH_LOCK_HEAP);
    close_heap(heap);
    shell(0,
          "stableheap dump heap | cmp - before && stableheap check heap && stableheap stat heap");
}

static void names_stay_text_in_every_output(void)
{
    static const sh_field fields[] = {{NASTY, 0, 8, SH_KIND_REF, {0}}};
    static const sh_type type = {NASTY, fields, 1, 8, 8, 0, {0}};
    sh_heap *heap = open_named("heap", NULL);
    sh_txn *txn = begin_txn(heap, 0);
    sh_ref holder, map, string;
    sh_new_string(txn, NASTY, &string);
    sh_map_new(txn, &map);
    sh_map_put(txn, map, NASTY, strlen(NASTY), string);
    *(sh_ref *)sh_new(txn, &type, 1, &holder) = map;
    sh_root_set(txn, SH_STABLE, NASTY, holder);
    CHECK_OK(sh_commit(txn));
    CHECK_OK(sh_prepare(begin_txn(heap, 0), NASTY));
    close_heap(heap);

    check_is_plain_text(
        shell(0, "stableheap stat heap; stableheap prepared heap; stableheap dump heap"));
    const char *drawing = shell(0, "stableheap dump --dot heap 2> /dev/null");
    check_is_plain_text(drawing);
    CHECK_CONTAINS("label=\"&#60;script&#62;\\\"q\\\"\\\\&#38;amp;\\\\x1b[31m", drawing);
    const char *report = shell(0, "stableheap stat --json heap");
    check_is_plain_text(report);
    CHECK_LACKS("<script>", report);
    json_t *parsed = json_loads(report, 0, NULL);
    const json_t *root = json_array_get(json_object_get(parsed, "roots"), 0);
    CHECK_STRING("<script>\"q\"\\&amp;\033[31m\xc2\x9b\n\\xff\\xc0!",
                 json_string_value(json_object_get(root, "name")));
    json_decref(parsed);
}

/* Compare bytes of log in place of times, which vary too much for a test. */
static void bench_shows_recovery_following_checkpoint_bytes(void)
{
    const char *rows =
        shell(0, "mkdir disk; stableheap bench --json --checkpoint-bytes=64K,4M "
                 "--heap-size=2M --duration=0 --recovery-target=1h disk && rmdir disk");
    const char *second = strchr(rows, '\n') + 1;
    CHECK(number_in(rows, "commits_per_second") > 0);
    CHECK(number_in(second, "recovery_log_bytes") > 2 * 1024 * 1024);
    CHECK(number_in(rows, "recovery_log_bytes") < number_in(second, "recovery_log_bytes") / 2);
    CHECK_CONTAINS("\"use\":\"checkpoint-bytes=", second);
}

static void bench_says_when_nothing_meets_the_target(void)
{
    CHECK_CONTAINS("none of these",
                   shell(1, "stableheap bench --checkpoint-interval=20ms --heap-size=1M "
                            "--duration=0 --time-limit=off --recovery-target=1us ."));
}

static void bench_cleans_up_when_it_is_stopped(void)
{
    shell(0, "mkdir disk; stableheap bench --heap-size=1M --duration=1h disk & "
             "until compgen -G 'disk/*/control'; do sleep 0.01; done; kill $!; wait; rmdir disk");
}

int main(int argc, char **argv)
{
    static const struct test tests[] = {
        TEST(wrong_usage_exits_with_2_and_suggests),
        TEST(every_command_has_help_with_an_example),
        TEST(help_lists_only_the_heap_options_that_matter),
        TEST(the_manual_page_has_every_command_and_flag),
        TEST(completion_knows_commands_flags_values_and_directories),
        TEST(a_mistyped_directory_never_becomes_a_heap),
        TEST(a_heap_in_use_is_said_to_be),
        TEST(reading_leaves_a_crashed_heap_as_it_was),
        TEST(a_closed_pipe_is_quiet_and_a_full_disk_is_not),
        TEST(stat_tells_live_from_dead_and_collect_frees_the_dead),
        TEST(recover_does_what_stat_foretold),
        TEST(checkpoint_shortens_the_next_recovery),
        TEST(a_tilde_in_a_flag_is_the_home_directory),
        TEST(flags_read_as_people_type_them),
        TEST(a_bare_switch_takes_no_operand),
        TEST(archive_none_makes_no_folder),
        TEST(a_size_that_seems_to_lack_its_unit_gets_a_warning),
        TEST(a_heap_works_with_every_limit_off),
        TEST(no_command_parts_a_backup_from_its_archive),
        TEST(prepared_transactions_are_listed_and_settled),
        TEST(a_prepared_lock_on_the_whole_heap_stops_no_reader),
        TEST(names_stay_text_in_every_output),
        TEST(bench_shows_recovery_following_checkpoint_bytes),
        TEST(bench_says_when_nothing_meets_the_target),
        TEST(bench_cleans_up_when_it_is_stopped),
    };
    return RUN_TESTS(argc, argv, tests);
}
