/* Reads and updates the control file. It holds two copies of its contents, so that a torn write or
 * a bad sector leaves one.
 *
 * ONE_COPY_WHOLE   A copy is overwritten only while the other is whole and synced.
 * BOTH_BEFORE_USE  Nothing acts on an update until both copies have it. So either copy leads to the
 *                  complete log, and losing one never takes the heap back in time.
 */
#include "log/control.h"

#include "log/label.h"

#define CONTROL_MAGIC "SHEAPCTL"

enum { FIRST_LSN = 4096 };

#define LSN_MAX ((lsn_t)1 << 62)

struct copy {
    struct label label;
    uint64_t sequence;
    lsn_t start, first, checkpoint, durable, limit;
    struct timeline timeline;
    lsn_t archived, copied;
    crc_t archived_link;
    uint32_t will_fork;
    epoch_t epoch;
    crc_t crc;
};

static crc_t checksum(const struct copy *copy)
{
    return crc_extend(0, copy, offsetof(struct copy, crc));
}

static sh_status write_copies(struct control *control, const struct control_state *state)
{
    struct copy copy = {.label = label_make(CONTROL_MAGIC, &control->identity),
                        .sequence = ++control->sequence,
                        .start = state->start,
                        .first = state->first,
                        .checkpoint = state->checkpoint,
                        .durable = state->durable,
                        .limit = state->limit,
                        .timeline = state->timeline,
                        .archived = state->archived.lsn,
                        .copied = state->copied,
                        .archived_link = state->archived.link,
                        .will_fork = state->will_fork,
                        .epoch = state->epoch};
    copy.crc = checksum(&copy);

    for (uint64_t i = 0; i < CONTROL_COPIES; i++) {
        uint64_t offset = (control->stale_copy + i) % CONTROL_COPIES * CONTROL_SPACING_BYTES;
        TRY(file_write(&control->file, offset, &copy, sizeof copy));
        TRY(file_sync(&control->file));
    }
    control->state = *state;
    return SH_OK;
}

static sh_status finish_creation(struct control *control)
{
    const struct dir *dir = control->file.dir;

    TRY(dir_rename(dir, CONTROL_NEW_NAME, CONTROL_NAME));
    TRY(dir_sync(dir));
    control->is_new = false;
    file_close(&control->file);
    return file_open(&control->file, dir, CONTROL_NAME, FILE_WRITE);
}

sh_status control_update(struct control *control, const struct control_state *state)
{
    TRY(write_copies(control, state));
    return control->is_new && state->checkpoint != LSN_NONE ? finish_creation(control) : SH_OK;
}

sh_status control_check_new(const struct dir *dir)
{
    static const char unwritten[MAGIC_BYTES];
    struct file file = {0};
    struct label label;

    TRY(file_open(&file, dir, CONTROL_NEW_NAME, FILE_READ));
    sh_status status = file_read(&file, 0, &label, sizeof label, NULL);
    if (status == SH_OK && label_is_intact(&label, CONTROL_MAGIC))
        status = label_check(&label, CONTROL_MAGIC, NULL, &file);
    file_close(&file);
    TRY(status);

    /* A write may have stopped within the magic number. */
    size_t written_bytes = strnlen(label.magic, MAGIC_BYTES);
    if (memcmp(label.magic, CONTROL_MAGIC, written_bytes) != 0 ||
        memcmp(label.magic + written_bytes, unwritten, MAGIC_BYTES - written_bytes) != 0)
        return FAIL(SH_INVALID, "%s holds no heap, and %s/%s is someone else's file", dir->path,
                    dir->path, CONTROL_NEW_NAME);
    return SH_OK;
}

sh_status control_create(struct control *control, const struct dir *dir)
{
    struct control_state state = {
        .start = FIRST_LSN, .first = FIRST_LSN, .durable = FIRST_LSN, .limit = FIRST_LSN};

    /* The first epoch is random, so that no pattern in a program's data can look like a series of
     * stamps. */
    random_fill(&state.epoch, sizeof state.epoch);
    random_fill(&control->identity, sizeof control->identity);
    control->is_new = true;
    TRY(file_open(&control->file, dir, CONTROL_NEW_NAME, FILE_CREATE));
    TRY(write_copies(control, &state));
    return dir_sync(dir);
}

