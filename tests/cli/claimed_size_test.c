/* A damaged heap may claim any size, with good checksums. What reading it costs must follow what
 * its files hold, and not that claim.
 *
 * The commands run in this process. The linker sends their allocations and their actions, of which
 * each read of a page or an object is one, through the counters here.
 */
#include "api/engine.h"
#include "cli/command.h"
#include "cli/text/output.h"
#include "collections/vector.h"
#include "support/heap.h"
#include "txn/roots.h"

#define CLAIMED_BYTES (16 * GIB)

/* The heaps here hold well under a megabyte. A bit for each claimed word would be 256 MiB, and an
 * action for each claimed page a million. */
enum { BUDGET_BYTES = 32 * MIB, BUDGET_ACTIONS = 20000 };

enum { MAP_KEYS = 1000, WORDS_MAX = 3 };

static bool is_counting;
static uint64_t allocated_bytes, action_count;

/* Fails at once, so that a fault costs the test no more than the budget. */
static void charge(uint64_t *spent, uint64_t amount, uint64_t budget, const char *unit)
{
    if (!is_counting || (*spent += amount) <= budget)
        return;
    is_counting = false;
    FAIL_TEST("%llu %s are more than the budget", (unsigned long long)*spent, unit);
}

/* NOLINTBEGIN(bugprone-reserved-identifier,cert-dcl37-c,cert-dcl51-cpp) */
void *__real_malloc(size_t size_bytes), *__wrap_malloc(size_t size_bytes);
void *__real_calloc(size_t count, size_t size_bytes);
void *__wrap_calloc(size_t count, size_t size_bytes);
void *__real_realloc(void *memory, size_t size_bytes);
void *__wrap_realloc(void *memory, size_t size_bytes);
sh_status __real_action_begin(struct pager *pager, enum action kind);
sh_status __wrap_action_begin(struct pager *pager, enum action kind);

void *__wrap_malloc(size_t size_bytes)
{
    charge(&allocated_bytes, size_bytes, BUDGET_BYTES, "bytes");
    return __real_malloc(size_bytes);
}

void *__wrap_calloc(size_t count, size_t size_bytes)
{
    charge(&allocated_bytes, count * size_bytes, BUDGET_BYTES, "bytes");
    return __real_calloc(count, size_bytes);
}

void *__wrap_realloc(void *memory, size_t size_bytes)
{
    charge(&allocated_bytes, size_bytes, BUDGET_BYTES, "bytes");
    return __real_realloc(memory, size_bytes);
}

sh_status __wrap_action_begin(struct pager *pager, enum action kind)
{
    charge(&action_count, 1, BUDGET_ACTIONS, "actions");
    return __real_action_begin(pager, kind);
}
/* NOLINTEND(bugprone-reserved-identifier,cert-dcl37-c,cert-dcl51-cpp) */

static void start_counting(void)
{
    allocated_bytes = action_count = 0;
    is_counting = true;
}

static void stop_counting(void)
{
    is_counting = false;
    CHECK(allocated_bytes > 0); /* otherwise the calls have bypassed the counters */
}

/* flag may be NULL. What the command prints is dropped. */
static enum exit_code run_within_budget(const struct command *command, const char *flag)
{
    char *words[WORDS_MAX] = {(char *)test_heap_dir(), "--background=off", (char *)flag};
    struct invocation call;
    CHECK_OK(invocation_parse(&call, command, flag ? WORDS_MAX : WORDS_MAX - 1, words));

    FILE *nowhere = fopen("/dev/null", "we");
    CHECK(nowhere);
    output_redirect(nowhere);
    start_counting();
    enum exit_code code = command->run(&call);
    stop_counting();
    CHECK(fclose(nowhere) == 0);
    return code;
}

/* Runs everything that reads a whole heap. walk_result is that of those that follow every link. */
static void read_within_budget(enum exit_code walk_result)
{
    CHECK_EQUAL(walk_result, run_within_budget(&check_command, NULL));
    CHECK_EQUAL(walk_result, run_within_budget(&dump_command, NULL));
    CHECK_EQUAL(walk_result, run_within_budget(&dump_command, "--salvage"));
    CHECK(run_within_budget(&dump_command, "--dot") <= walk_result);
    CHECK(run_within_budget(&stat_command, NULL) <= walk_result);
    CHECK_EQUAL(EXIT_OK, run_within_budget(&log_command, "--explain"));
    CHECK_EQUAL(EXIT_OK, run_within_budget(&log_command, "--html"));
}

/* ---- Damage ---- */

static sh_heap *open_still_heap(void)
{
    return open_heap("gc=manual,background=off");
}

static void *stored_payload(sh_heap *heap, sh_ref ref, uint64_t count)
{
    return heap_space(heap->heap)->pages->mirror.engine + ref_offset(ref) + header_bytes(count);
}

/* Changes a cached page behind the log's back. The close gives it a good checksum. */
static void overwrite(sh_heap *heap, void *stored, const void *bytes, size_t size_bytes)
{
    struct paged_file *pages = heap_space(heap->heap)->pages;
    CHECK_OK(action_begin(heap->pager, ACTION_WORK));
    pager_put(pages, (uint64_t)((uint8_t *)stored - pages->mirror.engine), bytes, size_bytes);
    action_end(heap->pager);
}

