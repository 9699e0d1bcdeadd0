/* The steps of a backup and of a restore, in their order.
 *
 * A backup copies the pages first and the log second, because the log must cover every change that
 * a copied page may hold. The source of a restore does not change, so a restore copies the log
 * first: that is where most reasons to refuse it are found.
 */
#include "backup/backup.h"

#include "backup/destination.h"
#include "backup/page_copy.h"

/* How a restore extends the log. A backup has none of this. */
struct extension {
    const struct dir *archive; /* or NULL */
    const struct recovery_target *target;
    bool *reached;
};

static sh_status copy_log(const struct page_copy *pages, lsn_t end, const struct dir *destination,
                          const struct extension *extension, struct copy_report *report)
{
    struct log_copy copy;

    sh_status status = log_copy_open(&copy, destination, pages->source->log, pages->first, end);
    if (status == SH_OK && extension)
        status = roll_forward(&copy, extension->archive, extension->target, extension->reached);
    if (status == SH_OK)
        status = log_copy_finish(&copy, pages->checkpoint);
    *report = (struct copy_report){copy.end.lsn, copy.timeline, copy.last_commit_wall};
    log_copy_close(&copy);
    return status;
}

static sh_status back_up_pages(struct page_copy *pages, struct pager *source,
                               struct checkpointer *checkpointer, const struct dir *destination)
{
    /* A fresh checkpoint only shortens the log that is copied, so it may fail, as on a full disk.
     */
    if (!source->read_only)
        (void)checkpoint_if_needed(checkpointer);

    mutex_lock(&checkpointer->mutex);
    sh_status status = page_copy_open(pages, source);
    mutex_unlock(&checkpointer->mutex);
    TRY(status);
    return page_copy_run(pages, destination);
}

sh_status backup_run(struct pager *source, struct checkpointer *checkpointer,
                     struct collector *collector, const char *path, struct copy_report *report)
{
    struct dir destination;
    struct page_copy pages;

    TRY(sticky_check(source->failure));
    TRY(destination_claim(&destination, path, source->dir));

    collector_hold_flips(collector); /* NO_FLIP_IN_COPY, in page_copy.h */
    sh_status status = back_up_pages(&pages, source, checkpointer, &destination);
    lsn_t end = log_end(source->log);
    collector_allow_flips(collector);

    if (status == SH_OK)
        status = log_force(source->log, end);
    if (status == SH_OK)
        status = sticky_check(source->failure);
    if (status == SH_OK)
        status = copy_log(&pages, end, &destination, NULL, report);
    page_copy_close(&pages);
    if (status == SH_OK)
        status = destination_publish(&destination);
    if (status != SH_OK)
        status = destination_abandon(&destination, status);
    dir_close(&destination);
    TRY(status);

    /* Bring the archive up to the end of this backup, so that a restore can go on from there. If
     * that fails the backup is still good, and the failure is counted in the log's statistics. */
    (void)log_archive(source->log);
    return SH_OK;
}

static sh_status restore_files(struct pager *source, const struct dir *destination,
                               const struct extension *extension, struct copy_report *report)
{
    struct page_copy pages;

    sh_status status = page_copy_open(&pages, source);
    if (status == SH_OK)
        status = copy_log(&pages, log_end(source->log), destination, extension, report);
    if (status == SH_OK)
        status = page_copy_run(&pages, destination);
    page_copy_close(&pages);
    return status;
}

sh_status restore_run(struct pager *source, const char *path, const struct options *options,
                      const struct recovery_target *target, restore_recoverer recover,
                      struct restore_report *report)
{
    struct dir archive = {0}, destination;
    struct extension extension = {options->archive[0] ? &archive : NULL, target,
                                  &report->reached_target};

    if (extension.archive)
        TRY(dir_open(&archive, options->archive, false));
    sh_status status = destination_claim(&destination, path, source->dir);
    if (status == SH_OK) {
        status = restore_files(source, &destination, &extension, &report->log);
        if (status == SH_OK)
            status = recover(path, options, report);
        if (status != SH_OK)
            status = destination_abandon(&destination, status);
        dir_close(&destination);
    }
    dir_close(&archive);
    return status;
}