sh_status log_create_file(struct file *file, const struct dir *dir, const char *name)
{
    struct permissions permissions;

    *file = (struct file){0};
    sh_status status = dir_inherit(dir, CONTROL_NAME, &permissions);
    if (status == SH_NOT_FOUND)
        status = dir_inherit(dir, CONTROL_NEW_NAME, &permissions);
    if (status == SH_NOT_FOUND)
        return FAIL(SH_IO, "%s/%s was removed while the heap was open; restore from a backup",
                    (dir->model ? dir->model : dir)->path, CONTROL_NAME);
    TRY(status);
    return file_create(file, dir, name, permissions);
}

sh_status control_write_copy(const struct dir *dir, const struct heap_identity *identity,
                             const struct control_state *state)
{
    struct control control = {.identity = *identity};

    TRY(log_create_file(&control.file, dir, CONTROL_NAME));
    sh_status status = write_copies(&control, state);
    control_close(&control);
    return status;
}

static bool is_in_order(const struct copy *copy)
{
    lsn_t all =
        copy->start | copy->first | copy->checkpoint | copy->durable | copy->limit | copy->archived;
    return all % RECORD_ALIGN_BYTES == 0 && copy->start != LSN_NONE && copy->start <= copy->first &&
           copy->first <= copy->checkpoint && copy->checkpoint <= copy->durable &&
           copy->durable <= copy->limit && copy->limit <= LSN_MAX &&
           copy->archived <= copy->durable && copy->copied <= copy->durable;
}

static sh_status check_copy(const struct copy *copy, const struct file *file)
{
    TRY(label_check(&copy->label, CONTROL_MAGIC, NULL, file));
    if (copy->crc != checksum(copy))
        return FAIL(SH_CORRUPT, "%s/%s has checksum %08x, expected %08x; restore from a backup",
                    file->dir->path, file->name, checksum(copy), copy->crc);
    if (!is_in_order(copy))
        return FAIL(SH_CORRUPT, "%s/%s: its log positions are out of order; restore from a backup",
                    file->dir->path, file->name);
    return SH_OK;
}

sh_status control_check_copy(const struct file *file, unsigned index)
{
    struct copy copy;
    TRY(file_read(file, (uint64_t)index * CONTROL_SPACING_BYTES, &copy, sizeof copy, NULL));
    return check_copy(&copy, file);
}

static void adopt(struct control *control, const struct copy *copy, unsigned index)
{
    control->identity = copy->label.identity;
    control->sequence = copy->sequence;
    control->stale_copy = (index + 1) % CONTROL_COPIES;
    control->state =
        (struct control_state){.start = copy->start,
                               .first = copy->first,
                               .checkpoint = copy->checkpoint,
                               .durable = copy->durable,
                               .limit = copy->limit,
                               .epoch = copy->epoch,
                               .timeline = copy->timeline,
                               .archived = {.lsn = copy->archived, .link = copy->archived_link},
                               .copied = copy->copied,
                               .will_fork = copy->will_fork != 0};
}

sh_status control_open(struct control *control, const struct dir *dir, bool read_only)
{
    bool found = false;

    TRY(file_open(&control->file, dir, CONTROL_NAME, read_only ? FILE_READ : FILE_WRITE));
    for (unsigned i = 0; i < CONTROL_COPIES; i++) {
        struct copy copy;
        TRY(file_read(&control->file, (uint64_t)i * CONTROL_SPACING_BYTES, &copy, sizeof copy,
                      NULL));

        sh_status status = check_copy(&copy, &control->file);
        if (status == SH_VERSION)
            return status;
        if (status == SH_OK && (!found || copy.sequence > control->sequence)) {
            adopt(control, &copy, i);
            found = true;
        }
    }
    return found ? SH_OK : SH_CORRUPT; /* with the last copy's message */
}

void control_close(struct control *control)
{
    file_close(&control->file);
}
