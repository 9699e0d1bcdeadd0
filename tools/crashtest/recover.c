/* Checks one crash: the heap opens, passes sh_verify, and is one of the states that were allowed.
 *
 * A prepared transaction's locks hide what it has written. So each is committed or aborted by
 * chance first, and the model does the same.
 */
#include "crashtest/run.h"

#include <inttypes.h>

struct check {
    struct run *run;
    const struct crash *crash;
    struct chance *chance;
    struct options options;
    sh_heap *heap;
    unsigned prepared, committed; /* a bit for each transaction */
    const struct state *found;
    lsn_t tail;
    bool is_ambiguous;
    bool is_refused;  /* as an unfinished copy should be */
    uint64_t changes; /* calls that changed the disk while it was read-only */
};

static sh_status add_prepared(const char *name, void *prepared)
{
    for (unsigned txn = 0; txn < MAX_TXNS; txn++) {
        if (strcmp(name, prepared_name(txn).text) == 0) {
            *(unsigned *)prepared |= 1U << txn;
            return SH_OK;
        }
    }
    return FAIL(SH_CORRUPT, "no transaction was prepared as \"%s\"", name);
}

static sh_status decide_prepared(struct check *check)
{
    for (unsigned i = 0; i < MAX_TXNS; i++) {
        if (!(check->prepared >> i & 1))
            continue;
        sh_txn *txn;
        bool commits = chance_percent(check->chance, 50);
        check->committed |= (unsigned)commits << i;
        TRY(sh_resume_prepared(check->heap, prepared_name(i).text, &txn));
        TRY(commits ? sh_commit(txn) : sh_abort(txn));
    }
    return SH_OK;
}

/* Sets *is_same. A difference is not a failure, but it leaves a message that describes it. */
static sh_status compare(struct check *check, const struct state *state, bool *is_same)
{
    sh_txn *txn;
    *is_same = false;
    if (state->prepared != check->prepared)
        return FAIL(SH_OK, "the set of prepared transactions is %#x, not %#x", check->prepared,
                    state->prepared);
    TRY(sh_begin(check->heap, SH_READ_ONLY | SH_LOCK_HEAP, &txn));
    *is_same = objects_compare(txn, state, check->committed, STABLE_ROOTS, check->chance) == SH_OK;
    return sh_commit(txn);
}

static sh_status find_state(struct check *check, bool tries_all)
{
    struct outcomes outcomes = check->crash->outcomes;
    char newest_differs[MESSAGE_BYTES / 4] = "";
    check->found = NULL;
    for (const struct state *state = outcomes.newest; state != outcomes.oldest->previous;
         state = state->previous) {
        bool is_same;
        if (state != outcomes.oldest && state->digest == state->previous->digest)
            continue;
        TRY(compare(check, state, &is_same));
        if (!is_same && !newest_differs[0])
            snprintf(newest_differs, sizeof newest_differs, "%s", status_message());
        check->is_ambiguous |= is_same && check->found && check->found->digest != state->digest;
        if (is_same && !check->found)
            check->found = state;
        if (is_same && !tries_all)
            break;
    }
    if (check->found)
        return SH_OK;
    return FAIL(SH_CORRUPT,
                "the heap is in none of the states from %" PRIu64 ", which was acknowledged (%s), "
                "to %" PRIu64 " (%s)",
                outcomes.oldest->number, status_message(), outcomes.newest->number, newest_differs);
}

lsn_t recovered_tail(const sh_heap *heap)
{
    return log_end(heap->log) - log_stats(heap->log).appended_bytes;
}

static sh_status open_and_verify(struct check *check)
{
    sh_heap *heap;
    check->run->is_opening = true;
    sh_status status = engine_open(check->crash->path.text, &check->options, false, &heap);
    check->run->is_opening = false;
    check->is_refused = check->crash->is == UNFINISHED_COPY &&
                        (status == SH_NOT_FOUND ||
                         (status == SH_CORRUPT && strstr(status_message(), UNFINISHED_NAME)));
    TRY(status);
    check->heap = heap;
    check->tail = recovered_tail(heap);
    check->prepared = 0;
    TRY(sh_list_prepared(check->heap, add_prepared, &check->prepared));
    return sh_verify(check->heap);
}

static void drop_heap(struct check *check)
{
    if (check->heap)
        engine_free(check->heap);
    check->heap = NULL;
}

static enum sim_fault count_change(void *check, enum sim_call call, const char *name)
{
    (void)name;
    ((struct check *)check)->changes += call == SIM_WRITE || call == SIM_TRUNCATE ||
                                        call == SIM_RESERVE || call == SIM_REMOVE ||
                                        call == SIM_RENAME || call == SIM_POOL_STORE;
    return SIM_NO_FAULT;
}

