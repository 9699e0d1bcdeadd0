/* The verifier can fail. Each test breaks one invariant in memory, sees it named, and repairs it.
 */
#include "gc/fixture.h"
#include "heap/volatile.h"

#define NEXT (HEADER_BYTES + offsetof(struct node, next))

static sh_ref root_of(sh_heap *heap, sh_area area, const char *name)
{
    sh_txn *txn = begin_txn(heap, SH_READ_ONLY);
    sh_ref ref = get_root(txn, area, name);
    read_node(txn, ref);
    CHECK_OK(sh_commit(txn));
    return ref;
}

static sh_heap *open_with_lists(void)
{
    sh_heap *heap = open_heap("gc=manual,background=off");
    commit_list(heap, SH_STABLE, "list", 0, 3000);
    commit_list(heap, SH_VOLATILE, "list", 0, 2);
    return heap;
}

static uint8_t *bytes_of(sh_heap *heap, sh_ref ref)
{
    const struct space *space = heap_space(heap->heap);
    if (!ref_has_tag(ref, space->tag))
        space = heap->heap->from;
    return space->pages->mirror.engine + ref_offset(ref);
}

static struct entry *volatile_head(sh_heap *heap)
{
    sh_ref head = root_of(heap, SH_VOLATILE, "list");
    volatile_lock(heap->heap->volatiles);
    struct entry *entry = volatile_find(heap->heap->volatiles, head);
    volatile_unlock(heap->heap->volatiles);
    return entry;
}

static void check_named(sh_heap *heap, const char *invariant, void *place, const void *wrong,
                        size_t size_bytes)
{
    uint64_t right;
    char message[64];
    CHECK_OK(sh_verify(heap));
    memcpy(&right, place, size_bytes);
    memcpy(place, wrong, size_bytes);
    CHECK_STATUS(SH_CORRUPT, sh_verify(heap));
    (void)snprintf(message, sizeof message, "invariant %s does not hold", invariant);
    CHECK_MESSAGE(message);
    memcpy(place, &right, size_bytes);
    CHECK_OK(sh_verify(heap));
}

static void check_word(sh_heap *heap, const char *invariant, void *place, uint64_t wrong)
{
    check_named(heap, invariant, place, &wrong, sizeof wrong);
}

static void names_seal(void)
{
    sh_heap *heap = open_with_lists();
    sh_ref list = root_of(heap, SH_STABLE, "list");
    uint8_t *head = bytes_of(heap, list);
    check_word(heap, "SEAL", head, load_u64(head) ^ UINT64_C(1) << 63);
    check_word(heap, "SEAL", head + NEXT, load_u64(head + NEXT) + 8);
    check_word(heap, "SEAL", head + NEXT, list.bits + 1);
    check_word(heap, "SEAL", head + NEXT, list.bits + GIB);
    close_heap(heap);
}

static void names_cell(void)
{
    sh_heap *heap = open_with_lists();
    sh_ref list = root_of(heap, SH_STABLE, "list");
    check_word(heap, "CELL", bytes_of(heap, list) + CELL_OFFSET, heap->heap->next_id);

    CHECK_OK(sh_collect_start(heap));
    sh_ref anchor = {heap->heap->anchor};
    CHECK_OK(heap_forward(heap->heap, &anchor, ACTION_WORK));
    check_word(heap, "CELL", bytes_of(heap, list) + CELL_OFFSET, anchor.bits);
    close_heap(heap);
}

static void names_closed(void)
{
    sh_heap *heap = open_with_lists();
    check_word(heap, "CLOSED", bytes_of(heap, root_of(heap, SH_STABLE, "list")) + NEXT,
               root_of(heap, SH_VOLATILE, "list").bits);
    close_heap(heap);
}

static void names_tospace(void)
{
    sh_heap *heap = open_with_lists();
    sh_ref old = root_of(heap, SH_STABLE, "list");
    CHECK_OK(sh_collect_start(heap));
    check_word(heap, "TOSPACE", bytes_of(heap, root_of(heap, SH_STABLE, "list")) + NEXT, old.bits);
    finish_collection(heap);
    check_word(heap, "TOSPACE", bytes_of(heap, root_of(heap, SH_STABLE, "list")) + NEXT, old.bits);
    close_heap(heap);
}

