/* The offline reader's source for an archive: the files of one timeline, a whole file at a time. */
#include "base/alloc.h"
#include "inspect/log/offline_source.h"
#include "log/archive/archive.h"

#include <inttypes.h>

enum { NAMED_TIMELINES = 8, TIMELINE_NAME_BYTES = 41 /* of a file's name: identity-timeline */ };

struct archive_files {
    struct archive_listing listing; /* only the chosen timeline's */
    crc_t seed;
    struct archive_file loaded[CURSOR_COUNT];
};

static bool is_same_timeline(const struct archive_key *a, const struct archive_key *b)
{
    return a->timeline == b->timeline &&
           memcmp(&a->identity, &b->identity, sizeof a->identity) == 0;
}

static sh_status refuse_several(const struct offline *log, const struct archive_listing *listing)
{
    status_describe("%s holds several histories; choose one with --history:", log->dir.path);
    for (size_t i = 0, named = 0; i < listing->count && named < NAMED_TIMELINES; i++) {
        if (i > 0 && is_same_timeline(&listing->items[i - 1], &listing->items[i]))
            continue;
        status_describe("%s %.*s", status_message(), TIMELINE_NAME_BYTES,
                        archive_name(&listing->items[i]).text);
        named++;
    }
    return SH_INVALID;
}

static sh_status choose_timeline(const struct offline *log, struct archive_listing *listing)
{
    const char *prefix = log->timeline ? log->timeline : "";
    size_t kept = 0;
    for (size_t i = 0; i < listing->count; i++)
        if (strncmp(archive_name(&listing->items[i]).text, prefix, strlen(prefix)) == 0)
            listing->items[kept++] = listing->items[i];
    listing->count = kept;
    if (kept == 0)
        return FAIL(SH_INVALID, "no file in %s has a name that starts with \"%.80s\"",
                    log->dir.path, prefix);
    if (!is_same_timeline(&listing->items[0], &listing->items[kept - 1]))
        return refuse_several(log, listing);
    return SH_OK;
}

static sh_status open_archive(struct offline *log)
{
    struct archive_files *files = log->state = alloc_zeroed(sizeof *files);
    if (!files)
        return SH_NO_MEMORY;
    TRY(archive_list(&log->dir, &files->listing));
    if (files->listing.count == 0)
        return SH_NOT_FOUND;
    TRY(choose_timeline(log, &files->listing));

    /* A bad last file is reported when the reading comes to it. */
    const struct archive_key *last = &files->listing.items[files->listing.count - 1];
    struct archive_header header;
    bool knows_end = archive_read_header(&log->dir, last, &header) == SH_OK;
    log->identity = last->identity;
    (void)snprintf(log->model_name, sizeof log->model_name, "%s", archive_name(last).text);
    log->first = log->checkpoint = files->listing.items[0].start;
    log->limit = knows_end ? header.end.lsn : last->start + ARCHIVE_MAX_BYTES;
    log->end.lsn = knows_end ? log->limit : LSN_NONE;
    log->generation = scatter(log->limit) ^ last->timeline;
    files->seed = frame_seed(&log->identity);
    return SH_OK;
}

static void close_archive(struct offline *log)
{
    struct archive_files *files = log->state;
    if (!files)
        return;
    for (size_t i = 0; i < CURSOR_COUNT; i++)
        alloc_free(files->loaded[i].bytes);
    alloc_free(files->listing.items);
    alloc_free(files);
}

/* The last file that starts at or before lsn. */
static size_t file_for(const struct archive_listing *listing, lsn_t lsn)
{
    size_t index = listing->count - 1;
    while (index > 0 && listing->items[index].start > lsn)
        index--;
    return index;
}

static bool holds(const struct archive_file *file, lsn_t lsn)
{
    return file->bytes && file->header.start.lsn <= lsn && lsn < file->header.end.lsn;
}

static sh_status load_for(struct offline *log, struct archive_file *file, lsn_t lsn)
{
    const struct archive_listing *listing = &((struct archive_files *)log->state)->listing;
    if (holds(file, lsn))
        return SH_OK;
    const struct archive_key *key = &listing->items[file_for(listing, lsn)];
    alloc_free(file->bytes);
    sh_status status = archive_load(&log->dir, key, file);
    TRY(status == SH_NOT_FOUND ? SH_CORRUPT : status);
    if (!holds(file, lsn))
        return FAIL(SH_CORRUPT, "%s has a gap: the file after %s is missing", log->dir.path,
                    archive_name(key).text);
    return SH_OK;
}

static sh_status read_frame(struct offline *log, enum offline_cursor cursor, lsn_t lsn,
                            const struct frame **frame)
{
    struct archive_files *files = log->state;
    struct archive_file *file = &files->loaded[cursor];
    if (lsn >= log->limit && log->end.lsn != LSN_NONE)
        return SH_NOT_FOUND;
    TRY(load_for(log, file, lsn));

    uint64_t left_bytes = file->header.end.lsn - lsn;
    *frame = archive_frame(file, lsn);
    if (left_bytes < sizeof **frame || left_bytes < frame_record_bytes(*frame) ||
        frame_checksum(*frame, files->seed, lsn) != (*frame)->crc)
        return FAIL(SH_CORRUPT, "%s: no log record starts at LSN %" PRIu64, log->dir.path, lsn);
    return SH_OK;
}

static sh_status search(struct offline *log, enum offline_cursor cursor, lsn_t *lsn, lsn_t stop)
{
    struct archive_files *files = log->state;
    struct archive_file *file = &files->loaded[cursor];
    for (size_t i = file_for(&files->listing, *lsn); i < files->listing.count; i++) {
        lsn_t at = files->listing.items[i].start;
        if (at >= stop)
            break;
        if (load_for(log, file, at) != SH_OK)
            continue;
        while (at < *lsn && holds(file, at))
            at += frame_record_bytes(archive_frame(file, at));
        if (holds(file, at) && at < stop) {
            *lsn = at;
            return SH_OK;
        }
    }
    return SH_NOT_FOUND;
}

const struct offline_source archive_source = {open_archive, close_archive, read_frame, search};
