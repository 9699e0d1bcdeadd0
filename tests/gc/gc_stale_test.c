/* A reference that is kept past its transaction names the same object or is SH_INVALID. Every kind
 * of reference is tried at every moment of a collection, by every way of using one. */
#include "gc/fixture.h"

enum { LENGTH = 3, FILLER = 1500 };

enum kind { LIVE, DROPPED, VOLATILE, VOLATILE_DROPPED, PROMOTED, NEW, ABORTED, UNDONE, KINDS };
enum moment { BEFORE, FLIPPED, HALFWAY, HELD, AFTER, NEXT_HALFWAY, LONG_AFTER, MOMENTS };
enum use { READ, STORE, ASSIGN, ASSIGN_IN_NEW, VOLATILE_ROOT, HANDLE };

/* Each kind names a list of its own values, so another object cannot pass for it. */
static int64_t first_value(enum kind kind)
{
    return 1000000 * ((int64_t)kind + 1);
}

static sh_ref keep_root(sh_heap *heap, sh_area area, const char *name, enum kind kind)
{
    commit_list(heap, area, name, first_value(kind), LENGTH);
    sh_txn *txn = begin_txn(heap, SH_READ_ONLY);
    sh_ref kept = get_root(txn, area, name);
    CHECK_OK(sh_commit(txn));
    return kept;
}

static sh_ref keep_newborn(sh_heap *heap, enum kind kind, sh_status (*end)(sh_txn *))
{
    sh_txn *txn = begin_txn(heap, 0);
    sh_ref kept = new_list(txn, first_value(kind), LENGTH);
    CHECK_OK(sh_root_set(txn, SH_STABLE, "new", kept));
    if (kind == UNDONE) /* makes the objects stable first */
        CHECK_OK(sh_prepare(txn, "undone"));
    CHECK_OK(end(txn));
    return kept;
}

static void keep_every_kind(sh_heap *heap, sh_ref kept[KINDS])
{
    commit_web(heap, FILLER);
    commit_list(heap, SH_STABLE, "holder", 0, 1);
    kept[LIVE] = keep_root(heap, SH_STABLE, "live", LIVE);
    kept[DROPPED] = keep_root(heap, SH_STABLE, "dropped", DROPPED);
    drop_root(heap, SH_STABLE, "dropped");
    kept[VOLATILE] = keep_root(heap, SH_VOLATILE, "live", VOLATILE);
    kept[VOLATILE_DROPPED] = keep_root(heap, SH_VOLATILE, "dropped", VOLATILE_DROPPED);
    drop_root(heap, SH_VOLATILE, "dropped");
    kept[PROMOTED] = keep_root(heap, SH_VOLATILE, "promoted", PROMOTED);
    sh_txn *txn = begin_txn(heap, 0);
    CHECK_OK(sh_root_set(txn, SH_STABLE, "promoted", get_root(txn, SH_VOLATILE, "promoted")));
    CHECK_OK(sh_root_set(txn, SH_VOLATILE, "promoted", SH_NULL));
    CHECK_OK(sh_commit(txn));
    kept[NEW] = keep_newborn(heap, NEW, sh_commit);
    kept[ABORTED] = keep_newborn(heap, ABORTED, sh_abort);
    kept[UNDONE] = keep_newborn(heap, UNDONE, sh_abort);
}

/* Returns the transaction that holds from-space, if the moment has one. */
static sh_txn *reach_moment(sh_heap *heap, enum moment moment)
{
    sh_txn *holder = moment == HELD ? begin_txn(heap, SH_READ_ONLY) : NULL;
    if (moment >= HELD)
        CHECK_OK(sh_collect(heap));
    if (moment == LONG_AFTER)
        CHECK_OK(sh_collect(heap));
    if (moment == FLIPPED || moment == HALFWAY || moment == NEXT_HALFWAY)
        CHECK_OK(sh_collect_start(heap));
    if (moment == HALFWAY || moment == NEXT_HALFWAY)
        take_steps(heap, 5);
    /* New objects of the same type take whatever places have come free. */
    commit_list(heap, SH_VOLATILE, "filler", 0, 50);
    return holder;
}

static void link_by(sh_txn *txn, enum use use, sh_ref ref, sh_handle *handle)
{
    sh_ref holder = get_root(txn, SH_STABLE, "holder");
    if (use == STORE)
        sh_store(txn, &node_type, holder, 0, 1, &(struct node){0, ref});
    else if (use == ASSIGN)
        write_node(txn, holder)->next = ref;
    else if (use == ASSIGN_IN_NEW)
        sh_root_set(txn, SH_STABLE, "holder", new_node(txn, 0, ref));
    else if (use == VOLATILE_ROOT)
        sh_root_set(txn, SH_VOLATILE, "kept", ref);
    else
        sh_handle_new(txn, ref, handle);
}

static sh_ref follow_link(sh_txn *txn, enum use use, sh_handle handle)
{
    sh_ref ref;
    if (use == VOLATILE_ROOT)
        return get_root(txn, SH_VOLATILE, "kept");
    if (use != HANDLE)
        return read_node(txn, get_root(txn, SH_STABLE, "holder"))->next;
    CHECK_OK(sh_handle_get(txn, handle, &ref));
    return ref;
}