static sh_status check_read_only(struct check *check, struct sim *disk)
{
    sim_watch(disk, count_change, check);
    sim_install(disk);
    check->options.read_only = true;
    sh_status status = open_and_verify(check);
    if (status == SH_OK && check->prepared == 0)
        status = find_state(check, false);
    drop_heap(check);
    check->options.read_only = false;
    check->run->tally->read_only++;
    if (status != SH_OK)
        return FAIL(status, "read-only: %s", status_message());
    return check->changes == 0 ? SH_OK : FAIL(SH_CORRUPT, "a read-only open changed the disk");
}

/* The collection that the crash cut short goes on, and loses nothing. */
static sh_status check_collection(struct check *check)
{
    bool is_same;
    TRY(sh_collect(check->heap));
    TRY(sh_verify(check->heap));
    TRY(compare(check, check->found, &is_same));
    return is_same ? SH_OK : FAIL(SH_CORRUPT, "after a collection, %s", status_message());
}

/* Whatever the crash left in the archive, archiving goes on. */
static sh_status check_archiving(struct check *check)
{
    TRY(sh_checkpoint(check->heap));
    struct log_stats stats = log_stats(check->heap->log);
    if (stats.archive_failures > 0)
        return FAIL(SH_CORRUPT, "archiving fails: %s", status_message());
    return SH_OK;
}

static sh_status check_writable(struct check *check, bool tries_all)
{
    struct tally *tally = check->run->tally;
    TRY(open_and_verify(check));
    tally->in_collection += check->heap->heap->from != NULL;
    tally->with_losers += check->heap->recovery_undone > 0;
    tally->with_prepared += check->prepared != 0;
    TRY(decide_prepared(check));
    TRY(find_state(check, tries_all));
    if (check->options.archive[0] && chance_percent(check->chance, 10))
        TRY(check_archiving(check));
    return chance_percent(check->chance, 2) ? check_collection(check) : SH_OK;
}

/* Whether to try a restore on the crashed disk. After an unfinished copy, the restore goes into the
 * same directory, to check that it can be used again. */
static bool should_restore(struct check *check)
{
    const struct crash *crash = check->crash;
    if (!copies_can_restore(check->run, &crash->restore_source))
        return false;
    if (check->is_refused)
        return crash->depth < 2 && chance_percent(check->chance, 20);
    return crash->is == LIVE_HEAP && crash->depth == 0 &&
           chance_percent(check->chance, crash->place == PLACE_ARCHIVE ? 40 : 10);
}

static sh_status check_directory(struct check *check, bool tries_all)
{
    const struct crash *crash = check->crash;
    if (crash->heap_exists && chance_percent(check->chance, 3))
        TRY(check_read_only(check, crash->disk));
    crashes_watch(check->run, crash->disk);
    return check_writable(check, tries_all);
}

/* Recovery may add to the archive, so the restore of a live heap comes first. */
static sh_status check_all(struct check *check, bool tries_all)
{
    struct run *run = check->run;
    if (should_restore(check))
        TRY(copies_try_restore(run, check->crash));
    sh_status status = check_directory(check, tries_all);
    drop_heap(check);
    if (!check->is_refused)
        return status;
    run->tally->unfinished++;
    return should_restore(check) ? copies_try_restore(run, check->crash) : SH_OK;
}

static sh_status blame(sh_status status, const struct crash *crash)
{
    static const char *const kinds[] = {[SIM_POWER_CUT] = "power cut",
                                        [SIM_LOSE_ALL] = "power cut that kept nothing unsynced",
                                        [SIM_KILL] = "kill",
                                        [SIM_KILL_EVICT] = "kill that emptied the clean cache"};
    return FAIL(status, "%s, after a %s %s (phase: %s): %s", crash->path.text, kinds[crash->kind],
                crash->when, place_name(crash->place), status_message());
}

sh_status crash_check(struct run *run, const struct crash *crash, struct recovered *recovered)
{
    struct tally *tally = run->tally;
    struct check check = {.run = run, .crash = crash, .chance = &run->crash_chance};
    options_draw(&check.options, check.chance, run->plan->archives);
    check.options.create = !crash->heap_exists;
    run->is_over |= ++tally->crashes >= run->plan->crash_limit;
    tally->by_place[crash->place]++;
    tally->kills += crash->kind == SIM_KILL || crash->kind == SIM_KILL_EVICT;

    run->checking = crash;
    sim_set_capacity(crash->disk, 0);
    recycler_set(RECYCLE_ALL);
    sh_status status = check_all(&check, recovered != NULL);
    recycler_set(run->plan->recycling);
    run->checking = NULL;
    sim_install(run->disk);

    if (recovered)
        *recovered = (struct recovered){check.is_ambiguous ? NULL : check.found, check.tail};
    return status == SH_OK ? SH_OK : blame(status, crash);
}
