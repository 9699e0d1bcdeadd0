/* What the tests of the map and of the vector share. */
#include "collections/fixture.h"

void begin(struct fixture *f, unsigned flags)
{
    f->txn = begin_txn(f->heap, flags | SH_NO_SYNC);
    f->ref = get_root(f->txn, f->area, COLLECTION_ROOT);
}

struct fixture open_collection(sh_status (*make)(sh_txn *, sh_ref *), sh_area area,
                               const char *options)
{
    struct fixture f = {.dir = scratch_dir(), .options = options, .area = area};
    f.heap = open_heap_in(f.dir, options);
    begin(&f, 0);
    CHECK_OK(make(f.txn, &f.ref));
    CHECK_OK(sh_root_set(f.txn, area, COLLECTION_ROOT, f.ref));
    CHECK_OK(sh_commit(f.txn));
    begin(&f, 0);
    return f;
}

void finish(const struct fixture *f)
{
    CHECK_OK(sh_commit(f->txn));
    close_heap(f->heap);
}

void disturb(struct fixture *f, struct prng *prng)
{
    uint64_t event = prng_below(prng, 10);
    if (event == 0)
        CHECK_OK(sh_collect(f->heap));
    if (event == 1)
        CHECK_OK(sh_collect_start(f->heap));
    if (event == 2 && f->area == SH_STABLE) {
        CHECK_OK(sh_close(f->heap));
        f->heap = open_heap_in(f->dir, f->options);
    }
}

void check_doomed(struct fixture *f, sh_status expected, sh_status status)
{
    CHECK_STATUS(expected, status);
    CHECK_STATUS(expected, sh_commit(f->txn));
    begin(f, 0);
}

sh_ref box(sh_txn *txn, uint64_t number)
{
    sh_ref ref = SH_NULL;
    uint64_t *boxed = number ? sh_new(txn, &number_type, 1, &ref) : NULL;
    if (boxed)
        *boxed = number;
    return ref;
}

uint64_t unbox(sh_txn *txn, sh_ref ref)
{
    uint64_t number = 0;
    if (!sh_is_null(ref))
        CHECK_OK(sh_load(txn, &number_type, ref, 0, 1, &number));
    return number;
}
