/* The story that the tests of stableheap log read. */
#include "cli/story.h"

#include <math.h>

#define OPTIONS "gc=manual,background=off,checkpoint-interval=off,checkpoint-bytes=1G,"

struct account {
    int64_t balance;
    char owner[32];
    double rate;
    int16_t limits[4];
    uint64_t serial;
    sh_ref memo;
};

static const sh_field account_fields[] = {
    SH_FIELD(struct account, balance), SH_FIELD(struct account, owner),
    SH_FIELD(struct account, rate),    SH_FIELD(struct account, limits),
    SH_FIELD(struct account, serial),  SH_FIELD(struct account, memo)};
static const sh_type account_type = SH_TYPE("account", struct account, account_fields);

static const sh_field nasty_fields[] = {{NASTY, 0, sizeof(int64_t), SH_KIND_INT64, {0}}};
static const sh_type nasty_type = SH_TYPE(NASTY, int64_t, nasty_fields);

static void *new_under(sh_txn *txn, sh_area area, const char *root, const sh_type *type,
                       size_t count)
{
    sh_ref ref;
    void *object = sh_new(txn, type, count, &ref);
    CHECK_OK(sh_root_set(txn, area, root, ref));
    return object;
}

static void populate(sh_heap *heap)
{
    sh_txn *txn = begin_txn(heap, 0);
    struct account *account = new_under(txn, SH_STABLE, "a", &account_type, 1);
    *account = (struct account){.balance = 100, .owner = NASTY};
    CHECK_OK(sh_new_string(txn, NASTY, &account->memo));
    account = new_under(txn, SH_STABLE, "b", &account_type, 1);
    account->balance = 200;
    account = new_under(txn, SH_VOLATILE, "shared", &account_type, 1);
    account->balance = 300;
    *(int64_t *)new_under(txn, SH_STABLE, "nasty", &nasty_type, 1) = 7;
    uint8_t *blob = new_under(txn, SH_STABLE, "blob", &sh_byte_type, STORY_BLOB_BYTES);
    blob[STORY_BLOB_BYTES - 1] = 0xab;
    CHECK_OK(sh_commit(txn));
}

/* The change is in the log when this returns. */
static sh_txn *begin_setting(sh_heap *heap, sh_area area, const char *root, int64_t balance)
{
    sh_txn *txn = begin_txn(heap, SH_NO_SYNC);
    sh_ref ref = get_root(txn, area, root);
    struct account account;
    CHECK_OK(sh_load(txn, &account_type, ref, 0, 1, &account));
    account.balance = balance;
    CHECK_OK(sh_store(txn, &account_type, ref, 0, 1, &account));
    return txn;
}

static void change_every_kind(sh_heap *heap)
{
    sh_txn *txn = begin_txn(heap, 0);
    struct account *account = sh_write(txn, &account_type, get_root(txn, SH_STABLE, "b"));
    CHECK(account);
    *account = (struct account){200, "Ann", NAN, {0, 0, -5, 0}, UINT64_MAX, SH_NULL};
    CHECK_OK(sh_commit(txn));
}

static void promote_under_a_writer(sh_heap *heap)
{
    sh_txn *writer = begin_setting(heap, SH_VOLATILE, "shared", 301);
    sh_txn *linker = begin_txn(heap, 0);
    CHECK_OK(sh_root_set(linker, SH_STABLE, "c", get_root(linker, SH_VOLATILE, "shared")));
    CHECK_OK(sh_commit(linker));
    CHECK_OK(sh_commit(writer));
}

static void live(void *options)
{
    char all[256];
    snprintf(all, sizeof all, OPTIONS "%s", (const char *)options);
    sh_heap *heap = open_named("heap", all);
    populate(heap);
    CHECK_OK(sh_commit(begin_setting(heap, SH_STABLE, "a", 75)));
    CHECK_OK(sh_abort(begin_setting(heap, SH_STABLE, "a", -1)));
    change_every_kind(heap);
    promote_under_a_writer(heap);
    CHECK_OK(sh_prepare(begin_setting(heap, SH_STABLE, "b", 222), NASTY));
    CHECK_OK(sh_collect(heap));
    CHECK_OK(sh_checkpoint(heap));
    CHECK_OK(sh_collect_start(heap));
    begin_setting(heap, SH_STABLE, "a", 666);
    CHECK_OK(sh_commit(begin_setting(heap, SH_STABLE, "c", 302)));
    CHECK_OK(sh_sync(heap));
}

void story_crash(const char *options)
{
    child_crash(live, (void *)options);
}

struct sequel {
    const char *name;
    int count;
};

static void live_on(void *context)
{
    const struct sequel *sequel = context;
    sh_heap *heap = open_named(sequel->name, OPTIONS);
    for (int i = 0; i < sequel->count; i++)
        CHECK_OK(sh_commit(begin_setting(heap, SH_STABLE, i % 100 == 0 ? "a" : "c", 1000 + i)));
    CHECK_OK(sh_sync(heap));
}

void story_go_on(const char *name, int count)
{
    child_crash(live_on, &(struct sequel){name, count});
}