static void names_frozen(void)
{
    sh_heap *heap = open_with_lists();
    sh_ref old = root_of(heap, SH_STABLE, "list");
    CHECK_OK(sh_collect_start(heap));
    check_word(heap, "FROZEN", bytes_of(heap, old) + NEXT,
               heap_space(heap->heap)->tag + FIRST_OFFSET);
    close_heap(heap);
}

static void names_black_and_pieces(void)
{
    sh_heap *heap = open_heap("gc=manual,background=off");
    commit_shelf(heap, 1, MIB);
    CHECK_OK(sh_collect_start(heap));
    sh_txn *txn = begin_txn(heap, SH_READ_ONLY);
    page_t inner = page_of(ref_offset(load_element(txn, get_root(txn, SH_STABLE, "shelf"), 0))) + 9;
    CHECK_OK(sh_commit(txn));

    const struct space *space = heap_space(heap->heap);
    check_named(heap, "BLACK", (void *)&space->flags[inner], &(uint8_t){PAGE_READY}, 1);
    struct table_entry *entries = (struct table_entry *)space->table->mirror.engine;
    check_word(heap, "PIECES", &entries[inner].source, heap->heap->from->top);
    check_word(heap, "PIECES", &entries[inner].source, UINT64_MAX - 15);
    check_word(heap, "PIECES", &entries[inner].source, entries[inner].source + 1);
    close_heap(heap);
}

static void names_touch(void)
{
    sh_handle handle;
    sh_heap *heap = open_with_lists();
    sh_ref list = root_of(heap, SH_VOLATILE, "list");
    uint64_t dangling = list.bits ^ UINT64_C(1) << 32;
    check_word(heap, "TOUCH", volatile_head(heap)->bytes + offsetof(struct node, next), dangling);

    sh_txn *txn = begin_txn(heap, 0);
    CHECK_OK(sh_handle_new(txn, list, &handle));
    CHECK_OK(sh_commit(txn));
    volatile_lock(heap->heap->volatiles);
    struct handle *slot = handle_find(heap->heap->volatiles, handle);
    volatile_unlock(heap->heap->volatiles);
    check_word(heap, "TOUCH", &slot->ref, dangling);
    close_heap(heap);
}

static void names_refresh(void)
{
    sh_heap *heap = open_with_lists();
    sh_ref old = root_of(heap, SH_STABLE, "list");
    CHECK_OK(sh_collect_start(heap));
    check_word(heap, "REFRESH", volatile_head(heap)->bytes + offsetof(struct node, next), old.bits);
    close_heap(heap);
}

static void names_as_and_ls(void)
{
    sh_heap *heap = open_with_lists();
    struct entry *entry = volatile_head(heap);
    check_named(heap, "AS", &entry->state, &(uint8_t){ENTRY_ACCESSIBLE}, 1);
    sh_ref child = load_ref(entry->bytes + offsetof(struct node, next));
    struct ref_list children = {&child, 1, 1};
    check_word(heap, "AS", &entry->children, (uintptr_t)&children);

    sh_txn *txn = begin_txn(heap, 0);
    CHECK_OK(sh_root_set(txn, SH_STABLE, "promoted", get_root(txn, SH_VOLATILE, "list")));
    CHECK_OK(sh_commit(txn));
    check_word(heap, "LS", &volatile_head(heap)->children, (uintptr_t)&children);
    close_heap(heap);
}

static void changes_nothing_in_mid_collection(void)
{
    sh_heap *heap = open_with_lists();
    CHECK_OK(sh_collect_start(heap));
    take_steps(heap, 2);
    uint64_t work = pager_work(heap->pager);
    CHECK_OK(sh_verify(heap));
    CHECK_EQUAL(work, pager_work(heap->pager));
    close_heap(heap);
}

int main(int argc, char **argv)
{
    static const struct test tests[] = {
        TEST(names_seal),      TEST(names_cell),
        TEST(names_closed),    TEST(names_tospace),
        TEST(names_frozen),    TEST(names_black_and_pieces),
        TEST(names_touch),     TEST(names_refresh),
        TEST(names_as_and_ls), TEST(changes_nothing_in_mid_collection),
    };
    return RUN_TESTS(argc, argv, tests);
}
