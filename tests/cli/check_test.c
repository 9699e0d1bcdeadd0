/* check and dump --salvage, on heaps that are damaged in known places. */
#include "cli/shell.h"
#include "support/program.h"

#include "api/engine.h"
#include "base/crc.h"
#include "log/segment.h"
#include "pager/page_file.h"
#include "txn/roots.h"

#include <inttypes.h>

#define SPACE "heap/space-00000001"
#define FIRST_SEGMENT "heap/log-0000000000001000"
#define MARK INT64_C(0x1122334400000000) /* values that a search of a file can find */

enum { NODES = 3000 };

static uint64_t offset_of_page(page_t page)
{
    return page_file_bytes(page + 1) - PAGE_BYTES;
}

static uint64_t size_of(const char *name)
{
    return number_after("", shell(0, "wc -c < %s", name));
}

static void make_list_heap(void)
{
    sh_heap *heap = open_named("heap", "gc=manual");
    commit_list(heap, SH_STABLE, "list", MARK, NODES);
    close_heap(heap);
}

static void check_fault_at(const char *report, const char *path, uint64_t offset)
{
    char place[128];
    snprintf(place, sizeof place, "fault: %s, offset %" PRIu64, path + strlen("heap/"), offset);
    CHECK_CONTAINS(place, report);
}

static void check_flip_is_placed(const char *path, uint64_t offset, unsigned bit)
{
    char which[32];
    flip_bit(path, offset, bit);
    const char *report = shell(1, "stableheap check heap");
    check_fault_at(report, path, offset);
    snprintf(which, sizeof which, "bit %u of this byte", bit);
    CHECK_CONTAINS(which, report);
    flip_bit(path, offset, bit);
}

static void check_a_flip_in_each_page(const char *path)
{
    struct prng prng = prng_start(0);
    uint64_t size_bytes = size_of(path);
    CHECK(size_bytes >= page_file_bytes(1));
    for (page_t page = 0; offset_of_page(page) < size_bytes; page++)
        check_flip_is_placed(path, offset_of_page(page) + prng_below(&prng, PAGE_BYTES),
                             (unsigned)prng_below(&prng, 8));
}

static void a_flipped_bit_in_any_page_is_placed_live_or_dead(void)
{
    sh_heap *heap = open_named("heap", "gc=manual");
    commit_list(heap, SH_STABLE, "list", 0, 2000);
    commit_list(heap, SH_STABLE, "list", 0, 1000);
    close_heap(heap);
    CHECK_CONTAINS("ok: no faults", shell(0, "stableheap check heap"));
    check_a_flip_in_each_page(SPACE);
    check_flip_is_placed(SPACE, offset_of_page(0) - 4096 + 8 + 5, 2); /* a checksum */
    shell(0, "stableheap check heap");
}

static void from_space_and_the_table_are_checked_too(void)
{
    sh_heap *heap = open_named("heap", "gc=manual");
    bool done;
    commit_list(heap, SH_STABLE, "list", 0, NODES);
    CHECK_OK(sh_collect_start(heap));
    CHECK_OK(sh_collect_step(heap, &done));
    CHECK(!done);
    close_heap(heap);
    shell(0, "stableheap check heap");
    check_a_flip_in_each_page(SPACE);
    check_a_flip_in_each_page("heap/space-00000002");
    check_a_flip_in_each_page("heap/table-00000002");
}

static void each_fault_names_its_object_and_field(void)
{
    make_list_heap();
    uint64_t first = find_word(SPACE, MARK + 10), second = find_word(SPACE, MARK + 2000);
    flip_bit(SPACE, first, 0);
    flip_bit(SPACE, second + 1, 7);
    const char *report = shell(1, "stableheap check heap");
    check_fault_at(report, SPACE, first);
    check_fault_at(report, SPACE, second + 1);
    CHECK_CONTAINS(".value: page", report);
    CHECK_CONTAINS("damaged: 2 faults", report);
    report = shell(1, "stableheap check --json heap");
    CHECK_EQUAL(first, number_after("\"offset\":", report));
    CHECK_CONTAINS("\"object\":\"", report);
    CHECK_CONTAINS("{\"ok\":false,\"faults\":2,", report);
}

