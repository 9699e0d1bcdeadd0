/* Chooses the archive's files that continue a backup, and adds their records to its log.
 *
 * The timelines in an archive form a tree (see log/timeline.h). The roll starts on the backup's
 * timeline, follows it to the next fork, moves to the timeline that starts there, and so on.
 *
 * FILES_LINK    A file's records are added only if the file agrees with the log so far on the
 *               checksum of the record before them. So the result is a sequence of records that one
 *               heap really wrote, whatever has been put in the directory.
 * USER_CHOOSES  Where the archive goes on in more than one way, the restore never guesses. It fails
 *               unless the user has named a timeline.
 */
#include "backup/roll_forward.h"

#include "base/alloc.h"
#include "log/archive/archive.h"

#include <inttypes.h>

/* The files of one timeline of this heap. */
struct branch {
    struct timeline timeline;
    const struct archive_key *keys;
    size_t count;
    bool is_chosen;  /* it is on the path to the timeline that the user named */
    bool is_entered; /* the roll has moved onto it */
};

struct roll {
    struct log_copy *log_copy;
    const struct dir *dir;
    const struct recovery_target *target;
    bool reached;
    struct archive_listing listing;
    ARRAY_OF(struct branch) branches;
};

static struct branch *find_branch(const struct roll *roll, timeline_id_t id)
{
    for (size_t i = 0; i < roll->branches.count; i++)
        if (roll->branches.items[i].timeline.id == id)
            return &roll->branches.items[i];
    return NULL;
}

static sh_status find_branches(struct roll *roll)
{
    for (size_t i = 0; i < roll->listing.count; i++) {
        const struct archive_key *key = &roll->listing.items[i];
        if (memcmp(&key->identity, &roll->log_copy->identity, sizeof key->identity) != 0)
            continue;
        if (!find_branch(roll, key->timeline)) {
            TRY(ARRAY_RESERVE(&roll->branches, 1));
            roll->branches.items[roll->branches.count++] =
                (struct branch){.timeline.id = key->timeline, .keys = key};
        }
        roll->branches.items[roll->branches.count - 1].count++;
    }
    return SH_OK;
}

/* Reads where a branch forked, and from which parent. Every file's header says so, so a damaged one
 * is passed over. */
static sh_status read_origin(const struct roll *roll, struct branch *branch)
{
    sh_status status = SH_CORRUPT;

    for (size_t i = 0; i < branch->count && status == SH_CORRUPT; i++) {
        struct archive_header header;
        status = archive_read_header(roll->dir, &branch->keys[i], &header);
        if (status == SH_OK)
            branch->timeline = header.timeline;
    }
    return status;
}

/* Marks the path from the named timeline back to the backup's. */
static sh_status choose_branches(const struct roll *roll)
{
    lsn_t later_fork = UINT64_MAX;

    for (timeline_id_t id = roll->target->timeline; id != roll->log_copy->timeline;) {
        struct branch *branch = find_branch(roll, id);
        if (!branch || branch->is_chosen || branch->timeline.forked_at < roll->log_copy->end.lsn ||
            branch->timeline.forked_at > later_fork)
            return FAIL(SH_INVALID, "%s holds no history %08" PRIx32 " that follows this backup",
                        roll->dir->path, roll->target->timeline);
        branch->is_chosen = true;
        later_fork = branch->timeline.forked_at;
        id = branch->timeline.parent;
    }
    return SH_OK;
}

/* The earliest branch, other than except, that leaves the present timeline from here on. */
static struct branch *next_fork(const struct roll *roll, const struct branch *except)
{
    struct branch *next = NULL;