/* True if the reference was taken for its object, and false if it was refused. */
static bool try_use(sh_heap *heap, enum use use, sh_ref ref, enum kind kind, sh_handle *handle)
{
    sh_txn *txn = begin_txn(heap, SH_NO_SYNC);
    new_list(txn, 0, 2 * (size_t)LENGTH);
    if (use != READ)
        link_by(txn, use, ref, handle);
    else if (sh_read(txn, &node_type, ref))
        check_list(txn, ref, first_value(kind), LENGTH);
    sh_status status = sh_commit(txn);
    if (status != SH_OK)
        CHECK_STATUS(SH_INVALID, status);
    if (status != SH_OK || use == READ)
        return status == SH_OK;

    /* A second link keeps it for the check after the next collection. */
    char name[] = {(char)('a' + kind), '\0'};
    txn = begin_txn(heap, SH_NO_SYNC);
    CHECK_OK(sh_root_set(txn, SH_VOLATILE, name, follow_link(txn, use, *handle)));
    CHECK_OK(sh_commit(txn));
    return true;
}

static void try_every_kind(enum moment moment, enum use use)
{
    sh_ref kept[KINDS];
    bool taken[KINDS];
    sh_handle handle = {0};
    sh_heap *heap = open_heap_in(scratch_dir(), "gc=manual,background=off,checkpoint-bytes=1M");
    keep_every_kind(heap, kept);
    sh_txn *holder = reach_moment(heap, moment);
    for (enum kind kind = 0; kind < KINDS; kind++)
        taken[kind] = try_use(heap, use, kept[kind], kind, &handle);
    /* Both answers do occur, so neither check is empty. */
    CHECK_EQUAL(moment < AFTER, taken[LIVE]);
    CHECK_EQUAL(moment < AFTER, taken[DROPPED]);
    CHECK(taken[VOLATILE] && !taken[ABORTED]);

    CHECK_OK(sh_verify(heap));
    if (holder)
        CHECK_OK(sh_commit(holder));
    finish_collection(heap);
    for (enum kind kind = 0; kind < KINDS && use != READ; kind++)
        if (taken[kind])
            check_root_list(heap, SH_VOLATILE, (char[]){(char)('a' + kind), '\0'},
                            first_value(kind), LENGTH);
    close_heap(heap);
}

static void try_every_moment(enum use use)
{
    for (enum moment moment = 0; moment < MOMENTS; moment++)
        try_every_kind(moment, use);
}

static void stale_reference_is_read(void)
{
    try_every_moment(READ);
}

static void stale_reference_is_stored(void)
{
    try_every_moment(STORE);
}

static void stale_reference_is_assigned(void)
{
    try_every_moment(ASSIGN);
    try_every_moment(ASSIGN_IN_NEW);
}

static void stale_reference_is_kept_in_the_volatile_area(void)
{
    try_every_moment(VOLATILE_ROOT);
    try_every_moment(HANDLE);
}

static void reference_assigned_before_from_space_goes_is_refused_at_commit(void)
{
    sh_heap *heap = open_heap("gc=manual");
    commit_list(heap, SH_STABLE, "holder", 0, 1);
    sh_ref kept = keep_root(heap, SH_STABLE, "dropped", DROPPED);
    drop_root(heap, SH_STABLE, "dropped");
    CHECK_OK(sh_collect_start(heap));
    sh_txn *txn = begin_txn(heap, 0);
    write_node(txn, get_root(txn, SH_STABLE, "holder"))->next = kept;
    finish_collection(heap);
    CHECK_STATUS(SH_INVALID, sh_commit(txn));
    CHECK_MESSAGE("node.next");
    check_root_list(heap, SH_STABLE, "holder", 0, 1);
    close_heap(heap);
}

/* Another heap's reference can point into a page of a large object that is not yet copied. */
static void reference_into_an_uncopied_page_is_invalid_and_no_damage(void)
{
    sh_heap *heap = open_heap("gc=manual");
    commit_shelf(heap, 1, MIB);
    CHECK_OK(sh_collect_start(heap));
    sh_txn *txn = begin_txn(heap, SH_READ_ONLY);
    sh_ref inside = {load_element(txn, get_root(txn, SH_STABLE, "shelf"), 0).bits + MIB / 2};
    CHECK(!sh_read(txn, &node_type, inside));
    CHECK_STATUS(SH_INVALID, sh_commit(txn));
    check_shelf(heap, 1, MIB);
    close_heap(heap);
}

int main(int argc, char **argv)
{
    static const struct test tests[] = {
        TEST(stale_reference_is_read),
        TEST(stale_reference_is_stored),
        TEST(stale_reference_is_assigned),
        TEST(stale_reference_is_kept_in_the_volatile_area),
        TEST(reference_assigned_before_from_space_goes_is_refused_at_commit),
        TEST(reference_into_an_uncopied_page_is_invalid_and_no_damage),
    };
    return RUN_TESTS(argc, argv, tests);
}