/* Checksums cannot see this one, since the engine itself writes it. */
static void a_dangling_reference_is_found_under_good_checksums(void)
{
    sh_heap *heap = open_named("heap", "gc=manual");
    commit_list(heap, SH_STABLE, "list", MARK, 2);
    sh_txn *txn = begin_txn(heap, 0);
    sh_ref head = get_root(txn, SH_STABLE, "list");
    sh_ref inside = {read_node(txn, head)->next.bits + 8};
    CHECK_OK(sh_commit(txn));
    CHECK_OK(action_begin(heap->pager, ACTION_WORK));
    pager_put(heap_space(heap->heap)->pages, ref_offset(head) + HEADER_BYTES + 8, &inside, 8);
    action_end(heap->pager);
    CHECK_OK(sh_close(heap));

    const char *report = shell(1, "stableheap check heap");
    check_fault_at(report, SPACE, find_word(SPACE, MARK) + 8);
    CHECK_CONTAINS(".next: no object starts at", report);
    CHECK_CONTAINS("stableheap check", shell(1, "stableheap stat heap"));
}

static void either_copy_of_control_is_checked(void)
{
    make_list_heap();
    for (uint64_t copy = 0; copy <= 4096; copy += 4096) {
        flip_bit("heap/control", copy + 60, 1);
        const char *report = shell(1, "stableheap check heap");
        check_fault_at(report, "heap/control", copy);
        CHECK_LACKS("backup", report);
        shell(0, "stableheap recover heap && stableheap check heap");
    }
    flip_bit("heap/control", 3, 1);
    flip_bit("heap/control", 4096 + 3, 1);
    const char *report = shell(1, "stableheap check heap");
    CHECK_CONTAINS("no good copy", report);
    CHECK_LACKS("--salvage", report);
}

static void a_backup_is_not_sent_to_recover(void)
{
    make_list_heap();
    shell(0, "stableheap backup heap backup");
    flip_bit("backup/control", 60, 1);
    const char *report = shell(1, "stableheap check backup");
    CHECK_LACKS("stableheap recover", report);
    CHECK_CONTAINS("stableheap backup", report);
    shell(0, "stableheap backup backup copy && stableheap check copy");
}

static void a_heap_without_control_is_damaged_and_not_absent(void)
{
    make_list_heap();
    shell(0, "rm heap/control");
    CHECK_CONTAINS("fault: heap/control is missing", shell(1, "stableheap check heap"));
    CHECK_CONTAINS("heap/control is missing", shell(1, "stableheap recover heap"));
    shell(0, "touch heap/UNFINISHED-COPY");
    CHECK_CONTAINS("did not finish", shell(1, "stableheap stat heap"));
}

static void damaged_headers_and_short_or_missing_files_are_named(void)
{
    make_list_heap();
    shell(0, "stableheap dump heap > whole; cp -r heap good");
    flip_bit(SPACE, 20, 0);
    shell(0, "printf X | dd of=$(ls heap/log-* | head -1) bs=1 seek=8200 conv=notrunc");
    const char *report = shell(1, "stableheap check heap");
    check_fault_at(report, SPACE, 0);
    CHECK_CONTAINS(", offset 8192", report);
    shell(1, "stableheap dump --salvage heap > rescued");
    shell(0, "cmp whole rescued");

    CHECK_CONTAINS("is cut short",
                   shell(1, "cp good/* heap; truncate -s 50000 " SPACE "; stableheap check heap"));
    CHECK_CONTAINS("is missing", shell(1, "rm " SPACE "; stableheap check heap"));
    CHECK_CONTAINS("is missing", shell(1, "cp good/* heap; rm heap/log-*; stableheap check heap"));
}

enum { COMMITS = 6, RECORDS_MAX = 200 };

struct timeline {
    size_t count;
    lsn_t starts[RECORDS_MAX];
    lsn_t last_sync; /* where the records of the last commit begin */
};

static void commit_and_list_records(void *arg)
{
    struct timeline *timeline = arg;
    sh_heap *heap = open_named("heap", "gc=manual,background=off");
    commit_list(heap, SH_STABLE, "list", MARK, 2);
    for (int i = 0; i < COMMITS; i++) {
        if (i == 2)
            CHECK_OK(sh_checkpoint(heap));
        timeline->last_sync = log_end(heap->log);
        sh_txn *txn = begin_txn(heap, 0);
        write_node(txn, get_root(txn, SH_STABLE, "list"))->value = 100 + i;
        CHECK_OK(sh_commit(txn));
    }
    struct log_reader *reader;
    struct record record = {.end = log_first(heap->log)};
    CHECK_OK(log_reader_new(heap->log, &reader));
    while (log_read(reader, record.end, &record) == SH_OK && timeline->count < RECORDS_MAX)
        timeline->starts[timeline->count++] = record.lsn;
}