    for (size_t i = 0; i < roll->branches.count; i++) {
        struct branch *branch = &roll->branches.items[i];
        if (branch != except && !branch->is_entered &&
            branch->timeline.parent == roll->log_copy->timeline &&
            branch->timeline.forked_at >= roll->log_copy->end.lsn &&
            (branch->is_chosen || !roll->target->names_timeline) &&
            (!next || branch->timeline.forked_at < next->timeline.forked_at))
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
            path, archive_name(roll->branches.items[0].keys).text, roll->log_copy->timeline);
    if (roll->listing.count > 0)
        return FAIL(SH_INVALID, "%s/%s belongs to another heap, and none there to the backup's",
                    path, archive_name(roll->listing.items).text);
    return FAIL(SH_INVALID, "%s holds no archived log; name no archive to restore the backup alone",
                path);
}

static sh_status survey(struct roll *roll)
{
    timeline_id_t own = roll->log_copy->timeline;
    bool stays = roll->target->names_timeline && roll->target->timeline == own;

    TRY(archive_list(roll->dir, &roll->listing));
    TRY(find_branches(roll));
    for (size_t i = 0; i < roll->branches.count && !stays; i++)
        if (roll->branches.items[i].timeline.id != own)
            TRY(read_origin(roll, &roll->branches.items[i]));
    if (roll->target->names_timeline)
        TRY(choose_branches(roll));
    return find_branch(roll, own) || next_fork(roll, NULL) ? SH_OK : refuse_unrelated(roll);
}

static bool is_past_target(const struct recovery_target *target, const struct record *record)
{
    if (target->before_txn != 0)
        return record->type == RECORD_COMMIT && record->txn == target->before_txn;
    return target->until_wall != 0 && record_wall_nanos(record) > target->until_wall;
}

/* Whether the log is still short of both the recovery target and until. */
static bool wants_more(struct roll *roll, lsn_t until)
{
    lsn_t before_lsn = roll->target->before_lsn;

    roll->reached |= before_lsn != LSN_NONE && roll->log_copy->end.lsn >= before_lsn;
    return !roll->reached && roll->log_copy->end.lsn < until;
}

static sh_status add_records(struct roll *roll, const struct archive_key *key,
                             const struct archive_file *file, lsn_t until)
{
    struct log_copy *log_copy = roll->log_copy;
    struct mark at = file->header.start;
    if (file->header.end.lsn < log_copy->end.lsn)
        return SH_OK;

    while (at.lsn < log_copy->end.lsn)
        at = mark_after(at.lsn, archive_frame(file, at.lsn));
    if (at.lsn != log_copy->end.lsn || (at.link != log_copy->end.link && at.link != LINK_UNKNOWN))
        return FAIL(SH_CORRUPT,
                    "%s/%s does not continue the log that leads up to LSN %" PRIu64
                    ": the two were written by different copies of the heap",
                    roll->dir->path, archive_name(key).text, log_copy->end.lsn);

    log_copy->expected_end = max_u64(log_copy->expected_end, file->header.end.lsn);
    while (log_copy->end.lsn < file->header.end.lsn && wants_more(roll, until)) {
        const struct frame *frame = archive_frame(file, log_copy->end.lsn);
        struct record record = frame_record(frame, log_copy->end.lsn);
        roll->reached = is_past_target(roll->target, &record);
        if (!roll->reached)
            TRY(log_copy_add(log_copy, frame));
    }
    return SH_OK;
}

/* start is where the missing file begins, if that is known. */
static sh_status refuse_gap(const struct roll *roll, lsn_t start, const char *next)
{
    const struct log_copy *log_copy = roll->log_copy;
    struct archive_key key = {log_copy->identity, log_copy->timeline, start};

    if (start == LSN_NONE)
        return FAIL(SH_CORRUPT,
                    "%s: the log from the backup's end, LSN %" PRIu64 ", up to %s is missing",
                    roll->dir->path, log_copy->end.lsn, next);
    return FAIL(SH_CORRUPT,
                "%s/%s is missing; without it, only the log before LSN %" PRIu64 " can be restored",
                roll->dir->path, archive_name(&key).text, log_copy->end.lsn);
}

