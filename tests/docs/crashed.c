/* usage: crashed DIR [NAME...]
 * Commits, aborts and crashes, for the manual's samples of the command to look at. With names, it
 * leaves a prepared transaction of each, an unfinished one, and a collection under way. */
#include <stableheap.h>

#include <stdlib.h>

struct account {
    int64_t balance;
};

static const sh_field account_fields[] = {SH_FIELD(struct account, balance)};
static const sh_type account_type = SH_TYPE("account", struct account, account_fields);

static void must(sh_status status)
{
    if (status != SH_OK) {
        fprintf(stderr, "crashed: %s\n", sh_last_error());
        _Exit(1);
    }
}

static sh_txn *begin_setting(sh_heap *heap, const char *root, int64_t balance)
{
    sh_txn *txn;
    sh_ref ref;
    must(sh_begin(heap, 0, &txn));
    must(sh_root_get(txn, SH_STABLE, root, &ref));
    if (sh_is_null(ref)) {
        sh_new(txn, &account_type, 1, &ref);
        must(sh_root_set(txn, SH_STABLE, root, ref));
    }
    must(sh_store(txn, &account_type, ref, 0, 1, &(struct account){balance}));
    return txn;
}

int main(int argc, char **argv)
{
    sh_heap *heap;
    must(sh_open(argv[1], "gc=manual,background=off", &heap));
    must(sh_commit(begin_setting(heap, "savings", 100)));
    must(sh_commit(begin_setting(heap, "savings", 75)));
    must(sh_abort(begin_setting(heap, "savings", -1)));
    for (int i = 2; i < argc; i++) {
        must(sh_commit(begin_setting(heap, argv[i], 0)));
        must(sh_prepare(begin_setting(heap, argv[i], 50), argv[i]));
    }
    if (argc > 2) {
        must(sh_collect_start(heap));
        begin_setting(heap, "savings", 0);
    }
    must(sh_sync(heap));
    _Exit(0);
}