static const struct timeline *crash_after_commits(void)
{
    struct timeline *timeline = child_shared(sizeof *timeline);
    child_crash(commit_and_list_records, timeline);
    return timeline;
}

static uint64_t offset_of_lsn(lsn_t lsn)
{
    return segment_offset((struct segment){4096, 0}, lsn);
}

static void a_flipped_bit_in_any_durable_record_is_placed(void)
{
    const struct timeline *timeline = crash_after_commits();
    struct prng prng = prng_start(0);
    CHECK(timeline->count > 20);
    for (const lsn_t *lsn = timeline->starts; *lsn < timeline->last_sync; lsn++) {
        uint64_t offset = offset_of_lsn(*lsn) + prng_below(&prng, lsn[1] - lsn[0]);
        unsigned bit = (unsigned)prng_below(&prng, 8);
        flip_bit(FIRST_SEGMENT, offset, bit);
        check_fault_at(shell(1, "stableheap check heap"), FIRST_SEGMENT, offset_of_lsn(*lsn));
        flip_bit(FIRST_SEGMENT, offset, bit);
    }
    shell(0, "stableheap check heap");
}

static void check_goes_on_after_a_bad_record(void)
{
    const struct timeline *timeline = crash_after_commits();
    const size_t bad[] = {1, 5, timeline->count - 6, timeline->count - 4};
    for (size_t i = 0; i < COUNT_OF(bad); i++)
        flip_bit(FIRST_SEGMENT, offset_of_lsn(timeline->starts[bad[i]]) + 9, 0);
    const char *report = shell(1, "stableheap check heap");
    for (size_t i = 0; i < COUNT_OF(bad); i++)
        check_fault_at(report, FIRST_SEGMENT, offset_of_lsn(timeline->starts[bad[i]]));

    const char *rescued = shell(1, "stableheap dump --salvage heap");
    CHECK_CONTAINS("{\"value\":102,", rescued);
    CHECK_CONTAINS("{\"lost\":\"commits from LSN", rescued);
}

static void a_torn_tail_is_normal(void)
{
    const struct timeline *timeline = crash_after_commits();
    CHECK_LACKS("torn", shell(0, "stableheap check heap"));
    shell(0, "dd if=/dev/zero of=" FIRST_SEGMENT " bs=1 count=512 conv=notrunc seek=%" PRIu64,
          offset_of_lsn(timeline->last_sync) + 32);
    CHECK_CONTAINS("normal after a crash", shell(0, "stableheap check heap"));
    CHECK_CONTAINS("{\"value\":104,", shell(0, "stableheap dump heap"));
}

static void write_through_a_small_cache(void *arg)
{
    (void)arg;
    commit_list(open_named("heap", "gc=manual,background=off,cache-size=1M"), SH_STABLE, "list",
                MARK, 50000);
}

static void a_page_torn_by_the_crash_is_normal(void)
{
    child_crash(write_through_a_small_cache, NULL);
    shell(0, "dd if=/dev/zero of=" SPACE " bs=512 count=4 conv=notrunc seek=%" PRIu64,
          offset_of_page(3) / 512);
    CHECK_CONTAINS("page 3 was being written", shell(0, "stableheap check heap"));
}

static void rewrite_through_a_small_cache(void *arg)
{
    (void)arg;
    sh_heap *heap = open_named("heap", "gc=manual,background=off,cache-size=1M");
    commit_list(heap, SH_STABLE, "list", MARK, NODES);
    CHECK_OK(sh_checkpoint(heap));
    sh_txn *txn = begin_txn(heap, 0);
    sh_ref ref = get_root(txn, SH_STABLE, "list");
    for (int i = 0; i < NODES / 2; i++)
        ref = read_node(txn, ref)->next;
    write_node(txn, ref)->value = 2 * MARK;
    CHECK_OK(sh_commit(txn));
    commit_list(heap, SH_STABLE, "filler", 0, 80000);
}

static void a_flip_that_redo_would_not_mend_is_a_fault_on_a_torn_page_too(void)
{
    child_crash(rewrite_through_a_small_cache, NULL);
    check_flip_is_placed(SPACE, find_word(SPACE, MARK + NODES / 2 + 1), 4);
    flip_bit(SPACE, find_word(SPACE, 2 * MARK), 4);
    CHECK_CONTAINS("was being written", shell(0, "stableheap check heap"));
}