/* Adds the present timeline's records that start before until. */
static sh_status follow_timeline(struct roll *roll, lsn_t until)
{
    const struct branch *branch = find_branch(roll, roll->log_copy->timeline);
    if (!branch)
        return SH_OK;

    lsn_t next_start = branch->is_entered ? branch->timeline.forked_at : LSN_NONE;
    for (size_t i = 0; i < branch->count && wants_more(roll, until); i++) {
        const struct archive_key *key = &branch->keys[i];
        if (i + 1 < branch->count && key[1].start <= roll->log_copy->end.lsn)
            continue;
        if (key->start > roll->log_copy->end.lsn)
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
    const struct branch *present = find_branch(roll, roll->log_copy->timeline);
    const struct branch *other = next_fork(roll, fork);
    struct archive_header last = {0};

    if (present)
        TRY(archive_read_header(roll->dir, &present->keys[present->count - 1], &last));
    if (last.end.lsn > fork->timeline.forked_at)
        other = present;
    if (!other)
        return SH_OK;
    return FAIL(SH_INVALID,
                "%s goes on from LSN %" PRIu64 " both as history %08" PRIx32
                " and as history %08" PRIx32 ", which a restore or a backup started there; "
                "choose one with --history",
                roll->dir->path, fork->timeline.forked_at, other->timeline.id, fork->timeline.id);
}

static sh_status follow_branches(struct roll *roll)
{
    struct log_copy *log_copy = roll->log_copy;

    for (;;) {
        struct branch *fork = next_fork(roll, NULL);
        TRY(follow_timeline(roll, fork ? fork->timeline.forked_at : UINT64_MAX));
        if (!wants_more(roll, UINT64_MAX) || !fork)
            return SH_OK;
        if (log_copy->end.lsn != fork->timeline.forked_at)
            return refuse_gap(roll, log_copy->end.lsn, "");
        if (!roll->target->names_timeline)
            TRY(check_is_only_way(roll, fork));
        fork->is_entered = true;
        log_copy->timeline = fork->timeline.id;
    }
}

static sh_status check_not_too_early(const struct log_copy *log_copy,
                                     const struct recovery_target *target)
{
    if (target->before_lsn != LSN_NONE && target->before_lsn < log_copy->end.lsn)
        return FAIL(SH_INVALID,
                    "the backup ends at LSN %" PRIu64 ", so a restore cannot stop before %" PRIu64
                    "; use an older backup",
                    log_copy->end.lsn, target->before_lsn);
    if (target->until_wall != 0 && target->until_wall < log_copy->latest_wall)
        return FAIL(SH_INVALID, "the backup was finished after that time; use an older backup");
    return SH_OK;
}

static sh_status check_reached(struct roll *roll)
{
    const struct recovery_target *target = roll->target;

    if (!wants_more(roll, UINT64_MAX))
        return SH_OK;
    if (target->before_lsn != LSN_NONE)
        return FAIL(SH_INVALID, "the log ends at LSN %" PRIu64 ", and never reaches %" PRIu64,
                    roll->log_copy->end.lsn, target->before_lsn);
    if (target->before_txn != 0)
        return FAIL(SH_INVALID,
                    "no commit of transaction %" PRIu64 " follows the backup's end; check the "
                    "number, or use an older backup",
                    target->before_txn);
    return SH_OK;
}

sh_status roll_forward(struct log_copy *log_copy, const struct dir *archive,
                       const struct recovery_target *target, bool *reached)
{
    struct roll roll = {.log_copy = log_copy, .dir = archive, .target = target};

    sh_status status = check_not_too_early(log_copy, target);
    if (status == SH_OK && archive)
        status = survey(&roll);
    if (status == SH_OK && archive)
        status = follow_branches(&roll);
    if (status == SH_OK)
        status = check_reached(&roll);
    alloc_free(roll.listing.items);
    alloc_free(roll.branches.items);
    log_copy->is_archived |= archive != NULL;
    *reached = roll.reached;
    return status;
}
