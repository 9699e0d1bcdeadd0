/* Chooses the archive's files that continue a backup, and adds their records to its log.
 *
 * LINKED  A record is added only if its file agrees on the record before it. So the result is one
 *         history that really happened, whatever has been put in the directory.
 * CHOICE  Where the archive goes on in more than one way, the user chooses.
 */
#include "backup/roll_forward.h"

#include "base/alloc.h"
#include "log/archive/archive.h"

#include <inttypes.h>

/* The files of one history of this heap. */
struct branch {
    struct history history;
    const struct archive_key *keys;
    size_t count;
    bool is_chosen, is_entered;
};

struct roll {
    struct replica *replica;
    const struct dir *dir;
    const struct goal *goal;
    bool reached;
    struct archive_listing listing;
    struct {
        struct branch *items;
        size_t count, capacity;
    } branches;
};

static struct branch *find_branch(const struct roll *roll, history_id_t id)
{
    for (size_t i = 0; i < roll->branches.count; i++)
        if (roll->branches.items[i].history.id == id)
            return &roll->branches.items[i];
    return NULL;
}

static sh_status find_branches(struct roll *roll)
{
    for (size_t i = 0; i < roll->listing.count; i++) {
        const struct archive_key *key = &roll->listing.items[i];
        if (memcmp(&key->identity, &roll->replica->identity, sizeof key->identity) != 0)
            continue;
        if (!find_branch(roll, key->history)) {
            TRY(ARRAY_RESERVE(&roll->branches, 1));
            roll->branches.items[roll->branches.count++] =
                (struct branch){.history.id = key->history, .keys = key};
        }
        roll->branches.items[roll->branches.count - 1].count++;
    }
    return SH_OK;
}

/* Any one of a branch's files can tell. */
static sh_status learn_origin(const struct roll *roll, struct branch *branch)
{
    sh_status status = SH_CORRUPT;

    for (size_t i = 0; i < branch->count && status == SH_CORRUPT; i++) {
        struct archive_header header;
        status = archive_read_header(roll->dir, &branch->keys[i], &header);
        if (status == SH_OK)
            branch->history = header.history;
    }
    return status;
}

static sh_status choose_branches(const struct roll *roll)
{
    lsn_t later_fork = UINT64_MAX;

    for (history_id_t id = roll->goal->history; id != roll->replica->history;) {
        struct branch *branch = find_branch(roll, id);
        if (!branch || branch->is_chosen || branch->history.forked_at < roll->replica->end.lsn ||
            branch->history.forked_at > later_fork)
            return FAIL(SH_INVALID, "%s holds no history %08" PRIx32 " that follows this backup",
                        roll->dir->path, roll->goal->history);
        branch->is_chosen = true;
        later_fork = branch->history.forked_at;
        id = branch->history.parent;
    }
    return SH_OK;
}

/* The earliest branch, other than except, that leaves the present history from here on. */
static struct branch *next_fork(const struct roll *roll, const struct branch *except)
{
    struct branch *next = NULL;

    for (size_t i = 0; i < roll->branches.count; i++) {
        struct branch *branch = &roll->branches.items[i];
        if (branch != except && !branch->is_entered &&
            branch->history.parent == roll->replica->history &&
            branch->history.forked_at >= roll->replica->end.lsn &&
            (branch->is_chosen || !roll->goal->names_history) &&
            (!next || branch->history.forked_at < next->history.forked_at))
            next = branch;
    }
    return next;
}

static sh_status refuse_unrelated(const struct roll *roll)
{
    const char *path = roll->dir->path;

    if (roll->branches.count > 0)
        return FAIL(
            SH_INVALID,
            "%s/%s is of another history than the backup (%08" PRIx32 "), and none there "
            "follows it; a backup that has been opened for writing cannot be rolled forward",
            path, archive_name(roll->branches.items[0].keys).text, roll->replica->history);
    if (roll->listing.count > 0)
        return FAIL(SH_INVALID, "%s/%s belongs to another heap, and none there to the backup's",
                    path, archive_name(roll->listing.items).text);
    return FAIL(SH_INVALID, "%s holds no archived log; name no archive to restore the backup alone",
                path);
}

static sh_status survey(struct roll *roll)
{
    history_id_t own = roll->replica->history;
    bool stays = roll->goal->names_history && roll->goal->history == own;

    TRY(archive_list(roll->dir, &roll->listing));
    TRY(find_branches(roll));
    for (size_t i = 0; i < roll->branches.count && !stays; i++)
        if (roll->branches.items[i].history.id != own)
            TRY(learn_origin(roll, &roll->branches.items[i]));
    if (roll->goal->names_history)
        TRY(choose_branches(roll));
    return find_branch(roll, own) || next_fork(roll, NULL) ? SH_OK : refuse_unrelated(roll);
}

static bool is_past_goal(const struct goal *goal, const struct record *record)
{
    if (goal->before_txn != 0)
        return record->type == RECORD_COMMIT && record->txn == goal->before_txn;
    return goal->until_wall != 0 && record_wall_nanos(record) > goal->until_wall;
}

static bool goes_on(struct roll *roll, lsn_t until)
{
    lsn_t before_lsn = roll->goal->before_lsn;

    roll->reached |= before_lsn != LSN_NONE && roll->replica->end.lsn >= before_lsn;
    return !roll->reached && roll->replica->end.lsn < until;
}