static void salvage_trusts_a_page_whose_checksum_has_the_flip(void)
{
    make_list_heap();
    shell(0, "stableheap dump heap > whole");
    flip_bit(SPACE, offset_of_page(0) - 4096 + 8 * 2, 0);
    shell(1, "stableheap dump --salvage heap > rescued");
    shell(0, "cmp whole rescued");
}

static sh_status note_found_root(const char *name, void *txn)
{
    return strncmp(name, "lost+found/", strlen("lost+found/")) == 0
               ? sh_root_set(txn, SH_VOLATILE, "found", get_root(txn, SH_STABLE, name))
               : SH_OK;
}

/* Marks each value of a list, every one of which must be as it was written. */
static size_t mark_list(sh_txn *txn, sh_ref list, bool seen[NODES])
{
    size_t count = 0;
    for (const struct node *node; !sh_is_null(list); list = node->next) {
        node = read_node(txn, list);
        if (node->value == 0)
            continue; /* its header was on a good page, and its value on the bad one */
        CHECK(node->value >= MARK && node->value < MARK + NODES && !seen[node->value - MARK]);
        seen[node->value - MARK] = true;
        count++;
    }
    return count;
}

static void salvage_rescues_both_sides_of_a_bad_page(void)
{
    make_list_heap();
    flip_bit(SPACE, find_word(SPACE, MARK + NODES / 2), 3);
    CHECK_CONTAINS("--salvage", shell(1, "stableheap dump heap > cut"));
    CHECK_CONTAINS("cut off", shell(1, "stableheap load copy < cut"));
    CHECK_CONTAINS("lost: ", shell(1, "stableheap dump --salvage heap > rescued"));
    CHECK_CONTAINS("is a salvage", shell(0, "stableheap load copy < rescued"));

    bool seen[NODES] = {0};
    sh_heap *heap = open_named("copy", NULL);
    sh_txn *txn = begin_txn(heap, 0);
    sh_ref rest;
    size_t count = mark_list(txn, get_root(txn, SH_STABLE, "list"), seen);
    CHECK_OK(sh_list_roots(txn, SH_STABLE, note_found_root, txn));
    while (sh_vector_pop(txn, get_root(txn, SH_VOLATILE, "found"), &rest) == SH_OK)
        count += mark_list(txn, rest, seen);
    CHECK(seen[0] && seen[NODES - 1] && !seen[NODES / 2]);
    CHECK(count >= NODES - PAGE_BYTES / (HEADER_BYTES + sizeof(struct node)) - 1);
    CHECK_OK(sh_abort(txn));
    close_heap(heap);
}

static void salvage_keeps_the_rest_of_a_map(void)
{
    sh_heap *heap = open_named("heap", "gc=manual");
    sh_txn *txn = begin_txn(heap, 0);
    sh_ref map;
    size_t count;
    sh_map_new(txn, &map);
    for (int64_t key = MARK; key < MARK + NODES; key++)
        sh_map_put(txn, map, &key, sizeof key, SH_NULL);
    sh_root_set(txn, SH_STABLE, "map", map);
    CHECK_OK(sh_commit(txn));
    close_heap(heap);

    flip_bit(SPACE, offset_of_page(4), 0);
    CHECK_CONTAINS("some entries", shell(1, "stableheap dump --salvage heap > rescued"));
    shell(0, "stableheap load copy < rescued");
    heap = open_named("copy", NULL);
    txn = begin_txn(heap, SH_READ_ONLY);
    CHECK_OK(sh_map_count(txn, get_root(txn, SH_STABLE, "map"), &count));
    CHECK(count < NODES && count >= NODES - 10 * 64); /* ten leaves touch a page */
    CHECK_OK(sh_commit(txn));
    close_heap(heap);
}

static void salvage_finds_roots_without_their_directory(void)
{
    sh_heap *heap = open_named("heap", "gc=manual");
    commit_list(heap, SH_STABLE, "padding", 0, 10);
    commit_list(heap, SH_STABLE, "precious", 4242, 1);
    close_heap(heap);
    flip_bit(SPACE, offset_of_page(0) + 100, 0);
    shell(1, "stableheap dump --salvage heap > rescued");
    const char *dump = shell(0, "stableheap load copy < rescued && stableheap dump copy");
    CHECK_CONTAINS("/precious\"", dump);
    CHECK_CONTAINS("{\"value\":4242,", dump);
}