/* Logs that the space reaches to CLAIMED_BYTES, and that there is a word at *offset. */
static void log_a_claim(void *offset)
{
    sh_heap *heap = open_still_heap();
    CHECK_OK(action_begin(heap->pager, ACTION_WORK));
    struct base_commit_body *body =
        action_log(heap->pager, RECORD_BASE_COMMIT, 0, sizeof *body + sizeof(uint64_t), NULL);
    *body = (struct base_commit_body){.start = {heap_space(heap->heap)->tag + *(uint64_t *)offset},
                                      .top = CLAIMED_BYTES,
                                      .skip_bytes = sizeof(uint64_t)};
    memset(body + 1, 0, sizeof(uint64_t));
    action_end(heap->pager);
    CHECK_OK(sh_sync(heap));
}

static void close_and_claim(sh_heap *heap, uint64_t offset)
{
    CHECK_OK(sh_close(heap));
    child_crash(log_a_claim, &offset);
}

static sh_heap *open_with_list(void)
{
    sh_heap *heap = open_still_heap();
    commit_list(heap, SH_STABLE, "list", 0, 10);
    return heap;
}

static sh_ref committed_root(sh_txn *txn, sh_heap *heap, sh_ref value)
{
    CHECK_OK(sh_root_set(txn, SH_STABLE, "root", value));
    CHECK_OK(sh_commit(txn));
    txn = begin_txn(heap, SH_READ_ONLY);
    sh_ref stable = get_root(txn, SH_STABLE, "root");
    CHECK_OK(sh_commit(txn));
    return stable;
}

/* By name, since the header of a map's layout cannot be included beside the engine's. */
static void *map_field(uint8_t *map, const char *name)
{
    size_t index = 0;
    while (strcmp(sh_map_type.fields[index].name, name) != 0)
        CHECK(++index < sh_map_type.field_count);
    return map + sh_map_type.fields[index].offset_bytes;
}

static void point_every_slot_at_itself(sh_heap *heap, sh_ref ref)
{
    struct object object;
    CHECK_OK(action_begin(heap->pager, ACTION_UNLOGGED));
    CHECK_OK(space_object(heap_space(heap->heap), ref, &object));
    action_end(heap->pager);
    uint8_t *payload = stored_payload(heap, ref, 1);
    uint64_t offset;
    for (struct slots slots = slots_in(object.type, 0, object.type->size_bytes);
         slots_next(&slots, &offset);)
        overwrite(heap, payload + offset, &ref, sizeof ref);
}

/* The link of the only root. */
static sh_ref find_link(sh_heap *heap)
{
    const sh_ref *heads = stored_payload(heap, (sh_ref){heap->heap->anchor}, ROOT_BUCKETS);
    size_t bucket = 0;
    while (sh_is_null(heads[bucket]))
        CHECK(++bucket < ROOT_BUCKETS);
    return heads[bucket];
}

/* ---- Tests ---- */

static void a_claimed_top_costs_nothing(void)
{
    close_and_claim(open_with_list(), MIB);
    read_within_budget(EXIT_OK);
}

static void a_word_far_out_costs_nothing_for_all_below_it(void)
{
    close_and_claim(open_with_list(), CLAIMED_BYTES - sizeof(uint64_t));
    read_within_budget(EXIT_OK);

    start_counting();
    sh_heap *heap = open_heap("read-only=on,background=off");
    check_root_list(heap, SH_STABLE, "list", 0, 10);
    close_heap(heap);
    stop_counting();
}

/* A cycle of roots is a loss, after which a salvage searches the whole space. */
static void a_cycle_of_roots_and_the_search_after_it_end_early(void)
{
    sh_heap *heap = open_with_list();
    sh_ref link = find_link(heap);
    struct root *root = stored_payload(heap, link, 1);
    overwrite(heap, &root->next, &link, sizeof link);
    close_and_claim(heap, CLAIMED_BYTES - sizeof(uint64_t));
    read_within_budget(EXIT_FAULT);
}

static void a_cycle_in_a_map_ends_where_it_closes(void)
{
    sh_heap *heap = open_still_heap();
    sh_txn *txn = begin_txn(heap, 0);
    sh_ref ref;
    CHECK_OK(sh_map_new(txn, &ref));
    for (uint32_t key = 0; key < MAP_KEYS; key++)
        CHECK_OK(sh_map_put(txn, ref, &key, sizeof key, SH_NULL));
    uint8_t *map = stored_payload(heap, committed_root(txn, heap, ref), 1);
    uint32_t height = 6; /* so there are millions of paths to a leaf */
    point_every_slot_at_itself(heap, load_ref(map_field(map, "root")));
    overwrite(heap, map_field(map, "height"), &height, sizeof height);
    close_and_claim(heap, MIB);
    read_within_budget(EXIT_FAULT);
}

static void a_vector_is_no_longer_than_the_files_allow(void)
{
    sh_heap *heap = open_still_heap();
    sh_txn *txn = begin_txn(heap, 0);
    sh_ref ref;
    CHECK_OK(sh_vector_new(txn, &ref));
    CHECK_OK(sh_vector_push(txn, ref, SH_NULL));
    struct vector *vector = stored_payload(heap, committed_root(txn, heap, ref), 1);
    struct vector claimed = {vector->root, CLAIMED_BYTES / 2 / sizeof(sh_ref), MAX_HEIGHT};
    overwrite(heap, vector, &claimed, sizeof claimed);
    close_and_claim(heap, MIB);
    read_within_budget(EXIT_FAULT);
}

int main(int argc, char **argv)
{
    static const struct test tests[] = {
        TEST(a_claimed_top_costs_nothing),
        TEST(a_word_far_out_costs_nothing_for_all_below_it),
        TEST(a_cycle_of_roots_and_the_search_after_it_end_early),
        TEST(a_cycle_in_a_map_ends_where_it_closes),
        TEST(a_vector_is_no_longer_than_the_files_allow),
    };
    return RUN_TESTS(argc, argv, tests);
}