static sh_status add_records(struct roll *roll, const struct archive_key *key,
                             const struct archive_file *file, lsn_t until)
{
    struct replica *replica = roll->replica;
    struct mark at = file->header.start;
    if (file->header.end.lsn < replica->end.lsn)
        return SH_OK;

    while (at.lsn < replica->end.lsn)
        at = mark_after(at.lsn, archive_frame(file, at.lsn));
    if (at.lsn != replica->end.lsn || (at.link != replica->end.link && at.link != LINK_UNKNOWN))
        return FAIL(SH_CORRUPT,
                    "%s/%s does not continue the log that leads up to LSN %" PRIu64
                    ": the two were written by different copies of the heap",
                    roll->dir->path, archive_name(key).text, replica->end.lsn);

    replica->expected_end = max_u64(replica->expected_end, file->header.end.lsn);
    while (replica->end.lsn < file->header.end.lsn && goes_on(roll, until)) {
        const struct frame *frame = archive_frame(file, replica->end.lsn);
        struct record record = frame_record(frame, replica->end.lsn);
        roll->reached = is_past_goal(roll->goal, &record);
        if (!roll->reached)
            TRY(replica_add(replica, frame));
    }
    return SH_OK;
}

/* start is where the missing file begins, if that is known. */
static sh_status refuse_gap(const struct roll *roll, lsn_t start, const char *next)
{
    const struct replica *replica = roll->replica;
    struct archive_key key = {replica->identity, replica->history, start};

    if (start == LSN_NONE)
        return FAIL(SH_CORRUPT,
                    "%s: the log from the backup's end, LSN %" PRIu64 ", up to %s is missing",
                    roll->dir->path, replica->end.lsn, next);
    return FAIL(SH_CORRUPT,
                "%s/%s is missing; without it, only the log before LSN %" PRIu64 " can be restored",
                roll->dir->path, archive_name(&key).text, replica->end.lsn);
}

/* Adds the present history's records that start before until. */
static sh_status follow(struct roll *roll, lsn_t until)
{
    const struct branch *branch = find_branch(roll, roll->replica->history);
    if (!branch)
        return SH_OK;

    lsn_t next_start = branch->is_entered ? branch->history.forked_at : LSN_NONE;
    for (size_t i = 0; i < branch->count && goes_on(roll, until); i++) {
        const struct archive_key *key = &branch->keys[i];
        if (i + 1 < branch->count && key[1].start <= roll->replica->end.lsn)
            continue;
        if (key->start > roll->replica->end.lsn)
            return refuse_gap(roll, next_start, archive_name(key).text);

        struct archive_file file;
        TRY(archive_load(roll->dir, key, &file));
        sh_status status = add_records(roll, key, &file, until);
        alloc_free(file.bytes);
        TRY(status);
        next_start = file.header.end.lsn;
    }
    return SH_OK;
}

static sh_status check_is_only_way(const struct roll *roll, const struct branch *fork)
{
    const struct branch *present = find_branch(roll, roll->replica->history);
    const struct branch *other = next_fork(roll, fork);
    struct archive_header last = {0};

    if (present)
        TRY(archive_read_header(roll->dir, &present->keys[present->count - 1], &last));
    if (last.end.lsn > fork->history.forked_at)
        other = present;
    if (!other)
        return SH_OK;
    return FAIL(SH_INVALID,
                "%s goes on from LSN %" PRIu64 " both as history %08" PRIx32
                " and as history %08" PRIx32 ", which a restore or a backup started there; "
                "choose one with --history",
                roll->dir->path, fork->history.forked_at, other->history.id, fork->history.id);
}

static sh_status follow_branches(struct roll *roll)
{
    struct replica *replica = roll->replica;

    for (;;) {
        struct branch *fork = next_fork(roll, NULL);
        TRY(follow(roll, fork ? fork->history.forked_at : UINT64_MAX));
        if (!goes_on(roll, UINT64_MAX) || !fork)
            return SH_OK;
        if (replica->end.lsn != fork->history.forked_at)
            return refuse_gap(roll, replica->end.lsn, "");
        if (!roll->goal->names_history)
            TRY(check_is_only_way(roll, fork));
        fork->is_entered = true;
        replica->history = fork->history.id;
    }
}

static sh_status check_not_too_early(const struct replica *replica, const struct goal *goal)
{
    if (goal->before_lsn != LSN_NONE && goal->before_lsn < replica->end.lsn)
        return FAIL(SH_INVALID,
                    "the backup ends at LSN %" PRIu64 ", so a restore cannot stop before %" PRIu64
                    "; use an older backup",
                    replica->end.lsn, goal->before_lsn);
    if (goal->until_wall != 0 && goal->until_wall < replica->latest_wall)
        return FAIL(SH_INVALID, "the backup was finished after that time; use an older backup");
    return SH_OK;
}

static sh_status check_reached(struct roll *roll)
{
    const struct goal *goal = roll->goal;

    if (!goes_on(roll, UINT64_MAX))
        return SH_OK;
    if (goal->before_lsn != LSN_NONE)
        return FAIL(SH_INVALID, "the log ends at LSN %" PRIu64 ", and never reaches %" PRIu64,
                    roll->replica->end.lsn, goal->before_lsn);
    if (goal->before_txn != 0)
        return FAIL(SH_INVALID,
                    "no commit of transaction %" PRIu64 " follows the backup's end; check the "
                    "number, or use an older backup",
                    goal->before_txn);
    return SH_OK;
}

sh_status roll_forward(struct replica *replica, const struct dir *archive, const struct goal *goal,
                       bool *reached)
{
    struct roll roll = {.replica = replica, .dir = archive, .goal = goal};

    sh_status status = check_not_too_early(replica, goal);
    if (status == SH_OK && archive)
        status = survey(&roll);
    if (status == SH_OK && archive)
        status = follow_branches(&roll);
    if (status == SH_OK)
        status = check_reached(&roll);
    alloc_free(roll.listing.items);
    alloc_free(roll.branches.items);
    replica->is_archived |= archive != NULL;
    *reached = roll.reached;
    return status;
}