static void salvage_goes_past_a_cycle_of_roots(void)
{
    sh_heap *heap = open_named("heap", "gc=manual");
    commit_list(heap, SH_STABLE, "list", MARK, 2);
    struct paged_file *pages = heap_space(heap->heap)->pages;
    uint64_t head = ref_offset((sh_ref){heap->heap->anchor}) + header_bytes(ROOT_BUCKETS) +
                    crc_extend(0, "list", strlen("list")) % ROOT_BUCKETS * sizeof(sh_ref);
    CHECK_OK(action_begin(heap->pager, ACTION_WORK));
    sh_ref link = load_ref(pages->mirror.engine + head);
    pager_put(pages, ref_offset(link) + HEADER_BYTES + offsetof(struct root, next), &link, 8);
    action_end(heap->pager);
    CHECK_OK(sh_close(heap));

    CHECK_CONTAINS("cycle", shell(1, "stableheap check heap"));
    CHECK_CONTAINS("cycle", shell(1, "stableheap dump --salvage heap > rescued"));
    const char *dump = shell(0, "stableheap load copy < rescued && stableheap dump copy");
    CHECK_CONTAINS("{\"root\":\"list\"", dump);
}

static void salvage_takes_no_name_that_a_root_has(void)
{
    make_list_heap();
    shell(0, "cp -r heap whole");
    flip_bit(SPACE, find_word(SPACE, MARK + NODES / 2), 3);
    char name[64];
    snprintf(name, sizeof name, "lost+found/%" PRIu64,
             (uint64_t)number_after("under root lost+found/",
                                    shell(1, "stableheap dump --salvage heap > rescued")));

    sh_heap *heap = open_named("whole", "gc=manual");
    sh_txn *txn = begin_txn(heap, 0);
    CHECK_OK(sh_root_set(txn, SH_STABLE, name, get_root(txn, SH_STABLE, "list")));
    CHECK_OK(sh_commit(txn));
    close_heap(heap);
    shell(0, "rm -r heap && mv whole heap");
    flip_bit(SPACE, find_word(SPACE, MARK + NODES / 2), 3);
    shell(1, "stableheap dump --salvage heap > rescued");
    CHECK_CONTAINS("under 3 roots", shell(0, "stableheap load copy < rescued"));
}

static void change_a_node(void *arg)
{
    (void)arg;
    sh_txn *txn = begin_txn(open_named("heap", "gc=manual"), 0);
    sh_ref ref = get_root(txn, SH_STABLE, "list");
    for (int i = 0; i < NODES / 2; i++)
        ref = read_node(txn, ref)->next;
    write_node(txn, ref)->value = 1;
    write_node(txn, get_root(txn, SH_STABLE, "list"))->value = 4242;
    CHECK_OK(sh_commit(txn));
}

static void damage_that_stops_recovery_stops_neither_check_nor_salvage(void)
{
    make_list_heap();
    child_crash(change_a_node, NULL);
    uint64_t offset = find_word(SPACE, MARK + NODES / 2);
    flip_bit(SPACE, offset, 0);
    shell(1, "stableheap stat heap");
    check_fault_at(shell(1, "stableheap check heap"), SPACE, offset);
    CHECK_CONTAINS("{\"value\":4242,", shell(1, "stableheap dump --salvage heap"));
}

int main(int argc, char **argv)
{
    static const struct test tests[] = {
        TEST(a_flipped_bit_in_any_page_is_placed_live_or_dead),
        TEST(from_space_and_the_table_are_checked_too),
        TEST(each_fault_names_its_object_and_field),
        TEST(a_dangling_reference_is_found_under_good_checksums),
        TEST(either_copy_of_control_is_checked),
        TEST(a_backup_is_not_sent_to_recover),
        TEST(a_heap_without_control_is_damaged_and_not_absent),
        TEST(damaged_headers_and_short_or_missing_files_are_named),
        TEST(a_flipped_bit_in_any_durable_record_is_placed),
        TEST(check_goes_on_after_a_bad_record),
        TEST(a_torn_tail_is_normal),
        TEST(a_page_torn_by_the_crash_is_normal),
        TEST(a_flip_that_redo_would_not_mend_is_a_fault_on_a_torn_page_too),
        TEST(salvage_trusts_a_page_whose_checksum_has_the_flip),
        TEST(salvage_rescues_both_sides_of_a_bad_page),
        TEST(salvage_keeps_the_rest_of_a_map),
        TEST(salvage_finds_roots_without_their_directory),
        TEST(salvage_goes_past_a_cycle_of_roots),
        TEST(salvage_takes_no_name_that_a_root_has),
        TEST(damage_that_stops_recovery_stops_neither_check_nor_salvage),
    };
    return RUN_TESTS(argc, argv, tests);
}
