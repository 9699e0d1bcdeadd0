/* Decides whether an index is of this log, and adds the log that it lacks, a run at a time.
 *
 * SAME_LOG      A heap that was restored, or lost its unsynced tail, has other records at the same
 *               LSNs. So the index keeps two anchors to compare with the log: the checksums of its
 *               last record and of its last one with a time.
 * TIMES_RISING  The stretches of the time keys follow one another, and each is filed under the
 *               greatest time up to its end. So the keys rise even if the clock steps back.
 */
#include "base/alloc.h"
#include "base/bits.h"
#include "inspect/log/index_store.h"
#include "inspect/log/keys.h"

#include <stdlib.h>

enum {
    RUN_POSTINGS = 1 << 20, /* bounds the memory */
    RECENT_BITS = 12,
    GAP_BYTES = 1024, /* reading past this much costs less than a posting of its own */
    MARK_BYTES = 32 * KIB,
    REPORT_BYTES = 4 * MIB,
    SPARE_RUNS = 64, /* each extension adds one, and a lookup visits all */
    BYTES_PER_RUN = 1 * MIB
};

struct index_builder {
    struct stretch record; /* the one being indexed */
    sh_status status;
    ARRAY_OF(struct posting) postings;
    uint32_t recent[1 << RECENT_BITS]; /* by a key's hash, a guess at its latest posting */
};

static void post_stretch(struct index_builder *builder, index_key_t key, struct stretch stretch)
{
    uint32_t *recent = &builder->recent[scatter(key) >> (64 - RECENT_BITS)];
    if (*recent < builder->postings.count) {
        struct posting *posting = &builder->postings.items[*recent];
        if (posting->key == key && stretch.start <= posting->stretch.end + GAP_BYTES) {
            posting->stretch.end = stretch.end;
            return;
        }
    }
    if (ARRAY_RESERVE(&builder->postings, 1) != SH_OK) {
        builder->status = SH_NO_MEMORY;
        return;
    }
    *recent = (uint32_t)builder->postings.count;
    builder->postings.items[builder->postings.count++] = (struct posting){key, stretch};
}

static bool post_key(void *context, const struct record_key *key)
{
    struct index_builder *builder = context;
    post_stretch(builder, key_of(key->kind, key->value), builder->record);
    return false;
}

static void post_time(struct index_head *head, struct index_builder *builder,
                      const struct record *record)
{
    uint64_t wall_micros;
    if (!record_time(record, &wall_micros))
        return;
    head->last_timed.lsn = record->lsn;
    head->latest_micros = max_u64(head->latest_micros, wall_micros);
    if (record->end - head->unmarked < MARK_BYTES)
        return;
    post_stretch(builder, INDEX_TIME_KEYS | head->latest_micros,
                 (struct stretch){head->unmarked, record->end});
    head->unmarked = record->end;
}

static int compare_postings(const void *a, const void *b)
{
    const struct posting *left = a, *right = b;
    if (left->key != right->key)
        return left->key < right->key ? -1 : 1;
    return (left->stretch.start > right->stretch.start) -
           (left->stretch.start < right->stretch.start);
}

/* Reads the checksum that the anchor's record has now, unless that part of the log is freed. */
static sh_status read_anchor(struct offline *log, struct anchor *anchor)
{
    uint32_t checksum;
    if (anchor->lsn < log->first)
        return SH_OK;
    TRY(offline_checksum(log, anchor->lsn, &checksum));
    anchor->checksum = checksum;
    return SH_OK;
}

static sh_status finish_run(struct index_store *store, struct offline *log,
                            struct index_builder *builder, lsn_t end)
{
    size_t count = builder->postings.count;
    builder->postings.count = 0;
    TRY(builder->status);
    TRY(read_anchor(log, &store->head.last));
    TRY(read_anchor(log, &store->head.last_timed));
    if (count > 1)
        qsort(builder->postings.items, count, sizeof(struct posting), compare_postings);
    return index_store_add(store, end, builder->postings.items, count);
}

static sh_status extend(struct index_store *store, struct source *source,
                        struct index_builder *builder, void (*reached)(lsn_t, void *),
                        void *context)
{
    struct offline *log = &source->log;
    struct record record;
    lsn_t lsn = index_store_end(store);
    sh_status status;
    for (; (status = source_read(source, lsn, &record)) == SH_OK; lsn = record.end) {
        builder->record = (struct stretch){lsn, record.end};
        if (record.txn != 0)
            post_stretch(builder, key_of(KEY_TXN, record.txn), builder->record);
        keys_visit(&(struct key_visitor){source, post_key, builder}, &record);
        post_time(&store->head, builder, &record);
        store->head.last.lsn = lsn;
        if (builder->postings.count >= RUN_POSTINGS)
            TRY(finish_run(store, log, builder, record.end));
        if (lsn / REPORT_BYTES != record.end / REPORT_BYTES)
            reached(lsn, context);
    }
    /* The index stops at damage. The caller scans on from there, and so reports it. */
    if (status == SH_NOT_FOUND) {
        store->head.generation = log->generation;
        store->head.end = log->end;
    }
    return finish_run(store, log, builder, lsn);
}

static sh_status check_anchor(struct offline *log, struct anchor anchor)
{
    struct anchor now = anchor;
    TRY(read_anchor(log, &now));
    return now.checksum == anchor.checksum ? SH_OK : SH_CORRUPT;
}

static bool is_worth_keeping(const struct index_store *store, const struct offline *log)
{
    lsn_t start = store->bounds.items[0].lsn, end = index_store_end(store);
    return start <= log->first && log->first <= end && log->first - start <= end - log->first &&
           store->bounds.count <= SPARE_RUNS + (end - start) / BYTES_PER_RUN;
}

static sh_status check_against_log(struct index_store *store, struct offline *log)
{
    struct index_head *head = &store->head;
    if (memcmp(&head->identity, &log->identity, sizeof log->identity) != 0 ||
        !is_worth_keeping(store, log))
        return SH_CORRUPT;
    if (head->generation != log->generation)
        head->end = (struct offline_end){0};
    if (head->end.lsn != LSN_NONE)
        log->end = head->end;
    TRY(check_anchor(log, head->last));
    return check_anchor(log, head->last_timed);
}

static sh_status start_anew(struct index_store *store, const struct offline *log)
{
    store->head = (struct index_head){.identity = log->identity, .unmarked = log->first};
    random_fill(&store->head.nonce, sizeof store->head.nonce);
    TRY(ARRAY_RESERVE(&store->bounds, 1));
    store->bounds.items[store->bounds.count++] = (struct bound){.lsn = log->first};
    return SH_OK;
}

sh_status index_update(struct index_store *store, struct source *source,
                       void (*reached)(lsn_t lsn, void *context), void *context)
{
    TRY(store->bounds.count == 0 ? start_anew(store, &source->log)
                                 : check_against_log(store, &source->log));
    if (store->head.end.lsn != LSN_NONE)
        return SH_OK;

    struct index_builder builder = {0};
    sh_status status = extend(store, source, &builder, reached, context);
    alloc_free(builder.postings.items);
    return status;
}
